import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from benchmarks.corpus import all_cases, find_bifurcations, find_equilibria, steady_problem
from benchmarks.corpus.steady import NONE, SteadyProblem, find_steady_truth
from benchmarks.corpus.steady.face import linearise
from benchmarks.corpus.steady.reproduction import r0

CASES = Path(__file__).parents[1] / "cases" / "steady"
CORPUS = [case for case in all_cases() if case.kind == "steady"]


def assert_truths(equations, values, expected, rel=1e-6, **by_hand):
    problem = SteadyProblem(equations=equations, parameters=list(values), outputs=list(expected), **by_hand)
    truths, errors = find_steady_truth(problem, values)
    assert dict(zip(expected, truths)) == pytest.approx(expected, rel=rel, abs=0)
    assert (errors < 1e-5).all()


def read(name):
    file = tomllib.loads((CASES / f"{name}.toml").read_text("utf-8"))
    return file["equations"], file["parameters"]


def test_a_closed_population_keeps_its_total_and_has_its_closed_forms():
    equations = "S' = w*R - b*S*I/N\nI' = b*S*I/N - g*I\nR' = g*I - w*R"
    # At the endemic state the eigenvalues solve x^2 + (force + w) x + force (g + w) = 0.
    force = 0.3 * (2 / 3) / 11
    expected = {
        "R0": 3,
        "elasticity(g)": -1,
        "threshold(g, 0.01, 1)": 0.3,
        "threshold(g, 0.01, 0.2)": NONE,
        "stable_count()": 1,
        "equilibrium(I)": 1e7 * (2 / 3) / 11,
        "equilibrium(S/N, S)": 1,
        "equilibrium(I, I)": NONE,
        "alpha_star()": 2 / math.pi * math.acos(-(force + 0.01) / (2 * math.sqrt(force * 0.11))),
        "branch_point(b, 0.05, 1)": 0.1,
        "fold(b, 0.05, 1)": NONE,
        "hopf(b, 0.05, 1)": NONE,
    }
    by_hand = {"absent": [["I", "R"]], "conserved": {"S": "N - (S + I + R)"}, "r0": "R0 = b/g"}
    assert_truths(equations, {"N": 1e7, "b": 0.3, "g": 0.1, "w": 0.01}, expected, **by_hand)


def test_saturated_treatment_turns_where_its_quadratic_has_a_double_root():
    """With x = I/1e7, b (1 - x) = 1 + 3/(1 + 100 x): 100 b x^2 + (100 - 99 b) x + 4 - b = 0."""
    equations = "I' = b*I*(1 - I/1e7) - I - 3*I/(1 + I/1e5)"
    expected = {
        "fold(b, 0.5, 9)": max(np.roots([99**2 + 400, -21400, 1e4])),
        "branch_point(b, 0.5, 9)": 4,
        "stable_count()": 2,
        "equilibrium(I, I)": 1e7 * max(np.roots([200, -98, 2])),
    }
    assert_truths(equations, {"b": 2}, expected, absent=[["I"]])


def test_enrichment_gives_the_hopf_point_of_rosenzweig_and_macarthur():
    equations = "x' = x*(1 - x/K) - 50*x*y/(1e6 + x)\ny' = x*y/(1e6 + x) - 0.5*y"
    expected = {"hopf(K, 1e5, 1e8)": 3e6, "branch_point(K, 1e5, 1e8)": 1e6, "stable_count()": 0}
    assert_truths(equations, {"K": 1e7}, expected, absent=[["x", "y"], ["y"]])


def test_a_branch_that_lives_only_between_two_close_invasions_is_scanned():
    """The competitors coexist for p in (1/1.01, 1.01), and z invades them where x passes 0.9."""
    equations = "x' = x*(p - x - y/1.01)\ny' = y*(1 - y - x/1.01)\nz' = z*(x - 0.9 - z)"
    absent = [["x", "y", "z"], ["x", "z"], ["y", "z"], ["y"], ["z"]]
    problem = SteadyProblem(equations=equations, parameters=["p"], outputs=[], absent=absent)
    found = find_bifurcations(problem, {"p": 1}, "p", (0.5, 3))
    assert pytest.approx(1 / 1.01 + 0.9 * (1 - 1 / 1.01**2), rel=1e-6) in found["branch_point"]


def test_a_sample_at_a_bifurcation_or_a_tie_of_strains_has_no_truth():
    problem = SteadyProblem(
        equations="I' = a*I*(1 - I) - I",
        parameters=["a", "b"],
        outputs=["stable_count()", "elasticity(a)"],
        absent=[["I"]],
        r0="R0 = max(a, b)",
    )
    assert not (find_steady_truth(problem, {"a": 1, "b": 1})[1] < 0.1).any()


def test_immune_control_has_its_known_equilibrium():
    equations, values = read("hiv_control")
    expected = {"stable_count()": 1, "equilibrium(V)": 130_557.60}
    assert_truths(equations, values | {"c": 22}, expected, absent=[["L", "I", "V"]])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("patches_a", {"stable_count()": 2, "equilibrium(I1, {all})": 15_324.93}),
        ("patches_b", {"stable_count()": 4}),
    ],
)
def test_patches_have_their_known_stable_states(name, expected):
    states = [f"{kind}{patch}" for patch in "123" for kind in "SEIR"]
    expected = {text.format(all=", ".join(states)): value for text, value in expected.items()}
    assert_truths(*read(name), expected, absent=[[state for state in states if state[0] != "S"]])


@pytest.mark.parametrize(
    "case", [case for case in CORPUS if "R0" in case.outputs], ids=lambda case: case.name
)
def test_r0_by_hand_exceeds_1_where_the_disease_invades(case):
    problem = steady_problem(case)
    infected = [problem.states.index(name) for name in case.infected]
    for row in case.rows(12).to_dict("records"):
        values = case.fixed | row
        face = [face for face in problem.faces(values) if not set(infected) & set(face.present)][-1]
        names = [problem.states[index] for index in face.present]
        [free] = [point for point in find_equilibria(problem, values) if point.present == set(names)]
        jacobian = linearise(face, np.log([*(free.state[name] for name in names), 1]))[1]
        growth = np.linalg.eigvals(jacobian[np.ix_(infected, infected)]).real.max()
        assert (growth > 0) == (r0(problem, values) > 1)
