import numpy as np
import pytest
from scipy.stats import rankdata

from sweep_engine.sensitivity.ranks import centred_ranks

RANDOM = np.random.default_rng(0)
N = 70_001  # more than one block


@pytest.mark.parametrize(
    "values",
    [
        RANDOM.random(N),
        RANDOM.normal(size=N) * 10.0 ** RANDOM.integers(-300, 300, N),
        RANDOM.integers(-5, 5, N).astype(np.int32),
        np.r_[1 + RANDOM.integers(0, 9000, N) * 2.0**-52, -1e308, 1e308],  # alike in all leading bits
        np.array([0.0, -0.0, 5e-324, -5e-324, np.inf, 0.0, -np.inf]),
        np.full(9, 3.0),
        np.array([2.0]),
    ],
)
def test_ranks_are_those_of_scipy(values):
    np.testing.assert_array_equal(centred_ranks(values), 2 * rankdata(values) - len(values) - 1)
