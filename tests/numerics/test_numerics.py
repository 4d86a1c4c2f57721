import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweep_engine.backends import Backend, Program
from sweep_engine.numerics import perron
from sweep_engine.numerics.bracket import narrow
from sweep_engine.numerics.eigenvalues import eigenvalues
from sweep_engine.numerics.least_squares import least_squares
from sweep_engine.numerics.linear import factor, solve
from sweep_engine.numerics.perron import m_matrix_inverse, spectral_radius
from sweep_engine.numerics.sector import count_zeros


def mapped(function, matrices):
    def build():
        return lambda x: function(x.reshape(matrices.shape[1:]))

    columns = list(matrices.reshape(len(matrices), -1).T)
    key = (function.__qualname__, matrices.shape[1:])
    return Backend().run(Program(key=key, inputs=len(columns), build=build, portable=False), columns)


@pytest.mark.parametrize("n", [2, 3, 5])
def test_eigenvalues_match_lapack_for_cyclic_matrices_too(n):
    matrices = np.random.default_rng(n).normal(size=(100, n, n))
    matrices[0] = np.roll(np.eye(n), 1, 0)
    out = mapped(lambda a: dict(zip("xy", eigenvalues(a))), matrices)
    gaps = abs((out["x"] + 1j * out["y"]).T[:, None] - np.linalg.eigvals(matrices)[:, :, None])
    assert max(gaps.min(1).max(), gaps.min(2).max()) < 1e-11


def test_the_spectral_radius_of_sparse_and_periodic_matrices_matches_lapack():
    random = np.random.default_rng(0)
    matrices = np.exp(2 * random.normal(size=(200, 4, 4))) * (random.random((200, 4, 4)) < 0.35)
    matrices[0] = np.roll(np.diag([1e6, 1, 1e-3, 5]), 1, 0)
    found = mapped(lambda a: {"radius": spectral_radius(a, jnp)}, matrices)["radius"]
    assert_allclose(found, abs(np.linalg.eigvals(matrices)).max(1), rtol=1e-11)


def test_positive_pivots_tell_which_z_matrices_are_stable():
    matrices = 2 * np.eye(4) - np.random.default_rng(0).random((200, 4, 4))
    inverse, positive = m_matrix_inverse(np.moveaxis(matrices, 0, -1))
    assert list(positive) == list(np.linalg.eigvals(matrices).real.min(1) > 0) and 0 < positive.sum() < 200
    assert_allclose(np.moveaxis(inverse, -1, 0), np.linalg.inv(matrices), rtol=1e-8)


@pytest.mark.parametrize("n", [3, 12])
def test_least_squares_matches_lapack_and_notices_a_dependent_column(n):
    rows = np.random.default_rng(0).normal(size=(9, n + 1, n + 2))
    rows[0, n - 1] = rows[0, 0] - rows[0, 1]
    out = mapped(lambda a: least_squares(a[:-1], a[-1], negligible=1e-13)._asdict(), rows)
    assert list(out["rank"]) == [n - 1] + [n] * 8
    assert_allclose(out["solution"].T[1:], [np.linalg.lstsq(a[:-1].T, a[-1])[0] for a in rows[1:]], rtol=1e-9)


@pytest.mark.parametrize("n", [8, 9], ids=["unrolled", "looped"])
def test_lu_matches_lapack_where_rows_must_be_exchanged(n):
    rows = np.random.default_rng(n).normal(size=(40, n + 1, n))
    rows[0, :n] = np.roll(np.eye(n), 1, 0)
    rows[1, 0, 0] = 1e-20
    rows[-1, :n, 2] = 0
    found = mapped(lambda a: {"x": solve(factor(a[:-1]), a[-1])}, rows)["x"].T
    assert_allclose(found[:-1], [np.linalg.solve(a[:-1], a[-1]) for a in rows[:-1]], rtol=1e-10)
    assert not np.isfinite(found[-1]).all()


def test_zeros_in_a_sector_are_counted_as_the_eigenvalues_at_order_one():
    J = np.random.default_rng(0).normal(size=(50, 3, 3))
    values = np.linalg.eigvals(J)
    found = count_zeros(J, np.ones((50, 3)), abs(values).min(1), np.full(50, 1.2))
    assert list(found) == list((abs(np.angle(values)) < 1.2).sum(1))


def test_a_bracket_narrows_to_its_root_beside_a_gap_too():
    def function(rows, x):
        return np.where(x > 3, np.nan, x**3 - np.array([2.0, 26, 40])[rows])

    every, low, high = np.arange(3), np.zeros(3), np.array([2.0, 9, 9])
    rows, x, _ = narrow(function, low, high, function(every, low), function(every, high))
    assert dict(zip(rows, x)) == pytest.approx({0: 2 ** (1 / 3), 1: 26 ** (1 / 3)}, rel=1e-14)


def test_a_sparse_m_matrix_is_inverted_as_a_dense_one_whatever_its_neighbours():
    rng = np.random.default_rng(3)
    links = rng.uniform(size=(12, 12, 5)) * (rng.uniform(size=(12, 12, 5)) < 0.15)
    matrices = np.eye(12)[..., None] * (0.1 + links.sum(axis=0)) - links * (1 - np.eye(12)[..., None])
    inverses, positive = perron.m_matrix_inverse(matrices)
    assert positive.all()
    np.testing.assert_allclose(inverses.T, np.linalg.inv(matrices.T), rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(perron.product(links, inverses), np.einsum("iks,kjs->ijs", links, inverses))
    np.testing.assert_array_equal(perron.m_matrix_inverse(matrices[..., 2:3])[0], inverses[..., 2:3])
