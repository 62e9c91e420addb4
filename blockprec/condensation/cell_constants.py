"""The constant pressure of a hybridized system, in whatever basis the system uses.

On each cell it is the null vector of the pbar columns of W, and neighbouring cells fix each other's
scale. It is a null vector of the system on the pieces of the mesh that have no outflow.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.batches import batched
from blockprec.condensation.cell_terms import CellTerms
from blockprec.condensation.null_search import ROUNDED

_SHIFT = 1e-12  # of the inverse iteration on each cell
_SECOND_VECTOR = 1e-6 / _SHIFT**2  # two iterates this far apart, squared, show another null vector
_ROUND_OFF = 1e-11  # of a flux, in natural units


class Layer(NamedTuple):
    """Null vectors with disjoint supports: `vector` where `piece` is 0, where it is 1, ..."""

    vector: np.ndarray
    piece: np.ndarray  # -1 outside all of them

    def columns(self) -> sp.csc_array:
        rows = np.flatnonzero(self.piece >= 0)
        shape = self.piece.size, self.piece.max(initial=-1) + 1
        return sp.csc_array((self.vector[rows], (rows, self.piece[rows])), shape=shape)


def from_cells(
    terms: CellTerms, first: int, B: sp.csr_array | None, A_root: np.ndarray
) -> tuple[Layer, float] | None:
    """One null vector for each enclosed piece of the mesh, and how far from null they are.

    The pressures are the unknowns from `first` on, and `B` is B_pbarubar. Returns None if a
    cell has several null vectors, since they cannot be joined this way.
    """
    groups, incidence, factors, diagonal, _ = terms
    count = factors.rank.size
    local, defect = np.zeros(incidence.trace.size), np.zeros(count)
    root = np.sqrt(diagonal)
    pressures = slice(incidence.ptr[np.searchsorted(groups.ptr, first)], None)
    shares = np.repeat(groups.sizes, np.diff(incidence.ptr))[pressures]
    sizes = np.bincount(incidence.cell[pressures], shares, count).astype(np.int64)
    batches, constants = batched(sizes, factors.rank), (sizes, local, defect)
    if not _core.find_cell_constants(
        incidence, factors, batches, _SHIFT, _SECOND_VECTOR, constants
    ):
        return None
    vector, size = np.ones(root.size), np.zeros(root.size)
    piece, cell_piece = np.full(root.size, -1, np.int64), np.full(count, -1, np.int64)
    joined = vector, size, piece, cell_piece
    pieces = _core.join_cell_constants(groups, incidence, first, root, constants, joined)
    vector, size, piece = vector[first:], size[first:], piece[first:]
    alone = np.flatnonzero(piece < 0)  # pressures that touch no cell
    piece[alone] = pieces + np.arange(alone.size)

    worst = np.zeros(pieces + alone.size)
    np.maximum.at(worst, cell_piece[cell_piece >= 0], defect[cell_piece >= 0])
    if B is not None:  # the flux through an outflow boundary
        entries = B.tocoo()
        flux, terms_of = abs(B.T @ vector)[entries.col], (abs(B.T) @ abs(vector))[entries.col]
        real = flux > _ROUND_OFF * A_root[entries.col] * size[entries.row]
        np.maximum.at(worst, piece[entries.row[real]], flux[real] / terms_of[real])
    null = worst < ROUNDED
    number = np.where(null, np.cumsum(null) - 1, -1)
    return Layer(vector, number[piece]), float(worst[null].max(initial=0.0))
