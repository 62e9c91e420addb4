"""Preconditioned MINRES (Paige and Saunders, 1975) for a symmetric A and a positive definite P.

It minimises the P^-1 norm of the residual. The residual itself follows from the Lanczos vectors
by r_j = s_j^2 r_{j-1} + c_j eta_j v_{j+1}, so its 2-norm costs no further product.
"""

import math

import numpy as np

from blockprec.kernels.vectors import dot, norm
from blockprec.krylov.driver import Apply, IndefiniteError, Report


class Minres:
    name = "MINRES"

    def __init__(self, A: Apply, P_inverse: Apply) -> None:
        self._A, self._P_inverse = A, P_inverse

    def norm(self, r: np.ndarray) -> float:
        return self._normalised(r)[2]

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        v, z, eta = self._normalised(r)
        r = r.copy()
        v_old, w, w_old = np.zeros(x.size), np.zeros(x.size), np.zeros(x.size)
        beta, c, s, c_old, s_old = 0.0, 1.0, 0.0, 1.0, 0.0
        while True:
            q = self._A(z) - beta * v_old
            alpha = dot(q, z)
            q -= alpha * v
            v_new, z_new, beta_new = self._normalised(q) if q.any() else (q, q, 0.0)

            # The last column of the Lanczos matrix, through the two previous rotations.
            far, near = s_old * beta, s * alpha + c_old * c * beta
            diagonal = c * alpha - c_old * s * beta
            rho = math.hypot(diagonal, beta_new)
            if rho == 0:  # the residual lies in the null space
                report(norm(r), abs(eta))
                return
            c_old, s_old, c, s = c, s, diagonal / rho, beta_new / rho

            w_old, w = w, (z - far * w_old - near * w) / rho
            x += c * eta * w
            eta *= -s
            r *= s * s
            r += c * eta * v_new
            if report(norm(r), abs(eta)):
                return
            v_old, v, z, beta = v, v_new, z_new, beta_new

    def _normalised(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """v and P^-1 v, both divided by the P^-1 norm of v, and that norm."""
        z = self._P_inverse(v)
        square = dot(v, z)
        if square <= 0:
            raise IndefiniteError
        length = math.sqrt(square)
        return v / length, z / length, length
