"""Whether the vectors that were taken for null are so, and a coarse correction for the others.

The iteration works beside the vectors Z. It solves K y = r less a part L(r) that it cannot meet.
If Z is null, L(b) is what b has no solution for. If Z is only nearly null, its amount c belongs to
the answer. Polished as Z' = Z - solve(K Z), it changes only the part that was left out, so

    x = y + Z' c,   where   L(K Z') c = L(r - K y).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.vectors import largest_size
from blockprec.krylov.stopping import StoppingRule
from blockprec.solver.equations import Equations
from blockprec.solver.job import Job
from blockprec.solver.tuning import NULL_VECTORS
from blockprec.system.model import Fields

_TINY = 1e-300  # keeps an empty row from dividing by zero


class Inner(Protocol):
    def solve(
        self, given: Fields, job: Job, x0: Fields | None = None, gain: float | None = None
    ) -> Fields: ...

    def unsolvable(self, given: Fields) -> Fields: ...


@dataclass
class NullVectors:
    """What the equations say of some vectors Z.

    Attributes:
        nullity: How many of them are null.
        defect: How far from null those are.
        near: The polished vectors that are not null, as columns.
        images: L(K Z') for those.
        trusted: False if there are too many of those to correct for.
    """

    nullity: int
    defect: float = 0.0
    near: np.ndarray | None = None
    images: np.ndarray | None = None
    trusted: bool = True


def checked(equations: Equations, inner: Inner, Z: sp.csc_array, allowed: float) -> NullVectors:
    """Sort the columns of Z into null vectors, which have a defect below `allowed`, and others."""
    count = Z.shape[1]
    if not count:
        return NullVectors(0)
    if count > NULL_VECTORS.most_alone:
        mixture = Z @ np.random.default_rng(0).uniform(1, 2, count)
        if (defect := defect_of(equations, mixture)[0]) <= allowed:
            return NullVectors(count, defect)
    if count > NULL_VECTORS.most_corrected:
        return NullVectors(0, trusted=False)

    near, images, worst = [], [], 0.0
    for j in range(count):
        z = Z[:, [j]].toarray().ravel()
        defect, image = defect_of(equations, z)
        if defect > allowed:
            job = Job(StoppingRule(1e-10), is_trial=True)
            z = z - equations.joined(inner.solve(equations.split(image), job, None, 1e-10))
            defect, image = defect_of(equations, z)
        if defect > allowed:
            near.append(z)
            images.append(equations.joined(inner.unsolvable(equations.split(image))))
        else:
            worst = max(worst, defect)
    if not near:
        return NullVectors(count, worst)
    return NullVectors(count - len(near), worst, np.column_stack(near), np.column_stack(images))


def corrected(
    equations: Equations, inner: Inner, null: NullVectors, r: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """y + Z' c; and what that still leaves out of r."""
    assert null.near is not None and null.images is not None
    work, residual = equations.work, equations.precise_residual(y, r)
    left = equations.joined(inner.unsolvable(equations.split(residual)))
    weights = equations.joined({f: np.zeros(scale.size) for f, scale in equations.scales.items()})
    for field, values in equations.split(weights).items():
        values[work.owned(field)] = 1 / equations.row_scales[field][work.owned(field)]
    E = weights[:, None] * null.images
    lengths = np.sqrt(work.total((E**2).sum(axis=0)))
    if not np.isfinite(lengths).all():
        raise np.linalg.LinAlgError("a nearly null vector is not finite")
    E /= np.where(lengths, lengths, 1.0)
    c = np.linalg.lstsq(work.total(E.T @ E), work.total(E.T @ (weights * left)), None)[0]
    c /= np.where(lengths, lengths, 1.0)
    return y + null.near @ c, left - null.images @ c


def defect_of(equations: Equations, z: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest |K z| of any row, beside the terms that it is the sum of; and K z.

    A row whose terms are all round-off, beside the largest terms of any row, cancels too.
    """
    work, values = equations.work, equations.split(z)
    sums = equations.terms(z, 1 / equations.joined(equations.scales))
    image, sizes, units = Fields(), Fields(), Fields()
    for field, (others, other_sizes, other_entries) in sums.items():
        diagonal = equations.diagonals[field]
        image[field] = others + diagonal * values[field]
        sizes[field] = other_sizes + abs(diagonal * values[field])
        units[field] = other_entries + abs(diagonal) / equations.scales[field] + _TINY
    peak = work.largest(max(largest_size((sizes[f] / units[f])[work.owned(f)]) for f in sums))
    worst = 0.0
    for field, unit in units.items():
        defects = image[field] / (sizes[field] + NULL_VECTORS.floor * peak * unit + _TINY)
        worst = max(worst, largest_size(defects[work.owned(field)]))
    return work.largest(worst), equations.joined(image)
