"""The check's solvers against closed forms, and against values from other solvers at tight tolerances."""

import decimal
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import erfcx
from verification.host import CASES, case, model, values

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.operations import ARITHMETIC, COMPARISONS, FUNCTIONS, OPERATIONS
from sweep_engine.verification.effort import CannotCheck, Work
from sweep_engine.verification.solving import wide
from sweep_engine.verification.solving.generated import Function


def near(expected, rel=1e-6):
    return approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("op", sorted({*ARITHMETIC, *COMPARISONS, *FUNCTIONS}))
def test_generated_code_has_every_operation_in_floats_and_wide_numbers(op):
    names = ["__import__('os')", "y", "z"]
    root = ex.Expr(op, map(ex.name, names[: OPERATIONS[op].fewest]))
    function = Function([root], names, {}, Work(math.inf))
    for point in ([0.3, 0.7, 2.0], [1.5, -2.0, 0.0], [0.0, 0.0, 1.0]):
        expected = approx(evaluate([root], dict(zip(names, point)))[0], nan_ok=True)
        with np.errstate(all="ignore"), decimal.localcontext(wide.CONTEXT):
            assert function(0.0, point)[0] == expected
            assert float(function.wide(0.0, [Decimal(x) for x in point])[0]) == expected


def test_an_epidemic_returns_from_its_troughs():
    found = values(case("covid_trough"), 18250, "max(I, after=9125)", "integral(I)")
    assert found == near([37_655.40, 36_891_455])


def test_coupled_states_return_from_far_below_the_range_of_floats():
    """Both sink to exp(-3000), and the way back undoes the way down."""
    pair = model("r = where(t < 1000, -3, 3)\nx' = r*x + y - x\ny' = r*y + x - y", x=3, y=1)
    assert values(pair, 2000, "final(x)", "at(y, 1900)") == near([2, 2 * math.exp(-300)], rel=1e-5)


def test_a_state_can_be_born_of_one_that_is_too_small_for_floats():
    late = model("x' = where(t < 1000, -1, 1)*x\ny' = (t > 900)*x", x=1, y=0)
    assert values(late, 2000, "final(y)") == near([1])


def test_states_that_empty_stay_empty():
    assert values(case("sqrt_incidence"), 100, "final(I)", "final(S)") == near([7.635995e-5, 0])
    assert values(case("doses"), 600, "max(I)", "min(S)") == near([168.9377, 0])
    assert values(model("S' = -3*(S > 0)\nV' = 3*(S > 0)", S=10, V=0), 50, "final(V)") == near([10])


@pytest.mark.parametrize("K", [1e-6, 1e-14])
def test_no_step_passes_a_sharp_saturation(K):
    assert values(model(f"x' = -x/({K} + x)", nonnegative=False, x=1), 10, "final(x)") == [0]


@pytest.mark.parametrize("rung", range(4))
def test_an_emptied_state_with_an_inflow_finds_its_tiny_balance(rung):
    doses = model("S' = 1 - 6e5*S/(S + 1e-9)", S=6e7)
    assert values(doses, 600, "final(S)", rung=rung) == near([1e-9 / (6e5 - 1)])


@pytest.mark.parametrize(
    ("equations", "area"),
    [
        ("x' = 100*exp(-((t - 500.37)/0.01)^2)", math.sqrt(math.pi)),
        ("x' = 1e6*(abs(t - 500.37) < 1e-6)", 2),
        ("x' = 1e4*(mod(t, 365) < 1e-4)", 3),
        ("x' = sin(t/200) > cos(1e-4)", 0.04),
        ("x' = t*(1000.2 - t) > 500.1^2 - 1e-4", 0.02),
        ("x' = 900*exp(-((t - c)/0.001)^2)", math.sqrt(math.pi)),
    ],
)
def test_narrow_pulses_keep_their_area(equations, area):
    assert values(model(f"{equations}\nc' = 0.1", x=0, c=500), 1000, "final(x)") == near([area], rel=1e-4)


def test_switches_on_states():
    switched = model("x' = x\ny' = x > 10\nz' = 1e7*max(0, t - 3)", x=1, y=0, z=0)
    assert values(switched, 5, "final(y)", "final(z)") == near([5 - math.log(10), 2e7])


def test_a_stiff_model():
    robertson = "a' = -0.04*a + 1e4*b*c\nb' = 0.04*a - 1e4*b*c - 3e7*b^2\nc' = 3e7*b^2"
    assert values(model(robertson, a=1, b=0, c=0), 1e11, "final(a)") == near([2.0833401e-8])


def test_a_swing_through_zero_keeps_its_relative_accuracy_as_it_dies():
    spring = model("x' = v\nv' = -2*x - 2*v", nonnegative=False, x=1, v=-1)
    assert values(spring, 100, "final(x)") == near([math.exp(-100) * math.cos(100)])


def test_a_state_that_is_fed_by_rounding_errors_holds_up_no_other():
    spring = model("x' = v\nv' = 2 - 2*x - 2*v", nonnegative=False, x=2, v=-1)
    assert values(spring, 3000, "final(x)", "at(x, 3)", rung=2) == near([1, 1 + math.exp(-3) * math.cos(3)])


@pytest.mark.parametrize("order", [None, 0.8])
def test_a_switch_that_chatters_spoils_only_what_follows(order):
    sliding = model("x' = 1 - 2*heaviside(x - 1)", order=order, x=0)
    power = order or 1
    assert values(sliding, 20, "at(x, 0.5)") == near([0.5**power / math.gamma(1 + power)], rel=1e-5)
    with pytest.raises(CannotCheck, match="chatters"):
        values(sliding, 20, "final(x)")


def test_caputo_with_mixed_orders_and_a_stiff_start():
    """E_1/2(-z) is erfcx(z)."""
    mixed = model("x' = -x\ny' = -y\nz' = -1e4*z", order={"x": 0.5, "z": 0.5}, x=1, y=1, z=1)
    found = values(mixed, 50, "final(x)", "at(x, 0.01)", "final(y)", "final(z)")
    assert found == near([erfcx(50**0.5), erfcx(0.1), math.exp(-50), erfcx(1e4 * 50**0.5)], rel=1e-5)


@pytest.mark.parametrize("order", [0.1, 0.6, 0.99])
def test_caputo_remembers_a_short_pulse(order):
    pulse = model("x' = (t > 1)*(t < 1.001)", order=order, x=0)
    exact = np.array([49**order - 48.999**order, 0.001**order]) / math.gamma(1 + order)
    assert values(pulse, 50, "final(x)", "max(x)") == near(exact, rel=1e-4)


def test_caputo_peaks_agree_with_the_l1_scheme():
    rows = pd.read_csv(CASES / "coinfection_rows.csv").iloc[[9, 26]].to_dict("records")
    peaks = [values(case("coinfection").with_values(row), 1825, "max(Ic)")[0] for row in rows]
    assert peaks == near([56.37, 70.41], rel=1e-4)
    assert values(case("stiff_caputo"), 200, "max(V)") == near([27.32], rel=2e-4)


@pytest.mark.parametrize("equations", ["x' = x^2", "x' = 1/(x - 1)", "x' = log(x - 2)"])
def test_no_solve_passes_a_singularity(equations):
    with pytest.raises(CannotCheck, match="not finite|stall"):
        values(model(equations, x=1), 5, "final(x)")


def test_a_balance_below_the_tolerance_is_refused_and_not_stepped_over():
    with pytest.raises(CannotCheck, match="saturation|stall"):
        values(model("S' = 1 - 6e5*S/(S + 1e-15)", S=6e7), 600, "final(S)", rung=0)
