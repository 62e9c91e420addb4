"""Cells in a system that is spread over ranks in slabs: which unknowns make one, and what it meets.

A label names the cell of an unknown, and is negative for an unknown that lies in none.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.cells import coupled_cells
from blockprec.condensation.locality import most_in_a_cell
from blockprec.inner.petsc import MPI
from blockprec.limits import MAX_CELL_UNKNOWNS
from blockprec.petsc.exchange import Lookup, collected, compacted, even_bounds, together, transposed
from blockprec.petsc.layout import reached
from blockprec.petsc.matrices import placing
from blockprec.petsc.partition import numbered
from blockprec.petsc.slabs import Slabs, Vectors
from blockprec.system.model import PRESSURES

_WIDEST = 20  # links across a cell; a field that reaches further is continuous
_FAINT = 1e-30  # keeps a place in a sparse matrix


class Cells(NamedTuple):
    """Cells are numbered from 0 and spread over the ranks in the ranges `bounds`."""

    bounds: np.ndarray
    of: Vectors  # for the slabs of the fields that have unknowns in cells, their labels
    touches: dict[str, sp.csr_array]  # for each field's slab, how firmly its unknowns touch cells


def checked(slabs: Slabs, labels: Vectors) -> Vectors:
    """The user's labels for whole fields, once the matrix has confirmed them."""
    for name, row, column, A, columns in _links(slabs, labels):
        own, other = labels[row][A.row], columns.values(labels[column])[A.col]
        with together(slabs.comm):
            for k in np.flatnonzero(own != other)[:1]:
                i = A.row[k] + slabs.bounds[row][slabs.comm.rank]
                raise coupled_cells(name, i, slabs.blocks[name].indices[k], own[k], other[k])
    return labels


def found(slabs: Slabs, inside: Vectors, strict: bool = False) -> Vectors | None:
    """Labels for the unknowns that the masks `inside` mark, if they fall apart into small cells.

    A cell is named after its first unknown, whose number spreads along the entries. Unless
    `strict`, a small system may be all one cell.
    """
    comm, spans, links = slabs.comm, slabs.outline.slices, []
    for _, row, column, A, columns in _links(slabs, inside):
        within = inside[row][A.row] & columns.values(inside[column])[A.col]
        links.append((row, column, A.row[within], A.col[within], columns))
    label = {
        f: spans[f].start + np.arange(*slabs.bounds[f][comm.rank : comm.rank + 2]) for f in inside
    }
    counts = sum(mask.sum() for mask in inside.values()), sum(link[2].size for link in links)
    most = most_in_a_cell(*comm.allreduce(np.array(counts))) if strict else MAX_CELL_UNKNOWNS
    now = -1
    for _ in range(_WIDEST):
        for row, column, i, j, columns in links:
            theirs = columns.values(label[column])
            np.minimum.at(label[row], i, theirs[j])
            np.minimum.at(theirs, j, label[row][i])
            columns.store(theirs, label[column], np.minimum)
        labels = np.concatenate([label[field][mask] for field, mask in inside.items()])
        if _largest_cell(comm, labels) > most:
            return None
        before, now = now, comm.allreduce(labels.sum())
        if now == before:
            return {field: np.where(mask, label[field], -1) for field, mask in inside.items()}
    return None


def cells_of(slabs: Slabs, labels: Vectors, inside: Vectors) -> Cells:
    """The cells that `labels` name, on the unknowns that the masks `inside` mark."""
    comm = slabs.comm
    names = [labels[field][mask] for field, mask in inside.items()]
    numbers, count = numbered(comm, np.concatenate(names).astype(np.int64))
    ends = np.cumsum([part.size for part in names])[:-1]
    cell = {f: np.full(np.diff(bounds)[comm.rank], -1) for f, bounds in slabs.bounds.items()}
    for (field, mask), part in zip(inside.items(), np.split(numbers, ends), strict=True):
        cell[field][mask] = part
    members = {field: _marking(of, count) for field, of in cell.items()}
    weights = {field: _weights(slabs, field) for field in cell}
    touches, whole = dict(members), _whole_fields(comm, cell)
    for name, (row, column) in slabs.of_the_matrix().items():
        if {row, column} <= whole or not {row, column} & inside.keys():
            continue
        G, columns = compacted(slabs.blocks[name])
        lookup = Lookup(comm, slabs.bounds[column], columns)
        theirs = lookup.values(weights[column])[G.indices]
        G.data = (G.data * np.repeat(weights[row], np.diff(G.indptr)) * theirs) ** 2 + _FAINT
        if row not in whole and column in inside:
            touches[row] = touches[row] + G @ _marking(lookup.values(cell[column]), count)
        if column not in whole and row in inside:
            T = (G.T @ members[row]).tocoo()
            entries = columns[T.row], T.col, T.data
            more = collected(comm, slabs.bounds[column], entries, count)
            touches[column] = touches[column] + more
    for T in touches.values():
        T.sort_indices()
    return Cells(even_bounds(comm, count), {field: cell[field] for field in inside}, touches)


def around(slabs: Slabs, cells: Cells, owned: Vectors, layers: int) -> Vectors:
    """The unknowns of each field that a rank needs beside those `owned`, in ascending order.

    With one layer of whole cells, the condensed rows of the owned unknowns are complete. With two,
    so are those of their neighbours.
    """
    comm, bounds, whole = slabs.comm, slabs.bounds, _whole_fields(slabs.comm, cells.of)
    meets = {f: transposed(comm, T, bounds[f], cells.bounds) for f, T in cells.touches.items()}
    # Some entries pass through no cell.
    sides = slabs.sides([name for name, place in slabs.places.items() if not whole & set(place)])
    local = owned
    for _ in range(layers):
        touched = [reached(comm, T, bounds[f], local[f]) for f, T in cells.touches.items()]
        ours = np.unique(np.concatenate(touched))
        parts = {f: [local[f], reached(comm, meets[f], cells.bounds, ours)] for f in bounds}
        for row, column, A in sides:
            parts[column].append(reached(comm, A, bounds[row], local[row]))
        local = {field: np.unique(np.concatenate(parts[field])) for field in bounds}
    for field, of in cells.of.items():  # a mass or an operator may reach a part of another cell
        cell = Lookup(comm, bounds[field], local[field]).values(of)
        local[field] = local[field][(cell < 0) | np.isin(cell, ours)]
    return local


def _links(slabs: Slabs, fields: Vectors) -> list[tuple[str, str, str, sp.coo_array, Lookup]]:
    """The blocks among `fields`: name, fields, entries, and access to their columns."""
    links = []
    for name, (row, column) in slabs.of_the_matrix().items():
        if row in fields and column in fields:
            A, columns = compacted(slabs.blocks[name])
            lookup = Lookup(slabs.comm, slabs.bounds[column], columns)
            links.append((name, row, column, A.tocoo(), lookup))
    return links


def _weights(slabs: Slabs, field: str) -> np.ndarray:
    """One over the root of a field's diagonal; zero for a pressure, which has none to speak of."""
    lo, hi = slabs.bounds[field][slabs.comm.rank : slabs.comm.rank + 2]
    diagonal = np.zeros(hi - lo)
    for name, place in slabs.of_the_matrix().items():
        if place == (field, field) and field not in PRESSURES and hi > lo:
            diagonal = abs(slabs.blocks[name].diagonal(lo))
    return np.divide(1.0, np.sqrt(diagonal), out=np.zeros(hi - lo), where=diagonal > 0)


def _largest_cell(comm: MPI.Comm, labels: np.ndarray) -> int:
    names, counts = np.unique(labels, return_counts=True)
    numbers, count = numbered(comm, names)
    sizes = collected(comm, even_bounds(comm, count), (numbers, 0 * numbers, 1.0 * counts), 1)
    return int(comm.allreduce(sizes.data.max(initial=0), MPI.MAX))


def _whole_fields(comm: MPI.Comm, cell: Vectors) -> set[str]:
    """Those that lie in cells altogether."""
    return {f for f, of in cell.items() if comm.allreduce(bool(np.all(of >= 0)), MPI.LAND)}


def _marking(cell: np.ndarray, count: int) -> sp.csr_array:
    """Unknowns by cells, with a one for each unknown that lies in a cell."""
    A = placing(np.maximum(cell, 0), max(count, 1), 1.0 * (cell >= 0))
    A.eliminate_zeros()
    return sp.csr_array((A.data, A.indices, A.indptr), (cell.size, count))
