"""The rarer special points, in normal forms that put them at known values."""

import re

import pytest
from dynamics.continuation.textbook import model

import sweep_engine as se


def places(found, kind):
    points = found.points[found.points["kind"] == kind]
    return points[list(found.parameters)].to_numpy().tolist()


@pytest.mark.slow
def test_a_hopf_curve_touches_the_fold_at_a_zero_hopf_point():
    """The equilibria are z^2 = -a, with the eigenvalues 2 z and b - 0.2 + z ± i."""
    normal = model(
        "g = b - 0.2 + z; x' = g*x - y; y' = x + g*y; z' = a + z^2 + x^2 + y^2",
        dict.fromkeys("xyz", 0), False, a=-0.5, b=0,
    )  # fmt: skip
    found = se.regime_map(normal, ("a", -1, 0.5), ("b", -0.5, 0.7), resolution=2)
    assert places(found, "zero_hopf") == [pytest.approx([0, 0.2], abs=1e-8)]
    assert set(found.points["kind"]) == {"zero_hopf"}


@pytest.mark.slow
def test_two_hopf_curves_cross_at_a_double_hopf_point():
    """The origin has the eigenvalues a - 0.1 ± i and b + 0.2 ± 1.7 i."""
    normal = model(
        "g = a - 0.1 - x^2 - y^2; h = b + 0.2 - u^2 - v^2; "
        "x' = g*x - y; y' = x + g*y; u' = h*u - 1.7*v; v' = 1.7*u + h*v",
        dict.fromkeys("xyuv", 0), False, a=-0.5, b=-0.5,
    )  # fmt: skip
    found = se.regime_map(normal, ("a", -1, 1), ("b", -1, 1), resolution=2)
    assert places(found, "double_hopf") == [pytest.approx([0.1, -0.2], abs=1e-8)]
    assert set(found.points["kind"]) == {"double_hopf"}


def test_a_pitchfork_of_cycles_is_noted_and_is_no_fold():
    """The cycle has x^2 + y^2 = p, so its multiplier along z is exp(2 pi (p - 0.4))."""
    normal = model(
        "r = x^2 + y^2; x' = (p - r)*x - y; y' = x + (p - r)*y; z' = (r - 0.4)*z - z^3",
        dict.fromkeys("xyz", 0), False, p=0,
    )  # fmt: skip
    diagram = se.bifurcate(normal, "p", -0.5, 1, cycles=True)
    assert list(diagram.points["kind"]) == ["hopf"]
    (note,) = diagram.notes
    value = re.fullmatch(r"Other cycles, which are not followed, leave branch 1 at p = (.*)\.", note)[1]
    assert float(value) == pytest.approx(0.4, abs=1e-7)
    cycles = diagram.cycles[abs(diagram.cycles["value"] - 0.4) > 1e-6]
    assert (cycles["stable"] == (cycles["value"] < 0.4)).all()
