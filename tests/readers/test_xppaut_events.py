"""XPPAUT's `global` and `table`, against closed forms."""

import numpy as np
import pytest

import sweep_engine as se
from sweep_engine.model.importing import read_xppaut
from sweep_engine.model.model_file import from_table, to_table


def check(model, expected):
    assert from_table(to_table(model)).key == model.key
    row = se.evaluate(model, None, {name: f"final({name})" for name in expected}, t_end=3, rtol=1e-10).iloc[0]
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*holds from the start")
def test_a_global_acts_on_crossings_in_the_direction_of_its_sign():
    text = """
    x'=4*cos(4*t)
    par up=0, down=0, start=0
    GLOBAL 1 x {up=up+1}
    global -1 { x - .5 } { Down = down + t; out_put=1; }
    global 0 t {start=start+1}
    """
    check(read_xppaut(text), {"up": 1, "down": (5 / 6 + 17 / 6) * np.pi / 4, "start": 1})


def test_sign_0_acts_once_at_each_zero_even_if_it_undoes_the_crossing():
    text = "x'=1\ny'=4*cos(4*t)\npar n=0, m=0\nglobal 0 x-.8 {x=0;n=n+1}\nglobal 0 y {m=m+1}"
    with pytest.warns(se.SweepWarning, match="line [45]: this global of sign 0"):
        model = read_xppaut(text)
    check(model, {"x": 0.6, "n": 3, "m": 4})


def test_formulas_see_the_new_states_but_the_old_parameters_and_fixed_quantities():
    text = """
    x'=0
    y'=0
    z'=0
    par a=1
    f=2*x
    init x=3
    global 1 t-1 {a=5; x=7; y=100*x+10*f+a}
    global 1 t-1 {z=100*x+10*f+a}
    """
    with pytest.warns(se.SweepWarning, match="the formula of y reads the new value of x"):
        model = read_xppaut(text)
    check(model, {"y": 761, "z": 761, "a": 5})


@pytest.mark.filterwarnings("error")
def test_a_transfer_that_reads_a_new_value_is_warned_of_and_the_remedy_keeps_the_total():
    text = "par p=0.5\nS'=0\nR'=0\ninit S=1\nglobal 1 t-1 {{{}; {}}}"
    loss, gain = "S=(1-p)*S", "R=R+p*S"
    with pytest.warns(se.SweepWarning, match="line 5: .* R reads the new value of S.*at once.*set R first"):
        model = read_xppaut(text.format(loss, gain))
    check(model, {"S": 0.5, "R": 0.25})
    check(read_xppaut(text.format(gain, loss)), {"S": 0.5, "R": 0.5})


def rates(model, points):
    return model.rhs(0, np.array([points]))[0]


def test_a_formulas_table_joins_its_points_and_follows_the_parameters():
    model = read_xppaut("par a=2\ntable Square % 3 1 2 a*t^2\nx'=square(x)")
    np.testing.assert_allclose(rates(model, [0, 1, 1.25, 2, 3]), [-3, 2, 3.25, 8, 15])
    np.testing.assert_allclose(rates(model.with_values(a=4), [1.25]), [6.5])


@pytest.mark.parametrize(
    ("kind", "expected"), [("", [1.4, 3.4, 5, 7.8, 11, 15]), ("i", [1.4, 5, 5, 7, 11, 15])]
)
def test_a_files_table_is_found_from_the_folder_and_runs_on_beyond_its_ends(tmp_path, kind, expected):
    (tmp_path / "my data.tab").write_bytes(f"{kind}3 points\r\n1\r\n2\r\n5\r\n7\r\n1.1e1\r\n\r\n".encode())
    model = read_xppaut('table F "my data.tab"\nx\'=f(x)', "m", tmp_path)
    np.testing.assert_allclose(rates(model, [0.1, 0.6, 1, 1.6, 2, 2.5]), expected)
    assert from_table(to_table(model)).key == model.key


def test_a_run_may_go_beyond_a_table_in_time(tmp_path):
    (tmp_path / "f.tab").write_text("3\n1\n2\n5\n7\n11\n")
    check(read_xppaut("table f f.tab\nx'=f(t)", "m", tmp_path), {"x": 3 + 3 + 4.5 + 15})


@pytest.mark.parametrize(
    ("content", "message"),
    {
        "2\n0\n1\n5": "it ends after line 4",
        "2\n0\n1\n5,5\n6": "line 4: expected one number",
        "2\n0\n1\n0 5\n1 6": "line 4: expected one number",
        "2\n0\n1\n\n5\n6": "line 4: expected one number",
        "s2\n0\n1\n5\n6": "a spline table",
    }.items(),
)
def test_a_bad_file_is_refused_with_its_name_and_line(tmp_path, content, message):
    (tmp_path / "f.tab").write_text(content)
    with pytest.raises(se.SweepError, match=rf"line 1: .*f\.tab: {message}"):
        read_xppaut("table f f.tab\nx'=f(t)", "m", tmp_path)


def test_values_beyond_the_count_are_warned_of(tmp_path):
    (tmp_path / "f.tab").write_text("2\n0\n1\n5\n6\n7")
    with pytest.warns(se.SweepWarning, match="all after line 5 is left out"):
        read_xppaut("table f f.tab\nx'=f(t)", "m", tmp_path)
