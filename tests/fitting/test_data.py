import datetime

import pandas as pd
import pytest

import sweep_engine as se

START = datetime.date(2020, 2, 28)


@pytest.fixture
def study(tmp_path):
    def make(text, noise="poisson", output="I", vary=None, **keys):
        (tmp_path / "d.csv").write_text(text)
        observe = {"cases": {"output": output, "noise": noise}}
        data = {"file": "d.csv", "time": "when", **keys}
        return se.Study(
            model="sir", vary=vary or {"beta": [0.1, 1]}, data=data, observe=observe, folder=tmp_path
        )

    return make


def table(*dates):
    return "when;cases\n" + "".join(f"{date};{k}\n" for k, date in enumerate(dates, 1))


@pytest.mark.parametrize(
    "dates",
    [
        ("2020-03-01", "2020-3-4", "2020/03/13"),
        ("01/03/2020", "04/03/2020", "13/03/2020"),
        ("3/1/2020", "3/4/2020", "3/13/2020"),
        ("1.3.20", "4.3.20", "13.3.20"),
        ("3/1/20", "3/4/20", "3/13/20"),
        ("1 March 2020", "Wed 4th Mar 2020", "March 13, 2020"),
        ("01-Mar-20", "04-Mar-20", "13-Mar-20"),
        ("20200301", "20200304", "20200313"),
        ("2020-03-01 00:00:00", "2020-03-04T00:00:00Z", "2020-03-13 12:00 am"),
    ],
    ids=lambda dates: dates[0],
)
def test_dates_as_people_type_them(study, dates):
    assert study(table(*dates), start=START).data["times"] == [2, 5, 14]


def test_a_workbook_weeks_and_rows_in_falling_order(study, tmp_path):
    frame = pd.DataFrame({"when": pd.to_datetime(["2020-03-13", "2020-03-06"]), "cases": [7, 3]})
    frame.to_excel(tmp_path / "d.xlsx", index=False)
    for file in ("d.xlsx", frame):
        found = study("", file=file, start="28 Feb 2020", unit="week").data
        assert found == {"times": [1, 2], "columns": {"cases": [3, 7]}}


def test_the_order_of_day_and_month_is_given_where_the_column_does_not_settle_it(study):
    text = table("01/03/2020", "01/04/2020")
    with pytest.raises(
        se.SweepError, match="line 2: '01/03/2020' may be 1 March 2020 or 3 January 2020.*dates ="
    ):
        study(text, start=START)
    assert study(text, start="01/02/2020", dates="day-first").data["times"] == [29, 60]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            table("13/03/2020", "03/14/2020"),
            {"start": START},
            "line 3: '03/14/2020' is not day-first, as line 2 says",
        ),
        (table("2020-03-01", "2020-02-30"), {"start": START}, "line 3: '2020-02-30' is not a date"),
        (table("2020-03-01", "2020-03-02"), {}, "say which is t = 0"),
        (table("2020-03-01", "2020-02-01"), {"start": START}, "line 3: the time is -27"),
        (table("20-03-01", "21-03-01"), {"start": START}, "may be 20 March 2001 or 1 March 2020"),
        (table("2021-W52", "2021-W53"), {"start": START}, "line 3: '2021-W53' is not a date"),
        ("when\tcases\n1\t1,200\n2\t3,400\n", {}, 'decimal = ","'),
        (table(1, 2), {"start": START}, "holds numbers, not dates"),
        ("when,cases\n1,2\n,3\n4,5\n", {}, "line 3: the time is missing"),
        ("when,cases\n1,2\n2,-3\n", {}, "d.csv, line 3: the value -3 is negative"),
        ("when,cases\n1,2.5\n2,3\n", {"noise": "negative binomial"}, "line 2: the value 2.5 is not whole"),
        ("when,cases\n1,2\n2,0\n", {"noise": "lognormal"}, "line 3: the value 0 is not above 0"),
        ("when,cases\n1,2\n2,few\n3,4\n", {}, "line 3, column 'cases': 'few' is not a number"),
        ("WHEN,case\n1,2\n2,3\n", {}, "no column 'cases' to observe. Did you mean 'case'"),
        (table(0, 1), {"output": "incidence(I)"}, "line 2: incidence.* this row is at t = 0"),
        (table(1, 1), {"output": "incidence(I)"}, "line 3: incidence.* has the time of the row before"),
        (table(1, 2), {"output": "J"}, "observe.cases.output: unknown name 'J'"),
        (table(1, 2), {"noise": "gamma"}, "noise: 'gamma' is not known"),
        (
            table(1, 2),
            {"noise": "normal", "vary": {"beta": [0, 1], "gamma": [0, 1]}},
            "2 observations for 3 unknowns",
        ),
        (table(1, 2), {"vary": {"beta": {"values": [1, 2]}}}, "needs a range"),
        (table(0, 1), {"output": "R"}, "impossible from every start"),
    ],
    ids=lambda x: x[:25] if isinstance(x, str) else "",
)
def test_bad_data_get_one_message_with_their_line(study, text, keys, message):
    with pytest.raises(se.SweepError, match=message):
        se.fit(study(text, **keys), starts=2)
