"""Each kind of output against a closed form, and the rules by which a stored value is judged."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import erfcx
from verification.host import case, finding, model, sample, values, verdict

from sweep_engine.expressions import expression as ex
from sweep_engine.solvers import reductions
from sweep_engine.verification.effort import CannotCheck
from sweep_engine.verification.judgement import CLAIMS_NEVER, judge
from sweep_engine.verification.over_time import KINDS, Watch
from sweep_engine.verification.reading import NEVER, Reading

HUMP = model("x' = -k*x\ny' = x - y", parameters={"k": 1}, x=1, y=0)  # y = t exp(-t)
WAVE = model("x' = v\nv' = -x", nonnegative=False, x=0, v=1)  # x = sin t
LOGISTIC = model("x' = x*(1 - x)", x=0.1)


def test_every_output_over_time_has_a_version_here():
    assert set(reductions.KINDS) - {reductions.SUMMED} <= set(KINDS)  # a likelihood is listed as not checked


def test_outputs_match_closed_forms():
    e = math.e
    expected = {
        "final(y)": 10 / e**10,
        "at(y, 2*k)": 2 / e**2,
        "max(y)": 1 / e,
        "time_of_max(y)": 1,
        "max(y, after=3)": 3 / e**3,
        "min(-y, before=0.5)": -0.5 / e**0.5,
        "time_of_min(y, after=0.5, before=4)": 4,
        "integral(y)": 1 - 11 / e**10,
        "mean(x, after=1, before=3)": (1 / e - 1 / e**3) / 2,
        "integral(x > 0.5)": math.log(2),
        "time_of_max(x < 0.5)": math.log(2),
        "integral(exp(-((t - 3.3333)/1e-5)^2))": 1e-5 * math.sqrt(math.pi),
        "max(x*sin(1000*t), after=1)": math.exp(-(math.atan(1000) + 2 * math.pi * 159) / 1000),
        "k*max(y)/at(x, 1)": 1,
        "change(final(x), k=0.9)": 100 * (1 / e - 1),
        "sensitivity(at(x, 2), k)": -2 / e**2,
        "sensitivity(max(y), x(0))": 1 / e,
        "sensitivity(at(y, 2), y(0))": 1 / e**2,
    }
    assert dict(zip(expected, values(HUMP, 10, *expected))) == approx(expected, rel=2e-6, abs=0)


def test_an_order_that_a_term_changes_is_solved_as_caputo():
    decay = model("x' = -x", order="a", parameters={"a": 1}, x=1)
    change, slope = values(decay, 5, "change(final(x), a=0.5)", "sensitivity(final(x), a)")
    assert change == approx(100 * (math.exp(-5) / erfcx(5**0.5) - 1))
    assert slope == approx(-0.3606, rel=1e-3)


@pytest.mark.slow
def test_a_steep_sensitivity_climbs_the_ladder_until_it_can_be_judged():
    assert verdict(case("dengue_sens"), 18250, "sensitivity(integral(I), b)", 5_057_146) == "agrees"


def time_of_test(kind, test, after=None, before=None, claim=math.nan):
    bounds = (x and ex.number(x) for x in (after, before))
    with np.errstate(all="ignore"):
        reduction = reductions.Reduction(kind, WAVE.expression(test), *bounds)
        return KINDS[kind](Watch(sample(WAVE, 10).course, reduction, claim))


@pytest.mark.parametrize(
    ("test", "window", "first", "last"),
    [
        ("x > 0.5", {}, math.pi / 6, 17 * math.pi / 6),
        ("x > 0.5", {"after": 3}, 13 * math.pi / 6, 17 * math.pi / 6),
        ("x > 0.5", {"after": 1, "before": 2}, 1, 2),
        ("x < 0.5", {}, 0, 10),
        ("x > cos(0.001)", {"before": 5}, math.pi / 2 - 0.001, math.pi / 2 + 0.001),
        ("(x < 0)*(t > 5)", {"before": 7}, 5, 2 * math.pi),
    ],
)
def test_first_and_last_times(test, window, first, last):
    assert time_of_test("first_time", test, **window).value == approx(first, rel=1e-5)
    assert time_of_test("last_time", test, **window).value == approx(last, rel=1e-5)


@pytest.mark.parametrize("kind", ["first_time", "last_time"])
def test_never_is_confirmed_unless_the_test_is_only_just_met(kind):
    assert time_of_test(kind, "x > 2", claim=CLAIMS_NEVER).never
    assert time_of_test(kind, "x > 0.5", after=3, before=6).never
    assert not time_of_test(kind, "x > 0.99", claim=CLAIMS_NEVER).never
    with pytest.raises(CannotCheck, match="only just"):
        time_of_test(kind, "x > 0.9999999", claim=CLAIMS_NEVER)


@pytest.mark.parametrize(
    ("stored", "rough", "fine", "expected"),
    [
        (1.0009, Reading(1), Reading(1), "agrees"),
        (1.0011, Reading(1), Reading(1), "disagrees"),
        (1.0, Reading(1.002), Reading(1), "not checked"),
        (2.0, Reading(1.002), Reading(1), "disagrees"),
        (1e-60, Reading(1.2e-20), Reading(1e-20), "not checked"),
        (1.0, Reading(math.nan), Reading(1), "not checked"),
        (CLAIMS_NEVER, NEVER, NEVER, "agrees"),
        (CLAIMS_NEVER, Reading(1), Reading(1), "disagrees"),
        (1.0, NEVER, NEVER, "disagrees"),
        (1.0, NEVER, Reading(1), "not checked"),
    ],
)
def test_the_check_judges_only_what_its_own_error_allows(stored, rough, fine, expected):
    assert judge(stored, rough, fine, 1e-3).verdict.value == expected


@pytest.mark.parametrize(
    ("system", "t_end", "output", "right", "wrong"),
    [
        (HUMP, 500, "final(x)", math.exp(-500), 1.002 * math.exp(-500)),
        (HUMP, 1000, "final(x)", 0.0, 1e-200),
        (LOGISTIC, 100, "max(x, after=50) - min(x, after=50)", 1e-6, 1e-3),
        (LOGISTIC, 100, "final(1 - x)", 1e-6, 1e-3),
        (LOGISTIC, 100, "time_of_max(x)", 61.7, 5.0),
        (LOGISTIC, 100, "time_of_max(max(0, x))", 61.7, 5.0),
        (LOGISTIC, 100, "time_of_max(x > 0.5)", math.log(9), 50.0),
        (LOGISTIC, 100, "time_of_max(min(x, 0.5))", math.log(9), 50.0),
        (WAVE, 10, "time_of_max(x)", 2.5 * math.pi, 1.5 * math.pi),
        (WAVE, 10, "at(x, pi)", 1e-6, 1e-3),
        (WAVE, 10, "integral(x, before=2*pi)", 1e-6, 1e-2),
        (HUMP, 10, "change(max(y), k=1)", 1e-4, 0.1),
        (HUMP, 10, "sensitivity(max(x), k)", 1e-9, 1e-3),
    ],
)
def test_allowances_excuse_cancellation_and_flat_tops_and_no_more(system, t_end, output, right, wrong):
    assert verdict(system, t_end, output, right) == "agrees"
    assert verdict(system, t_end, output, wrong) == "disagrees"


def test_what_floats_cannot_hold_is_not_checked():
    assert verdict(HUMP, 1000, "final(log(x))", -1000.0) == "not checked"
    assert verdict(HUMP, 1000, "time_of_min(x)", 1000.0) == "not checked"
    assert verdict(HUMP, 1000, "integral(x > 0)", 1000.0) == "not checked"


def test_chaos_is_not_checked():
    lorenz = "x' = 10*(y - x)\ny' = x*(28 - z) - y\nz' = x*y - 8/3*z"
    assert verdict(model(lorenz, nonnegative=False, x=1, y=1, z=1), 50, "final(z)", 20.0) == "not checked"


def test_work_is_limited():
    assert "limit of work" in finding(WAVE, 1e4, "final(x)", 0.0, work=1e5).reason
