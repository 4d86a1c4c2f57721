import subprocess
import sys

import jax
import numpy as np
import pytest
from dynamics.published_models import CASES, DISTEMPER, VACCINATION, distemper_r0, groups, model, varied
from numpy.testing import assert_allclose
from pytest import approx

import sweep_engine as se

SATURATED = se.load_model("saturated-eco-epidemic")


def test_distemper_has_the_published_r0_state_and_elasticities():
    found = se.r0(DISTEMPER)
    assert approx(1.39789723064, abs=1e-10) == found.R0
    assert approx(0.85545747830, abs=1e-10) == se.r0(DISTEMPER.with_values(alpha2=0.0009)).R0
    assert list(found.disease_free.values()) == approx([61.03059581, 80.51529791, 0, 0, 0], abs=1e-8)
    expected = {
        "d": -2.23835,
        "b": 0.73541,
        "alpha2": 0.43444,
        "phi2": 0.41914,
        "phi1": 0.09565,
        "r": 0,
        "epsilon": 0,
    }
    expected["lambda"] = 1
    assert {name: found.elasticities[name] for name in expected} == approx(expected, abs=6e-6)
    assert_allclose(found.V, [[0.0425, -0.0027], [-0.001, 0.0779]], rtol=1e-13)


def test_which_terms_are_new_infections_is_inferred_or_as_given():
    fields = {key: getattr(DISTEMPER, key) for key in ("equations", "parameters", "initial", "infected")}
    inferred = se.r0(se.Model(**fields))
    assert inferred.inferred and approx(1.39789723064, abs=1e-10) == inferred.R0
    assert inferred.new_infections == DISTEMPER.new_infections
    births = {**DISTEMPER.new_infections, "P_I": DISTEMPER.new_infections["P_I"] + " + phi3*A_I"}
    assert approx(1.38843781, abs=1e-8) == se.r0(se.Model(**fields, new_infections=births)).R0


@pytest.mark.parametrize("backend", ["lanes", "xla"])
def test_a_sample_without_a_disease_free_state_gets_a_status_and_spoils_no_other(backend):
    samples = varied(DISTEMPER, 3001, 0.5)
    table, truth = se.evaluate(DISTEMPER, samples, backend=backend), distemper_r0(samples)
    assert np.isnan(truth).any() and table.attrs["backend"] == backend
    assert list(table.status) == list(np.where(np.isnan(truth), "no_disease_free", "ok"))
    assert_allclose(table.R0, truth, rtol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_r0_and_its_elasticities_match_the_closed_form(name):
    source, formula = CASES[name]
    found, p = se.r0(source), source.parameters
    assert approx(formula(**p), rel=1e-12) == found.R0
    tied = {"mu", "nu"} if name == "births equal to deaths" else set()  # neither rate can move alone
    for key in p.keys() - tied:
        value = p[key]
        above, below = (formula(**{**p, key: value * np.exp(h)}) for h in (1e-5, -1e-5))
        assert found.elasticities[key] == approx(np.log(above / below) / 2e-5, abs=1e-8), key


@pytest.mark.parametrize(
    "name", ["dengue with logistic mosquitoes", "closed SIRS", "three strains", "fox rabies"]
)
def test_every_sample_of_a_sweep_matches_the_closed_form(name):
    source, formula = CASES[name]
    samples = varied(source, 200)
    truth = [formula(**dict(zip(samples, row))) for row in zip(*samples.values())]
    assert_allclose(se.evaluate(source, samples).R0, truth, rtol=1e-11)


def test_an_elasticity_is_a_sweep_output():
    samples = varied(DISTEMPER, 50)
    above, below = (distemper_r0(samples | {"d": samples["d"] * np.exp(h)}) for h in (1e-6, -1e-6))
    found = se.evaluate(DISTEMPER, samples, {"e": "elasticity(d)"})
    assert_allclose(found.e, np.log(above / below) / 2e-6, rtol=1e-7)


def test_the_disease_free_state_is_the_one_that_is_stable_without_disease():
    found = se.r0(SATURATED)
    assert approx(1.12994350, abs=1e-8) == found.R0
    assert list(found.disease_free.values()) == approx([3.57142857, 0, 5.51020408], abs=1e-8)
    assert "3 disease-free states" in found.notes[0]
    no_predators = se.r0(SATURATED.with_values(d2=0.5))
    assert approx(0.4 * 10 / 0.3) == no_predators.R0
    assert no_predators.disease_free == approx({"x": 10, "w": 0, "y": 0})


def test_of_several_stable_disease_free_states_the_largest_r0_is_given_with_a_note():
    allee = model(
        "S' = S*(S - 1)*(4 - S) - b*S*I; I' = b*S*I - I", {"S": 0.5, "I": 1}, {"b": 0.5}, infected=["I"]
    )
    found = se.r0(allee)
    assert approx(2) == found.R0 and "2 disease-free states are stable" in found.notes[0]
    with pytest.warns(se.SweepWarning, match="several disease-free states"):
        assert se.evaluate(allee).R0[0] == approx(2)


def test_a_model_of_48_states_has_the_r0_of_one_group():
    assert_allclose(
        se.evaluate(groups(16), {"beta": [1, 2]}).R0, np.array([1, 2]) * 0.2 / 0.21 / 0.51, rtol=1e-12
    )


def test_populations_that_can_each_die_out_are_found_however_many_do():
    force = f"b*({' + '.join(f'I{k}' for k in range(5))})"
    lines = [
        f"S{k}' = (r{k} - d)*S{k} - S{k}^2 - {force}*S{k}; I{k}' = {force}*S{k} - I{k}" for k in range(5)
    ]
    initial = {f"{kind}{k}": 1 for k in range(5) for kind in "SI"}
    values = {f"r{k}": 2 + k for k in range(5)} | {"b": 0.1, "d": 1}
    species = model(";".join(lines), initial, values, infected=[f"I{k}" for k in range(5)])
    deaths = np.array([0.5, 2.5, 4.5, 5.5])
    truth = 0.1 * np.maximum(np.arange(2, 7) - deaths[:, None], 0).sum(1)
    assert_allclose(se.evaluate(species, {"d": deaths}).R0, truth, rtol=1e-12)


@pytest.mark.parametrize("shape", [lambda I: 1 + 0 * I, jax.scipy.special.erfc], ids=["traced", "opaque"])
def test_a_python_model_has_its_r0(shape):
    def seir(t, y, p):
        S, E, I, R = y
        new = p["beta"] * shape(I / 1000) * S * I / y.sum()
        return [10 - new - 0.01 * S, new - 0.21 * E, 0.2 * E - (p["g"] + 0.01) * I, p["g"] * I - 0.01 * R]

    source = se.Model.from_function(
        seir,
        initial={"S": 990, "E": 0, "I": 10, "R": 0},
        parameters={"beta": 0.5, "g": 0.1},
        infected=["E", "I"],
    )
    found = se.r0(source)
    assert approx(0.5 * 0.2 / 0.21 / 0.11, rel=1e-12) == found.R0
    assert found.elasticities == approx({"beta": 1, "g": -0.1 / 0.11})


@pytest.mark.parametrize("seed", range(4))
def test_r0_exceeds_one_exactly_when_the_disease_free_state_is_unstable(seed):
    random, n = np.random.default_rng(seed), 2 + seed
    contacts, moves = random.random((2, n, n)) < 0.5
    contacts[0, -1] = True
    lines, values = [], {}
    for i in range(n):
        force = " + ".join(f"b{i}{j}*S{i % 2}*I{j}" for j in np.flatnonzero(contacts[i])) or "0"
        flows = [f" + m{i}{j}*I{j}" for j in np.flatnonzero(moves[i])]
        flows += [f" - m{j}{i}*I{i}" for j in np.flatnonzero(moves[:, i])]
        lines += [f"new{i} = {force}", f"I{i}' = new{i} - g{i}*I{i}{''.join(flows)}"]
        values |= {f"b{i}{j}": 1 / n for j in range(n)} | {f"m{i}{j}": 0.5 for j in range(n)} | {f"g{i}": 1}
    lines += [f"S{k}' = L{k} - S{k} - {' - '.join(f'new{i}' for i in range(k, n, 2))}" for k in range(2)]
    infected = [f"I{i}" for i in range(n)]
    initial = dict.fromkeys([*infected, "S0", "S1"], 1)
    source = model(";".join(lines), initial, values | {"L0": 1, "L1": 1}, infected=infected)
    samples = {name: x * np.exp(random.normal(size=300)) for name, x in source.parameters.items()}
    x = np.zeros((n + 2, 1, 300), complex)
    x[n:, 0] = samples["L0"], samples["L1"]
    J = source.rhs(0, x + 1e-30j * np.eye(n + 2)[..., None], samples).imag / 1e-30
    unstable = np.linalg.eigvals(J.T).real.max(1) > 0
    assert 10 < unstable.sum() < 290
    assert list(se.evaluate(source, samples).R0 > 1) == list(unstable)


@pytest.mark.parametrize(
    ("equations", "new", "words"),
    [
        ("S' = 1 - S - S*I; I' = S*I - I + 0.1", {}, "condition A4"),
        ("S' = 1 - S + S*I; I' = -S*I - I", {"I": "-S*I"}, "condition A1"),
        ("S' = 1 - S - S*I; I' = S*I + 0.5*I", {"I": "S*I"}, "do not die out.*condition A5"),
        ("S' = S - 1 - S*I; I' = S*I - I", {}, "no disease-free state is stable.*S=1"),
        ("S' = 1 - S*I; I' = S*I - I", {}, "no feasible disease-free"),
        ("S' = 1 - S - S*sqrt(I); I' = S*sqrt(I) - I", {}, "not finite"),
        ("S' = 1 - S; I' = -I", {}, "looks like a new infection"),
    ],
)
def test_where_r0_is_undefined_the_reason_is_named(equations, new, words):
    with pytest.raises(se.SweepError, match=words):
        se.r0(model(equations, {"S": 1, "I": 1}, infected=["I"], new_infections=new))


def test_new_infections_that_are_not_in_the_rates_break_condition_a2():
    equations = "S' = 1 - S - S*I; E' = S*I - E; I' = E - I"
    source = model(equations, {"S": 1, "E": 0, "I": 1}, infected=["E", "I"], new_infections={"E": "2*S*I"})
    with pytest.raises(se.SweepError, match=r"V\[E, I\] = 1 \(condition A2"):
        se.r0(source)
    assert se.evaluate(source).status[0] == "r0_conditions"


@pytest.mark.parametrize(
    ("parameter", "high", "value"),
    [
        ("alpha2", 5e-3, 0.00134450385365),
        ("xi1", 0.1, 0.04338812364),
        ("xi2", 0.1, 0.06982776448),
        ("b", 0.1, 0.01817951665),
    ],
)
def test_distemper_thresholds(parameter, high, value):
    assert se.threshold(DISTEMPER, parameter, 0, high) == approx(value, rel=1e-9)


def test_thresholds_of_joint_isolation_and_of_a_backward_bifurcation():
    both = se.Model(
        equations=DISTEMPER.equations.replace("xi2", "xi1"),
        parameters=DISTEMPER.parameters,
        initial=DISTEMPER.initial,
        infected=DISTEMPER.infected,
    )
    assert se.threshold(both, "xi1", 0, 0.1) == approx(0.02177011565, rel=1e-9)
    assert se.threshold(VACCINATION, "b", 1, 20) == approx(10.0809792844, rel=1e-10)
    assert approx(0.8523948456, rel=1e-9) == se.r0(VACCINATION.with_values(b=8.5929747810)).R0


def test_a_threshold_is_a_sweep_output_with_a_status_where_there_is_none():
    samples = varied(DISTEMPER, 100)
    table = se.evaluate(DISTEMPER, samples, {"xi": "threshold(xi1, 0, 0.1)"})
    crosses = (distemper_r0(samples) > 1) & (distemper_r0(samples | {"xi1": 0.1}) < 1)
    assert list(table.status) == list(np.where(crosses, "ok", "no_threshold")) and 0 < crosses.sum() < 100
    assert_allclose(distemper_r0(samples | {"xi1": table.xi.fillna(0).to_numpy()})[crosses], 1, rtol=1e-12)


def test_a_second_crossing_and_a_jump_are_told():
    def sis(contact):
        return model(f"I' = {contact}*(1 - I)*I - I", {"I": 0.1}, {"p": 1}, infected=["I"])

    with pytest.warns(se.SweepWarning, match="also at p = 3"):
        assert se.threshold(sis("(p - 2)^2"), "p", 0, 3.7) == approx(1)
    with pytest.warns(se.SweepWarning, match="jumps across 1.* p = 2"):
        assert se.threshold(sis("where(p < 2, 0.5, 3)"), "p", 0, 3.7) is None


def test_with_a_warm_cache_r0_needs_neither_jax_nor_scipy_nor_sympy():
    se.evaluate(DISTEMPER)
    code = (
        "import sys, sweep_engine as se; se.evaluate('canine-distemper'); "
        "print([x for x in ('jax', 'scipy', 'sympy') if x in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_larvae_that_replace_dead_infected_adults_are_not_counted_as_recovered():
    vectors = model(
        """L' = d*(m + u)/m*(M + V) - (m + u)*L; M' = m*L - a*M*I - d*M; V' = a*M*I - d*V
        S' = -a*S*V; I' = a*S*V - g*I""",
        {"L": 15, "M": 29, "V": 1, "S": 1, "I": 0},
        {"d": 0.03, "m": 0.06, "u": 0.02, "a": 0.05, "g": 0.15},
        infected=["V", "I"],
    )
    found = se.r0(vectors)
    assert (found.disease_free["L"], found.disease_free["M"]) == pytest.approx((15, 30))
    assert float(found) == pytest.approx(0.05 * (30 / 0.03 / 0.15) ** 0.5)


def test_a_threshold_takes_a_range_too_narrow_for_a_diagram():
    sis = model("S' = 1 - S - b*S*I + I; I' = b*S*I - 2*I", {"S": 1, "I": 0.1}, {"b": 1}, infected=["I"])
    assert se.threshold(sis, "b", 2 - 1e-12, 2 + 1e-12) == pytest.approx(2, abs=1e-14)
    with pytest.raises(se.SweepError, match="clearly higher"):
        se.bifurcate(sis, "b", 2 - 1e-12, 2 + 1e-12)
