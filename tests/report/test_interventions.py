"""What a report draws and says of scenarios, events, series and reproduction numbers."""

import html

import numpy as np
import pandas as pd
import pytest
from runs.studies import CULLED, solve

import sweep_engine as se
from sweep_engine.report import interventions
from sweep_engine.report.figures import analysis_figures
from sweep_engine.solvers.methods import METHODS

SIR = {
    "equations": "S' = 0.1*(1 - S) - beta*S*I\nI' = beta*S*I - 0.1*I",
    "parameters": {"beta": 0.3},
    "initial": {"S": 0.99, "I": 0.01},
    "infected": ["I"],
}
PULSED = SIR | {"events": [{"every": 2, "set": {"S": "S/2"}}]}


def test_the_page_compares_scenarios_and_keeps_their_names_as_text(tmp_path):
    name = "<b>$x$"
    scenarios = {"none": {}, name: CULLED["scenarios"]["cull"]}
    run = se.run(CULLED | {"scenarios": scenarios, "analysis": {"prcc": False}}, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert name not in page
    for words in (
        f"under each scenario: none (no change), {name} (p = 0.25, k = 2*k).",
        "At t = 1.5: y = (1 - p)*y.",
        "w (3 values from 0 to 2, interpolated linearly)",
        "Adaptive steps ended at the time of each timed event.",
        "95% interval from Student's t",
        'id="differences"',
    ):
        assert words in html.unescape(page)
    side_by_side = pd.read_csv(tmp_path / "tables" / "scenarios.csv", index_col="statistic")
    truth = np.mean(0.75 * np.exp(-8 * run.column("k")))
    assert side_by_side.at["mean", f"[{name}]"] == pytest.approx(truth, rel=1e-5)
    drawn = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"scenarios-end", "differences-end", "bands-lost", "bands-y"} <= drawn


@pytest.mark.parametrize("scenarios", [None, {"none": {}, "masks": {"beta": "beta/2"}}])
def test_bands_of_rt_have_a_line_at_1(tmp_path, scenarios):
    study = {
        "model": SIR,
        "vary": {"beta": [0.3, 0.5]},
        "design": {"samples": 9},
        "solve": {"t_end": 1, "save": 2, "track": {"number": "Rt"}},
        "analysis": {"prcc": False},
        "scenarios": scenarios,
    }
    run = solve(study, tmp_path)
    lines = {name: figure.axes[0].lines for name, _, figure in analysis_figures(run, run.analysis)}
    median = np.median(run.column("beta")) * 0.99 / 0.1
    truth = [median, median / 2, 1] if scenarios else [median, 1]
    np.testing.assert_allclose([line.get_ydata()[0] for line in lines["bands-number"]], truth)
    assert len(lines["bands-I"]) == len(truth) - 1


@pytest.mark.parametrize(
    ("model", "output", "said", "unsaid"),
    [
        (SIR, "R0", "next-generation", "t = 0"),
        (PULSED, "R0", "coefficients of t = 0, before any event", "periodic"),
        (PULSED, "elasticity(beta, period=2)", "with period 2", "t = 0"),
        (PULSED, "equilibrium(I)", "without its events", "R0"),
        (SIR, "at(Rt, 1)", "Rt is the spectral radius", "R0"),
    ],
)
def test_the_methods_name_only_what_was_computed(model, output, said, unsaid):
    study = se.Study(model=model, outputs=output)
    text = interventions.on_r0(study) + interventions.on_other_quantities(study)
    assert said in text and unsaid not in text


def test_the_methods_do_not_claim_that_fixed_steps_stop_at_an_event():
    text = interventions.on_events(se.Model(**PULSED, order=0.9), [METHODS["pece"]])
    assert "point of the grid" in text and "memory" in text and "Adaptive" not in text
