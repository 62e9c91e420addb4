"""The vector loops against NumPy. NaN surrounds every operand, so a stray access shows."""

import numba
import numpy as np
import pytest

from blockprec.kernels import simd

LENGTHS = [*range(35), 47, 48, 49, 50, 97, 200]
START = 3


@numba.njit
def gemv(y, m, beta, alpha, A, lda, n, x, step):
    simd.gemv(y, START, m, beta, alpha, A, START, lda, n, x, START, step)


@numba.njit
def gemm(C, m, k, beta, A, lda, n, B, step, ldb):
    simd.gemm(C, START, m, k, beta, 2.0, A, START, lda, n, B, START, step, ldb)


@numba.njit
def row_dots(z, m, A, lda, n, x):
    simd.row_dots(z, m, A, START, lda, n, x, START)


@numba.njit
def dot(n, a, x):
    return simd.dot(n, a, START, x, START)


def fenced(values):
    return np.pad(values.ravel(), (START, 16), constant_values=np.nan)


def spaced(rows, gap):
    return np.pad(rows, ((0, 0), (0, gap)), constant_values=np.nan)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("beta", [0.0, 1.0, -0.5])
@pytest.mark.parametrize("n", [0, 1, 6])
def test_gemv(n, beta, dtype):
    rng = np.random.default_rng(0)
    for m in LENGTHS:
        A, x = rng.standard_normal((n, m)).astype(dtype), rng.standard_normal((n, 1))
        y = rng.standard_normal(m)
        out = fenced(y if beta else np.nan * y)  # as in BLAS, beta = 0 does not read y
        gemv(out, m, beta, 2.0, fenced(spaced(A, 2)), m + 2, n, fenced(spaced(x, 1)), 2)
        np.testing.assert_allclose(out, fenced(beta * y + 2 * x[:, 0] @ A), atol=1e-13)


@pytest.mark.parametrize("beta", [0.0, -0.5])
@pytest.mark.parametrize("k", [0, 1, 2, 3, 7])
def test_gemm(k, beta):
    rng = np.random.default_rng(0)
    for m in LENGTHS:
        A, B, C = (rng.standard_normal(shape) for shape in ((5, m), (k, 5), (k, m)))
        out = fenced(C if beta else np.nan * C)
        gemm(out, m, k, beta, fenced(spaced(A, 2)), m + 2, 5, fenced(spaced(B, 1)), 1, 6)
        np.testing.assert_allclose(out, fenced(beta * C + 2 * B @ A), atol=1e-13)


@pytest.mark.parametrize("m", [1, 4, 6])
def test_row_dots(m):
    rng = np.random.default_rng(0)
    for n in LENGTHS:
        A, x, z = rng.standard_normal((m, n)), rng.standard_normal(n), np.empty(m + 3)
        row_dots(z, m, fenced(spaced(A, 2)), n + 2, n, fenced(x))
        np.testing.assert_allclose(z[:m], A @ x, atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dot(dtype):
    rng = np.random.default_rng(0)
    for n in LENGTHS:
        a, x = rng.standard_normal(n).astype(dtype), rng.standard_normal(n)
        assert dot(n, fenced(a), fenced(x)) == pytest.approx(a @ x, abs=1e-13)
