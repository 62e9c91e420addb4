"""The layout of a hybridized system: each rank's own cells, and those around the traces it owns.

The condensed rows of the owned unknowns are then complete without any exchange.
"""

import numpy as np
import scipy.sparse as sp

from blockprec.petsc.cells import Cells, around, cells_of, checked, found
from blockprec.petsc.exchange import Lookup, compacted
from blockprec.petsc.layout import Layout, received
from blockprec.petsc.partition import dealt
from blockprec.petsc.slabs import Slabs
from blockprec.system import is_trace


def by_cells(slabs: Slabs, layers: int) -> Layout | None:
    """Returns None unless there are traces, and the other fields fall apart into cells."""
    comm, bounds = slabs.comm, slabs.bounds
    inside = {f: np.ones(np.diff(bounds[f])[comm.rank], bool) for f in bounds if not is_trace(f)}
    if len(inside) in (0, len(bounds)):
        return None
    given = slabs.cells if slabs.cells and slabs.cells.keys() == inside.keys() else None
    if (labels := checked(slabs, given) if given else found(slabs, inside)) is None:
        return None
    cells = cells_of(slabs, labels, inside)
    traces = [T for field, T in cells.touches.items() if is_trace(field)]
    T, numbers = compacted(sp.vstack(traces, format="csr"))
    links = (T.T @ T).tocoo()
    links.data[links.row == links.col] = 0.0
    ranks = dealt(comm, cells.bounds, (numbers[links.row], numbers[links.col]), links.data)
    owners = {field: _owners(slabs, cells, ranks, field) for field in bounds}
    owned = {field: received(comm, bounds[field], owners[field]) for field in bounds}
    return Layout(slabs, around(slabs, cells, owned, layers), owners, given or cells.of, layers)


def _owners(slabs: Slabs, cells: Cells, ranks: np.ndarray, field: str) -> np.ndarray:
    """An unknown goes with one of its cells, as does its whole facet. With none, it stays."""
    touches = cells.touches[field]
    counts = np.diff(touches.indptr)
    start, some = touches.indptr[:-1][counts > 0], counts > 0
    # Any cell would do; choosing by the sum of their numbers favours no rank.
    choice = np.add.reduceat(touches.indices.astype(np.int64), start) % counts[some]
    owners = np.full(counts.size, slabs.comm.rank)
    owners[some] = Lookup(slabs.comm, cells.bounds, touches.indices[start + choice]).values(ranks)
    return owners
