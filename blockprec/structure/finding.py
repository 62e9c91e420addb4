"""The fields of a matrix that comes without labels.

A pressure has no diagonal entry, or one of the less common sign, or else a skew coupling. In
 a hybridized flow, the
velocities that meet a pressure form small blocks, and the others are traces. A pressure is a trace
if it meets two blocks that lie side by side.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from blockprec.limits import MAX_CELL_UNKNOWNS
from blockprec.structure.skew import skew_coupled
from blockprec.structure.walls import on_walls
from blockprec.system.model import STOKES
from blockprec.system.scales import row_norms

Rows = dict[str, np.ndarray]

_ROUND_OFF = 1e-10  # an entry this small, in natural units, ties nothing together
_FEWEST_CELLS = 8
_IN_CELLS = 0.8  # share of the velocities that meet a pressure; the bubbles of MINI are up to 0.7
_ONE_CELL = 0.75  # a row that reaches so far, beside its neighbour that reaches furthest
_TANGENTIAL = 1.2  # H(div) methods have more velocities without divergence than with it
_CLIQUE = 0.85  # share of the pairs that couple; those of two cells have about 0.6
_STRAY = 0.01  # share of the rows that makes no field of its own, as that of a constraint


def find_fields(K: sp.csr_array) -> Rows:
    """The rows of each field, under the names that the solver knows."""
    diagonal = K.diagonal()
    fixed = _off_diagonal_counts(K, diagonal) == 0
    sign = np.sign(diagonal) * ~fixed
    usual = 1.0 if sign.sum() >= 0 else -1.0
    root = np.sqrt(abs(diagonal))
    zero = ~fixed & (root <= _ROUND_OFF**0.5 * _through_others(K, root))
    unusual = ~zero & (sign == -usual)

    flux, pressure = np.zeros(fixed.size, bool), zero | unusual
    if min(zero.mean(), unusual.mean()) > _STRAY:
        # Three kinds of rows. The velocities are those that the pressures act on.
        met = np.bincount(K[np.flatnonzero(zero)].indices, minlength=fixed.size) > 0
        if np.sum(met & unusual) > np.sum(met & ~pressure & ~fixed):
            flux, pressure = ~pressure & ~fixed, zero
    if pressure.mean() < _STRAY:
        pressure |= skew_coupled(K, root * ~fixed)
    velocity = ~(flux | pressure)
    masks = {"L": flux, "u": velocity, "p": pressure}
    if pressure.any():
        masks |= _hybridized(K, root, velocity & ~fixed, pressure)
    if "pbar" in masks:  # boundary conditions act on traces
        masks["ubar" if masks["ubar"].any() else "pbar"] |= fixed
    for trace in masks.keys() & {"ubar", "pbar"}:
        masks["u"], masks["p"] = masks["u"] & ~masks[trace], masks["p"] & ~masks[trace]
    names = (name for name in ("L", *STOKES) if name in masks and masks[name].any())
    return {name: np.flatnonzero(masks[name]) for name in names}


def _off_diagonal_counts(K: sp.csr_array, diagonal: np.ndarray) -> np.ndarray:
    """Codes that clear a Dirichlet row often leave its zeros stored."""
    nonzeros = np.append(0, np.cumsum(K.data != 0, dtype=K.indptr.dtype))[K.indptr]
    return np.diff(nonzeros) - (diagonal != 0)


def _through_others(K: sp.csr_array, root: np.ndarray) -> np.ndarray:
    """The root of what eliminating the other unknowns would add to each diagonal entry.

    Only unknowns with a sizeable diagonal can be eliminated, so those with round-off are left out.
    """
    sizeable = root > _ROUND_OFF**0.5 * np.median(root[root > 0]) if root.any() else root > 0
    return row_norms(K, root * sizeable)


def _hybridized(
    K: sp.csr_array, root: np.ndarray, velocity: np.ndarray, pressure: np.ndarray
) -> Rows:
    """Masks for the traces ubar and pbar, as far as the unknowns fall into cells."""
    weight = np.divide(1, root, out=np.zeros_like(root), where=velocity)
    B = K[np.flatnonzero(pressure)]
    norms = row_norms(B, root * velocity)
    met = _significant(B, 1 / np.where(norms, norms, np.inf), weight)
    inside = np.bincount(met.indices, minlength=root.size) > 0
    rows = np.flatnonzero(inside)
    A = _significant(K[rows], weight[rows], weight)
    block = connected_components(A[:, rows], directed=False)[1]
    small = np.bincount(block, minlength=1) <= min(MAX_CELL_UNKNOWNS, rows.size / _FEWEST_CELLS)
    if small[block].sum() <= _IN_CELLS * rows.size:
        return {"ubar": _beside_h_div(K, A, weight, inside, velocity & ~inside)}

    inside[rows] = small[block]  # large blocks stay among the traces
    ubar = velocity & ~inside
    in_block = sp.csr_array((np.ones(rows.size), (rows, block)), shape=(root.size, small.size))
    meets = met @ in_block
    if ubar.mean() < _STRAY:
        ubar[:] = False
        between = _reaches_two_cells(meets, K, pressure)
    else:
        sides = sp.csr_array((in_block[rows].T @ A)[:, np.flatnonzero(ubar)])
        beside = sides @ sides.T
        shared = sp.coo_array(_ones(meets).T @ _ones(meets))
        counts = shared.diagonal()  # two blocks of one cell share most of their pressures
        shared.data = 1.0 * (
            shared.data > _ONE_CELL * np.minimum(counts[shared.row], counts[shared.col])
        )
        beside = beside - beside.multiply(shared)
        between = (meets @ beside).multiply(meets).sum(axis=1) > 0
        # On an outflow a trace meets a pressure too, but nothing that lies on another facet.
        ubar[rows] |= (A @ (1.0 * ubar) == 0) & ((1.0 * between) @ met == 0)[rows]
    between |= (met @ (1.0 * ubar) > 0) | (np.diff(meets.indptr) == 0)
    if between.all() or not between.any():
        return {}
    if ubar.any():
        between |= _on_walls(K, B, weight, in_block * ~ubar[:, None], meets, between)
    pbar = pressure.copy()
    pbar[pressure] = between
    return {"ubar": ubar, "pbar": pbar}


def _on_walls(
    K: sp.csr_array, B: sp.csr_array, weight: np.ndarray, in_block: sp.coo_array,
    meets: sp.csr_array, between: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The pressures that are not `between` cells join the blocks of each cell."""
    own = meets[np.flatnonzero(~between)]
    cell = connected_components(own.T @ own, directed=False)[1]
    own_cell = np.full(between.size, -1)
    own_cell[~between] = cell[own.indices[own.indptr[:-1]]]
    rows, block = in_block.nonzero()
    return on_walls(K, B, weight, rows, cell[block], own_cell)


def _beside_h_div(
    K: sp.csr_array, A: sp.csr_array, weight: np.ndarray, met: np.ndarray, unmet: np.ndarray
) -> np.ndarray:
    """The velocities on facets that meet no pressure, if there are as many as H(div) methods have.

    A has the rows of those that do. The neighbours of a velocity inside a cell all couple.
    """
    reached = np.bincount(A.indices, minlength=met.size) > 0
    if np.sum(unmet & reached) < _TANGENTIAL * met.sum():
        return np.zeros_like(unmet)
    A, inside = _significant(K, weight, weight), unmet
    for known in (met, None):  # the second time, those inside cells are witnesses too
        columns, rows = (
            np.flatnonzero(met | inside if known is None else known),
            np.flatnonzero(inside),
        )
        near = A[rows][:, columns]
        couplings = (near @ A[columns][:, columns]).multiply(near).sum(axis=1)
        inside = np.zeros_like(unmet)
        inside[rows] = couplings > _CLIQUE * np.diff(near.indptr) ** 2
    return unmet & ~inside


def _largest_beside(A: sp.csr_array, values: np.ndarray) -> np.ndarray:
    """For each row of A, which must have entries, the largest value among its columns."""
    return np.maximum.reduceat(values[A.indices], A.indptr[:-1])


def _reaches_two_cells(meets: sp.csr_array, K: sp.csr_array, pressure: np.ndarray) -> np.ndarray:
    """With no velocity traces, as in Darcy flow, a trace shows by having twice the neighbours."""
    rows = np.flatnonzero(pressure)
    neighbours = sp.csr_array(meets @ meets.T + abs(K[rows][:, rows]) + sp.eye_array(rows.size))
    reach = np.diff(neighbours.indptr)
    between = reach > _ONE_CELL * _largest_beside(neighbours, reach)
    inner = np.flatnonzero(~between)
    cell = connected_components(neighbours[inner][:, inner], directed=False)[1]
    in_cells = np.bincount(cell, minlength=1).max() <= MAX_CELL_UNKNOWNS
    return between if in_cells and inner.size > _ONE_CELL / 3 * rows.size else np.ones_like(between)


def _ones(A: sp.csr_array) -> sp.csr_array:
    return sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)


def _significant(A: sp.csr_array, left: np.ndarray, right: np.ndarray) -> sp.csr_array:
    """Ones for the entries of diag(left) A diag(right) that are more than round-off."""
    sizes = abs(A.data) * np.repeat(left, np.diff(A.indptr)) * right[A.indices]
    A = sp.csr_array((1.0 * (sizes > _ROUND_OFF), A.indices, A.indptr), shape=A.shape, copy=True)
    A.eliminate_zeros()
    return A
