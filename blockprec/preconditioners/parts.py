"""The inverses of the velocity and pressure blocks of a reduced system."""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem, pieces
from blockprec.condensation.block import Block, sparse_block
from blockprec.errors import unknown
from blockprec.inner import solvers
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot
from blockprec.spec import CHOICES
from blockprec.system import SaddleSystem

T = dict(kappa=0.6, sweeps=1)
_CHECKED_SIZE = 20_000


def velocity_solver(
    reduced: ReducedSystem, gamma: float = np.inf, inner: str = "amg", cycles: int | None = None
) -> Operator:
    """An inverse of A_gamma, or by default of Ad: exact, or by multigrid cycles."""
    if inner not in CHOICES["inner"]:
        raise unknown("inner solver", inner, CHOICES["inner"])
    work, block = reduced.work, reduced.velocity_block(gamma)

    def make() -> Operator:
        if inner == "direct":
            return solvers.Direct(block)
        component = pieces.velocity_components(work)[1]
        inverse: Operator
        if inner == "boomeramg":
            from blockprec.petsc.boomeramg import BoomerAMG

            constants = solvers.velocity_constants(block, component)
            inverse = BoomerAMG(block, constants.vectors, component, cycles)
        else:
            inverse, constants = solvers.velocity_multigrid(block, component, cycles or 1)
        inverse.note = constants.how
        if block.shape[0] <= _CHECKED_SIZE:  # a larger block is checked if its solve fails
            solvers.check_definite(block, inverse)
        return inverse

    return work.once(("velocity", gamma, inner, cycles), "setup", make)


def pressure_solver(block: Block, inner: str = "amg") -> Operator:
    """An inverse of a pressure block: exact if `inner` is "direct", or else by sweeps."""
    if inner not in CHOICES["inner"]:
        raise unknown("inner solver", inner, CHOICES["inner"])
    return solvers.Direct(block) if inner == "direct" else solvers.sweeps(block, T['sweeps'])


def schur_block(reduced: ReducedSystem, kind: str, A_inverse: Operator, scale: bool) -> Block:
    """What stands for the Schur complement S = C + B A^-1 B^T. With `scale`, Mbar is fitted."""
    saddle = isinstance(reduced.system, SaddleSystem)
    if kind == "bab":
        block = reduced.bab_block()
        empty = np.flatnonzero(block.diagonal() == 0)
        if saddle:  # with no cell velocities to see it, the constant is a null vector
            return solvers.anchored(block, reduced.nullspace[reduced.pressure])
        return block.plus("BAB", _units(empty, block.shape[0])) if empty.size else block
    if kind == "mbar" and not scale:
        return reduced.mass_block()
    if kind == "mbar" or ("M" if saddle else "Mbar") in reduced.system.blocks:
        mass = pieces.required(reduced.system, "M" if saddle else "Mbar", "this preconditioner")
    else:
        mass = (reduced.bab_block() if saddle else reduced.C).group_diagonal()
    if kind == "cmbar":
        mass = mass + _units(np.flatnonzero(mass.diagonal() == 0), mass.shape[0])
    theta = _middle_of_spectrum(reduced, A_inverse, mass)
    if kind == "mbar":
        return sparse_block("Mbar", theta * mass)
    return reduced.C.plus("C + theta Mbar", T['kappa'] * theta * mass)


def _middle_of_spectrum(reduced: ReducedSystem, A_inverse: Operator, mass: sp.csr_array) -> float:
    """The Rayleigh quotient of S against `mass` at a random vector."""
    diagonal = mass.diagonal()
    if not np.all(diagonal > 0):
        raise pieces.not_positive_definite("Mbar")
    q = np.random.default_rng(0).standard_normal(diagonal.size) / np.sqrt(diagonal)
    y = reduced.operator.apply(np.concatenate([np.zeros(reduced.velocity.stop), q]))
    force, minus_Cq = y[reduced.velocity], y[reduced.pressure]
    energy = dot(force, A_inverse.apply(force)) - dot(q, minus_Cq)
    return energy / dot(q, mass @ q) if energy > 0 else 1.0


def _units(rows: np.ndarray, size: int) -> sp.csr_array:
    """Ones on the diagonal, for pressures that appear in no equation."""
    rows = rows.astype(np.int32)
    return sp.csr_array((np.ones(rows.size), (rows, rows)), shape=(size, size))
