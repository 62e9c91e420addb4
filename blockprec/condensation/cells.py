"""The cells of a system, and the trace unknowns that each of them touches."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.errors import InputError
from blockprec.kernels.groups import (
    Groups,
    components,
    grouped,
    offsets,
    random_keys,
    relabel,
)
from blockprec.limits import MAX_CELL_UNKNOWNS
from blockprec.system import BlockSystem

_MAX_PARTS = 8  # of a cube


class Cells(NamedTuple):
    """The unknowns u and p, grouped by cell. `names` are the cell numbers that the user knows."""

    u: Groups
    p: Groups
    names: np.ndarray


class Incidence(NamedTuple):
    """Trace unknowns, in groups that touch the same cells: the facets, edges or vertices.

    Group g touches cell[k] for k in ptr[g]..ptr[g + 1], where its unknowns are the columns from
    slot[k] on. Cell K has the groups group[group_ptr[K]:group_ptr[K + 1]], in ascending order,
    and their unknowns are trace[trace_ptr[K]:trace_ptr[K + 1]].
    """

    ptr: np.ndarray
    cell: np.ndarray
    slot: np.ndarray
    group_ptr: np.ndarray
    group: np.ndarray
    trace_ptr: np.ndarray
    trace: np.ndarray


def find_cells(system: BlockSystem) -> Cells:
    """The system's own cells, or else the finest ones that A_uu and B_pu allow."""
    n_u, n_p = system.sizes["u"], system.sizes["p"]
    if system.cells is None:
        labels = components(n_u + n_p, [(system.A_uu, 0, 0), (system.B_pu, n_u, 0)])
        labels = _rejoined(labels, n_u)
        names = np.arange(labels.max(initial=-1) + 1)
    else:
        numbers = np.concatenate([system.cells["u"], system.cells["p"]])
        labels = relabel(numbers)
        names = np.empty(labels.max(initial=-1) + 1, numbers.dtype)
        names[labels] = numbers
    cells = Cells(grouped(labels[:n_u], names.size), grouped(labels[n_u:], names.size), names)
    if system.cells is not None:
        check_local(system.A_uu, "A_uu", cells.u, cells.u, names)
        check_local(system.B_pu, "B_pu", cells.p, cells.u, names)
    sizes = cells.u.sizes + cells.p.sizes
    if sizes.max(initial=0) > MAX_CELL_UNKNOWNS:
        raise InputError(
            f"cell {names[sizes.argmax()]} has {sizes.max()} unknowns in A_uu and B_pu, and the "
            f"limit is {MAX_CELL_UNKNOWNS}. Cell fields must not couple across cells; name the "
            "unknowns that do not with `local`, or leave out the trace pressure."
        )
    return cells


def _rejoined(labels: np.ndarray, n_u: int) -> np.ndarray:
    """On rectangles, an orthogonal basis splits a cell into even and odd parts. Where unknowns are
    numbered a cell at a time, those parts alternate, which neighbouring cells never do."""
    count, steps = labels.max(initial=-1) + 1, np.flatnonzero(np.diff(labels[:n_u]))
    follows = sp.csr_array(
        (np.ones(steps.size), (labels[steps], labels[steps + 1])), (count, count)
    )
    joined = components(count, [(sp.csr_array(follows.multiply(follows.T)), 0, 0)])
    parts = np.bincount(joined)
    return joined[labels] if parts.size < 0.8 * count and parts.max() <= _MAX_PARTS else labels


def check_local(
    A: sp.csr_array, name: str, rows: Groups, columns: Groups, names: np.ndarray
) -> None:
    """Refuse a block that couples two cells."""
    if (k := _core.first_coupling(A, rows.of, columns.of)) >= 0:
        i, j = int(np.searchsorted(A.indptr, k, side="right")) - 1, A.indices[k]
        raise coupled_cells(name, i, j, names[rows.of[i]], names[columns.of[j]])


def coupled_cells(name: str, i: int, j: int, cell: int, other: int) -> InputError:
    return InputError(
        f"{name} contradicts the partition into cells: its entry ({i}, {j}) couples cell "
        f"{cell} to cell {other}. Correct cells/u and cells/p, or leave them out to have the "
        "cells found from the sparsity."
    )


def find_incidence(couplings: list[sp.csr_array], cells: Groups) -> tuple[Groups, Incidence]:
    """Group the rows of `couplings`, one block after another, by the cells that they touch."""
    count = cells.ptr.size - 1
    keys = np.empty(sum(G.shape[0] for G in couplings), np.int64)
    touched = np.empty(keys.size, np.int64)
    firsts = offsets(np.array([G.shape[0] for G in couplings]))
    cell_keys = random_keys(count)
    for field, G in enumerate(couplings):
        part = slice(firsts[field], firsts[field + 1])
        _core.identify_rows(G, cells, cell_keys, keys[part], touched[part])
        keys[part] += field
    alone = np.flatnonzero(touched == 0)
    keys[alone] = alone
    groups = grouped(relabel(keys))

    leaders = groups.members[groups.ptr[:-1]]
    ptr = offsets(touched[leaders])
    cell = np.empty(ptr[-1], np.int32)
    bounds = np.searchsorted(leaders, firsts)
    for field, G in enumerate(couplings):
        lo, hi = bounds[field : field + 2]
        rows = leaders[lo:hi] - firsts[field]
        _core.list_cells(G, rows, cells, ptr[lo : hi + 1], cell)

    by_cell = grouped(cell, count)
    group = np.repeat(np.arange(leaders.size, dtype=np.int32), np.diff(ptr))[by_cell.members]
    position = offsets(groups.sizes[group])
    trace_ptr = position[by_cell.ptr]
    slot = position[by_cell.ptr[cell] + by_cell.local] - trace_ptr[cell]
    trace = groups.in_order(group)
    return groups, Incidence(ptr, cell, slot, by_cell.ptr, group, trace_ptr, trace)
