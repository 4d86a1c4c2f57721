"""A test that holds at instants acts at each of them, or is refused. The truth is a list of the times."""

import dataclasses

import numpy as np
import pytest

import sweep_engine as se
from sweep_engine.model.importing import read_xppaut

PERIODS = np.array([0.1, 0.7, 3.3, 7, 9.99])


def stamping(when, equations="x' = -0.01*x", fields=None, **more):
    """`total` is the sum of the times at which the event has acted."""
    event = {"name": "dose", "when": when, "set": {"total": "total + t"}, **more}
    return se.Model(
        equations=f"{equations}\nn' = 0",
        parameters={"T": 7, "total": 0, "lock": 0},
        initial={"x": 1, "n": 0},
        events=[event, {"every": 2, "set": {"n": "n + 1", "lock": "1 - lock"}}],
        **fields or {},
    )


@pytest.mark.parametrize(
    ("when", "first", "at_start"),
    [
        ("mod(t, T) == 0", PERIODS, False),
        ("0 == mod(2*t - 6, 2*T)", 3 % PERIODS, False),
        ("mod(-t/T, 1) - 0.25 == 0", 0.75 * PERIODS, False),
        ("mod(t, T) == 0.8", np.where(PERIODS > 0.8, 0.8, 2000), False),
        ("mod(t, T) == 0", 0 * PERIODS, True),
    ],
)
def test_an_equality_on_mod_of_time_acts_at_every_one_of_its_times(when, first, at_start):
    model = stamping(when, at_start=at_start)
    table = se.evaluate(model, {"T": PERIODS}, ["count(dose)", "final(total)"], t_end=1000.13)
    times = [np.arange(start, 1000.13, period) for start, period in zip(first, PERIODS)]
    assert list(table["count(dose)"]) == [len(x) for x in times]
    assert list(table["final(total)"]) == pytest.approx([x.sum() for x in times], rel=1e-10)


def test_so_it_does_on_a_fixed_grid():
    model = stamping("mod(t, 0.7) == 0", fields={"order": 0.9})
    assert se.evaluate(model, None, "count(dose)", t_end=21, step=0.1)["count(dose)"][0] == 30


@pytest.mark.parametrize(
    "when",
    [
        "mod(t, 7) == 0 and x > 0.1",
        "mod(t, 7) <= 0",
        "0 >= mod(t - 3, T)/T",
        "mod(t, T) >= T",
        "mod(t, 7) != 0",
        "heaviside(-mod(t, 7))",
        "t/T <= floor(t/T)",
        "where(mod(t, 7) == 0, x, 0) > 0.1",
        "mod(t, 7 + lock) == 0",
        "mod(t^2, 7) == 0",
        "mod(x, 0.1) == 0",
        "sin(t) == 0",
        "cos(2*pi*t/T) >= 1",
        "t - 30 == 0",
        "x - 0.5 == 0",
    ],
)
def test_any_other_test_of_an_instant_opens_but_is_not_solved(when):
    model = stamping(when)
    with pytest.raises(se.SweepError, match=r"events\[1\].when: .* an instant only.*`every`.*>= or <="):
        se.simulate(model, 100)


def test_tests_that_hold_for_a_while_still_act():
    counts = {
        "lock == 1": 5,
        "mod(n, 3) == 0 and n > 0": 3,
        "floor(t) == 3": 1,
        "mod(floor(t + 1), 7) == 0": 3,
        "mod(t + 3, 7) < 1": 3,
        "mod(t + 4, 7)*(3 - mod(t + 4, 7)) > 0": 3,
        "sin(t - 1) > 0.9": 3,
        "where(x == 0, 0, 1/x) > 1.1": 1,
    }
    events = [{"name": f"e{k}", "when": when} for k, when in enumerate(counts)]
    model = stamping("t > 1")
    model = dataclasses.replace(model, events=[*events, *model.events])
    outputs = [f"count({event['name']})" for event in events]
    assert list(se.evaluate(model, None, outputs, t_end=20.5)[outputs].iloc[0]) == list(counts.values())


def test_an_emptied_population_equals_zero():
    events = [{"at": 3, "set": {"x": 0}}, {"name": "empty", "when": "x == 0"}]
    model = se.Model(equations="x' = -x", initial={"x": 1}, events=events)
    assert se.evaluate(model, None, "count(empty)", t_end=9).iloc[0, 0] == 1


@pytest.mark.parametrize(("condition", "first"), [("mod(t,tau)", 0), ("phase-1", 1)])
def test_a_global_of_sign_0_on_mod_acts_once_a_period(condition, first):
    model = read_xppaut(f"par tau=7\nphase=mod(t,tau)\nn'=0\nglobal 0 {condition} {{n=n+1}}")
    tau = np.random.default_rng(0).uniform(3, 10, 50)
    table = se.evaluate(model, {"tau": tau}, "final(n)", t_end=365)
    assert list(table["final(n)"]) == list((365 - first) // tau + 1)


def test_a_global_with_a_direction_may_cross_a_level_of_mod_but_not_touch_its_zero():
    text = "par tau=7\nn'=0\nglobal {} {{n=n+1}}"
    assert se.simulate(read_xppaut(text.format("1 mod(t,tau)-3")), 30)["n"].iloc[-1] == 4
    with pytest.raises(se.SweepError, match="`every`"):
        se.simulate(read_xppaut(text.format("-1 mod(t,tau)")), 30)
