from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sweep_engine as se
from sweep_engine.tables import numbers_in

TRUTH = pd.DataFrame(
    {
        "beta": [0.25, 1.5, 0.125, 2.0],
        "durée": [1200.5, -3.0, 4e-07, 7.0],
        "peak size": [10.0, 20.0, 35.0, 4.0],
    }
)
CLEAN = "beta,durée,peak size\n0.25,1200.5,10\n1.5,-3,20\n0.125,4e-07,35\n2,7,4\n"
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": EUROPEAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": "".join('"' + '","'.join(x.split(";")) + '"\n' for x in EUROPEAN.splitlines()),
    "spaces": CLEAN.replace("peak size", '"peak size"').replace(",", "   "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Results of the sweep\n\n" + CLEAN,
    "title as wide as the table": "Results of the sweep, second try, in May\n" + CLEAN,
    "title with a number": "Seed,42,\n" + CLEAN,
    "title above semicolons": "Résultats, 2024;;\n" + EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "padded": CLEAN.replace(",", " , ").replace("\n", " \n").replace("peak size", "peak\u00a0size"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "R write.csv": "\n".join(f'"{i or ""}",{line}' for i, line in enumerate(LINES)),
    "R write.table": "\n".join([LINES[0], *(f'"{i}",{line}' for i, line in enumerate(LINES[1:], 1))]),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "numpy header": "# " + CLEAN,
    "Stan comments": "\n".join(
        ["# model = sir", LINES[0], "# Step size = 0.3", *LINES[1:], "# Elapsed: 2 s"]
    ),
    "units": "\n".join([LINES[0], "1/day,(days),-", *LINES[1:]]),
    "no units": "\n".join([LINES[0], "-,-,-", *LINES[1:]]),
    "groups of columns": "Input,Input,Output\n" + CLEAN,
    "banner": "########\n" + CLEAN,
    "footer": CLEAN + "\nExported from MATLAB\n",
    "repeated header": "\n".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "European thousands": EUROPEAN.replace("1200,5", "1.200,5"),
    "spelled numbers": CLEAN.replace("-3", "−3").replace("4e-07", "4D-07").replace("0.25", "25%"),
}


def read(tmp_path, data, **options):
    (tmp_path / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return se.read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_people_save_it_gives_the_clean_numbers(tmp_path, form):
    warned = pytest.warns(se.SweepWarning, match="not UTF-8") if form == "Windows-1252" else nullcontext()
    with warned:
        found = read(tmp_path, FORMS[form])
    pd.testing.assert_frame_equal(found, TRUTH, check_exact=True)


def test_parquet_and_workbooks_give_the_same(tmp_path):
    TRUTH.to_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(se.read_table(tmp_path / "t.parquet"), TRUTH)
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("results")
    for row in [["A title"], [], [None, *TRUTH], *([None, *row] for row in TRUTH.to_numpy().tolist())]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    pd.testing.assert_frame_equal(found := se.read_table(tmp_path / "t.xlsx"), TRUTH)
    assert "sheet 'results'" in found.attrs["notes"][0]
    with pytest.raises(se.SweepError, match="Did you mean 'results'"):
        se.read_table(tmp_path / "t.xlsx", sheet="result")


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_a_long_table_keeps_every_bit_and_its_line_numbers(tmp_path, options):
    truth = pd.DataFrame(np.random.default_rng(0).lognormal(0, 8, (3000, 3)), columns=list("abc"))
    text = "Title\n" + truth.to_csv(**options).replace("\n", "\n\n", 5)
    pd.testing.assert_frame_equal(read(tmp_path, text), truth, check_exact=True)
    with pytest.raises(se.SweepError, match="line 3008, column 'b': 'oops'"):
        numbers_in(read(tmp_path, text + options.get("sep", ",").join(["3000", "1", "oops", "2\n"])), "b")


def test_missing_cells_are_counted(tmp_path):
    found = read(tmp_path, "a,b,site\n#N/A,1,north\n1,NA,south\n,2,\n3,NaN,east\n4,5,west\n")
    np.testing.assert_array_equal(found[["a", "b"]].T, [[np.nan, 1, np.nan, 3, 4], [1, np.nan, 2, np.nan, 5]])
    assert found.attrs["notes"] == ("4 cells are empty or NA: 2 in a, 2 in b.",)
    assert found.site[0] == "north"


def test_names_may_be_absent_or_numbers(tmp_path):
    assert read(tmp_path, "1,2\n3,4\n").to_dict("list") == {"column1": [1, 3], "column2": [2, 4]}
    assert list(read(tmp_path, "beta,10,20,30\n0.5,1,2,3\n0.6,4,5,6\n")) == ["beta", "10", "20", "30"]
    assert read(tmp_path, "beta\n0,5\n1,25\n").to_dict("list") == {"beta": [0.5, 1.25]}


def test_a_comma_that_could_be_either_is_not_guessed(tmp_path):
    text = "a\tb\n1,234\t1\n2,500\t2\n"
    with pytest.raises(se.SweepError, match="line 2, column 'a': '1,234' may have a decimal comma"):
        numbers_in(read(tmp_path, text), "a")
    assert read(tmp_path, text, decimal=",").a.tolist() == [1.234, 2.5]
    assert read(tmp_path, text, decimal=".").a.tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("a,a\n1,2\n", "two columns are named 'a'"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4 has 3 cells"),
        ("a,b\n0,5,1,5\n0,6,2,5\n", "decimal commas"),
        ('a,b\n1,"2\n' + "3,4\n" * 9, "line 2: a quote is never closed"),
        ("a,b\n<0.1,1\n2,3\n4,5\n", "line 2, column 'a': '<0.1' is not a number"),
        ("a;b\n0,5;1\n0.7;2\n0,6;3\n", "line 3, column 'a': '0.7' does not have ','"),
        ("a;b\n1.234;1\n987;2\n", "line 2, column 'a': '1.234' may have a decimal point or grouped"),
        ("a,b\n1,2\n#####,3\n4,5\n", "line 3, column 'a': '#####' is not a number"),
        ("a,b\n1,2\n#ДЕЛ/0!,3\n4,5\n", "line 3, column 'a'"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"PAR1broken", "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0", "Save it as CSV or xlsx"),
    ],
)
def test_a_fault_is_named(tmp_path, data, message):
    with pytest.raises(se.SweepError, match=message):
        numbers_in(read(tmp_path, data), "a")


@pytest.mark.parametrize("error", ["#N/D", "#N/B", "#¡DIV/0!", "#ZAHL!", "#VALEUR!"])
def test_a_row_that_starts_with_an_error_in_another_language_is_kept(tmp_path, error):
    found = read(tmp_path, f"a;b\n1;2\n{error};3\n4;5\n")
    np.testing.assert_array_equal(found.T, [[1, np.nan, 4], [2, 3, 5]])


def test_statistics_at_the_foot_are_no_samples_but_scenarios_are(tmp_path):
    rows = "".join(f"r{k},{k},1\n" for k in range(5))
    found = read(tmp_path, f"name,a,b\n{rows}Mean,2,1\nS.D.,1.6,0\nMax:,4,1\n")
    assert found.a.tolist() == [0, 1, 2, 3, 4] and len(found.attrs["notes"]) == 3
    assert read(tmp_path, "case,a,b\nmin,1,2\nmean,2,3\nmax,3,4\n").a.tolist() == [1, 2, 3]


def test_a_named_index_in_parquet_is_a_column(tmp_path):
    TRUTH.set_index("beta").to_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(se.read_table(tmp_path / "t.parquet"), TRUTH)


def test_a_long_table_may_have_blanks_before_its_quotes(tmp_path):
    truth = pd.DataFrame(np.random.default_rng(0).random((3000, 2)), columns=["a", "b"])
    text = truth.to_csv(index=False, quoting=1).replace(",", ", ")
    pd.testing.assert_frame_equal(read(tmp_path, text), truth, check_exact=True)
