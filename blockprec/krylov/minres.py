"""Preconditioned MINRES (Paige and Saunders, 1975) for a symmetric A and a positive definite P.

It minimises the P^-1 norm of the residual. The residual itself follows from the Lanczos vectors
by r_j = s_j^2 r_{j-1} + c_j eta_j v_{j+1}, so its 2-norm costs no further product.
"""

import math

import numpy as np

from blockprec import _core
from blockprec.kernels.vectors import add_and_dot, dot, norm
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
            squares = _core.advance_minres(
                z=z, w=w, w_old=w_old, x=x, far=far, near=near, rho=rho, step=step,
                v_new=v_new, z_new=z_new, scale=1 / beta_new if beta_new else 0.0,
                r=r, keep=s * s, gain=c * eta,
            )  # fmt: skip
            if report(math.sqrt(squares), abs(eta)):
                return
            w_old, w, v_old, v, z, beta = w, w_old, v, v_new, z_new, beta_new

    def _preconditioned(self, v: np.ndarray) -> tuple[np.ndarray, float]:
        """P^-1 v, and the P^-1 norm of v."""
        z = self._P_inverse(v)
        square = dot(v, z)
        if square <= 0:
            raise IndefiniteError
        return z, math.sqrt(square)
