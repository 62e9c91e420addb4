"""Restarted GMRES (Saad and Schultz, 1986), preconditioned from the right.

It minimises the norm of `weights * r`. Memory is bounded: the basis starts short, and doubles up
to a limit while restarts gain little. Fast convergence restarts sooner still, since it owes
little to the old vectors and they are dear to read.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from blockprec import _core
from blockprec.kernels.memory import large_zeros, touch
from blockprec.kernels.vectors import add_combination, norm, product, project, squares
from blockprec.krylov.driver import Apply, Report
from blockprec.limits import available_memory

InPlace = Callable[[np.ndarray], object]  # overwrites its argument with the result

_FIRST_LENGTH, _MAX_LENGTH = 64, 128
_SLOW = 1e-2  # a cycle that gains less than this makes the next one longer
# A cycle that gains this much in so many steps ends there. Each restart leaves more error at a
# given residual, so only a basis that outgrows the cache gets the second chance.
_FAST, _FAST_IF_LARGE, _LARGE = {8: 1e-3}, {8: 1e-3, 12: 1e-2}, 2**17
_SMALL = 2**20  # entries of a basis that comes from the heap
_ORTHOGONAL = 1e-9  # one pass of classical Gram-Schmidt is sound down to this gain


class Gmres:
    """If `flexible` (Saad, 1993), it keeps the preconditioned vectors, so that P may vary."""

    name = "GMRES"

    def __init__(
        self, A: Apply, P_inverse: InPlace, weights: np.ndarray, flexible: bool = False
    ) -> None:
        self._flexible = flexible
        self._A, self._P_inverse = A, P_inverse
        self._weights, self._unweight = weights, 1 / weights
        self._V = _basis(_FIRST_LENGTH, weights.size)
        self._fast = _FAST_IF_LARGE if weights.size > _LARGE else _FAST

    def norm(self, r: np.ndarray) -> float:
        return squares(r, self._weights, 1) ** 0.5

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        y, r = np.zeros(r.size), r.copy()
        while self._cycle(y, r, report):
            pass
        if not self._flexible:
            self._P_inverse(product(y, self._unweight, out=y))
        x += y

    def _cycle(self, y: np.ndarray, r: np.ndarray, report: Report) -> bool:
        """Update r, and y = weights * P x, or x itself if flexible. Returns whether another cycle
        should follow at once."""
        V, length, fast = self._V, len(self._V) - 1, False
        Z = _basis(length, r.size) if self._flexible else V
        R, g = np.zeros((length, length)), np.zeros(length + 1)
        rotations: list[tuple[float, float]] = []
        g[0] = first = self.norm(r)
        touch(V[0])
        product(r, self._weights, 1 / first if first else 0.0, out=V[0])
        v = product(V[0], self._unweight)  # the last basis vector, without the weights
        for j in range(length):
            w = V[j + 1]
            touch(w)
            self._P_inverse(v)
            if self._flexible:
                Z[j] = v
            column = project(V[: j + 1], w, (self._A(v), self._weights))
            h, below = column.tolist(), add_combination(V[: j + 1], -column, w)
            for i, (c, s) in enumerate(rotations):
                h[i], h[i + 1] = c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]
            rho = math.hypot(h[j], below)
            if not 0 < rho < math.inf:  # no step is possible: singular, or not finite
                report(norm(r), abs(g[j]) if rho == 0 else math.nan)
                y += 0.0 * rho  # carries a value that is not finite to the caller
                break
            c, s, h[j] = h[j] / rho, below / rho, rho
            rotations.append((c, s))
            R[: j + 1, j] = h
            g[j], g[j + 1] = c * g[j], -s * g[j]

            scale, gain = 1 / below if below else 0.0, c * g[j + 1]
            true = math.sqrt(_core.advance_gmres(w, scale, self._unweight, v, r, s * s, gain))
            if report(true, abs(g[j + 1])) or abs(g[j + 1]) < _ORTHOGONAL * first:
                break
            if fast := abs(g[j + 1]) < self._fast.get(j + 1, 0.0) * first:
                break

        if steps := len(rotations):
            add_combination(Z[:steps], solve_triangular(R[:steps, :steps], g[:steps]), y)
        slow = steps == length and abs(g[steps]) > _SLOW * first
        if slow and length < _MAX_LENGTH and 4 * V.nbytes < available_memory():
            self._V = _basis(2 * length, y.size)
        return fast


def _basis(length: int, size: int) -> np.ndarray:
    """Clearing a small one would take as long as a short solve."""
    count = (length + 1) * size
    return (np.empty(count) if count < _SMALL else large_zeros(count)).reshape(length + 1, size)
