"""The inverses of the velocity and pressure blocks of a reduced system."""

from numbers import Integral
from typing import Any

import numpy as np

from blockprec.checks import as_csr, symmetrized
from blockprec.condensation import ReducedSystem, pieces
from blockprec.condensation.block import Block, sparse_block
from blockprec.errors import InputError, unknown
from blockprec.inner import solvers
from blockprec.kernels.operator import Operator
from blockprec.spec import CHOICES

# MINRES feels an inexact block much more than GMRES does.
MINRES_CYCLES, GMRES_CYCLES = 4, 2
SWEEPS = 3  # for a continuous pressure; one is as good for a pressure that lives on facets
CHECKED_SIZE = 20_000  # a larger velocity block is tested for definiteness only if a solve fails


def velocity_solver(
    reduced: ReducedSystem, gamma: float = np.inf, inner: str = "amg", cycles: int | None = None
) -> Operator:
    """An inverse of A_gamma, or by default of Ad: exact, or by multigrid cycles."""
    _check(inner, "cycles", 1 if cycles is None else cycles)
    if not isinstance(reduced, ReducedSystem):
        raise InputError("velocity_solver needs a reduced system. Give blockprec.condense(system).")
    work, block = reduced.work, reduced.velocity_block(gamma)

    def make() -> Operator:
        if inner == "direct":
            return solvers.Direct(block)
        component = pieces.velocity_components(work)[1]
        inverse: Operator
        if inner == "boomeramg":
            from blockprec.petsc.boomeramg import BoomerAMG

            constants = solvers.velocity_constants(block, component)
            inverse = BoomerAMG(block, constants.vectors, cycles)
        else:
            inverse, constants = solvers.multigrid(block, component, cycles or MINRES_CYCLES)
        inverse.note = constants.how
        if block.shape[0] <= CHECKED_SIZE:
            solvers.check_definite(block, inverse)
        return inverse

    return work.once(("velocity", gamma, inner, cycles), "setup", make)


def pressure_solver(block: Any, inner: str = "amg", sweeps: int = SWEEPS) -> Operator:
    """An inverse of a pressure block, or of a symmetric positive definite matrix of your own.

    It is exact if `inner` is "direct", and otherwise made of Gauss-Seidel sweeps.
    """
    _check(inner, "sweeps", sweeps)
    if not isinstance(block, Block):
        name = "the pressure block"
        matrix = as_csr(block, name)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"{name} has shape {matrix.shape}. Give a square matrix.")
        block = sparse_block(name, symmetrized(matrix, name)[0])
    return solvers.Direct(block) if inner == "direct" else solvers.sweeps(block, sweeps)


def _check(inner: str, steps: str, count: int) -> None:
    if not (isinstance(count, Integral) and count > 0):
        raise InputError(f"{steps} is {count}. Give a whole number, one or more.")
    if inner not in CHOICES["inner"]:
        raise unknown("inner solver", inner, CHOICES["inner"])
