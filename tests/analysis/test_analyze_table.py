import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep_engine as se
from sweep_engine.figures import sensitivity, uncertainty
from sweep_engine.report.figures import analysis_figures


@pytest.fixture
def frame():
    x = pd.DataFrame(np.random.default_rng(1).uniform(1, 2, (400, 3)), columns=["beta", "gamma", "durée"])
    return x.assign(R0=x.beta / x.gamma)


def test_uncertainty_matches_pandas_and_scipy(frame):
    tables = se.analyze(frame, outputs="R0", quantiles=[0.5, 0.05], confidence=0.9).tables
    truth = frame.R0.describe([0.05, 0.5]).rename({"count": "n", "std": "sd"})
    np.testing.assert_allclose(tables["summary"].loc[0, truth.index].astype(float), truth)
    test = stats.binomtest(int((frame.R0 > 1).sum()), 400)
    found = tables["exceedance"].loc[0, ["probability", "ci_low", "ci_high"]].astype(float)
    np.testing.assert_allclose(found, [test.statistic, *test.proportion_ci(0.9)])


def test_convergence_ends_at_the_result_and_ignores_the_order_of_rows(frame):
    tables = se.analyze(frame.sort_values("R0"), outputs="R0").tables
    beta = tables["convergence"].query("parameter == 'beta'")
    assert beta.n.tolist() == [25, 50, 100, 200, 400]
    assert beta.prcc.iloc[-1] == tables["prcc"].prcc[0]
    assert beta.prcc.min() > 0.9 and (beta.ci_high - beta.ci_low).is_monotonic_decreasing


def test_the_input_that_predicts_failure_is_named_even_at_both_ends(frame):
    failed = (frame["durée"] - 1.5).abs() > 0.4
    frame = frame.assign(R0=frame.R0.mask(failed), status=np.where(failed, "max_steps", "ok"))
    analysis = se.analyze(frame, outputs="R0")
    first = analysis.tables["failures"].iloc[0]
    assert first.parameter == "durée"
    assert first.distance == pytest.approx(
        stats.ks_2samp(frame["durée"][failed], frame["durée"][~failed]).statistic
    )
    notes = " ".join(analysis.notes)
    assert f"max_steps: {failed.sum()}" in notes and "predicted by durée" in notes and "beta (" not in notes
    assert f"between {(frame.R0 > 1).mean():.4g} and {((frame.R0 > 1) | failed).mean():.4g}" in notes


def test_row_numbers_and_text_are_not_inputs(frame):
    wider = frame.assign(X=np.arange(1, 401), site="north", empty=np.nan, step=np.arange(400))
    assert se.analyze(wider, outputs="R0").tables["prcc"].parameter.tolist() == [
        "beta",
        "gamma",
        "durée",
        "step",
    ]


def test_the_command_gives_the_same_for_a_table_from_a_spreadsheet(frame, sweep, tmp_path):
    text = "Résultats\r\n" + frame.to_csv(sep=";", decimal=",", lineterminator="\r\n") + "400;1,5;NA;;1\r\n"
    (tmp_path / "t.csv").write_bytes(text.encode("cp1252"))
    result = sweep("analyze", tmp_path / "t.csv", "--output", "R0", "--json")
    assert result.json == se.prcc(frame.iloc[:, :3], frame.R0).to_dict("records")
    assert "2 cells are empty or NA" in result.err and "1 of 401 rows are left out" in result.err
    shown = sweep("analyze", tmp_path / "t.csv", "--output", "R0", "--dummy", "--correction", "bh").out
    assert all(word in shown for word in ("dummy", "p_adjusted", "P(R0 > 1)"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name each with --output"),
        (["--output", "r0"], "Did you mean 'R0'"),
        (["--output", "R0", "--input", "R0"], "both"),
        (["--output", "R0", "--confidence", "95"], "less than 1"),
    ],
)
def test_a_mistake_is_one_message(frame, sweep, tmp_path, arguments, message):
    frame.to_parquet(tmp_path / "t.parquet")
    result = sweep("analyze", tmp_path / "t.parquet", *arguments)
    assert (result.code, result.out) == (2, "") and message in result.err and "t.parquet" in result.err


def test_out_replaces_its_own_files_and_no_others(frame, sweep, tmp_path):
    frame.rename(columns={"R0": "../$y$", "beta": "=b"}).to_csv(tmp_path / "t.csv")
    command = ("analyze", tmp_path / "t.csv", "--output", "../$y$", "--out")
    assert sweep(*command, tmp_path / "out", "--figure-format", "svg").code == 0
    assert sweep(*command, tmp_path / "out").code == 0
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".csv", ".json", ".png"}
    assert "'=b" in (tmp_path / "out" / "prcc.csv").read_text(encoding="utf-8")
    (tmp_path / "summary.csv").write_text("mine")
    assert sweep(*command, tmp_path).code == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "summary.csv", "t.csv"]
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_bars_show_the_coefficients_and_star_the_significant(frame):
    table = se.prcc(frame.iloc[:, :3], frame.R0)
    ax = sensitivity.prcc_bars(table)
    assert [bar.get_width() for bar in ax.patches] == sorted(table.prcc, key=abs, reverse=True)
    assert ax.lines[-1].get_ydata().tolist() == [0, 1]


def test_a_relation_that_turns_gets_a_scatter_plot(frame):
    frame["R0"] += 2 * (frame["durée"] - 1.5) ** 2
    drawn = {
        name: figure
        for name, _, figure in analysis_figures(frame, se.analyze(frame, outputs="R0", dummy=True))
    }
    assert list(drawn) == ["prcc-R0", "convergence-R0", "histogram-R0", "scatter-R0"]
    assert drawn["scatter-R0"].axes[-1].get_xlabel() == "durée"


@pytest.mark.parametrize("values", [[2.0] * 5, [1, 2, np.nan, np.inf], np.geomspace(1e-9, 1e9, 1000)])
def test_a_histogram_holds_every_finite_value(values):
    assert uncertainty.histogram(values).patches[0].get_data().values.sum() == pytest.approx(100)


@pytest.mark.parametrize("name", ["Sample ID", "run_id", ".draw", "#", "X"])
def test_row_numbers_are_no_input_and_that_is_said(frame, name):
    numbered = frame.assign(**{name: np.arange(1, 401)})
    truth = se.analyze(frame, outputs="R0").tables["prcc"]
    pd.testing.assert_frame_equal(se.analyze(numbered, outputs="R0").tables["prcc"], truth)
    with pytest.warns(se.SweepWarning, match="Left out as row numbers"):
        pd.testing.assert_frame_equal(se.prcc(numbered.drop(columns="R0"), frame.R0), truth)


def test_a_named_index_and_a_stepped_x_are_inputs(frame):
    table = frame.assign(X=np.arange(10, 410)).set_index("beta")
    assert set(se.analyze(table, outputs="R0").tables["prcc"].parameter) == {"beta", "gamma", "durée", "X"}


def test_the_column_that_leaves_too_few_rows_is_named(frame):
    with pytest.raises(se.SweepError, match="Values are lacking in gamma"):
        se.analyze(frame.assign(gamma=frame.gamma[:2]), outputs="R0")
