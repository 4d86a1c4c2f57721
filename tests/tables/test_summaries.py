"""Rows of sums and means are skipped or warned of, and no sample is dropped."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep_engine as se
from sweep_engine.analysis.source import of_table
from sweep_engine.sensitivity.columns import without_summary_rows
from sweep_engine.study.data import read_data
from sweep_engine.study.make_design import make_design
from sweep_engine.study.ranges import read_ranges
from sweep_engine.tables.summaries import findings_in

pytestmark = pytest.mark.filterwarnings("error::sweep_engine.SweepWarning")

EXACT = np.random.default_rng(1).uniform([1, -1, 100], [2, 3, 900], (18, 3))
ROWS = EXACT.round(4).tolist()
SUMS = EXACT.sum(axis=0).round(4).tolist()  # as a spreadsheet has them: of the digits that it does not show
MEANS = EXACT.mean(axis=0).round(4).tolist()
SPREADS = EXACT.std(axis=0, ddof=1).round(4).tolist()
GROUPS = [ROWS[:5], ROWS[5:6], ROWS[6:12], ROWS[12:]]
BELOW = [row for group in GROUPS for row in (*group, np.sum(group, axis=0).round(4).tolist())]
ABOVE = [row for group in GROUPS for row in (np.sum(group, axis=0).round(4).tolist(), *group)]
TABLES = {
    "bottom": [*ROWS, SUMS],
    "top": [SUMS, *ROWS],
    "middle": [*ROWS[:7], SUMS, *ROWS[7:]],
    "rounded": [*ROWS, [float(f"{x:.3g}") for x in SUMS]],
    "some columns": [*ROWS, [None, None, SUMS[2]]],
    "a label among the numbers": [*ROWS, ["Kokku", *SUMS[1:]]],
    "a mean among the sums": [*ROWS, [MEANS[0], *SUMS[1:]]],
    "among statistics": [*ROWS, MEANS, SUMS, SPREADS],
    "means": [*ROWS, MEANS],
    "means in the middle": [*ROWS[:11], MEANS, *ROWS[11:]],
    "sorted in": [*ROWS[:4], MEANS, *ROWS[4:11], SUMS, *ROWS[11:]],
    "subtotals": [*BELOW, SUMS, MEANS],
    "subtotals above": [SUMS, *ABOVE],
    "grand total at the other end": [SUMS, *BELOW],
}


@pytest.fixture
def load(tmp_path):
    def call(text):
        (tmp_path / "m.toml").write_text(text)
        return se.load_model(tmp_path / "m.toml")

    return call


def frame_of(rows):
    return pd.DataFrame(rows, columns=["a", "b", "y"][: len(rows[0])])


def read(tmp_path, rows):
    frame_of(rows).to_csv(tmp_path / "t.csv", index=False)
    return se.read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("form", TABLES)
def test_summaries_are_skipped_with_a_note(tmp_path, form):
    found = read(tmp_path, TABLES[form])
    assert found.to_numpy().tolist() == ROWS
    assert found.attrs["notes"] and all("skipped" in note for note in found.attrs["notes"])


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "frame"])
def test_every_kind_of_table_loses_its_sums_once(tmp_path, kind):
    frame = frame_of(TABLES["bottom"]).assign(site=[*"abcdefghijklmnopqr", "ჯამი"])
    if kind != "frame":
        (frame.to_excel if kind == "xlsx" else frame.to_parquet)(tmp_path / f"t.{kind}", index=False)
        frame = se.read_table(tmp_path / f"t.{kind}")
    source = of_table(frame, "y", None)
    assert source.column("y").tolist() == [row[2] for row in ROWS]
    assert sum("holds the sums of the other rows (in a, b, y)" in note for note in source.notes) == 1


@pytest.mark.parametrize(
    "rows",
    [
        [[1], [2], [3]],
        [[1, 10], [2, 20], [3, 30]],
        [[0, 0], [1, 5], [1, 5]],
        [[row[0]] for row in TABLES["bottom"]],
        [[1, 3], [1, 4], *([2**k, 7 * 2 ** (k - 1)] for k in range(1, 30))],
        [*ROWS[:2], np.sum(ROWS[:2], axis=0).tolist()],
        [*ROWS[1:], SUMS],
    ],
    ids=["1, 2, 3", "multiples", "zeros", "one column", "doubling", "few rows", "stale"],
)
def test_a_row_that_may_be_a_sample_is_kept_with_a_warning(tmp_path, rows):
    with pytest.warns(se.SweepWarning, match="may hold .*sums"):
        assert len(read(tmp_path, rows)) == len(rows)


def test_the_tail_of_an_epidemic_stays_above_its_rounded_sums(tmp_path):
    rows = [*np.abs(EXACT).round(2).tolist(), *[[0.01, 0.01, 0.01]] * 7]
    assert read(tmp_path, [*rows, np.sum(rows, axis=0).round(0).tolist()]).to_numpy().tolist() == rows


def test_designs_keep_their_centres_and_their_regular_sums():
    grid = [(a, b, a * np.exp(b), a * b) for b in np.linspace(0.37, 2, 9) for a in (1, 2, 3, 4, 10)]
    centred = [*itertools.product((0.113, 0.457), repeat=4), (0.285,) * 4]
    mixture = [*np.eye(3), *(1 - np.eye(3)) / 2, np.full(3, 1 / 3)]
    for rows in (grid, centred, mixture):
        assert not any(x.is_sure for x in findings_in(pd.DataFrame(rows)))


def test_a_grid_that_counts_from_zero_gets_no_warning():
    grid = [(a, b, a * b, b * np.exp(a / 5)) for a in range(5) for b in range(5)]
    assert not findings_in(pd.DataFrame(grid).round(4))


def test_random_tables_lose_no_row_and_seldom_warn():
    generator = np.random.default_rng(0)
    draws = (generator.normal, generator.lognormal, generator.poisson, generator.standard_cauchy)
    shapes = itertools.product((4, 9, 40), (1, 2, 5))
    tables = [draw(size=shape).round(k) for shape in shapes for draw in draws for k in (1, 4)]
    found = [findings_in(pd.DataFrame(table)) for table in tables]
    assert not any(x.is_sure for each in found for x in each)
    assert sum(map(bool, found)) <= 3


def test_a_frame_may_hold_single_precision_and_bytes():
    frame = frame_of(EXACT.tolist()).astype("float32")
    frame.loc["All"] = frame.sum()
    assert of_table(frame.assign(raw=b"\xff"), "y", ["a"]).size == len(EXACT)


def test_inputs_and_outputs_that_come_apart_are_searched_together():
    a, _, y = np.array(TABLES["top"]).T
    with pytest.warns(se.SweepWarning, match="Row 1 holds the sums"):
        inputs, outputs = without_summary_rows({"a": a}, {"y": y}, a)
    assert [inputs["a"].tolist(), outputs["y"].tolist()] == [a[1:].tolist(), y[1:].tolist()]


def test_prcc_leaves_out_the_sums():
    whole, clean = frame_of(TABLES["bottom"]), frame_of(ROWS)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = se.prcc(whole[["a", "b"]], whole.y)
        pd.testing.assert_frame_equal(found, se.prcc(clean[["a", "b"]], clean.y))
    assert "Row 19 holds the sums" in str(said[0].message)


def test_a_design_from_a_frame_leaves_out_the_sums():
    table = frame_of(TABLES["bottom"])[["a", "y"]].set_axis(["beta", "gamma"], axis=1)
    study = se.Study(model="sir", design={"table": table}, outputs={"peak": "max(I)"})
    design = make_design(study.design, study.vary, study.model, Path())
    assert design.size == len(ROWS) and "holds the sums" in design.notes[1]


CASES = "when,cases\n2020-03-01,112\n2020-03-02,340\n2020-03-03,517\n2020-03-04,298\nGesamt,1267\n"


@pytest.mark.parametrize("as_frame", [False, True])
def test_the_data_of_a_fit_lose_their_total(tmp_path, as_frame):
    (tmp_path / "d.csv").write_text(CASES)
    file = pd.read_csv(tmp_path / "d.csv") if as_frame else "d.csv"
    data = read_data({"file": file, "time": "when", "start": "2020-03-01"}, tmp_path, ["cases"])
    assert data.columns["cases"].tolist() == [112, 340, 517, 298]
    assert "holds the sums" in data.notes[0]


def test_a_series_loses_its_total_with_a_warning(tmp_path, load):
    (tmp_path / "d.csv").write_text("day,rain\n0,1.25\n1,7.5\n2,3.125\n5,4\nSumme,15.875\n")
    with pytest.warns(se.SweepWarning, match="series.rain: .*Line 6 holds the sums"):
        model = load('equations = "x\' = rain(t)"\ninitial = { x = 0 }\nseries.rain = { file = "d.csv" }')
    assert model.rhs(5.0, np.zeros(1)) == 4


def test_a_range_may_be_the_sum_of_others_unless_it_names_no_input(tmp_path):
    text = "name,low,high\nS,900.5,990.25\nI,1.5,12\nR,3,7.5\n{},905,1009.75\n"
    (tmp_path / "r.csv").write_text(text.format("N"))
    assert len(read_ranges(tmp_path / "r.csv")) == 4
    (tmp_path / "r.csv").write_text(text.format("Total"))
    with pytest.warns(se.SweepWarning, match="line 5 holds the sums"):
        assert len(read_ranges(tmp_path / "r.csv")) == 3


CONTACTS = [7.51, 3.25, 0.53, 2.17, 9.02, 1.4, 0.48, 2.66, 3.79]
MARGINS = "7.51,3.25,0.53,11.29\n2.17,9.02,1.4,12.59\n0.48,2.66,3.79,6.93\n10.16,14.93,5.72,30.81\n"
NAMED = ",a,b,c,Alle\n" + "".join(map("{},{}\n".format, ["a", "b", "c", "Alle"], MARGINS.split()))


@pytest.mark.parametrize(
    ("rate", "indices", "data", "entries", "warning"),
    [
        ("sum(C[i,j]*x[j])", "", MARGINS, CONTACTS, "line 4 and column 4 are skipped"),
        ("sum(C[i,j]*x[j])", "", MARGINS.replace("30.81", ""), CONTACTS, "are skipped"),
        ("sum(C[i,j]*x[j])", "", NAMED, CONTACTS, "line 5 and column 'Alle' are skipped"),
        ("C[i]", "", "100\n250\n350\n", [100, 250, 350], "line 3 may hold sums"),
        ("C[i]", "indices = { i = 2 }", "100\n250\n350\n", [100, 250], "line 3 are skipped"),
    ],
)
def test_an_array_loses_its_margins_or_warns(tmp_path, load, rate, indices, data, entries, warning):
    (tmp_path / "d.csv").write_text(data)
    text = f'equations = "x[i]\' = {rate}"\n{indices}\ninitial.x = 1\nparameters.C.file = "d.csv"'
    with warnings.catch_warnings(record=True, action="always") as said:
        assert list(load(text).parameters.values()) == entries
    assert len(said) == 1 and warning in str(said[0].message)


def test_a_sample_that_is_a_group_of_its_own_is_not_taken_for_the_minima():
    least = [65.12, 6.69, 50.85]
    rest = [[144.07, 8.6, 91.93], [67.69, 14.37, 56.96], [80.77, 9.88, 132.98]]
    rows = [least, least, *rest, [292.53, 32.85, 281.87], [357.65, 39.54, 332.72]]
    assert [x.row for x in findings_in(pd.DataFrame(rows))] == [1, 5, 6]


def test_subtotals_of_long_groups_are_found_in_columns_of_either_sign():
    groups = np.split(np.random.default_rng(2).normal(size=(9000, 3)), [2000, 7000])
    rows = np.vstack([part for group in groups for part in (group, group.sum(axis=0))])
    assert [x.row for x in findings_in(pd.DataFrame(rows)) if x.is_sure] == [2000, 7001, 9002]


def test_a_rounded_grid_of_one_two_three_gets_no_warning():
    grid = [(a, b, b * np.exp(a / 5)) for a in (1, 2, 4, 7) for b in 0.974 * np.arange(1, 4)]
    assert not findings_in(pd.DataFrame(grid).round(2))
