import numpy as np
import pytest

from sweep_engine.backends.batch import Batch

BATCH = Batch(values={"shared": 2.0, "own": np.arange(5.0)}, count=5)


@pytest.mark.parametrize("rows", [slice(1, 9, 2), np.array([1, 3]), np.arange(5) % 2 == 1])
def test_rows_are_taken_by_slice_number_or_mask(rows):
    part = BATCH.take(rows)
    assert (part.count, part.values["shared"], list(part.values["own"])) == (2, 2.0, [1, 3])
    assert part.backend is BATCH.backend


def test_blocks_cover_the_batch_once():
    blocks = list(BATCH.with_values({"shared": 3.0}).blocks(2))
    assert [(rows.start, part.count) for rows, part in blocks] == [(0, 2), (2, 2), (4, 1)]
    assert [list(map(np.sum, part.columns(["own", "shared"]))) for _, part in blocks] == [
        [1, 3],
        [5, 3],
        [4, 3],
    ]
