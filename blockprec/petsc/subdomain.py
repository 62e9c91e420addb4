"""One rank's part of a system: its own cells, and those around the trace unknowns that it owns.

That is a BlockSystem like any other, so the native kernels condense it. The condensed rows of
the owned unknowns are then complete without any exchange.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.workspace import Workspace
from blockprec.petsc.exchange import Halo, Lookup, Post, together, transposed
from blockprec.petsc.partition import Partition, partition
from blockprec.petsc.slabs import Slabs, Vectors
from blockprec.system import BlockSystem

_TRACES = ("ubar", "pbar")


class Subdomain(Workspace):
    """A workspace for this rank's part of the system. It uses up the blocks of `slabs`.

    Attributes:
        outline: The sizes of the whole system.
        halos: For each field, the global numbers and the owners of the local unknowns.
        lookups: For each field, the way from vectors in slabs to the local unknowns.
    """

    def __init__(self, slabs: Slabs) -> None:
        self.comm, self.outline = comm, _ = slabs.comm, slabs.outline
        parts = partition(slabs)
        owners = {field: _owners(slabs, parts, field) for field in BlockSystem.FIELDS}
        numbers = _local_unknowns(slabs, parts, owners)
        self.lookups = {f: Lookup(comm, slabs.bounds[f], numbers[f]) for f in numbers}
        self.halos = {f: Halo(comm, numbers[f], self.lookups[f].values(owners[f])) for f in numbers}
        content: dict[str, Any] = {"cells": self.local(parts.names), "rhs": self.local(slabs.rhs)}
        for name in list(slabs.blocks):
            row, column = BlockSystem.BLOCKS[name]
            rows = self.lookups[row].rows(slabs.blocks.pop(name))
            content[name] = _within(rows, numbers[column])
        with together(comm):
            super().__init__(BlockSystem(**content))
        self.system.path = self.outline.path

    def local(self, vectors: Vectors | None) -> Vectors:
        """Vectors on the local unknowns, from their slabs."""
        return {f: self.lookups[f].values(v) for f, v in sorted((vectors or {}).items())}


def _owners(slabs: Slabs, parts: Partition, field: str) -> np.ndarray:
    """An unknown goes with one of its cells, as does its whole facet. With none, it stays."""
    touches = parts.touches[field]
    counts = np.diff(touches.indptr)
    start, some = touches.indptr[:-1][counts > 0], counts > 0
    # Any cell would do; choosing by the sum of their numbers favours no rank.
    choice = np.add.reduceat(touches.indices.astype(np.int64), start) % counts[some]
    owners = np.full(counts.size, slabs.comm.rank)
    owners[some] = Lookup(slabs.comm, parts.bounds, touches.indices[start + choice]).values(
        parts.rank
    )
    return owners


def _local_unknowns(slabs: Slabs, parts: Partition, owners: Vectors) -> Vectors:
    """The unknowns of each field that this rank needs, in ascending order."""
    comm, bounds = slabs.comm, slabs.bounds
    members = {f: transposed(comm, T, bounds[f], parts.bounds) for f, T in parts.touches.items()}

    def received(ranges: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return Post(comm, ranks).send(ranges[comm.rank] + np.arange(ranks.size))

    def columns(A: sp.csr_array, ranges: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.unique(Lookup(comm, ranges, rows).rows(A).indices)

    own = received(parts.bounds, parts.rank)
    owned = {field: received(bounds[field], owners[field]) for field in _TRACES}
    around = (columns(parts.touches[field], bounds[field], owned[field]) for field in _TRACES)
    cells = np.unique(np.concatenate([own, *around]))
    local = {f: columns(members[f], parts.bounds, cells) for f in BlockSystem.FIELDS}
    # The trace blocks may reach further, and some trace unknowns touch no cell.
    reached = {field: [local[field], owned[field]] for field in _TRACES}
    for name, A in slabs.blocks.items():
        row, column = BlockSystem.BLOCKS[name]
        if row in _TRACES and column in _TRACES:
            reached[column].append(columns(A, bounds[row], owned[row]))
            if row != column:
                A_T = transposed(comm, A, bounds[row], bounds[column])
                reached[row].append(columns(A_T, bounds[column], owned[column]))
    return local | {field: np.unique(np.concatenate(reached[field])) for field in _TRACES}


def _within(A: sp.csr_array, columns: np.ndarray) -> sp.csr_array:
    """The given columns of `A`, without any array as long as its rows are wide."""
    if columns.size == A.shape[1]:
        return A
    position = np.searchsorted(columns.astype(np.int32), A.indices).astype(np.int32)
    kept = np.append(columns, -1).astype(np.int32)[position] == A.indices
    indptr = np.append(0, np.cumsum(kept, dtype=np.int32)).astype(np.int32)[A.indptr]
    return sp.csr_array((A.data[kept], position[kept], indptr), shape=(A.shape[0], columns.size))
