"""The whole job. `api` is its front door, and `refinement` the loop that declares convergence."""

import blockprec.recipes  # noqa: F401  (this reads the user's own recipes)
from blockprec.solver.api import Preconditioner, Solver, solve, spsolve

__all__ = ["Preconditioner", "Solver", "solve", "spsolve"]
