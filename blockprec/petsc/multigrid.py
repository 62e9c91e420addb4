"""Multigrid across ranks, on the constants of the whole system."""

from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from blockprec.condensation.block import Block, sparse_block
from blockprec.errors import NeedsNativeError
from blockprec.inner.near_null import NearNull
from blockprec.inner.petsc import MPI
from blockprec.inner.solvers import near_null_space
from blockprec.petsc import inner
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.gluing import joined_labels, joined_signs
from blockprec.preconditioners.spec import Spec

_ROUNDS, _STEPS = 2, 4  # of inverse iteration, and of conjugate gradients in each
_FREE = 2e-14  # energy of a motion, with a unit diagonal; round-off gives a tenth of this
_CANCELS, _MOST, _COMPONENTS = 0.05, 0.6, 3  # of the diagonal, in this share of the rows
_OMEGA = 1.2  # saves GMRES a tenth of its steps in 3D; across ranks it could cost definiteness


def for_velocity(
    block: Block, halo: Halo, prefix: str, components: np.ndarray, spec: Spec
) -> inner.Inner:
    """`components` labels the local unknowns that viscosity connects."""
    solver: inner.Inner
    labels, viscous = joined_labels(halo, components), block
    if not block.symmetric:
        if (ones := _nodal(block, halo, labels)) is not None:
            solver = inner.TwoLevel(block, halo, prefix).for_convection(ones, spec.cycles)
            solver.note = "nodal basis"
            return solver
        A = block.matrix()
        viscous = sparse_block(block.name, sp.csr_array(0.5 * (A + A.T)), [A.shape[0]])
    with together(halo.comm):
        found = near_null_space(viscous, labels)
    omega, whole = _OMEGA if spec.triangular else 1.0, spec.inner == "boomeramg"
    solver, V = _on(
        found, block, viscous, halo, prefix, components, labels, spec.cycles, omega, whole
    )
    _refuse_motions(viscous, halo, V)
    return solver


def check_velocity(block: Block, solver: inner.Inner) -> None:
    """Raise if conjugate gradients meet negative curvature, or run away along a null vector."""
    _refuse_motions(block, solver.basis.halo, solver.check_definite()[:, None])


def for_scalar(
    block: Block, halo: Halo, prefix: str, known: np.ndarray | None, cycles: int
) -> inner.Inner:
    """For a block like a Laplacian, whose constant may be `known`."""
    graph = block.graph(block).tocsr()
    pieces = connected_components(graph, directed=False)[1][block.groups.of]
    labels = joined_labels(halo, pieces)
    # The block may be singular on a subdomain, which is therefore held at its edge.
    edge, diagonal = halo.owners != halo.comm.rank, block.diagonal()
    held = block.plus(block.name, sp.diags_array(edge * (diagonal + (diagonal == 0))).tocsr())
    with together(halo.comm):
        found = near_null_space(held, None, known)
    return _on(found, block, block, halo, prefix, pieces, labels, cycles)[0]


def _on(
    found: NearNull, block: Block, viscous: Block, halo: Halo, prefix: str, local: np.ndarray,
    labels: np.ndarray, cycles: int | None, omega: float = 1.0, whole: bool = False,
) -> tuple[inner.Inner, np.ndarray]:  # fmt: skip
    """Each rank has `found` constants as the native solver does. Unless exact, they are joined.

    `viscous` is the symmetric part of the block. `local` labels the connected parts of the
    subdomain, and `labels` those of the system. With `whole`, BoomerAMG takes the block itself
    where it can. Returns the constants too.
    """
    comm = halo.comm
    several = (np.bincount(labels)[labels] > 1)[halo.owned]  # Dirichlet unknowns need no multigrid
    count = comm.allreduce(found.vectors.shape[1] if several.any() else 1, MPI.MAX)
    vectors = np.pad(
        found.vectors[:, :count], ((0, 0), (0, max(count - found.vectors.shape[1], 0)))
    )
    said = Counter(filter(None, comm.allgather(found.how if several.any() else "")))
    guessed = np.all((vectors == 0) | (vectors == 1)) or found.how == "known" or not several.any()

    search, V = None, vectors[halo.owned]
    if len(said) > 1 or not comm.allreduce(guessed, MPI.LAND):
        search = inner.TwoLevel(viscous, halo, prefix, omega)
        if comm.allreduce(inner.overlapping(V), MPI.LOR):
            V = _smooth_vectors(search, V)
        else:
            v = joined_signs(halo, vectors.sum(axis=1), local, np.sqrt(abs(block.diagonal())))
            V = _constants(
                search, v[halo.owned], _components(halo, labels, vectors) * several[:, None]
            )
    solver: inner.Inner
    if not block.symmetric:
        solver = inner.TwoLevel(block, halo, prefix).for_convection(V * several[:, None], cycles)
    elif search:
        solver = search.with_constants(V, cycles)
    elif whole:
        solver = inner.boomeramg(block, halo, prefix, V, cycles)
    else:
        solver = inner.TwoLevel(block, halo, prefix, omega).with_constants(
            V * several[:, None], cycles
        )
    solver.note = said.most_common(1)[0][0] if said else ""
    return solver, V * several[:, None]


def _nodal(block: Block, halo: Halo, labels: np.ndarray) -> np.ndarray | None:
    """Ones for each component, if most rows nearly cancel on them. This needs no definite
    symmetric part, which Newton's method does not give."""
    groups, diagonal = block.groups, block.diagonal()
    cancels = (abs(block.apply(np.ones(labels.size))) < _CANCELS * abs(diagonal))[halo.owned]
    if halo.comm.allreduce(np.sum(cancels - _MOST)) <= 0:
        return None
    pairs, node = np.unique(groups.of.astype(np.int64) << 32 | labels, return_inverse=True)
    colour = node - np.searchsorted(pairs >> 32, groups.of)
    # Where components are coupled, their rows at one node have one pattern, and make a group.
    coupled = (np.bincount(pairs >> 32) == 1)[groups.of] & (not block.by_cells)
    colour = np.where(coupled, groups.local, colour) % _COMPONENTS
    return (np.eye(_COMPONENTS)[colour] * (np.bincount(labels)[labels] > 1)[:, None])[halo.owned]


def _refuse_motions(block: Block, halo: Halo, V: np.ndarray) -> None:
    """Raise if the span of V, whose rows are the owned unknowns, holds a null vector."""
    comm, root = halo.comm, np.sqrt(abs(block.diagonal()[halo.owned]))[:, None]
    lengths = comm.allreduce(abs(V).sum(axis=0))
    if not (V := V[:, np.isfinite(lengths) & (lengths > 0)]).shape[1]:
        return
    V = inner.orthonormal(comm, root * V) / root
    images = np.column_stack([block.apply(halo.spread(v))[halo.owned] for v in V.T])
    if comm.bcast(abs(np.linalg.eigvalsh(comm.allreduce(V.T @ images))).min() < _FREE):
        raise NeedsNativeError(
            "no wall holds the flow, to working precision, and on PETSc only a factorisation takes "
            "the motions that this leaves free. Add a boundary condition, use 'auto', or use "
            "--backend native."
        )


def _components(halo: Halo, labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each owned unknown, ones in the column that holds its component's constant."""
    weight = np.zeros((labels.max(initial=-1) + 1, vectors.shape[1]))
    np.add.at(weight, labels, abs(vectors))
    return np.eye(vectors.shape[1])[weight.argmax(axis=1)[labels[halo.owned]]]


def _constants(solver: inner.TwoLevel, v: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Inverse iteration closes the dips that each rank's own search leaves at its edge."""
    for _ in range(_ROUNDS):
        solver.with_constants(mask * v[:, None], None)
        v = solver.basis.T @ solver.conjugate_gradients(solver.T_inverse @ v, _STEPS)
    return mask * v[:, None]


def _smooth_vectors(solver: inner.TwoLevel, V: np.ndarray) -> np.ndarray:
    for _ in range(_ROUNDS + 1):
        solver.with_constants(V, None)
        N = np.column_stack([solver.conjugate_gradients(solver.T_inverse @ v, _STEPS) for v in V.T])
        V = solver.basis.T @ inner.orthonormal(solver.comm, N)
    return V
