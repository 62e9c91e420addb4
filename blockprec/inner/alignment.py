"""One vector of one sign from several smooth ones, in a basis of which nothing is known.

On a node, which is one component of one group, each smooth vector is nearly a multiple of the
constant. The multiples change little from node to node, and that tells which signs agree.
"""

import numpy as np

from blockprec import _core
from blockprec.kernels.groups import grouped
from blockprec.kernels.patterns import Pattern

_GRADES = 64  # in which the cosines of links are sorted


class Nodes:
    """`node` numbers the pairs of a group and a `colour`, and `graph` links the groups."""

    def __init__(
        self, node: np.ndarray, group: np.ndarray, colour: np.ndarray, graph: Pattern
    ) -> None:
        self.groups = grouped(node)
        table = np.full((graph.width, colour.max(initial=0) + 1), -1, np.int32)
        table[group, colour] = node
        lower = graph.lower_in(np.arange(graph.width))
        a = np.repeat(table, np.diff(lower.indptr), axis=0).ravel()
        b = table.take(lower.indices, axis=0).ravel()
        present = (a >= 0) & (b >= 0)
        self._links = a[present], b[present]

    def lengths(self, v: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """The natural size of v on each node."""
        return np.sqrt(np.bincount(self.groups.of, v * v * diagonal))

    def aligned(self, X: np.ndarray, diagonal: np.ndarray) -> tuple[np.ndarray, float]:
        """On each node, the dominant combination of the rows of X.

        Signs are made to agree along the links between nodes that are most nearly parallel.
        Also returns the cosine of the weakest of those links, a few outliers aside.
        """
        (a, b), count = self._links, self.groups.ptr.size - 1
        mix, v = np.empty((count, len(X))), np.empty(X.shape[1])
        _core.dominant_combinations(self.groups, X, diagonal, mix, v)
        cosine = np.einsum("ij,ij->i", mix.take(a, axis=0), mix.take(b, axis=0))
        grade = (_GRADES * np.sqrt(np.nan_to_num(abs(1 - abs(cosine)), nan=1))).astype(np.int32)
        sign, used = np.empty(count), np.empty(a.size, bool)
        _core.orient_nodes(a, b, cosine, grouped(grade).members, sign, used)
        agreement = float(np.quantile(abs(cosine[used]), 0.01)) if used.any() else 1.0
        return v * sign[self.groups.of], agreement
