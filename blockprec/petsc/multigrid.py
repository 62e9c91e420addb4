"""Multigrid across ranks, on the constants of the whole system."""

from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from blockprec.condensation.block import Block
from blockprec.errors import NeedsNativeError, not_positive_definite
from blockprec.inner.boomeramg import suits_hypre
from blockprec.inner.chebyshev import eigenvalue_range
from blockprec.inner.near_null import NearNull
from blockprec.inner.petsc import MPI
from blockprec.inner.solvers import near_null_space
from blockprec.inner.tuning import SEARCH
from blockprec.petsc import inner
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.gluing import joined_labels, joined_signs
from blockprec.petsc.hierarchy import Hierarchy
from blockprec.petsc.parts import ByPC
from blockprec.preconditioners.spec import Spec

_STEPS = 8  # of conjugate gradients, in a step of inverse iteration
_FREE = 2e-14  # energy of a motion, with a unit diagonal; round-off gives a tenth of this
_OMEGA = 1.2  # saves GMRES a tenth of its steps in 3D


def for_velocity(
    block: Block, halo: Halo, prefix: str, components: np.ndarray | None, spec: Spec
) -> inner.Inner:
    """`components` labels the local unknowns that viscosity connects, if there are several."""
    local = np.zeros(block.shape[0], np.int32) if components is None else components
    labels = joined_labels(halo, local)
    with together(halo.comm):
        found = near_null_space(block, None if components is None else labels)
    omega, whole = _OMEGA if spec.triangular else 1.0, spec.inner == "boomeramg"
    solver, V = _on(found, block, halo, prefix, local, labels, spec.cycles, omega, whole)
    _refuse_motions(block, halo, V)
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
    solver, V = _on(found, block, halo, prefix, pieces, labels, cycles)
    solver.near_null = NearNull(halo.spread(V), solver.note)
    return solver


def _on(
    found: NearNull, block: Block, halo: Halo, prefix: str, local: np.ndarray,
    labels: np.ndarray, cycles: int | None, omega: float = 1.0, whole: bool = False,
) -> tuple[inner.Inner, np.ndarray]:  # fmt: skip
    """Each rank has `found` constants as the native solver does. Unless exact, they are joined.

    `local` labels the connected parts of the subdomain, and `labels` those of the system. With
    `whole`, BoomerAMG takes the block itself where it can. Returns the constants too.
    """
    comm = halo.comm
    several = (np.bincount(labels)[labels] > 1)[halo.owned]  # Dirichlet unknowns need no multigrid
    count = comm.allreduce(found.vectors.shape[1] if several.any() else 1, MPI.MAX)
    vectors = np.pad(
        found.vectors[:, :count], ((0, 0), (0, max(count - found.vectors.shape[1], 0)))
    )
    said = Counter(filter(None, comm.allgather(found.how if several.any() else "")))
    guessed = np.all((vectors == 0) | (vectors == 1)) or found.how == "known" or not several.any()

    V, exact = vectors[halo.owned], len(said) <= 1 and comm.allreduce(guessed, MPI.LAND)
    solver: inner.Inner
    if exact and whole and comm.allreduce(suits_hypre(V), MPI.LAND):
        solver = inner.boomeramg(block, halo, prefix, V, cycles)
    elif exact:
        solver = Hierarchy(block, halo, prefix, omega).on_constants(V * several[:, None], cycles)
    elif comm.allreduce(np.any(np.count_nonzero(V, axis=1) > 1), MPI.LOR):  # general vectors
        solver = Hierarchy(block, halo, prefix).on_vectors(V, None)
        solver.on_vectors(V := _smoothed(solver, V), cycles)
        if _is_poor(block, solver):  # as when the ranks have cut through a stiff inclusion
            solver.on_vectors(V := _smoothed(solver, V), cycles)
    else:
        v = joined_signs(halo, vectors.sum(axis=1), local, np.sqrt(abs(block.diagonal())))
        mask = _components(halo, labels, vectors) * several[:, None]
        solver, v = Hierarchy(block, halo, prefix, omega), v[halo.owned, None]
        V = mask * _smoothed(solver.on_constants(mask * v, None), v)
        solver.on_constants(V, cycles)
    solver.note = said.most_common(1)[0][0] if said else ""
    return solver, V * several[:, None]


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


def _smoothed(solver: Hierarchy, V: np.ndarray) -> np.ndarray:
    """Inverse iteration closes the dips that each rank's own search leaves at its edge."""
    N = np.column_stack([solver.conjugate_gradients(v, _STEPS) for v in (solver.T_inverse @ V).T])
    return solver.basis.T @ inner.orthonormal(solver.comm, N)


def _is_poor(block: Block, solver: Hierarchy) -> bool:
    try:
        low, high = eigenvalue_range(block, ByPC(solver), solver.basis.halo.dot)
    except np.linalg.LinAlgError:
        raise not_positive_definite(block.name) from None
    return low < SEARCH.poor * high
