import time

import numpy as np
import pytest
from dynamics.published_models import CASES, DISTEMPER, distemper_r0, groups, varied
from numpy.testing import assert_allclose

import sweep_engine as se
from sweep_engine.dynamics.r0 import formula as symbolic
from sweep_engine.dynamics.r0 import sympy_worker
from sweep_engine.expressions.arithmetic import evaluate


def value_of(source, formula, samples):
    return evaluate([source.expression(formula)], {**source.values, **samples})[0]


@pytest.fixture
def in_process(monkeypatch):
    """Spares each case the start of a child process."""
    monkeypatch.setattr(
        symbolic, "_attempts", lambda problem, _: (list(sympy_worker.answers(problem)), False)
    )


@pytest.mark.slow
def test_the_distemper_formula_holds_at_other_values_and_keeps_parameters_that_are_zero(sweep):
    found = sweep("r0", "canine-distemper", "--symbolic", "--time-limit", 300, "--json").json
    samples = varied(DISTEMPER, 20) | {"xi1": np.linspace(0, 0.1, 20), "xi2": 0.03}
    assert_allclose(value_of(DISTEMPER, found["formula"], samples), distemper_r0(samples), rtol=1e-11)
    assert r"\sqrt" in found["latex"] and r"\xi_{1}" in found["latex"]


@pytest.mark.parametrize("name", CASES)
def test_the_formula_is_the_published_one(name, in_process):
    source, truth = CASES[name]
    samples = varied(source, 5)
    if name == "births equal to deaths":
        samples["mu"] = samples["nu"]
    expected = [truth(**dict(zip(samples, row))) for row in zip(*samples.values())]
    assert_allclose(value_of(source, se.r0(source, symbolic=True).formula, samples), expected, rtol=1e-11)


def test_a_simple_model_has_a_simple_formula(in_process):
    assert se.r0("seir", symbolic=True).formula == "beta*sigma/((gamma + mu)*(mu + sigma))"


def test_a_cubic_has_no_closed_form_and_says_so(in_process):
    lines = [f"{x}' = (1 - {x})*({a}) - {x}" for x, a in zip("xyz", ("p*x + y", "x + z", "y + 2*z"))]
    chain = se.Model(
        equations="\n".join(lines), initial=dict.fromkeys("xyz", 0), parameters={"p": 1}, infected="x,y,z"
    )
    found = se.r0(chain, symbolic=True)
    assert found.formula is None and "polynomial of degree 3" in found.notes[-1]


def test_the_time_limit_stops_the_work_and_leaves_the_number():
    plain = se.r0(groups(2))
    start = time.monotonic()
    found = se.r0(groups(2), symbolic=True, time_limit=0.01)
    assert time.monotonic() - start < 5
    assert (found.R0, found.formula) == (plain.R0, None) and "time limit of 0.01 s" in found.notes[-1]
