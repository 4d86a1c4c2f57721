"""The API gives the same for values of NumPy and pandas as for Python's own."""

import numpy as np
import pandas as pd
import pytest

import sweep_engine as se

any_list = pytest.mark.parametrize("listed", [np.array, pd.Index, pd.Series])


@any_list
def test_a_study(listed):
    def study(many, table, number):
        found = se.Study(
            model="sir",
            set=table({"S(0)": 900}),
            vary=table({"beta": many([0.1, 0.5]), "gamma": {"values": many([0.1, 0.2])}}),
            design=table({"method": "grid", "points": table({"beta": number(3)}), "seed": number(2)}),
            solve={"t_end": number(5), "save": many([1, 2]), "track": many(["S + I"])},
            outputs=many(["R0", "max(I)"]),
            analysis={"thresholds": table({"R0": 1}), "quantiles": many([0.1, 0.9])},
            scenarios={"none": {}, "half": table({"S(0)": number(450)})},
        )
        return {**vars(found), "model": found.model.values}

    assert study(listed, pd.Series, np.float32) == study(list, dict, int)


@any_list
def test_names_and_outputs(listed):
    assert se.evaluate("sir", outputs=listed(["R0", "2*beta"])).equals(
        se.evaluate("sir", outputs=["R0", "2*beta"])
    )
    assert se.r0_study("seir", infected=listed(["E", "I"])).model.infected == ("E", "I")
    path = pd.DataFrame({"t": [0, 1], "S": [1, 2], "I": [3, 4], "R": [5, 6]})
    assert [line.get_label() for line in se.plot.time_series(path, listed(["R", "S"])).lines] == ["R", "S"]


def test_a_series_is_a_row_or_a_column():
    table = pd.DataFrame({"beta": [0.2, 0.6], "gamma": [0.1, 0.2]}, index=["a", "b"])
    assert list(se.evaluate("sir", table.loc["b"])["R0"]) == pytest.approx([3])
    assert se.evaluate("sir", table["beta"]).equals(se.evaluate("sir", table[["beta"]]))


def test_a_count_may_be_a_whole_float_but_no_other():
    assert len(se.plot.panels(np.int64(2), 1.0)) == 2
    assert len(se.simulate("sir", np.array(1.0), save=1e1)) == 10
    with pytest.raises(se.SweepError, match="should be a whole number, but found 1.5"):
        se.r0_study("sir", samples=np.float64(1.5))
