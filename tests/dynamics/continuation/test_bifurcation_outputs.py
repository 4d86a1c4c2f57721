"""Bifurcation points as the outputs of a sweep, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from dynamics.continuation.textbook import BRUSSELATOR, FOCI, ISOLA, VACCINATION, model

import sweep_engine as se

ALLEE = se.load_model("allee-predator-prey")


def test_the_allee_hopf_point_of_each_sample_is_exact_or_has_a_status():
    factors = np.random.default_rng(0).uniform(0.8, 1.2, (600, 4))
    samples = pd.DataFrame(factors * [0.5, 0.4, 0.36, 0.2], columns=["alpha", "gamma", "delta", "sigma"])
    x = np.sqrt(samples.eval("sigma*gamma/(delta - sigma)"))
    exact = -x - 1 / (2 * x / (samples["gamma"] + x**2) - 1 / x - 1 / (1 - x))
    exists = (x < 1) & exact.between(-0.6, -0.2)
    table = se.evaluate(ALLEE, samples, {"hopf": "hopf(beta, -0.6, -0.2)"}, threads=2)
    assert 100 < exists.sum() < 500
    assert list(table["status"]) == list(np.where(exists, "ok", "no_bifurcation"))
    np.testing.assert_allclose(table["hopf"], exact.where(exists), rtol=0, atol=1e-10)
    alone = se.evaluate(ALLEE, samples[::-7], {"hopf": "hopf(beta, -0.6, -0.2)"}, threads=1)
    np.testing.assert_array_equal(alone["hopf"], table["hopf"][::-7])
    with pytest.warns(se.SweepWarning, match="correlated"):
        ranked = se.prcc(samples[exists], table.loc[exists, ["hopf"]]).set_index("parameter")["prcc"]
    assert abs(ranked["alpha"]) < 0.2 and ranked["delta"] > 0.8 and ranked["sigma"] < -0.8


def test_the_width_of_a_backward_bifurcation_is_arithmetic_on_two_points():
    outputs = {"threshold": "branch_point(b, 1, 15)", "width": "branch_point(b, 1, 15) - fold(b, 1, 15)"}
    table = se.evaluate(VACCINATION, {"sg": [0.05, 1.0]}, outputs)
    assert list(table["threshold"]) == pytest.approx([10.0809792844, 1.01], abs=1e-9)
    assert table["width"][0] == pytest.approx(10.0809792844 - 8.5929747810, abs=1e-9)
    assert np.isnan(table["width"][1]) and list(table["status"]) == ["ok", "no_bifurcation"]


def test_a_small_closed_branch_is_found_and_its_lower_fold_is_given():
    radii = np.linspace(0.3, 0.6, 7)
    assert list(se.evaluate(ISOLA, {"r": radii}, {"p": "fold(p, 0, 8)"})["p"]) == pytest.approx(2 - radii)


def test_each_sample_is_judged_at_its_own_order():
    caputo = model(BRUSSELATOR.equations, BRUSSELATOR.initial, order="q", a=1.5, b=2, q=0.9)
    a, q = np.linspace(1, 2, 9), np.linspace(0.4, 1, 9)
    table = se.evaluate(caputo, {"a": a, "q": q}, {"b": "hopf(b, 0, 9)"})
    np.testing.assert_allclose(table["b"], 1 + a**2 + 2 * a * np.cos(q * np.pi / 2), rtol=1e-10)


@pytest.mark.parametrize(
    "order", [0.8, pytest.param({"x": 0.8, "y": 0.8, "u": 0.9, "v": 0.9}, marks=pytest.mark.slow)]
)
def test_a_hopf_point_at_which_the_branch_stays_unstable_is_doubted(order):
    foci = model(FOCI, dict.fromkeys("xyuv", 0), False, order=order, p=0.2, c=0.1)
    with pytest.warns(se.SweepWarning) as caught:
        table = se.evaluate(foci, {"c": [-1, 0.1, 0.5]}, {"p": "hopf(p, 0, 1)"})
    assert list(table["p"]) == pytest.approx([1 / np.tan(0.4 * np.pi)] * 3)
    (doubt,) = [str(x.message) for x in caught if "unstable on both sides" in str(x.message)]
    assert "1 of 3" in doubt


def test_a_fold_at_a_corner_takes_the_slow_route_and_says_so():
    capped = model("I' = beta*I*(1 - I) - I - min(2*I, cap)", {"I": 0.1}, beta=1, cap=0.2)
    caps = np.array([0.15, 0.2, 0.25])
    with pytest.warns(se.SweepWarning, match="one sample at a time"):
        table = se.evaluate(capped, {"cap": caps}, {"beta": "fold(beta, 3.1, 5)"})
    np.testing.assert_allclose(table["beta"], 3 / (1 - caps / 2), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [("hopf(betta, 0, 1)", "Did you mean 'beta'"), ("fold(beta, 1, 0)", "lower value"), ("hopf(beta)", "3")],
)
def test_bad_calls_are_refused(text, message):
    with pytest.raises(se.SweepError, match=message):
        se.evaluate(ALLEE, None, {"point": text})


def test_a_closed_branch_that_the_model_lacks_at_its_own_values_is_found():
    reactor = model("a' = (1 - a)/T - a*b^2; b' = a*b^2 - (k + 1/T)*b", {"a": 1, "b": 0}, T=10, k=0.07)
    k = np.array([0.05, 0.06, 0.062])
    lower = ((1 - np.sqrt(1 - 16 * k)) / (4 * k)) ** 2  # T = 4 (1 + k T)^2
    assert list(se.evaluate(reactor, {"k": k}, {"T": "fold(T, 1, 100)"})["T"]) == pytest.approx(lower)


@pytest.mark.parametrize(("low", "high"), [(0, 1000), (0.2499, 1)])
def test_a_branch_that_barely_enters_the_range_has_its_fold(low, high):
    harvest = model("x' = x*(1 - x) - h", {"x": 1}, h=0)
    assert list(se.bifurcate(harvest, "h", low, high).points["value"]) == pytest.approx([0.25], abs=1e-9)
    assert se.evaluate(harvest, None, {"h": f"fold(h, {low}, {high})"})["h"][0] == pytest.approx(0.25)
