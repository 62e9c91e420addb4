"""Conjugate gradients (Hestenes and Stiefel, 1952): as a solver, and a few steps for set-up."""

import math
from collections.abc import Callable

import numpy as np

from blockprec.kernels.vectors import dot, norm
from blockprec.krylov.driver import Apply, IndefiniteError, Report

Dot = Callable[[np.ndarray, np.ndarray], float]  # on MPI ranks, it sums over all of them


class ConjugateGradients:
    """For a definite A of either sign, and a positive definite P."""

    name = "CG"

    def __init__(self, A: Apply, P_inverse: Apply) -> None:
        self._A, self._P_inverse = A, P_inverse

    def norm(self, r: np.ndarray) -> float:
        return math.sqrt(self._preconditioned(r)[1])

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        (d, rho), sign = self._preconditioned(r), 0.0
        while True:
            q = self._A(d)
            curvature = dot(d, q)
            if curvature * (sign := sign or np.sign(curvature)) <= 0:
                raise IndefiniteError
            x += rho / curvature * d
            r = r - rho / curvature * q
            (z, rho), rho_old = self._preconditioned(r), rho
            if report(norm(r), math.sqrt(rho)):
                return
            d = z + rho / rho_old * d

    def _preconditioned(self, r: np.ndarray) -> tuple[np.ndarray, float]:
        z = self._P_inverse(r)
        if (square := dot(r, z)) < 0:
            raise IndefiniteError
        return z, square


def conjugate_gradients(
    A: Apply, P_inverse: Apply, b: np.ndarray, steps: int, rtol: float = 1e-6,
    dot: Dot = dot,
) -> np.ndarray:  # fmt: skip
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


def extreme_eigenvalues(
    A: Apply, P_inverse: Apply, b: np.ndarray, steps: int = 10, dot: Dot = dot
) -> tuple[float, float]:
    """Estimates for P^-1 A from inside its spectrum, by the Lanczos matrix of conjugate gradients.

    Raises LinAlgError on meeting a direction of negative curvature.
    """
    r, d, T = b.copy(), np.zeros(b.size), np.zeros((steps + 1, steps + 1))
    first = rho = alpha = 0.0
    for j in range(steps + 1):
        z = P_inverse(r) if j < steps else r
        rho, rho_old = dot(r, z), rho
        first = first or rho
        if j == steps or abs(rho) <= 1e-10 * abs(first):
            break
        beta = rho / rho_old if j else 0.0
        d = z + beta * d
        q = A(d)
        curvature = dot(d, q)
        if not (curvature > 0 and rho > 0):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        if j:
            T[j, j], T[j, j - 1] = beta / alpha, math.sqrt(beta) / alpha
        alpha = rho / curvature
        T[j, j] += 1 / alpha
        r -= alpha * q
    values = np.linalg.eigvalsh(T[:j, :j]) if j else [1.0]
    return float(values[0]), float(values[-1])
