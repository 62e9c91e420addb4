"""One multigrid for all components of a velocity, where their matrices are the same.

They are for the vector Laplacian of an ordinary pair, unless a boundary treats them differently.
The set-up then does a half or a third of the work, and a cycle reads its matrices once for all.
"""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block, sparse_block
from blockprec.inner import solvers
from blockprec.inner.multigrid import Multigrid
from blockprec.inner.near_null import Clues
from blockprec.inner.tuning import CYCLES
from blockprec.kernels.groups import grouped
from blockprec.kernels.operator import Operator

_SMALL = 20_000  # unknowns; with fewer, sharing a multigrid saves too little time
SAME = 1e-10
_NEAR_SINGULAR = (
    1e-10  # with less energy, a constant may be a null vector, which calls for a search
)


class Componentwise(Operator):
    """`scalar` on the unknowns in each row of `rows`. The others have only a diagonal entry."""

    def __init__(self, scalar: Multigrid, rows: np.ndarray, diagonal: np.ndarray) -> None:
        super().__init__(diagonal.size)
        self._scalar, self._rows, self._diagonal = scalar, rows, diagonal
        vectors = np.zeros((diagonal.size, len(rows)))
        vectors[rows, np.arange(len(rows))[:, None]] = scalar.near_null.vectors[:, 0]
        self.cycles, self.near_null = scalar.cycles, scalar.near_null._replace(vectors=vectors)

    def apply(self, x: np.ndarray) -> np.ndarray:
        y, parts = x / self._diagonal, x.take(self._rows)
        self._scalar.overwrite_many(list(parts))
        y[self._rows] = parts
        return y


def componentwise(block: Block, component: np.ndarray, cycles: int | None) -> Componentwise | None:
    """None unless the components that `component` labels are copies of each other."""
    rows = _copies(block, component) if block.shape[0] > _SMALL and not block.by_cells else None
    if rows is None:
        return None
    A = sp.csr_array(block.sparse()[rows[0]][:, rows[0]])
    scalar = solvers.multigrid(sparse_block(block.name, A, [A.shape[0]]), Clues(), cycles)
    if scalar.near_null.energy < _NEAR_SINGULAR:
        return None
    if cycles is None:
        scalar = solvers.measured(scalar)
        scalar = scalar.repeated(1, 1.0) if scalar.lowest() > CYCLES.enough else scalar
    return Componentwise(scalar, rows, block.diagonal())


def _copies(block: Block, component: np.ndarray) -> np.ndarray | None:
    """The unknowns of each component as a row, if one random vector has one image in them all."""
    parts = grouped(component)
    linked = np.flatnonzero(parts.sizes > 1)
    if not 2 <= linked.size <= 3 or np.ptp(parts.sizes[linked]):
        return None
    rows, x = parts.in_order(linked).reshape(linked.size, -1), np.zeros(component.size)
    root = np.sqrt(block.diagonal()[rows[0]])
    x[rows] = np.random.default_rng(0).standard_normal(root.size) / root
    images = block.apply(x)[rows] / root
    return rows if abs(images - images[0]).max() < SAME else None
