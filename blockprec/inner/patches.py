"""Exact solves on overlapping patches of unknowns, added up (additive Schwarz).

The patches are long and narrow. In a breadth-first order each has a small envelope, within which
it is factorised as L D L^T, with no pivoting: a patch is definite, or quasi-definite. L is kept in
float32. Unlike rounding the matrix, that leaves the signs and sizes of small eigenvalues alone.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec import _core
from blockprec.condensation.block import Block
from blockprec.kernels import csr
from blockprec.kernels.groups import offsets
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.operator import Operator
from blockprec.limits import require_memory

_PIVOT_TOLERANCE = 1e-13


class _Factors(NamedTuple):
    """The rows of all patches, end to end."""

    ptr: np.ndarray  # the rows of each patch
    start: np.ndarray  # the entries of each row, which end just before the diagonal
    L: np.ndarray
    pivots: np.ndarray  # the reciprocals of D, and zero for an unknown that depends on others


class Patches(Operator):
    """`sign` times the sum of the patches' inverses, for vectors on the part `span` of K.

    Each row of `patches` marks the unknowns of one patch; they fill whole groups of `block`.
    """

    def __init__(
        self, block: Block, K: sp.csr_array, patches: sp.csr_array, span: slice, sign: float = 1.0
    ) -> None:
        super().__init__(span.stop - span.start)
        ptr, unknowns = _banded_order(block, patches)
        root = np.sqrt(abs(block.diagonal()))
        scale = 1 / np.where(root > 0, root, 1.0)
        lengths = np.empty(unknowns.size, np.int64)
        _core.patch_envelopes(K, ptr, unknowns, lengths)
        start = offsets(lengths)
        require_memory(4 * start[-1], "the patches of thin cells")
        pivots = np.empty(unknowns.size)
        self._factors = _Factors(ptr, start, large_zeros(start[-1], np.float32), pivots)
        _core.factorise_patches(K, scale, unknowns, _PIVOT_TOLERANCE, self._factors)
        pivots *= sign
        inside = (unknowns >= span.start) & (unknowns < span.stop)
        self._source, self._scale = (unknowns - span.start) * inside, scale[unknowns] * inside
        rows = np.flatnonzero(inside).astype(np.int32)
        entries = self._scale[rows], (self._source[rows], rows)
        self._sum = sp.csr_array(entries, shape=(self.shape[0], unknowns.size))

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = np.empty(self._source.size)
        _core.solve_patches(self._factors, self._source, self._scale, x, y)
        return csr.product(self._sum, y)


def _banded_order(block: Block, patches: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns of all patches end to end, and where each patch begins."""
    groups, graph = block.groups, block.graph(block).tocsr()
    patch = np.repeat(np.arange(patches.shape[0]), np.diff(patches.indptr))
    leading = groups.local[patches.indices] == 0
    patch, group = patch[leading], groups.of[patches.indices[leading]]
    links = graph[group][:, group].tocoo()
    same = patch[links.row] == patch[links.col]
    links = sp.csr_array((links.data[same], (links.row[same], links.col[same])), links.shape)
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    order = order[np.argsort(patch[order], kind="stable")]
    return patches.indptr.astype(np.int64), groups.in_order(group[order])
