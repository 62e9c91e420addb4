"""Restarted GMRES (Saad and Schultz, 1986), preconditioned from the right.

It minimises the norm of `weights * r`. Memory is bounded: the basis starts short, which is
fastest with a good preconditioner, and doubles up to a limit while restarts gain little.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from blockprec.kernels.jit import kernel
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.simd import dot
from blockprec.kernels.vectors import add_combination, norm, project
from blockprec.krylov.driver import Apply, Report
from blockprec.limits import available_memory

_FIRST_LENGTH, _MAX_LENGTH = 32, 128
_SLOW = 1e-2  # a cycle that gains less than this makes the next one longer
_ORTHOGONAL = 1e-9  # one pass of classical Gram-Schmidt is sound down to this gain


class Gmres:
    name = "GMRES"

    def __init__(self, A: Apply, P_inverse: Apply, weights: np.ndarray) -> None:
        self._A, self._P_inverse = A, P_inverse
        self._weights, self._unweight = weights, 1 / weights
        self._V = _basis(_FIRST_LENGTH, weights.size)

    def norm(self, r: np.ndarray) -> float:
        return norm(self._weights * r)

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        V, length = self._V, len(self._V) - 1
        R, g = np.zeros((length, length)), np.zeros(length + 1)
        rotations: list[tuple[float, float]] = []
        g[0] = first = self.norm(r)
        v, r = r / first, r.copy()  # v is the last basis vector, without the weights
        np.multiply(v, self._weights, out=V[0])
        for j in range(length):
            w = V[j + 1]
            np.multiply(self._A(self._P_inverse(v)), self._weights, out=w)
            column = project(V[: j + 1], w)
            add_combination(V[: j + 1], -column, w)
            h, below = column.tolist(), norm(w)
            for i, (c, s) in enumerate(rotations):
                h[i], h[i + 1] = c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]
            rho = math.hypot(h[j], below)
            if not 0 < rho < math.inf:  # no step is possible: singular, or not finite
                report(norm(r), abs(g[j]) if rho == 0 else math.nan)
                x += 0.0 * rho
                break
            c, s, h[j] = h[j] / rho, below / rho, rho
            rotations.append((c, s))
            R[: j + 1, j] = h
            g[j], g[j + 1] = c * g[j], -s * g[j]

            true = _advance(
                w, 1 / below if below else 0.0, self._unweight, v, s * s, c * g[j + 1], r
            )
            if report(true, abs(g[j + 1])) or abs(g[j + 1]) < _ORTHOGONAL * first:
                break

        if steps := len(rotations):
            v[:] = 0.0
            add_combination(V[:steps], solve_triangular(R[:steps, :steps], g[:steps]), v)
            x += self._P_inverse(v * self._unweight)
        slow = steps == length and abs(g[steps]) > _SLOW * first
        if slow and length < _MAX_LENGTH and 4 * V.nbytes < available_memory():
            self._V = _basis(2 * length, x.size)


def _basis(length: int, size: int) -> np.ndarray:
    return large_zeros((length + 1) * size).reshape(length + 1, size)


@kernel
def _advance(
    w: np.ndarray, scale: float, unweight: np.ndarray, v: np.ndarray,
    old: float, new: float, r: np.ndarray,
) -> float:  # fmt: skip
    """In one pass: normalise w, set v from it, and update the residual. Returns its 2-norm."""
    for i in range(w.size):
        w[i] *= scale
        v[i] = w[i] * unweight[i]
        r[i] = old * r[i] + new * v[i]
    return np.sqrt(dot(r.size, r, 0, r, 0))
