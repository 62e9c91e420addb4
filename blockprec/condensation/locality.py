"""Which unknowns can be eliminated cell by cell, from the sparsity alone.

A discontinuous field is local as a whole. Of a continuous one, the unknowns inside cells are:
those whose neighbours all couple to each other, as a bubble's do. A discontinuous pressure is local
as far as the local velocities determine it, which often leaves one value for each cell.
"""

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.joining import joined
from blockprec.kernels import csr
from blockprec.kernels.groups import Groups, components, grouped
from blockprec.limits import MAX_CELL_UNKNOWNS
from blockprec.system import System, is_trace
from blockprec.system.model import Fields, Selection
from blockprec.system.scales import Role

_MISSING = 0.1  # share of a cell's couplings that may vanish; across a facet, 0.2 to 0.4 do
WORTHWHILE = 0.05  # share of a field; fewer are only corners that the boundary has cut off
_SPARSEST = 20  # unknowns of a cell for each entry of a row, at most
_SAMPLE = 500
_ROUND_OFF = 1e-12  # of an entry, relative to the diagonal
_DETERMINED = 1e-5  # pivot, relative to the pressure's whole row


def selection(masks: Fields, wanted: bool = True) -> Selection:
    """The unknowns whose mask is `wanted`, for the fields that have any."""
    chosen = {field: np.flatnonzero(mask == wanted) for field, mask in masks.items()}
    return {f: None if i.size == masks[f].size else i for f, i in chosen.items() if i.size}


def find_local(system: System, roles: dict[str, Role], sizes: Fields) -> Fields:
    """A mask of the local unknowns of each field. `sizes` are the equations' natural sizes."""
    local = {field: np.zeros(size, bool) for field, size in system.sizes.items()}
    for field in sorted(roles, key=roles.__getitem__):
        if is_trace(field) or not system.sizes[field]:
            continue
        trial = local | {field: np.ones(system.sizes[field], bool)}
        if roles[field] is Role.PRESSURE:
            if selection(local) and _small_cells(system, trial):
                local[field] = determined(system, local, field, sizes)
        elif _small_cells(system, trial):
            local[field] = _coupled(system, field)
        elif _small_cells(system, trial := local | {field: interior(system, field)}):
            local = trial
    return local


def cells_of(system: System, chosen: Selection) -> Groups:
    """The connected parts of the matrix on some unknowns, which are numbered field after field."""
    return grouped(_connected(system, chosen)[0])


def _connected(system: System, chosen: Selection) -> tuple[np.ndarray, int]:
    """The part that each unknown lies in, and about how many entries they have."""
    if any(index is not None for index in chosen.values()):
        E = joined(system, chosen, chosen)
        return components(E.shape[0], [(E, 0, 0)]), E.nnz
    # Whole fields need no copy.
    first = dict(zip(chosen, np.cumsum([0, *map(system.sizes.get, chosen)]).tolist(), strict=False))
    links, entries = [], 0
    for name in system.SIGNS.keys() & system.blocks.keys():
        (r, c), A = system.BLOCKS[name], system.blocks[name]
        if r in first and c in first:
            links.append((A, first[r], first[c]))
            entries += A.nnz * (2 if system.symmetric and r != c else 1)
    return components(system.count(chosen), links), entries


def cells_in(E: sp.csr_array) -> Groups:
    return grouped(components(E.shape[0], [(E, 0, 0)]))


def significant(A: sp.csr_array) -> sp.csr_array:
    """`A` without the entries that are round-off beside its diagonal; itself if it has none."""
    root, values = np.sqrt(abs(csr.diagonal(A))), np.empty(A.data.size)
    if not _core.drop_small(A, root, _ROUND_OFF, values):
        return A
    A = sp.csr_array((values, A.indices.copy(), A.indptr.copy()), A.shape)
    A.eliminate_zeros()
    return A


def connected_parts(A: sp.csr_array) -> np.ndarray:
    """Label the unknowns that significant entries connect. `A` loses its other entries."""
    if _core.drop_small(A, np.sqrt(abs(csr.diagonal(A))), _ROUND_OFF, A.data):
        A.eliminate_zeros()
    return components(A.shape[0], [(A, 0, 0)])


def most_in_a_cell(unknowns: int, entries: int) -> float:
    """The vector components of a small mesh, or its separate pieces, must not pass for cells."""
    return min(MAX_CELL_UNKNOWNS, unknowns / 4, _SPARSEST * max(entries / max(unknowns, 1), 4))


def _small_cells(system: System, masks: Fields) -> bool:
    cell, entries = _connected(system, selection(masks))
    return bool(np.bincount(cell).max(initial=0) <= most_in_a_cell(cell.size, entries))


def _coupled(system: System, field: str) -> np.ndarray:
    """Leaves out Dirichlet unknowns, whose rows hold only the diagonal."""
    lengths = np.diff(system.block(field, field).indptr)
    if lengths.min(initial=2) > 1:  # the other blocks would have to be transposed
        return lengths > 1
    return np.sum([np.diff(system.block(field, f).indptr) for f in system.FIELDS], axis=0) > 1


def interior(system: System, field: str) -> np.ndarray:
    """Marks the unknowns of a continuous field that lie inside a cell. Couplings that vanish may
    be stored as round-off, which fills a cell or ties a bubble."""
    A, coupled = system.block(field, field), _coupled(system, field)
    found, clean = _simplicial(A, coupled), significant(A)
    return found if clean is A else found | _simplicial(clean, coupled)


def _simplicial(A: sp.csr_array, coupled: np.ndarray) -> np.ndarray:
    for rows in (np.arange(0, coupled.size, 1 + coupled.size // _SAMPLE), np.arange(coupled.size)):
        found = np.zeros(rows.size, bool)
        _core.find_cliques(A, rows, _MISSING, found)
        found &= coupled[rows]
        if found.sum() < WORTHWHILE * rows.size:
            return np.zeros(coupled.size, bool)
    return found


def determined(system: System, local: Fields, field: str, sizes: Fields) -> np.ndarray:
    """The largest set of pressures that the local unknowns tell apart."""
    chosen = selection(local)
    scale = np.concatenate([sizes[f] if i is None else sizes[f][i] for f, i in chosen.items()])
    unit = sp.diags_array(1 / sizes[field])
    B = unit @ joined(system, {field: None}, chosen) @ sp.diags_array(1 / scale)
    X = sp.csr_array(B @ B.T)
    if "pbar" in system.FIELDS:  # it carries the constant, so a stabilisation may fix the rest
        X = sp.csr_array(X - unit @ system.block(field, field) @ unit)
    cells, found = cells_in(X), np.zeros(X.shape[0], bool)
    _core.find_pivots(X, cells, _DETERMINED, found)
    return found
