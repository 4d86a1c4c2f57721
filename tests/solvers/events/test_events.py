"""Events against closed forms, SciPy, and values from DOP853 at 1e-12."""

import math

import numpy as np
import pytest
from scipy import optimize

import sweep_engine as se

PULSES = se.Model(
    equations="S' = 0.02*(1 - S) - 400*S*I\nI' = 400*S*I - 50.02*I",
    parameters={"p": 0.1, "T": 1},
    initial={"S": 0.1, "I": 1e-4},
    events=[{"name": "pulse", "every": "T", "set": {"S": "(1 - p)*S"}}],
)
LOCKDOWNS = se.Model(
    equations="b = 0.3*(1 - 0.8*lock)\nS' = -b*S*I\nI' = b*S*I - 0.1*I",
    parameters={"lock": 0},
    initial={"S": 0.999, "I": 0.001},
    events=[
        {"name": "close", "when": "I > 0.02", "set": {"lock": 1}},
        {"when": "I < 0.005", "set": {"lock": 0}},
    ],
)
HARVEST = se.Model(
    equations="x' = r*x*(1 - x)",
    parameters={"r": 0.5, "level": 0.8},
    initial={"x": 0.1},
    events=[{"name": "cut", "when": "x > level", "set": {"x": "x/2"}}],
)


def values(model, outputs, samples=None, **solve):
    table = se.evaluate(model, samples, outputs, **solve)
    assert set(table["status"]) == {"ok"}
    return table[outputs].to_numpy().squeeze().tolist()


def model(equations, initial, *events, **fields):
    return se.Model(equations=equations, initial=initial, events=events, **fields)


def test_pulse_vaccination():
    outputs = ["at(S, 10.5)", "at(I, 10.5)", "count(pulse)", "count(pulse, after=2, before=5)"]
    expected = [0.118617505, 7.0612621e-7, 11, 3]
    assert values(PULSES, outputs, t_end=11) == pytest.approx(expected, rel=2e-5)
    assert values(PULSES, outputs, t_end=11, rtol=1e-7) == pytest.approx(expected, rel=5e-6)


def test_lockdowns_switch_a_parameter_on_and_off():
    outputs = ["final(S)", "final(I)", "count(close)", "integral(lock)"]
    assert values(LOCKDOWNS, outputs, t_end=400) == pytest.approx(
        [0.5538614, 0.01583349, 11, 267.19971], rel=1e-5
    )


@pytest.mark.parametrize(
    "how",
    [
        *({"method": name} for name in ("taylor", "tsit5", "dop853", "rosenbrock")),
        pytest.param({"method": "diffrax:Dopri5"}, marks=pytest.mark.slow),
        {"backend": "xla"},
    ],
    ids=str,
)
def test_every_method_locates_a_crossing(how):
    outputs = ["first_time(count(cut) > 0)", "count(cut)", "final(x)", "max(x)", "min(x, after=7)"]
    found = values(HARVEST, outputs, t_end=30, rtol=1e-10, **how)
    assert found == pytest.approx([2 * math.log(36), 7, 0.564749155, 0.8, 0.4], rel=2e-8)


def test_derivatives_follow_the_moving_time_of_an_event():
    def final(r, level):
        def odds(x):
            return x / (1 - x)

        since = (30 * r - math.log(odds(level) / odds(0.1))) % math.log(odds(level) / odds(level / 2))
        return 1 / (1 + math.exp(-since) / odds(level / 2))

    table = se.local_sensitivities(HARVEST, "final(x)", inputs=["r", "level"], t_end=30)
    exact = [(final(0.5 + a, 0.8 + b) - final(0.5 - a, 0.8 - b)) / 2e-7 for a, b in 1e-7 * np.eye(2)]
    assert table["derivative"].tolist() == pytest.approx(exact, rel=1e-4)


def test_derivatives_by_the_time_period_and_size_of_a_dose_even_of_nothing():
    doses = {"at": "first", "every": "T", "set": {"x": "x + dose"}}
    decay = model("x' = -x", {"x": 0}, doses, parameters={"first": 0.5, "T": 2, "dose": 3})
    left = np.exp(-(5 - np.array([0.5, 2.5, 4.5])))
    table = se.local_sensitivities(decay, "final(x)", inputs=["first", "T", "dose"], t_end=5)
    assert table["derivative"].tolist() == pytest.approx(
        [3 * left.sum(), 3 * left @ [0, 1, 2], left.sum()], rel=1e-4
    )
    table = se.local_sensitivities(decay.with_values(dose=0), "final(x)", inputs=["dose"], t_end=5)
    assert table["derivative"][0] == pytest.approx(left.sum(), rel=1e-4)


def test_times_and_periods_may_be_swept_and_an_impossible_one_gets_a_status():
    ticks = {"name": "tick", "at": ["a", 7], "every": "T", "until": 9, "set": {"x": "x + 1"}}
    clock = model("x' = 0", {"x": 0}, ticks, parameters={"a": 1, "T": 1})
    table = se.evaluate(clock, {"a": [0, 0.3, 9.5, -1, 1], "T": [3, 0.1, 1, 1, 0]}, "count(tick)", t_end=10)
    assert table["count(tick)"][:3].tolist() == [4 + 1, 88 + 21, 3]
    assert table["status"].tolist() == ["ok"] * 3 + ["invalid_input"] * 2


@pytest.mark.parametrize("method", ["taylor", "tsit5"])
def test_a_condition_that_holds_for_a_sliver_of_a_step_is_met(method):
    touch = {"name": "touch", "when": "x > 1 - width^2", "set": {"seen": "t"}}
    arch = model("x' = 2*(1 - t)", {"x": 0}, touch, parameters={"width": 0.1, "seen": 0}, nonnegative=False)
    widths = np.geomspace(1e-4, 0.5, 30)
    found = values(arch, ["count(touch)", "final(seen)"], {"width": widths}, t_end=50, method=method)
    np.testing.assert_allclose(found, np.c_[np.ones(30), 1 - widths], rtol=1e-7)


def test_outputs_at_an_event_see_the_values_after_it_and_an_extreme_sees_both():
    drops = {"every": 0.1, "set": {"x": "x - 1"}}
    saw = model("x' = 1", {"x": 0}, drops, nonnegative=False)
    outputs = [
        "at(x, 0.3)",
        "final(x)",
        "min(x)",
        "max(x, after=0.3)",
        "last_time(x < -6)",
        "first_time(x < -6.2)",
    ]
    assert values(saw, outputs, t_end=0.7) == pytest.approx([-2.7, -6.3, -6.3, -1.7, 0.7, 0.7])
    assert se.simulate(saw, 0.7, save=8)["x"].tolist() == pytest.approx(-0.9 * np.arange(8))


def test_simultaneous_events_act_in_their_order_and_can_set_each_other_off():
    events = [
        {"when": "y > 5", "set": {"z": "x + y"}},
        {"at": 1, "set": {"x": "y", "y": "x"}},
        {"when": "t >= 1", "set": {"y": "10*y"}},
        {"at": 1, "from_trigger": True, "set": {"w": "y"}},
        {"when": "t >= 1 and y < 5", "persistent": False, "set": {"w": -1}},
        {"when": "x < 1.5", "at_start": True, "name": "begun"},
    ]
    still = model("x' = 0\ny' = 0\nz' = 0\nw' = 0", {"x": 1, "y": 2, "z": 0, "w": 0}, *events)
    outputs = ["final(x)", "final(y)", "final(z)", "final(w)", "count(begun)"]
    assert values(still, outputs, t_end=2) == [2, 10, 12, 2, 1]


def test_a_condition_that_holds_from_the_start_waits_and_the_user_is_told():
    with pytest.warns(se.SweepWarning, match="1 of 2 samples, the condition of cut holds from the start"):
        assert values(HARVEST, ["count(cut)"], {"x(0)": [0.1, 0.9]}, t_end=30) == [7, 0]


def test_events_that_pile_up_get_their_own_status_soon():
    bounce = {"when": "h < 0", "set": {"v": "-e*v"}}
    ball = model("h' = v\nv' = -2", {"h": 1, "v": 0}, bounce, parameters={"e": 0.5}, nonnegative=False)
    table = se.evaluate(ball, {"e": [0.01, 0.5, 0.9, 1]}, ["final(h)", "at(h, 0.5)"], t_end=50)
    assert table["status"].tolist() == ["endless_events"] * 3 + ["ok"]
    assert table["at(h, 0.5)"].tolist() == pytest.approx([0.75] * 4)
    assert table["steps"].max() < 2000
    turns = [{"when": "x > 1", "set": {"u": -1}}, {"when": "x < 1", "set": {"u": 1}}]
    loop = [{"when": "u > 0 and t > 1", "set": {"u": -1}}, {"when": "u < 0", "set": {"u": 1}}]
    for events in (turns, loop):
        table = se.evaluate(
            model("x' = u", {"x": 0}, *events, parameters={"u": 1}), None, "final(x)", t_end=9
        )
        assert table["status"][0] == "endless_events" and table["steps"][0] < 200


def test_a_state_far_below_the_smallest_number_is_scaled_and_replaced_exactly():
    events = [{"at": 10, "set": {"x": "7*x", "y": "y + 1", "k": "-k"}}]
    deep = model("x' = -k*x\ny' = -100*y*(t < 10) - y", {"x": 1, "y": 1}, *events, parameters={"k": 100})
    assert values(deep, ["final(x)", "final(y)"], t_end=20) == pytest.approx([7, math.exp(-10)], rel=1e-4)


def test_a_python_function_takes_events():
    import jax.numpy as jnp

    def rates(t, y, p):
        return -p["k"] * jnp.sort(y)

    events = [{"at": 1, "set": {"k": 2, "a": "a/2"}}]
    sorted_decay = se.Model.from_function(rates, parameters={"k": 1}, initial={"a": 1, "b": 2}, events=events)
    assert sorted_decay.function
    assert values(sorted_decay, ["final(a)"], t_end=2) == pytest.approx(math.exp(-3) / 2, rel=1e-5)


@pytest.mark.parametrize(
    "how", [{}, {"method": "trapezoid", "step": 0.002}, {"method": "gl", "step": 0.001}], ids=str
)
def test_a_caputo_model_keeps_its_history_through_a_change_and_a_jump(how):
    """D^a x = u, so x = 1 + I^a u plus the jumps."""
    events = [{"at": 1, "set": {"u": 3}}, {"name": "cut", "when": "x > 5", "set": {"x": "x - 4"}}]
    ramp = model("x' = u", {"x": 1}, *events, parameters={"u": 1}, order=0.6)

    def without_jumps(t):
        return 1 + (t**0.6 + 2 * (t - 1) ** 0.6) / math.gamma(1.6)

    crossing = optimize.brentq(lambda t: without_jumps(t) - 5, 1, 3)
    found = values(ramp, ["final(x)", "count(cut)", "first_time(count(cut) > 0)", "max(x)"], t_end=3, **how)
    assert found == pytest.approx([without_jumps(3) - 4, 1, crossing, 5], rel=2e-3)


def test_equilibria_say_that_they_leave_events_out():
    with pytest.warns(se.SweepWarning, match="events are left out"):
        assert len(se.equilibria(HARVEST)) == 2
    with pytest.warns(se.SweepWarning, match="events are left out"):
        se.bifurcate(HARVEST, "r", 0.1, 1)
    with pytest.warns(se.SweepWarning, match="events are left out"):
        assert values(HARVEST, ["equilibrium(x)"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"every": 0, "set": {"x": 1}}, r"events\[1\].every: the period is 0"),
        ({"at": 1, "set": {"y": 1}}, r"events\[1\].set.y: 'y' is not a state or a parameter"),
        ({"at": 1, "set": {"x": "q"}}, r"events\[1\].set.x: unknown name 'q'"),
        ({"at": [2, 1], "set": {"x": 1}}, r"events\[1\].at: the time 1 follows 2"),
        ({"at": [2, 2], "set": {"x": 1}}, "the time 2 is repeated"),
        ({"at": -1, "set": {"x": 1}}, "a run starts at 0"),
        ({"at": "x", "set": {"x": 1}}, "depends on 'x', which changes"),
        ({"at": "k", "set": {"k": 1}}, "depends on 'k', which changes"),
        ({"at": 1, "when": "x > 1", "set": {"x": 1}}, "both times and a condition"),
        ({"set": {"x": 1}}, "neither a time nor a condition"),
        ({"when": "x", "set": {"x": 1}}, "when: give a test"),
        ({"when": "x == 2", "set": {"x": 1}}, "an instant only"),
        ({"at": 1}, "sets nothing"),
        ({"at": 1, "sets": {"x": 1}}, "Did you mean 'set'"),
    ],
)
def test_a_bad_event_gets_one_message_with_its_key(event, message):
    with pytest.raises(se.SweepError, match=message):
        model("x' = -k*x", {"x": 1}, event, parameters={"k": 1})


def test_an_event_sets_every_entry_of_an_indexed_state():
    pulse = {"at": 1, "set": {"S[i]": "(1 - p[i])*S[i]"}}
    groups = model("S[i]' = 0", {"S": [10, 20]}, pulse, parameters={"p": [0.1, 0.5]})
    assert values(groups, ["final(S_1)", "final(S)"], t_end=2) == pytest.approx([9, 19])


def test_a_pile_up_whose_jumps_die_away_is_passed_unless_it_is_counted():
    """x is put back to 1 whenever it meets y = 3 - t, ever more often until t = 2, and then no more."""
    back = {"name": "back", "when": "x > y", "set": {"x": 1}}
    meeting = model("x' = 1\ny' = -1", {"x": 1, "y": 3}, back, nonnegative=False)
    assert values(meeting, ["final(x)"], t_end=5) == pytest.approx(4)
    for outputs, more in (("count(back)", {}), ("final(x)", {"track": "count(back)"})):
        assert se.evaluate(meeting, None, outputs, t_end=5, **more)["status"][0] == "endless_events"
