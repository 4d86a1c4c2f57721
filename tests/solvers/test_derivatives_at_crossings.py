"""A derivative follows every crossing, however its test is written, and is itself held to 0.1%."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep_engine as se

SIR = "S' = -beta*(1 - 0.8*lock)*S*I\nI' = beta*(1 - 0.8*lock)*S*I - 0.1*I"
FIELDS = {
    "equations": SIR,
    "parameters": {"beta": 0.3, "lock": 0, "h": 0.05, "cap": 0.001},
    "initial": {"S": 0.999, "I": 0.001},
}
BETAS = np.linspace(0.2, 0.49, 200)


def time_of(crossing, rates, start):
    solution = solve_ivp(rates, (0, 400), start, "DOP853", events=crossing, rtol=1e-13, atol=1e-18)
    return solution.t_events[0][0]


def slope_of(function, x):
    return (function(x * (1 + 1e-5)) - function(x * (1 - 1e-5))) / (2e-5 * x)


@pytest.mark.parametrize("test", ["h*I > cap", "h*I/cap - 1 > 0", "log(h*I) > log(cap)"])
def test_a_peak_that_an_event_caps_does_not_move(test):
    model = se.Model(**FIELDS, events=[{"when": test, "set": {"lock": 1}}])
    table = se.evaluate(model, {"beta": BETAS}, {"y": "sensitivity(max(I), beta)"}, t_end=100)
    assert set(table["status"]) == {"ok"}
    np.testing.assert_allclose(table["y"], 0, atol=1e-7)  # the peak is cap/h = 0.02


def test_a_first_time_moves_with_a_product():
    def first_time(beta):
        def rates(t, y):
            return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.1 * y[1]]

        return time_of(lambda t, y: beta * y[0] * y[1] - 0.01, rates, [0.999, 0.001])

    output = {"y": "sensitivity(first_time(beta*S*I > 0.01), beta)"}
    found = se.evaluate(se.Model(**FIELDS), {"beta": BETAS}, output, t_end=100)["y"]
    assert (np.diff(found) > 0).all()  # a crossing that is lost gives 0
    np.testing.assert_allclose(
        found[[0, 99, 199]], [slope_of(first_time, x) for x in BETAS[[0, 99, 199]]], 1e-4
    )


def test_the_derivative_of_the_time_of_a_peak_is_refined():
    b, g = 0.250642, 0.219365

    def time_of_peak(sg):
        def rates(t, y):
            return [-b * y[0] * y[2], b * y[0] * y[2] - sg * y[1], sg * y[1] - g * y[2]]

        def growth(t, y):
            return rates(t, y)[0] / y[0] + rates(t, y)[2] / y[2]

        growth.direction = -1
        return solve_ivp(
            rates, (0, 400), [0.9999, 0, 1e-4], "DOP853", events=growth, rtol=1e-13, atol=1e-18
        ).t_events[0][-1]

    model = se.Model(
        equations="S' = -b*S*I\nE' = b*S*I - sg*E\nI' = sg*E - g*I",
        parameters={"b": b, "sg": 1, "g": g},
        initial={"S": 0.9999, "E": 0, "I": 1e-4},
    )
    rates = [0.6, 0.759702, 0.9]
    table = se.evaluate(model, {"sg": rates}, {"y": "sensitivity(time_of_max(b*S*I), sg)"}, t_end=400)
    np.testing.assert_allclose(table["y"], [slope_of(time_of_peak, x) for x in rates], rtol=1e-3)
