"""A few steps of conjugate gradients, for set-up work on a block that should be definite."""

import numpy as np

from blockprec.kernels.vectors import dot
from blockprec.krylov.driver import Apply


def conjugate_gradients(
    A: Apply, P_inverse: Apply, b: np.ndarray, steps: int, rtol: float = 1e-6
) -> np.ndarray:
    """Approximate A^-1 b. Raises LinAlgError on meeting a direction of negative curvature."""
    x, r, d = np.zeros(b.size), b.copy(), np.zeros(b.size)
    first = rho = 0.0
    for _ in range(steps):
        z = P_inverse(r)
        rho, rho_old = dot(r, z), rho
        first = first or rho
        if abs(rho) <= rtol**2 * abs(first):
            break
        d = z + (rho / rho_old if rho_old else 0.0) * d
        q = A(d)
        curvature = dot(d, q)
        if not (curvature > 0 and rho > 0):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        x += rho / curvature * d
        r -= rho / curvature * q
    return x
