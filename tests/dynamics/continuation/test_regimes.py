"""Curves and regimes in two parameters, against the MatCont manual and closed forms."""

import math

import numpy as np
import pytest
from dynamics.continuation.textbook import BRUSSELATOR, CATALYTIC, FOCI, VACCINATION, model

import sweep_engine as se


@pytest.mark.slow
def test_the_catalytic_oscillator_has_the_five_points_of_the_matcont_manual():
    found = se.regime_map(CATALYTIC, ("q2", 0.5, 2), ("k", 0.1, 1.2), resolution=4)
    points = found.points.sort_values("q2")
    assert list(points["kind"]) == [*["generalised_hopf"] * 2, "cusp", *["bogdanov_takens"] * 2]
    assert list(points["q2"]) == pytest.approx([0.891319, 0.924255, 1.006408, 1.161199, 1.417627], abs=1e-6)
    assert list(points["k"]) == pytest.approx([0.232487, 0.305879, 0.355991, 0.722340, 0.971397], abs=1e-6)
    assert found.curves["curve"].nunique() == 2 and found.notes == ()


@pytest.mark.slow
def test_the_bogdanov_takens_normal_form_is_continued_although_a_state_is_zero():
    normal = model("x' = y; y' = a + b*x + x^2 - x*y", {"x": 0, "y": 0}, False, a=0, b=0)
    found = se.regime_map(normal, ("a", -1, 1), ("b", -2, 2), resolution=12)
    assert found.points[["kind", "a", "b"]].to_numpy().tolist() == [
        ["bogdanov_takens", pytest.approx(0, abs=1e-9), pytest.approx(0, abs=1e-9)]
    ]
    fold, hopf = (found.curves[found.curves["kind"] == kind] for kind in ("fold", "hopf"))
    assert np.allclose(4 * fold["a"], fold["b"] ** 2, atol=1e-9) and np.ptp(fold["b"]) == pytest.approx(4)
    assert np.allclose(hopf["a"], 0, atol=1e-9) and np.allclose(hopf["frequency"] ** 2, -hopf["b"])
    assert ((found.grid["stable"] == 1) == found.grid.eval("(b < 0) & (0 < a < b**2/4)")).all()


@pytest.mark.slow
def test_the_curve_r0_one_and_a_fold_enclose_the_bistable_regime():
    found = se.regime_map(VACCINATION, ("b", 1, 15), ("ph", 0.1, 1), resolution=12)

    def r0(table):
        susceptible = (0.8 * 0.01 + 0.02) / (0.01 + 0.02 + table["ph"])
        return table["b"] * (susceptible + 0.05 * (1 - susceptible)) / 1.01

    threshold, fold = (found.curves[found.curves["label"] == label] for label in ("R0 = 1", "fold"))
    assert np.allclose(r0(threshold), 1, rtol=1e-9) and np.ptp(threshold["ph"]) == pytest.approx(0.9)
    fold, grid = fold.sort_values("ph"), found.grid
    assert np.interp(0.5, fold["ph"], fold["b"]) == pytest.approx(8.5929747810, abs=5e-3)
    below = grid["b"] < np.interp(grid["ph"], fold["ph"], fold["b"])
    assert list(grid["regime"]) == list(np.select([r0(grid) > 1, below], ["S, I, R", "S"], "S | S, I, R"))


def test_the_alpha_star_curve_is_where_matignons_sector_meets_the_eigenvalues():
    caputo = model(BRUSSELATOR.equations, BRUSSELATOR.initial, order="q", a=1.5, b=2, q=0.9)
    found = se.regime_map(caputo, ("q", 0.3, 1), ("b", 1, 7), resolution=8)

    def edge(table):
        return 3.25 + 3 * np.cos(table["q"] * math.pi / 2)

    assert set(found.curves["label"]) == {"alpha*"} and np.ptp(found.curves["q"]) == pytest.approx(0.7)
    assert np.allclose(found.curves["b"], edge(found.curves), rtol=1e-9)
    assert ((found.grid["stable"] == 1) == (found.grid["b"] < edge(found.grid))).all()


@pytest.mark.parametrize(
    "order", ["q", pytest.param({"x": "q", "y": "q", "u": 0.8, "v": 0.8}, marks=pytest.mark.slow)]
)
def test_a_curve_is_alpha_star_only_where_no_other_mode_is_unstable(order):
    rates = FOCI.replace("c*", "(0.9 - p)*")
    foci = model(rates, dict.fromkeys("xyuv", 0), False, order=order, p=0.2, q=0.9)
    found = se.regime_map(foci, ("p", 0.1, 0.7), ("q", 0.6, 0.95), resolution=4)
    p, q, label = (found.curves[name] for name in ("p", "q", "label"))
    beyond = np.maximum(
        p - 1 / np.tan(q * np.pi / 2), 0.9 - p - 1 / np.tan((q if order == "q" else 0.8) * np.pi / 2)
    )
    assert set(label[beyond < 1e-8]) == {"alpha*"} and set(label[beyond > 1e-4]) == {"stays unstable"}
    legend = se.plot.regimes(found).get_legend()
    assert {"α*", "stays unstable"} <= {text.get_text() for text in legend.get_texts()}


@pytest.mark.parametrize(
    ("second", "resolution", "message"),
    [(("a", 0, 1), 9, "two different"), ("b", 9, r"\(name, low, high\)"), (("b", 0, 1), 1, "whole number")],
)
def test_bad_rectangles_are_refused(second, resolution, message):
    with pytest.raises(se.SweepError, match=message):
        se.regime_map(BRUSSELATOR, ("a", 0, 1), second, resolution=resolution)
