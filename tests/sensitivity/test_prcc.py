import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep_engine as se
from sweep_engine.sensitivity.options import AnalysisOptions, check_analysis

pytestmark = pytest.mark.filterwarnings("error")


def sample(n=200, k=4, seed=0):
    random = np.random.default_rng(seed)
    x = pd.DataFrame(random.random((n, k)), columns=list("abcdefgh"[:k]))
    return x, (np.exp(2 * x.a) - 3 * x.b + random.normal(size=n)).rename("y")


def by_definition(x, y):
    """For each input: correlate the residuals of two regressions on the ranks of the other inputs."""
    x, y = stats.rankdata(x, axis=0), stats.rankdata(y)
    n, k = x.shape
    out = []
    for j in range(k):
        others = np.column_stack([np.ones(n), np.delete(x, j, axis=1)])
        left = [z - others @ np.linalg.lstsq(others, z)[0] for z in (x[:, j], y)]
        r = stats.pearsonr(*left).statistic
        freedom = n - 2 - (k - 1)
        half = stats.norm.ppf(0.975) / np.sqrt(freedom - 1)
        p = 2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r * r)), freedom)
        out.append([r, p, np.tanh(np.arctanh(r) - half), np.tanh(np.arctanh(r) + half)])
    return np.array(out)


def figures(table):
    return table[["prcc", "p_value", "ci_low", "ci_high"]].to_numpy()


@pytest.mark.parametrize("n", [7, 200, 60_000])
@pytest.mark.parametrize("ties", [False, True])
def test_prcc_p_values_and_intervals_match_the_definition(n, ties):
    x, y = sample(n)
    x["d"] += x.a
    x, y = (x.round(1), y.round(1)) if ties else (x, y)
    with pytest.warns(se.SweepWarning, match="inputs are correlated") if n > 7 else contextlib.nullcontext():
        table = se.prcc(x, y)
    assert list(table) == ["output", "parameter", "prcc", "p_value", "ci_low", "ci_high", "n"]
    np.testing.assert_allclose(figures(table), by_definition(x, y), rtol=0, atol=1e-10)


def test_ranks_held_as_integers_give_the_same(monkeypatch):
    monkeypatch.setattr("sweep_engine.sensitivity.ranks._HELD_AS_FLOATS", 0)
    x, y = sample(70_000)
    np.testing.assert_allclose(figures(se.prcc(x, y)), by_definition(x, y), rtol=0, atol=1e-10)


def test_one_input_is_spearmans_correlation():
    x, y = sample()
    assert figures(se.prcc(x.a.to_numpy(), y.to_numpy()))[0, :2] == pytest.approx(stats.spearmanr(x.a, y))


def test_each_output_leaves_out_its_own_missing_rows():
    x, y = sample()
    outputs = pd.DataFrame({"gaps": y.mask(x.c > 0.9), "y": y, "status": "ok"})
    with pytest.warns(se.SweepWarning, match=f"gaps: {(x.c > 0.9).sum()} of 200 rows are left out"):
        table = se.prcc(x, outputs)
    truth = np.vstack([by_definition(x[x.c <= 0.9], y[x.c <= 0.9]), by_definition(x, y)])
    np.testing.assert_allclose(figures(table), truth, rtol=0, atol=1e-10)
    assert table.n.tolist() == [(x.c <= 0.9).sum()] * 4 + [200] * 4


def test_a_constant_input_has_no_prcc_and_costs_no_freedom():
    x, y = sample()
    with pytest.warns(se.SweepWarning, match="fixed: the input is constant"):
        found = figures(se.prcc(x.assign(fixed=3), y))
    np.testing.assert_allclose(found, [*by_definition(x, y), [np.nan] * 4], rtol=0, atol=1e-10)


def test_an_output_that_is_constant_but_for_rounding_has_no_prcc():
    x, _ = sample()
    with pytest.warns(se.SweepWarning, match="output is constant"):
        assert se.prcc(x, (1000 * x.a + 0.1) + 1000 * (1 - x.a)).prcc.isna().all()


def test_inputs_with_the_same_ranks_are_named_and_spoil_no_other():
    x, y = sample()
    with pytest.warns(se.SweepWarning, match="a, period: their ranks are perfectly correlated"):
        found = figures(se.prcc(x.assign(period=1 / x.a), y))
    assert np.isnan(found[[0, 4]]).all()
    np.testing.assert_allclose(found[1:4], by_definition(x, y)[1:], rtol=0, atol=1e-10)


@pytest.mark.parametrize("n", [20, 100_000])
def test_perfect_rank_correlation_is_one_and_leaves_the_rest_undefined(n):
    x, _ = sample(n)
    with pytest.warns(se.SweepWarning, match="perfectly with b.*a, c, d"):
        found = figures(se.prcc(x, np.exp(-x.b).rename("y")))
    np.testing.assert_array_equal(found[1], [-1, 0, -1, -1])
    assert np.isnan(found[[0, 2, 3]]).all()


def test_nearly_perfect_correlation_keeps_its_digits():
    x, _ = sample(20_000)
    y = (x.b + 1e-6 * x.a).rename("y")
    np.testing.assert_allclose(se.prcc(x, y).prcc, by_definition(x, y)[:, 0], rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")
@pytest.mark.slow
def test_a_dummy_is_significant_one_time_in_twenty():
    p = [se.prcc(*sample(40, 3, seed), dummy=True, seed=seed).p_value.iloc[-1] for seed in range(1000)]
    assert 0.035 < np.mean(np.array(p) < 0.05) < 0.065
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_corrections_match_scipy():
    x, y = sample(k=8)
    p = se.prcc(x, y).p_value
    np.testing.assert_allclose(se.prcc(x, y, correction="bonferroni").p_adjusted, np.minimum(8 * p, 1))
    found = se.prcc(x, y, correction="Benjamini-Hochberg").p_adjusted
    np.testing.assert_allclose(found, stats.false_discovery_control(p))


def test_bootstrap_intervals_match_the_spread_of_repeated_studies():
    spread = np.std([by_definition(*sample(300, 3, seed))[:, 0] for seed in range(1, 150)], axis=0)
    table = se.prcc(*sample(300, 3), bootstrap=400)
    np.testing.assert_allclose(table.ci_high - table.ci_low, 2 * 1.96 * spread, rtol=0.25)
    assert table.equals(se.prcc(*sample(300, 3), bootstrap=400, seed=0))
    assert not table.ci_low.equals(se.prcc(*sample(300, 3)).ci_low)


@pytest.mark.parametrize("n", [200, 50_000])
def test_a_relation_that_turns_is_named_and_points_to_sobol(n):
    x, _ = sample(n)
    with pytest.warns(se.SweepWarning, match="y is not monotone in c, so.*sobol"):
        se.prcc(x, (x.a + 3 * (x.c - 0.5) ** 2).rename("y"))


def test_monotone_relations_raise_no_warning():
    for seed, n in enumerate([60, 100, 300, 1000, 20_000] * 4):
        x, _ = sample(n, 6, seed)
        outputs = {"ratio": x.a * x.b**4 / (x.c + 0.01), "step": (x.a > 0.8) + 0.1 * x.b + 0.1 * x.d}
        assert se.prcc(x, outputs | {"floor": np.maximum(x.a + x.b - 1.3, 0)}).prcc.notna().all()


def test_bad_arguments_are_refused():
    x, y = sample()
    for arguments, message in [
        ((x[:6], y[:6]), "needs at least 7"),
        ((x, y[:100]), "200 rows but outputs has 100"),
        ((x, y.sort_values()), "different orders"),
        ((x.assign(site="north"), y), "'site' holds text"),
        ((x.assign(y=y), y), "both"),
        ((x, 3), "expected a DataFrame"),
    ]:
        with pytest.raises(se.SweepError, match=message):
            se.prcc(*arguments)
    with pytest.raises(se.SweepError, match="correction"):
        se.prcc(x, y, correction="holm")


def test_too_few_samples_are_refused_before_solving():
    check_analysis(AnalysisOptions(), "lhs", 7, list("abcd"))
    check_analysis(AnalysisOptions(prcc=False), "lhs", 2, list("abcd"))
    with pytest.raises(se.SweepError, match="at least 8 samples, but found 7"):
        check_analysis(AnalysisOptions(dummy=True), "lhs", 7, list("abcd"))


def test_an_output_that_differs_only_by_a_solvers_noise_is_named():
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.random((200, 2)), columns=["a", "b"])
    with pytest.warns(se.SweepWarning, match="settled: many samples agree to six digits"):
        se.prcc(x, pd.DataFrame({"settled": 5 + 1e-7 * random.standard_normal(200)}))


@pytest.mark.parametrize(
    ("n", "decimals", "units"), [(30, 16, 1), (500, 2, 1), (20_000, 16, [1e-200, -3, 1e200])]
)
def test_shares_of_a_whole_are_warned_of_until_one_is_left_out(n, decimals, units):
    warnings.filterwarnings("ignore", "The inputs are correlated")
    x, y = sample(n, 2)
    shares = np.random.default_rng(1).dirichlet([1, 1, 1], n).round(decimals) * units
    x[["young", "adult", "old"]] = shares
    with pytest.warns(se.SweepWarning) as caught:
        se.prcc(x, y)
    assert str(caught[0].message).startswith("young, adult, old: these inputs sum to a constant")
    se.prcc(x.drop(columns="old"), y)


def test_few_rows_of_independent_inputs_show_no_relation():
    for seed in range(100):
        x, y = sample(12, 8, seed)
        se.prcc(10 ** (6 * x), y)
