"""Study files, from the text to the analysis of the stored run."""

import json

import numpy as np
import pandas as pd
import pytest
from runs.studies import GROWTH, LOGISTIC, assert_same, solve, write_study

import sweep_engine as se

# With a and b uniform on [0, 1], a has 1/5 of the variance, b has 4/5 and c has none.
LINEAR = {
    "model": {"equations": "y' = a + b + c", "parameters": dict.fromkeys("abc", 1), "initial": {"y": 1}},
    "vary": dict.fromkeys("abc", [0, 1]),
    "outputs": {"f": "a + 2*b"},
}


def analysed(sweep, folder, design, name, **changes):
    """`sweep analyze` on the stored run, which must agree with the table that the run wrote."""
    study = write_study(folder, {**LINEAR, "design": design, **changes})
    done = sweep("run", study, "--out", folder / "run", "--chunk-size", 100, "--no-report", "--json")
    assert done.json["complete"]
    table = pd.DataFrame(sweep("analyze", folder / "run", "--json").json)
    pd.testing.assert_frame_equal(
        table, pd.read_parquet(folder / "run" / f"{name}.parquet"), check_dtype=False
    )
    return table


@pytest.mark.parametrize(
    ("method", "more"), [("sobol", {}), ("sobol", {"second_order": True}), ("efast", {})]
)
def test_variance_designs_find_the_shares_of_a_sum(sweep, tmp_path, method, more):
    table = analysed(sweep, tmp_path, {"method": method, "samples": 256, **more}, method)
    np.testing.assert_allclose(table[["S1", "ST"]].T, [[0.2, 0.8, 0]] * 2, atol=0.02)


def test_morris_finds_the_slopes_of_a_sum(sweep, tmp_path):
    table = analysed(sweep, tmp_path, {"method": "morris", "samples": 40}, "morris")
    np.testing.assert_allclose(table["mu_star"], [1, 2, 0], atol=1e-12)


@pytest.mark.parametrize("method", ["lhs", "random", "grid"])
def test_prcc_follows_from_the_design(sweep, tmp_path, method):
    prcc = analysed(sweep, tmp_path, {"method": method, "samples": 343}, "prcc")["prcc"]
    assert prcc[1] > prcc[0] > 0.9 and abs(prcc[2]) < 0.2


def test_a_table_is_swept_row_by_row_and_is_not_needed_afterwards(sweep, tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).integers(100, size=(150, 2)) / 8, columns=["a", "b"])
    rows.loc[0, "a"] = np.nan
    rows.to_csv(tmp_path / "draws.csv", index=False)
    table = analysed(sweep, tmp_path, {"table": "draws.csv"}, "prcc", vary={"c": [0, 1]})
    (tmp_path / "draws.csv").unlink()
    run = se.open_run(tmp_path / "run")
    assert run.status == {"ok": 149, "invalid_input": 1} and set(table["n"]) == {149}
    np.testing.assert_array_equal(run.column("f"), rows.a + 2 * rows.b)
    assert sweep("analyze", tmp_path / "run").code == 0


@pytest.mark.parametrize(
    "entry",
    [
        "25%",
        {"values": [1, 2, 5]},
        {"dist": "loguniform", "low": 1e-3, "high": 1},
        {"dist": "normal", "mean": 1, "sd": 0.1},
        {"dist": "truncnormal", "mean": 1, "sd": 1, "low": 0},
        {"dist": "lognormal", "mean": 1, "sd": 0.3},
        {"dist": "triangular", "low": 0, "mode": 1, "high": 3},
        {"dist": "beta", "mean": 0.3, "sd": 0.1},
        {"dist": "gamma", "shape": 2, "rate": 3},
    ],
)
def test_the_stored_study_gives_the_same_run_again(tmp_path, entry):
    first = solve({**LINEAR, "vary": {"a": entry, "y(0)": [1, 2]}, "set": {"b": "1/3"}}, tmp_path / "first")
    stored = se.open_run(tmp_path / "first").study
    assert_same(solve(stored, tmp_path / "second").samples, first.samples)
    assert solve(stored, tmp_path / "first").complete


def test_any_name_of_an_output_survives(tmp_path):
    names = ["a.b", "β <&>", "crc32:00000000", "t", "x" * 5000]
    run = solve({**LINEAR, "outputs": {name: f"a + {k}" for k, name in enumerate(names)}}, tmp_path)
    for k, name in enumerate(names):
        np.testing.assert_array_equal(se.open_run(tmp_path).column(name), run.samples["a"] + k)


def test_a_model_path_starts_from_the_study_and_the_folder_has_a_default(sweep, tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    write_study(tmp_path / "project", LOGISTIC, "model.toml")
    write_study(tmp_path / "project", {**GROWTH, "model": "model.toml"}, "study.toml")
    monkeypatch.chdir(tmp_path)
    done = sweep("run", "project/study.toml", "--samples", 50, "--no-report")
    assert "PRCC: end" in done.out and "50 of 50 samples are done: 50 ok. Backend: lanes" in done.out
    assert json.loads((tmp_path / "runs/project/run.json").read_text())["samples"] == 50


def test_prcc_needs_no_study_file(sweep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = sweep("prcc", "sir", "--samples", 200, "--json").json
    assert {row["parameter"]: round(row["prcc"]) for row in rows} == {"beta": 1, "gamma": -1}
    (folder,) = (tmp_path / "runs").iterdir()
    samples = pd.read_parquet(folder / "samples")
    np.testing.assert_allclose(samples.R0, samples.beta / samples.gamma, rtol=1e-13)
    assert "too few samples" in sweep("prcc", "sir", "--samples", 4).err


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"model": "sri"}, "Did you mean 'sir'?"),
        ({"model": {**LOGISTIC, "equations": "a = b\nb = a\ny' = a*k*c"}}, "a -> b -> a"),
        ({"model": {**LOGISTIC, "initial": {}}}, "y has no initial value"),
        ({"model": {**LOGISTIC, "order": 1.5}}, "(0, 1]"),
        ({"model": {**LOGISTIC, "order": "k"}}, "vary.k"),
        ({"vary": {"K": [1, 2]}}, "Did you mean 'k'?"),
        ({"vary": {"k": [2, 2]}}, "vary.k"),
        ({"vary": {}}, "no input varies"),
        ({"set": {"cc": 1}}, "Did you mean 'c'?"),
        ({"set": 3}, "set"),
        ({"design": {"samples": 4}}, "too few samples"),
        ({"design": {"method": "lsh"}}, "Did you mean 'lhs'?"),
        ({"solve": {}}, "t_end is missing"),
        ({"outputs": {"end": "final(z)"}}, "outputs.end"),
        ({"outputs": {"end": ["final(y)"]}}, "outputs.end"),
        ({"outputs": {"k": "final(y)"}}, "a varied input has this name"),
        ({"outputs": {"status": "final(y)"}}, "outputs.status"),
        ({"outputs": {}}, "outputs: there are none"),
        ({"outputs": 0, "solve": {"t_end": 1, "save": True}}, "outputs: this is a table"),
        ({"outputs": ["max(y)", "max(y)"]}, "given twice"),
        ({"analysis": {"thresholds": {"ends": 1}}}, "Did you mean 'end'?"),
        ({"analysis": {"times": [0.7]}, "solve": {"t_end": 2, "save": 3}}, "t = 0.7 is not saved"),
        ({"desing": {}}, "Did you mean 'design'?"),
        ({"samples": 10}, "Put it under [design]"),
        ({"equations": "y' = 1"}, "this is a model file"),
    ],
)
def test_a_bad_study_is_one_message_and_writes_nothing(sweep, tmp_path, change, said):
    refusal = sweep("run", write_study(tmp_path, GROWTH | change), "--out", tmp_path / "run")
    assert refusal.code == 2 and not refusal.out
    assert "growth.toml" in refusal.err and said in refusal.err
    assert not (tmp_path / "run").exists()


def test_a_model_key_under_a_table_is_pointed_out(tmp_path):
    (tmp_path / "s.toml").write_text('[vary]\nbeta = [1, 2]\nmodel = "sir"\n')
    with pytest.raises(se.SweepError, match=r"stands under \[vary\]"):
        se.load_study(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--shard", "4/4"], "I from 0 to N - 1"),
        (["--shard", "half"], "I from 0 to N - 1"),
        (["--chunk-size", 0], "from 1 up"),
        (["--chunk-size", 1, "--samples", 10**7], "more than 1,000,000 chunks"),
        (["--chunk-size", 10**9, "--samples", 10**9], "GB of memory"),
        (["--samples", 0], "samples"),
        (["--threads", 0], "threads"),
        (["--backend", "lane"], "Did you mean 'lanes'?"),
        (["--device", "gpu", "--backend", "lanes"], "CPUs only"),
        (["--cluster", "local:0"], "from 1 to"),
        (["--cluster", "local"], "local:N"),
        (["--cluster", "local:2", "--device", "gpu"], "every GPU"),
    ],
)
def test_a_bad_option_is_one_message_and_writes_nothing(sweep, tmp_path, options, said):
    refusal = sweep("run", write_study(tmp_path, GROWTH), "--out", tmp_path / "run", *options)
    assert refusal.code == 2 and said in refusal.err
    assert not (tmp_path / "run").exists()


def test_notes_reach_stderr_beside_json_and_say_what_is_not_partialled_out(sweep, tmp_path):
    study, out = tmp_path / "s.toml", tmp_path / "run"
    study.write_text('model = "sir"\n[vary]\n"*" = "25%"\n[outputs]\nbowl = "(beta - 0.3)^2 + gamma/1000"\n')
    result = sweep("run", study, "--out", out, "--no-report", "--json")
    assert (
        result.json["complete"] and "Latin hypercube" in result.err and "not monotone in beta" in result.err
    )
    assert "gamma varied too but is not partialled out" in sweep("analyze", out, "--input", "beta").err
