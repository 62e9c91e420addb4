"""Preconditioned MINRES (Paige and Saunders, 1975) for a symmetric A and a positive definite P.

It minimises the P^-1 norm of the residual. The residual itself follows from the Lanczos vectors
by r_j = s_j^2 r_{j-1} + c_j eta_j v_{j+1}, so its 2-norm costs no further product.
"""

import math

import numpy as np

from blockprec.kernels import simd
from blockprec.kernels.jit import kernel
from blockprec.kernels.vectors import CHUNK, add_and_dot, by_chunks, dot, norm
from blockprec.krylov.driver import Apply, IndefiniteError, Report


class Minres:
    name = "MINRES"

    def __init__(self, A: Apply, P_inverse: Apply) -> None:
        self._A, self._P_inverse = A, P_inverse

    def norm(self, r: np.ndarray) -> float:
        return self._preconditioned(r)[1]

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        z, eta = self._preconditioned(r)
        r, v, z = r.copy(), r / eta, z / eta
        v_old, w, w_old = np.zeros(x.size), np.zeros(x.size), np.zeros(x.size)
        beta, c, s, c_old, s_old = 0.0, 1.0, 0.0, 1.0, 0.0
        while True:
            v_new = self._A(z)
            alpha = add_and_dot(v_new, -beta, v_old, z)
            ended = add_and_dot(v_new, -alpha, v, v_new) == 0 and not v_new.any()
            z_new, beta_new = (v_new, 0.0) if ended else self._preconditioned(v_new)

            # The last column of the Lanczos matrix, through the two previous rotations.
            far, near = s_old * beta, s * alpha + c_old * c * beta
            diagonal = c * alpha - c_old * s * beta
            rho = math.hypot(diagonal, beta_new)
            if rho == 0:  # the residual lies in the null space
                report(norm(r), abs(eta))
                return
            c_old, s_old, c, s = c, s, diagonal / rho, beta_new / rho

            step, eta = c * eta, -s * eta
            of_x = z, far, w_old, near, w, 1 / rho, step, x
            of_r = v_new, z_new, 1 / beta_new if beta_new else 0.0, s * s, c * eta, r
            true = by_chunks(_advance, x.size, 7 * x.nbytes, 1, *of_x, *of_r)[0] ** 0.5
            if report(true, abs(eta)):
                return
            w_old, w, v_old, v, z, beta = w, w_old, v, v_new, z_new, beta_new

    def _preconditioned(self, v: np.ndarray) -> tuple[np.ndarray, float]:
        """P^-1 v, and the P^-1 norm of v."""
        z = self._P_inverse(v)
        square = dot(v, z)
        if square <= 0:
            raise IndefiniteError
        return z, math.sqrt(square)


@kernel
def _advance(
    lo: int, hi: int, sums: np.ndarray,
    z: np.ndarray, far: float, w_old: np.ndarray, near: float, w: np.ndarray, over_rho: float,
    step: float, x: np.ndarray,
    v_new: np.ndarray, z_new: np.ndarray, over_beta: float, old: float, new: float, r: np.ndarray,
) -> None:  # fmt: skip
    """In one pass: put the next direction in w_old and step along it; normalise the new Lanczos
    vectors; update the residual and sum its squares."""
    for chunk in range(lo, hi):
        first, end = chunk * CHUNK, min((chunk + 1) * CHUNK, r.size)
        for i in range(np.uint64(first), np.uint64(end)):
            w_old[i] = (z[i] - far * w_old[i] - near * w[i]) * over_rho
            x[i] += step * w_old[i]
        for i in range(np.uint64(first), np.uint64(end)):
            v_new[i] *= over_beta
            z_new[i] *= over_beta
            r[i] = old * r[i] + new * v_new[i]
        sums[chunk, 0] = simd.dot(end - first, r, first, r, first)
