"""Points that lie close together, behind slow modes, beside fast ones or on unseen branches."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from dynamics.continuation.textbook import model
from scipy.optimize import brentq, fsolve

import sweep_engine as se

SLOW_ROUTE = pytest.mark.filterwarnings("ignore:.*one sample at a time")


def in_diagram(source, kind, low, high):
    points = se.bifurcate(source, "p", low, high).points
    assert points["converged"].all()
    return list(points["value"][points["kind"] == kind])


def in_sweep(source, kind, low, high):
    row = se.evaluate(source, None, {"point": f"{kind}(p, {low}, {high})"}).iloc[0]
    return row["point"] if row["status"] == "ok" else row["status"]


def focus(margin, more="", states="xy", **fields):
    """The eigenvalues at the origin are margin +- i."""
    equations = f"m = {margin}; x' = m*x - y; y' = x + m*y{more}"
    return model(equations, dict.fromkeys(states, 0), False, p=0, **fields)


@pytest.mark.parametrize("order", [1, 0.8])
@pytest.mark.parametrize("gap", [1e-2, 1e-4, 3e-5])
@pytest.mark.slow
def test_a_fast_mode_that_crosses_and_returns_behind_slow_ones_is_seen(gap, order):
    slow = "; v' = -1e-7*v; w' = -2e-7*w"
    edge = 1 / math.tan(order * math.pi / 2)
    source = focus("edge + 50*(h^2 - (p - 1.3)^2)", slow, "xyvw", order="q", q=order, h=gap / 2, edge=edge)
    right = [1.3 - gap / 2, 1.3 + gap / 2]
    assert in_diagram(source, "hopf", 0.1, 7) == pytest.approx(right, abs=1e-8)
    with pytest.warns(se.SweepWarning, match="one sample at a time") if gap == 1e-2 else nullcontext():
        assert [in_sweep(source, "hopf", low, 7) for low in (0.1, 1.3)] == pytest.approx(right, abs=1e-8)


def test_two_pairs_that_cross_in_opposite_senses_are_both_seen():
    other = "; n = 1.3001 - p; v' = n*v - 2*w; w' = 2*v + n*w"
    source = focus("p - 1.3", other, "xyvw")
    assert in_diagram(source, "hopf", 0, 5) == pytest.approx([1.3, 1.3001], abs=1e-10)
    with pytest.warns(se.SweepWarning, match="unstable on both sides"):
        assert in_sweep(source, "hopf", 0, 5) == pytest.approx(1.3, abs=1e-10)


@SLOW_ROUTE
def test_close_hopf_points_are_seen_with_mixed_orders():
    def characteristic(unknowns):
        m, s = unknowns[0], 1j * unknowns[1]
        value = (s**0.9 - m) * (s**0.7 - m) + 1
        return value.real, value.imag

    edge = fsolve(characteristic, [0.3, 1], xtol=1e-13)[0]
    source = focus("edge + 50*(25e-10 - (p - 1.3)^2)", order={"x": 0.9, "y": 0.7}, edge=edge)
    assert in_diagram(source, "hopf", 1, 2) == pytest.approx([1.29995, 1.30005], abs=1e-8)
    assert in_sweep(source, "hopf", 1, 2) == pytest.approx(1.29995, abs=1e-8)


@pytest.mark.parametrize(("slow", "fast"), [(1e-10, 1e9), (1e-3, 1e9), (1e-10, 1)])
@pytest.mark.slow
def test_a_slow_hopf_point_is_exact_beside_a_fast_equation(slow, fast):
    """z follows x^2 y all but at once, so this is the Brusselator, with its point at 1 + a^2."""
    equations = "x' = slow*(a - (p + 1)*x + z); y' = slow*(p*x - z); z' = fast*(x^2*y - z)"
    source = model(equations, dict.fromkeys("xyz", 1), a=1.5, p=2, slow=slow, fast=fast)
    diagram = se.bifurcate(source, "p", 1, 6)
    assert list(diagram.points["kind"]) == ["hopf"] and diagram.notes == ()
    assert diagram.points["value"][0] == pytest.approx(3.25, rel=1e-8)
    assert diagram.points["verdict"][0] == "supercritical"
    assert in_sweep(source, "hopf", 1, 6) == pytest.approx(3.25, rel=1e-8)


def test_a_slow_invasion_beside_a_fast_equation_is_followed_to_its_fold():
    equations = "x' = 1e-10*x*(p - 1 + 2*z - z^2); z' = 1e9*(x - z)"
    source = model(equations, {"x": 1, "z": 1}, p=2)
    points = se.bifurcate(source, "p", -1, 3).points
    assert list(points["kind"]) == ["fold", "branch_point"] and points["verdict"][1] == "backward"
    assert list(points["value"]) == pytest.approx([0, 1], abs=1e-9)
    assert in_sweep(source, "fold", -1, 3) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_stages_of_immunity_in_a_large_population_give_a_narrow_window_of_cycles():
    mu, g, w, stages = 4e-5, 0.2, 0.025, 5
    chain = "; ".join(f"R{k}' = w*R{k - 1} - (w + mu)*R{k}" for k in range(2, stages + 1))
    equations = (
        f"S' = mu*(N - S) - p*S*I/N + w*R{stages}; I' = p*S*I/N - (g + mu)*I; "
        f"R1' = g*I - (w + mu)*R1; {chain}"
    )
    start = {"S": 1e7, "I": 10} | {f"R{k + 1}": 0 for k in range(stages)}
    source = model(equations, start, N=1e7, p=0.5, mu=mu, g=g, w=w)

    def growth(p):
        """With S eliminated, a mode has s + p i (1 + the sum of R_k/I at s) = 0."""
        i = (1 - (g + mu) / p) / (1 + sum(g * w**k / (w + mu) ** (k + 1) for k in range(stages)))
        matrix = np.diag(np.full(stages + 1, -w - mu)) + np.diag([g] + [w] * (stages - 1), -1)
        matrix[0] = -p * i
        return np.linalg.eigvals(matrix).real.max()

    right = [brentq(growth, *span, xtol=1e-14) for span in ((0.25, 0.298), (0.298, 1))]
    assert in_diagram(source, "hopf", 0, 1000) == pytest.approx(right, rel=1e-9)
    assert in_sweep(source, "hopf", 0, 1000) == pytest.approx(right[0], rel=1e-9)
    assert in_sweep(source, "branch_point", 0, 1000) == pytest.approx(g + mu, rel=1e-10)


@SLOW_ROUTE
@pytest.mark.parametrize(
    "equations",
    [
        "x' = 1 + (1.5 - p)^2.5 - x",
        "x' = where(x < 1.5, p - x, 9 - x)",
        "x' = (p - 1 - (x - 2)^2)*sqrt(2.5 - x)",
    ],
)
def test_a_branch_that_stalls_gives_neither_a_value_nor_no_bifurcation(equations):
    assert in_sweep(model(equations, {"x": 1}, p=1.1), "fold", 0.5, 3) == "no_convergence"


@SLOW_ROUTE
@pytest.mark.parametrize("margin", ["where(p < 1.3, -1, 1)", "2*(p >= 1.3) - 1"])
@pytest.mark.slow
def test_a_pair_that_jumps_across_the_edge_is_unresolved(margin):
    assert in_sweep(focus(margin), "hopf", 0, 3) == "unresolved"
    assert in_sweep(focus(margin), "fold", 0, 3) == "no_bifurcation"


@SLOW_ROUTE
def test_a_point_that_rounding_hides_is_not_converged():
    flat = focus("(p - 1.3)^7")
    diagram = se.bifurcate(flat, "p", 0, 3)
    (point,) = diagram.points.itertuples()
    assert not point.converged and point.low < 1.3 < point.high and "Rounding" in diagram.notes[0]
    assert in_sweep(flat, "hopf", 0, 3) == "unresolved"


@SLOW_ROUTE
def test_a_pair_that_may_only_touch_the_edge_is_unresolved():
    assert in_sweep(focus("1e-9 - abs(p - 1.3)"), "hopf", 0, 3) == "unresolved"


def test_a_closed_branch_that_only_far_samples_have_is_found():
    source = model("x' = (9 - x)*((x - 3)^2 + (p - 2)^2 + 1 - c)", {"x": 9}, p=0, c=0.01)
    table = se.evaluate(source, {"c": [0.01, 1.25, 1.09]}, {"p": "fold(p, 0, 8)"})
    assert list(table["p"]) == pytest.approx([np.nan, 1.5, 1.7], nan_ok=True)


def test_a_closed_branch_that_needs_a_term_that_the_model_switches_off_is_found():
    source = model("x' = (9 - x)*((x - 3)^2 + (p - 2)^2 + 1 - c)", {"x": 9}, p=0, c=0)
    assert se.evaluate(source, {"c": [1.25]}, {"p": "fold(p, 0, 8)"})["p"][0] == pytest.approx(1.5)


def test_a_branch_that_ends_where_the_equations_are_singular_is_finished():
    equations = "x' = x*(1 - x) - p*x*y/(x + y); y' = 0.8*x*y/(x + y) - 0.4*y"
    source = model(equations, {"x": 1, "y": 1}, p=1.3)
    assert in_diagram(source, "hopf", 0, 4) == pytest.approx([1.6])  # the trace is 3p/4 - 1.2
    assert in_sweep(source, "hopf", 0, 4) == pytest.approx(1.6)


def test_equilibria_that_are_not_continued_are_warned_of():
    closed = model("S' = -p*S*I; I' = p*S*I - I; R' = I", {"S": 0.99, "I": 0.01, "R": 0}, p=1)
    with pytest.warns(se.SweepWarning, match="not isolated"):
        in_sweep(closed, "branch_point", 0.1, 2)


@pytest.mark.slow
def test_hopf_curves_that_nearly_coincide_are_both_drawn():
    source = focus("50*(25e-10 - (p - 1 - q/4)^2)", q=0.5)
    curves = se.regime_map(source, ("p", 0.5, 2), ("q", 0, 1), resolution=2).curves
    offsets = curves.eval("p - 1 - q/4").groupby(curves["curve"])
    assert sorted([*offsets.min(), *offsets.max()]) == pytest.approx([-5e-5, -5e-5, 5e-5, 5e-5], abs=1e-9)


def test_a_slow_hopf_curve_beside_a_fast_equation_has_no_false_points():
    equations = "x' = a - (b + 1)*x + z; y' = b*x - z; z' = fast*(x^2*y - z)"
    source = model(equations, dict.fromkeys("xyz", 1), a=1, b=2, fast=1e12)
    found = se.regime_map(source, ("a", 1, 2), ("b", 1, 6), resolution=2)
    assert found.points.empty and found.curves["curve"].nunique() == 1 and found.notes == ()
    np.testing.assert_allclose(found.curves["b"], 1 + found.curves["a"] ** 2, rtol=1e-8)
