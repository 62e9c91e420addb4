"""The terms of each equation: their sum, their sizes, and a residual in extended precision."""

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.csr import BAND, Csr, arrays, by_columns, meets
from blockprec.kernels.jit import kernel
from blockprec.kernels.threads import split


def add_rows(
    A: sp.csr_array, sign: int, skip_diagonal: bool, x: np.ndarray, typical: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Add sign A x, |A| |x| and |A| typical to the three rows of `sums`."""
    split(_rows, A.shape[0], 12 * A.nnz, arrays(A), sign, skip_diagonal, x, typical, sums)


def add_columns(
    A: sp.csr_array, sign: int, x: np.ndarray, typical: np.ndarray, sums: np.ndarray
) -> None:
    """`add_rows` for the transpose of A."""
    by_columns(_columns, A, sign, x, typical, sums)


def to_errors(
    diagonal: np.ndarray, x: np.ndarray, b: np.ndarray, scale: np.ndarray,
    floors: tuple[float, float, float], sums: np.ndarray,
) -> None:  # fmt: skip
    """Turn the first two rows of `sums` into the residual and backward error of each equation."""
    split(_errors, scale.size, 64 * scale.size, diagonal, x, b, scale, floors, sums)


class Residual:
    """A vector from which products are subtracted in extended precision."""

    def __init__(self, b: np.ndarray) -> None:
        self._sum = b.astype(np.longdouble)

    def subtract(
        self, rows: slice, A: sp.csr_array, x: np.ndarray, transposed: bool = False
    ) -> None:
        A = sp.csr_array((A.data.astype(np.longdouble), A.indices, A.indptr), shape=A.shape)
        self._sum[rows] -= (A.T if transposed else A) @ x.astype(np.longdouble)

    def rounded(self) -> np.ndarray:
        return self._sum.astype(np.float64)


@kernel
def _rows(
    lo: int, hi: int, A: Csr, sign: int, square: bool, x: np.ndarray, typical: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    indptr, indices, data = A
    for i in range(lo, hi):
        total = size = entries = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = np.uint32(indices[k])
            a = 0.0 if square and j == i else data[k]
            total, size = total + a * x[j], size + abs(a * x[j])
            entries += abs(a) * typical[j]
        sums[0, i] += sign * total
        sums[1, i] += size
        sums[2, i] += entries


@kernel
def _columns(
    lo: int, hi: int, reach: np.ndarray, width: int, A: Csr, sign: int, x: np.ndarray,
    typical: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """`_rows` for the transpose of A."""
    indptr, indices, data = A
    for band in range(reach.size):
        for i in range(band * BAND, min((band + 1) * BAND, x.size) * meets(reach[band], lo, hi)):
            value = sign * x[i]
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                if lo * width <= indices[k] < hi * width:
                    j, a = np.uint32(indices[k]), data[k]
                    sums[0, j] += a * value
                    sums[1, j] += abs(a * value)
                    sums[2, j] += abs(a) * typical[i]


@kernel
def _errors(
    lo: int, hi: int, diagonal: np.ndarray, x: np.ndarray, b: np.ndarray, scale: np.ndarray,
    floors: tuple[float, float, float], sums: np.ndarray,
) -> None:  # fmt: skip
    """Turn the first two rows of `sums` into the residual and the error of each equation."""
    natural, of_rows, absent = floors
    for i in range(np.uint64(lo), np.uint64(hi)):
        own = diagonal[i] * x[i]
        floor = min(natural * scale[i], of_rows, sums[2, i]) + absent * scale[i]
        sums[0, i] = b[i] - own - sums[0, i]
        sums[1, i] = abs(sums[0, i]) / max(sums[1, i] + abs(own) + abs(b[i]) + floor, 1e-300)
