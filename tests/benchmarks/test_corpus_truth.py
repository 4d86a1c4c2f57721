import math

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx

from benchmarks.corpus.truth import Problem, find_truth


def truth_of(equations, initial, outputs, t_end, **keys):
    problem = Problem(
        equations=equations, parameters=[], initial=initial, outputs=outputs, t_end=t_end, **keys
    )
    return find_truth(problem, {})


def close_to(values, rel):
    return pytest.approx(values, rel=rel, abs=0)


def mittag_leffler(alpha, z, beta=1):
    with mpmath.workdps(60):
        return float(sum(mpmath.mpf(z) ** k / mpmath.gamma(mpmath.mpf(alpha) * k + beta) for k in range(600)))


def test_each_reduction_matches_a_chain_that_starts_at_zero():
    """y = t exp(-t), and z = t^2 exp(-t)/2."""
    expected = {
        "max(y)": 1 / math.e,
        "time_of_max(z)": 2,
        "at(z, 0.01)": 0.01**2 * math.exp(-0.01) / 2,
        "final(y)": 500 * math.exp(-500),
        "integral(x*y)": 0.25,
        "mean(y, after=1, before=3)": (2 / math.e - 4 * math.exp(-3)) / 2,
        "max(y, after=3)": 3 * math.exp(-3),
        "min(z, after=1, before=100)": 5000 * math.exp(-100),
        "time_of_min(1 - y)": 1,
    }
    truth = truth_of("x' = -x\ny' = x - y\nz' = y - z", {"x": 1, "y": 0, "z": 0}, list(expected), 500)
    assert truth.values == close_to(list(expected.values()), 1e-6)
    assert truth.errors.max() < 1e-5


def test_a_state_returns_from_below_the_smallest_double():
    """log x = t^2 - 100 t falls to -2500, and y = t x is fed by x all the way."""
    equations = "x' = (2*t - 100)*x\ny' = x + (2*t - 100)*y"
    truth = truth_of(equations, {"x": 1, "y": 0}, ["final(x)", "final(y)", "min(x)"], 100)
    assert truth.values == close_to([1, 100, 0], 1e-6)
    assert truth.errors.max() < 1e-5


def test_a_trough_is_found_between_nodes():
    truth = truth_of("x' = (2*t - 43)*x", {"x": 1}, ["min(x)", "time_of_min(x)"], 44)
    assert truth.values == close_to([math.exp(-(21.5**2)), 21.5], 1e-7)


def test_a_narrow_pulse_fills_a_state_that_was_zero_and_a_peak_may_be_a_jump():
    equations = "pulse = where(300 <= t < 300.5, t, 0)\nx' = pulse"
    outputs = ["at(x, 300)", "final(x)", "max(pulse)", "integral(pulse)"]
    truth = truth_of(equations, {"x": 0}, outputs, 1000, switches=[300, 300.5])
    assert truth.values[1:] == close_to([150.125, 300.5, 150.125], 1e-7)
    assert truth.values[0] == 0


def test_formulas_mean_what_they_mean_in_python():
    formula = "-x^2 + sqrt(x)/3 + min(x, 4, 2)*max(x, 1) + exp(-x)*log(x) + sin(pi/x) - cos(x)*tanh(x)"
    names = vars(math) | {"x": 3.0}
    truth = truth_of("x' = 0", {"x": 3}, [f"final({formula})"], 1)
    assert truth.values == close_to([eval(formula.replace("^", "**"), names)], 1e-12)


@pytest.mark.parametrize("order", [None, 0.8])
def test_a_blow_up_has_no_truth(order):
    assert np.isnan(truth_of("x' = x^2", {"x": 1}, ["final(x)"], 5, order=order).errors).all()


@pytest.mark.parametrize("alpha", [0.5, 0.75, 0.99, 1])
def test_caputo_relaxation_is_mittag_leffler(alpha):
    truth = truth_of("x' = -x", {"x": 1}, ["final(x)", "at(x, 0.3)", "integral(x)"], 5, order=alpha)
    expected = [
        mittag_leffler(alpha, -(5**alpha)),
        mittag_leffler(alpha, -(0.3**alpha)),
        5 * mittag_leffler(alpha, -(5**alpha), beta=2),
    ]
    assert truth.values == close_to(expected, 1e-6)


def test_stiff_caputo_relaxation_is_a_scaled_error_function():
    truth = truth_of("x' = -100*x", {"x": 1}, ["final(x)"], 200, order=0.5)
    assert truth.values == close_to([erfcx(100 * math.sqrt(200))], 1e-4)


def test_each_state_keeps_its_own_order():
    equations = "x' = -x\ny' = y\nz' = -z"
    outputs = ["final(x)", "final(y)", "final(z)"]
    truth = truth_of(equations, dict.fromkeys("xyz", 1), outputs, 3, order={"x": 0.6, "y": 0.9})
    expected = [mittag_leffler(0.6, -(3**0.6)), mittag_leffler(0.9, 3**0.9), math.exp(-3)]
    assert truth.values == close_to(expected, 1e-6)


def test_a_caputo_switch_starts_a_second_relaxation():
    truth = truth_of("x' = where(t < 2, 0, 1) - x", {"x": 1}, ["final(x)"], 5, order=0.7, switches=[2])
    expected = mittag_leffler(0.7, -(5**0.7)) + 1 - mittag_leffler(0.7, -(3**0.7))
    assert truth.values == close_to([expected], 1e-6)


def test_a_state_that_passes_through_zero_has_no_truth():
    assert np.isnan(truth_of("x' = -1", {"x": 1}, ["final(x)"], 5).errors).all()
