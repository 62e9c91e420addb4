"""Kernels that divide their work, against SciPy and NumPy, and alike on any number of threads."""

import numpy as np
import pytest
import scipy.sparse as sp

from blockprec.kernels import csr, vectors
from blockprec.kernels.permuting import inverse, permuted

SHAPES = [(0, 5), (5, 0), (1, 1), (33, 7), (70, 64), (100, 65), (500, 700)]


@pytest.fixture
def on_any_threads(set_threads):
    """The result of a function, which must have the same digits on each number of threads."""

    def result(function):
        found = []
        for count in (1, 2, 3, 7):
            set_threads(count, 1)
            found.append(function())
        assert all(np.array_equal(found[0], other) for other in found)
        return found[0]

    return result


def entries(A):
    return np.concatenate([A.indptr, A.indices, A.data])


def matrix(shape, banded=False):
    """With empty rows, and unless it is banded a full one."""
    rng, (i, j) = np.random.default_rng(0), np.indices(shape)
    kept = abs(i - j) < 5 if banded else (rng.random(shape) < 0.1) | (i == 3)
    return sp.csr_array(rng.standard_normal(shape) * kept * (i % 7 != 6))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("banded", [False, True])
def test_products(on_any_threads, shape, banded):
    def less(subtract, x, y):
        subtract(A, x, y := y.copy())
        return y

    A = matrix(shape, banded)
    y, x = (np.random.default_rng(1).standard_normal(n) for n in shape)
    found = on_any_threads(lambda: less(csr.subtract_product, x, y))
    np.testing.assert_allclose(found, y - A @ x, atol=1e-12)
    found = on_any_threads(lambda: less(csr.subtract_transposed, y, x))
    np.testing.assert_allclose(found, x - A.T @ y, atol=1e-12)


@pytest.mark.parametrize("size", [0, 1, 100])
def test_the_diagonal(on_any_threads, size):
    A = matrix((size, size))
    assert np.array_equal(on_any_threads(lambda: csr.diagonal(A)), A.toarray().diagonal())


@pytest.mark.parametrize("unit", [1.0, 1e-150, 1e-290, 1e160, 1e290])
def test_row_norms_neither_overflow_nor_vanish(on_any_threads, unit):
    A, root = matrix((50, 40)), np.arange(40.0) % 5
    expected = np.linalg.norm(A.toarray()[:, root > 0] / root[root > 0], axis=1)
    found = on_any_threads(lambda: csr.row_norms(unit * A, root))
    np.testing.assert_allclose(found, unit * expected, rtol=1e-13)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_permuted_matrix_has_sorted_rows(on_any_threads, shape):
    A = matrix(shape)
    rows, columns = (np.random.default_rng(1).permutation(n).astype(np.int32) for n in shape)
    expected = sp.csr_array(A.toarray()[rows][:, columns])
    found = on_any_threads(lambda: entries(permuted(A, rows, inverse(columns))))
    assert np.array_equal(found, entries(expected))


@pytest.mark.parametrize("size", [0, 1, 1536, 7683])
def test_sums_over_vectors(on_any_threads, size):
    x, y = np.random.default_rng(0).uniform(0.5, 2, (2, size))
    assert on_any_threads(lambda: vectors.dot(x, y)) == pytest.approx(x @ y, rel=1e-13)
    assert vectors.dot(x[::2], y[::2]) == pytest.approx(x[::2] @ y[::2], rel=1e-13)
    for power in (1, -1, -2):
        found = on_any_threads(lambda power=power: vectors.squares(x, y, power))
        assert found == pytest.approx(np.sum((x * y**power) ** 2), rel=1e-13)
    np.testing.assert_allclose(on_any_threads(lambda: vectors.product(x, y, 3.0)), 3 * x * y)


@pytest.mark.parametrize("size", [1, 13, 7683])
@pytest.mark.parametrize("rows", [1, 2, 4, 7])
def test_gram_schmidt(on_any_threads, rows, size):
    rng = np.random.default_rng(0)
    V, (x, y), c = (rng.standard_normal(shape) for shape in ((rows, size), (2, size), rows))
    found = on_any_threads(lambda: vectors.project(V, np.empty(size), (x, y)))
    np.testing.assert_allclose(found, V @ (x * y), atol=1e-11)
    expected = x + c @ V
    assert vectors.add_combination(V, c, x) == pytest.approx(np.linalg.norm(expected))
    np.testing.assert_allclose(x, expected, atol=1e-13)
