import numpy as np
import pytest

import sweep_engine as se
from sweep_engine.options import whole_number


@pytest.mark.parametrize("value", [True, np.True_, 2.5, "2", None, 0, 9])
def test_a_whole_number_is_an_integer_within_its_bounds(value):
    with pytest.raises(se.SweepError, match="count is .*; give a whole number from 1 to 8"):
        whole_number("count", value, 1, 8)


def test_threads_may_be_a_numpy_integer_but_not_a_flag():
    assert se.evaluate("sir", threads=np.int64(2))["status"][0] == "ok"
    with pytest.raises(se.SweepError, match="threads is True"):
        se.evaluate("sir", threads=True)
