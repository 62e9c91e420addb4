"""One level of multigrid: a matrix scaled so that its diagonal blocks are the identity.

With S_I = sqrt(omega) U_I^-T from the Cholesky factor of each diagonal block,

    S A S^T = omega I + L + L^T,

and a sweep of block over-relaxation is a solve with I + L or I + L^T. The scaled matrix is the
same, up to rotations, in every basis of a group, and is safe to round to float32.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec.condensation.block import Block
from blockprec.kernels import panels
from blockprec.kernels.dense import DEFINITE, INDEFINITE, cholesky
from blockprec.kernels.groups import offsets
from blockprec.kernels.jit import kernel
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.panels import Panels, store_scaled
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.threads import split

DENSE = 250  # a level this small becomes one block, which makes its smoother exact

_SLABS = 16  # at least; fixed by the matrix, so that the sweep order ignores the thread count
_GROUPS_PER_SLAB = 4000
_FINE_PIVOT, _COARSE_PIVOT = 1e-14, 1e-6  # coarse matrices carry the rounding to float32


@dataclass
class Level:
    omega: float
    S: Panels
    S_T: Panels
    L: Panels
    L_T: Panels
    strength: np.ndarray  # the norm of each block of L
    stages: list[list[int]]  # each cuts some groups into ranges that can be swept at once

    @property
    def size(self) -> int:
        return self.L.shape[0]

    @property
    def exact(self) -> bool:
        return self.L.indices.size == 0

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """The scaled matrix times x."""
        return self.L_T.multiply(x, self.L.multiply(x, self.omega * x, 1.0), 1.0)

    def scaled(self, X: np.ndarray) -> np.ndarray:
        """S^-T X: solutions, one in each column, in the scaled basis."""
        Y = np.empty(X.shape)
        X = np.ascontiguousarray(X, np.float64)
        split(_unscale, self.S.rptr.size - 1, 4 * self.S.cost(), self.S, self.S_T.rows, X, Y)
        return Y


def finest_level(block: Block, omega: float) -> Level:
    """The level of `block`, whose numbering S and S^T keep. Raises LinAlgError unless definite."""
    if block.shape[0] <= DENSE:
        return _dense_level(block.matrix().toarray(), singular=False)
    graph = block.graph(block)
    order, stages = _sweep_order(graph)
    permutation = Pattern.selecting(order, order.size)
    lower = permutation.times(Pattern.of(graph)).times(permutation.transposed(), lower=True)
    ptr = offsets(block.groups.sizes[order])
    D, stored = panels.block_diagonal(block.groups.ptr, np.float64, False), np.arange(order.size)
    block.fill(D, stored, block, stored)  # twice as fast in the order in which cells are stored
    D = D._replace(rptr=ptr, offset=D.offset[order])
    omega, S, S_T = _scaling(D, omega if lower.indices.size else 1.0, singular=False)
    L, strength = panels.zeros(lower, ptr, ptr), np.empty(lower.indices.size)
    block.fill(L, order, block, order, (S, strength))
    unknowns = block.groups.in_order(order)
    S, S_T = S.acting_on(None, unknowns), S_T.acting_on(unknowns, None)
    return Level(omega, S, S_T, L, L.transposed(backward=True), strength, stages)


def coarse_level(A: Panels) -> Level:
    """The level whose blocks on and below the diagonal are A, the diagonal first in each panel.

    Unknowns that depend on others in their group are left out.
    """
    if A.shape[0] <= DENSE:
        return _dense_level(A.tocsr().toarray().T, singular=True)
    omega, S, S_T = _scaling(A, 1.0, singular=True)
    count = A.rptr.size - 1
    L = panels.zeros(A.blocks.times(Pattern.identity(count), lower=True), A.rptr, A.rptr)
    strength = np.empty(L.indices.size)
    split(_rescale, count, 8 * A.cost(), A, S, L, strength)
    return Level(omega, S, S_T, L, L.transposed(backward=True), strength, [[0, count]])


def _dense_level(upper: np.ndarray, singular: bool) -> Level:
    ptr = np.array([0, len(upper)], np.int64)
    D = panels.block_diagonal(ptr, np.float64)
    D.data[:] = upper.ravel()
    L = panels.zeros(Pattern(np.zeros(2, np.int32), np.empty(0, np.int32), 1), ptr, ptr)
    return Level(*_scaling(D, 1.0, singular), L, L, np.empty(0), [[0, 1]])


def _scaling(A: Panels, omega: float, singular: bool) -> tuple[float, Panels, Panels]:
    """omega, S and S^T, from the first block of each panel of A."""
    S = panels.block_diagonal(A.rptr)
    S_T = S._replace(data=large_zeros(S.data.size, np.float32))
    tolerance = _COARSE_PIVOT if singular else _FINE_PIVOT
    status = max(split(_factorise, A.rptr.size - 1, 32 * S.cost(), A, omega, tolerance, S, S_T))
    if status == INDEFINITE or not (singular or status == DEFINITE):
        raise np.linalg.LinAlgError("a diagonal block is not positive definite")
    return omega, S, S_T


def _sweep_order(graph: sp.csr_array) -> tuple[np.ndarray, list[list[int]]]:
    """Cut the graph into slabs that touch only the next ones; take the even slabs, then the odd.

    Returns the order, and for each of the two colours where its slabs begin and end in it.
    """
    count = graph.shape[0]
    width = -(-count // (_SLABS * -(-count // (_SLABS * _GROUPS_PER_SLAB))))
    order = np.arange(count, dtype=np.int32)  # in which all else is stored, and so the fastest
    if np.any((reach := _reach(graph, order)) > order + width):
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        reach = _reach(graph, order)
    cuts = [0]
    while (last := cuts[-1]) < count:
        cuts.append(min(count, max(last + width, reach[last - 1] if last else 0)))
    slabs = [order[lo:hi] for lo, hi in pairwise(cuts)]
    even, odd = (np.cumsum([0, *map(len, slabs[first::2])]) for first in (0, 1))
    return np.concatenate(slabs[::2] + slabs[1::2]), [even.tolist(), (even[-1] + odd).tolist()]


def _reach(graph: sp.csr_array, order: np.ndarray) -> np.ndarray:
    """For each place in `order`, where the neighbours of the groups up to it end."""
    position = np.empty(order.size, np.int32)
    position[order] = np.arange(order.size)
    furthest = np.maximum.reduceat(np.append(position.take(graph.indices), 0), graph.indptr[:-1])
    return np.maximum.accumulate(np.where(np.diff(graph.indptr), furthest, 0)[order]) + 1


@kernel
def _factorise(
    lo: int, hi: int, A: Panels, omega: float, tolerance: float, S: Panels, S_T: Panels
) -> int:
    status, root = DEFINITE, np.sqrt(omega)
    a_data, s_data, t_data = A.data, S.data, S_T.data
    most = 0
    for I in range(lo, hi):
        most = max(most, A.rptr[I + 1] - A.rptr[I])
    work = np.empty(2 * most * most)
    for I in range(lo, hi):
        m, a, s = A.rptr[I + 1] - A.rptr[I], A.offset[I], S.offset[I]
        for i in range(m):  # [A_II I] becomes [U U^-T]
            for j in range(m):
                work[np.uint64(2 * m * i + j)] = a_data[np.uint64(a + i * m + j)]
                work[np.uint64(2 * m * i + m + j)] = i == j
        status = max(status, cholesky(work, np.int64(0), m, 2 * m, tolerance))
        for i in range(m):
            for j in range(i + 1):
                value = work[np.uint64(2 * m * i + m + j)] * root
                s_data[np.uint64(s + j * m + i)] = t_data[np.uint64(s + i * m + j)] = value
    return status


@kernel
def _rescale(lo: int, hi: int, A: Panels, S: Panels, L: Panels, strength: np.ndarray) -> None:
    data, work = A.data, np.empty(S.offset[1])  # coarse groups all have one size
    for I in range(lo, hi):
        store_scaled(data, A.offset[I] + work.size, I, S, L, strength, work)


@kernel
def _unscale(lo: int, hi: int, S: Panels, rows: np.ndarray, X: np.ndarray, Y: np.ndarray) -> None:
    data = S.data
    for I in range(lo, hi):
        r0, m = S.rptr[I], S.rptr[I + 1] - S.rptr[I]
        for i in range(m - 1, -1, -1):
            row, column = rows[r0 + i], S.offset[I] + i * m
            inverse = 1.0 / data[column + i] if data[column + i] != 0 else 0.0
            for c in range(X.shape[1]):
                total = X[row, c]
                for j in range(i + 1, m):
                    total -= data[np.uint64(column + j)] * Y[np.uint64(r0 + j), c]
                Y[r0 + i, c] = total * inverse
