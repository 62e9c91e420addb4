"""What a spectrum shows, in a sentence.

It names no block as the limit. Both blocks move both intervals, and only counts tell which of them
matters more: `diagnose` takes those.
"""

from math import prod

import numpy as np

from blockprec.analysis.estimates import Range
from blockprec.condensation import ReducedSystem

_EXACT = 1e-6
_IN_SCALE = 1e-5, 5.0  # negative over positive eigenvalues; the paper's blocks give 0.001 to 1
_DIAGNOSE = "Which block costs more iterations does not follow from that: `diagnose` measures it."


def verdict(
    reduced: ReducedSystem, ends: list[Range], values: np.ndarray,
    extent: tuple[float, float] | None, whole: bool,
) -> str:  # fmt: skip
    """`extent` is that of the field of values: of the `whole` operator, or else of a projection."""
    if soft := reduced.null.soft.shape[1]:
        return (
            f"Only a weak pressure block holds {soft} of the pressures, which would otherwise be "
            "null vectors. The solver finds those exactly, so the values nearest zero cost no "
            "iterations, and the spreads overstate what limits convergence."
        )
    if abs(values - 1).max() < _EXACT and (extent is None or extent[1] - extent[0] < 2 * _EXACT):
        return "Every eigenvalue is 1: the preconditioner is the inverse of the matrix."
    if np.iscomplexobj(values):
        return _non_normal(ends[0], values, extent, whole)
    if not all(found.converged for found in ends):
        return "The estimates have not converged, so the spread of the spectrum is open."
    if len(ends) == 1:
        return (
            f"The reduced matrix is definite, and the eigenvalues spread by a factor of "
            f"{ends[0].ratio:.3g}. Iterations grow as the root of that."
        )
    negative, positive = ends
    balance = (prod(negative.values) / prod(positive.values)) ** 0.5
    if not _IN_SCALE[0] <= balance <= _IN_SCALE[1]:
        return (
            f"The negative eigenvalues are about {balance:.2g} times the size of the positive "
            f"ones, so the pressure block is far too {'small' if balance > 1 else 'large'} beside "
            "the velocity's. Check that each mass is divided by the viscosity."
        )
    return (
        f"The negative eigenvalues spread by a factor of {negative.ratio:.3g}, and the positive "
        f"ones by {positive.ratio:.3g}. {_DIAGNOSE}"
    )


def _non_normal(
    moduli: Range, values: np.ndarray, extent: tuple[float, float] | None, whole: bool
) -> str:
    sides = "one side" if values.real.min() > 0 or values.real.max() < 0 else "both sides"
    facts = f"The values lie on {sides} of zero, and their sizes spread by {moduli.ratio:.3g}."
    if extent is None:
        return f"{facts} Eigenvalues alone do not bound the iterations of GMRES."
    span = f"The field of values spans {'' if whole else 'at least '}{extent[0]:.3g} to "
    span += f"{extent[1]:.3g}"
    if extent[0] <= 0 <= extent[1]:
        return f"{facts} {span} and holds zero, so no bound on GMRES follows from either."
    if whole:
        return f"{facts} {span} and leaves out zero, so GMRES converges with any restart."
    return f"{facts} {span}. The true one is larger, and may hold zero."
