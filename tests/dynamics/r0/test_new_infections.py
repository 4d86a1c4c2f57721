"""New infections are told by what a term means. Equal equations give equal R0, however they are typed."""

import math
import random

import pytest
import sympy
from dynamics.published_models import CASES, VACCINATION, model
from pytest import approx

import sweep_engine as se
from sweep_engine.expressions import expression as ex

HOSTS = "S' = m - m*S - b*S*I - f*S; R' = f*S + g*I - m*R; N = S + E + I + R"
VALUES = {"m": 0.02, "b": 3, "f": 0.01, "g": 0.2, "s": 0.3, "k": 0.7, "c": 0.4, "p": 0.25}
S0 = 2 / 3  # and R is 1/3
START = {"S": 0.9, "E": 0, "I": 0.1, "R": 0}


def case(equations, infected, r0, **more):
    return model(equations, START | more, VALUES, infected=infected.split()), r0


MEANINGS = {
    "progression that the immune share slows": case(
        f"{HOSTS}; E' = b*S*I - s*E*(1 - R/N) - m*E; I' = s*E*(1 - R/N) - (g + m)*I",
        "E I",
        3 * S0 * 0.2 / 0.22 / 0.22,
    ),
    "progression that splits by that share": case(
        f"{HOSTS}; E' = b*S*I - (s + m)*E; I' = s*E*(1 - R/N) - (g + m)*I; A' = s*E*R/N - A",
        "E I A",
        3 * S0 * 0.3 / 0.32 * (2 / 3) / 0.22,
        A=0,
    ),
    "infection that splits by that share": case(
        f"{HOSTS}; E' = b*S*I*(1 - R/N) - (s + m)*E; I' = b*S*I*R/N + s*E - (g + m)*I",
        "E I",
        3 * S0 * (1 / 3 + 2 / 3 * 0.3 / 0.32) / 0.22,
    ),
    "shedding that awareness cuts": case(
        "S' = m - m*S - b*S*E; I' = b*S*E - g*I; E' = k*I*(1 - R/(c + R)) - s*E; R' = p - R + I",
        "I E",
        3 * 0.7 * (0.4 / 0.65) / 0.2 / 0.3,
    ),
    "shedding in proportion to a state": case(
        "S' = m - m*S - b*S*E; I' = b*S*E - g*I; E' = k*I*R - s*E; R' = p - R",
        "I E",
        3 * 0.7 * 0.25 / 0.2 / 0.3,
    ),
    "admission to the beds that are free": case(
        "S' = m - m*S - b*S*(I + p*E); I' = b*S*(I + p*E) - g*I - k*I*(c - E);"
        "E' = k*I*(c - E) - s*E; R' = s*E - R",
        "I E",
        3 * (1 + 0.25 * 0.28 / 0.3) / 0.48,
    ),
    "admission that uses up a bed, into two wards": case(
        "S' = m - m*S - b*S*(I + E); I' = b*S*(I + E) - g*I - k*I*R; E' = p*k*I*R - s*E;"
        "A' = (1 - p)*k*I*R - A; R' = c - R - k*I*R",
        "I E A",
        3 * (1 + 0.25 * 0.28 / 0.3) / 0.48,
        A=0,
    ),
    "uptake of virus beside infection from cell to cell": case(
        "S' = m - m*S - b*S*E - c*S*I; I' = b*S*E + c*S*I - g*I; E' = k*g*I - s*E - b*S*E; R' = -R",
        "I E",
        0.4 / 0.2 + 3 * 0.7 / 3.3,
    ),
    "a Poisson force of infection": case(
        "S' = m - m*S - S*(1 - exp(-b*I)); E' = S*(1 - exp(-b*I)) - s*E; I' = s*E - g*I; R' = g*I - R",
        "E I",
        15,
    ),
    "vectors without an equation for the healthy": case(
        "S' = m - m*S - b*S*E; I' = b*S*E - g*I; E' = k*I*(c - E) - s*E; R' = g*I - R",
        "I E",
        math.sqrt(3 * 0.28 / 0.2 / 0.3),
    ),
    "target cells whose loss is left out": case(
        "S' = m - m*S; I' = b*S*E - g*I; E' = k*I/(1 + R) - s*E; R' = p - R",
        "I E",
        3 * 0.7 / 1.25 / 0.2 / 0.3,
    ),
    "fast and slow progression": case(
        "S' = m - m*S - b*S*I; E' = p*b*S*I - (s + m)*E; I' = (1 - p)*b*S*I + s*E - g*I; R' = g*I - R",
        "E I",
        3 * (0.75 + 0.25 * 0.3 / 0.32) / 0.2,
    ),
    "a drug that also stops the uptake of virus": case(
        "S' = m - m*S - (1 - p)*b*S*E; I' = (1 - p)*b*S*E - g*I; E' = k*I - s*E - (1 - p)*b*S*E; R' = -R",
        "I E",
        2.25 * 0.7 / 0.2 / 2.55,
    ),
    "crowding that is shared between births and deaths": case(
        "N = S + I + R; d = m + (1 - p)*c*N; S' = (m + c - p*c*N)*N - b*S*I - d*S; E' = -E;"
        "I' = b*S*I - (g + d)*I; R' = g*I - d*R",
        "I",
        3 / 0.52,
    ),
    "vaccination with a remainder": (VACCINATION, 9 * 0.8523948456 / 8.5929747810),
    **{name: (source, formula(**source.parameters)) for name, (source, formula) in CASES.items()},
}


def respelled(source, seed):
    """Each rate in a form of its own, by SymPy, which knows nothing of our reading."""
    names = {name: sympy.Symbol(name, positive=True) for name in (*source.states, *source.parameters)}
    forms = [
        sympy.together,
        sympy.factor,
        lambda x: sympy.expand(x, deep=False),
        lambda x: sympy.Add(
            *(y * (1 / d) for n, d in map(sympy.fraction, sympy.Add.make_args(x)) for y in [n])
        ),
        lambda x: sympy.collect(sympy.expand_mul(x, deep=False), [names[state] for state in source.states]),
    ]
    choose = random.Random(seed).choice
    lines = []
    for state, rate in zip(source.states, source.rates):
        form = choose(forms)(sympy.sympify(ex.to_text(rate), locals=names, rational=True))
        lines.append(f"{state}' = {form}")
    fields = {key: getattr(source, key) for key in ("parameters", "initial", "infected")}
    return se.Model(equations="\n".join(lines), **fields)


@pytest.mark.filterwarnings("ignore:.*Papers differ", "ignore:.*who start in R as susceptible")
@pytest.mark.parametrize("name", MEANINGS)
def test_r0_follows_the_meaning_in_every_spelling(name):
    source, truth = MEANINGS[name]
    for spelling in (source, *(respelled(source, seed) for seed in range(2))):
        assert se.evaluate(spelling)["R0"][0] == approx(truth, rel=1e-8), spelling.equations


@pytest.mark.parametrize(
    "treated", ["min(2*I, c)", "-max(-2*I, -c)", "where(I < c/2, 2*I, c)", "(2*I + c - abs(2*I - c))/2"]
)
def test_a_switch_is_read_as_it_stands_without_disease(treated):
    source = model(
        f"S' = 1 - S - b*S*I; I' = b*S*I - I/2 - ({treated})", {"S": 1, "I": 0}, VALUES, infected=["I"]
    )
    assert approx(3 / 2.5) == se.r0(source).R0


def test_numbers_in_place_of_parameters_keep_infection_and_recovery_apart():
    assert approx(1.5) == se.r0(model("I' = 3*I*(1 - I) - 2*I", {"I": 0.1}, infected=["I"])).R0


@pytest.mark.parametrize("healthy_births", ["c*(S + I) - p*c*I", "c*S + (1 - p)*c*I"])
def test_infected_births_say_which_split_was_used_and_what_the_other_gives(healthy_births, sweep, tmp_path):
    equations = f"S' = 1 + {healthy_births} - 1.4*S - b*S*I; I' = b*S*I + p*c*I - k*I"
    source = model(equations, {"S": 1, "I": 0.1}, VALUES, infected=["I"])
    found = se.r0(source)
    assert approx(3 / 0.6) == found.R0
    assert "p*c*I into I" in found.notes[-1] and f"{3.1 / 0.7:.6g}" in found.notes[-1]
    with pytest.warns(se.SweepWarning, match="Papers differ"):
        se.evaluate(source, {"b": [1, 2]})
    (tmp_path / "m.toml").write_text(se.show(source, format="toml"))
    said = sweep("prcc", tmp_path / "m.toml", "--samples", 30, "--out", tmp_path / "run")
    assert "into I, b*S*I" in said.out + said.err and "Papers differ" in said.err
