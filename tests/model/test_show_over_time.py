"""Functions, series and events in all that `sweep show` and `sweep new` write."""

import pickle
import shutil
import subprocess

import pytest

from sweep_engine import Model, SweepError, load_model, load_study, show
from sweep_engine.model.model_file import read_model_text, to_table

PLAIN = Model(
    equations="hill(x, k_1) = x/(k_1 + x)\nS' = -b*hill(temp(t), 2)*S*(1 - lock)\nR' = rain_fall - R",
    parameters={"b": 0.1, "lock": 0, "p": 0.1, "T": 7},
    initial={"S": 1, "R": "hill(1, 2)"},
    series={
        "temp": {"times": list(range(61)), "values": [1 + k / 7 for k in range(61)]},
        "rain_fall": {"times": [-1, 1], "values": [1e-9, 2], "between": "step", "repeat": 4},
    },
    events=[
        {"every": "T", "until": 50, "set": {"S": "(1 - p)*S", "R": "R + p*S"}},
        {"name": "shut_1", "when": "S < 0.5", "set": {"lock": 1}, "at_start": True, "persistent": False},
        {"name": "tick", "at": [k / 3 for k in range(40)]},
        {"at": [f"T + {k}" for k in range(20)], "set": {"R": "hill(R, 1)"}, "from_trigger": True},
        {"when": "R > 1 and t > 2", "set": {"R": 0}},
    ],
)
FOREIGN = Model(equations="é' = -ж*é*a1*a_1", parameters={"ж": 1, "a1": 2, "a_1": 3}, initial={"é": 1})
INDEXED = Model(
    equations="half(z) = z/2\nx[i]' = -half(k[i])*x[i]*θ(t)",
    indices={"i": ["young", "old"]},
    parameters={"k": [1, 2]},
    initial={"x": 1},
    series={"θ": {"times": [0, 200], "values": [1, 2]}},
    events=[{"at": 1, "set": {"x[i]": "half(x[i])"}}, {"name": "low", "when": "x[old] < 0.1"}],
)


@pytest.mark.parametrize("model", [PLAIN, INDEXED])
def test_the_model_file_its_json_and_a_pickle_read_back_the_same(model, sweep, tmp_path):
    (path := tmp_path / "m.toml").write_text(text := show(model, format="toml"), encoding="utf-8")
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("[[events]]") == len(model.events)
    as_json = sweep("show", path, "--json").json
    for copy in (read_model_text(text), load_model(as_json), pickle.loads(pickle.dumps(model))):
        assert (to_table(copy), copy.key) == (to_table(model), model.key)


def test_the_text_has_functions_series_and_events():
    text = show(PLAIN)
    assert "hill(x, k_1) = x/(k_1 + x)" in text
    assert "2 values from 1e-09 to 2, at t = -1 to 1; each held until the next; repeats every 4" in text
    assert "  at t = T, then every T until 50\n    S becomes (1 - p)*S\n    R becomes R + p*S\n" in text
    assert "shut_1: when S < 0.5; also at the start; unless another" in text


def test_the_latex_has_functions_series_and_events():
    text = show(PLAIN, format="latex")
    assert r"\mathrm{hill}\left(x, k_{1}\right) &= \frac{x}{k_{1} + x}" in text
    assert r"\mathrm{temp}\left(t\right) &= \text{piecewise linear, from 61 values at }" in text
    assert r"R(t^{+}) &= R + p\,S \qquad \text{at } t = T \text{, then every } T \text{ until } 50" in text
    assert r"\mathrm{lock}(t^{+}) &= 1 \qquad \text{when } S < 0.5" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(tmp_path):
    body = "".join(rf"\[{show(model, format='latex')}\]" for model in (PLAIN, INDEXED, FOREIGN))
    source = rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "m.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "m.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout


def test_a_new_project_varies_what_events_use_and_stays_within_the_data(sweep, tmp_path):
    (path := tmp_path / "m.toml").write_text(show(PLAIN, format="toml"))
    files = sweep("new", tmp_path / "first", "--model", path, "--json").json
    assert to_table(load_model(files["model"])) == to_table(PLAIN)
    study = load_study(files["study"])
    assert (list(study.vary), study.solve.t_end) == (["b", "p", "T"], 60)


def test_a_file_of_equations_may_have_functions_but_no_events(load):
    text = "f(x, y) = x*y\ng(x) = 3\nk = f(2, 4)\nx' = -k*g(t)*x\nx(0) = f(1, c)\nc = 5\n"
    model = load(text, ".txt")
    assert (model.values, list(model.rhs(0, [1.0]))) == ({"c": 5}, [-24])
    with pytest.raises(SweepError, match=r"line 7: `\[\[events\]\]` needs a model file"):
        load(text + "[[events]]\nat = 1", ".txt")
