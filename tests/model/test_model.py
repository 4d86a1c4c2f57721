import contextlib
import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import Model, SweepError, SweepWarning, list_models, load_model, show
from sweep_engine.equations.statements import MAX_STATES
from sweep_engine.model.model_file import from_table, read_model_text, to_table
from sweep_engine.text import MAX_FILE_BYTES
from sweep_engine.toml import parse_toml

SIR = '''\
equations = """
dS/dt = -beta*S*I/N      # a comment
I'    = beta*S*I/N
        - gamma*I
N     = S + I
"""
infected = ["I"]

[parameters]
beta = { value = 0.5, description = "contacts é", unit = "1/day" }
gamma = "1/4"

[initial]
S = "100 - I"
I = 10
'''


def test_a_model_file_gives_its_rates_values_and_notes(load):
    model = load(SIR)
    assert model.states == ("S", "I")
    assert model.values == {"beta": 0.5, "gamma": 0.25, "I(0)": 10}
    assert (model.descriptions, model.units) == ({"beta": "contacts é"}, {"beta": "1/day"})
    np.testing.assert_allclose(model.rhs(0, [90, 10]), [-4.5, 2])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_endings_change_nothing(load, encoding, ending):
    is_guessed = encoding == "cp1252"
    with pytest.warns(SweepWarning, match="not UTF-8") if is_guessed else contextlib.nullcontext():
        assert to_table(load(SIR.replace("\n", ending).encode(encoding))) == to_table(load(SIR))


def test_one_stray_byte_in_utf8_is_named_by_line_and_garbles_nothing(load):
    with pytest.raises(SweepError, match="line 16: a character here is not UTF-8"):
        load(SIR.encode() + b"# \xe9")
    with pytest.warns(SweepWarning, match="not UTF-8"):
        assert load("x' = 2×µ·x·x\nµ = 3\nx(0) = 1".encode("cp1252"), ".txt").rhs(0, [1.0]) == [6]


def test_a_model_pasted_from_a_paper_is_read(load):
    model = load(
        'Equations = """\nS′(t) = −β₁·S(t)×I²,\nİ\u00a0= β₁·S·I² − µ·I.\n"""\nInfected = [“I”]\n'
        "NonNegative\u00a0=\u00a0False\n[PARAMETERS]\nβ₁ = .5\nμ = −1\n[Initial]\nS(0) = 2\nI = 3\n"
    )
    assert model.values == {"β1": 0.5, "μ": -1, "S(0)": 2, "I(0)": 3}
    assert (model.infected, model.nonnegative) == (("I",), False)
    np.testing.assert_allclose(model.rhs(0, [2, 3]), [-9, 12])


def test_mending_toml_leaves_strings_comments_and_numbers_alone():
    text = (
        "β = 1.5e-3 # γ = “\nγ.δ = 'β = .5'\n[σ]\nx = { α = \"True\", b = [1.0, true] }\ny = '''\nβ = −1'''"
    )
    assert parse_toml(text) == {
        "β": 0.0015,
        "γ": {"δ": "β = .5"},
        "σ": {"x": {"α": "True", "b": [1.0, True]}, "y": "β = −1"},
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- gamma*I", "- gama*I", "equations: line 2: unknown name 'gama'. Did you mean 'gamma'"),
        ("-beta*S*I", "-betaSI", r"Did you mean 'beta\*S\*I'"),
        ("-beta*S*I", "-beta S I", r"line 1: a '\*' is missing"),
        ("S + I\n", "S + M\nM = N\n", "helpers form a cycle: (N -> M -> N|M -> N -> M)"),
        ("I = 10", "", "initial: I has no initial value"),
        ("I = 10", 'I = "S"', "initial: the values form a cycle"),
        ("I = 10", "I = 10\nR = 0", "initial: 'R' is not a state"),
        ("I = 10", 'I = "log(-beta)"', "initial.S: this comes to nan"),
        ("infected =", "order = 1.5\ninfected =", r"order: 1.5 .* \(0, 1\]"),
        ("infected =", "order = 0\ninfected =", r"\(0, 1\]"),
        ("infected =", 'order = "4*beta"\ninfected =', r"comes to 2.* \(0, 1\]"),
        ("infected =", "order = { I = -0.5 }\ninfected =", r"\(0, 1\]"),
        ("infected =", 'order = "S"\ninfected =', "order: unknown name 'S'"),
        ("infected =", "infectd =", "unknown key 'infectd'. Did you mean 'infected'"),
        ('["I"]', '["i"]', "infected: 'i' is not a state. Did you mean 'I'"),
        ("I = 10", 'I = 10\n[new_infections]\nS = "I"', "only enter an infected state"),
        ('"1/4"', "nan", "parameters.gamma: expected a finite number"),
        ('"1/4"', "1/4", "line 11.* need quotes"),
        ('"1/4"', "0,25", "decimals with a point"),
        ("unit =", "units =", "parameters.beta: unknown key 'units'"),
        ("N     =", "S' =", "line 4: 'S' is already defined on line 1"),
        ("N     =", "gamma =", "'gamma' is also a parameter"),
        ("dS/dt", "D^alpha S", "unknown name 'alpha'"),
        ("dS/dt", "S''", "as two equations"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_remedy(load, old, new, message):
    with pytest.raises(SweepError, match=rf"model\.toml: .*{message}"):
        load(SIR.replace(old, new))


def test_other_sources_that_are_no_model_are_refused(load):
    with pytest.raises(SweepError, match="Did you mean 'canine-distemper'"):
        load_model("canine_distemper")
    with pytest.raises(SweepError, match="a study file"):
        load('model = "sir"')
    with pytest.raises(SweepError, match="not text"):
        load(b"\x89PNG\x00\x81")
    with pytest.raises(SweepError, match="limit of 20 MB"):
        load(b" " * (MAX_FILE_BYTES + 1))


def test_other_values_give_a_copy_with_the_same_key(load, value_at):
    model = load(SIR)
    other = model.with_values({"I (0)": 20}, beta="1/3")
    assert (other.parameters["beta"], model.parameters["beta"]) == (1 / 3, 0.5)
    assert (value_at(other, "S", 0), other.key) == (80, model.key)


@pytest.mark.parametrize(
    ("name", "message"), [("S", r"write S\(0\)"), ("N", "computed by an equation"), ("Beta", "mean 'beta'")]
)
def test_only_inputs_can_be_set(load, name, message):
    with pytest.raises(SweepError, match=message):
        load(SIR).with_values({name: 1})


def test_equations_may_use_initial_values(value_at):
    model = Model(equations="x' = x(0)", parameters={"a": 2}, initial={"x": "3*a"})
    assert value_at(model.with_values(a=1), "x", 2) == pytest.approx(9)


def test_orders_default_to_one_by_state():
    model = dataclasses.replace(load_model("sir"), order={"I": np.float32(0.5)})
    assert [order.value for order in model.orders] == [1, 0.5, 1]
    assert json.dumps(to_table(model)["order"]) == '{"I": 0.5}'


@pytest.mark.parametrize("name", list_models())
def test_a_built_in_model_survives_json_toml_and_pickle(name):
    model = load_model(name)
    copies = from_table(json.loads(json.dumps(to_table(model)))), read_model_text(show(model, format="toml"))
    for copy in (*copies, pickle.loads(pickle.dumps(model))):
        assert (to_table(copy), copy.rates) == (to_table(model), model.rates)


@pytest.mark.parametrize(
    ("name", "equilibrium"),
    {
        "canine-distemper": [46.01997353, 54.77987004, 6.93423594, 1.86696391, 3.59729163],
        "saturated-eco-epidemic": [3.43329656, 0.12892321, 5.19204765],
        "allee-predator-prey": [0.70710678, 0.67632468],
        "fractional-eco-epidemic": [3.25, 4.05, 0],
    }.items(),
)
def test_the_papers_models_rest_at_their_known_equilibria(name, equilibrium):
    np.testing.assert_allclose(load_model(name).rhs(0, equilibrium), 0, atol=2e-8)


def test_the_limit_on_states_is_exact():
    def decays(count):
        states = [f"x{k}" for k in range(count)]
        return Model(equations="\n".join(f"{x}' = -{x}" for x in states), initial=dict.fromkeys(states, 1))

    assert len(decays(MAX_STATES).states) == MAX_STATES
    with pytest.raises(SweepError, match=f"more than {MAX_STATES} states"):
        decays(MAX_STATES + 1)


def test_a_long_chain_of_helpers_that_each_use_the_last_twice_is_not_written_out():
    chain = "".join(f"h{k + 1} = (h{k} + h{k})/2\n" for k in range(3000))
    model = Model(equations=f"h0 = x\n{chain}x' = h3000", initial={"x": 1})
    assert model.rhs(0, [5.0]) == [5]
    assert len(show(model)) < 2 * len(chain)


WORDS = [*"SIN()[]+-*/^,='<\n \"#{}.", "beta", "sum(", "[i]", "(0)", "1e9", "0", "β²", "true", "order", "dt"]


@settings(max_examples=300)
@given(
    st.integers(0, len(SIR)),
    st.integers(0, 8),
    st.lists(st.sampled_from(WORDS), max_size=4),
    st.text(max_size=2),
)
def test_any_edit_gives_a_model_that_round_trips_or_a_clean_error(start, length, words, noise):
    for insert in ("".join(words), noise):
        try:
            model = read_model_text(SIR[:start] + insert + SIR[start + length :])
        except SweepError:
            continue
        assert read_model_text(show(model, format="toml")).rates == model.rates


ANY_VALUE = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.dates() | st.sampled_from(["S", "I", "i", "S[i]", ""]),
    lambda x: (
        st.lists(x, max_size=2) | st.dictionaries(st.sampled_from(["S", "I", "i", "value", "gamma"]), x)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(
    st.sampled_from(["parameters", "initial", "order", "infected", "new_infections", "indices"]), ANY_VALUE
)
def test_any_value_of_a_key_gives_a_model_or_a_clean_error(key, value):
    table = parse_toml(SIR)
    merged = isinstance(value, dict) and isinstance(table.get(key), dict)
    try:
        model = from_table({**table, key: table[key] | value if merged else value})
    except SweepError:
        return
    assert from_table(json.loads(json.dumps(to_table(model)))).key == model.key


def test_text_in_another_code_page_is_read_with_its_name_and_else_warned_of(tmp_path):
    (path := tmp_path / "m.txt").write_bytes("x' = -β*x\nβ = 2\nx(0) = 1".encode("cp1253"))
    assert load_model(path, encoding="cp1253").parameters == {"β": 2}
    with pytest.warns(UserWarning, match="line 1 has .*--encoding"):
        load_model(path)
    with pytest.raises(SweepError, match="'greek-ish' is not an encoding"):
        load_model(path, encoding="greek-ish")


@pytest.mark.parametrize("name", ["beta", "I(0)"])
@pytest.mark.parametrize("transform", ["grad", "jacfwd", "jit"])
def test_a_value_that_jax_traces_is_refused_since_its_derivative_would_be_lost(name, transform):
    import jax

    model = load_model("sir")
    with pytest.raises(SweepError, match=r"se\.local_sensitivities, or the elasticities of se\.r0"):
        getattr(jax, transform)(lambda x: model.with_values({name: x}).values[name])(0.5)
    assert model.with_values({name: jax.numpy.array(0.5)}).values[name] == 0.5
