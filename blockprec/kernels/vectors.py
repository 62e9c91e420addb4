"""Long-vector work for the Krylov methods.

It avoids BLAS, whose idle threads spin on the cores that the other kernels need.
"""

from typing import Any

import numpy as np

from blockprec import _core
from blockprec.kernels import simd
from blockprec.kernels.jit import kernel
from blockprec.kernels.threads import split

CHUNK = 1536  # entries; a chunk of twenty basis vectors stays in the second-level cache
_LONG = 100_000  # entries from which a sum is worth dividing


def dot(x: np.ndarray, y: np.ndarray) -> float:
    if x.size > _LONG and x.shape == y.shape and _plain(x) and _plain(y):
        return float(project(x[None], y)[0])
    return float(np.einsum("i,i", x, y))


def _plain(x: np.ndarray) -> bool:
    return x.dtype == np.float64 and x.flags.c_contiguous and x.flags.writeable


def squares(x: np.ndarray, scale: np.ndarray, power: int) -> float:
    """The sum of the squares of x scale^power, for a power of 1, -1 or -2."""
    x, scale = (np.require(v, np.float64, ["C", "W"]) for v in (x, scale))
    return float(by_chunks(_squares, x.size, 4 * x.nbytes, 1, x, scale, power)[0])


def product(
    x: np.ndarray, y: np.ndarray, factor: float = 1.0, out: np.ndarray | None = None
) -> np.ndarray:
    """factor x y, entry by entry."""
    out = np.empty(x.size) if out is None else out
    _core.multiply_entries(x, y, factor, out)
    return out


def norm(x: np.ndarray) -> float:
    return dot(x, x) ** 0.5


def by_chunks(function: Any, size: int, nbytes: int, width: int, *args: Any) -> np.ndarray:
    """Run a kernel on the chunks of a vector, and add up the `width` sums of each in order."""
    sums = np.empty((-(-size // CHUNK), width + 3))
    split(function, len(sums), nbytes, sums, *args)
    return sums[:, :width].sum(axis=0)


def add_and_dot(y: np.ndarray, factor: float, x: np.ndarray, z: np.ndarray) -> float:
    """y += factor x. Returns the product of the new y with z."""
    return float(by_chunks(_add_and_dot, y.size, 3 * y.nbytes, 1, y, factor, x, z)[0])


def project(V: np.ndarray, w: np.ndarray, factors: tuple[Any, Any] | None = None) -> np.ndarray:
    """V w, for a basis stored in the rows of V. First sets w to the product of `factors`."""
    left, right = factors or (w[:0], w[:0])
    return by_chunks(_project, w.size, V.nbytes + 2 * w.nbytes, len(V), V.ravel(), w, left, right)


def add_combination(V: np.ndarray, c: np.ndarray, w: np.ndarray) -> float:
    """w += V^T c. Returns the norm of the new w."""
    return float(by_chunks(_add_combination, w.size, V.nbytes, 1, V.ravel(), c, w)[0]) ** 0.5


@kernel
def _squares(
    lo: int, hi: int, sums: np.ndarray, x: np.ndarray, scale: np.ndarray, power: int
) -> None:
    part = np.empty(CHUNK)
    for chunk in range(lo, hi):
        first, count = chunk * CHUNK, min(CHUNK, x.size - chunk * CHUNK)
        for i in range(count):
            value, size = x[np.uint64(first + i)], scale[np.uint64(first + i)]
            size = size * size if abs(power) == 2 else size
            part[i] = value * size if power > 0 else value / size
        sums[chunk, 0] = simd.dot(count, part, 0, part, 0)


@kernel
def _add_and_dot(
    lo: int, hi: int, sums: np.ndarray, y: np.ndarray, factor: float, x: np.ndarray, z: np.ndarray
) -> None:
    for chunk in range(lo, hi):
        first, end = chunk * CHUNK, min((chunk + 1) * CHUNK, y.size)
        for i in range(np.uint64(first), np.uint64(end)):
            y[i] += factor * x[i]
        sums[chunk, 0] = simd.dot(end - first, y, first, z, first)


@kernel
def _project(
    lo: int, hi: int, sums: np.ndarray, V: np.ndarray, w: np.ndarray,
    left: np.ndarray, right: np.ndarray,
) -> None:  # fmt: skip
    for chunk in range(lo, hi):
        first = chunk * CHUNK
        for i in range(np.uint64(first), np.uint64(min(first + CHUNK, left.size))):
            w[i] = left[i] * right[i]
        count = min(CHUNK, w.size - first)
        simd.row_dots(sums[chunk], sums.shape[1] - 3, V, first, w.size, count, w, first)


@kernel
def _add_combination(
    lo: int, hi: int, sums: np.ndarray, V: np.ndarray, c: np.ndarray, w: np.ndarray
) -> None:
    for chunk in range(lo, hi):
        first = chunk * CHUNK
        count = min(CHUNK, w.size - first)
        for k in range(0, c.size, 4):  # more streams at once would defeat the prefetcher
            simd.gemv(w, first, count, 1.0, 1.0, V, k * w.size + first, w.size,
                      min(4, c.size - k), c, k, 1)  # fmt: skip
        sums[chunk, 0] = simd.dot(count, w, first, w, first)
