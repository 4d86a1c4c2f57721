"""Solutions that end where a rate is 0/0, against the closed conditions for that."""

import numpy as np
import pytest
from dynamics.published_models import model

import sweep_engine as se
from sweep_engine.backends.batch import Batch
from sweep_engine.dynamics.equilibria.undefined import has_undefined_limit

RATIO = model("x' = x*(1 - x) - a*x*y/(x + y); y' = x*y/(x + y) - 0.5*y", {"x": 0.5, "y": 0.2}, {"a": 2.5})
IN_OTHER_UNITS = model(
    "x' = x*(1 - x/1e6) - a*x/(1 + x/(1e9*y)); y' = y/(1 + 1e9*y/x) - 0.5*y",
    {"x": 5e5, "y": 2e-4},
    {"a": 2.5},
)
FATAL = model("N = S + I; S' = S*(1 - N/1000) - a*S*I/N; I' = a*S*I/N - 0.5*I", {"S": 990, "I": 10}, {"a": 2})
HARMLESS = model(
    "N = S + I + R; S' = 0.02*N - 1e-8*N^2 - 0.01*S - a*S*I/N; I' = a*S*I/N - 0.11*I; R' = 0.1*I - 0.01*R",
    {"S": 1e6, "I": 1, "R": 0},
    {"a": 2},
)
RATES = np.array([0.3, 1.2, 1.45, 1.55, 1.6, 2.5, 20])


def flagged(source):
    return list(has_undefined_limit(source, Batch(values={**source.values, "a": RATES}, count=len(RATES))))


def test_the_list_and_the_count_say_that_solutions_end_at_the_origin():
    with pytest.warns(se.SweepWarning, match="0/0"):
        assert [point.kind for point in se.equilibria(RATIO)] == ["saddle"]
    with pytest.warns(se.SweepWarning, match="2 of 3.*0/0"):
        table = se.evaluate(RATIO, {"a": [1.2, 1.6, 2.5]}, {"n": "stable_count()"})
    assert list(table["n"]) == [1, 1, 0]


@pytest.mark.parametrize("source", [RATIO, IN_OTHER_UNITS, FATAL])
def test_the_origin_attracts_where_scarce_prey_fall_faster_than_their_enemy(source):
    assert flagged(source) == list(1 - RATES < -0.5)


def test_an_origin_that_nothing_approaches_is_not_mentioned():
    assert not any(flagged(HARMLESS))
