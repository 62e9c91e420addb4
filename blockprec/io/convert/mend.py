"""Bring a Stokes matrix to the symmetric form that the solver expects.

Every repair is a row operation: K x = b becomes T K x = T b, with the same solution x.
The rows of K are sorted by field, and `parts` holds the slice of each field.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.checks import SYMMETRY_TOLERANCE
from blockprec.errors import InputError
from blockprec.io.convert.names import VELOCITIES

log = logging.getLogger(__name__)

Parts = Mapping[str, slice]

ROUNDOFF = 1e-12


class Mended(NamedTuple):
    K: sp.csr_array  # symmetric, with a positive diagonal on the velocity rows
    T: sp.csr_array
    known: np.ndarray  # marks the rows that fix one unknown; they are now diagonal only
    weights: np.ndarray  # |K_ij| weights_i weights_j is at most about 1, whatever the units


def mirrored(A: sp.csr_array, name: str) -> sp.csr_array:
    """`A` with its other triangle filled in, if it holds only one."""
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    lower, upper = np.any(A.indices < rows), np.any(A.indices > rows)
    if lower == upper:
        return A
    log.info("%s holds its %s triangle only: mirrored it", name, "lower" if lower else "upper")
    return sp.csr_array(A + (sp.tril(A, -1) if lower else sp.triu(A, 1)).T)


def diagonal_only(A: sp.csr_array) -> np.ndarray:
    """Marks the rows whose only entry is on the diagonal."""
    return (np.diff(A.indptr) == 1) & (A.diagonal() != 0)


def diagonal(values: np.ndarray) -> sp.csr_array:
    return sp.diags_array(values.astype(np.float64), format="csr")


def mend(K: sp.csr_array, parts: Parts) -> Mended:
    """Clear the columns of Dirichlet and pinned unknowns, settle the signs, and check symmetry."""
    _note_printed_values(K.data)
    velocity = np.zeros(K.shape[0], dtype=bool)
    for field in parts.keys() & VELOCITIES:
        velocity[parts[field]] = True

    pivot, penalized = K.diagonal(), _penalized(K, parts)
    known = diagonal_only(K) | penalized
    new_pivot = known * np.where(velocity, 1, -1) * np.where(penalized, 1, abs(pivot))
    reciprocal = np.divide(1, pivot, out=np.zeros_like(pivot), where=known)
    others = diagonal(~known)
    K = others @ K
    lifting, K = K @ diagonal(reciprocal), K @ others
    _check_velocity_rows(velocity & ~known & (pivot == 0), parts)

    factors = _row_factors(K, parts)
    scale = diagonal(np.repeat(list(factors.values()), [s.stop - s.start for s in parts.values()]))
    K = scale @ K + diagonal(new_pivot)
    weights = _weights(K, velocity)
    K = _symmetric_part(K, weights, parts)
    _check_signs(K, weights, parts)

    for field, part in parts.items():
        if factors[field] != 1:
            log.info(
                "multiplied the %s rows by %.6g, for the symmetric form", field, factors[field]
            )
        if count := penalized[part].sum():
            log.info("%d %s rows fix their unknown by a penalty: made that exact", count, field)
        if count := np.unique(lifting[:, part].indices).size:
            log.info(
                "%d %s rows fix their unknown, and the columns were left in: "
                "moved those to the right-hand side", count, field,
            )  # fmt: skip
    return Mended(K, scale @ (others - lifting) + diagonal(new_pivot * reciprocal), known, weights)


def largest_entry(block: sp.csr_array, left: np.ndarray, right: np.ndarray) -> float:
    """The largest |block_ij| left_i right_j."""
    entries = block.tocoo()
    return float(np.max(abs(entries.data) * left[entries.row] * right[entries.col], initial=0))


def _note_printed_values(values: np.ndarray) -> None:
    sample = abs(values[:: 1 + values.size // 5000])
    sample = sample[sample > 1e-300]
    digits = np.unique(sample / 10 ** np.floor(np.log10(sample)) * 1e5)
    six_at_most = np.all(abs(digits - np.rint(digits)) < 1e-6)
    if six_at_most and np.unique(np.rint(digits[np.rint(digits) % 10 != 0])).size > 10:
        log.warning(
            "the values have six digits, so symmetry, the null space and the solution hold only "
            "roughly. Print 17 digits, or use a binary format, for more."
        )


def _penalized(K: sp.csr_array, parts: Parts) -> np.ndarray:
    """Marks the rows with a diagonal so large (FreeFEM's is 1e30) that the rest is lost in it."""
    size = abs(K.diagonal())
    marked = abs(K).sum(axis=1) - size <= ROUNDOFF * size
    for part in parts.values():
        ordinary = size[part][~marked[part]]
        marked[part] &= ROUNDOFF * size[part] > (np.median(ordinary) if ordinary.size else np.inf)
    return marked & (np.diff(K.indptr) > 1)


def _check_velocity_rows(no_diagonal: np.ndarray, parts: Parts) -> None:
    for field, part in parts.items():
        if count := no_diagonal[part].sum():
            raise InputError(
                f"{count} of the {field} rows have a zero diagonal, as only pressure rows may. "
                "Check which rows are which (--fields), and that no file is cut short."
            )


def _row_factors(K: sp.csr_array, parts: Parts) -> dict[str, float]:
    """For each field, the factor that best makes its coupling with u symmetric."""
    u = parts["u"]
    sign = -1.0 if np.sign(K.diagonal()[u]).sum() < 0 else 1.0
    factors = dict.fromkeys(parts, sign)
    for field in list(parts)[1:]:
        lower, upper = K[parts[field], u], K[u, parts[field]]
        if overlap := lower.multiply(upper.T).sum():
            factor = overlap / (lower.data @ lower.data)
            factors[field] *= np.sign(factor) if abs(abs(factor) - 1) < 1e-4 else factor
    return factors


def _weights(K: sp.csr_array, velocity: np.ndarray) -> np.ndarray:
    """One over the root of the diagonal of A, and of B diag(A)^-1 B^T + C."""
    size = abs(K.diagonal())
    inverse = np.divide(1, size, out=np.zeros_like(size), where=velocity)
    squares = K.power(2)
    size += ~velocity * np.maximum(squares @ inverse, inverse @ squares)
    return np.divide(1, np.sqrt(size), out=np.ones_like(size), where=size > 0)


def _symmetric_part(K: sp.csr_array, weights: np.ndarray, parts: Parts) -> sp.csr_array:
    skew = K - K.T
    defects = {
        (r, c): largest_entry(skew[parts[r], parts[c]], weights[parts[r]], weights[parts[c]])
        for i, r in enumerate(parts)
        for c in list(parts)[: i + 1]
    }
    (r, c), defect = max(defects.items(), key=lambda item: item[1])
    if defect > SYMMETRY_TOLERANCE:
        cause = "its own transpose" if r == c else f"the transpose of the ({c}, {r}) block"
        raise InputError(
            f"the system is not symmetric: the ({r}, {c}) block differs from {cause} "
            f"(relative defect {defect:.1e}). Only symmetric systems are supported: leave out "
            "convection. If it should be symmetric, check the fields and that no file is cut short."
        )
    if defect > 1e-10:
        log.info("the matrix is symmetric only to %.0e: took its symmetric part", defect)
    return sp.csr_array(K - 0.5 * skew) if defect > ROUNDOFF else K


def _check_signs(K: sp.csr_array, weights: np.ndarray, parts: Parts) -> None:
    scaled = K.diagonal() * weights**2
    for field, part in parts.items():
        if field in VELOCITIES and (count := np.sum(scaled[part] < 0)):
            raise InputError(
                f"{count} of the {field} rows have a diagonal of the opposite sign to the other "
                "velocities. Check which rows are which (--fields), and the size of the penalty."
            )
        if field not in VELOCITIES and (count := np.sum(scaled[part] > SYMMETRY_TOLERANCE)):
            raise InputError(
                f"once its signs are symmetric, the matrix is [A B^T; B +C]: {count} of the "
                f"{field} rows have a positive diagonal. Only [A B^T; B -C] is supported. Check "
                "the signs of the gradient and the stabilization, and the fields (--fields)."
            )
