"""Long-vector work for the Krylov methods.

It avoids BLAS, whose idle threads spin on the cores that the other kernels need.
"""

import numpy as np

from blockprec.kernels import simd
from blockprec.kernels.jit import kernel
from blockprec.kernels.threads import split

_CHUNK = 1536  # entries; a chunk of twenty basis vectors stays in the second-level cache


def dot(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.einsum("i,i", x, y))


def norm(x: np.ndarray) -> float:
    return dot(x, x) ** 0.5


def project(V: np.ndarray, w: np.ndarray) -> np.ndarray:
    """V w, for a basis stored in the rows of V."""
    sums = np.empty((-(-w.size // _CHUNK), len(V) + 3))
    split(_project, len(sums), V.nbytes, V.ravel(), w, sums)
    return sums[:, : len(V)].sum(axis=0)


def add_combination(V: np.ndarray, c: np.ndarray, w: np.ndarray) -> None:
    """w += V^T c."""
    split(_add_combination, -(-w.size // _CHUNK), V.nbytes, V.ravel(), c, w)


@kernel
def _project(lo: int, hi: int, V: np.ndarray, w: np.ndarray, sums: np.ndarray) -> None:
    for chunk in range(lo, hi):
        first = chunk * _CHUNK
        count = min(_CHUNK, w.size - first)
        simd.row_dots(sums[chunk], sums.shape[1] - 3, V, first, w.size, count, w, first)


@kernel
def _add_combination(lo: int, hi: int, V: np.ndarray, c: np.ndarray, w: np.ndarray) -> None:
    for first in range(lo * _CHUNK, hi * _CHUNK, _CHUNK):
        count = min(_CHUNK, w.size - first)
        for k in range(0, c.size, 4):  # more streams at once would defeat the prefetcher
            simd.gemv(w, first, count, 1.0, 1.0, V, k * w.size + first, w.size,
                      min(4, c.size - k), c, k, 1)  # fmt: skip
