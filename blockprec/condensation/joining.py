"""`System.submatrix` in one copy. A loop pays for it at each step, and SciPy makes three."""

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.kernels.groups import offsets
from blockprec.system import System
from blockprec.system.model import Selection


def joined(system: System, rows: Selection, columns: Selection) -> sp.csr_array:
    """The part of the matrix on some unknowns, in the order of the selections."""
    shape, pieces, first = (system.count(rows), system.count(columns)), [], 0
    stored = {system.BLOCKS[name] for name in system.SIGNS.keys() & system.blocks.keys()}
    lengths, places = np.zeros(shape[0], np.int64), _places(system, columns)
    for r, index in rows.items():
        index = np.arange(system.sizes[r]) if index is None else index
        span, first = slice(first, first + index.size), first + index.size
        for c, place in places.items():
            if (r, c) in stored or (system.symmetric and (c, r) in stored):
                A = system.block(r, c)
                pieces.append((piece := (A, index, place), span))
                if columns[c] is None:
                    lengths[span] += np.diff(A.indptr)[index]
                else:
                    _core.count_entries(piece, lengths[span])
    indptr = offsets(lengths)
    ends, indices, data = indptr[:-1].copy(), np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    for piece, span in pieces:
        _core.append_entries(piece, ends[span], (indices, data))
    indptr = indptr.astype(np.int32) if data.size < 2**31 else indptr
    return sp.csr_array((data, indices, indptr), shape=shape)


def _places(system: System, columns: Selection) -> dict[str, np.ndarray]:
    """By field, the new number of each column, or -1."""
    places, first = {}, 0
    for field, index in columns.items():
        count = system.count({field: index})
        places[field] = np.full(system.sizes[field], -1, np.int32)
        places[field][slice(None) if index is None else index] = np.arange(first, first + count)
        first += count
    return places
