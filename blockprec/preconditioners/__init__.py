"""Block preconditioners: the named ones, and the parts to compose others from.

A named one is a recipe, written once against a `Kit` and so run by every back end.
"""

from blockprec.preconditioners import (  # noqa: F401  (each registers its recipes)
    augmented,
    auto,
    blocks,
    commutators,
    lines,
    paper,
    schur_mass,
    schur_permeability,
    split,
    two_level,
    whole,
)
from blockprec.preconditioners.composition import BlockDiagonal, BlockTriangular
from blockprec.preconditioners.parts import pressure_solver, velocity_solver

__all__ = ["BlockDiagonal", "BlockTriangular", "pressure_solver", "velocity_solver"]
