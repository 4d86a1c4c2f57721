"""Each paper at the reduced size, against values from independent SciPy and SymPy calculations."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sweep_engine as se
from experiments import demo, reproduce
from experiments.notebook import Notebook


def reproduced(name, out):
    """Also checks that every link of the pages leads somewhere, and that no figure failed to be laid out."""
    reproduce.main([name, "--quick", "--out", str(out)])
    for page in (out / "index.html", out / name / "index.html"):
        text = page.read_text(encoding="utf-8")
        assert all((page.parent / link).is_file() for link in re.findall(r'href="([^"]+)"', text))
        assert "constrained_layout" not in text
    claims = json.loads((out / name / "claims.json").read_text(encoding="utf-8"))
    assert all(bool(claim["reason"]) == (claim["verdict"] == "differs") for claim in claims)
    return SimpleNamespace(
        computed={claim["key"]: claim["computed"] for claim in claims},
        differing={claim["key"] for claim in claims if claim["verdict"] == "differs"},
        tables={path.stem: pd.read_csv(path) for path in (out / name / "tables").glob("*.csv")},
        figures={path.stem for path in (out / name / "figures").iterdir()},
    )


def values(computed):
    return list(computed.values())


PRCC = {
    **{"d": -0.986, "lambda": 0.928, "b": 0.879, "alpha2": 0.731, "phi2": 0.716, "delta": -0.562},
    **{"mu1": -0.379, "a": 0.324, "mu2": -0.247, "phi1": 0.230, "gamma": -0.224, "alpha1": 0.126},
    **{"phi3": 0.058, "beta": -0.025, "r": 0, "epsilon": 0},
}


@pytest.mark.slow
def test_distemper(tmp_path):
    paper = reproduced("distemper", tmp_path)
    computed, tables = paper.computed, paper.tables
    assert paper.differing == {
        "prcc-order",
        "always-feasible",
        "table4-adults",
        "table4-pups",
        "reintroduction",
    }
    assert paper.figures == {"prcc", "time-series", "transcritical", "convergence", "isolation", "control"}
    assert [computed[key]["R0"] for key in ("r0", "r0-mild")] == approx(
        [1.39789723064, 0.85545747830], abs=1e-9
    )
    assert values(computed["disease-free"]) == approx([61.03059581, 80.51529791, 0, 0, 0], abs=1e-8)
    endemic = [46.01997353, 54.77987004, 6.93423594, 1.86696391, 3.59729163]
    assert values(computed["endemic"]) == approx(endemic, abs=1e-8)
    assert computed["transcritical"]["alpha2"] == approx(0.00134450385365, rel=1e-8)
    assert values(computed["always-feasible"]) == approx([0.25], abs=0.08)  # three standard errors
    assert set(values(computed["prcc-order"])) == {"d, lambda, b"}
    assert tables["prcc"].set_index("parameter")["25%"].to_dict() == approx(PRCC, abs=0.01)
    thresholds = [0.04338812364, 0.06982776448, 0.01817951665, 0.02177011565]
    assert tables["thresholds"]["value"].tolist() == approx(thresholds, abs=1e-10)
    assert tables["elasticities"]["elasticity"][:5].tolist() == approx(
        [-2.23835, 1, 0.73541, 0.43444, 0.41914], abs=1e-5
    )
    adults = [14.151, 47.383, 65.533, 0.231, 0.946, 1.533, 14.364, 15.022, 47.545, 48.053]
    pups = [1.378, 4.900, 6.826, 9.932, 35.984, 53.072, 11.209, 36.953, 14.497, 39.528]
    np.testing.assert_allclose(tables["table4"][["adults", "pups"]].T, [adults, pups], atol=5e-4, rtol=0)


@pytest.mark.slow
def test_fractional(tmp_path):
    paper = reproduced("fractional", tmp_path)
    computed, tables = paper.computed, paper.tables
    assert paper.differing == {"count"} and len(computed) == 9
    assert paper.figures == {"order", "alpha-star", *(f"scenario-{k}" for k in range(1, 5))}
    assert values(computed["scenario-2"]) == approx([3.25, 4.05, 0, 0.76415097], abs=1e-8)
    assert values(computed["scenario-3"]) == approx([2.72727273, 0, 41.65289256, 0.78823653], abs=1e-8)
    assert values(computed["scenario-4"]) == approx([5.81058032, 3.68529807, 0.36168343], abs=1e-8)
    assert values(computed["cubic"]) == approx([0.88374, 0.11932, 0.01798, -0.0199], abs=2e-5)
    assert computed["count"] == {"equilibria": 5, "stable": 2}
    assert tables["equilibria"].groupby("scenario").size().tolist() == [2, 3, 4, 5]
    assert tables["onset"]["onset"].tolist() == approx([0.7444, 0.7542, 0.7622], abs=1e-4)
    assert tables["alpha2"]["kind"].tolist() == ["fold", "hopf", "branch_point", "hopf"]
    assert tables["alpha2"]["value"].tolist() == approx(
        [1.45880852, 1.46434023, 1.50312963, 1.66813287], abs=1e-8
    )
    # Without predators, alpha* cannot depend on their parameters.
    strength = tables["prcc"].set_index("parameter")["prcc"].abs()
    assert set(strength.nsmallest(7).index) == {"alpha1", "alpha2", "c1", "c2", "d", "e", "m"}


@pytest.mark.slow
def test_saturated(tmp_path):
    paper = reproduced("saturated", tmp_path)
    computed, tables = paper.computed, paper.tables
    assert set(computed) - paper.differing == {"r0"} and len(computed) == 5
    assert paper.figures == {"subsystems", "full-model", "r0", "hopf"}
    ends = [[0.735907731, 0.0592682227, 0], [0.177256464, 0, 0.00754044245]]
    np.testing.assert_allclose(tables["subsystems"][["x", "w", "y"]], ends, rtol=1e-8)
    assert [computed[f"oscillation-{x}"]["final x"] for x in "wy"] == approx([0.425, 0.199])
    assert computed["r0"]["R0 at our values"] == approx(1.12994350, abs=1e-8)
    assert values(computed["predator-free"]) == approx([6.46410162, 7.61880215, 0], abs=1e-8)
    assert values(computed["global-stability"]) == approx([12.54503902], abs=1e-8)
    stable = tables["equilibria"].query("stable")[["x", "w", "y"]]
    np.testing.assert_allclose(stable, [[3.43329656, 0.12892321, 5.19204765]], atol=1e-8, rtol=0)
    assert len(tables["equilibria"]) == 5


@pytest.mark.slow
def test_allee(tmp_path):
    paper = reproduced("allee", tmp_path)
    computed, cycles = paper.computed, paper.tables["cycles"].set_index("beta")
    assert paper.differing == {"hopf", "formula", "weak"} and len(computed) == 7
    assert paper.figures == {"prey-alone", "origin", "coexistence", "hopf"}
    assert values(computed["coexistence"])[:2] == approx([0.70710678, 0.67632468], abs=1e-8)
    assert computed["hopf"]["beta"] == approx(-0.400083191854, abs=1e-10)
    assert values(computed["hopf-exists"]) == approx([0.12643848, -1.3944143, "supercritical"], abs=1e-7)
    assert computed["weak"] == {"origin stable": True, "equilibria": 4}
    assert cycles["period"].to_dict() == approx({-0.41: 53.993089, -0.42: 60.860300}, abs=1e-6)
    extremes = cycles.loc[-0.41, ["min_x", "max_x", "simulated_min_x", "simulated_max_x"]]
    assert extremes.tolist() == approx([0.619671, 0.805792] * 2, abs=1e-6)
    last = paper.tables["ends"].query("reason == 'its period diverges'")["value"]
    assert last.tolist() == approx([-0.43194], abs=1e-5)


@pytest.mark.parametrize(
    "value, holds, verdict",
    [
        (3.597, True, "reproduced"),
        (3.601, True, "differs"),
        (3.59, False, "differs"),
        (np.nan, True, "differs"),
    ],
)
def test_a_verdict_follows_from_the_computed_value(value, holds, verdict):
    book = Notebook(folder=Path(), quick=True)
    book.claim("key", "It is", {"x": value}, stated={"x": "3.59"}, holds=holds)
    assert (book.claims[0].verdict, book.claims[0].reason) == (
        verdict,
        "unexplained" * (verdict == "differs"),
    )


@pytest.mark.parametrize("paper, words", [("allee", "holds other files"), ("alee", "no paper 'alee'")])
def test_a_folder_of_other_files_is_left_alone(tmp_path, capsys, paper, words):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        reproduce.main([paper, "--out", str(tmp_path)])
    assert words in capsys.readouterr().err and (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:.*is coarse")
def test_the_demo_says_where_its_results_are(tmp_path, capsys):
    demo.main(["--out", str(tmp_path)])
    reports, printed = list(tmp_path.glob("*/report.html")), capsys.readouterr().out
    assert len(reports) == 2 and all(str(path) in printed for path in reports)
    table = pd.read_parquet(tmp_path / "distemper-prcc/prcc.parquet").set_index("parameter")
    assert table["prcc"].to_dict() == approx(PRCC, abs=0.1)  # three standard errors at 1000 samples
    swing = pd.read_parquet(tmp_path / "fractional-order/samples").set_index("alpha")["swing"]
    assert swing.loc[:0.75].max() < 0.01 and swing.loc[0.775:].min() > 0.3


def test_campaigns_against_measles_avert_cases(tmp_path):
    study = se.load_study(Path(__file__).parents[2] / "experiments/measles/campaigns.toml")
    samples = se.run(study.with_design(samples=16), tmp_path, analysis=False).samples
    assert (samples["status"] == "ok").all()
    assert (samples["cases[often]"] < samples["cases[none]"]).all()
    assert samples["campaigns[often]"].min() > samples["campaigns[wide]"].max()
