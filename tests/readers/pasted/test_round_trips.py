"""Our own LaTeX reads back, a Model takes pasted text, and no edit of a form breaks the reader."""

import random
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model.test_show_over_time import FOREIGN, INDEXED, PLAIN
from readers.pasted.test_forms import FORMS

from sweep_engine import Model, SweepError, list_models, load_model, show
from sweep_engine.model.importing import read_bare, read_our_latex
from sweep_engine.model.model_file import read_model_text, to_table

pytestmark = pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")


def assert_same(copy, model):
    assert {**to_table(copy), "equations": ""} == {**to_table(model), "equations": ""}
    assert copy.states == model.states and set(model.written.lines) <= set(copy.written.lines)
    y = np.random.default_rng(0).uniform(0.1, 2, (len(model.states), 6))
    t = np.linspace(0.3, 3, 6)
    np.testing.assert_allclose(copy.rhs(t, y), model.rhs(t, y), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("model", [*list_models(), PLAIN, INDEXED, FOREIGN])
def test_our_latex_reads_back_as_the_same_model(model, load):
    assert_same(load(show(model, format="latex"), ".tex"), load_model(model))


@pytest.mark.parametrize("name", list_models())
def test_it_reads_back_without_its_comments_once_the_values_are_added(name, load):
    model = load_model(name)
    values = [*model.parameters.items(), *((f"{state}(0)", x) for state, x in model.initial.items())]
    text = re.sub("(?m)^%.*\n", "", show(model, format="latex")) + "".join(f"{k} = {x}\n" for k, x in values)
    copy = load(text, ".txt")
    y = np.random.default_rng(0).uniform(0.1, 2, len(model.states))
    np.testing.assert_allclose(copy.rhs(0, y), model.rhs(0, y), rtol=1e-12)
    assert copy.values == model.values


def test_an_edit_of_our_latex_counts_or_is_refused():
    text = show(PLAIN, format="latex")
    assert read_our_latex(text + "b = 7").parameters["b"] == 7
    assert read_our_latex(text.replace("- R", "- 2R")).rhs(0, [0, 1])[1] == PLAIN.rhs(0, [0, 1])[1] - 1
    with pytest.raises(SweepError, match="differ from the comments"):
        read_our_latex(text.replace("S < 0.5\\", "S < 0.4\\").replace("S < 0.5 ", "S < 0.4 "))


NAMES = [
    "x",
    "e",
    "d",
    "a1",
    "a_1",
    "beta",
    "β",
    "Gamma",
    "mu_h",
    "xe",
    "day",
    "pi",
    "E",
    "λ2",
    "k_on_1",
    "_q",
    "é",
]
LEAVES = st.sampled_from([*NAMES, "t", "2", "10", "106", "0.25", "1e-7", "3e22", "x(0)", "h1"])
CALLS = ["-{}", "({})", "sin({})", "abs({})", "sqrt({})", "floor({})", "log10({})", "gamma_fn({})", "f({})"]


def _combined(parts):
    signs = st.sampled_from([" + ", " - ", "*", "*", "/", "^", " < ", " == ", " and "])
    return (
        st.tuples(parts, signs, parts).map("".join)
        | st.builds(str.format, st.sampled_from(CALLS), parts)
        | st.builds("where({}, {}, {})".format, parts, parts, parts)
        | st.builds("max({}, {})".format, parts, parts)
    )


@settings(max_examples=150)
@given(st.recursive(LEAVES, _combined, max_leaves=8))
def test_the_latex_of_any_formula_reads_back(right):
    parameters = {name: 1 + k / 7 for k, name in enumerate(NAMES[1:])}
    model = Model(equations=f"x' = {right}\nh1 = 2*x\nf(z) = z*e", parameters=parameters, initial={"x": 1})
    assert_same(read_our_latex(show(model, format="latex")), model)


@pytest.mark.parametrize(
    "equations",
    [
        r"\dot S = -\beta SI \\ \dot I = \beta SI - \gamma I",
        ["dSdt = -beta*S*I", "dIdt = beta*S*I - gamma*I"],
        ["S' = -beta*S*I", "dIdt = beta*S*I - gamma*I"],
        pd.Series(["S' = -beta*S*|I|  (1)", "I' = {beta*S - gamma}*I  (2)"]),
    ],
)
def test_a_model_takes_pasted_text_lists_and_series(equations):
    model = Model(
        equations=equations,
        parameters=pd.Series({"beta": np.float32(0.5), "gamma": np.int64(2)}),
        initial=pd.Series({"S": 1, "I": 2}),
        infected=pd.Index(["I"]),
    )
    np.testing.assert_allclose(
        model.with_values(pd.Series({"gamma": 1})).rhs(0, pd.Series({"I": 3, "S": 4})), [-6, 3]
    )


def test_a_plain_file_names_its_infected_states_and_its_order(load):
    model = load(
        "S' = -S*I\nI' = S*I - I\nS(0) = 2\nI(0) = 1\ninfected: I\nOrder = 0.8\nnonnegative = no", ".txt"
    )
    assert (model.infected, model.order, model.nonnegative) == (("I",), 0.8, False)


def edited(generator, texts):
    text = generator.choice(texts)
    for _ in range(generator.randint(1, 3)):
        other = generator.choice(texts)
        start, source = generator.randrange(len(text) + 1), generator.randrange(len(other))
        piece = other[source : source + generator.choice([0, 1, 1, 2, 5, 30])]
        text = text[:start] + piece + text[start + generator.choice([0, 1, 1, 3, 20]) :]
    return text


def test_any_edit_of_a_form_gives_a_model_that_can_be_stored_or_one_message():
    generator = random.Random(0)
    texts = [text for _, _, text in FORMS]
    loaded = 0
    for _ in range(400):
        try:
            model = read_bare(edited(generator, texts))
        except SweepError:
            continue
        loaded += 1
        assert read_model_text(show(model, format="toml")).rates == model.rates
    assert 20 < loaded < 380
