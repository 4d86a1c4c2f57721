"""For each extra seed, retry and fallback of continuation, an input whose result is wrong without it."""

import numpy as np
import pytest
from dynamics.continuation.textbook import ISOLA, model

import sweep_engine as se

pytestmark = pytest.mark.slow

PEAK = model("x' = exp(-(w*(x - 7))^2) - p", {"x": 1}, p=0.5, w=10)


def in_sweep(source, output):
    return se.evaluate(source, None, {"point": output})["point"][0]


def test_seeds_at_the_small_end_of_a_wide_range_meet_a_closed_branch():
    points = se.bifurcate(ISOLA.with_values(r=0.9), "p", 0, 100).points
    assert list(points["value"]) == pytest.approx([1.1, 2.9])


def test_a_sample_without_any_seed_is_searched_thoroughly():
    assert in_sweep(PEAK, "fold(p, 0.5, 2)") == pytest.approx(1)


def test_the_models_own_diagram_shows_a_closed_branch_where_a_corner_voids_every_trial():
    source = model("x' = (9 + abs(p - 6) - x)*((x - 3)^2 + (p - 2)^2 - 0.25)", {"x": 9}, p=0)
    with pytest.warns(se.SweepWarning, match="one sample at a time"):
        assert in_sweep(source, "fold(p, 0, 8)") == pytest.approx(1.5)


def test_a_branch_within_the_error_of_interpolating_another_is_not_taken_for_it():
    twins = model("x' = (x - p)*(p + 3e-6 - x)", {"x": 1}, p=1)
    branches = se.bifurcate(twins, "p", 1, 2).branches
    assert sorted(branches.eval("x - value").groupby(branches["branch"]).mean()) == pytest.approx([0, 3e-6])


def test_a_shorter_step_off_a_branch_point_meets_a_tight_loop():
    loop = model("x' = x*(r^2 - (p - 1.234)^2 - x^2)", {"x": 1}, False, p=0, r=3e-4)
    assert abs(se.bifurcate(loop, "p", 0, 5).branches["x"]).max() == pytest.approx(3e-4, rel=0.01)


def test_each_axis_is_tried_as_a_way_out_of_a_double_branch_point():
    """S follows both strains so closely that the null vectors are far from the axes."""
    equations = (
        "g = 1e-4 - (p - 1.234)^2; S' = 1 - S - 1e4*(x + 3*y); x' = x*(g - x - y/2); y' = y*(g - y - x/3)"
    )
    branches = se.bifurcate(model(equations, dict.fromkeys("Sxy", 1), p=0), "p", 0, 5).branches
    # Each branch ends where S is 0. Where the strains coexist, x : y is 3 : 4.
    assert branches.query("x < 1e-12")["y"].max() == pytest.approx(1e-4 / 3)
    assert branches.query("y > 1e-12")["x"].max() == pytest.approx(2e-5)


def test_a_smaller_first_cycle_is_tried_where_the_rates_end_nearby():
    equations = "g = p - 1 + sqrt(1 - 1e7*(x^2 + y^2)); x' = g*x - y; y' = x + g*y"
    source = model(equations, {"x": 0, "y": 0}, False, p=0)
    last = se.bifurcate(source, "p", -1, 0.03, cycles=True).cycles.iloc[-1]
    assert (last.value, last.max_x) == pytest.approx((0.03, np.sqrt((1 - 0.97**2) / 1e7)), rel=1e-5)


def test_perturbations_measure_the_noise_of_a_jacobian_whose_terms_cancel():
    lotka = model("x' = a*x - 0.3*x*y; y' = 0.7*x*y - 1.1*y", {"x": 1, "y": 1}, a=1)
    assert se.bifurcate(lotka, "a", 1e8, 2e8).points.empty


def test_a_wider_bracket_is_tried_where_noise_fills_the_narrowest():
    harvest = model("x' = x*(1 - x) - h", {"x": 1}, h=0)
    (fold,) = se.bifurcate(harvest, "h", 0, 1).points.itertuples()
    assert fold.low < 0.25 < fold.high < fold.low + 1e-11


def test_a_sweep_locates_a_point_itself_where_modes_overtake_in_the_step():
    """Otherwise it would warn that it draws a diagram."""
    equations = "x' = (p - 1.3)*x - y; y' = x + (p - 1.3)*y; v' = -1e-5*v"
    source = model(equations, dict.fromkeys("xyv", 0), False, p=0)
    assert in_sweep(source, "hopf(p, 0, 3)") == pytest.approx(1.3, abs=1e-12)


def test_a_hopf_curve_that_crosses_no_line_starts_from_its_bogdanov_takens_point():
    normal = model("x' = y; y' = a + b*x + x^2 - x*y", {"x": 0, "y": 0}, False, a=0, b=0)
    hopf = se.regime_map(normal, ("a", -1, 1), ("b", -0.002, 2), resolution=2).curves.query("kind == 'hopf'")
    assert np.allclose(hopf["a"], 0, atol=1e-9) and hopf["b"].min() == pytest.approx(-0.002)


def test_a_cell_with_fewer_equilibria_than_its_neighbour_is_searched_thoroughly():
    """The roots are 7 +- sqrt(-log p)/w. A quick search meets them only where the peak is wide."""
    grid = se.regime_map(PEAK, ("p", 0.3, 0.7), ("w", 1, 10), resolution=16).grid
    assert (grid["equilibria"] == 2).all()
