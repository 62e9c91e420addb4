"""Approximations of the Schur complement S = C + B A^-1 B^T that act like a mass."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block, sparse_block
from blockprec.condensation.paper_blocks import has_paper_blocks
from blockprec.condensation.reduced import through_diagonal
from blockprec.errors import InputError, not_positive_definite
from blockprec.inner import solvers
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.kit import Kit, Part
from blockprec.preconditioners.registry import THETA, schur
from blockprec.preconditioners.stokes_tuning import MASS


@schur("cmbar", bubbles=True)
def cmbar(kit: Kit, velocity: Part) -> Part:
    """C + theta Mbar, with theta measured. It needs no mass."""
    if (theta := kit.spec.get(THETA)) is not None:
        mass = kit.reduced.mass_block()
        return kit.like_a_mass(kit.reduced.C.plus(f"C + theta {mass.name}", theta * mass.matrix()))
    rough = kit.spec.inner == "amg" and kit.spec.name == "upper" and kit.reduced.symmetric
    factor = MASS.factor_under_upper if rough and kit.reduced.hybridized else MASS.factor
    return kit.like_a_mass(cmbar_block(kit.reduced, velocity.inverse, factor=factor))


@schur("mbar")
def mbar(kit: Kit, velocity: Part) -> Part:
    """The pressure mass, scaled to fit S."""
    reduced = kit.reduced
    mass = reduced.mass_block().matrix()
    factor = sum(_quotients(reduced, velocity.inverse, mass)) or 1.0
    return kit.like_a_mass(sparse_block(reduced.mass_name, factor * mass))


@schur("bab")
def bab(kit: Kit, velocity: Part) -> Part:
    """B_pbar A_uu^-1 B_pbar^T; without the paper's fields, C + B diag(A)^-1 B^T."""
    if has_paper_blocks(kit.reduced.system):
        return kit.like_a_mass(bab_block(kit.reduced))
    return kit.like_a_mass(kit.anchored(kit.reduced.bab_block()))


@schur("given")
def given(kit: Kit, velocity: Part) -> Part:
    """The system's own matrix S, of either sign."""
    reduced, S = kit.reduced, kit.reduced.system.S
    if S is None:
        raise InputError(
            "schur=given needs your matrix S, which this system lacks. Pass S= to "
            "from_monolithic, or S=FILE to `blockprec convert`."
        )
    if S.shape != reduced.C.shape:
        S = reduced.on_kept(S, last := list(reduced.slices)[-1])
        if S.shape != reduced.C.shape:
            raise InputError(f"S has shape {S.shape}. Give a matrix on {last}, {reduced.C.shape}.")
    S = sp.csr_array(np.sign(_total(reduced, S.diagonal())) * 0.5 * (S + S.T))
    block, Z = sparse_block("S", S + _units(S.diagonal())), reduced.null.constants()
    # The user's S may be like a mass or like a Laplacian, and only the latter misses the constant.
    left, terms = (_total(reduced, X.sum(axis=1)) for X in (abs(S @ Z), abs(S) @ abs(Z)))
    like_a_mass = left > 0.1 * terms
    return kit.like_a_mass(block) if like_a_mass else kit.like_a_laplacian(block, cycles=2)


def bab_block(reduced: ReducedSystem) -> Block:
    block = reduced.bab_block()
    if not has_paper_blocks(reduced.system):  # no cell velocity sees the constant
        return solvers.pinned(block, reduced.null.constants())
    units = _units(block.diagonal())
    return block.plus("BAB", units) if units.nnz else block


def stand_in(reduced: ReducedSystem) -> sp.csr_array:
    """A matrix that acts on the pressure as its mass over the viscosity does, up to a factor."""
    if reduced.hybridized and not _facetwise(reduced):
        return reduced.bab_block().matrix()
    mass = (reduced.C if reduced.hybridized else reduced.bab_block()).group_diagonal()
    return sp.csr_array(mass + sp.diags_array(MASS.lift * mass.diagonal()))


def cmbar_block(
    reduced: ReducedSystem, A_inverse: Operator, mass: sp.csr_array | None = None,
    boost: np.ndarray | None = None, factor: float = MASS.factor,
) -> Block:  # fmt: skip
    """C + theta `mass`, by default with the system's own mass if that fits. `boost` multiplies the
    rows of the mass once theta has been measured."""
    name, hybridized = reduced.mass_name, reduced.hybridized
    if mass is None and name in reduced.system.blocks:
        mass = reduced.mass(name)
        if hybridized and (not _facetwise(reduced) or _misfits(reduced, mass)):
            mass = None  # for a continuous trace pressure, BAB is the better mass
    mass = stand_in(reduced) if mass is None else mass
    mass = mass + _units(mass.diagonal())
    # At an outflow the pressure moves the traces directly, which a mass term does not damp.
    outflow = through_diagonal(reduced.B_direct, reduced.A.diagonal()) if hybridized else 0 * mass
    ordinary = (outflow.diagonal() == 0) & (True if boost is None else boost < MASS.short)
    through_A, of_C = _quotients(reduced, A_inverse, mass, ordinary)
    theta = factor * through_A or of_C or 1.0
    if boost is not None:
        mass = sp.csr_array(sp.diags_array(boost) @ mass)
    return reduced.C.plus(f"C + theta {name}", theta * mass + outflow)


def laplacian_block(reduced: ReducedSystem) -> Block:
    """A block that acts on the pressure as a Laplacian does."""
    if not reduced.hybridized:
        return reduced.bab_block()
    return reduced.C.plus("C", through_diagonal(reduced.B_direct, reduced.A.diagonal()))


def _total(reduced: ReducedSystem, values: np.ndarray) -> float:
    """The sum over all pressures, so that MPI ranks decide alike."""
    return reduced.dot(values, np.ones(values.size), reduced.pressure)


def _facetwise(reduced: ReducedSystem) -> bool:
    return not _total(reduced, np.full(reduced.C.shape[0], float(not reduced.C.is_facetwise())))


def _misfits(reduced: ReducedSystem, mass: sp.csr_array) -> bool:
    """Whether no one multiple of Mbar fits C, as on thin cells or with a varying viscosity."""
    of_C, of_mass = reduced.C.diagonal(), mass.diagonal()
    used = (of_C > 0) & (of_mass > 0)
    logs = np.log(np.divide(of_C, of_mass, out=np.ones(used.size), where=used))
    count, first, second = (_total(reduced, values) for values in (1.0 * used, logs, logs**2))
    return count > 0 and second / count - (first / count) ** 2 > MASS.misfit**2


def _quotients(
    reduced: ReducedSystem, A_inverse: Operator, mass: sp.csr_array, where: Any = 1.0
) -> tuple[float, float]:
    """The Rayleigh quotients of B A^-1 B^T and of C against `mass`, at a random pressure."""
    diagonal = mass.diagonal()
    if _total(reduced, 1.0 * ~(diagonal > 0)):
        raise not_positive_definite(reduced.mass_name)
    q = where * np.random.default_rng(0).standard_normal(diagonal.size) / np.sqrt(diagonal)
    q = reduced.refreshed(_padded(reduced, q))[reduced.pressure]
    size = reduced.dot(q, mass @ q, reduced.pressure) or 1.0
    through_A, of_C = _energies(reduced, A_inverse, q)
    return through_A / size, of_C / size


def _energies(reduced: ReducedSystem, A_inverse: Operator, q: np.ndarray) -> tuple[float, float]:
    """q . B A^-1 B^T q and q . C q."""
    u, p = reduced.velocity, reduced.pressure
    y = reduced.operator.apply(_padded(reduced, q))
    return reduced.dot(y[u], A_inverse.apply(y[u]), u), -reduced.dot(q, y[p], p)


def _padded(reduced: ReducedSystem, pressure: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros(reduced.velocity.stop), pressure])


def _units(diagonal: np.ndarray) -> sp.csr_array:
    """Ones on the diagonal, for pressures that appear in no equation."""
    rows = np.flatnonzero(diagonal == 0).astype(np.int32)
    return sp.csr_array((np.ones(rows.size), (rows, rows)), shape=(diagonal.size,) * 2)
