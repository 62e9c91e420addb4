"""Nodes as groups, for coupled components whose assembler has dropped the entries that vanish.

The components of one node then differ in their patterns, and each is a group by itself. As one
group they are smoothed together, and are read several times faster. Any groups are valid, so the
usual layouts are tried in turn, and the first whose blocks are nearly full is taken.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.inner.tuning import NODES
from blockprec.kernels.groups import grouped


def by_nodes(block: Block) -> Block:
    """`block` with nodes as its groups, or itself if it has them or none show."""
    n = block.shape[0]
    if block.by_cells or 2 * block.groups.sizes.size <= n or n < NODES.sample:
        return block
    K, span = block.sparse(), block.span
    P = sp.csr_array((np.ones(K.data.size, bool), K.indices, K.indptr), K.shape)
    sample = np.random.default_rng(0).integers(n - 1, size=NODES.sample)
    for node in _layouts(P, span, sample):
        size = n / (node.max() + 1)
        if _fill(P, span, node, node[sample]) < 1 + NODES.fill * (size - 1):
            return block.regrouped(node)
    return block


def _layouts(P: sp.csr_array, span: slice, sample: np.ndarray) -> Iterator[np.ndarray]:
    """The node of each unknown, with the components one after another, or else interleaved."""
    n, first = span.stop - span.start, span.start
    dimensions = [d for d in (3, 2) if n % d == 0]
    for d in dimensions:
        yield np.arange(n) % (n // d)
    if _alike(P[first + sample], P[first + sample + 1]).mean() > 1 / 3:
        # A wall may have taken some components of a node, so its rows are told by their patterns.
        joined = _alike(_rows(P, first, span.stop - 1), _rows(P, first + 1, span.stop))
        node = np.append(0, np.cumsum(~joined))
        if np.bincount(node).max() <= NODES.largest:
            yield node
    for d in dimensions:
        yield np.arange(n) // d


def _fill(P: sp.csr_array, span: slice, node: np.ndarray, chosen: np.ndarray) -> float:
    """For the rows of the `chosen` nodes, the entries of their dense blocks over those of P."""
    nodes = grouped(node)
    entries = P[span.start + nodes.in_order(chosen)][:, span].tocoo()
    row = np.repeat(np.arange(chosen.size), nodes.sizes[chosen])[entries.row]
    row, column = np.divmod(np.unique(row * node.size + node[entries.col]), node.size)
    return float(nodes.sizes[chosen][row] @ nodes.sizes[column] / entries.nnz)


def _alike(A: sp.csr_array, B: sp.csr_array) -> np.ndarray:
    """Marks the rows in which two patterns nearly agree."""
    shared = np.diff(A.multiply(B).indptr)
    return shared > NODES.alike * (np.diff(A.indptr) + np.diff(B.indptr) - shared)


def _rows(P: sp.csr_array, start: int, stop: int) -> sp.csr_array:
    """P[start:stop], without a copy."""
    entries, indptr = slice(P.indptr[start], P.indptr[stop]), P.indptr[start : stop + 1]
    return sp.csr_array(
        (P.data[entries], P.indices[entries], indptr - indptr[0]), (stop - start, P.shape[1])
    )
