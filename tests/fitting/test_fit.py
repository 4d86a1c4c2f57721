"""Fits against published values, closed forms, and data from SciPy's solver."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import sweep_engine as se
from sweep_engine.backends import Backend
from sweep_engine.fitting import tables as fit_tables
from sweep_engine.fitting.maximum import maximum
from sweep_engine.fitting.setup import unknowns_of
from sweep_engine.solvers.options import SolveOptions

SCHOOL = Path(__file__).parents[2] / "experiments/school"
DECAY = se.Model(equations="x' = -a*b*x", parameters={"a": 1, "b": 1}, initial={"x": 1000})


def school(noise, **more):
    return {
        "model": str(SCHOOL / "school.toml"),
        "vary": {"beta": [0.1, 5], "gamma": [0.05, 2]},
        "data": {"file": str(SCHOOL / "flu.csv"), "time": "day"},
        "observe": {"in_bed": {"output": "I", "noise": noise}},
        **more,
    }


def study(model, vary, t, y, output, noise="poisson", **spread):
    data = {"file": pd.DataFrame({"t": t, "y": y}), "time": "t"}
    return {
        "model": model,
        "vary": vary,
        "data": data,
        "observe": {"y": {"output": output, "noise": noise, **spread}},
    }


def estimates(found):
    return found.estimates.set_index("parameter")


@pytest.mark.parametrize(
    ("noise", "values", "log_likelihood"),
    [
        ("normal", [1.669226, 0.443450, 17.15880], -59.660295),
        ("poisson", [1.689435, 0.476116], -76.289077),
        ("negative_binomial", [1.726641, 0.541046, 11.9740], -60.835014),
    ],
)
@pytest.mark.filterwarnings("ignore:.*noise is fitted from only", "ignore:.*scatters about")
def test_the_school_outbreak(noise, values, log_likelihood):
    found = se.fit(school(noise), draws=0)
    assert found.converged and found.estimates["identifiable"].all()
    assert found.estimates["value"].tolist() == pytest.approx(values, rel=2e-6)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    assert found.aic == pytest.approx(2 * len(values) - 2 * log_likelihood)
    assert any("variance of its noise" in note for note in found.notes) == (noise == "poisson")


@pytest.mark.filterwarnings("ignore:.*column 'R0' is left out")
def test_the_command_writes_results_that_run_as_they_are(sweep, tmp_path):
    text = (SCHOOL / "fit.toml").read_text().replace("negative_binomial", "poisson")
    (tmp_path / "fit.toml").write_text(
        text.replace('"school.toml', f'"{SCHOOL}/school.toml').replace('"flu', f'"{SCHOOL}/flu')
    )
    out = tmp_path / "out"
    found = sweep("fit", tmp_path / "fit.toml", "--out", out, "--json").json
    ends = [[x["low"], x["high"]] for x in found["estimates"]]
    np.testing.assert_allclose(ends, [[1.659748, 1.719654], [0.455106, 0.498071]], atol=1.5e-6)
    posterior = pd.DataFrame(found["posterior"]).set_index("parameter")
    for name, mean, sd in (("beta", 1.689938, 0.015290), ("R0", 3.549278, 0.079114)):
        assert posterior["ess"][name] > 4000
        assert posterior["mean"][name] == pytest.approx(mean, abs=4 * sd / math.sqrt(4000))
        assert posterior["sd"][name] == pytest.approx(sd, rel=0.04)
    assert json.loads((out / "fit.json").read_text())["aic"] == found["aic"]
    assert pytest.approx(1.689435 / 0.476116, rel=1e-5) == se.r0(out / "fitted.toml").R0
    assert (out / "report.html").read_text().count("<img") == 3
    assert "1.6894" in (out / "tables/estimates.tex").read_text()

    design = {"method": "table", "table": str(out / "draws.parquet"), "samples": 500}
    run = se.run({"model": str(out / "fitted.toml"), "design": design}, tmp_path / "run", report=False)
    np.testing.assert_allclose(run.samples["R0"], pd.read_parquet(out / "draws.parquet")["R0"][:500])

    assert sweep("fit", tmp_path / "fit.toml", "--out", out, "--draws", 0, "--no-report").code == 0
    assert not [*out.glob("draws*"), *out.glob("*.html"), *out.glob("figures/*")]
    (out / "draws.parquet").write_text("mine")
    assert "was not written by sweep fit" in sweep("fit", tmp_path / "fit.toml", "--out", out).err
    assert "holds a run" in sweep("fit", tmp_path / "fit.toml", "--out", tmp_path / "run").err


@pytest.mark.filterwarnings("ignore:.*scatters about", "ignore:.*effective sample size")
def test_a_seed_gives_the_same_draws_and_few_draws_are_warned_of():
    first, second, other = (se.fit(school("poisson"), draws=100, seed=seed) for seed in (1, 1, 2))
    assert first.draws.equals(second.draws) and not first.draws.equals(other.draws)
    assert any("effective sample size" in note for note in first.notes)


def test_the_likelihood_is_an_output_of_a_study_that_keeps_its_data(tmp_path):
    rows = pd.DataFrame({"beta": [1.669226] * 5, "gamma": [0.443450, 0.3, 0.4, 0.5, 0.6]})
    outputs = {"fit": "log_likelihood()", "sse": "sse()"}
    tables = {
        **school("normal"),
        "vary": {},
        "design": {"method": "table", "table": rows},
        "outputs": outputs,
    }
    se.run(tables, tmp_path, analysis=False)
    run = se.open_run(tmp_path)
    assert run.samples.loc[0, ["fit", "sse"]].tolist() == pytest.approx([-59.660295, 4121.9415], rel=1e-6)
    assert "no method of its own for log_likelihood" in se.verify(run).not_checked[0]["reason"]
    assert run.study.data["columns"]["in_bed"][5] == 298
    with pytest.raises(se.SweepError, match="needs the dispersion"):
        se.load_study(school("negative_binomial", outputs=outputs))
    with pytest.raises(se.SweepError, match=r"\[data\] and \[observe\]"):
        se.evaluate("sir", None, "sse()")


def test_each_noise_has_its_constants_and_incidence_spans_gaps(tmp_path):
    t = np.array([0.5, 1, 2.5, 3, 4])
    y = np.array([40.0, np.nan, 31, 2, 4])
    mean = -np.diff(100 * np.exp(-np.r_[0, t]))
    noises = {
        "a": ({"noise": "normal", "sd": "2*b"}, stats.norm(mean, 2).logpdf),
        "b": ({"noise": "lognormal", "sd": 0.3}, stats.lognorm(0.3, scale=mean).logpdf),
        "c": ({"noise": "poisson"}, stats.poisson(mean).logpmf),
        "d": ({"noise": "negative_binomial", "dispersion": 3}, stats.nbinom(3, 3 / (3 + mean)).logpmf),
    }
    tables = {
        "model": DECAY,
        "design": {"method": "table", "table": pd.DataFrame({"a": [1.0] * 4})},
        "data": {"times": t.tolist(), "columns": dict.fromkeys(noises, y.tolist())},
        "observe": {name: {"output": "0.1*incidence(x)", **entry} for name, (entry, _) in noises.items()},
        "outputs": {"fit": "log_likelihood()"},
    }
    expected = sum(np.nansum(density(y)) for _, density in noises.values())
    assert se.run(tables, tmp_path, analysis=False).samples["fit"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_95_of_100_data_sets():
    t = np.arange(1.0, 15)

    def rates(_, y):
        return [-1.7 * y[0] * y[1] / 763, 1.7 * y[0] * y[1] / 763 - 0.45 * y[1]]

    mean = integrate.solve_ivp(rates, (0, 14), [762, 1], t_eval=t, rtol=1e-10).y[1]
    model = se.load_model(SCHOOL / "school.toml")
    covered = []
    for seed in range(200):
        counts = np.random.default_rng(seed).poisson(mean)
        unknowns = unknowns_of(
            se.Study(**study(model, {"beta": [0.1, 5], "gamma": [0.05, 2]}, t, counts, "I"))
        )
        found = maximum(unknowns, SolveOptions(), Backend(), 4, np.random.default_rng(seed), lambda _: None)
        table = fit_tables.estimates(found)
        covered.append((table["low"] < [1.7, 0.45]) & (table["high"] > [1.7, 0.45]))
    assert all(0.91 <= share <= 0.98 for share in np.mean(covered, axis=0))


@pytest.mark.parametrize("b_range", [[0.01, 100], [0.99, 1.01]])
@pytest.mark.filterwarnings("ignore:.*not identifiable", "ignore:.*lies on an end")
def test_a_product_of_two_parameters_is_not_identifiable(b_range):
    t = np.linspace(0.2, 6, 20)
    counts = np.random.default_rng(0).poisson(1e6 * np.exp(-0.7 * t))
    found = se.fit(
        study(DECAY, {"a": [0.1, 5], "b": b_range, "x(0)": [1e4, 1e7]}, t, counts, "x"), draws=2000
    )
    table = estimates(found)
    assert found.converged and table["identifiable"].tolist() == [False, False, True]
    assert table.loc["a", ["low", "high"]].tolist() == pytest.approx([0.1, 5])
    assert any(
        note.startswith("a is not identifiable") and "trades against b:" in note for note in found.notes
    )
    assert (found.draws["a"] * found.draws["b"]).mean() == pytest.approx(0.7, rel=2e-3)
    if b_range[0] < 0.1:  # along the ridge, flat priors give a the density 1/a
        assert np.log(found.draws["a"]).mean() == pytest.approx(np.log(0.5) / 2, abs=0.15)
        with pytest.warns(se.SweepWarning, match="inputs are correlated: most of all a and b"):
            se.prcc(found.draws[["a", "b"]], found.draws["x(0)"])


@pytest.mark.filterwarnings("ignore:.*Another optimum")
def test_two_optima_are_both_reported_and_both_inside_the_interval():
    wave = se.Model(equations="x' = -(a^2)*x", parameters={"a": 1}, initial={"x": 1000})
    t = np.linspace(0.2, 3, 12)
    found = se.fit(study(wave, {"a": [-2, 3]}, t, np.round(1000 * np.exp(-t)), "x"), draws=4000)
    assert sorted(found.optima["a"]) == pytest.approx([-1, 1], abs=0.01)
    assert estimates(found)["low"]["a"] < -1 < 1 < estimates(found)["high"]["a"]
    assert any("Another optimum is nearly as good" in note for note in found.notes)
    assert (found.draws["a"] > 0).mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.filterwarnings(
    "ignore:.*looks cumulative", "ignore:.*lies on an end", "ignore:.*not identifiable"
)
def test_an_estimate_on_a_bound_is_named_and_failed_solves_do_no_harm():
    growth = se.Model(equations="x' = r*x^2", parameters={"r": 0.1}, initial={"x": 1})
    t = np.arange(1.0, 9)
    tables = study(growth, {"r": [0.105, 3]}, t, 1 / (1 - 0.1 * t), "x", "normal", sd=0.5)
    found = se.fit(tables, draws=0)
    assert estimates(found).loc["r", ["value", "on_bound", "identifiable"]].tolist() == [0.105, True, False]
    with pytest.raises(se.SweepError, match="fails from every start, mostly with the status blow_up"):
        se.fit({**tables, "vary": {"r": [1, 3]}}, starts=2)


def test_a_caputo_order_is_recovered_from_a_closed_form():
    relaxation = se.Model(
        equations="x' = -k*x", parameters={"k": 1, "alpha": 0.9}, initial={"x": 1}, order="alpha"
    )
    t = np.linspace(0.25, 8, 12)
    tables = study(
        relaxation,
        {"k": [0.2, 3], "alpha": [0.2, 1]},
        t,
        special.erfcx(0.8 * np.sqrt(t)),
        "x",
        "normal",
        sd=0.003,
    )
    found = se.fit(tables, starts=6, draws=0)
    assert found.converged
    assert found.estimates["value"].tolist() == pytest.approx([0.8, 0.5], abs=5e-4)


@pytest.mark.filterwarnings("ignore:.*run in streaks")
def test_the_time_of_an_event_a_reporting_rate_and_an_initial_value_are_found():
    model = se.Model(
        equations="I' = (b - 0.2)*I",
        parameters={"b": 0.5, "day": 10, "rho": 1},
        initial={"I": 5},
        events=[{"at": "day", "set": {"b": 0.1}}],
    )
    t = np.arange(2.0, 41, 2)

    def infected(s):
        return 20 * np.exp(0.3 * np.minimum(s, 13.3) - 0.1 * np.maximum(s - 13.3, 0))

    cases = [0.4 * integrate.quad(infected, s - 2, s, points=[13.3])[0] for s in t]
    frame = pd.DataFrame({"t": t, "cases": cases, "ill": np.where(t % 10 == 0, infected(t), np.nan)})
    observe = {
        "cases": {"output": "rho*incidence(I)", "noise": "lognormal", "sd": 0.1},
        "ill": {"output": "I", "noise": "normal", "sd": 30},
    }
    vary = {"day": [2, 35], "rho": [0.01, 1], "I(0)": [0.1, 1000]}
    found = se.fit(
        {"model": model, "vary": vary, "data": {"file": frame, "time": "t"}, "observe": observe}, draws=0
    )
    assert found.converged and found.estimates["value"].tolist() == pytest.approx([13.3, 0.4, 20], rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*looks cumulative", "ignore:.*no exact derivatives")
def test_a_model_that_jumps_with_a_state_is_fitted_by_differences():
    capped = se.Model(equations="x' = where(x > 2, b, a)", parameters={"a": 1, "b": 1}, initial={"x": 0})
    t = np.arange(1.0, 11)
    x = np.where(t < 2 / 0.7, 0.7 * t, 2 + 0.25 * (t - 2 / 0.7))
    found = se.fit(
        study(capped, {"a": [0.3, 3], "b": [0.1, 1]}, t, x, "x", "normal", sd=0.05), starts=8, draws=0
    )
    assert found.estimates["value"].tolist() == pytest.approx([0.7, 0.25], rel=1e-4)
    assert any("differences" in note for note in found.notes) and any(
        "looks cumulative" in note for note in found.notes
    )


def test_a_prior_moves_the_posterior_as_bayes_rule_says():
    still = se.Model(equations="x' = 0", initial={"x": 1})
    counts = [3, 5, 2, 4]
    found = se.fit(
        study(still, {"x(0)": {"dist": "gamma", "shape": 6, "rate": 4}}, [1, 2, 3, 4], counts, "x")
    )
    assert estimates(found)["value"]["x(0)"] == pytest.approx(3.5)
    assert found.posterior.loc[0, ["mean", "sd"]].tolist() == pytest.approx(
        [20 / 8, math.sqrt(20) / 8], rel=0.03
    )


@pytest.mark.parametrize(
    ("prior", "counts", "note"),
    [
        ({"dist": "normal", "mean": 2, "sd": 0.1}, [50, 60], "where its prior all but ends"),
        ({"dist": "gamma", "shape": 0.01, "rate": 0.01}, [1, 1], "has a spike at an end"),
        ([0, 5], [1e30, 2e30], "has not converged"),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:.*looks cumulative",
    "ignore:.*its prior",
    "ignore:.*has a spike",
    "ignore:.*scatters about",
    "ignore:.*not converged",
)
def test_a_prior_that_the_draws_cannot_cover_is_named(prior, counts, note):
    still = se.Model(equations="x' = 0", initial={"x": 1})
    found = se.fit(study(still, {"x(0)": prior}, [1, 2], counts, "x", "normal", sd=1), draws=0)
    assert any(note in x for x in found.notes)


def test_an_interval_does_not_depend_on_the_width_of_its_range():
    still = se.Model(equations="x' = 0", initial={"x": 1})
    found = se.fit(study(still, {"x(0)": [0, 1]}, [1], [4e-8], "x", "normal", sd=1e-9), draws=0)
    assert found.estimates.loc[0, ["low", "high"]].tolist() == pytest.approx(
        [3.804e-8, 4.196e-8], rel=1e-4, abs=0
    )


@pytest.mark.filterwarnings(
    "ignore:.*looks cumulative",
    "ignore:.*lies on an end",
    "ignore:.*not identifiable",
    "ignore:.*fitted from only",
)
def test_noise_far_below_the_data_is_found_once_it_has_a_range():
    still = se.Model(equations="x' = 0", initial={"x": 1})
    tables = study(still, {"x(0)": [1e6, 1e8]}, [1, 2], [1e7 - 5, 1e7 + 5], "x", "normal")
    assert any("sd_y lies on an end" in note and "[vary]" in note for note in se.fit(tables, draws=0).notes)
    tables["vary"]["sd_y"] = [0.1, 1000]
    assert estimates(se.fit(tables, draws=0))["value"]["sd_y"] == pytest.approx(5, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*run in streaks")
def test_a_dose_at_a_free_time_between_two_rows_is_identifiable():
    dosed = se.Model(
        equations="x' = -0.1*x",
        parameters={"T": 5, "d": 50},
        initial={"x": 100},
        events=[{"at": "T", "set": {"x": "x + d"}}],
    )
    t = np.arange(1.0, 31)
    x = 100 * np.exp(-0.1 * t) + 60 * np.exp(-0.1 * (t - 12.4)) * (t > 12.4)
    found = estimates(se.fit(study(dosed, {"T": [1, 29], "d": [1, 200]}, t, x, "x", "normal", sd=2), draws=0))
    assert found["identifiable"].all() and 50 < found["low"]["d"] < 60 < found["high"]["d"] < 70
