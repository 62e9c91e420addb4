"""The field of values and the pseudospectra of K P^-1, in the 2-norm and on the range of K.

They bound what GMRES can do where the eigenvalues do not. A large operator is replaced by its
projection on a Krylov space (Toh and Trefethen, 1996), whose sets lie inside the true ones.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.blas import ztrsv
from scipy.sparse.linalg import eigsh

from blockprec.analysis.arnoldi import hessenberg
from blockprec.analysis.dense import equilibrated
from blockprec.analysis.pencil import Pencil


class _Tuning(NamedTuple):
    directions: int = 25  # in the upper half plane; a real operator's sets are symmetric
    grid: tuple[int, int] = (41, 13)  # points along the real axis, and up from it
    margin: float = 0.3  # around the eigenvalues and zero, relative to their extent
    tol: float = 1e-3  # the relative error of a smallest singular value
    steps: int = 100
    small: int = 200  # a matrix up to this size is left to LAPACK


_TUNING = _Tuning()


@dataclass(frozen=True, eq=False)
class Pseudospectra:
    """The smallest singular value of z - K P^-1, at z = real[j] + i imag[k], as `sigma[k, j]`.

    The epsilon-pseudospectrum is where it is below epsilon.
    """

    real: np.ndarray = field(repr=False)
    imag: np.ndarray = field(repr=False)
    sigma: np.ndarray = field(repr=False)


def projection(pencil: Pencil, null: np.ndarray | None, steps: int) -> np.ndarray:
    """K P^-1 in an orthonormal basis: given the `null` vectors, one of the whole range of K.

    Otherwise it is Arnoldi's Hessenberg matrix, which has one more row than columns.
    """
    free = pencil.scale > 0
    plain = replace(pencil, scale=1.0 * free)
    if null is None:
        return hessenberg(plain, steps)[1]
    A, P_inverse = equilibrated(plain)
    if not null.shape[1]:
        return np.asarray(A @ P_inverse)
    Q = linalg.qr(null[free])[0][:, null.shape[1] :]
    return np.asarray(Q.T @ A @ P_inverse @ Q)


def real_extent(T: np.ndarray) -> tuple[float, float]:
    """Where the field of values meets the real axis."""
    square = T[: T.shape[1]]
    values = linalg.eigvalsh(square + square.T) / 2
    return float(values[0]), float(values[-1])


def field_of_values(T: np.ndarray) -> np.ndarray:
    """Points of its boundary, in order (Johnson, 1978)."""
    T, points = T[: T.shape[1]], []
    x = np.random.default_rng(0).standard_normal(len(T)).astype(complex)
    for angle in np.linspace(0, np.pi, _TUNING.directions):
        H = np.cos(angle) * (T + T.T) - 1j * np.sin(angle) * (T - T.T)
        if len(T) <= _TUNING.small:
            top = linalg.eigh(H)[1][:, -1]
        else:
            top = eigsh(H, 1, which="LA", v0=x, ncv=40, tol=1e-7)[1][:, 0]
        points.append(np.vdot(top, T @ top) / np.vdot(top, top))
    return np.concatenate([points, np.conj(points[::-1])])


def pseudospectra(T: np.ndarray, eigenvalues: np.ndarray) -> Pseudospectra:
    low, high = min(eigenvalues.real.min(), 0.0), max(eigenvalues.real.max(), 0.0)
    margin = _TUNING.margin * max(high - low, 2 * abs(eigenvalues.imag).max())
    real = np.linspace(low - margin, high + margin, _TUNING.grid[0])
    imag = np.linspace(0, abs(eigenvalues.imag).max() + margin, _TUNING.grid[1])
    points = (real + 1j * imag[:, None]).ravel()
    if T.shape[1] <= _TUNING.small:
        sigma = [linalg.svdvals(T - z * np.eye(*T.shape))[-1] for z in points]
    else:
        U = np.asfortranarray(linalg.rsf2csf(*linalg.schur(T))[0])
        diagonal, sigma = U.diagonal().copy(), []
        for z in points:
            np.fill_diagonal(U, diagonal - z)
            sigma.append(_least_singular_value(U))
    upper = np.reshape(sigma, (imag.size, real.size))
    return Pseudospectra(real, np.r_[-imag[:0:-1], imag], np.vstack([upper[:0:-1], upper]))


def _least_singular_value(U: np.ndarray) -> float:
    """Of a triangular matrix, by Lanczos on the inverse of U^H U."""
    q = np.random.default_rng(0).standard_normal(len(U)).astype(complex)
    q, q_old, alphas, betas = q / linalg.norm(q), 0 * q, [], [0.0]
    for _ in range(_TUNING.steps):
        v = ztrsv(U, ztrsv(U, q, trans=2)) - betas[-1] * q_old
        if not np.isfinite(v).all():
            return 0.0
        alphas.append(np.vdot(q, v).real)
        v -= alphas[-1] * q
        betas.append(float(linalg.norm(v)))
        values, vectors = np.linalg.eigh(np.diag(alphas) + np.diag(betas[1:-1], -1))
        if betas[-1] * abs(vectors[-1, -1]) <= 2 * _TUNING.tol * values[-1]:
            break
        q, q_old = v / betas[-1], q
    return float(values[-1] ** -0.5)
