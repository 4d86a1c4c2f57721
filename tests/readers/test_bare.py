"""Files that hold equations and values with no TOML around them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import SweepError, show
from sweep_engine.model.importing import read_bare
from sweep_engine.model.model_file import read_model_text

PASTED = """\
β₁ = 0.5      # contacts
γ = 1/4,
S′ = −β₁·S·I/N
dI/dt = β₁·S·I/N
        − γ·I
N = S + I
S(0) = 100 − I(0)
I(0) = 10.
"""


def test_numbers_are_parameters_and_formulas_are_helpers(load, value_at):
    model = load(PASTED, ".txt")
    assert model.values == {"β1": 0.5, "γ": 0.25, "I(0)": 10}
    np.testing.assert_allclose(model.rhs(0, [90, 10]), [-4.5, 2])
    assert value_at(model.with_values({"I(0)": 30}), "S", 0) == 70


def test_entries_may_be_given_one_by_one(load):
    model = load("x[1]' = -k[1]*x[1]\nk[1] = 2\nx[1](0) = 3", ".txt")
    assert model.values == {"k_1": 2, "x_1(0)": 3}


def test_a_model_file_is_known_by_its_content_whatever_its_name(load):
    assert load(show("sir", format="toml"), ".txt").infected == ("I",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("S + I\n", "S + J\n", "line 6: unknown name 'J'"),
        ("1/4", "1 4", r"line 2: a '\*' is missing"),
        ("1/4", "0,25", "line 2: ',' is out of place"),
        ("1/4", "1/0", "line 2: expected a finite number"),
        ("γ =", "β1 =", "line 2: 'β1' is given twice"),
        ("N =", "[[events]]\nN =", r"line 6: `\[\[events\]\]` needs a model file"),
        ("S(0) = 100 − I(0)", "", r"such as S\(0\) = 1"),
    ],
)
def test_a_mistake_is_named_by_the_line_of_the_file(load, old, new, message):
    with pytest.raises(SweepError, match=rf"model\.txt: .*{message}"):
        load(PASTED.replace(old, new), ".txt")


WORDS = [*"SINt()[]+-*/^,='<\n\u2028 #.", "[i]", "(0)", "1e9", "0", "²", "sum(", "pi"]


@pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")  # which some of the random edits earn
@settings(max_examples=300)
@given(
    st.integers(0, len(PASTED)),
    st.integers(0, 8) | st.just(len(PASTED)),
    st.lists(st.sampled_from(WORDS) | st.characters(codec="utf-8"), max_size=5),
)
def test_any_edit_gives_a_model_that_round_trips_or_a_clean_error(start, length, words):
    try:
        model = read_bare(PASTED[:start] + "".join(words) + PASTED[start + length :])
    except SweepError:
        return
    assert read_model_text(show(model, format="toml")).rates == model.rates
