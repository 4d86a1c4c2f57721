import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep_engine as se

DECAY = se.Model(equations="x' = -k*x", parameters={"k": 0.5, "size": 2}, initial={"x": "size"})


def test_rows_keep_their_index_and_any_kind_of_number():
    samples = pd.DataFrame(
        {"k": pd.array([1, None, 3], "Int64"), "x(0)": np.float32([1, 2, 4])}, index=list("abc")
    )
    table = se.evaluate(DECAY, samples, {"end": "final(x)"}, t_end=1, rtol=1e-9)
    assert table.status.to_dict() == {"a": "ok", "b": "invalid_input", "c": "ok"}
    np.testing.assert_allclose(table.end, [np.exp(-1), np.nan, 4 * np.exp(-3)], rtol=1e-8)


def test_no_samples_give_no_rows():
    table = se.evaluate("fractional-eco-epidemic", {"alpha": []}, ["final(S)", "R0"], t_end=1)
    assert table.shape == (0, 5)


def test_an_initial_value_follows_its_formula():
    table = se.evaluate(DECAY, {"size": [1, 10]}, {"ratio": "integral(x)/size"}, t_end=100)
    np.testing.assert_allclose(table.ratio, 2, rtol=1e-5)


def test_a_change_is_against_the_same_sample_at_its_baseline():
    k = np.array([0.5, 1, 2])
    table = se.evaluate(
        DECAY, {"k": k, "size": [1, 5, 9]}, {"c": "change(final(x), k=1)"}, t_end=2, rtol=1e-9
    )
    np.testing.assert_allclose(table.c, 100 * np.expm1(2 - 2 * k), atol=1e-6)


def test_the_order_can_differ_by_sample_and_a_bad_one_gets_a_status():
    table = se.evaluate(
        "fractional-eco-epidemic", {"alpha": [0.7, 1.2, 0, 1]}, "final(S)", t_end=1, step=0.01
    )
    assert list(table.status) == ["ok", "invalid_input", "invalid_input", "ok"]


@pytest.mark.filterwarnings("ignore:.*uses time in a way")
def test_a_python_model_with_a_table_is_solved():
    times, levels = np.linspace(0, 4, 300), np.linspace(0, 8, 300)
    model = se.Model.from_function(
        lambda t, y, p: p["a"] * jnp.interp(t, times, levels)[None], parameters={"a": 1}, initial={"x": 0}
    )
    np.testing.assert_allclose(se.evaluate(model, {"a": [1, 3]}, "final(x)", t_end=4)["final(x)"], [16, 48])
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("samples", "output", "options", "words"),
    [
        ({"kk": [1]}, "final(x)", {"t_end": 1}, "Did you mean 'k'"),
        ({"x": [1]}, "final(x)", {"t_end": 1}, r"write x\(0\)"),
        ({"k": ["fast"]}, "final(x)", {"t_end": 1}, "other than numbers"),
        (None, "final(y)", {"t_end": 1}, "'y'"),
        (None, "x", {"t_end": 1}, r"final\(x\)"),
        (None, "final(x)", {}, "t_end is missing"),
        (None, "final(x)", {"t_end": -1}, "t_end"),
        (None, "final(x)", {"t_end": 1, "tol": 1}, "Did you mean"),
        (None, "final(x)", {"t_end": 1, "method": "tsit"}, "Did you mean 'tsit5'"),
        (None, "final(x)", {"t_end": 1, "method": "diffrax:Dopri"}, "Did you mean"),
        (None, "at(x, 2)", {"t_end": 1}, "does not lie in the run"),
        (None, "max(final(x))", {"t_end": 1}, "cannot stand inside"),
        (None, "R0", {}, "infected"),
        (None, "final(x)", {"t_end": 1, "backend": "cuda"}, "unknown backend"),
    ],
)
def test_a_mistake_is_named(samples, output, options, words):
    with pytest.raises(se.SweepError, match=words):
        se.evaluate(DECAY, samples, output, **options)


def test_an_ode_method_is_refused_for_a_fractional_order():
    with pytest.raises(se.SweepError, match="Caputo order below 1"):
        se.simulate("fractional-eco-epidemic", 1, method="tsit5")


WORDS = "max( final( at( mean( change( sensitivity( threshold( hopf( alpha_star("
WORDS += " R0 I S beta t 1 , , ) ) + after= beta="


@given(st.lists(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=7), min_size=20, max_size=20))
def test_any_output_text_is_understood_or_cleanly_refused(texts):
    for words in texts:
        text = " ".join(words) + ")" * (sum(word.endswith("(") for word in words) - words.count(")"))
        try:
            study = se.load_study(
                {"model": "sir", "vary": {"beta": "5%"}, "solve": {"t_end": 5}, "outputs": {"y": text}}
            )
        except se.SweepError as error:
            assert str(error).startswith(("outputs.y: ", "solve: "))
        else:
            assert study.outputs == {"y": text}
