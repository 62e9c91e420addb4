"""Factorisations of packs of matrices against NumPy, one matrix at a time."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockprec.kernels import batched, packs
from blockprec.kernels.dense import DEFINITE, INDEFINITE, SINGULAR


@numba.njit
def factorise(columns, m):
    """In place on columns[lane, j, i], with one spare entry in each. Returns status and mask."""
    _, end, height = columns.shape
    X, work = packs.matrix(end, height), packs.matrix(1, end + 3)
    for lane, j, i in np.ndindex(columns.shape):
        X[j, i, lane] = columns[lane, j, i]
    status = batched.cholesky(X, height - 1, end, 1e-13, work)
    mask = batched.householder(X, height - 1, m, end, 1e-10, work)
    for lane, j, i in np.ndindex(columns.shape):
        columns[lane, j, i] = X[j, i, lane]
    return [(packs.number(status, lane), packs.number(mask, lane)) for lane in range(packs.SIZE)]


def problems(n, m, k):
    rng = np.random.default_rng(n)
    R, B, G = (rng.standard_normal((packs.SIZE, rows, n)) for rows in (n, m, k))
    return R @ R.transpose(0, 2, 1) + np.eye(n), B, G


def stacked(*blocks):
    return np.pad(np.concatenate(blocks, axis=1), ((0, 0), (0, 0), (0, 1)))


@pytest.mark.parametrize(("n", "m", "k"), [(1, 0, 1), (3, 3, 2), (5, 2, 7), (12, 3, 27)])
def test_what_is_left_is_the_schur_complement(n, m, k):
    A, B, G = problems(n, m, k)
    X = stacked(A, B, G)
    assert factorise(X, m) == packs.SIZE * [(DEFINITE, 1)]
    for lane in range(packs.SIZE):
        K = np.block([[A[lane], B[lane].T], [B[lane], np.zeros((m, m))]])
        W_T = X[lane, n + m :, m:n]
        expected = G[lane] @ np.linalg.inv(K)[:n, :n] @ G[lane].T
        np.testing.assert_allclose(W_T @ W_T.T, expected, atol=1e-11)


def test_a_failure_stays_in_its_own_matrix():
    A, B, G = problems(5, 2, 3)
    sound = stacked(A, B, G)
    A[1], A[2, 3], A[2, :, 3], B[4, 1] = -A[1], 0, 0, 3 * B[4, 0]
    X = stacked(A, B, G)
    outcomes = factorise(X, 2)
    factorise(sound, 2)
    assert [outcomes[1][0], outcomes[2][0], outcomes[4]] == [INDEFINITE, SINGULAR, (DEFINITE, 0)]
    np.testing.assert_array_equal(X[[0, 3, 5, 6, 7]], sound[[0, 3, 5, 6, 7]])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1)), max_size=60))
def test_batches_hold_each_problem_once_among_its_like(shapes):
    first, second = np.array(shapes, np.int64).reshape(-1, 2).T
    rows = packs.batches(first, second).tolist()
    assert sorted(k for row in rows for k in set(row)) == list(range(len(shapes)))
    assert all(len({shapes[k] for k in row}) == 1 for row in rows)
    assert len(rows) == sum(-(-shapes.count(shape) // packs.SIZE) for shape in set(shapes))
