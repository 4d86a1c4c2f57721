"""A diagram follows its branches on the host and a sweep in a kernel. Each checks the other."""

import pytest
from dynamics.continuation import textbook

import sweep_engine as se

KINDS = ("fold", "branch_point", "hopf")
RANGES = {
    "BRATU": ("a", 0, 1),
    "BRUSSELATOR": ("b", 0, 8),
    "CATALYTIC": ("q2", 0.5, 2.5),
    "CONTROL": ("alpha", -0.3, 2),
    "HARVEST": ("quota", 0, 1),
    "HODGKIN_HUXLEY": ("I", 0, 200),
    "ISOLA": ("p", 0, 5),
    "LORENZ": ("rho", 0, 30),
    "MORRIS_LECAR": ("I", 0, 300),
    "REACTOR": ("D", 0, 0.2),
    "ROSENZWEIG": ("K", 0.1, 5),
    "VACCINATION": ("b", 1, 15),
}


QUICK = ("BRATU", "BRUSSELATOR", "CATALYTIC", "ISOLA", "LORENZ", "VACCINATION")


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in RANGES]
)
def test_each_output_is_the_lowest_point_of_its_kind_in_the_diagram(name):
    source = getattr(textbook, name)
    parameter, low, high = RANGES[name]
    points = se.bifurcate(source, parameter, low, high).points
    assert len(points)
    lowest = points.groupby("kind")["value"].min().reindex(KINDS)
    row = se.evaluate(source, None, {kind: f"{kind}({parameter}, {low}, {high})" for kind in KINDS}).iloc[0]
    assert list(row[list(KINDS)]) == pytest.approx(list(lowest), rel=1e-8, nan_ok=True)
