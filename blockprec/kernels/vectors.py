"""Long-vector work for the Krylov methods.

It avoids BLAS, whose idle threads spin on the cores that the other kernels need.
"""

from collections.abc import Sequence

import numpy as np

from blockprec import _core

Vectors = Sequence[np.ndarray]
BUNDLE = _core.BUNDLE  # vectors that one pass over a matrix can serve


def dot(x: np.ndarray, y: np.ndarray) -> float:
    return _core.inner_product(x, y)


def norm(x: np.ndarray) -> float:
    return dot(x, x) ** 0.5


def squares(x: np.ndarray, scale: np.ndarray, power: int) -> float:
    """The sum of the squares of x scale^power, for a power of 1, -1 or -2."""
    return _core.scaled_squares(x, scale, power)


def product(
    x: np.ndarray, y: np.ndarray, factor: float = 1.0, out: np.ndarray | None = None
) -> np.ndarray:
    """factor x y, entry by entry."""
    out = np.empty(x.size) if out is None else out
    _core.multiply_entries(x, y, factor, out)
    return out


def add_and_dot(y: np.ndarray, factor: float, x: np.ndarray, z: np.ndarray) -> float:
    """y += factor x. Returns the product of the new y with z."""
    return _core.add_and_dot(y, factor, x, z)


def project(
    V: np.ndarray, w: np.ndarray, factors: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """V w, for a basis stored in the rows of V. First sets w to the product of `factors`."""
    left, right = factors or (w[:0], w[:0])
    overlaps = np.empty(len(V))
    _core.project(V, w, left, right, overlaps)
    return overlaps


def add_combination(V: np.ndarray, c: np.ndarray, w: np.ndarray) -> float:
    """w += V^T c. Returns the norm of the new w."""
    return _core.add_combination(V, c, w) ** 0.5


def largest_size(x: np.ndarray) -> float:
    """The largest absolute value, with no copy of x."""
    return float(max(x.max(initial=0.0), -x.min(initial=0.0)))
