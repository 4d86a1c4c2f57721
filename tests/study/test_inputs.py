import json
import math

import numpy as np
import pytest
from scipy import stats

import sweep_engine as se
from sweep_engine.study.inputs import resolve_vary

SIR = se.Model(
    equations="S' = -beta*S*I\nI' = beta*S*I - gamma*I + shift + zero",
    parameters={"beta": 0.4, "gamma": 0.1, "shift": -2, "zero": 0, "alpha": 0.9},
    initial={"S": 990, "I": "100*gamma"},
    order="alpha",
)
U = np.array([1e-9, 0.001, 0.1, 0.37, 0.5, 0.9, 0.999, 1 - 1e-9])
CASES = [
    ([2, 5], stats.uniform(2, 3)),
    ({"dist": "Log-Uniform", "min": 1e-5, "max": 1e-3}, stats.loguniform(1e-5, 1e-3)),
    ({"dist": "normal", "mean": 3, "sd": 0.5}, stats.norm(3, 0.5)),
    ({"dist": "normal", "mean": 1, "sd": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ({"dist": "truncnormal", "mean": 1, "sd": 2, "low": -4, "high": 2}, stats.truncnorm(-2.5, 0.5, 1, 2)),
    ({"dist": "truncnormal", "mean": 0, "sd": 1, "low": 40, "high": 41}, stats.truncnorm(40, 41)),
    ({"dist": "lognormal", "mu": -1, "sigma": 0.4}, stats.lognorm(0.4, scale=math.exp(-1))),
    ({"dist": "lognormal", "median": 3, "sigma": 0.4}, stats.lognorm(0.4, scale=3)),
    ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"dist": "triangular", "low": 1, "mode": 1, "high": 5}, stats.triang(0, 1, 4)),
    ({"dist": "beta", "alpha": 2, "beta": 5, "low": 1, "high": 3}, stats.beta(2, 5, 1, 2)),
    ({"dist": "gamma", "shape": 2.5, "rate": 4}, stats.gamma(2.5, scale=0.25)),
]


@pytest.mark.parametrize(("entry", "truth"), CASES)
def test_quantiles_match_scipy_and_survive_json(entry, truth):
    found = resolve_vary(SIR, {"beta": entry})["beta"]
    np.testing.assert_allclose(found.quantile(U), truth.ppf(U), rtol=1e-7, atol=1e-15)
    again = resolve_vary(SIR, {"beta": json.loads(json.dumps(found.to_table(), allow_nan=False))})["beta"]
    assert again == found
    assert again.quantile(U).tobytes() == found.quantile(U).tobytes()


@pytest.mark.parametrize("kind", ["lognormal", "gamma", "beta"])
def test_mean_and_sd_are_those_of_the_input_itself(kind):
    found = resolve_vary(SIR, {"beta": {"dist": kind, "mean": 0.3, "sd": 0.1}})["beta"]
    x = found.quantile((np.arange(50_000) + 0.5) / 50_000)
    assert (x.mean(), x.std()) == pytest.approx((0.3, 0.1), rel=1e-3)


def test_star_takes_every_other_non_zero_parameter_but_the_order():
    found = resolve_vary(SIR, {"*": "±25 %", "gamma": ["1/14", "1/7"], "I(0)": "10%"})
    supports = {name: pytest.approx(x.support) for name, x in found.items()}
    assert supports == {"beta": (0.3, 0.5), "shift": (-2.5, -1.5), "gamma": (1 / 14, 1 / 7), "I(0)": (9, 11)}


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"beta": [2, 1]}, r"vary.beta: low \(2\) must be less than high \(1\)"),
        ({"beta": [1, 1]}, r"under \[set\]"),
        ({"beta": [1, 2, 3]}, "found 3 values"),
        ({"beta": 0.3}, "not a range"),
        ({"beta": [0, math.inf]}, "finite"),
        ({"beta": [-1.7e308, 1.7e308]}, "largest number"),
        ({"beta": "0%"}, "above 0%"),
        ({"zero": "10%"}, "zero is 0 in the model"),
        ({"bta": [0, 1]}, "Did you mean 'beta'"),
        ({"S": [0, 1]}, r"S\(0\)"),
        ({"alpha": [0, 1]}, r"lies in \(0, 1\]"),
        ({"alpha": "25%"}, "to 1.125"),
        ({"alpha": {"dist": "normal", "mean": 0.8, "sd": 0.01}}, "Caputo order"),
        ({"beta": {"dist": "gama", "shape": 1, "scale": 1}}, "Did you mean 'gamma'"),
        ({"beta": {"dist": "lognormal", "mean": 1, "sigma": 1}}, "needs mu and sigma"),
        ({"beta": {"dist": "loguniform", "low": 0, "high": 1}}, "above 0"),
        ({"beta": {"dist": "triangular", "low": 0, "mode": 2, "high": 1}}, "mode"),
        ({"beta": {"dist": "beta", "mean": 0.5, "sd": 0.6}}, "sd"),
        ({"beta": {"values": []}}, "list of numbers"),
        ({"S(0)": [1, 2], "S (0)": [1, 2]}, "twice"),
        ({"*": [0, 1]}, "percentage"),
    ],
)
def test_bad_entries_are_refused_by_name(vary, message):
    with pytest.raises(se.SweepError, match=message):
        resolve_vary(SIR, vary)


@pytest.mark.parametrize(
    "data",
    [
        b"name,low,high\nbeta,0.1,0.5\ngamma,0.05,2\n",
        b"beta,0.1,0.5\ngamma,0.05,2",
        b"# SALib\nbeta 0.1 0.5\n#shift 0 1\ngamma   0.05 2 NA unif\n",
        "Ranges\r\n\r\nParameter;Baseline;Min;Max\r\n beta ;0,4;0,1;0,5\r\ngamma;0,1;0,05;2\r\n".encode(
            "utf-16"
        ),
        b"\xef\xbb\xbfHigh\tName\tLow\tSource\n0.5\tbeta\t0.1\tLiu 2018\n2\tgamma\t5e-2\t\n",
        b'"","low","high"\n"beta",0.1,0.5\n"gamma",0.05,2\n',
    ],
)
def test_ranges_files_give_the_same_as_the_table(tmp_path, data):
    (tmp_path / "ranges.csv").write_bytes(data)
    truth = resolve_vary(SIR, {"beta": [0.1, 0.5], "gamma": [0.05, 2]})
    assert resolve_vary(SIR, "ranges.csv", tmp_path) == truth
    assert resolve_vary(SIR, {"file": "ranges.csv"}, tmp_path) == truth


def test_a_salib_file_means_what_it_means_to_salib(tmp_path):
    from SALib.util import read_param_file, scale_samples

    path = tmp_path / "params.txt"
    path.write_text(
        "beta 0.4 0.1 NA norm\ngamma -2 0.3 NA lognorm\nshift 0.01 1 NA logunif\nzero 4 0.25 NA triang\n"
    )
    with pytest.warns(DeprecationWarning):
        truth = scale_samples(np.tile(U[:, None], 4), read_param_file(str(path), " "))
    found = np.transpose([x.quantile(U) for x in resolve_vary(SIR, path).values()])
    np.testing.assert_allclose(found, truth, rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,low,high\nbeta,0.1,0.5\ngamma,2,1\n", "line 3: low"),
        ("name,low,high\nbeta,0.1,0.5\ngama,1,2\n", "line 3: .*Did you mean 'gamma'"),
        ("name,low,high\nbeta,0.1,lots\ngamma,1,2\n", "line 2, column 'high': 'lots'"),
        ("name,low,high\nbeta,0,1,0,5\n", "line 2: .*decimal commas"),
        ("beta,0,1,0,5\n", "line 1: .*decimal commas"),
        ("name,mean,sd\nbeta,0.4,0.1\n", "line 1: expected the headings"),
        ("name,low,high,dist\nbeta,0.1,0.5,norm\n", "line 2: .*needs mean and sd"),
        ("name;low;high\nS(0);1.000;5.000\n", "line 2, column 'low': .*grouped thousands"),
        ("name,low,high,pdf\nbeta,1,2,uniform\ngamma,1,2,weibull\n", "line 3: unknown distribution"),
        ("", "no ranges"),
    ],
)
def test_a_fault_in_a_ranges_file_names_its_line(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(se.SweepError, match=f"r.csv: .*{message}"):
        resolve_vary(SIR, "r.csv", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "beta,0.1,0.5,logunif\ngamma,1,2,unif\n",
        "name,symbol in text,low,high,Distribution type\nbeta,beta,0.1,0.5,Log-uniform\ngamma,gamma,1,2,\n",
    ],
)
def test_distributions_are_found_under_any_heading(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    truth = {"beta": {"dist": "loguniform", "low": 0.1, "high": 0.5}, "gamma": [1, 2]}
    assert resolve_vary(SIR, "r.csv", tmp_path) == resolve_vary(SIR, truth)
