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
from blockprec.kernels.jit import kernel
from blockprec.kernels.panels import Panels, multiply_rows
from blockprec.kernels.simd import gemv
from blockprec.kernels.threads import run, split, thread_count

_SLABS = 16  # at least; fixed by the matrix, so that the sweep order ignores the thread count
_GROUPS_PER_SLAB = 4000
_DENSE = 250  # a level this small becomes one block, which makes its smoother exact

Stage = list[tuple[int, int]]  # ranges of groups that can be swept at the same time


@dataclass
class Level:
    omega: float
    S: Panels
    S_T: Panels
    S_inverse_T: Panels  # takes a solution to the scaled basis, as S does a right-hand side
    L: Panels
    L_T: Panels
    strength: sp.csr_array  # the norm of each block of L
    stages: list[Stage]

    @property
    def size(self) -> int:
        return self.L.shape[0]

    def forward(self, x: np.ndarray) -> None:
        """x <- (I + L)^-1 x."""
        for stage in self.stages:
            run(multiply_rows, stage, self.L, x, x, 1.0, -1.0)

    def backward(self, x: np.ndarray) -> None:
        """x <- (I + L^T)^-1 x."""
        for stage in reversed(self.stages):
            run(multiply_rows, stage, self.L_T, x, x, 1.0, -1.0)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """The scaled matrix times x."""
        return self.L_T.multiply(x, self.L.multiply(x, self.omega * x, 1.0), 1.0)


def finest_level(block: Block, omega: float) -> Level:
    """The level of `block`. Its S also takes vectors from the numbering of the block."""
    graph = block.graph(block)
    order, colours = _sweep_order(graph)
    lower = sp.tril(graph[order][:, order]) + sp.eye_array(order.size)
    unknowns = block.groups.in_order(order)
    level = scaled(block.assemble(lower, order, block, order), omega, 1e-14, singular=False)
    if level.L.indices.size and (threads := thread_count(level.L.cost() / 2)) > 1:
        level.stages = [_shares(bounds, threads) for bounds in colours]
    level.S = level.S.acting_on(None, unknowns)
    level.S_T = level.S_T.acting_on(unknowns, None)
    level.S_inverse_T = level.S_inverse_T.acting_on(None, unknowns)
    return level


def scaled(A: Panels, omega: float, tolerance: float, singular: bool) -> Level:
    """The level whose lower triangle of blocks is A. Raises LinAlgError if it is not definite.

    With `singular`, unknowns that depend on others in their group are left out instead.
    """
    if A.shape[0] <= _DENSE:
        A = _as_one_block(A)
    if A.indices.size == A.rptr.size - 1:
        omega = 1.0  # block diagonal, so the sweeps are exact
    ptr, count = A.rptr, A.rptr.size - 1
    S, U = panels.block_diagonal(ptr), panels.block_diagonal(ptr, np.float32)
    status = max(split(_factorise, count, 32 * S.data.nbytes, A, omega, tolerance, S, U))
    if status == INDEFINITE or not (singular or status == DEFINITE):
        raise np.linalg.LinAlgError("a diagonal block is not positive definite")
    L = panels.zeros(sp.tril(A.blocks(), -1), ptr, ptr, np.float32)
    strength = L.blocks()
    split(_rescale, count, 8 * A.cost(), A, S, L, strength.data)
    S = S.single()
    return Level(omega, S, S.transposed(), U, L, L.transposed(True), strength, [[(0, count)]])


def _as_one_block(A: Panels) -> Panels:
    ptr = np.array([0, A.shape[0]] if A.shape[0] else [0])
    dense = panels.block_diagonal(ptr)
    dense.data[:] = A.tocsr().toarray().ravel(order="F")
    return dense


def _sweep_order(graph: sp.csr_array) -> tuple[np.ndarray, list[np.ndarray]]:
    """Cut the graph into slabs that touch only the next ones; take the even slabs, then the odd.

    Returns the order, and for each of the two colours where its slabs begin and end in it.
    """
    count = graph.shape[0]
    if count == 0:
        return np.empty(0, np.int32), []
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    position = np.empty(count, np.int64)
    position[order] = np.arange(count)
    edges, reach = graph.tocoo(), np.arange(1, count + 1)
    np.maximum.at(reach, position[edges.row], position[edges.col] + 1)
    reach = np.maximum.accumulate(reach)
    width = -(-count // (_SLABS * -(-count // (_SLABS * _GROUPS_PER_SLAB))))
    cuts = [0]
    while (last := cuts[-1]) < count:
        cuts.append(min(count, max(last + width, reach[last - 1] if last else 0)))
    slabs = [order[lo:hi] for lo, hi in pairwise(cuts)]
    even, odd = (np.cumsum([0, *map(len, slabs[first::2])]) for first in (0, 1))
    return np.concatenate(slabs[::2] + slabs[1::2]), [even, even[-1] + odd]


def _shares(bounds: np.ndarray, threads: int) -> Stage:
    """Deal whole slabs to threads, as evenly as they allow."""
    ideal = np.linspace(bounds[0], bounds[-1], threads + 1)
    cuts = np.unique(bounds[abs(bounds - ideal[:, None]).argmin(axis=1)]).tolist()
    return list(pairwise(cuts)) or [(0, 0)]


@kernel
def _factorise(
    lo: int, hi: int, A: Panels, omega: float, tolerance: float, S: Panels, U: Panels
) -> int:
    status, root = DEFINITE, np.sqrt(omega)
    work = np.empty(0)
    for I in range(lo, hi):
        m = A.rptr[I + 1] - A.rptr[I]
        if work.size < 2 * m * m:
            work = np.empty(2 * m * m)
        diagonal = A.offset[I + 1] - m * m  # the last block of the row
        for i in range(m):  # [A_II I] becomes [U U^-T]
            for j in range(m):
                work[2 * m * i + j] = A.data[diagonal + i * m + j]
                work[2 * m * i + m + j] = i == j
        status = max(status, cholesky(work, np.int64(0), m, 2 * m, tolerance))
        for i in range(m):
            for j in range(i + 1):
                S.data[S.offset[I] + j * m + i] = work[2 * m * i + m + j] * root
                U.data[U.offset[I] + i * m + j] = work[2 * m * j + i] / root
    return status


@kernel
def _rescale(lo: int, hi: int, A: Panels, S: Panels, L: Panels, strength: np.ndarray) -> None:
    a_data, s_data, l_data = A.data, S.data, L.data
    work = np.empty(0)
    for I in range(lo, hi):
        m, a, l = A.rptr[I + 1] - A.rptr[I], A.offset[I], L.offset[I]
        if work.size < 2 * m:
            work = np.empty(2 * m)
        for k in range(L.indptr[I], L.indptr[I + 1]):
            J = L.indices[k]
            n, total = A.rptr[J + 1] - A.rptr[J], 0.0
            for j in range(n):  # column j of S_I A_IJ S_J^T
                gemv(work, 0, m, 0.0, 1.0, a_data, a, m, j + 1, s_data, S.offset[J] + j, n)
                gemv(work, m, m, 0.0, 1.0, s_data, S.offset[I], m, m, work, 0, 1)
                for i in range(m):
                    value = work[np.uint64(m + i)]
                    l_data[np.uint64(l + j * m + i)] = value
                    total += value * value
            strength[k] = np.sqrt(total)
            a += m * n
            l += m * n
