"""A number is a rate like any other."""

import random

import numpy as np
import pytest
from dynamics.published_models import CASES, VACCINATION, model
from pytest import approx

import sweep_engine as se
from benchmarks.corpus.case import all_cases
from sweep_engine.dynamics.r0.flows import infer_new_infections
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate

MODELS = {name: source for name, (source, _) in CASES.items()} | {"vaccination": VACCINATION}
MODELS |= {case.name: case.model() for case in all_cases() if case.infected and case.kind != "caputo"}


def flows(source, rates):
    """The new infections at a state with few infected, and those of the other reading if there is one."""
    found = infer_new_infections(dict(zip(source.states, rates)), source.infected)
    sizes = np.random.default_rng(0).uniform(0.2, 0.9, len(source.states))
    state = {x: size * (1e-12 if x in source.infected else 1) for x, size in zip(source.states, sizes)}
    return np.array(evaluate([*found.terms, *found.otherwise], {**source.values, **state, "t": 0.0}), float)


@pytest.mark.parametrize("name", MODELS)
def test_any_parameters_may_be_typed_as_numbers(name):
    source = MODELS[name]
    named = flows(source, source.rates)
    for seed, share in enumerate([1, 0.5, 0.5]):
        draw = random.Random(seed).random
        numbers = {x: ex.number(source.values[x]) for x in source.parameters if draw() < share}
        assert flows(source, ex.substitute(source.rates, numbers)) == approx(named, rel=1e-6, abs=1e-20)


FOXES = "N = S + E + I; S' = N - (0.4 + 0.001*N)*S - 0.1*S*I; I' = 6*E - (10.4 + 0.001*N)*I; E' = 0.1*S*I - "
TYPED = {
    "crowding": ("S' = S - c*(S + I)*S - S*I; I' = S*I - I - c*(S + I)*I", 5 / 2),
    "crowding at the rate 1": ("S' = S*(1 - S - I) - b*S*I; I' = b*S*I - I - (S + I)*I", 5 / 2),
    "all at the rate 1": ("S' = S*(1 - S - I) - S*I; I' = S*I - I - (S + I)*I", 1 / 2),
    "competition at the rate 1": ("S' = 1 - S - b*S*I; I' = b*S*I - I - S*I", 5 / 2),
    "a share that is spared": ("S' = 1 - S - (1 - c)*S*I; I' = (1 - c)*S*I - I/2", 0.8 * 2),
    "progression": (f"{FOXES}(6 + 0.4 + 0.001*N)*E", 60 * 6 / 7 / 11),
    "progression in a sum": (f"{FOXES}(6.4 + 0.001*N)*E", 60 * 6 / 7 / 11),
}


@pytest.mark.parametrize("name", TYPED)
def test_numbers_give_the_r0_of_the_closed_form_with_no_warning(name):
    equations, truth = TYPED[name]
    infected = [state for state in "EI" if f"{state}'" in equations]
    source = model(equations, dict.fromkeys(["S", *infected], 1), {"b": 5, "c": 0.2}, infected=infected)
    assert se.evaluate(source).R0[0] == approx(truth)


def test_a_loss_that_may_be_a_share_of_infection_at_the_rate_one_gives_both_values():
    source = model("S' = 2 - S - S*I; I' = S*I - c*S*I - I", {"S": 1, "I": 1}, {"c": 0.3}, infected=["I"])
    with pytest.warns(se.SweepWarning, match=r"R0 is 1\.4; the other way it is 1\.25\."):
        se.evaluate(source)
