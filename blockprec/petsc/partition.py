"""Finding the cells of a distributed system, and dealing them to the ranks."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec.condensation.cells import coupled_cells
from blockprec.petsc import matrices
from blockprec.petsc.exchange import (
    Lookup,
    Post,
    bounds_of,
    collected,
    compacted,
    even_bounds,
    together,
)
from blockprec.petsc.runtime import MPI, PETSc, default_options, has_package
from blockprec.petsc.slabs import Slabs, Vectors

_FEW_CELLS = 16  # to a rank; the partitioners fail on graphs that are nearly empty


class Partition(NamedTuple):
    """Cells are numbered from 0 and spread over the ranks in the ranges `bounds`."""

    bounds: np.ndarray
    rank: np.ndarray  # where each cell of this rank's range is to go
    names: Vectors  # for the slabs of u and p, the cell numbers that the user knows
    touches: dict[str, sp.csr_array]  # for each field's slab, the cells that each unknown touches


def partition(slabs: Slabs) -> Partition:
    comm = slabs.comm
    names = _found(slabs) if slabs.cells is None else _checked(slabs, slabs.cells)
    numbers, count = _numbered(comm, np.concatenate([names["u"], names["p"]]).astype(np.int64))
    cell = dict(zip("up", np.split(numbers, [names["u"].size]), strict=True))
    touches = {field: matrices.placing(cell[field], count) for field in "up"}
    for field, name in (("ubar", "A_ubar"), ("pbar", "B_pbar")):
        G, columns = compacted(slabs.blocks[name])
        G.data = np.ones(G.nnz)
        cells = Lookup(comm, slabs.bounds["u"], columns).values(cell["u"])
        touches[field] = G @ matrices.placing(cells, count)
        touches[field].sort_indices()
    bounds = even_bounds(comm, count)
    rank = _dealt(comm, bounds, sp.vstack([touches["ubar"], touches["pbar"]], format="csr"))
    return Partition(bounds, rank, cell if slabs.cells is None else names, touches)


def _links(slabs: Slabs) -> list[tuple[str, str, sp.coo_array, Lookup]]:
    """The blocks that stay within cells: name, row field, entries, and access to their columns."""
    links = []
    for name, field in (("A_uu", "u"), ("B_pu", "p")):
        A, columns = compacted(slabs.blocks[name])
        links.append((name, field, A.tocoo(), Lookup(slabs.comm, slabs.bounds["u"], columns)))
    return links


def _checked(slabs: Slabs, cells: Vectors) -> Vectors:
    for name, field, A, columns in _links(slabs):
        own, other = cells[field][A.row], columns.values(cells["u"])[A.col]
        with together(slabs.comm):
            for k in np.flatnonzero(own != other)[:1]:
                i = A.row[k] + slabs.bounds[field][slabs.comm.rank]
                raise coupled_cells(name, i, slabs.blocks[name].indices[k], own[k], other[k])
    return cells


def _found(slabs: Slabs) -> Vectors:
    """Label each cell by its first unknown, which spreads along the entries until all agree."""
    comm, links = slabs.comm, _links(slabs)
    label = {f: np.arange(*slabs.bounds[f][comm.rank : comm.rank + 2]) for f in "up"}
    label["p"] += slabs.bounds["u"][-1]
    before, now = None, -1
    while now != before:
        for _, field, A, columns in links:
            theirs = columns.values(label["u"])
            np.minimum.at(label[field], A.row, theirs[A.col])
            np.minimum.at(theirs, A.col, label[field][A.row])
            columns.store(theirs, label["u"], np.minimum)
        before, now = now, comm.allreduce(int(label["u"].sum() + label["p"].sum()))
    return label


def _numbered(comm: MPI.Comm, keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the distinct keys of all ranks from 0, in ascending order, and count them."""
    keys, which = np.unique(keys, return_inverse=True)
    low = comm.allreduce(float(keys.min(initial=2**63 - 1)), MPI.MIN)
    high = comm.allreduce(float(keys.max(initial=-(2**63))), MPI.MAX)
    share = (keys - low) / max(high - low, 1.0)
    post = Post(comm, np.minimum(share * comm.size, comm.size - 1).astype(int))
    distinct, number = np.unique(post.send(keys), return_inverse=True)
    bounds = bounds_of(comm, distinct.size)
    return post.answer(number + bounds[comm.rank])[which], int(bounds[-1])


def _dealt(comm: MPI.Comm, bounds: np.ndarray, touches: sp.csr_array) -> np.ndarray:
    """A rank for each cell, such that few trace unknowns touch the cells of several ranks."""
    count = int(bounds[-1])
    if comm.size == 1 or count == 0:
        return np.zeros(count, int)
    T, cells = compacted(touches)
    links = (T.T @ T).tocoo()
    graph = collected(comm, bounds, (cells[links.row], cells[links.col], links.data), count)
    graph.data[:] = 1.0
    kinds = [kind for kind in ("parmetis", "ptscotch") if has_package(kind)]
    if not kinds or count < _FEW_CELLS * comm.size:
        return _in_bands(comm, bounds, graph)
    partitioner, ranks = PETSc.MatPartitioning().create(comm), PETSc.IS()
    partitioner.setAdjacency(matrices.from_rows(comm, [graph], graph.shape[0]))
    with default_options("", {"mat_partitioning_type": kinds[0]}):
        partitioner.setFromOptions()
    partitioner.apply(ranks)
    return ranks.getIndices().astype(int)


def _in_bands(comm: MPI.Comm, bounds: np.ndarray, graph: sp.csr_array) -> np.ndarray:
    """Equal bands of a breadth-first order, for which rank 0 gathers the graph of the cells."""
    parts, ranks = comm.gather(graph), None
    if comm.rank == 0:
        order = reverse_cuthill_mckee(sp.vstack(parts, format="csr"), symmetric_mode=True)
        ranks = np.split(np.argsort(order) * comm.size // order.size, bounds[1:-1])
    return comm.scatter(ranks)
