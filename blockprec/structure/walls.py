"""Which of the pressures that meet one cell alone are the traces on its walls.

A cell at a wall has more of them than one inside. The divergence acts on all sides of a cell, and
so resembles the traces on its inner facets. A trace on the wall is nearly orthogonal to those.
"""

import numpy as np
import scipy.sparse as sp

_COMMON = 0.02  # share of the cells; fewer than that do not tell how many pressures a cell has
_MOST_ENTRIES = 5e7  # of the dense blocks


def on_walls(
    K: sp.csr_array,
    B: sp.csr_array,
    weight: np.ndarray,
    velocities: np.ndarray,
    cell: np.ndarray,
    own_cell: np.ndarray,
) -> np.ndarray:
    """A mask of the rows of B.

    Args:
        K, B: The matrix, and its rows for the pressures.
        weight: What brings each velocity to natural units.
        velocities, cell: The unknowns inside cells, and the cell of each.
        own_cell: That of each pressure, or -1 for those that lie between cells.
    """
    walls = np.zeros(own_cell.size, bool)
    counts = np.bincount(own_cell[own_cell >= 0], minlength=cell.max(initial=0) + 1)
    common = np.flatnonzero(np.bincount(counts)[1:] > _COMMON * counts.size) + 1
    if not common.size or not (at_wall := counts > common[0]).any():
        return walls

    # Dense blocks for the cells at walls, padded to one size.
    columns, of = velocities[at_wall[cell]], (np.cumsum(at_wall) - 1)[cell[at_wall[cell]]]
    count, place, unit = int(at_wall.sum()), _places(of), sp.diags_array(weight[columns])
    A, B = (unit @ K[columns][:, columns] @ unit).tocoo(), (B[:, columns] @ unit).tocoo()
    pairs, pair = np.unique(of[B.col] * np.int64(B.shape[0]) + B.row, return_inverse=True)
    pair_cell, row = np.divmod(pairs, B.shape[0])
    slot, size = _places(pair_cell), place.max() + 1
    if count * size * (size + slot.max()) > _MOST_ENTRIES:
        return walls
    dense_A, dense_B = np.tile(np.eye(size), (count, 1, 1)), np.zeros((count, slot.max() + 1, size))
    same = of[A.row] == of[A.col]
    dense_A[of[A.row][same], place[A.row][same], place[A.col][same]] = A.data[same]
    dense_B[pair_cell[pair], slot[pair], place[B.col]] = B.data
    inner = np.zeros(dense_B.shape[:2], bool)
    inner[pair_cell, slot] = own_cell[row] < 0
    try:
        likeness = _likeness(dense_A, dense_B, inner)[pair_cell, slot]
    except np.linalg.LinAlgError:
        return walls

    own = np.flatnonzero(own_cell[row] >= 0)
    own = own[np.argsort(-likeness[own], kind="stable")]
    walls[row[own[_places(pair_cell[own]) >= common[0]]]] = True
    return walls


def _likeness(A: np.ndarray, B: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The share of each row of B that the `inner` rows span, in the inner product of A^-1."""
    X = B @ np.linalg.solve(A + A.transpose(0, 2, 1), B.transpose(0, 2, 1))
    root = np.sqrt(abs(np.einsum("kii->ki", X))) + 1e-300
    X = X / root[:, :, None] / root[:, None, :] * inner[:, :, None]
    among = X * inner[:, None, :] + np.eye(X.shape[1]) * np.where(inner, 1e-10, 1.0)[:, :, None]
    return abs((X * np.linalg.solve(among, X)).sum(axis=1))


def _places(groups: np.ndarray) -> np.ndarray:
    """The number of each item among those of its group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(groups.size, np.int64)
    places[order] = np.arange(groups.size) - np.searchsorted(groups[order], groups[order])
    return places
