"""Every eigenvalue of a small pencil, by LAPACK."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from blockprec.analysis.estimates import Eigenvalues, ranges_of
from blockprec.analysis.pencil import Pencil
from blockprec.condensation.block import Block
from blockprec.errors import InputError, not_positive_definite
from blockprec.kernels.operator import Operator
from blockprec.limits import require_memory
from blockprec.preconditioners import BlockDiagonal

MAX_SIZE = 20_000  # 3 GB for each matrix, and many minutes


def check_size(size: int) -> None:
    remedy = "Use method='lanczos', which needs no dense matrix."
    if size > MAX_SIZE:
        raise InputError(
            f"the dense method takes at most {MAX_SIZE:,} unknowns, and the reduced system has "
            f"{size:,}: one matrix would fill {8e-9 * size**2:.3g} GB. {remedy}"
        )
    require_memory(5 * 8 * size**2, f"the dense method on {size:,} unknowns", remedy)


def dense(pencil: Pencil, tol: float, vectors: bool = False) -> Eigenvalues:
    found = _values(pencil, tol)
    return replace(found, pairs=_pairs(pencil, found)) if vectors else found


def _values(pencil: Pencil, tol: float) -> Eigenvalues:
    A, P_inverse = equilibrated(pencil)
    if not np.isfinite(P_inverse).all():
        raise InputError("the preconditioner returns values that are not finite. Check its blocks.")
    backward = len(A) * np.finfo(float).eps
    if not pencil.symmetric:
        return _complex(A @ P_inverse, pencil.nullity, backward, tol)

    backward += abs(P_inverse - P_inverse.T).max() / abs(P_inverse).max()
    try:
        values = linalg.eigh(A, P_inverse, type=2, eigvals_only=True, driver="gv",
                             overwrite_a=True, overwrite_b=True, check_finite=False)  # fmt: skip
    except linalg.LinAlgError as error:
        raise pencil.indefinite() from error
    k, null = pencil.negatives, slice(pencil.negatives, pencil.negatives + pencil.nullity)
    # What should be zero measures the error as well, and shows entries that were rounded.
    error_bound = max(backward * abs(values).max(), abs(values[null]).max(initial=0.0))
    values = np.delete(values, null)
    if values[k] < -error_bound:
        raise not_positive_definite(pencil.positive_block or pencil.name)
    ends = values[[0, k - 1, k, -1] if k else [0, -1]]
    return _found(values, ends, error_bound, tol)


def _pairs(pencil: Pencil, found: Eigenvalues) -> list[tuple[complex, np.ndarray]]:
    """By inverse iteration, which is cheaper than all the eigenvectors."""
    ends = [end.value for each in found.ranges for end in each]
    X, pairs = np.matmul(*equilibrated(pencil)), []
    for value in ends if pencil.symmetric else found.values[[0, -1]]:
        factors = linalg.lu_factor(X - value * (1 + 1e-10) * np.eye(len(X)), overwrite_a=True)
        y = np.random.default_rng(0).standard_normal(len(X))
        for _ in range(2):
            y = linalg.lu_solve(factors, y / linalg.norm(y))
        vector = np.zeros(pencil.scale.size, y.dtype)
        vector[pencil.scale > 0] = y / linalg.norm(y)
        pairs.append((value, pencil.scale * vector))
    return pairs


def _complex(X: np.ndarray, nullity: int, backward: float, tol: float) -> Eigenvalues:
    error = backward * np.linalg.norm(X)
    values = linalg.eigvals(X, overwrite_a=True, check_finite=False)
    values = values[np.argsort(abs(values))[nullity:]]
    return _found(values, abs(values[[0, -1]]), float(error), tol)


def _found(values: np.ndarray, ends: np.ndarray, error: float, tol: float) -> Eigenvalues:
    errors, weights = np.full(values.size, error), np.full(values.size, 1 / values.size)
    return Eigenvalues(ranges_of(ends, np.full(ends.size, error), tol), values, errors, weights)


def equilibrated(pencil: Pencil) -> tuple[np.ndarray, np.ndarray]:
    free = np.flatnonzero(pencil.scale)
    scale = pencil.scale[free]
    A = _as_array(pencil.A)[np.ix_(free, free)]
    A /= np.outer(scale, scale)
    P_inverse = _as_array(pencil.P_inverse)[np.ix_(free, free)]
    P_inverse *= np.outer(scale, scale)
    return A, P_inverse


def _as_array(operator: Operator) -> np.ndarray:
    if isinstance(operator, Block):
        return operator.matrix().toarray()
    if isinstance(operator, BlockDiagonal):
        return linalg.block_diag(*map(_as_array, operator.inverses))
    return operator @ np.eye(operator.shape[0], order="F")
