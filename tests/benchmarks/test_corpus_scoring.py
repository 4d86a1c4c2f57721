import numpy as np
import pandas as pd
import pytest

from benchmarks.corpus import all_cases, cache, load_case, load_truths
from benchmarks.corpus.cache import Truths
from benchmarks.corpus.scoring import compare, judge


@pytest.mark.parametrize(
    ("value", "truth", "truth_error", "status", "verdict"),
    [
        (1.0009, 1.0, 0.0, "ok", "right"),
        (1.0011, 1.0, 0.0, "ok", "wrong"),
        (2e-200, 1e-200, 0.0, "ok", "wrong"),
        (1e-295, 0.0, 0.0, "ok", "right"),
        (1e-280, 0.0, 0.0, "ok", "wrong"),
        (np.nan, 1.0, 0.0, "ok", "wrong"),
        (np.nan, 1.0, 0.0, "max_steps", "flagged"),
        (2.0, 1.0, 3e-4, "ok", "no truth"),
        (2.0, np.nan, np.nan, "ok", "no truth"),
    ],
)
def test_a_sample_gets_its_verdict(value, truth, truth_error, status, verdict):
    table = pd.DataFrame({"x": [value], "y": [1.0], "status": [status]})
    truths = Truths(pd.DataFrame({"x": [truth], "y": [1.0]}), pd.DataFrame({"x": [truth_error], "y": [0.0]}))
    assert list(judge(compare(table, truths, 1e-3))["verdict"]) == [verdict]


def test_every_model_loads_and_its_first_rows_do_not_depend_on_the_count():
    for case in all_cases():
        case.model()
        pd.testing.assert_frame_equal(case.rows(3), case.rows(50).head(3), rtol=1e-14, atol=0)


def test_stored_truths_are_extended_and_then_only_read(tmp_path, monkeypatch):
    case = load_case("eco_epidemic")
    load_truths(case, 1, folder=tmp_path)
    extended = load_truths(case, 3, folder=tmp_path)
    pd.testing.assert_frame_equal(extended.values, load_truths(case, 3, folder=tmp_path / "fresh").values)
    assert not extended.values.equals(load_truths(case, 3, seed=1, folder=tmp_path).values)
    monkeypatch.delattr(cache, "find_truth")
    pd.testing.assert_frame_equal(load_truths(case, 2, folder=tmp_path).values, extended.values.head(2))
