"""A native multigrid level on each rank's own unknowns, and the entries that join the ranks."""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.errors import not_positive_definite
from blockprec.inner.level import Level, finest_level
from blockprec.kernels import panels
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.matrices import rows_of

_HELD = 1e16  # times a copy's diagonal; its scaled couplings then fall below float32's rounding
_UNCOUPLED = 1e-6


def own_level(block: Block, halo: Halo, omega: float) -> Level:
    """The level of `block` with the copies held at zero, so that vectors keep their numbering."""
    ghosts = halo.ghosts.astype(np.int32)
    with together(halo.comm):
        weights = _HELD * abs(block.diagonal()[ghosts])
        held = block.plus(block.name, sp.csr_array((weights, (ghosts, ghosts)), block.shape))
        try:
            level = finest_level(held, omega)
        except np.linalg.LinAlgError:
            raise not_positive_definite(block.name) from None
    level.strength[level.strength < _UNCOUPLED] = 0  # keeps the copies out of the aggregates
    return level


class Seam:
    """E, the entries of the scaled matrix between this rank's unknowns and those of others.

    Ranks scale a group in their own ways, so values travel in the basis of the system.

    Attributes:
        rows: Those in which E has entries.
    """

    def __init__(self, block: Block, halo: Halo, level: Level) -> None:
        self._halo, S_T = halo, level.S_T.tocsr()
        G = sp.csr_array((rows_of(block, halo.ghosts)[:, halo.owned] @ S_T[halo.owned]).T)
        self.rows = np.flatnonzero(np.diff(G.indptr))
        self._inward, self._outward = G[self.rows], S_T[halo.shared]

    def subtract(self, factor: float, x: np.ndarray, y: np.ndarray) -> None:
        """y -= factor E x."""
        y[self.rows] -= factor * (self._inward @ self._halo.fetched(self._outward @ x))

    def times(self, P: Panels, columns: np.ndarray, total: int) -> sp.coo_array:
        """E P, whose columns have global numbers, as `columns` gives them for P."""
        groups = np.unique(np.searchsorted(P.rptr, self._outward.indices, "right") - 1)
        ours = self._outward @ _rows_of(P, groups, columns, total)
        W = (self._inward @ self._halo.fetched_rows(ours)).tocoo()
        return sp.coo_array((W.data, (self.rows[W.row], W.col)), (P.shape[0], total))


def as_panels(W: sp.coo_array, rptr: np.ndarray, cptr: np.ndarray) -> Panels:
    """For column groups of one width."""
    width, count = int(cptr[1]), cptr.size - 1
    group = np.repeat(np.arange(rptr.size - 1), np.diff(rptr))[W.row]
    keys, block = np.unique(group * count + W.col // width, return_inverse=True)
    indptr = np.searchsorted(keys, np.arange(rptr.size) * count).astype(np.int32)
    blocks = Pattern(indptr, (keys % count).astype(np.int32), count)
    A = panels.zeros(blocks, rptr, cptr, indexed=False)
    column = (block - indptr[group]) * width + W.col % width
    A.data[A.offset[group] + column * np.diff(rptr)[group] + W.row - rptr[group]] = W.data
    return A


def _rows_of(P: Panels, groups: np.ndarray, columns: np.ndarray, total: int) -> sp.csr_array:
    """The rows of some groups, with column j at columns[j]. All other rows are empty."""
    width, sizes = int(P.cptr[1]), P.offset[groups + 1] - P.offset[groups]
    group = np.repeat(groups, sizes)
    within = np.arange(group.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    column, row = np.divmod(within, np.diff(P.rptr)[group])
    j = P.indices[P.indptr[group] + column // width] * width + column % width
    entries = P.data[P.offset[group] + within].astype(float), (P.rptr[group] + row, columns[j])
    return sp.csr_array(entries, (P.shape[0], total))
