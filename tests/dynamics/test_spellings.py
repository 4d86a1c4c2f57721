"""Equal equations give equal results, however a switch in them is typed."""

import math

import pytest
from dynamics.continuation.textbook import model

import sweep_engine as se

# Treatment at the rate 2 I, up to a capacity
SPELLINGS = {
    "min": "min(2*I, cap)",
    "where": "where(2*I < cap, 2*I, cap)",
    "comparisons": "(2*I < cap)*2*I + (2*I >= cap)*cap",
    "abs": "(2*I + cap - abs(2*I - cap))/2",
}
FOLD = 1.4 + math.sqrt(0.96)  # (beta - 1)^2 = 4 beta cap, where treatment is at its capacity
CORNER = 10 / 3  # beta (1 - I) = 3 at I = cap/2


def treated(spelling):
    """SIS with S = 1 - I."""
    rate = SPELLINGS[spelling]
    return model(f"I' = beta*I*(1 - I) - I - ({rate})", {"I": 0.1}, beta=2.5, cap=0.2)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_r0_feels_treatment_below_its_capacity(spelling):
    equations = f"T = {SPELLINGS[spelling]}; S' = 1 - S - beta*S*I + T; I' = beta*S*I - I - T"
    sis = model(equations, {"S": 1, "I": 0.1}, infected=["I"], beta=3.6, cap=0.2)
    assert se.evaluate(sis, None, "R0")["R0"][0] == pytest.approx(3.6 / 3, rel=1e-13)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_equilibria_lie_on_both_sides_of_the_switch(spelling):
    found = se.equilibria(treated(spelling))
    assert [point.state["I"] for point in found] == pytest.approx([0, 0.2, 0.4], abs=1e-12)
    assert [point.stable for point in found] == [True, False, True]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_diagram_has_a_smooth_fold_and_one_at_the_corner(spelling):
    points = se.bifurcate(treated(spelling), "beta", 1, 5).points
    assert list(points["kind"]) == ["fold", "branch_point", "fold"]
    assert list(points["value"]) == pytest.approx([FOLD, 3, CORNER], rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*one sample at a time")
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.slow
def test_a_sweep_finds_the_same_points(spelling):
    outputs = {
        "fold": "fold(beta, 1, 5)",
        "crossing": "branch_point(beta, 1, 5)",
        "corner": "fold(beta, 3.1, 5)",
    }
    row = se.evaluate(treated(spelling), None, outputs).iloc[0]
    assert list(row[list(outputs)]) == pytest.approx([FOLD, 3, CORNER], rel=1e-7)
