"""Products of panel matrices against dense ones, for every shape that has code of its own."""

import numpy as np
import pytest
import scipy.sparse as sp

from blockprec.kernels import panels
from blockprec.kernels.groups import offsets, ranges
from blockprec.kernels.patterns import Pattern

pytestmark = pytest.mark.usefixtures("auto_iterates")

HEIGHTS = [1, 2, 3, 4, 5, 6, 6, 7, 8, 9, 18, 30, 57, 70]
WIDTHS = {6: [6, 12, 18], 3: [3, 6, 9], 2: [2, 4, 10], 1: [1, 5, 6]}


def random_matrix(rng, heights, widths, lower=False):
    """Panels, and the same matrix as an array. Some panels are empty."""
    mask = rng.random((len(heights), len(widths))) < 0.3
    mask = np.tril(mask, -1) if lower else mask
    rptr, cptr = offsets(np.array(heights)), offsets(np.array(widths))
    A = panels.zeros(Pattern.of(sp.csr_array(1.0 * mask)), rptr, cptr)
    A.data[:] = 0.1 * rng.standard_normal(A.data.size)
    dense, k = np.zeros(A.shape), 0
    for I, J in np.argwhere(mask):
        block = dense[rptr[I] : rptr[I + 1], cptr[J] : cptr[J + 1]]
        block[:] = A.data[k : k + block.size].reshape(block.shape, order="F")
        k += block.size
    return A, dense


@pytest.mark.parametrize("run", WIDTHS)
@pytest.mark.parametrize("order", ["kept", "by group", "shuffled"])
def test_product_on_renumbered_vectors(run, order):
    rng = np.random.default_rng(run)
    A, dense = random_matrix(rng, rng.permutation(3 * HEIGHTS), 4 * WIDTHS[run])
    assert A.run == run

    def positions(ptr):
        groups = rng.permutation(ptr.size - 1) if order == "by group" else np.arange(ptr.size - 1)
        starts = offsets(np.diff(ptr)[groups])[np.argsort(groups)]
        kept = ranges(starts, np.diff(ptr))
        return rng.permutation(kept) if order == "shuffled" else kept

    rows, columns = positions(A.rptr), positions(A.cptr)
    moved, expected = A.acting_on(rows, columns), np.zeros(A.shape)
    expected[np.ix_(rows, columns)] = dense
    assert moved.scattered == (order == "shuffled")
    np.testing.assert_array_equal(moved.tocsr().toarray(), expected)
    x, y = rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[0])
    np.testing.assert_allclose(moved.multiply(x, np.nan * y), expected @ x, atol=1e-13)
    np.testing.assert_allclose(
        moved.multiply(x, y.copy(), -0.5, 2.0), 2 * expected @ x - 0.5 * y, atol=1e-13
    )


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("sizes", [2 * HEIGHTS, 9 * [6], 9 * [3], 9 * [2]])
def test_a_product_in_place_is_a_triangular_solve(sizes, backward):
    rng = np.random.default_rng(0)
    L, dense = random_matrix(rng, sizes, sizes, lower=True)
    if backward:
        L, dense = L.transposed(backward=True), dense.T
    u, v, w = rng.standard_normal((3, len(dense)))
    x = np.full(len(dense), np.nan)
    L.sweep(x, -1.0, x, (1.0, u), (2.0, v), (-3.0, w))
    np.testing.assert_allclose(x + dense @ x, u + 2 * v - 3 * w, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 4, 7])
@pytest.mark.parametrize("run", WIDTHS)
def test_several_products_in_one_pass(run, count):
    rng = np.random.default_rng(run)
    A, dense = random_matrix(rng, 2 * HEIGHTS, 4 * WIDTHS[run])
    X, Y = (rng.standard_normal((count, n)) for n in A.shape[::-1])
    expected = 2 * X @ dense.T - Y
    A.multiply_many(list(X), list(Y), -1.0, 2.0)
    np.testing.assert_allclose(Y, expected, atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("sizes", [2 * HEIGHTS, 20 * [1]])
def test_sums_products_and_transposes_of_matrices(sizes, dtype, set_threads):
    set_threads(3, 1)
    rng = np.random.default_rng(0)
    (A, a), (B, b) = (random_matrix(rng, sizes, sizes) for _ in range(2))
    C = panels.zeros(A.blocks.times(B.blocks, plus=B.blocks), A.rptr, B.cptr, dtype)
    C.add(0.5, B).add_product(-2.0, A, B)
    tolerance = 20 * np.finfo(dtype).eps
    np.testing.assert_allclose(C.tocsr().toarray(), 0.5 * b - 2 * a @ b, atol=tolerance)
    np.testing.assert_array_equal(C.transposed().tocsr().toarray(), C.tocsr().toarray().T)
