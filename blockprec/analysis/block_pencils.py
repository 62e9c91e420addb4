"""The blocks one at a time: the paper's equivalences, and each inner solver on its own block."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from blockprec.analysis.defaults import has_mass
from blockprec.analysis.pencil import Pencil, pressure_pencil, schur_pencil, velocity_pencil
from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.paper_blocks import has_paper_blocks
from blockprec.errors import InputError, not_positive_definite
from blockprec.inner.solvers import pinned
from blockprec.kernels.fronts import Analysis
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot
from blockprec.krylov.cg import conjugate_gradients
from blockprec.limits import available_memory
from blockprec.preconditioners.kit import Built
from blockprec.preconditioners.parts import pressure_solver, velocity_solver
from blockprec.preconditioners.schur_mass import bab_block

log = logging.getLogger(__name__)

_CG_RTOL, _CG_STEPS = 1e-7, 1000


def equivalences(
    reduced: ReducedSystem, named: Built | None, dense: bool
) -> Iterator[tuple[str, str, Pencil]]:
    """The pencils that a symmetric saddle point has the blocks for, each with a key and a label.

    A named preconditioner adds its own blocks where they are not among the paper's.
    """
    spec, paper = named.spec if named else None, has_paper_blocks(reduced.system)
    A_inverse = _velocity_inverse(reduced, np.inf, dense)

    pressures = {"schur_vs_mbar": reduced.mass_block()} if has_mass(reduced) else {}
    pressures["schur_vs_bab"] = bab_block(reduced)
    if named and len(named.parts) == 2 and named.parts[1].block.shape == reduced.C.shape:
        pressures.setdefault(f"schur_vs_{named.spec.schur}", named.parts[1].block)
    motions = reduced.nullspace.shape[1] - reduced.null.pressures.shape[1]
    if reduced.null.free_velocities().shape[1] > motions:
        pressures = {}  # only the pressure holds some motion, so there is no Schur complement
    for key, block in pressures.items():
        inverse = _pressure_inverse(block, dense)
        pencil = _with_noise(schur_pencil(reduced, A_inverse, inverse), A_inverse, inverse)
        yield key, f"Schur complement against {block.name}", pencil

    gammas = {"ad_vs_a0": ("A_0", 0.0)} if paper else {}
    if spec and spec.gamma:
        gammas["ad_vs_agamma"] = "A_gamma", spec.gamma
    for key, (name, gamma) in gammas.items():
        inverse = _velocity_inverse(reduced, gamma, dense)
        pencil = _with_noise(velocity_pencil(reduced, reduced.A, inverse), inverse)
        yield key, f"Ad against {name}", pencil


def is_blockwise(named: Built) -> bool:
    """Whether its parts are symmetric blocks: the velocity's, and then those of the pressure."""
    sizes = [part.block.shape[0] for part in named.parts]
    covered = len(sizes) > 1 and sum(sizes) == named.reduced.size
    symmetric = all(block.symmetric and inverse.symmetric for block, inverse in named.parts)
    return covered and symmetric and sizes[0] == named.reduced.velocity.stop


def inner_solvers(named: Built) -> Iterator[tuple[str, Pencil]]:
    """Each block against its inner solver, by the block's name, velocity first."""
    (velocity, inverse), *pressures = named.parts
    yield velocity.name, velocity_pencil(named.reduced, velocity, inverse)
    for block, inverse in pressures:
        yield block.name, pressure_pencil(block, inverse)


def _velocity_inverse(reduced: ReducedSystem, gamma: float, dense: bool) -> Operator:
    block = reduced.velocity_block(gamma)
    if dense or _factor_fits(block):
        return velocity_solver(reduced, gamma, "direct")  # shared with inner=direct
    inner = velocity_solver(reduced, gamma)
    return _Iterated(pinned(block, sp.csc_array(reduced.null.free_velocities())), inner)


def _pressure_inverse(block: Block, dense: bool) -> Operator:
    if dense or _factor_fits(block):
        return pressure_solver(block, "direct")
    return _Iterated(block, pressure_solver(block))


def _factor_fits(block: Block) -> bool:
    return Analysis(block).estimate().nbytes(single=False) < available_memory() / 2


def _with_noise(pencil: Pencil, *inverses: Operator) -> Pencil:
    iterated = any(isinstance(inverse, _Iterated) for inverse in inverses)
    return replace(pencil, noise=100 * _CG_RTOL) if iterated else pencil


class _Iterated(Operator):
    """The inverse of a block that is too large to factorise, by conjugate gradients."""

    def __init__(self, block: Block, inner: Operator) -> None:
        super().__init__(block.shape[0])
        self._block, self._inner = block, inner.apply
        log.info("a factor of %s may not fit in memory; iterating, which is slower", block.name)

    def apply(self, x: np.ndarray) -> np.ndarray:
        block, inner = self._block, self._inner
        try:
            y = conjugate_gradients(block.apply, inner, x, _CG_STEPS, _CG_RTOL)
        except np.linalg.LinAlgError as error:
            raise not_positive_definite(block.name) from error
        r = x - block.apply(y)
        if not dot(r, inner(r)) <= (10 * _CG_RTOL) ** 2 * dot(x, y):
            raise InputError(
                f"{block.name} is too large to factorise, and conjugate gradients on it did not "
                "converge. Leave out the equivalences with ends_only=True."
            )
        return y
