"""Block preconditioners: the named ones, and the parts to compose others from."""

from blockprec.preconditioners.composition import BlockDiagonal, BlockTriangular
from blockprec.preconditioners.parts import pressure_solver, velocity_solver

__all__ = ["BlockDiagonal", "BlockTriangular", "pressure_solver", "velocity_solver"]
