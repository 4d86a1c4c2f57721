import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import Model, SweepError
from sweep_engine.model.model_file import from_table, read_model_text, to_table

AGES = '''\
equations = """
N[i]     = S[i] + I[i]
force[i] = beta*sum(C[i,j]*I[j]/N[j])
S[i]'    = -force[i]*S[i]
dI[i]/dt = force[i]*S[i] - gamma[i]*I[i]
"""
infected = ["I"]
[indices]
i = ["child", "adult"]
[parameters]
beta = 0.05
C = { value = [[10, 3], [2, 6]], unit = "1/day" }
gamma = [0.2, 0.1]
[initial]
S = [400, 600]
I = 0
I[adult] = 5
[new_infections]
I[i] = "force[i]*S[i]"
'''


def test_a_contact_matrix_gives_the_rates_of_matrix_algebra():
    model = read_model_text(AGES)
    S, I = np.array([300.0, 500]), np.array([7.0, 11])
    new = 0.05 * S * (np.array([[10, 3], [2, 6]]) @ (I / (S + I)))
    assert model.states == ("S_child", "S_adult", "I_child", "I_adult")
    np.testing.assert_allclose(model.rhs(0, [*S, *I]), [*-new, *(new - [0.2, 0.1] * I)])
    assert model.new_infections["I_adult"] == "force_adult*S_adult"
    assert model.units["C_adult_child"] == "1/day"


def test_entries_and_totals_can_be_named_in_a_stored_model(value_at):
    model = from_table(to_table(read_model_text(AGES)))
    model = model.with_values({"C[child, adult]": 9, "I[child](0)": 2})
    assert model.parameters["C_child_adult"] == 9
    assert [value_at(model, x, 0) for x in ("I", "sum(I)", "I[adult]", "S[child](0)", "N")] == [
        7,
        7,
        5,
        400,
        1007,
    ]
    assert dataclasses.replace(model, infected=["I"]).infected == model.infected == ("I_child", "I_adult")
    for whole in ("gamma", "I(0)", "I"):
        with pytest.raises(SweepError, match="Name an entry: .*_child"):
            model.input_name(whole)


def test_a_chain_drops_terms_past_its_ends_and_one_entry_can_have_its_own_equation():
    model = Model(
        equations="x[1]' = 100\nx[k]' = x[k-1]/w[k-1] - k*x[k] + 10*x[k+1]",
        parameters={"w": np.array([2.0, 4, 8])},
        initial={"x[k]": "k^2"},
    )
    assert model.initial == {"x_1": 1, "x_2": 4, "x_3": 9}
    np.testing.assert_allclose(model.rhs(0, [1, 4, 9]), [100, 0.5 - 8 + 90, 1 - 27])


def test_two_indices_and_nested_sums_follow_einsum():
    M, y = np.arange(1.0, 7).reshape(2, 3), np.arange(2.0, 8).reshape(2, 3)
    model = Model(
        equations="y[a,p]' = sum(M[b,p]*y[b,p]/sum(y[b,q])) + y[a,p]/sum(y) + sum(M[b,q]*y[b,q])",
        parameters={"M": M},
        initial={"y": 1},
        order={"y": [[1, 1, 1], [0.5, 0.5, 0.5]]},
    )
    expected = np.einsum("bp,bp,b->p", M, y, 1 / y.sum(1)) + y / y.sum() + (M * y).sum()
    np.testing.assert_allclose(model.rhs(0, y.ravel()), expected.ravel())
    assert model.order["y_2_1"] == 0.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "[0.2, 0.1]",
            "[0.2, 0.1, 0.3]",
            "line 4: one index runs over both parameters.gamma, with 3 entries.* 2",
        ),
        ("[2, 6]", "[2]", "parameters.C: the rows"),
        ("[0.2, 0.1]", "0.2", "parameters.gamma: .* it is one number"),
        ("gamma[i]*I[i]", "gamma[i]*I", "line 4: 'I' is indexed"),
        ("gamma[i]*", "gamma[j]*", "line 4: the index j is not on the left"),
        ("gamma[i]*", "gamma[0]*", "count from 1 to 2"),
        ("gamma[i]*", "gama[i]*", "line 4: unknown name 'gama'. Did you mean 'gamma'"),
        ("N[j])", "N[adlt])", "Did you mean 'adult'"),
        ("C[i,j]", "C[j]", "2 subscript"),
        ("S[i] + I[i]", "sum(S[i])", "no index of its own"),
        ("N[j])", "N[j] for j)", "finds its own index"),
        ("I = 0", "", "I_child has no initial value"),
        ('"adult"]', '"child"]', "indices.i: expected"),
        ("S[i]'    =", "S[i]' = 0\nS[i]' =", "already defined on line 3"),
    ],
)
def test_a_mistake_with_indices_is_named(old, new, message):
    with pytest.raises(SweepError, match=message):
        read_model_text(AGES.replace(old, new))


@pytest.mark.parametrize(
    ("equations", "size", "message"),
    [
        ("x[i]' = 1", None, "how far the index i runs"),
        ("x[i]' = 1", 2001, "more than 2000 states"),
        ("x[i]' = sum(x[j]*x[k]*x[m])", 1000, "operations, the limit"),
        ("x[i]' = sum(x[j]*sum(x[k]*sum(x[m])))", 1000, "operations, the limit"),
        ("i = 2\nx[i]' = i", 2, "both an index and a quantity"),
    ],
)
def test_ranges_that_are_unknown_or_too_large_are_refused(equations, size, message):
    with pytest.raises(SweepError, match=message):
        Model(equations=equations, initial={"x": 0}, indices=size and {"i": size})


WORDS = [*"SICij()[]+-*,='\n\"012", "sum(", "[i]", "[j-1]", "[child]", "(0)", "gamma", "[1, 2]"]


@settings(max_examples=300)
@given(st.integers(0, len(AGES)), st.integers(0, 6), st.lists(st.sampled_from(WORDS), max_size=3))
def test_any_edit_gives_a_model_that_round_trips_or_a_clean_error(start, length, words):
    try:
        model = read_model_text(AGES[:start] + "".join(words) + AGES[start + length :])
    except SweepError:
        return
    assert from_table(to_table(model)).rates == model.rates


def test_the_infected_of_many_groups_are_named_by_their_family():
    equations = "S[i]' = -S[i]*sum(I[j])\nI[i]' = S[i]*sum(I[j]) - I[i]"
    model = Model(equations=equations, indices={"i": np.int64(30)}, initial={"S": 1, "I": 0}, infected=["I"])
    assert model.infected == tuple(f"I_{k}" for k in range(1, 31))
