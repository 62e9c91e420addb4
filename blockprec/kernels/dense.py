"""Factorising small dense blocks that lie row by row in a flat array."""

import numpy as np

from blockprec.kernels.jit import inner
from blockprec.kernels.simd import gemv

DEFINITE, SINGULAR, INDEFINITE = 0, 1, 2


@inner
def cholesky(A: np.ndarray, a0: int, n: int, width: int, tolerance: float) -> int:
    """Overwrite the upper triangle of [A Y], n x width, with [U, U^-T Y], where A = U^T U.

    A pivot within `tolerance` of zero, relative to its diagonal entry, leaves a zero row.
    Returns DEFINITE, SINGULAR or INDEFINITE.
    """
    status = DEFINITE
    for i in range(n):
        ii = a0 + i * width + i
        threshold = tolerance * abs(A[ii])
        gemv(A, ii, width - i, 1.0, -1.0, A, a0 + i, width, i, A, a0 + i, width)
        if not A[ii] >= -threshold:
            return INDEFINITE
        scale = 0.0
        if A[ii] > threshold:
            scale = 1.0 / np.sqrt(A[ii])
        else:
            status = SINGULAR
        for j in range(ii, ii + width - i):
            A[j] *= scale
    return status
