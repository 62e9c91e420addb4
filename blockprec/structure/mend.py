"""Bring a matrix to the form that the solver expects, which is symmetric if it can be.

Every repair is a row operation: K x = b becomes T K x = T b, with the same solution x.
Vectors are sorted by field, and `parts` holds the slice of each field.
"""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.checks import SYMMETRY_TOLERANCE, as_csr
from blockprec.structure import splitting
from blockprec.structure.splitting import Grid, Layout, Survey
from blockprec.system.model import PRESSURES, is_trace
from blockprec.system.scales import natural_sizes

log = logging.getLogger(__name__)

Parts = Mapping[str, slice]

ROUNDOFF = 1e-12
_SKEW = 1e-13  # assembly leaves a symmetric matrix up to a third of this from its transpose

_STOKES = {"u", "ubar", *PRESSURES}
_MAX_MULTIPLIERS = 64
_FEW_ROWS = 8  # one vector cannot tell whether so few are parallel


class Repairs(NamedTuple):
    """What was done to a matrix. The next matrix of a loop starts from these."""

    known: np.ndarray  # marks the rows that fix one unknown; they are now diagonal only
    unused: np.ndarray  # marks the unknowns that are in no equation
    factors: dict[str, float]  # on the other rows of each field
    wanted: bool = True  # if not, the equations stay as they are


class Mended(NamedTuple):
    grid: Grid  # every block, with a positive diagonal on the velocity rows
    pivots: np.ndarray  # that diagonal
    T: sp.csr_array
    symmetric: bool
    remainder: sp.csr_array | None  # T K less the blocks: a small skew part, and penalised rows
    weights: np.ndarray  # |K_ij| weights_i weights_j is at most about 1, whatever the units
    repairs: Repairs
    mirrored: bool  # whether a triangle was filled in
    doubts: list[str]  # why the labels seem wrong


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


def no_repairs(layout: Layout, wanted: bool = True) -> Repairs:
    none = np.zeros(layout.size, bool)
    return Repairs(none, none, dict.fromkeys(layout.parts, 1.0), wanted)


def mend(K: sp.csr_array, layout: Layout, earlier: Repairs | None, mirror: bool) -> Mended:
    """Clear the columns of Dirichlet and pinned unknowns, settle the signs, and test symmetry.

    With the repairs of an `earlier` matrix it says nothing, and is quickest if they still hold.
    With `mirror`, a triangular matrix stands for a symmetric one.
    """
    parts, talk, guess = layout.parts, earlier is None, earlier or no_repairs(layout)
    K, rows = _surveyed(K, layout, guess)
    if mirror := mirror and rows.triangular and guess.wanted:
        K, rows = _surveyed(mirrored(as_csr(K, "the matrix"), "the matrix"), layout, guess)
    velocity = layout.by_row(np.array([field not in PRESSURES for field in parts]))
    stokes, lengths = guess.wanted and parts.keys() <= _STOKES, rows.counts.sum(axis=0)
    pivot, known, unused, penalized = rows.pivot, guess.known, guess.unused, guess.known
    if guess.wanted:
        unused, penalized = _unused(K, layout, lengths), _penalized(rows, lengths, parts)
        # The last pressure may keep its empty rows. Other fields get a 1 there.
        last, part = list(parts.items())[-1]
        filled = np.flatnonzero(unused[: part.start if last in PRESSURES else None])
        pivot[filled] = lengths[filled] = 1
        known = ((lengths == 1) & (pivot != 0)) | penalized
    counts = rows.counts
    if not np.array_equal(known, guess.known):
        counts = splitting.survey(K, layout, known).counts
    doubts: list[str] = []
    if stokes and not parts.keys().isdisjoint(PRESSURES):
        left = counts[:-1].sum(axis=0) * ~known
        doubts += _velocities_without_diagonal(left, velocity & ~known & (pivot == 0), parts)

    new_pivot = known * np.where(velocity, 1, -1) * np.where(penalized, 1, abs(pivot))
    scale = layout.by_row(np.array(list(guess.factors.values()))) * ~known
    grid, lifting = splitting.blocks(K, layout, counts, known, new_pivot, scale)
    factors = guess.factors
    if guess.wanted:
        more = _row_factors(grid, scale * pivot, parts)
        factors = {field: factors[field] * more[field] for field in parts}
        if any(factor != 1 for factor in more.values()):
            scale = layout.by_row(np.array(list(factors.values()))) * ~known
            grid, lifting = splitting.blocks(K, layout, counts, known, new_pivot, scale)

    pivots = scale * pivot + new_pivot
    sizes = natural_sizes(lambda r, c: grid[r, c], {f: pivots[part] for f, part in parts.items()})
    weights = 1 / np.concatenate(list(sizes.values()))
    grid, symmetric, remainder = _symmetric_part(grid, weights, parts, talk)
    if stokes and symmetric:
        doubts += _unusual_signs(pivots, weights, parts)

    reciprocal = np.divide(1, pivot, out=np.zeros_like(pivot), where=known)
    T = diagonal(scale + new_pivot * reciprocal)
    if lifting.nnz:
        lifting.data *= reciprocal[lifting.indices]
        T = T - lifting
    if guess.wanted and penalized.any():
        lost = T @ _beside_diagonal(K, layout, penalized)
        remainder = lost if remainder is None else remainder + lost
    repairs = Repairs(known, unused, factors, guess.wanted)
    if talk:
        _note_repairs(
            repairs, penalized, np.bincount(lifting.indices, minlength=layout.size), parts
        )
    return Mended(grid, pivots, T, symmetric, remainder, weights, repairs, mirror, doubts)


def _surveyed(K: sp.csr_array, layout: Layout, guess: Repairs) -> tuple[sp.csr_array, Survey]:
    rows = splitting.survey(K, layout, guess.known)
    if rows.faulty:  # this names the fault, or sorts the entries
        rows = splitting.survey(K := as_csr(K, "the matrix"), layout, guess.known)
    return K, rows


def _beside_diagonal(K: sp.csr_array, layout: Layout, marked: np.ndarray) -> sp.csr_array:
    """The entries of the marked rows that lie off the diagonal, in sorted order."""
    rows = np.flatnonzero(marked)
    entries = K[layout.order[rows]][:, layout.order].tocoo()
    i, j = rows[entries.row], entries.col
    off = (i != j) & (entries.data != 0)
    return sp.csr_array((entries.data[off], (i[off], j[off])), shape=K.shape)


def _unused(K: sp.csr_array, layout: Layout, lengths: np.ndarray) -> np.ndarray:
    unused: np.ndarray = lengths == 0
    if unused.any():
        unused &= np.bincount(K.indices[K.data != 0], minlength=layout.size)[layout.order] == 0
    return unused


def _note_repairs(
    repairs: Repairs, penalized: np.ndarray, lifted: np.ndarray, parts: Parts
) -> None:
    for field, part in parts.items():
        if count := repairs.unused[part].sum():
            log.warning("%d of the %s unknowns are in no equation: they are zero", count, field)
        if (factor := repairs.factors[field]) != 1:
            log.info("multiplied the %s rows by %.6g, for the symmetric form", field, factor)
        if count := penalized[part].sum():
            log.info("%d %s rows fix their unknown by a penalty: made that exact", count, field)
        if count := np.count_nonzero(lifted[part]):
            log.info(
                "%d %s rows fix their unknown, and the columns were left in: "
                "moved those to the right-hand side", count, field,
            )  # fmt: skip
        if field in PRESSURES and (count := np.sum((repairs.known & ~repairs.unused)[part])):
            log.info(
                "%d of the %s unknowns are pinned, and keep their values. A pin that only "
                "fixes the constant is not needed, and costs iterations.", count, field,
            )  # fmt: skip


def _penalized(rows: Survey, lengths: np.ndarray, parts: Parts) -> np.ndarray:
    """Marks the rows with a diagonal so large (FreeFEM's is 1e30) that the rest is lost in it."""
    size = abs(rows.pivot)
    marked = rows.beside <= ROUNDOFF * size
    for part in parts.values() if np.any(marked & (lengths > 1)) else ():
        ordinary = size[part][~marked[part]]
        marked[part] &= ROUNDOFF * size[part] > (np.median(ordinary) if ordinary.size else np.inf)
    return marked & (lengths > 1)


def _velocities_without_diagonal(
    lengths: np.ndarray, no_diagonal: np.ndarray, parts: Parts
) -> Iterator[str]:
    """A few long rows with no diagonal are constraints. Others may have been labelled wrongly."""
    for field, part in parts.items():
        rows = lengths[part][no_diagonal[part]]
        if rows.size > _MAX_MULTIPLIERS or (rows.size and rows.min() <= np.median(lengths[part])):
            yield (
                f"{rows.size} of the {field} rows have a zero diagonal, as only pressures usually "
                "do. Check the fields, and that no file is cut short."
            )


def _row_factors(grid: Grid, pivots: np.ndarray, parts: Parts) -> dict[str, float]:
    """Factors for the rows of each field, which make the velocity's diagonal positive and each
    coupling to an earlier field symmetric, if any factor does."""
    signs = {field: float(np.sign(np.sign(pivots[part]).sum())) for field, part in parts.items()}
    first, *others = sorted(
        parts, key=lambda f: (f in PRESSURES or not signs[f], not is_trace(f), f != "u")
    )
    factors = {first: (signs[first] or 1.0) * (-1.0 if first in PRESSURES else 1.0)}
    for field in others:
        for earlier in list(factors):
            if factor := _fitting(grid[field, earlier], grid[earlier, field]):
                factors[field] = factor * factors[earlier]
                break
        else:  # convection or stabilisation: no factor fits
            if field in PRESSURES:
                near = factors[first] * _nearest(grid[field, first], grid[first, field])
                factors[field] = -signs[field] * abs(near) or near
            else:
                factors[field] = signs[field] or factors[first]
    return {field: factors[field] for field in parts}


def _fitting(A: sp.csr_array, B: sp.csr_array) -> float:
    """The factor that turns A into B^T, or 0 if none does. A random vector stands for all."""
    if not (A.nnz and B.nnz):
        return 0.0
    rng, few = np.random.default_rng(0), A.shape[0] < _FEW_ROWS
    X = rng.standard_normal((A.shape[1], _FEW_ROWS)) if few else rng.random(A.shape[1]) - 0.5
    x, y = np.ravel(A @ X), np.ravel(B.T @ X)
    a, b = abs(x).max(), abs(y).max()  # squares must not overflow
    x, y = x / a, y / b
    overlap, xx, yy = (np.einsum("i,i", *pair) for pair in ((x, y), (x, x), (y, y)))
    if not overlap**2 >= (1 - 1e-8) * xx * yy:
        return 0.0
    factor = float(overlap / xx * b / a)
    return np.sign(factor) if abs(abs(factor) - 1) < 1e-4 else factor


def _nearest(A: sp.csr_array, B: sp.csr_array) -> float:
    """The power of four, of either sign, that brings A nearest to B^T."""
    if not (A.data.any() and B.data.any()):
        return 1.0
    x = np.random.default_rng(0).random(A.shape[1]) - 0.5
    ours, theirs = A @ x, B.T @ x
    a, b = abs(ours).max(), abs(theirs).max()
    return float(np.copysign(4.0 ** np.round(np.log2(b / a) / 2), (ours / a) @ (theirs / b)))


def _symmetric_part(
    grid: Grid, weights: np.ndarray, parts: Parts, talk: bool
) -> tuple[Grid, bool, sp.csr_array | None]:
    """The blocks, whether they are symmetric, and the rounding that was taken to make them so."""
    talk, fields, defects = talk and log.isEnabledFor(logging.INFO), list(parts), {}
    enough = np.inf if talk else SYMMETRY_TOLERANCE
    for i, r in enumerate(fields):
        for c in fields[: i + 1]:
            operands = grid[r, c], grid[c, r], weights[parts[r]], weights[parts[c]], enough
            defects[r, c] = splitting.largest_difference(*operands)
            if defects[r, c] > enough:
                return grid, False, None
    worst = max(defects, key=defects.__getitem__)
    if (defect := defects[worst]) > SYMMETRY_TOLERANCE:
        log.info(
            "the matrix is not symmetric: most of all in the (%s, %s) block, by %.1e. If it should "
            "be, check the fields and that no file is cut short.", *worst, defect,
        )  # fmt: skip
        return grid, False, None
    if talk and defect > 1e-10:
        log.info("the matrix is symmetric only to %.0e: preconditioning its symmetric part", defect)
    if defect <= _SKEW:
        return grid, True, None
    skew = {(r, c): sp.csr_array(0.5 * (A - grid[c, r].T)) for (r, c), A in grid.items()}
    whole = sp.csr_array(sp.block_array([[skew[r, c] for c in parts] for r in parts]))
    return {at: as_csr(A - skew[at], "the matrix") for at, A in grid.items()}, True, whole


def _unusual_signs(pivots: np.ndarray, weights: np.ndarray, parts: Parts) -> Iterator[str]:
    scaled = pivots * weights**2
    for field, part in parts.items():
        if field not in PRESSURES and (count := np.sum(scaled[part] < 0)):
            yield (
                f"{count} of the {field} rows have a diagonal of the opposite sign to the other "
                "velocities. Check the fields, and the size of the penalty."
            )
        if field in PRESSURES and (count := np.sum(scaled[part] > SYMMETRY_TOLERANCE)):
            yield (
                f"once its signs are symmetric, the matrix is [A B^T; B +C]: {count} of the "
                f"{field} rows have a positive diagonal, where a flow has [A B^T; B -C]. Check "
                "the fields, and the signs of the gradient and the stabilization."
            )
