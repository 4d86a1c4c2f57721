"""Each kind of kernel on Warp's CPU device against lanes, and compiled for an A100 and an H100."""

import pandas as pd
import pytest
from backends.test_warp import assert_compiles_for_gpus
from runs.studies import CUBIC, CULLED, LOGISTIC, assert_culled, solve
from runs.test_devices import EVERY_REDUCTION, FRACTIONAL, SIS

import sweep_engine as se
from sweep_engine.backends.warp import loading

pytestmark = pytest.mark.slow

HARVESTED = {**LOGISTIC, "events": [{"when": "y > 5", "set": {"y": "y/2"}}]}
KINDS = {
    "taylor": (HARVESTED, ["final(y)"], {"method": "taylor"}),
    "tsit5": (LOGISTIC, EVERY_REDUCTION, {"method": "tsit5"}),
    "dop853": (LOGISTIC, ["final(y)"], {"method": "dop853"}),
    "rosenbrock": (SIS, ["final(I)"], {"method": "rosenbrock"}),
    "derivative": (LOGISTIC, ["sensitivity(final(y), k)"], {"method": "tsit5"}),
    "adaptive Caputo": (FRACTIONAL, ["final(y)"], {}),
    "Caputo on a grid": (FRACTIONAL, ["final(y)"], {"method": "trapezoid", "step": 0.01}),
    "R0": (SIS, ["R0"], {}),
    "equilibria": (SIS, ["alpha_star(S, I)"], {}),
    "continuation": (CUBIC, ["fold(p, -9, 9)"], {}),
}


@pytest.fixture(autouse=True)
def all_compile_for_gpus(monkeypatch, tmp_path):
    programs, load = [], loading.load
    monkeypatch.setattr(
        loading, "load", lambda program, device: programs.append(program) or load(program, device)
    )
    yield
    assert programs
    for program in programs:
        assert_compiles_for_gpus(program, tmp_path / "cubins")


@pytest.mark.parametrize("kind", KINDS)
def test_the_results_have_the_bits_of_lanes(kind):
    model, outputs, options = KINDS[kind]
    found, expected = (
        se.evaluate(model, {"k": [3.0, 3.5, 4.0]}, outputs, t_end=1, backend=name, **options)
        for name in ("warp", "lanes")
    )
    assert found.attrs["backend"] == "warp" and set(found["status"]) == {"ok"}
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_run_with_a_series_an_event_and_scenarios(tmp_path):
    run = solve(CULLED, tmp_path / "run", backend="warp")
    assert run.backend == "warp"
    assert_culled(run)


def test_a_likelihood(tmp_path):
    data = {
        "data": {"times": [1, 2], "columns": {"y": [2, 5]}},
        "observe": {"y": {"output": "y", "noise": "negative_binomial", "dispersion": "c"}},
    }
    study = {
        "model": LOGISTIC,
        "vary": {"c": [5, 20]},
        "design": {"samples": 9},
        "outputs": {"fit": "log_likelihood()"},
        **data,
    }
    found, expected = (solve(study, tmp_path / name, backend=name) for name in ("warp", "lanes"))
    assert found.backend == "warp"
    pd.testing.assert_frame_equal(found.samples, expected.samples, check_exact=True)
