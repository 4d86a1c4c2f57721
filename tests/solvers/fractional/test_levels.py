"""A Caputo state that a jump in its rate holds at a level."""

import math

import numpy as np
import pytest

import sweep_engine as se


def projected_rule(rates, start, order, t_end, steps, hold):
    """The implicit L1 scheme by fixed-point turns. `hold` puts each new point where the switch allows it."""
    weights = np.diff(np.arange(steps + 1.0) ** (1 - order))
    scale = math.gamma(2 - order) * (t_end / steps) ** order
    changes = np.zeros((steps, len(start)))
    y = np.array(start, float)
    for n in range(steps):
        known = y - weights[n:0:-1] @ changes[:n]
        new = y
        for _ in range(6):
            new = hold(known + scale * rates(new))
        changes[n] = new - y
        y = new
    return y


def solved(equations, initial, order, outputs, t_end):
    found = se.evaluate(
        se.Model(equations=equations, initial=initial, order=order), None, outputs, t_end=t_end
    )
    assert found.status[0] == "ok"
    return found.iloc[0]


def test_doses_empty_a_state_and_it_stays_empty():
    outputs = {"S": "final(S)", "V": "final(V)", "empty": "first_time(S <= 0)"}
    found = solved("S' = -(S > 0)\nV' = S > 0", {"S": 1, "V": 0}, 0.5, outputs, 5)
    assert list(found[:3]) == pytest.approx([0, 1, math.pi / 4], rel=2e-3)


def test_an_epidemic_with_a_fixed_number_of_doses():
    def rates(y):
        return np.array([-3e-4 * y[0] * y[1] - 5, 3e-4 * y[0] * y[1] - 0.1 * y[1]])

    truth = projected_rule(rates, [990, 10], 0.9, 150, 15_000, lambda y: np.maximum(y, 0))
    equations = "S' = -3e-4*S*I - 5*(S > 0)\nI' = 3e-4*S*I - 0.1*I"
    found = solved(equations, {"S": 990, "I": 10}, 0.9, {"S": "final(S)", "I": "final(I)"}, 150)
    assert list(found[:2]) == pytest.approx(truth, rel=5e-3)


def test_a_lockdown_holds_prevalence_at_its_trigger():
    equations = "b = where(I > 0.1, 0.06, 0.3)\nS' = -b*S*I\nI' = b*S*I - 0.1*I"
    found = solved(equations, {"S": 0.99, "I": 0.01}, 0.9, {"peak": "max(I)", "I": "at(I, 40)"}, 300)
    assert list(found[:2]) == pytest.approx([0.1, 0.1], rel=2e-3)
