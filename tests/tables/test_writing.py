import csv
import io

import numpy as np
import pandas as pd

import sweep_engine as se
from sweep_engine.tables import to_csv, to_latex


def test_no_cell_of_text_can_start_a_formula():
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "a;=1", 'a,"=1"', "a\r=1"]
    written = to_csv(pd.DataFrame({"=name": texts, "x": 1.5}))
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_what_is_written_reads_back_to_the_bit(tmp_path):
    frame = pd.DataFrame({"-x": [-0.1, 1 / 3, np.nan, -np.inf], "β, or so": [1e-300, 2.0, 1.234, 4.0]})
    (tmp_path / "t.csv").write_text(to_csv(frame), encoding="utf-8")
    pd.testing.assert_frame_equal(se.read_table(tmp_path / "t.csv"), frame, check_exact=True)


def test_latex_escapes_text_and_sets_numbers():
    frame = pd.DataFrame({"A_S 5%": [r"\input{x} & $", "[β]"], "p": [-1.234e-12, np.nan], "n": [1000, 2]})
    assert to_latex(frame).splitlines()[2:6] == [
        r"A\_S 5\% & p & n \\",
        r"\hline",
        r"\textbackslash{}input\{x\} \& \$ & $-1.23 \times 10^{-12}$ & $1000$ \\",
        r"{[}$\beta${]} & -- & $2$ \\",
    ]
