"""The check of R0, equilibria and bifurcations, against closed forms and independently computed values."""

import math

import numpy as np
import pyarrow as pa
import pytest
from verification.host import CASES, finding, model, verdict

import sweep_engine as se
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.verification import selection

NONE = math.inf
COUNTED = "S' = 1 - 2*S*I - S\nI' = 2*S*I - I/2\nC' = 2*S*I"


def load(name):
    path = CASES.parent / "steady" / f"{name}.toml"
    return se.load_model(path if path.exists() else name)


@pytest.mark.parametrize(
    ("name", "output", "right", "wrong"),
    [
        ("sir", "R0", 3, 2.97),
        ("sir", "change(R0, beta=0.2)", 50, 51),
        ("seir", "elasticity(gamma)", -10 / 11, -0.9),
        ("vital_switch", "R0", 40 / 11, 20 / 11),
        ("vital_switch", "equilibrium(S, S, I, R)", 55, NONE),
        ("narrow_window", "threshold(T, 0, 100)", 26.0502336, NONE),
        ("patches_a", "stable_count()", 2, 1),
        ("patches_b", "stable_count()", 4, 2),
        ("corner", "fold(beta, 3.1, 5)", 10 / 3, NONE),
        ("cholera_hopf", "hopf(bh, 1e-10, 1e-7)", 2.45917e-8, 2.46385e-8),
        ("fractional-eco-epidemic", "alpha_star(S, I)", 0.76415097, 0.75),
        ("seir", "branch_point(beta, 0.01, 1)", 0.1155, 0.12),
    ],
)
def test_the_right_value_agrees_and_a_wrong_one_does_not(name, output, right, wrong):
    assert verdict(load(name), 1, output, right) == "agrees"
    assert verdict(load(name), 1, output, wrong) == "disagrees"


def test_finding_fewer_equilibria_is_no_disagreement():
    assert verdict(load("seir"), 1, "stable_count()", 2) == "not checked"


def test_a_counter_takes_no_part():
    assert verdict(model(COUNTED, S=1, I=0.1, C=0), 1, "equilibrium(I)", 1.5) == "agrees"


def test_mixed_orders_are_named():
    mixed = model(COUNTED, order={"S": 0.9, "I": 0.7, "C": 1}, S=1, I=0.1, C=0)
    assert "mixed Caputo orders" in finding(mixed, 1, "stable_count()", 1).reason


def test_the_status_explains_only_the_first_null():
    outputs = dict.fromkeys("ab", parse_output(load("sir"), "threshold(beta, 1, 2)"))
    nulls = pa.array([None] * 3, pa.float64())
    part = pa.table({"status": ["no_threshold"] * 2 + ["unresolved"], "a": [None, 1.5, None], "b": nulls})
    claims = dict(selection._claims(part, outputs))
    np.testing.assert_equal(claims, {"a": [np.inf, 1.5, np.nan], "b": [-np.inf, np.inf, np.nan]})
