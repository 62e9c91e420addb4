"""Factorising small dense matrices, a pack of them at a time.

X[j, i] is entry i of column j. `work` is a matrix of one row, three entries longer than X has
columns. Each function takes the first `n` entries of the columns before `end`.
"""

import numpy as np

from blockprec.kernels.dense import DEFINITE, INDEFINITE, SINGULAR
from blockprec.kernels.jit import inner
from blockprec.kernels.packs import Matrix, Pack, filled, where


@inner
def products(X: Matrix, i: int, first: int, end: int, lo: int, hi: int, work: Matrix) -> None:
    """work[0, j] = column i times column j, over the entries lo..hi, for j from `first` on."""
    for j in range(first, end, 4):  # four sums, so that none waits for itself
        j1, j2, j3 = min(j + 1, end - 1), min(j + 2, end - 1), min(j + 3, end - 1)
        a = b = c = d = filled(0.0)
        for k in range(lo, hi):
            x = X[i, k]
            a, b, c, d = a + x * X[j, k], b + x * X[j1, k], c + x * X[j2, k], d + x * X[j3, k]
        work[0, j], work[0, j + 1], work[0, j + 2], work[0, j + 3] = a, b, c, d


@inner
def cholesky(X: Matrix, n: int, end: int, tolerance: float, work: Matrix) -> Pack:
    """As `dense.cholesky`, but it leaves the reciprocals of the diagonal of U."""
    status = filled(DEFINITE)
    for i in range(n):
        products(X, i, i, end, np.int64(0), i, work)
        pivot, threshold = X[i, i] - work[0, i], tolerance * abs(X[i, i])
        failure = where(pivot + threshold < 0, INDEFINITE, where(status, status, SINGULAR))
        status = where(pivot > threshold, status, failure)
        X[i, i] = scale = where(pivot > threshold, 1 / np.sqrt(pivot), 0)
        for j in range(i + 1, end):
            X[j, i] = (X[j, i] - work[0, j]) * scale
    return status


@inner
def forward(X: Matrix, n: int, j: int) -> None:
    """Multiply column j by U^-T."""
    for i in range(n):
        total = X[j, i]
        for k in range(i):
            total -= X[i, k] * X[j, k]
        X[j, i] = total * X[i, i]


@inner
def backward(X: Matrix, n: int, j: int) -> None:
    """Multiply column j by U^-1."""
    for i in range(n - 1, -1, -1):
        X[j, i] = x = X[j, i] * X[i, i]
        for k in range(i):
            X[j, k] -= x * X[i, k]


@inner
def reflect(X: Matrix, n: int, v: int, lo: int, first: int, end: int, work: Matrix) -> None:
    """Multiply the columns from `first` on by I - v v^T, where column v begins at entry `lo`."""
    products(X, v, first, end, lo, n, work)
    for j in range(first, end):
        product = work[0, j]
        for k in range(lo, n):
            X[j, k] -= product * X[v, k]


@inner
def householder(X: Matrix, n: int, m: int, end: int, tolerance: float, work: Matrix) -> Pack:
    """Factor the m columns from n on as Q R, and multiply those after them by Q^T.

    They are left with R above the reflectors, and its diagonal in entry n, which X must have.
    Returns a mask of the matrices in which these columns have full rank.
    """
    independent = filled(1.0)
    for i in range(m):
        v = n + i
        above = below = filled(0.0)
        for k in range(i):
            above += X[v, k] * X[v, k]
        for k in range(i, n):
            below += X[v, k] * X[v, k]
        independent *= below > tolerance * tolerance * above
        if i >= n:
            break
        X[v, n] = pivot = where(X[v, i] > 0, -1, 1) * np.sqrt(below)
        scale = 1 / np.sqrt(below - pivot * X[v, i])
        X[v, i] -= pivot
        for k in range(i, n):
            X[v, k] *= scale
        reflect(X, n, v, i, v + 1, end, work)
    return independent
