"""Restarted GMRES (Saad and Schultz, 1986), preconditioned from the right.

It minimises the norm of `weights * r`. Memory is bounded: the basis starts short, and doubles up
to a limit while restarts gain little. Fast convergence restarts sooner still, since it owes
little to the old vectors and they are dear to read. `textbook_gmres` does none of that.
"""

import math
import sys
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from blockprec import _core
from blockprec.kernels.memory import large_zeros, touch
from blockprec.kernels.vectors import add_combination, norm, product, project, squares
from blockprec.krylov.driver import Apply, Report
from blockprec.limits import available_memory, require_memory

InPlace = Callable[[np.ndarray], object]  # overwrites its argument with the result

_FIRST_LENGTH, _MAX_LENGTH = 64, 128
_SLOW = 1e-2  # a cycle that gains less than this makes the next one longer
# A cycle that gains this much in so many steps ends there. Each restart leaves more error at a
# given residual, so only a basis that outgrows the cache gets the second chance.
_FAST, _FAST_IF_LARGE, _LARGE = {8: 1e-3}, {8: 1e-3, 12: 1e-2}, 2**17
_SMALL = 2**20  # entries of a basis that comes from the heap
_ORTHOGONAL = 1e-9  # one pass of classical Gram-Schmidt is sound down to this gain


class Gmres:
    """If `flexible` (Saad, 1993), it keeps the preconditioned vectors, so that P may vary.

    With `restart`, each cycle has just that length, which may be infinite.
    """

    name = "GMRES"

    def __init__(
        self, A: Apply, P_inverse: InPlace, weights: np.ndarray, flexible: bool = False,
        restart: float | None = None,
    ) -> None:  # fmt: skip
        self._flexible, self._restart = flexible, restart
        self._A, self._P_inverse = A, P_inverse
        self._weights, self._unweight = weights, 1 / weights
        self._V = _basis(_FIRST_LENGTH, weights.size)
        self._fast = _FAST_IF_LARGE if weights.size > _LARGE else _FAST

    def norm(self, r: np.ndarray) -> float:
        return squares(r, self._weights, 1) ** 0.5

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> int:
        y, r, restarts = np.zeros(r.size), r.copy(), 0
        while self._cycle(y, r, report):
            restarts += 1
        if not self._flexible:
            self._P_inverse(product(y, self._unweight, out=y))
        x += y
        return restarts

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
        for j in range(int(min(self._restart, sys.maxsize)) if self._restart else length):
            if j == len(R):
                V, Z, R, g = _doubled(V), _doubled(Z), np.pad(R, (0, j)), np.pad(g, (0, j))
            w = V[j + 1]
            touch(w)
            self._P_inverse(v)
            if self._flexible:
                Z[j] = v
            column = project(V[: j + 1], w, (self._A(v), self._weights))
            below = add_combination(V[: j + 1], -column, w)
            if self._restart:  # twice is enough, however long the cycle
                below = add_combination(V[: j + 1], -(rest := project(V[: j + 1], w)), w)
                column += rest
            h = column.tolist()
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
            if report(true, abs(g[j + 1])):
                break
            if self._restart:
                continue
            if abs(g[j + 1]) < _ORTHOGONAL * first:
                break
            if fast := abs(g[j + 1]) < self._fast.get(j + 1, 0.0) * first:
                break

        if steps := len(rotations):
            add_combination(Z[:steps], solve_triangular(R[:steps, :steps], g[:steps]), y)
        slow = not self._restart and steps == length and abs(g[steps]) > _SLOW * first
        if slow and length < _MAX_LENGTH and 4 * V.nbytes < available_memory():
            self._V = _basis(2 * length, y.size)
        return fast


def textbook_gmres(A: Apply, P_inverse: InPlace, size: int, restart: int | str) -> Gmres:
    """GMRES in the 2-norm, restarted after so many steps, or with "none" never.

    The flexible form has the same iterates, and keeps the rounding of a preconditioner in float32
    out of the residual.
    """
    return Gmres(A, P_inverse, np.ones(size), True, math.inf if restart == "none" else int(restart))


def _doubled(V: np.ndarray) -> np.ndarray:
    require_memory(2 * V.nbytes, f"GMRES beyond {len(V) - 1} steps", "Give a smaller restart.")
    longer = _basis(2 * (len(V) - 1), V.shape[1])
    longer[: len(V)] = V
    return longer


def _basis(length: int, size: int) -> np.ndarray:
    """Clearing a small one would take as long as a short solve."""
    count = (length + 1) * size
    return (np.empty(count) if count < _SMALL else large_zeros(count)).reshape(length + 1, size)
