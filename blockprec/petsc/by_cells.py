"""The layout of a hybridized system: each rank's own cells, and those around the traces it owns.

The condensed rows of the owned unknowns are then complete without any exchange.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.cells import coupled_cells
from blockprec.limits import MAX_CELL_UNKNOWNS
from blockprec.petsc.exchange import Lookup, collected, compacted, even_bounds, together, transposed
from blockprec.petsc.layout import Layout, reached, received
from blockprec.petsc.matrices import placing
from blockprec.petsc.partition import dealt, numbered
from blockprec.petsc.slabs import Slabs, Vectors
from blockprec.system import is_trace

_WIDEST = 20  # links across a cell; a field that reaches further is continuous


class _Cells(NamedTuple):
    """Cells are numbered from 0 and spread over the ranks in the ranges `bounds`."""

    bounds: np.ndarray
    rank: np.ndarray  # where each cell of this rank's range is to go
    names: Vectors  # for the slabs of the cell fields, the cell numbers that the user knows
    touches: dict[str, sp.csr_array]  # for each field's slab, the cells that each unknown touches


def by_cells(slabs: Slabs, layers: int) -> Layout | None:
    """With two `layers` of cells, the rows of the owned unknowns' neighbours are complete too.

    Returns None unless there are traces, and the other fields fall apart into cells.
    """
    inside = [field for field in slabs.bounds if not is_trace(field)]
    if len(inside) in (0, len(slabs.bounds)):
        return None
    given = slabs.cells is not None and slabs.cells.keys() == set(inside)
    if (names := _checked(slabs) if given else _found(slabs, inside)) is None:
        return None
    parts = _partition(slabs, names, given)
    owners = {field: _owners(slabs, parts, field) for field in slabs.bounds}
    numbers = _local_unknowns(slabs, parts, owners, layers)
    return Layout(slabs, numbers, owners, parts.names, layers)


def _partition(slabs: Slabs, names: Vectors, given: bool) -> _Cells:
    comm, traces = slabs.comm, [field for field in slabs.bounds if field not in names]
    numbers, count = numbered(comm, np.concatenate(list(names.values())).astype(np.int64))
    ends = np.cumsum([values.size for values in names.values()])
    cell = dict(zip(names, np.split(numbers, ends[:-1]), strict=True))
    touches = {field: placing(cell[field], count) for field in names}
    touches |= {f: sp.csr_array((np.diff(slabs.bounds[f])[comm.rank], count)) for f in traces}
    for name, (row, column) in slabs.of_the_matrix().items():
        if is_trace(row) == is_trace(column):
            continue
        G, columns = compacted(slabs.blocks[name])
        G.data = np.ones(G.nnz)
        if is_trace(row):
            cells = Lookup(comm, slabs.bounds[column], columns).values(cell[column])
            touches[row] += G @ placing(cells, count)
        else:
            T = (G.T @ touches[row]).tocoo()
            touches[column] += collected(
                comm, slabs.bounds[column], (columns[T.row], T.col, T.data), count
            )
    for field in traces:
        touches[field].sort_indices()
    T, cells = compacted(sp.vstack([touches[field] for field in traces], format="csr"))
    bounds, links = even_bounds(comm, count), (T.T @ T).tocoo()
    rank = dealt(comm, bounds, (cells[links.row], cells[links.col]))
    return _Cells(bounds, rank, names if given else cell, touches)


def _links(slabs: Slabs) -> list[tuple[str, str, str, sp.coo_array, Lookup]]:
    """The blocks that stay within cells: name, fields, entries, and access to their columns."""
    links = []
    for name, (row, column) in slabs.of_the_matrix().items():
        if not (is_trace(row) or is_trace(column)):
            A, columns = compacted(slabs.blocks[name])
            lookup = Lookup(slabs.comm, slabs.bounds[column], columns)
            links.append((name, row, column, A.tocoo(), lookup))
    return links


def _checked(slabs: Slabs) -> Vectors:
    cells = slabs.cells or {}
    for name, row, column, A, columns in _links(slabs):
        own, other = cells[row][A.row], columns.values(cells[column])[A.col]
        with together(slabs.comm):
            for k in np.flatnonzero(own != other)[:1]:
                i = A.row[k] + slabs.bounds[row][slabs.comm.rank]
                raise coupled_cells(name, i, slabs.blocks[name].indices[k], own[k], other[k])
    return cells


def _found(slabs: Slabs, fields: list[str]) -> Vectors | None:
    """Label each cell by its first unknown, which spreads along the entries until all agree."""
    comm, links, spans = slabs.comm, _links(slabs), slabs.outline.slices
    label = {
        f: spans[f].start + np.arange(*slabs.bounds[f][comm.rank : comm.rank + 2]) for f in fields
    }
    now = -1
    for _ in range(_WIDEST):
        for _, row, column, A, columns in links:
            theirs = columns.values(label[column])
            np.minimum.at(label[row], A.row, theirs[A.col])
            np.minimum.at(theirs, A.col, label[row][A.row])
            columns.store(theirs, label[column], np.minimum)
        labels = np.concatenate(list(label.values()))
        largest = np.unique(labels, return_counts=True)[1].max(initial=0)
        before, (now, large) = (
            now,
            comm.allreduce(np.array([labels.sum(), largest > MAX_CELL_UNKNOWNS])),
        )
        if large or now == before:
            return None if large else label
    return None


def _owners(slabs: Slabs, parts: _Cells, field: str) -> np.ndarray:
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


def _local_unknowns(slabs: Slabs, parts: _Cells, owners: Vectors, layers: int) -> Vectors:
    """The unknowns of each field that this rank needs, in ascending order."""
    comm, bounds = slabs.comm, slabs.bounds
    members = {f: transposed(comm, T, bounds[f], parts.bounds) for f, T in parts.touches.items()}

    traces = [field for field in bounds if is_trace(field)]
    cells = received(comm, parts.bounds, parts.rank)
    owned = {field: received(comm, bounds[field], owners[field]) for field in traces}
    local = owned
    for _ in range(layers):
        around = (reached(comm, parts.touches[f], bounds[f], local[f]) for f in traces)
        cells = np.unique(np.concatenate([cells, *around]))
        local = {field: reached(comm, members[field], parts.bounds, cells) for field in bounds}
    # The trace blocks may reach further, and some trace unknowns touch no cell.
    beyond = {field: [local[field], owned[field]] for field in traces}
    for name, (row, column) in slabs.places.items():
        if is_trace(row) and is_trace(column):
            beyond[column].append(reached(comm, slabs.blocks[name], bounds[row], owned[row]))
            if row != column:
                A_T = slabs.transposed(name)
                beyond[row].append(reached(comm, A_T, bounds[column], owned[column]))
    return local | {field: np.unique(np.concatenate(beyond[field])) for field in traces}
