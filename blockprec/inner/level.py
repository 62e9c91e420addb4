"""One level of multigrid: a matrix scaled so that its diagonal blocks are the identity.

With S_I = sqrt(omega) U_I^-T from the Cholesky factor of each diagonal block,

    S A S^T = omega I + L + L^T,

and a sweep of block over-relaxation is a solve with I + L or I + L^T. The scaled matrix is the
same, up to rotations, in every basis of a group, and is safe to round to float32 unless a
contrast gives it eigenvalues below that precision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blockprec import _core
from blockprec.condensation import assembling
from blockprec.condensation.block import Block
from blockprec.kernels import panels
from blockprec.kernels.colouring import Stages, sweep_order
from blockprec.kernels.dense import DEFINITE, INDEFINITE
from blockprec.kernels.groups import offsets
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.scaling import prepared

DENSE = 250  # a level this small becomes one block, which makes its smoother exact

_CHUNK = 128_000  # bytes of L that are swept in one piece
_FINE_PIVOT = 1e-14
_COARSE_PIVOT = {4: 1e-6, 8: 1e-12}  # by the bytes of an entry, whose rounding they carry


@dataclass
class Level:
    omega: float
    S: Panels
    S_T: Panels
    L: Panels
    L_T: Panels
    strength: np.ndarray  # the norm of each block of L
    stages: Stages

    @property
    def size(self) -> int:
        return self.L.shape[0]

    @property
    def exact(self) -> bool:
        return self.L.indices.size == 0

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """The scaled matrix times x."""
        return self.L_T.multiply(x, self.L.multiply(x, self.omega * x, 1.0), 1.0)

    def multiply_many(self, X: np.ndarray) -> np.ndarray:
        """The same for each row of X, in one pass over the matrix for several."""
        Y = self.omega * X
        for part in (self.L, self.L_T):
            part.multiply_many(list(X), list(Y), 1.0, 1.0)
        return Y

    def scaled(self, X: np.ndarray) -> np.ndarray:
        """S^-T X: solutions, one in each column, in the scaled basis."""
        Y = np.empty(X.shape)
        _core.unscale(self.S, self.S_T.rows, X, Y)
        return Y

    def unscaled(self, X: np.ndarray) -> np.ndarray:
        """The rows of X, which are in the scaled basis, in that of the block."""
        return np.array([self.S_T.multiply(x) for x in X])


def finest_level(block: Block, omega: float, dtype: Any = np.float32) -> Level:
    """The level of `block`, whose numbering S and S^T keep. Raises LinAlgError unless definite."""
    if block.shape[0] <= DENSE:
        return _dense_level(block.matrix().toarray(), False, dtype)
    graph = block.graph(block)
    order, stages = order_for(graph, block.shape[0] / graph.width)
    lower, ptr = graph.lower_in(order), offsets(block.groups.sizes[order])
    L = panels.zeros(lower, ptr, ptr, dtype)
    scaling, S, S_T = prepared(L, omega if lower.indices.size else 1.0, _FINE_PIVOT)
    source = block.source(block, order, order)
    _check(assembling.fill_scaled(L, source, scaling, stages), singular=False)
    unknowns = block.groups.in_order(order)
    S, S_T = S.acting_on(None, unknowns), S_T.acting_on(unknowns, None)
    return Level(scaling.omega, S, S_T, L, L.transposed(backward=True), scaling.norms, stages)


def coarse_level(A: Panels, stages: Stages, dtype: Any) -> Level:
    """The level of A, whose panels begin with the diagonal block and then those below it.

    Unknowns that depend on others in their group are left out.
    """
    if A.shape[0] <= DENSE:
        return _dense_level(A.tocsr().toarray().T, True, dtype)
    return _level(A, stages, True, dtype)


def order_for(graph: Pattern, rows: float) -> tuple[np.ndarray, Stages]:
    """The order of a sweep over groups of so many rows. It ignores the number of threads."""
    blocks = graph.indices.size / graph.width / 2
    return sweep_order(graph, max(1, int(_CHUNK / (200 + blocks * (16 + 4 * rows**2)))))


def _dense_level(upper: np.ndarray, singular: bool, dtype: Any) -> Level:
    D = panels.block_diagonal(np.array([0, len(upper)], np.int64), np.float64)
    D.data[:] = upper.ravel()
    return _level(D, [[0, 1]], singular, dtype)


def _level(A: Panels, stages: Stages, singular: bool, dtype: Any) -> Level:
    count = A.rptr.size - 1
    L = panels.zeros(A.blocks.lower_in(np.arange(count)), A.rptr, A.rptr, dtype)
    scaling, S, S_T = prepared(L, 1.0, _COARSE_PIVOT[L.data.itemsize] if singular else _FINE_PIVOT)
    for cuts in stages:
        _check(_core.scale_panels(A, np.array(cuts), scaling, L), singular)
    return Level(1.0, S, S_T, L, L.transposed(backward=True), scaling.norms, stages)


def _check(status: int, singular: bool) -> None:
    if status == INDEFINITE or not (singular or status == DEFINITE):
        raise np.linalg.LinAlgError("a diagonal block is not positive definite")
