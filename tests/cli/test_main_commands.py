import numpy as np
import pandas as pd
import pytest

# Uniform within 25%, from 200,000 samples and the closed form of R0, by SciPy.
DISTEMPER_PRCC = {"d": -0.986, "lambda": 0.928, "b": 0.879, "alpha2": 0.731, "phi2": 0.716, "delta": -0.562}
DISTEMPER_PRCC |= {"mu1": -0.379, "a": 0.324, "mu2": -0.247, "phi1": 0.230, "gamma": -0.224, "alpha1": 0.126}
DISTEMPER_PRCC |= {"phi3": 0.058, "beta": -0.025, "r": 0, "epsilon": 0}


@pytest.fixture
def decay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.txt").write_text("x' = -k*x\nk = 0.5\nx(0) = 2\n")
    return "decay.txt"


def test_prcc_of_the_distemper_model(sweep, tmp_path):
    rows = sweep("prcc", "canine-distemper", "--samples", 200_000, "--out", tmp_path, "--json").json
    assert {row["parameter"]: row["prcc"] for row in rows} == pytest.approx(DISTEMPER_PRCC, abs=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--samples", 10], "too few samples"),
        (["--spread", "0.25"], "such as 25%"),
        (["--set", "bb=1"], "Did you mean 'b'"),
    ],
)
def test_prcc_refuses_a_mistake_before_it_writes(sweep, tmp_path, options, words):
    result = sweep("prcc", "canine-distemper", "--out", tmp_path / "run", *options)
    assert result.code == 2 and words in result.err and not (tmp_path / "run").exists()


def test_simulate_prints_the_trajectory(sweep, decay):
    result = sweep("simulate", decay, "--t-end", 4, "--set", "x(0)=3", "--json").json
    np.testing.assert_allclose(result["states"]["x"], 3 * np.exp(-0.5 * np.array(result["t"])), rtol=1e-5)
    assert result["t"][-1] == 4 and result["status"] == "ok"


def test_simulate_writes_a_table_and_replaces_none_unasked(sweep, decay):
    command = ["simulate", decay, "--t-end", 4, "--points", 5, "--out", "x.csv"]
    assert sweep(*command).code == 0
    assert sweep(*command, "--set", "k=0").code == 2
    np.testing.assert_allclose(pd.read_csv("x.csv").x, 2 * np.exp(-0.5 * np.arange(5)), rtol=1e-5)
    assert sweep(*command, "--set", "k=0", "--force").code == 0
    assert set(pd.read_csv("x.csv").x) == {2}


def test_a_blow_up_is_null_in_json_and_said_on_stderr(sweep, decay):
    result = sweep("simulate", decay, "--t-end", 400, "--set", "k=-5", "--json")
    assert result.json["status"] == "blow_up" and result.json["states"]["x"][-1] is None
    assert "blow_up at t" in result.err


def test_derivatives_match_the_closed_form(sweep, decay):
    rows = sweep("derivatives", decay, "final(x)", "--t-end", 3, "--json").json
    assert {row["parameter"]: row["elasticity"] for row in rows} == pytest.approx(
        {"k": -1.5, "x(0)": 1}, rel=1e-5
    )


def test_simulate_does_not_write_through_a_dangling_link(sweep, decay, tmp_path):
    (tmp_path / "x.csv").symlink_to("elsewhere.csv")
    assert sweep("simulate", decay, "--t-end", 1, "--out", "x.csv").code == 2
    assert not (tmp_path / "elsewhere.csv").exists()
