import pandas as pd

from benchmarks.__main__ import _line
from benchmarks.harness import Row


def test_a_miss_is_marked_after_its_row_has_been_stored(tmp_path):
    cases = [((1.0, 1.4, 2.0), False), ((1.6,), False), ((1.6,), True), ((1.4,), True)]
    rows = [Row(work="w", peer="p", ours="", theirs="", ratios=x, target=1.5, at_most=y) for x, y in cases]
    pd.DataFrame(map(vars, rows)).to_parquet(tmp_path / "rows.parquet")
    stored = pd.read_parquet(tmp_path / "rows.parquet").to_dict("records")
    assert ["missed" in _line(Row(**row)) for row in stored] == [True, False, True, False]
