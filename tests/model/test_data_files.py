"""Series and arrays from files, as people save them."""

import pickle

import openpyxl
import pandas as pd
import pytest

import sweep_engine as se
from sweep_engine.errors import MissingDataFile
from sweep_engine.model.model_file import to_table

pytestmark = pytest.mark.filterwarnings("error::sweep_engine.SweepWarning")

WEATHER = """
equations = "x' = temp(t)"
initial = { x = 0 }
[series]
temp = { file = "data.csv", time = "day", column = "celsius" }
"""
MATRIX = """
equations = "x[i]' = sum(C[i,j]*x[j])"
indices = { i = ["age0_4", "age5_17", "old"] }
initial = { x = 1 }
[parameters]
C = { file = "data.csv", unit = "1/day" }
"""
UNSIZED = MATRIX.replace("indices", "# indices")
VECTOR = MATRIX.replace("sum(C[i,j]*x[j])", "C[i]")
ENTRIES = [9, 2, 3.5, 4, 5, 6, 7, 8, 1]


@pytest.fixture
def read(tmp_path, load):
    def call(model, data):
        (tmp_path / "data.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        return load(model)

    return call


@pytest.mark.parametrize(
    "data",
    [
        "day,rain,celsius\n0,,1.5\n2,1,-3\n",
        "\ufeffStation 4\r\n\r\nDay;Celsius\r\n0;1,5\r\n2;-3\r\n",
        "day\tcelsius\n0\t1.5\n2\t−3\n".encode("utf-16"),
    ],
)
def test_a_series_becomes_numbers(read, tmp_path, data):
    model = read(WEATHER, data)
    (tmp_path / "data.csv").unlink()
    expected = {"temp": {"times": [0, 2], "values": [1.5, -3], "between": "linear"}}
    assert to_table(pickle.loads(pickle.dumps(model)).with_values({"x(0)": 1}))["series"] == expected


@pytest.mark.parametrize(
    "data",
    [
        "9,2,3.5\n4,5,6\n7,8,1",
        "9;2;3,5\n4;5;6\n7;8;1",
        "Contacts\n\na,b,c\n9,2,3.5\n4,5,6\n7,8,1\nSource: a survey",
        ",0,1,2\n0,9,2,3.5\n1,4,5,6\n2,7,8,1",
        "age,5,0,18\n0,2,9,3.5\n5,5,4,6\n18,8,7,1",
        '"X0.4" "X5.17" "X18."\n"0-4" 9 2 3.5\n"5-17" 4 5 6\n"18+" 7 8 1',
        "x,c,a,b\na,3.5,9,2\nb,6,4,5\nc,1,7,8",
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken in order")
def test_a_matrix_is_read_with_or_without_names(read, data):
    model = read(UNSIZED, data)
    assert list(model.parameters.values()) == ENTRIES
    assert model.units["C_3_1"] == "1/day"


@pytest.mark.parametrize(
    "data",
    [
        ",Old,0-4,5-17\n5-17,6,4,5\nOld,1,7,8\n0-4,3.5,9,2",
        "old,age0_4,age5_17\n1,7,8\n3.5,9,2\n6,4,5",
        "# old,Age 0-4,Age 5-17\n1,7,8\n3.5,9,2\n6,4,5",
    ],
)
def test_names_put_entries_in_the_order_of_the_groups(read, data):
    assert list(read(MATRIX, data).parameters.values()) == ENTRIES


@pytest.mark.parametrize(
    "data",
    [
        "9,2,3.5",
        "9\n2\n3.5",
        "size\n9\n2\n3,5",
        "old,3.5\nage0_4,9\nage5_17,2",
        "old,age0_4,age5_17\n3.5,9,2",
        "size,source,group\n3.5,census,old\n9,census,0-4\n2,guess,5-17",
        ",0\n0,9\n1,2\n2,3.5",
        '"","age","size"\n"1","old",3.5\n"2","0-4",9\n"3","5-17",2',
    ],
)
def test_a_vector_is_a_row_or_a_column(read, data):
    assert list(read(VECTOR, data).parameters.values()) == ENTRIES[:3]


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (UNSIZED, "0,5,18\n9,2,3.5\n4,5,6\n7,8,1"),
        (MATRIX, "0,0,5,18\n0,9,2,3.5\n5,4,5,6\n18,7,8,1"),
        (VECTOR, "age,size\n0,9\n5,2\n18,3.5"),
        (VECTOR, "9,0\n2,0\n3,5"),
    ],
)
def test_the_shape_settles_a_doubt_with_a_warning(read, model, data):
    with pytest.warns(se.SweepWarning, match="parameters.C: .*data.csv: .*the shape that the model needs"):
        found = list(read(model, data).parameters.values())
    assert found == ENTRIES[: 3 if model == VECTOR else 9]


def test_a_column_may_be_chosen_by_a_year(read):
    model = read(
        VECTOR.replace("unit =", "column = 2021, unit ="), "x,2020,2021\nold,1,3.5\n0-4,1,9\n5-17,1,2"
    )
    assert list(model.parameters.values()) == ENTRIES[:3]


def test_a_first_row_that_rises_is_data_where_the_shape_says_so(read):
    assert list(read(UNSIZED, "1,2,3\n2,4,5\n3,5,6").parameters.values()) == [1, 2, 3, 2, 4, 5, 3, 5, 6]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (WEATHER, "day,celsius\n0,1\n\n1,\n2,3", "line 4, column 'celsius': there is no finite number"),
        (WEATHER, "day,celsius\n0,1\n1,2x\n2,3", "line 3, column 'celsius': '2x' is not a number"),
        (WEATHER, "day,celcius\n0,1\n2,3", "no column 'celsius'.*Did you mean 'celcius'"),
        (WEATHER, "# a\nday,celsius\n0,1\n2,3\n1,3", "line 5: the time 1 follows 2"),
        (WEATHER, "day,celsius\n0,1\n0,3", "line 3: the time 0 is repeated"),
        (WEATHER, "day,celsius\n2020-01-01,1\n2020-01-02,3", "holds dates.*days since"),
        (WEATHER, "day,celsius\n20200131,1\n20200201,3", "holds dates"),
        (WEATHER, 'day,celsius\n0,"1,234"\n1,2', 'decimal = ","'),
        (MATRIX, "1,2\n3,4", "2 rows and 2 columns, but the model needs 3 rows and 3 columns"),
        (MATRIX, "9,2,3\n4,5,6\n7,8,1\n1,1,1", "4 rows and 3 columns"),
        (MATRIX, "9,2,3\n4,,6\n7,8,1", "line 2, column '2': the cell is empty"),
        (MATRIX, ",2,3\n4,5,6\n7,8,1", "line 1, column '1': the cell is empty"),
        (MATRIX, "9.5,2x,3\n4,5,6\n7,8,1", "line 1, column '2': '2x'"),
        (MATRIX, "0-4,5-19,old\n9,2,3\n4,5,6\n7,8,1", "match only in part"),
        (UNSIZED, ",a,b\na,1,2\nc,3,4", "match only in part"),
        (UNSIZED, ",a,Total\na,1,1\nTotal,1,1", "Take the totals out"),
        (UNSIZED, "0,0,5\n0,1,2\n5,3,4", "more than one way"),
        (VECTOR, "a,1\nb,2\nc,3\nd,4", "4 rows and 1 column,"),
        (UNSIZED, "1,2,3\n4,5,6", "needs a square matrix"),
        (VECTOR, "0\n9\n2\n3", "4 rows and 1 column,"),
        (VECTOR, "0,5\n1,5\n2,5", "more than one way"),
    ],
)
def test_a_fault_names_the_model_the_key_and_the_data_file(read, model, data, message):
    with pytest.raises(
        se.SweepError, match=rf"model.toml: (series.temp|parameters.C): \S*data.csv: .*{message}"
    ):
        read(model, data)


def test_workbooks_parquet_and_initial_values_in_a_studys_own_model(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, 1])
    sheet = book.create_sheet("Italy")
    for row in ([], [None, None, 0, 5], [None, 0, 1.234, 2], [None, 5, 3, 4]):
        sheet.append(row)
    book.save(tmp_path / "contacts.xlsx")
    pd.DataFrame({"ifr": [0.1, 0.2], "size": [20, 10]}, ["old", "young"]).to_parquet(tmp_path / "n.parquet")
    model = {
        "equations": "x[i]' = sum(C[i,j]*x[j])",
        "indices": {"i": ["young", "old"]},
        "parameters": {"C": {"file": "contacts.xlsx", "sheet": "Italy"}},
        "initial": {"x": {"file": "n.parquet", "column": "size"}},
    }
    study = se.Study(model=model, outputs="final(x)", folder=tmp_path)
    assert list(study.model.values.values()) == [1.234, 2, 3, 4, 10, 20]


def test_two_files_that_order_one_index_differently_are_refused(read, tmp_path):
    (tmp_path / "start.csv").write_text("b,1\na,2")
    with pytest.raises(se.SweepError, match="another order than in"):
        read(UNSIZED.replace("x = 1", 'x = { file = "start.csv" }'), "a,b\n1,2\n3,4")


@pytest.mark.parametrize("model", [WEATHER, MATRIX])
def test_a_missing_file_has_its_own_error_through_a_study(tmp_path, model):
    (tmp_path / "model.toml").write_text(model)
    (tmp_path / "study.toml").write_text('model = "model.toml"')
    with pytest.raises(MissingDataFile, match=r"model.toml: \w+\.\w+: there is no data file .*data.csv"):
        se.load_study(tmp_path / "study.toml")


def test_model_itself_points_to_load_model():
    with pytest.raises(se.SweepError, match=r"parameters.C: .*load_model"):
        se.Model(equations="x[i]' = C[i]", parameters={"C": {"file": "c.csv"}}, initial={"x": 1})
