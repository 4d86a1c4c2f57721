import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.parser import MAX_CHARACTERS, MAX_NESTING, parse

VALUES = {"x": 3.0, "β1": 0.5, "lambda": 2.0, "S_1": 7.0, "C_1_b": 4.0}


def value(text, xp=np):
    return float(evaluate([parse(text)], VALUES, xp)[0])


CASES = {
    "1 + 2*3 - 4/8": 6.5,
    "-x^2": -9,
    "2^3^2": 512,
    "2**-1": 0.5,
    "8/2/2*3": 6,
    "1 - -x - 1": 3,
    "lambda*[1 + x]": 8,
    ".5e1 + 1.": 6,
    "1 < x <= 3": 1,
    "x > 5 or x > 1 and x != 3": 0,
    "where(x >= 3, 10, 1/0)": 10,
    "heaviside(0) + heaviside(-x)": 1,
    "min(x, 2, 5) + max(x, 4)": 6,
    "mod(-1, x)": 2,
    "ln(x) + log(x) + log10(100)": 2 * math.log(3) + 2,
    "gamma_fn(β1)": math.sqrt(math.pi),
    "(-x)^3": -27,
    "1/(x - 3)": math.inf,
    "S[1] + C[1, b]": 11,
    "β₁·x² − 2×x⁻¹": 4.5 - 2 / 3,
    "x\u00a0÷\u2009½ + 2×10⁻³": 6.002,
    "xˣ + √(x + 1) + (x ≥ 3)": 30,
}


@pytest.mark.parametrize(("text", "expected"), CASES.items())
def test_an_expression_has_its_usual_value_on_the_host_and_in_jax(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)
    with jax.enable_x64(True):
        assert value(text, jnp) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "advice", "marked"),
    [("2x", "write 2*x", "x"), ("beta S I", "write beta*S", "S"), ("(a + b)(c)", "write )*(", "("),
     ("r*x(1 - x)", "write x*(...)", "x"), ("1 + $", "no meaning", "$"), ("2½", "mixed number", "(")],
)  # fmt: skip
def test_a_fault_is_marked_where_it_is(text, advice, marked):
    with pytest.raises(SweepError) as error:
        parse(text)
    message, excerpt, mark = str(error.value).split("\n")
    assert advice in message
    assert excerpt[mark.index("^")] == marked


@pytest.mark.parametrize(
    ("text", "message"),
    {
        "(1 + x": "closing",
        "1 +": "found the end",
        "Exp(x)": "Did you mean 'exp'",
        "sqrt(1, 2)": "takes 1 argument, not 2",
        "1e999": "too large",
        "x.real": "no meaning",
        "open('file')": "no meaning",
        "sum(S + I)": "one bare name",
    }.items(),
)
def test_bad_text_says_what_is_wrong(text, message):
    with pytest.raises(SweepError, match=message):
        parse(text)


def test_extra_functions_take_keywords():
    call = parse("change(x, S[1](0)=2, k=x == 1)", {"change": (1, 1)})
    assert [arg.value for arg in call.args] == ["x", "S_1(0)", "k"]


def test_nesting_and_length_work_up_to_their_limits_and_are_refused_past_them():
    assert value("abs(" * (MAX_NESTING - 1) + "x" + ")" * (MAX_NESTING - 1)) == 3
    assert value("+".join(["x"] * 20_000)) == 60_000
    for text in ("(" * MAX_NESTING + "x" + ")" * MAX_NESTING, "-" * 5000 + "x", "x+" * MAX_CHARACTERS):
        with pytest.raises(SweepError, match="the limit"):
            parse(text)


def _combined(parts):
    binary = st.tuples(parts, st.sampled_from([" + ", " - ", "*", "/", "^", " < "]), parts).map("".join)
    return binary | parts.map("({})".format) | parts.map("-{}".format) | parts.map("sin({})".format)


@settings(max_examples=200)
@given(st.recursive(st.sampled_from(["x", "β1", "2", "0.25"]), _combined, max_leaves=10))
def test_printed_text_has_the_value_of_what_was_parsed(text):
    np.testing.assert_allclose(value(ex.to_text(parse(text))), value(text), rtol=1e-9)
