"""Numbers, weeks and months as papers and agencies print them, and text in other code pages."""

import re
import zipfile

import openpyxl
import pytest

import sweep_engine as se
from sweep_engine.model.importing import read_xppaut
from sweep_engine.study.data import read_data
from sweep_engine.study.ranges import read_ranges
from sweep_engine.tables import numbers_in
from sweep_engine.tables.arrays import readings
from sweep_engine.text import reading_as

pytestmark = pytest.mark.filterwarnings("error::sweep_engine.SweepWarning")

READ = {
    **dict.fromkeys(["3 × 10−4", "3 x 10^-4", "3×10⁻⁴", "3·10–4", "3*10**(-4)", r"$3\times10^{-4}$"], 3e-4),
    **{"0·35": 0.35, "1·234": 1.234, "−2·5 × 10³": -2500, "10²": 100, "1½": 1.5, "０．２５": 0.25},
}
DOUBTED = {
    "0.3–0.5": "looks like a range",
    "1.5 × 106": "lost its superscript",
    "2·104": "lost its superscript",
    "10−4": "a power of ten or a range",
    "0.35²": "footnote",
    "0.35*": "footnote",
    "0.3 ± 0.1": "uncertainty",
    "0.3 (0.2–0.4)": "uncertainty",
    "1/7": "a fraction or a date",
}
# The cell comes first, where it might pass for a title or a name.
READERS = {
    "table": ("a;b\n{};1\n7;2\n8;4\n", lambda path: numbers_in(se.read_table(path), "a")[0]),
    "ranges": ("beta\t{}\t9000\ngamma\t0.5\t2\n", lambda path: read_ranges(path)[0][2]["low"]),
    "array": (
        "{}\n7.5\n8.25\n",
        lambda path: readings(path, sheet=None, column=None, decimal=None)[0][0].numbers(None)[0, 0],
    ),
}


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "d.csv").write_text(text, encoding)
        return tmp_path / "d.csv"

    return write


@pytest.mark.parametrize("reader", READERS)
def test_a_printed_number_is_read_or_its_doubt_is_named(file, reader):
    text, first = READERS[reader]
    assert {cell: first(file(text.format(cell))) for cell in READ} == READ
    for cell, doubt in DOUBTED.items():
        with pytest.raises(se.SweepError, match=doubt):
            first(file(text.format(cell)))


def test_headings_may_look_like_ranges(file):
    assert list(se.read_table(file("site,0.1-0.5,0.5-1\nn,1,2\ns,4,3\n"))) == ["site", "0.1-0.5", "0.5-1"]


def test_a_column_of_doubtful_cells_is_left_out_with_the_reason(file):
    found = se.read_table(file("a,b,age\n1,0.3 ± 0.1,0-4\n2,0.4 ± 0.1,5-9\n"))
    assert (
        len(found.attrs["notes"]) == 1 and "'0.3 ± 0.1' comes with its uncertainty" in found.attrs["notes"][0]
    )


@pytest.mark.parametrize("text", ["beta 1 5 ×10−4", "beta 1 2 %", "name,low,high,unit\nbeta,1,5,×10⁻⁴"])
def test_a_range_loses_no_part_of_a_number_to_another_column(file, text):
    with pytest.raises(se.SweepError, match="part of a number"):
        read_ranges(file(text))


@pytest.mark.parametrize("text", ["beta 0.3–0.5\ng 1 2", "beta 0.3 – 0.5", "name,range\nbeta,0.3–0.5"])
def test_the_ends_of_a_range_are_asked_for_apart(file, text):
    with pytest.raises(se.SweepError, match="as two cells"):
        read_ranges(file(text))


def test_a_first_range_does_not_pass_for_a_title_in_silence(file):
    with pytest.warns(se.SweepWarning, match="line 1 is taken for a title"):
        assert len(read_ranges(file("beta 3–5\ng 1 2"))) == 1


def test_a_blank_inside_a_number_does_not_shift_the_columns(file):
    with pytest.raises(se.SweepError, match="part of a number"):
        se.read_table(file("x y\n1 1 ½\n2 3 ½\n"))


def test_ranges_may_have_units_and_a_fence(file):
    found = read_ranges(file("```csv\nname,low,high\n,(1/day),(1/day)\nbeta,1,5\n```\n"))
    assert [x[1:] for x in found] == [("beta", {"low": 1, "high": 5})]


def with_shared_string(path, runs):
    """Puts these runs of text in the cell A2, as Excel stores them and openpyxl does not."""
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub('<c r="A2".*?</c>', '<c r="A2" t="s"><v>0</v></c>', parts[sheet])
    parts["xl/s.xml"] = f'<sst xmlns="{openpyxl.xml.constants.SHEET_MAIN_NS}"><si>{runs}</si></sst>'
    kind = f'<Override PartName="/xl/s.xml" ContentType="{openpyxl.xml.constants.SHARED_STRINGS}"/>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("<Override", f"{kind}<Override", 1)
    with zipfile.ZipFile(path, "w") as book:
        for name, text in parts.items():
            book.writestr(name, text)


def test_a_sheet_keeps_its_superscripts_and_doubts_its_points(tmp_path):
    def read(runs):
        book = openpyxl.Workbook()
        for row in ([8, 9], [0, 1], [7, 2]):
            book.active.append(row)
        book.save(tmp_path / "t.xlsx")
        with_shared_string(tmp_path / "t.xlsx", runs)
        return se.read_table(tmp_path / "t.xlsx").column1[1]

    assert read('<r><t>10</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>3</t></r>') == 1000
    with pytest.warns(se.SweepWarning, match="If it groups thousands"):
        assert read("<t>1.290</t>") == 1.29


@pytest.mark.parametrize("number", ["0·35", "3 × 10−4", "1.5×106", "0.3–0.5", "1½"])
def test_xppaut_takes_no_printed_number_for_arithmetic(number):
    with pytest.raises(se.SweepError, match="line 2: .*(raised|range|mixed)"):
        read_xppaut(f"# 0·35 in a comment\nx' = -({number})*x\n")


def times(file, cells, **keys):
    path = file("when;cases\n" + "".join(f"{cell};{7 * k + 5}\n" for k, cell in enumerate(cells)))
    return read_data({"file": path, "time": "when", **keys}, "", ["cases"])


@pytest.mark.parametrize(
    ("cells", "start", "days", "note"),
    [
        (("2020-01", "2020-02", "2020-03"), "2020-01", [0, 31, 60], "first day of that month"),
        (("Jan 2020", "02/2020", "2020M03"), "2020-01-01", [0, 31, 60], "first day of that month"),
        ((202052, 202053, 202101), "2020-12-21", [0, 7, 14], "Monday of that ISO week"),
        (("2020-W52", "2020 wk 53", "week 1, 2021"), "2020-W52", [0, 7, 14], "Monday of that ISO week"),
        ((51, 52, 1), 0, [1, 51, 52], "start again at New Year"),
    ],
)
def test_weeks_and_months_are_read_with_a_note(file, cells, start, days, note):
    data = times(file, cells, start=start)
    assert data.times.tolist() == days and note in data.notes[0]


@pytest.mark.parametrize(
    ("cells", "start", "message"),
    [
        ((202051, 202052, 202101), 202051, "jump from 202052 to 202101"),
        ((2020.51, 2020.52, 2021.01), 2020, "jump from 2020.52 to 2021.01"),
        ((202011, 202012, 202101), "2020-11-01", "may be weeks or months"),
        (("2020-11", "2020-12", "2020-13"), "2020-01-01", "'2020-13' is no month"),
    ],
)
def test_codes_that_are_in_doubt_are_refused_by_name(file, cells, start, message):
    with pytest.raises(se.SweepError, match=message):
        times(file, cells, start=start)


def test_each_reader_takes_a_code_page(file):
    long = "доля,b\n" + "0.12345678901234567890123456789,7\n" * 3500  # long enough for Arrow
    assert list(se.read_table(file(long, "cp1251"), encoding="cp1251")) == ["доля", "b"]
    with reading_as("cp1251"):
        assert read_ranges(file("доля 1 2\n", "cp1251"))[0][1] == "доля"
        path = file("день,доля\n1,5\n2,7\n", "cp1251")
        assert read_data({"file": path, "time": "день"}, "", ["доля"]).times.tolist() == [1, 2]
        assert readings(path, sheet=None, column="доля", decimal=None)[0][0].column_names == ["доля"]
