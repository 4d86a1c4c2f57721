"""What a long step can hide: two turns, the end of sliding, and errors that are magnified."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from solvers.small_models import model, values

import sweep_engine as se

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-15}


def zeros(f, t_end):
    t = np.linspace(0, t_end, 6001)
    signs = np.sign(f(t))
    return [brentq(f, t[k], t[k + 1]) for k in np.flatnonzero(signs[1:] * signs[:-1] < 0)]


@pytest.mark.parametrize("method", ["taylor", "tsit5", "dop853"])
def test_three_crossings_close_together_are_all_seen(method):
    """The level lies within a small wiggle of a rising curve."""
    random = np.random.default_rng(0)
    a, w, share = random.uniform([0.8, 0.5, -0.9], [0.99, 2, 0.9], (300, 3)).T
    depth = (np.sqrt(1 - a**2) - a * np.acos(a)) / w
    c = 10 + a * np.pi / w + share * depth
    m = model("x' = a + cos(w*t)", {"x": 10}, a=1, w=1, c=1)
    outputs = {"first": "first_time(x > c)", "below": "integral(x < c)"}
    table = se.evaluate(m, {"a": a, "w": w, "c": c}, outputs, t_end=30, method=method)
    times = np.array(
        [zeros(lambda t, p=p: 10 + p[0] * t + np.sin(p[1] * t) / p[1] - p[2], 30) for p in zip(a, w, c)]
    )
    np.testing.assert_allclose(table["first"], times[:, 0], rtol=1e-3)
    np.testing.assert_allclose(table["below"], times @ [1, -1, 1], rtol=1e-3)


def test_the_higher_of_two_close_peaks_is_found():
    a, b = np.random.default_rng(0).uniform([0.5, -0.2], [3, 0.2], (2000, 2)).T
    m = model("x' = -(t - 5)^3 + a*(t - 5) + b", {"x": 1}, a=1, b=0)
    table = se.evaluate(m, {"a": a, "b": b}, "max(x)", t_end=9)
    u = np.linspace(-2.5, 2.5, 2001)[:, None]
    truth = (1 + (625 - u**4) / 4 + a * (u**2 - 25) / 2 + b * (u + 5)).max(axis=0)
    np.testing.assert_allclose(table["max(x)"], truth, rtol=2e-5)


def test_the_time_above_a_level_just_below_the_peak():
    b, g, c = 0.35982246, 0.11825185, 3056150.647

    def rates(t, y):
        return [-b * y[0] * y[1] / (1e7 + 1), b * y[0] * y[1] / (1e7 + 1) - g * y[1]]

    up, down = solve_ivp(
        rates, (0, 300), [1e7, 1], events=lambda t, y: y[1] - c, max_step=0.1, **TIGHT
    ).t_events[0]
    equations = "N = S + I + R; S' = -b*S*I/N; I' = b*S*I/N - g*I; R' = g*I"
    m = model(equations, {"S": 1e7, "I": 1, "R": 0}, b=b, g=g, c=c)
    assert values(m, ["integral(I > c)"], t_end=300) == pytest.approx([down - up], rel=1e-3)


def test_a_small_difference_is_refined():
    k, g, h = 4.325, 0.0468, 0.5746
    m = model("x' = -k*(x - y); y' = z - g*y; z' = -h*z", {"x": 0, "y": 0, "z": 1}, k=k, g=g, h=h)
    t = np.linspace(5, 50, 10)
    slope = k / (h - g) * (h * np.exp(-h * t) / (k - h) - g * np.exp(-g * t) / (k - g))
    table = se.evaluate(m, None, "max(k*(y - x), after=5)", t_end=50)
    assert table.iloc[0, 0] == pytest.approx(slope.max(), rel=1e-3)


def test_the_derivative_of_a_corner_in_a_very_short_step():
    def corner(b):
        def rates(t, y):
            return [-b * y[0] * y[1], b * y[0] * y[1] - 0.1 * y[1]]

        return solve_ivp(
            rates, (0, 100), [0.99, 0.01], events=lambda t, y: y[0] - 3 * y[1], **TIGHT
        ).y_events[0][0, 0]

    b = np.linspace(0.4, 0.99, 20)
    m = model("S' = -b*S*I; I' = b*S*I - 0.1*I", {"S": 0.99, "I": 0.01}, b=0.5)
    table = se.evaluate(m, {"b": b}, {"e": "sensitivity(max(min(S, 3*I)), b)"}, t_end=100)
    truth = [(corner(x + 1e-5) - corner(x - 1e-5)) / 2e-5 for x in b]
    np.testing.assert_allclose(table["e"], truth, rtol=1e-3)


def test_a_step_ends_where_sliding_does():
    b, g, w, c = 0.223, 0.116, 0.00116, 0.0203

    def free(t, y):
        return [-b * y[0] * y[1] + w * (1 - y[0] - y[1]), b * y[0] * y[1] - g * y[1]]

    def until(rates, start, y, event):
        event.terminal = True
        path = solve_ivp(rates, (start, 300), y, events=event, **TIGHT)
        return path.t[-1], path.y[:, -1]

    met = until(free, 0, [0.999, 0.001], lambda t, y: y[1] - c)
    left = until(lambda t, y: [w * (1 - y[0] - c) - g * c, 0], *met, lambda t, y: b * y[0] - g)
    truth = solve_ivp(free, (left[0], 300), left[1], **TIGHT).y[1, -1]
    equations = "B = where(I > c, 0.238*b, b); S' = -B*S*I + w*(1 - S - I); I' = B*S*I - g*I"
    m = model(equations, {"S": 0.999, "I": 0.001}, b=b, g=g, w=w, c=c)
    assert values(m, ["final(I)"], t_end=300, rtol=1e-6) == pytest.approx([truth], rel=1e-4)
