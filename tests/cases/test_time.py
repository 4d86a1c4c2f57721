"""Ordinary models on which a solver easily goes wrong without a sign.

The right values come from SciPy at tight tolerances, closed forms, or an implicit L1 scheme on a graded mesh.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep_engine as se

HERE = Path(__file__).with_name("time")
WAVES = ["max(I, after=9125)", "integral(I)"]


@pytest.mark.parametrize(
    ("name", "outputs", "solve", "right"),
    [
        ("covid_trough.toml", WAVES, {"t_end": 18250}, [37655.40, 36891455]),
        ("covid_trough.toml", WAVES, {"t_end": 18250, "rtol": 1e-9}, [37655.40, 36891455]),
        ("dengue_trough.toml", WAVES, {"t_end": 18250}, [22666.47, 63762973]),
        ("deep_trough.toml", ["max(I, after=1000)"], {"t_end": 15000, "atol": 1e-9}, [4.524668]),
        ("dengue_sens.toml", ["sensitivity(integral(I), b)"], {"t_end": 18250}, [5057146]),
        (
            "sqrt_incidence.toml",
            ["final(I)", "first_time(S <= 0)", "final(S)"],
            {"t_end": 100},
            [7.635995e-5, 11.073531, 0],
        ),
        ("doses.toml", ["max(I)", "min(S)"], {"t_end": 600}, [168.9377, 0]),
        ("narrow_pulse.toml", ["final(x)"], {"t_end": 1000}, [1.7724539]),
        ("saturation.toml", ["final(x)"], {"t_end": 10}, [0]),
        ("stiff_caputo.toml", ["max(V)"], {"t_end": 200}, [27.32]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*below 1e-300")
def test_the_value_is_right(name, outputs, solve, right):
    row = se.evaluate(HERE / name, None, outputs, **solve).iloc[0]
    assert row["status"] == "ok"
    np.testing.assert_allclose(row[outputs].to_numpy(float), right, rtol=1e-3 if "caputo" in name else 1e-4)


def test_a_solution_slides_along_a_switch():
    path = se.simulate(HERE / "sliding.ode", 20)
    assert path.attrs["status"] == "ok"
    np.testing.assert_allclose(path["x"], np.minimum(path["t"], 1), atol=1e-5)


def test_each_caputo_sample_has_its_own_steps_whatever_its_neighbours():
    rows = pd.read_csv(HERE / "coinfection_rows.csv")
    table = se.evaluate(HERE / "coinfection.toml", rows, {"peak": "max(Ic)"}, t_end=1825)
    assert set(table["status"]) == {"ok"}
    np.testing.assert_allclose(table["peak"][[9, 26]], [56.37, 70.41], rtol=1e-3)
    alone = se.evaluate(HERE / "coinfection.toml", rows.iloc[[26]], {"peak": "max(Ic)"}, t_end=1825)
    assert alone["peak"][26] == table["peak"][26]


def prcc_of(run):
    return run.analysis.tables["prcc"].set_index("parameter")["prcc"]


def test_outputs_far_below_atol_are_ranked_rightly(tmp_path):
    prcc = prcc_of(se.run(HERE / "late_prcc.toml", tmp_path, report=False))
    assert list(prcc[["beta", "gamma"]]) == pytest.approx([-0.934, -0.777], abs=1e-3)


def test_never_is_ranked_last_and_the_old_recipe_warns(tmp_path):
    with pytest.warns(se.SweepWarning, match="samples, day: the test never holds"):
        old = se.run(HERE / "first_time.toml", tmp_path / "old", report=False)
    assert any("never holds" in note for note in se.analyze(old).notes)
    study = tmp_path / "study.toml"
    study.write_text((HERE / "first_time.toml").read_text().replace("time_of_max", "first_time"))
    run = se.run(study, tmp_path / "new")
    assert prcc_of(run)["beta"] == pytest.approx(-0.81, abs=0.01)
    assert run.status["never"] == (old.column("day") == 0).sum()
    assert "ranks them last" in (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
