"""Paired differences, and tracked columns over time, against closed forms and SciPy."""

import numpy as np
import pytest
from runs.studies import solve, write_study
from scipy import stats

import sweep_engine as se

LINEAR = {
    "model": {"equations": "y' = -y", "parameters": {"a": 1, "b": 1, "u": 1}, "initial": {"y": 1}},
    "vary": {"a": [0, 1], "b": [0, 1]},
    "design": {"samples": 64},
    "outputs": {"x": "u*a + b"},
    "scenarios": {"none": {}, "half": {"u": 0.5}, "off": {"a": 0}},
}


def test_differences_are_paired_and_leave_out_broken_pairs(tmp_path, sweep):
    scenarios = {"none": {}, "root": {"a": "sqrt(a - 0.25)"}}
    study = LINEAR | {"scenarios": scenarios, "analysis": {"confidence": 0.9, "quantiles": [0.1]}}
    printed = sweep("run", write_study(tmp_path, study), "--out", tmp_path / "run", "--no-report")
    run = se.open_run(tmp_path / "run")
    kept = run.samples.query("a > 0.25")
    before, after = kept.a + kept.b, np.sqrt(kept.a - 0.25) + kept.b
    low, high = stats.ttest_rel(before, after).confidence_interval(0.9)
    truth = {
        **{"output": "x", "scenario": "root", "reference": "none", "n": 48, "missing": 16},
        **{"mean_averted": np.mean(before - after), "ci_low": low, "ci_high": high},
        "share_averted": 1 - after.sum() / before.sum(),
        **{"10%": np.quantile(before - after, 0.1), "50%": np.median(before - after)},
    }
    assert run.analysis.tables["differences"].to_dict("records") == [pytest.approx(truth)]
    assert (tmp_path / "run" / "differences.parquet").is_file()
    assert "none minus the scenario" in printed.out and f"{low:.4g}" in printed.out
    assert "x[root] 16" in printed.out + printed.err


def test_sobol_indices_by_scenario_and_differences_over_the_independent_rows(tmp_path):
    tables = solve(LINEAR | {"design": {"method": "sobol", "samples": 512}}, tmp_path).analysis.tables
    np.testing.assert_allclose(tables["sobol"].query("parameter == 'a'")["ST"], [0.5, 0.2, 0], atol=0.02)
    np.testing.assert_allclose(tables["differences"]["mean_averted"], [0.25, 0.5], atol=0.01)
    assert list(tables["differences"]["n"]) == [1024, 1024]


@pytest.mark.parametrize(
    "design",
    [{"method": "grid", "points": 5}, {"method": "morris", "samples": 8}, {"method": "efast", "samples": 65}],
)
def test_rows_that_are_not_draws_give_no_interval(tmp_path, design):
    half, off = solve(LINEAR | {"design": design}, tmp_path).analysis.tables["differences"].itertuples()
    assert off.mean_averted == pytest.approx(2 * half.mean_averted) and half.mean_averted > 0
    assert np.isnan([half.ci_low, off.ci_high]).all()


def test_options_name_an_output_in_all_scenarios_or_in_one(tmp_path):
    run = solve(LINEAR | {"analysis": {"thresholds": {"x[off]": 0.25, "x": 1}}}, tmp_path)
    exceedance = run.analysis.tables["exceedance"].set_index("output")
    assert dict(exceedance["threshold"]) == {"x[none]": 1, "x[half]": 1, "x[off]": 0.25}
    assert exceedance.at["x[off]", "probability"] == 0.75
    assert list(se.analyze(run, outputs="x").tables["summary"]["output"]) == list(run.outputs)
    assert list(se.analyze(run, outputs="x[off]").tables["differences"]["scenario"]) == ["off"]


def test_never_is_told_from_a_failure_in_each_scenario_apart(tmp_path):
    study = LINEAR | {
        "solve": {"t_end": 1},
        "outputs": {"day": "first_time(y < a*u)"},
        "scenarios": {"broken": {"u": "1 + 0*sqrt(b - 0.5)"}, "none": {}},
    }
    run = solve(study, tmp_path)
    never = int((run.column("a") < np.exp(-1)).sum())
    counts = run.analysis.tables["prcc"].groupby("output")["n"].first()
    assert dict(counts) == {"day[broken]": 32, "day[none]": 64}
    assert any(x.startswith(f"day[none]: {never} of 64 samples never") for x in run.analysis.notes)


def test_an_incidence_has_bands_and_prcc_from_its_first_interval_on(tmp_path):
    study = {key: LINEAR[key] for key in ("model", "vary", "design")}
    track = {"new": "incidence(a*y)", "level": "b*y"}
    run = solve(study | {"solve": {"t_end": 3, "save": [0, 1, 3], "track": track}}, tmp_path)
    bands, prcc = (run.analysis.tables[name].set_index("output") for name in ("bands", "prcc_time"))
    assert set(bands.loc["new", "t"]) == set(prcc.loc["new", "t"]) == {1, 3}
    assert list(bands.loc["level", "t"]) == [0, 1, 3]
    truth = np.median(run.column("a")) * -np.diff(np.exp([0, -1, -3]))
    np.testing.assert_allclose(bands.loc["new", "50%"], truth, rtol=1e-5)
    np.testing.assert_allclose(prcc.query("parameter == 'a'").loc["new", "prcc"], 1)
    assert any("spans run from 1 to 2" in note for note in run.analysis.notes)
