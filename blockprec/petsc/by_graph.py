"""The layout of a system that has no cells: a partition of the matrix's own graph."""

import numpy as np
import scipy.sparse as sp

from blockprec.inner.petsc import MPI
from blockprec.petsc.exchange import Lookup, compacted, even_bounds
from blockprec.petsc.layout import Layout, reached, received
from blockprec.petsc.matrices import placing
from blockprec.petsc.partition import dealt, numbered
from blockprec.petsc.slabs import Slabs, Vectors
from blockprec.system.model import PRESSURES


def by_graph(slabs: Slabs) -> Layout:
    """A rank has its own unknowns, their neighbours, and the pressures that any of those
    velocities meet. Its own rows of B diag(A)^-1 B^T are then complete."""
    comm, bounds, places = slabs.comm, slabs.bounds, slabs.places
    owners, sides = _owners(slabs), slabs.sides(places)
    pressures = {f for f in bounds if f in PRESSURES or (f, f) not in places.values()}
    owned = {field: received(comm, bounds[field], owners[field]) for field in bounds}
    local = dict(owned)
    for row, column, A in sorted(sides, key=lambda side: side[1] in pressures):
        start = local[row] if column in pressures and row not in pressures else owned[row]
        local[column] = np.union1d(local[column], reached(comm, A, bounds[row], start))
    return Layout(slabs, local, owners, {}, 1)


def _owners(slabs: Slabs) -> Vectors:
    """Rows with the same pattern stay together, since the smoothers take them as a block."""
    comm, places = slabs.comm, slabs.of_the_matrix()
    keys = {f: np.full(np.diff(b)[comm.rank], i) for i, (f, b) in enumerate(slabs.bounds.items())}
    for name, (row, column) in places.items():
        if row == column or row in PRESSURES or (row, row) not in places.values():
            keys[row] += _keys(slabs.blocks[name])
    for name, (row, column) in places.items():
        moving = row == column and row not in PRESSURES
        if moving and (first := _first_copies(slabs, name)) is not None:
            keys[row] = Lookup(comm, slabs.bounds[row], first).values(keys[row])
    numbers, count = numbered(comm, np.concatenate(list(keys.values())))
    ends = np.cumsum([key.size for key in keys.values()])
    node = dict(zip(keys, np.split(numbers, ends[:-1]), strict=True))
    starts, stops = [], []
    for name, (row, column) in places.items():
        nodes, first = np.unique(node[row], return_index=True)
        G, columns = compacted(slabs.blocks[name][first])
        G.data = np.ones(G.nnz)
        theirs, which = np.unique(
            Lookup(comm, slabs.bounds[column], columns).values(node[column]), return_inverse=True
        )
        links = (G @ placing(which, theirs.size)).tocoo()
        starts.append(nodes[links.row])
        stops.append(theirs[links.col])
    bounds = even_bounds(comm, count)
    rank = dealt(comm, bounds, (np.concatenate(starts + stops), np.concatenate(stops + starts)))
    return {field: Lookup(comm, bounds, node[field]).values(rank) for field in node}


def _first_copies(slabs: Slabs, name: str) -> np.ndarray | None:
    """If the rows of a diagonal block repeat from one component to the next, the first of each.

    The components of a node then go to one rank, and can share a multigrid.
    """
    comm, A, bounds = slabs.comm, slabs.blocks[name], slabs.bounds[slabs.places[name][0]]
    rows, size = np.arange(*bounds[comm.rank : comm.rank + 2]), bounds[-1]
    sums = A.power(2).sum(axis=1)
    for d in (d for d in (3, 2) if size and size % d == 0):
        for first in (rows % (size // d), rows - rows % d):  # one after another, or interleaved
            theirs = Lookup(comm, bounds, first).values(sums)
            if comm.allreduce(np.allclose(sums, theirs, rtol=1e-5, atol=0.0), MPI.LAND):
                return first
    return None


def _keys(A: sp.csr_array) -> np.ndarray:
    """A hash of each row's pattern, without a table as long as the rows are wide."""
    mixed = A.indices.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return np.diff(np.append(np.uint64(0), np.cumsum(mixed))[A.indptr]).view(np.int64)
