"""The inverses of the velocity and pressure blocks of a reduced system."""

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr, symmetrized
from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block, sparse_block
from blockprec.errors import InputError, NotDefiniteError, not_positive_definite, unknown
from blockprec.inner import solvers
from blockprec.inner.by_pyamg import PyAmg
from blockprec.inner.componentwise import componentwise
from blockprec.inner.near_null import Clues
from blockprec.inner.two_level import two_level
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.registry import INNER, PYAMG

_CYCLES = 4
SWEEPS = 3  # for a continuous pressure; one is as good for a pressure that lives on facets
CHECKED_SIZE = 20_000  # a larger velocity block is tested for definiteness only if a solve fails


def velocity_solver(
    reduced: ReducedSystem, gamma: float = np.inf, inner: str = "amg", cycles: int | None = None
) -> Operator:
    """An inverse of A_gamma, or by default of Ad: exact, or by multigrid cycles.

    Args:
        reduced: The system, from `condense`.
        gamma: The weight of the grad-div term in A_gamma. Infinity gives Ad.
        inner: "amg", "direct", "boomeramg" or "pyamg".
        cycles: Multigrid cycles in each application. The default for "amg" is 4.

    Returns:
        A LinearOperator on the velocity part of a reduced vector. It is symmetric and positive
        definite if the block is.

    Example:
        >>> reduced = blockprec.condense(blockprec.generate())
        >>> x = np.ones(reduced.A.shape[0])
        >>> np.allclose(velocity_solver(reduced, inner="direct") @ (reduced.A @ x), x)
        True
    """
    _check(inner, "cycles", 1 if cycles is None else cycles)
    if not isinstance(reduced, ReducedSystem):
        raise InputError("velocity_solver needs a reduced system. Give blockprec.condense(system).")
    return velocity_inverse(reduced, gamma, inner, cycles or (_CYCLES if inner == "amg" else None))


def velocity_inverse(
    reduced: ReducedSystem,
    gamma: float,
    inner: str,
    cycles: int | None,
    pyamg: tuple[str, tuple[tuple[str, Any], ...]] | None = None,
) -> Operator:
    """As `velocity_solver`; without `cycles`, the multigrid takes as many as it proves to need."""
    block = reduced.velocity_block(gamma)
    if not block.symmetric and inner == "boomeramg":
        raise InputError("inner=boomeramg needs a symmetric velocity block. Use inner=amg.")

    def inverse(null: np.ndarray) -> Operator:
        definite = solvers.pinned(block, sp.csc_array(null))
        if inner == "pyamg":
            return _by_pyamg(reduced, definite, cycles, *pyamg or (PYAMG.choices[0], ()))
        return _inverse(reduced, definite, inner, cycles)

    def make() -> Operator:
        """A block that proves singular gets a search for its null vectors, and is pinned."""
        free = reduced.null.free_velocities()
        try:
            return inverse(free)
        except NotDefiniteError:
            if not np.all(block.diagonal() > 0):
                raise
            if (found := reduced.null.free_velocities(search=True)).shape[1] <= free.shape[1]:
                raise
        return inverse(found)

    return reduced.work.once(("velocity", gamma, block.shape, inner, cycles, pyamg), "setup", make)


def _by_pyamg(
    reduced: ReducedSystem, block: Block, cycles: int | None, method: str, options: Any
) -> Operator:
    """PyAMG gets the constant velocities that our own multigrid finds, in whatever basis."""
    A = None if block.symmetric else block.matrix()
    even = block if A is None else sparse_block(block.name, sp.csr_array(0.5 * (A + A.T)))
    try:
        near_null = solvers.near_null_space(even, reduced.components()).vectors
    except NotDefiniteError:
        if block.symmetric:
            raise
        near_null = None  # as under strong convection
    return PyAmg(block, near_null, cycles, method, dict(options))


def _inverse(reduced: ReducedSystem, block: Block, inner: str, cycles: int | None) -> Operator:
    if inner == "direct":
        return solvers.Direct(block)
    if not block.symmetric:
        return two_level(block, cycles=cycles or 1)
    if not np.all(block.diagonal() > 0):
        raise not_positive_definite(block.name)
    component = reduced.components()
    inverse: Operator | None = None
    if inner == "boomeramg":
        from blockprec.inner.boomeramg import BoomerAMG, suits_hypre

        near_null = solvers.near_null_space(block, component)
        if suits_hypre(near_null.vectors):
            inverse = BoomerAMG(block, near_null.vectors, cycles)
    if inverse is None:
        shared = componentwise(block, component, cycles)
        inverse = shared or solvers.multigrid(block, Clues(component, flow=reduced), cycles)
        near_null = inverse.near_null
        if inner == "boomeramg":
            near_null = near_null._replace(how=f"{near_null.how}; BoomerAMG needs a nodal basis")
    inverse.note, inverse.near_null = near_null.how, near_null
    if block.shape[0] <= CHECKED_SIZE:
        solvers.check_definite(block, inverse)
    return inverse


def pressure_solver(block: Any, inner: str = "amg", sweeps: int = SWEEPS) -> Operator:
    """An inverse of a pressure block, or of a symmetric positive definite matrix of your own.

    Args:
        block: A matrix that is like a mass, such as `reduced.mass_block()`.
        inner: "direct" for the exact inverse. Any other inner solver means Gauss-Seidel sweeps.
        sweeps: How many symmetric sweeps.

    Returns:
        A symmetric positive definite LinearOperator.

    Example:
        >>> pressure_solver(np.diag([2.0, 4.0]), "direct") @ np.ones(2)
        array([0.5 , 0.25])
    """
    _check(inner, "sweeps", sweeps)
    if not isinstance(block, Block):
        name = "the pressure block"
        block = sparse_block(name, symmetrized(as_csr(block, name), name)[0])
    return solvers.Direct(block) if inner == "direct" else solvers.sweeps(block, sweeps)


def _check(inner: str, steps: str, count: int) -> None:
    if not (isinstance(count, Integral) and count > 0):
        raise InputError(f"{steps} is {count}. Give a whole number, one or more.")
    if inner not in INNER.choices:
        raise unknown("inner solver", inner, INNER.choices)
