"""Special points against published values, closed forms and independent solves."""

import math

import numpy as np
import pytest
import sympy
from dynamics.continuation.textbook import (
    BRATU,
    BRUSSELATOR,
    CATALYTIC,
    HARVEST,
    ISOLA,
    LORENZ,
    REACTOR,
    VACCINATION,
    model,
)
from scipy.optimize import brentq, fsolve

import sweep_engine as se


def points(diagram, kind):
    return diagram.points[diagram.points["kind"] == kind]


def found(diagram):
    return list(zip(diagram.points["kind"], diagram.points["value"]))


def near(*pairs, tolerance=1e-8):
    return [(kind, pytest.approx(value, abs=tolerance)) for kind, value in pairs]


def test_the_allee_hopf_point_is_where_the_trace_vanishes():
    diagram = se.bifurcate("allee-predator-prey", "beta", -0.6, 0.2)
    assert found(diagram) == near(("hopf", -0.400083191854), ("branch_point", 0), tolerance=1e-11)
    hopf = diagram.points.iloc[0]
    assert (hopf.frequency, hopf.l1) == pytest.approx((0.12643848, -1.3944143), abs=5e-8)
    assert hopf.verdict == "supercritical" and hopf.converged
    assert hopf.low < -0.400083191854 < hopf.high < hopf.low + 1e-8
    inside = diagram.branches[
        (diagram.branches["y"] > 0) & (abs(diagram.branches["value"] - hopf.value) > 1e-9)
    ]
    assert (inside["stable"] == (inside["value"] > hopf.value)).all()
    assert diagram.branches["branch"].nunique() == 4


def test_distemper_has_a_forward_bifurcation_at_r0_one():
    diagram = se.bifurcate("canine-distemper", "alpha2", 1e-5, 5e-3, at=0.003).with_r0()
    assert found(diagram) == near(("branch_point", 0.00134450385365), tolerance=1e-14)
    assert (diagram.points.verdict[0], diagram.points.R0[0]) == ("forward", pytest.approx(1, abs=1e-10))
    endemic = diagram.branches.query("value == 0.003 and stable").iloc[0]
    expected = [46.01997353, 54.77987004, 6.93423594, 1.86696391, 3.59729163, 1.39789723064]
    assert list(endemic[[*diagram.model.states, "R0"]]) == pytest.approx(expected, abs=1e-8)
    assert (diagram.branches[list(diagram.model.states)] >= 0).all(axis=None)


@pytest.mark.parametrize("span", [(1.4, 1.7), (0, 40)])
def test_the_eco_epidemic_interior_branch_has_four_special_points(span):
    diagram = se.bifurcate(se.load_model("fractional-eco-epidemic").with_values(alpha=1), "alpha2", *span)
    expected = [
        ("fold", 1.45880852),
        ("hopf", 1.46434023),
        ("branch_point", 1.50312963),
        ("hopf", 1.66813287),
    ]
    assert [point for point in found(diagram) if point[1] < 1.7] == near(*expected)


def test_the_saturated_interior_equilibrium_loses_stability():
    hopf = points(se.bifurcate("saturated-eco-epidemic", "k", 5, 14), "hopf")
    assert list(hopf["value"][hopf["w"] > 0]) == pytest.approx([12.54503902], abs=1e-8)


def symbolic_l1(source, values, state, frequency):
    """The same normal form coefficient from SymPy's full derivative tensors."""
    x = sympy.symbols(source.states)
    first = sympy.derive_by_array(list(source.rhs(0, np.array(x), {**source.values, **values})), x)
    second = sympy.derive_by_array(first, x)
    tensors = (first, second, sympy.derive_by_array(second, x))
    A, B, C = (np.array(t.subs(dict(zip(x, state))).tolist(), float).T for t in tensors)
    values, vectors = np.linalg.eig(A)
    k = abs(values - 1j * frequency).argmin()
    q, p = vectors[:, k], np.linalg.inv(vectors)[k]
    steady = np.linalg.solve(A, B @ q @ q.conj())
    doubled = np.linalg.solve(2j * frequency * np.eye(len(A)) - A, B @ q @ q)
    return (p @ (C @ q @ q @ q.conj() - 2 * B @ q @ steady + B @ q.conj() @ doubled)).real / 2


def test_the_catalytic_oscillator_matches_matcont():
    diagram = se.bifurcate(CATALYTIC, "q2", 0.5, 2.5)
    expected = [("hopf", 1.040991), ("fold", 1.042049), ("hopf", 1.051558), ("fold", 1.052200)]
    assert found(diagram) == near(*expected, tolerance=1e-6)
    # The manual's l1 are good to four digits only, as the symbolic derivatives show.
    assert list(points(diagram, "hopf").l1) == pytest.approx([4.332247, 10.70259], rel=3e-4)
    for _, hopf in points(diagram, "hopf").iterrows():
        exact = symbolic_l1(CATALYTIC, {"q2": hopf.value}, hopf[["x", "y", "s"]], hopf.frequency)
        assert hopf.l1 == pytest.approx(exact, rel=1e-9)


def test_a_neutral_saddle_is_no_hopf_point_and_the_asymmetric_branch_is_found():
    diagram = se.bifurcate(BRATU, "a", 0, 1)
    assert found(diagram) == near(("branch_point", 3 / math.e**3), ("fold", 1 / math.e), tolerance=1e-10)
    lean = diagram.branches["x"] - diagram.branches["y"]
    assert lean.min() < -1 and lean.max() > 1


def test_lorenz_has_a_pitchfork_and_two_subcritical_hopf_points():
    diagram = se.bifurcate(LORENZ, "rho", 0, 30)
    assert found(diagram) == near(("branch_point", 1), ("hopf", 470 / 19), ("hopf", 470 / 19))
    assert list(points(diagram, "hopf").verdict) == ["subcritical"] * 2
    assert sorted(points(diagram, "hopf").x) == pytest.approx(np.array([-1, 1]) * (8 / 3 * 451 / 19) ** 0.5)


def test_vaccination_gives_a_backward_bifurcation():
    diagram = se.bifurcate(VACCINATION, "b", 1, 15).with_r0()
    assert found(diagram) == near(("fold", 8.5929747810), ("branch_point", 10.0809792844), tolerance=1e-9)
    assert list(diagram.points.R0) == pytest.approx([0.8523948456, 1], abs=1e-9)
    assert diagram.points.verdict[1] == "backward"
    assert diagram.points.ccs_b[1] == pytest.approx(1.01 / 10.0809792844)


def test_the_castillo_chavez_song_coefficients_of_sis_are_exact():
    sis = model("I' = beta*I*(N - I) - g*I", {"I": 1}, beta=1, N=50, g=2)
    point = se.bifurcate(sis, "beta", 0, 1).points.iloc[0]
    assert (point.value, point.ccs_a, point.ccs_b) == pytest.approx((0.04, -0.08, 50))


def test_the_brusselator_and_the_reactor_match_their_closed_forms():
    assert found(se.bifurcate(BRUSSELATOR, "b", 0, 8)) == near(("hopf", 3.25))

    def damkohler(u):
        return u / (1 - u) * math.exp(-14 * u / 3)

    folds = sorted(damkohler(u) for u in np.roots([14 / 3, -14 / 3, 1]))
    hopf = damkohler(brentq(lambda u: -1 / (1 - u) - 3 + 14 * u, 0.8, 0.99, xtol=1e-14))
    assert found(se.bifurcate(REACTOR, "D", 0, 0.2)) == near(
        ("fold", folds[0]), ("fold", folds[1]), ("hopf", hopf)
    )


def test_harvested_prey_matches_its_closed_forms_although_its_rate_cancels_near_zero():
    def quota(u):
        return 3 * u * (1 - u) / -math.expm1(-5 * u)

    top = brentq(lambda u: (1 - 2 * u) * math.expm1(5 * u) - 5 * u * (1 - u), 0.2, 0.6, xtol=1e-14)
    hopf = 1 / (3 - 8 * math.exp(-5 / 3))
    expected = [("branch_point", 0.6), ("hopf", hopf), ("branch_point", quota(1 / 3)), ("fold", quota(top))]
    diagram = se.bifurcate(HARVEST, "quota", 0, 1)
    assert found(diagram) == near(*expected) and diagram.notes == ()


def test_of_a_pendulums_endless_equilibria_the_nearest_are_followed():
    diagram = se.bifurcate(model("x' = torque - sin(x)", {"x": 0}, False, torque=0), "torque", 0, 1.5)
    assert found(diagram) == near(("fold", 1)) * len(diagram.points) and "very many" in diagram.notes[0]
    assert abs(diagram.points["x"]).min() == pytest.approx(math.pi / 2) and len(diagram.points) < 9


def test_l1_is_undefined_where_a_fold_meets_a_hopf_point():
    rossler = model("x' = -y - z; y' = x + y/5; z' = 0.2 + z*(x - c)", dict.fromkeys("xyz", 1), False, c=1)
    hopf = points(se.bifurcate(rossler, "c", 0, 1), "hopf").iloc[0]
    assert (hopf.value, hopf.frequency) == pytest.approx((0.4, 1.4))
    assert math.isnan(hopf.l1) and hopf.verdict == "degenerate"


def test_an_isola_is_found_and_followed_once():
    diagram = se.bifurcate(ISOLA, "p", 0, 5)
    assert found(diagram) == near(("fold", 1.5), ("fold", 2.5))
    assert list(diagram.ends["reason"]).count("closes on itself") == 2


def test_a_branch_between_two_seeds_is_reached_by_switching():
    narrow = model("x' = x*(1e-6 - (p - 1.234)^2 - x)", {"x": 1}, p=0)
    diagram = se.bifurcate(narrow, "p", 0, 5)
    assert found(diagram) == near(("branch_point", 1.233), ("branch_point", 1.235))
    assert diagram.branches["x"].max() == pytest.approx(1e-6, rel=0.01)
    assert diagram.branches["branch"].nunique() == 2


def test_two_hopf_points_closer_than_a_step_are_both_found():
    bubble = model("m = 1e-8 - (p - 1)^2; x' = m*x - y - x^3; y' = x + m*y", {"x": 0, "y": 0}, False, p=0)
    assert found(se.bifurcate(bubble, "p", 0, 3)) == near(("hopf", 0.9999), ("hopf", 1.0001))


@pytest.mark.slow
def test_an_imperfect_bifurcation_is_not_a_branch_point():
    diagram = se.bifurcate(model("x' = 1e-9 + x*(p - 1 - x)", {"x": 1}, False, p=0), "p", 0, 3)
    assert found(diagram) == [] and diagram.branches["branch"].nunique() == 2


def test_a_line_of_centres_has_no_hopf_point():
    lotka = model("x' = a*x - 0.3*x*y; y' = 0.7*x*y - 1.1*y", {"x": 1, "y": 1}, a=1)
    diagram = se.bifurcate(lotka, "a", 0.1, 3)
    assert found(diagram) == [] and not diagram.branches["stable"].any()


SIRS = "S' = -beta*S*I + w*R; I' = beta*S*I - g*I; R' = g*I - w*R"


@pytest.mark.parametrize("counter", [False, True])
def test_conserved_totals_counters_and_large_populations_do_no_harm(counter):
    start = {"S": 1e7 - 1, "I": 1, "R": 0} | ({"C": 0} if counter else {})
    sirs = model(SIRS + "; C' = beta*S*I" * counter, start, beta=1e-7, g=0.2, w=1e-4)
    diagram = se.bifurcate(sirs, "beta", 1e-9, 1e-6)
    assert found(diagram) == near(("branch_point", 2e-8), tolerance=1e-18)
    endemic = diagram.branches.query("I > 0")
    assert endemic["stable"].all() and np.allclose(endemic["S"], 0.2 / endemic["value"], rtol=1e-9)
    assert np.allclose(diagram.branches[["S", "I", "R"]].sum(axis=1), 1e7, rtol=1e-12)
    assert not counter or diagram.branches["C"].isna().all()
    assert found(se.bifurcate(sirs, "S(0)", 1e5, 1e7)) == near(("branch_point", 2e6 - 1), tolerance=1e-4)


def test_a_law_whose_weights_hold_the_parameter_follows_it():
    recycling = model("N' = (m*P - N*P)/Y; P' = N*P - m*P", {"N": 1, "P": 1}, m=1.5, Y=1)
    diagram = se.bifurcate(recycling, "Y", 0.5, 4)
    assert found(diagram) == near(("branch_point", 2))
    assert np.allclose(diagram.branches.eval("N + P/value"), diagram.branches.eval("1 + 1/value"))


def test_a_small_backward_fold_in_a_large_population_is_resolved():
    treated = model("I' = beta*I*(1 - I/1e7) - I - I/(1 + I/5)", {"I": 1}, beta=1)
    size = brentq(lambda I: (1 + 5 / (5 + I)) / 1e7 / (1 - I / 1e7) - 5 / (5 + I) ** 2, 1, 1e6, xtol=1e-9)
    fold = (1 + 5 / (5 + size)) / (1 - size / 1e7)
    assert found(se.bifurcate(treated, "beta", 0.5, 3)) == near(("fold", fold), ("branch_point", 2))


def test_a_fold_at_a_corner_is_marked_as_not_converged():
    capped = model("I' = beta*I*(1 - I) - I - min(2*I, 0.2)", {"I": 0.1}, beta=1)
    diagram = se.bifurcate(capped, "beta", 1, 5)
    smooth = max(np.roots([1, -2.8, 1]))
    expected = near(("fold", smooth), ("branch_point", 3)) + near(("fold", 3 / 0.9), tolerance=1e-6)
    assert found(diagram) == expected
    assert list(diagram.points.converged) == [True, True, False]


def test_a_double_branch_point_is_reported_once():
    twins = model("x' = x*(p - 1 - x - y/2); y' = y*(p - 1 - y - x/3)", {"x": 1, "y": 1}, p=0)
    diagram = se.bifurcate(twins, "p", 0, 3)
    assert found(diagram) == near(("branch_point", 1)) and diagram.branches["branch"].nunique() == 4


def test_a_branch_that_stalls_says_where_and_why():
    diagram = se.bifurcate(model("x' = 1 + (1.5 - p)^2.5 - x", {"x": 1}, p=0), "p", 0, 3)
    assert diagram.notes == (
        "Branch 0, at p = 1.5, stalls: the equations or their derivatives are not finite just beyond.",
    )


def test_a_continuum_of_equilibria_is_explained():
    closed = model("S' = -b*S*I; I' = b*S*I - g*I; R' = g*I", {"S": 0.99, "I": 0.01, "R": 0}, b=1, g=0.5)
    diagram = se.bifurcate(closed, "b", 0.1, 2)
    assert diagram.branches.empty and "not isolated" in diagram.notes[0]


def test_the_order_can_be_the_parameter():
    eco = se.load_model("fractional-eco-epidemic")
    diagram = se.bifurcate(eco, "alpha", 0.5, 1, cycles=True)
    assert found(diagram) == near(("hopf", 0.76415097))
    assert diagram.cycles.empty and diagram.points.l1.isna().all() and "simulation" in diagram.notes[0]
    assert found(se.bifurcate(eco.with_values(m=0.1), "alpha", 0.5, 1))[-1:] == near(("hopf", 0.78823653))
    lorenz = model(LORENZ.equations, LORENZ.initial, False, order="a", a=1, **LORENZ.parameters)
    assert found(se.bifurcate(lorenz, "a", 0.9, 1)) == near(*[("hopf", 0.994132887)] * 2, tolerance=1e-9)


def test_stability_follows_matignon_at_the_models_order():
    caputo = model(BRUSSELATOR.equations, BRUSSELATOR.initial, order=0.7, a=1.5, b=2)
    assert found(se.bifurcate(caputo, "b", 0, 8)) == near(("hopf", 3.25 + 3 * math.cos(0.35 * math.pi)))


def test_mixed_orders_lose_stability_where_the_characteristic_function_vanishes():
    def characteristic(unknowns):
        b, s = unknowns[0], 1j * unknowns[1]
        value = (s**0.9 - b + 1) * (s**0.6 + 2.25) + 2.25 * b
        return value.real, value.imag

    b, frequency = fsolve(characteristic, [4, 1.5], xtol=1e-13)
    mixed = model(BRUSSELATOR.equations, BRUSSELATOR.initial, order={"x": 0.9, "y": 0.6}, a=1.5, b=2)
    diagram = se.bifurcate(mixed, "b", 1, 6)
    assert found(diagram) == near(("hopf", b))
    assert diagram.points.frequency[0] == pytest.approx(frequency, rel=1e-6)


def test_states_may_share_names_with_columns():
    diagram = se.bifurcate(
        model("value' = p - value^2; kind' = 1 - kind", {"value": 1, "kind": 1}, False, p=1), "p", -1, 1
    )
    assert found(diagram) == near(("fold", 0)) and diagram.points["kind_"][0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("betta", 0, 1), "Did you mean 'beta'"),
        (("S", 0, 1), "is a state"),
        (("beta", 1, 1), "lower value"),
        (("beta", 0, math.inf), "finite number"),
        (("alpha", 0, 1), r"order lies in \(0, 1\]"),
    ],
)
def test_bad_ranges_are_refused(arguments, message):
    with pytest.raises(se.SweepError, match=message):
        se.bifurcate("fractional-eco-epidemic", *arguments)


def test_forcing_is_refused_unless_it_is_switched_off():
    forced = model("x' = x*(p*(1 + e*cos(t)) - 1 - x)", {"x": 1}, p=1, e=0.1)
    with pytest.raises(se.SweepError, match="depend on time"):
        se.bifurcate(forced, "p", 0, 2)
    assert found(se.bifurcate(forced.with_values(e=0), "p", 0, 2)) == near(("branch_point", 1))


def test_a_special_point_at_an_end_of_the_range_is_pointed_out():
    (note,) = se.bifurcate(BRUSSELATOR, "b", 3.25, 8).notes
    assert "b = 3.25, an end of the range" in note
    assert not se.bifurcate(BRUSSELATOR, "b", 3.26, 8).notes


@pytest.mark.parametrize("b", [1, 0.999])
def test_one_order_is_followed_while_the_other_is_that_of_an_ode(b):
    """At b = 1 the predator's decay is a mode on the cut of s^a, where Newton's method may lose it."""
    rates = "x' = x*(1 - x/4) - x*y/(1 + x); y' = x*y/(1 + x) - 0.5*y"
    found = se.bifurcate(model(rates, {"x": 1, "y": 1}, order={"x": "a", "y": "b"}, a=0.9, b=b), "a", 0.5, 1)

    def determinant(unknowns):
        a, w = unknowns
        value = ((1j * w) ** a - 1 / 8) * (1j * w) ** b + 3 / 16
        return value.real, value.imag

    assert list(found.points["kind"]) == ["hopf"] and found.notes == ()
    assert list(found.points.loc[0, ["value", "frequency"]]) == pytest.approx(fsolve(determinant, [0.8, 0.4]))
    assert len(found.branches) < 1000
