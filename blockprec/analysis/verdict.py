"""Which block limits convergence, in a sentence.

Iterations grow about as the square root of the spread of each interval of the spectrum. The
positive one answers to the velocity block and the negative one to the pressure block. A
triangular preconditioner has no such intervals, and the spreads of its parts stand for them.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from blockprec.analysis.estimates import Range
from blockprec.condensation import ReducedSystem
from blockprec.preconditioners.spec import Spec

_EXACT = 1e-6
_ALIKE = 1.25  # spreads within this factor of each other count as equal
_IN_SCALE = 1e-5, 5.0  # negative over positive eigenvalues; the paper's blocks give 0.001 to 1


class _Side(NamedTuple):
    name: str
    spread: float
    causes: dict[str, float]  # a clause, and the spread that it explains


def plain_verdict(reduced: ReducedSystem, ends: list[Range], values: np.ndarray) -> str | None:
    """Where there are no two symmetric blocks to weigh against each other."""
    if soft := reduced.null.soft.shape[1]:
        return (
            f"Only a weak pressure block holds {soft} of the pressures, which would otherwise be "
            "null vectors. The solver finds those exactly, so the values nearest zero cost no "
            "iterations, and the spreads overstate what limits convergence."
        )
    if abs(values - 1).max() < _EXACT:
        return "Every eigenvalue is 1: the preconditioner is the inverse of the matrix."
    if reduced.symmetric and reduced.saddle:
        return None
    if np.isrealobj(values):
        return (
            f"The reduced matrix is definite, and the eigenvalues spread by a factor of "
            f"{ends[0].ratio:.3g}. Iterations grow as the root of that."
        )
    spread = f"their sizes spread by a factor of {ends[0].ratio:.3g}"
    if values.real.min() > 0 or values.real.max() < 0:
        return f"The values lie on one side of zero, which suits GMRES, and {spread}."
    return f"The values lie on both sides of zero, which slows GMRES, and {spread}."


def verdict(
    spec: Spec | None, ends: list[Range], equivalence: dict[str, Range], inner: dict[str, Range]
) -> str:
    symmetric = len(ends) == 2
    if not symmetric and not inner:
        return (
            "Complex values alone do not tell which block limits convergence: that takes the "
            "equivalences and inner solvers of a named preconditioner."
        )
    if not all(found.converged for found in (ends if symmetric else inner.values())):
        return "The estimates have not converged, so it is open which block limits convergence."

    if symmetric and (sentence := _out_of_scale(*ends)):
        return sentence

    u_causes, p_causes = _causes(spec, ends, equivalence, inner) if spec and inner else ({}, {})
    velocity = _Side("velocity", ends[1].ratio if symmetric else prod(u_causes.values()), u_causes)
    pressure = _Side("pressure", ends[0].ratio if symmetric else prod(p_causes.values()), p_causes)
    factor = "by a factor of" if symmetric else "by up to a factor of"
    narrow, wide = sorted([velocity, pressure], key=lambda side: side.spread)
    if wide.spread < _ALIKE * narrow.spread:
        return (
            f"Both blocks limit convergence about equally: the eigenvalues spread {factor} "
            f"{velocity.spread:.3g} for the velocity and {pressure.spread:.3g} for the pressure."
        )
    largest = max(wide.causes.values(), default=0.0)
    main = " and ".join(cause for cause, size in wide.causes.items() if _ALIKE * size >= largest)
    if largest > 2 * wide.spread:  # the causes offset each other, and curing one would not help
        main = ""
    return (
        f"The {wide.name} block limits convergence: its eigenvalues spread {factor} "
        f"{wide.spread:.3g}, against {narrow.spread:.3g} for the {narrow.name}"
        + (f", mostly because {main}." if main else ".")
    )


def _out_of_scale(negative: Range, positive: Range) -> str:
    balance = (prod(negative.values) / prod(positive.values)) ** 0.5
    if _IN_SCALE[0] <= balance <= _IN_SCALE[1]:
        return ""
    return (
        f"The pressure block limits convergence by its scale: the negative eigenvalues are about "
        f"{balance:.2g} times the size of the positive ones, so it is far too "
        f"{'small' if balance > 1 else 'large'}. Check that each mass is divided by the viscosity."
    )


def _causes(
    spec: Spec, ends: list[Range], equivalence: dict[str, Range], inner: dict[str, Range]
) -> tuple[dict[str, float], dict[str, float]]:
    u_block, *p_blocks = inner
    p_block, p_solver = " and ".join(p_blocks), max(inner[block].ratio for block in p_blocks)
    velocity = {f"the inner solver on {u_block} is inexact": inner[u_block].ratio}
    key = "ad_vs_agamma" if spec.gamma else "ad_vs_a0"
    if spec.recipe.keep_p or f"schur_vs_{spec.schur}" not in equivalence:
        # No equivalence is that of this system, so the rest of the spread stands for it.
        schur = ends[0].ratio / p_solver
    else:
        schur = equivalence[f"schur_vs_{spec.schur}"].ratio
        if spec.velocity == "agamma" and key in equivalence:
            velocity[f"Ad differs from {u_block}"] = equivalence[key].ratio
    if len(ends) == 2:
        velocity["it is coupled to the pressure"] = ends[1].ratio / prod(velocity.values())
    return velocity, {
        f"the inner solver on {p_block} is inexact": p_solver,
        f"the Schur complement differs from {p_block}": schur,
    }
