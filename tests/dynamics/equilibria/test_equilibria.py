import numpy as np
import pytest
from dynamics.published_models import CASES, VACCINATION, groups, lorenz, model, varied
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep_engine as se

ECO = se.load_model("fractional-eco-epidemic")
CATALYTIC = model(
    "z = 1 - x - y - s; x' = 5*z^2 - 2*x^2 - 10*x*y; y' = q2*z - 0.1*y - 10*x*y; s' = 0.0675*(z - k*s)",
    {"x": 0.001137, "y": 0.891483, "s": 0.062345},
    {"q2": 1.3, "k": 0.4},
)


def points(found):
    return np.array([list(point.state.values()) for point in found])


def at(found, *state):
    (point,) = [x for x in found if np.allclose(list(x.state.values()), state, rtol=0, atol=1e-8)]
    return point


def test_scenarios_1_to_3_of_the_fractional_model():
    first = se.equilibria(ECO.with_values(mu=1.8))
    assert_allclose(points(first), [[0, 0, 0], [10, 0, 0]])
    assert [x.stable for x in first] == [False, True]
    second, third = se.equilibria(ECO), se.equilibria(ECO.with_values(m=0.1))
    assert (len(second), len(third)) == (3, 4)
    assert at(second, 3.25, 4.05, 0).alpha_star == approx(0.76415097, abs=1e-8)
    assert at(third, 2.72727273, 0, 41.65289256).alpha_star == approx(0.78823653, abs=1e-8)
    assert at(second, 3.25, 4.05, 0).stable
    assert not at(se.equilibria(ECO.with_values(alpha=0.84)), 3.25, 4.05, 0).stable


def test_scenario_4_has_five_equilibria_and_two_are_stable():
    found = se.equilibria(ECO.with_values(alpha2=1.5, alpha=0.65))
    interior, saddle = (
        at(found, 5.81058032, 3.68529807, 0.36168343),
        at(found, 3.29380667, 4.06018578, 0.01086976),
    )
    assert len(found) == 5 and max(x.residual for x in found) < 1e-13
    assert [x for x in found if x.stable] == [at(found, 3.25, 4.05, 0), interior]
    assert (saddle.kind, interior.kind) == ("saddle", "focus")
    assert interior.polynomial == approx((1, 0.88374, 0.11932, 0.01798), abs=5e-6)
    assert interior.discriminant == approx(-0.0199, abs=5e-5)
    assert [x for x in found if x.routh_hurwitz] == [interior]


def test_the_equilibria_of_the_three_other_papers():
    distemper = se.equilibria("canine-distemper")
    assert len(distemper) == 2 and not at(distemper, 61.03059581, 80.51529791, 0, 0, 0).stable
    assert at(distemper, 46.01997353, 54.77987004, 6.93423594, 1.86696391, 3.59729163).stable
    saturated = se.equilibria("saturated-eco-epidemic")
    assert len(saturated) == 5 and at(saturated, 3.43329656, 0.12892321, 5.19204765).stable
    assert not at(saturated, 6.46410162, 7.61880215, 0).stable
    allee = se.load_model("allee-predator-prey")
    assert at(se.equilibria(allee), 0.70710678, 0.67632468).stable
    assert at(se.equilibria(allee.with_values(sigma=0.4)), 1, 0).stable
    assert at(se.equilibria(allee.with_values(sigma=0.4)), 0, 0).kind == "saddle"
    strong = se.equilibria(allee.with_values(beta=-0.3))
    assert len(strong) == 4 and at(strong, 0, 0).stable and not at(strong, 0.3, 0).stable


def test_lorenz_has_equilibria_of_either_sign_and_a_known_critical_order():
    found, x = se.equilibria(lorenz()), 72**0.5
    assert_allclose(points(found), [[0, 0, 0], [-x, -x, 27], [x, x, 27]])
    assert [point.alpha_star for point in found] == approx([0, 0.994132887, 0.994132887], abs=1e-9)


def test_a_population_of_fifty_million_with_rates_of_1e_minus_8():
    mu, N, b, s, g = 1 / 70 / 365, 5e7, 6e-8, 1 / 8, 0.2
    equations = "S' = mu*N - b*S*I - mu*S; E' = b*S*I - (s + mu)*E; I' = s*E - (g + mu)*I"
    found = se.equilibria(
        model(equations, {"S": 1, "E": 0, "I": 1}, {"mu": mu, "N": N, "b": b, "s": s, "g": g})
    )
    S = (s + mu) * (g + mu) / (b * s)
    I = mu * (N - S) / (b * S)
    assert_allclose(points(found), [[N, 0, 0], [S, (g + mu) * I / s, I]], rtol=1e-12)


def test_the_endemic_state_of_16_groups_is_that_of_one():
    _, endemic = se.equilibria(groups(16))
    assert_allclose(points([endemic])[0, ::3], 0.21 * 0.51 / 0.4, rtol=1e-12)


def test_two_roots_just_past_a_fold_are_told_apart():
    before, after = (se.equilibria(VACCINATION.with_values(b=8.5929747810 + h)) for h in (-1e-7, 1e-7))
    assert (len(before), len(after)) == (1, 3)
    assert sorted(x.stable for x in after) == [False, True, True]


def test_double_roots_and_centres_are_non_hyperbolic():
    (double,) = se.equilibria(model("x' = x^2 - 2*x + 1", {"x": 3}))
    centre = se.equilibria(model("x' = x - x*y; y' = x*y - y", {"x": 2, "y": 3}))[-1]
    assert double.state["x"] == approx(1, abs=1e-6) and centre.alpha_star == approx(1)
    assert {(x.kind, x.stable) for x in (double, centre)} == {("non-hyperbolic", False)}


def test_a_closed_population_keeps_its_total_and_a_line_is_reported_as_one():
    free, endemic = se.equilibria(CASES["closed SIRS"][0])
    assert_allclose(points([free, endemic]), [[1000, 0, 0], [250, 750 / 26, 750 * 25 / 26]])
    assert endemic.stable and endemic.laws == ("S + I + R = 1000",)
    line = se.equilibria("sir")
    assert {(x.dimension, x.free, x.state["I"]) for x in line} == {(1, ("S", "R"), 0)}
    assert sorted(x.stable for x in line) == [False, True]


def test_rounding_error_makes_no_false_roots():
    harvest = model("u' = 3*u*(1 - u) - u*v - 0.49*(1 - exp(-5*u)); v' = -v + 3*u*v", {"u": 0, "v": 0})
    assert len(se.equilibria(harvest)) == 3
    reactor = model("r = 0.1*(1 - u)*exp(v); u' = r - u; v' = 14*r - 3*v", {"u": 0, "v": 0})
    roots = [
        brentq(lambda u: 0.1 * (1 - u) * np.exp(14 * u / 3) - u, *x) for x in ((0, 0.3), (0.3, 0.6), (0.6, 1))
    ]
    assert_allclose(points(se.equilibria(reactor))[:, 0], roots)
    gate = model("v' = 30 - (v + 40)/(1 - exp(-(v + 40)/10))", {"v": -65}, nonnegative=False)
    root = brentq(lambda v: 30 - (v + 40) / (1 - np.exp(-(v + 40) / 10)), -39, 0)
    assert_allclose(points(se.equilibria(gate)), [[root]])


def test_endless_equilibria_come_with_a_warning():
    with pytest.warns(se.SweepWarning, match="infinitely many"):
        found = se.equilibria(model("x' = sin(x)", {"x": 1}, nonnegative=False))
    assert_allclose(np.sin(points(found)), 0, atol=1e-6)


def test_a_sweep_finds_the_attractor_where_its_basin_for_newton_is_small():
    samples = varied(CATALYTIC, 300, 0.6)
    assert (se.evaluate(CATALYTIC, samples, "equilibrium(y)").status == "ok").all()
    hard = CATALYTIC.with_values(q2=1.8687515, k=0.1412478)
    end = solve_ivp(hard.rhs, (0, 1e5), [0, 0, 0], "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    assert at(se.equilibria(hard), *end).stable


def test_alpha_star_of_every_sample_matches_the_closed_form():
    samples = varied(ECO, 2000)
    r, b, c, a, beta, alpha1, e, alpha2, d, mu, c1, c2, m = samples.values()
    S = a * mu / (beta - mu)
    I = (r - b * S) / (c + beta / (a + S))
    trace = S * (beta * I / (a + S) ** 2 - b)
    determinant = S * (c + beta / (a + S)) * I * beta * a / (a + S) ** 2
    angle = abs(np.angle(trace + np.sqrt(trace**2 - 4 * determinant + 0j)))
    invaded = c1 * alpha1 * S / (e + S) + c2 * alpha2 * I / (d + I) > m
    exists = (S > 0) & (I > 0)
    table = se.evaluate(ECO, samples, {"order": "alpha_star(S, I)", "prey": "equilibrium(S + I, S, I)"})
    assert list(table.status) == list(np.where(exists, "ok", "no_equilibrium"))
    assert_allclose(table.order[exists], np.where(invaded, 0, angle * 2 / np.pi)[exists], atol=1e-9)
    assert_allclose(table.prey[exists], (S + I)[exists], rtol=1e-9)


def test_of_several_equilibria_on_a_face_the_most_stable_is_meant():
    outputs = {"P": "equilibrium(P, S, I, P)", "count": "stable_count()"}
    table = se.evaluate(ECO, {"alpha2": [1.5, 1.5], "alpha": [0.65, 0.9]}, outputs)
    assert_allclose(table.P, 0.36168343, atol=1e-8)
    assert list(table["count"]) == [2, 1]


def test_the_count_of_stable_equilibria_matches_the_roots_of_the_cubic():
    budworm = model("x' = r*x*(1 - x/q) - x^2/(1 + x^2)", {"x": 1}, {"r": 0.5, "q": 10})
    samples = varied(budworm, 500, 0.6)
    roots = [Polynomial([r, -r / q - 1, r, -r / q]).roots() for r, q in zip(*samples.values())]
    truth = [(np.isreal(x).sum() + 1) // 2 for x in roots]
    assert set(truth) == {1, 2}
    assert list(se.evaluate(budworm, samples, {"n": "stable_count()"}).n) == truth


def test_mixed_orders_use_the_determinant_and_not_the_equal_order_formula():
    """With orders (2, 1)*a/2 and z = s^(a/2), the determinant is a cubic in z."""
    equations = "x' = p*x + q*y; y' = u*x + w*y"
    values = {"p": 1, "q": 1, "u": 1, "w": 1.5}
    source = model(equations, {"x": 1, "y": 1}, values, order={"x": 0.9, "y": 0.45}, nonnegative=False)
    p, q, u, w = entries = np.random.default_rng(0).normal(size=(4, 100))
    angles = np.array([abs(np.angle(np.roots(x))).min() for x in zip(1 + 0 * p, -w, -p, p * w - q * u)])
    table = se.evaluate(source, dict(zip(values, entries)), {"order": "alpha_star()", "n": "stable_count()"})
    assert_allclose(table.order, np.minimum(2 * angles, np.pi) * 2 / np.pi, atol=1e-8)
    assert list(table.n) == list(angles > 0.45 * np.pi / 2)
    equal = abs(np.angle(np.linalg.eigvals(entries.T.reshape(-1, 2, 2)))).min(1) > 0.9 * np.pi / 2
    assert (equal != table.n).any()


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("alpha_star(S, i)", "Did you mean 'I'"),
        ("threshold(beta, 2, 1)", "lower one first"),
        ("threshold(beta, 0, S)", "depends on S"),
        ("elasticity(bta)", "Did you mean 'beta'"),
    ],
)
def test_a_bad_output_is_refused_with_advice(output, words):
    with pytest.raises(se.SweepError, match=words):
        se.evaluate(ECO, None, output)


def test_a_sweep_counts_every_winner_of_a_three_way_switch():
    """Each gene can shut off both others, so there are three stable states."""
    switch = model(
        "x' = a/(1 + y^3)/(1 + z^3) - x; y' = b/(1 + x^3)/(1 + z^3) - y; z' = c/(1 + x^3)/(1 + y^3) - z",
        dict.fromkeys("xyz", 1),
        {"a": 5, "b": 5.1, "c": 4.9},
    )
    samples = dict(zip("abc", np.random.default_rng(0).uniform(4, 6, (3, 200))))
    assert set(se.evaluate(switch, samples, {"n": "stable_count()"})["n"]) == {3}


def test_a_total_over_states_of_different_orders_is_said_not_to_be_kept():
    sis = model("S' = I - S*I; I' = S*I - I", {"S": 2, "I": 1}, order={"S": 0.9, "I": 0.6})
    with pytest.warns(se.SweepWarning, match="do not keep their total"):
        assert [x.state["I"] for x in se.equilibria(sis)] == pytest.approx([0, 2])
