import itertools
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep_engine as se
from sweep_engine.options import validate
from sweep_engine.study.inputs import resolve_vary
from sweep_engine.study.make_design import DesignOptions, make_design
from sweep_engine.study.streams import Permutation, random_bits, stream_key

MODEL = se.Model(equations="y' = a + b + c", parameters=dict.fromkeys("abc", 1), initial={"y": 1})
UNIT = {name: [0, 1] for name in "abc"}
MIXED = {
    "a": [1, 2],
    "b": {"dist": "normal", "mean": 0, "sd": 1},
    "c": {"dist": "lognormal", "mu": 0, "sigma": 1},
}


def design(vary=UNIT, folder=None, **options):
    return make_design(validate(DesignOptions, options), resolve_vary(MODEL, vary), MODEL, folder)


def rows(vary=UNIT, folder=None, **options):
    made = design(vary, folder, **options)
    return pd.DataFrame(made.columns(0, made.size))


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 70_001},
        {"samples": 500, "correlation": [["a", "c", 0.5]]},
        *(
            {"method": method, "samples": 200}
            for method in ("lhs", "random", "grid", "sobol", "efast", "morris")
        ),
    ],
)
def test_rows_are_finite_and_the_same_however_they_are_cut(options):
    whole, made = rows(MIXED, **options), design(MIXED, **options)
    cuts = [0, 1, 8, 67, made.size - 3, made.size]
    with ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(made.columns, cuts[-2::-1], cuts[:0:-1]))[::-1]
    assert np.isfinite(whole).all().all()
    assert pd.concat(map(pd.DataFrame, parts), ignore_index=True).equals(whole)
    assert options.get("method") == "grid" or not rows(MIXED, **options, seed=1).equals(whole)


def test_the_stream_is_splitmix64():
    assert random_bits(1234567, np.arange(1, 3)).tolist() == [6457827717110365317, 3203168211198807973]


@pytest.mark.parametrize("size", [1, 2, 7, 1000, 65_537, 100_003])
def test_a_latin_hypercube_has_one_point_in_each_stratum(size):
    for column in rows(samples=size).to_numpy().T:
        assert np.array_equal(np.sort(np.floor(column * size)), np.arange(size))


def test_all_orders_of_a_small_hypercube_are_equally_likely():
    orders = Counter(tuple(Permutation(stream_key(seed), 4)(np.arange(4))) for seed in range(2400))
    assert len(orders) == 24
    assert stats.chisquare(list(orders.values())).pvalue > 0.01


def test_large_hypercubes_are_as_uncorrelated_as_true_permutations():
    n = 66_000
    x = np.array([Permutation(stream_key(seed), n)(np.arange(n)) for seed in range(40)])
    r = np.corrcoef([*x, np.arange(n)])[np.triu_indices(41, 1)]
    assert stats.kstest(r * np.sqrt(n - 1), "norm").pvalue > 0.01
    pairs = [(x[0], x[1]), (x[2][1:], x[2][:-1]), (x[3][257:], x[3][:-257]), (x[4], np.arange(n))]
    for first, second in pairs:
        for cells in (first * 40 // n * 40 + second * 40 // n, first % 40 * 40 + second % 40):
            assert stats.chi2_contingency(np.bincount(cells).reshape(40, 40)).pvalue > 0.001


@pytest.mark.parametrize("method", ["lhs", "random"])
def test_any_rows_of_a_billion_come_alone(method):
    x = np.array(list(design(method=method, samples=10**9).columns(10**9 - 5000, 10**9).values()))
    assert all(stats.kstest(column, "uniform").pvalue > 0.001 for column in x)
    assert np.abs(np.corrcoef(x) - np.eye(3)).max() < 0.05


def test_a_grid_is_every_combination():
    vary = {"a": [0, 1], "b": {"dist": "loguniform", "low": 0.01, "high": 1}, "c": {"values": [5, 2]}}
    truth = list(itertools.product([0, 0.5, 1], [0.01, 0.1, 1], [5, 2]))
    for options in ({"samples": 18}, {"samples": 31}, {"points": 3}, {"points": {"a": 3}, "samples": 18}):
        np.testing.assert_allclose(rows(vary, method="grid", **options), truth)
    assert design(method="grid", samples=1000).size == 1000


@pytest.mark.parametrize("second_order", [False, True])
def test_sobol_rows_are_salibs(second_order):
    from SALib.sample import sobol

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    truth = sobol.sample(problem, 128, calc_second_order=second_order, seed=0)
    np.testing.assert_allclose(rows(method="sobol", samples=100, second_order=second_order), truth, atol=1e-9)
    assert "128 base samples (raised from 100" in design(method="sobol", samples=100).notes[0]


def test_efast_takes_enough_points_for_distinct_frequencies():
    curves = rows(method="efast", samples=10, replicates=2).to_numpy().reshape(6, 4 * 4**2 * 2 + 1, 3)
    peaks = np.abs(np.fft.rfft(curves - 0.5, axis=1)).argmax(axis=1)
    assert peaks.tolist() == [[16, 1, 2], [1, 16, 2], [1, 2, 16]] * 2


def test_correlation_reaches_its_target_and_keeps_the_margins():
    plain = rows(MIXED, samples=5000)
    paired = rows(MIXED, samples=5000, correlation={"a": {"b": 0.7}, "c": {"b": -0.4}})
    target = [[1, 0.7, 0], [0.7, 1, -0.4], [0, -0.4, 1]]
    np.testing.assert_allclose(stats.spearmanr(paired).statistic, target, atol=0.015)
    assert np.array_equal(np.sort(paired, axis=0), np.sort(plain, axis=0))


def test_a_table_is_swept_as_it_stands(tmp_path):
    (tmp_path / "draws.csv").write_text('"";"lp__";"a";"y(0)"\n"1";-7,5;0,25;3\n"2";-8,1;NA;4\n')
    made = design({"b": [0, 1]}, tmp_path, table="draws.csv")
    assert made.names == ("a", "y(0)", "b")
    np.testing.assert_array_equal(made.columns(0, 2)["a"], [0.25, np.nan])
    assert "lp__" in " ".join(made.notes) and "1 rows lack a value" in " ".join(made.notes)
    frame = pd.DataFrame({"a": [0.25, None], "y(0)": [3, 4]})
    assert design({}, table=frame).fingerprint == made.fingerprint != design({}, table=frame * 2).fingerprint


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sobel"}, "Did you mean 'sobol'"),
        ({"samples": 0}, "samples"),
        ({"samples": True}, "whole number"),
        ({"samples": 10**15}, "10000000000"),
        ({"method": "sobol", "samples": 10**9}, "limit"),
        ({"method": "morris", "samples": 10**8}, "at most"),
        ({"method": "morris", "levels": 5}, "multiple of 2"),
        ({"method": "grid", "points": 10**6}, "limit"),
        ({"method": "table"}, "needs the rows"),
        ({"table": pd.DataFrame({"z": [1]})}, "no column holds"),
        ({"table": pd.DataFrame({"a": [1]})}, "twice"),
        *(
            ({"method": m, "correlation": [["a", "b", 0.5]]}, "independent")
            for m in ("sobol", "efast", "morris")
        ),
        ({"correlation": [["a", "b", 0.9], ["b", "c", 0.9]]}, "cannot hold together"),
        ({"correlation": [["a", "b", 1]]}, "strictly between"),
        ({"correlation": [["a", "y(0)", 0.5]]}, "does not vary"),
        ({"correlation": 0.5}, "each pair"),
    ],
)
def test_a_design_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(se.SweepError, match=message):
        design(**options)


def test_a_hypercube_and_its_analysis_import_nothing_heavy():
    script = """
import sys, pandas as pd, sweep_engine as se
from sweep_engine.study.make_design import DesignOptions, make_design
from sweep_engine.study.inputs import resolve_vary
model = se.load_model("sir")
x = pd.DataFrame(make_design(DesignOptions(), resolve_vary(model, {"*": "25%"}), model).columns(0, 1000))
se.analyze(x.assign(R0=x.beta / x.gamma), outputs="R0")
print([name for name in ("jax", "scipy.stats", "SALib", "matplotlib") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize(("header", "name"), [("B", "b"), ("y.0.", r"y\(0\)")])
def test_a_column_that_nearly_names_an_input_is_not_dropped_quietly(header, name):
    table = pd.DataFrame({"a": [1.0, 2.0], header: [3.0, 4.0]}).set_index("a")
    with pytest.warns(se.SweepWarning, match=f"{name} keeps the model's value"):
        assert make_design(DesignOptions(table=table), {}, MODEL).names == ("a",)


def test_numpy_counts_serve_for_a_grid_and_a_series_is_no_table():
    assert validate(DesignOptions, {"points": {"a": np.int64(3)}}).model_dump(mode="json")["points"] == {
        "a": 3
    }
    with pytest.raises(se.SweepError, match="path of a table or a DataFrame"):
        validate(DesignOptions, {"table": pd.Series([1.0])})
