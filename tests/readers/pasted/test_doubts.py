"""Text with two readings is refused, and what the message advises gives the model that was meant."""

import math
import re

import numpy as np
import pytest

from sweep_engine import Model, SweepError, SweepWarning, load_study

VALUES = "\na = 2\nb = 3\nc = 5\nx(0) = 1\n"


def rate(model, x=0.7, t=1.3):
    return model.rhs(t, [x])[0]


def in_model_file(right):
    return Model(equations=f"x' = {right}", parameters={"a": 2, "b": 3, "c": 5}, initial={"x": 1})


# What is typed, what the message says, the text after doing so, and the rate at x = 0.7 and t = 1.3.
HINTS = [
    ("a/b c", r"a/\(b\*c\)", "a/(b*c)", 2 / 15),
    ("a/bc", r"'\(b\*c\)'", "a/(b*c)", 2 / 15),
    ("a/b(c + x)", "how far the divisor", "a/(b*(c + x))", 2 / 17.1),
    ("a^b x", "how far the exponent", "(a^b)*x", 5.6),
    ("1 000*x", "no spaces", "1000*x", 700),
    ("1,000*x", "no comma", "1000*x", 700),
    ("2½*x", "as in 2.5", "2.5*x", 1.75),
    ("1.5d-3*x", "as in 3e-4", "1.5e-3*x", 1.05e-3),
    ("2 million", "in digits", "2e6", 2e6),
    ("0.3 per day", "take the unit out", "0.3", 0.3),
    ("0.3/day", "take the unit out", "0.3", 0.3),
    ("e^(-x)", r"write exp\(x\)", "exp(-x)", math.exp(-0.7)),
    ("a(t)*x", "Write a alone", "a*x", 1.4),
    ("a*time", "write t", "a*t", 2.6),
    ("a*x(2)", "number of the equation", "a*x", 1.4),
    ("a(1 - x)", r"write a\*\(", "a*(1 - x)", 0.6),
    ("1.5 × 106*x", "write 1.5e6", "1.5e6*x", 1.05e6),
    ("1·25*x", "write 1.25", "1.25*x", 0.875),
]


@pytest.mark.parametrize(("typed", "hint", "mended", "meant"), HINTS, ids=[x[0] for x in HINTS])
def test_following_a_hint_gives_what_was_meant(typed, hint, mended, meant):
    with pytest.raises(SweepError, match=hint):
        in_model_file(typed)
    assert rate(in_model_file(mended)) == pytest.approx(meant)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("typed", "hint", "mended"),
    [
        ("3 x 10^-4", r"Write 3\*10", "3*10^-4"),
        ("sin x", r"sin\(x\)", "sin(x)"),
        ("log2(x)", r"Write \(log\(a\)/log\(2\)\)", "(log(x)/log(2))"),
        ("pow(x, 3)", r"Write \(a\^b\)", "(x^3)"),
        ("ifelse(t > 1, a, b)", "mean 'where'", "where(t > 1, a, b)"),
    ],
)
def test_the_hint_for_an_output_gives_what_an_equation_reads(typed, hint, mended):
    with pytest.raises(SweepError, match=hint):
        in_model_file("1").expression(typed)
    assert rate(in_model_file(typed)) == pytest.approx(rate(in_model_file(mended)))


@pytest.mark.parametrize(
    "typed",
    ["x(t-1)", "x(t - a)*b", "x[t-1]", "erf(x)", "x(a)", "H(t - 5)", "sinc(x)", "a*x 2", "b2*x", "2 3"],
)
def test_no_product_and_no_other_name_is_advised_where_none_was_meant(typed):
    with pytest.raises(SweepError) as error:
        in_model_file(typed)
    assert not re.search(r"write \S+\*|Did you mean", str(error.value))


REFUSED = {
    "x' = -a x(t - 1)": "delays are not supported",
    "n = 2x\nx' = -n(t - a)": "delays are not supported",
    r"\dot x = -a x_{t-1}": "delays are not supported",
    "x'[t] == -a x[t - 1]": "delays are not supported",
    "x' = a(1 − x)2": "an exponent that has slipped",
    "x' = -ax/bc": "how far the divisor",
    "x' = e^-at": "how far the exponent",
    "x' = √ax": "how far the argument",
    r"\dot x = \sin a x": "how far the argument",
    "ab = 1\nbx = 1\nx' = -abx": r"may be (ab\*x|a\*bx|a\*b\*x) or",
    "e = 0.5\n" + r"\dot x = e^{-x}": "e is a name of the model too",
    "k = 0.1 d⁻¹\nd = 1\nx' = -kx": "looks like a unit",
    "k = 25%\nx' = -kx": "'%' has several meanings",
    "k = 3e^-4\nx' = -kx": "may begin a power of ten",
    r"k = 2\frac{1}{2}" + "\nx' = -kx": "mixed number",
    r"k = 0.3--0.5, \dot x = -kx": "looks like a range",
    r"k = 1{,}000, \dot x = -kx": "no spaces",
    r"k = 0.3 > 0, \dot x = -kx": "ends in an inequality",
    "k = 1/14 = 0.07\nx' = -kx": "second '='",
    "x' = a −\n− bx": "If it is repeated",
    "dx dt = ax b": "bars of fractions were lost",
    r"{}^{ABC}D^{0.9} x = -x": "Atangana-Baleanu",
    r"{}^{CF}_0D_t^{0.9} x = -x": "Caputo-Fabrizio",
    r"\frac{d^2x}{dt^2} = -x": "as two equations",
    r"a\frac{dx}{dt} = -x": "must stand alone",
    r"x_{t+1} = a x_t": "difference equations",
    r"\dot x = \sum_j x": "write the terms out",
    r"\dot x = \mine x": r"\\mine is not known",
    "dx = -a*x*dt\ndt = 0.1": "dt",
    "dx = a.*x^b^c;": r"a\^b\^c",
    "dx = a.*(1 < t < 2);": r"\(a < b\) & \(b < c\)",
    "def f(t, x):\n  k = a\n  if t > 1:\n    k = b\n  return -k*x": "'if' cannot be followed",
    "def f(t, x):\n  dxdt = -a*x\n  dxdt += b\n  return dxdt": "in the one formula",
    "dx <- -a*x\ndx <- dx + b": "given twice",
    "dxdt = np.max(x, 0)": "and then an axis",
    "function dy = f(t, y)\ny = max(y, 0);\ndy(1) = -y(1);\nend": "changes all of y",
    "def f(t, y):\n  x, z = y\n  dz = x\n  dx = -z\n  return [dz, dx]": "dz stands in the place of x",
    "dxdt = -h.k*x + m.k*np.exp(x)": "both h and m have a member k",
    "STARTTIME = 5\nd/dt(x) = -x": "time starts at 0",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_text_that_has_no_one_reading_is_told_what_to_change(load, text, message):
    with pytest.raises(SweepError, match=message):
        load(text + VALUES, ".txt")


def test_all_missing_values_are_named_at_once_and_adding_them_is_enough(load):
    text = "\\dot S = \\Lambda - \\beta SI - \\mu S \\\\ \\dot I = \\beta SI - rI \\\\ \\beta = 2\n"
    with pytest.raises(SweepError, match=r"'Lambda', 'mu', 'r'\. .* S\(0\), I\(0\) have no value"):
        load(text, ".txt")
    with pytest.warns(SweepWarning, match=r"SI as S\*I"):
        model = load(text + "Lambda = 1\nmu = 3\nr = 4\nS(0) = 1\nI(0) = 1", ".txt")
    np.testing.assert_allclose(model.rhs(0, [2, 5]), [-25, 0])


def test_r0_is_an_initial_value_only_where_it_cannot_be_a_reproduction_number(load):
    text = "dSdt = -S*R\ndRdt = S - R\nS0 = 1\nR0 = "
    with pytest.raises(SweepError, match=r"R\(0\) has no value"):
        load(text + "2.5", ".txt")
    with pytest.warns(SweepWarning, match=r"R0 as R\(0\)"):
        assert load(text + "0", ".txt").initial == {"S": 1, "R": 0}


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "3 × 10−4": 3e-4,
        "3×10-4": 3e-4,
        "2.5·10−3": 2.5e-3,
        "0·35": 0.35,
        "3 x 10^-4": 3e-4,
        "1·05": 1.05,
    }.items(),
)
def test_a_misprint_with_one_reading_is_read_so_and_said(text, value, sweep):
    with pytest.warns(SweepWarning, match="is read as"):
        study = load_study({"model": "sir", "set": {"gamma": text}, "vary": {"beta": [text, 9]}})
    assert study.model.parameters["gamma"] == study.vary["beta"].support[0] == pytest.approx(value)
    result = sweep("show", "sir", "--set", f"beta={text}", "--json")
    assert "is read as" in result.err and result.json["parameters"]["beta"]["value"] == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "1·25",
        "0.3–0.5",
        "0.3 − 0.5",
        "1/14–1/7",
        "10⁻⁴–10⁻³",
        "2–5 × 10⁻⁴",
        "1.5 × 106",
        "2x105",
        "10−4",
        "5.10−4",
        "5.10⁻⁴",
        "3 × 10 − 4",
    ],
)
def test_a_misprint_with_two_readings_is_refused_wherever_it_stands(text, load, sweep):
    doubt = "raised|range|times"
    assert re.search(doubt, sweep("show", "sir", "--set", f"beta={text}").err)
    for read in (
        lambda: load(f"x' = -k*x\nk = {text}\nx(0) = 1", ".txt"),
        lambda: in_model_file(f"-({text})*x"),
        lambda: Model(equations="x' = 1", initial={"x": text}),
        lambda: load_study({"model": "sir", "vary": {"beta": "5%"}, "outputs": {"y": f"({text})*R0"}}),
    ):
        with pytest.raises(SweepError, match=doubt):
            read()


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "0.3-0.5": -0.2,
        "3*10-4": 26,
        "1.5*106": 159,
        "2–3*x": -0.1,
        "(7 × 3)−1": 20,
        "a − 10−4*x": -10.8,
        "5.10^-1": 1 / 5.1,
    }.items(),
)
def test_keyboard_arithmetic_keeps_its_value_with_a_warning(text, value):
    with pytest.warns(SweepWarning, match="read as it stands"):
        assert rate(in_model_file(text)) == pytest.approx(value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1 − 0.3": 0.7, "1–0.3": 0.7, "2 × 100": 200, "2·10⁻³": 0.002, "1.5·2": 3, "10−4·x": 7.2,
        "x/10−1": -0.93, "0.3−0.5·x": -0.05, "2 · 365": 730, "sin(2*π*t)/sin(2*pi*t)": 1,
    }.items(),
)  # fmt: skip
def test_right_arithmetic_is_left_alone(text, value):
    assert rate(in_model_file(text)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("equations", "parameters", "warning"),
    [
        ("x' = π - x", {"Pi": 100}, "'Pi' is defined and never used"),
        ("x' = sin(pi) - x", {"Π": 100}, "'Π' is defined and never used"),
        ("x' = (1 - a)*π - x", {"a": 0.1}, "rate of recruitment"),
        ("x' = -x\ndRdt = x", {}, "there is no state R"),
        ("x' = e^(-x)", {"e": 0.4}, "The exponential is exp"),
    ],
)
def test_a_name_that_looks_like_another_gets_a_warning(equations, parameters, warning):
    with pytest.warns(SweepWarning, match=warning):
        Model(equations=equations, parameters=parameters, initial={"x": 1})
