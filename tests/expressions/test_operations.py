"""Each entry of the table of operations, against the operation's own values."""

import numpy as np
import pytest

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.operations import FUNCTIONS, ODD_FUNCTIONS, STEPS
from sweep_engine.expressions.parser import parse

X = np.array([0.21, 0.43, 0.87])
UNARY = [name for name, function in FUNCTIONS.items() if function.most == 1]


def value(text, x):
    return evaluate([parse(text)], {"x": x})[0]


@pytest.mark.parametrize("name", UNARY)
def test_odd_functions_and_steps_are_marked(name):
    here = value(f"{name}(x)", X)
    assert np.allclose(value(f"{name}(x)", -X), -here) == (name in ODD_FUNCTIONS)
    assert np.array_equal(value(f"{name}(x)", X + 0.01), here) == (name in STEPS)


@pytest.mark.parametrize("name", [name for name in UNARY if FUNCTIONS[name].derivative])
def test_a_derivative_matches_a_difference_quotient(name):
    quotient = (value(f"{name}(x)", X + 1e-6) - value(f"{name}(x)", X - 1e-6)) / 2e-6
    assert value(FUNCTIONS[name].derivative, X) == pytest.approx(quotient, rel=1e-7)


def test_a_divisor_has_the_value_of_its_text_wherever_it_stands():
    quarter = ex.Expr("inv", [ex.number(4)])
    for node in (quarter, ex.Expr("mul", [quarter, ex.number(1)]), ex.Expr("abs", [quarter])):
        assert evaluate([node], {})[0] == value(ex.to_text(node), None) == 0.25
