"""Ordinary models on which continuation easily steps over a point, or invents one.

The right values come from closed forms, or from equilibria and eigenvalues computed here without the package.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import sweep_engine as se

HERE = Path(__file__).with_name("steady")


def jacobian(model, state, values):
    """By complex steps, which do not cancel."""
    steps = np.array(state)[:, None] + 1e-40j * np.eye(len(state))
    return np.array(model.rhs(0, steps, values)).imag / 1e-40


def cholera_hopf_points():
    """The endemic branch has a closed form in I. At a Hopf point two eigenvalues sum to 0."""
    model = se.load_model(HERE / "cholera_hopf.toml")
    Pi, mu, be, KL, bH, KH, _, v, om, th, sg, g, d, c, a, xi, chi, dl = model.parameters.values()

    def equilibrium(I):
        recovery = g * I + c * I / (1 + a * I)
        R, BH, BL = recovery / (om + mu), xi * I / chi, xi * I / dl

        def susceptible(force):
            S = (Pi - (d + mu) * I - mu * R) / (mu + mu * v / (sg * force + th + mu))
            return S, v * S / (sg * force + th + mu)

        force = brentq(
            lambda x: x * (np.array(susceptible(x)) @ [1, sg]) - recovery - (d + mu) * I, 0, 1, xtol=1e-20
        )
        return [*susceptible(force), I, R, BH, BL], (force - be * BL / (KL + BL) - bH * BH / (KH + BH)) / I

    def sums(I):
        state, bh = equilibrium(I)
        values = np.linalg.eigvals(jacobian(model, state, {**model.values, "bh": bh}))
        return (values[:, None] + values)[np.triu_indices(6, 1)].prod().real

    return [equilibrium(brentq(sums, *span))[1] for span in ((2956, 2980), (2980, 3050), (3350, 3400))]


@pytest.mark.slow
def test_cholera_has_three_hopf_points_of_which_two_nearly_coincide():
    right = cholera_hopf_points()
    assert 2.45915e-8 < right[0] < 2.45920e-8 and 2.45945e-8 < right[1] < 2.45950e-8
    points = se.bifurcate(HERE / "cholera_hopf.toml", "bh", 1e-10, 1e-7).points
    assert list(points["kind"]) == ["fold", "hopf", "hopf", "hopf", "branch_point"]
    assert list(points["value"][1:4]) == pytest.approx(right, rel=1e-9, abs=0) and points["converged"].all()
    outputs = [f"hopf(bh, {low}, 1e-7)" for low in (1e-10, 2.4593e-8, 2.46e-8)]
    with pytest.warns(se.SweepWarning, match="unstable on both sides") as caught:
        row = se.evaluate(HERE / "cholera_hopf.toml", None, outputs).iloc[0]
    assert [str(x.message).split(":")[0] for x in caught] == outputs[:2]  # only the third changes stability
    assert list(row[outputs]) == pytest.approx(right, rel=1e-9, abs=0)


@pytest.mark.slow
def test_rates_from_1e_minus_10_to_1e9_give_one_hopf_point_and_no_branch_point():
    diagram = se.bifurcate(HERE / "two_pools.toml", "k3", 0.9, 1.1)
    assert list(diagram.points["kind"]) == ["hopf"] and diagram.notes == ()
    assert diagram.points["value"][0] == pytest.approx(1.000008148, abs=1e-9)
    assert diagram.points["converged"][0]
    outputs = {"hopf": "hopf(k3, 0.9, 1.1)", "crossing": "branch_point(k3, 0.9, 1.1)"}
    row = se.evaluate(HERE / "two_pools.toml", None, outputs).iloc[0]
    assert row["hopf"] == pytest.approx(1.000008148, abs=1e-9)
    assert np.isnan(row["crossing"]) and row["status"] == "no_bifurcation"


@pytest.mark.filterwarnings("ignore:.*one sample at a time")
def test_a_corner_that_is_spelled_with_comparisons_is_a_fold():
    row = se.evaluate(HERE / "corner.toml", None, {"fold": "fold(beta, 3.1, 5)"}).iloc[0]
    assert row["fold"] == pytest.approx(10 / 3, rel=1e-7) and row["status"] == "ok"
