"""A condensed matrix, K + sign * sum of V^T W, and its diagonal blocks."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import assembling
from blockprec.condensation.cell_terms import CellTerms, no_cells
from blockprec.kernels import csr, fronts, panels
from blockprec.kernels.groups import (
    Groups,
    components,
    grouped,
    offsets,
    relabel,
    set_keys,
)
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.vectors import Vectors

_SMALL_BLOCK = 128

Selection = np.ndarray | slice


class Block(Operator):
    """A matrix that is applied cell by cell and assembled only on request.

    It is the part `span` of K + sign * sum of V^T W, where `span` covers whole fields.
    """

    def __init__(
        self, name: str, K: sp.csr_array, terms: CellTerms, sign: float, span: slice | None = None,
        symmetric: bool = True,
    ) -> None:  # fmt: skip
        self.symmetric = symmetric
        self.name, self._K, self.terms, self._sign = name, K, terms, sign
        self.span = span = span or slice(0, K.shape[0])
        super().__init__(span.stop - span.start)
        ptr, members, of, local = terms.groups
        lo, hi = np.searchsorted(ptr, [span.start, span.stop]).tolist()
        self._ids = slice(lo, hi)
        self.groups = Groups(
            ptr[lo : hi + 1] - span.start, members[span] - span.start, of[span] - lo, local[span]
        )

    @property
    def by_cells(self) -> bool:
        """Whether cells have a share in it, or K is all."""
        return self.terms.factors.rank.size > 0

    def apply(self, x: np.ndarray) -> np.ndarray:
        if x.size < self._K.shape[0]:
            x = np.pad(x, (self.span.start, self._K.shape[0] - self.span.stop))
        return self.terms.apply(self._K, self._sign, x)[self.span]

    def apply_many(self, xs: Vectors) -> Vectors:
        if self.shape[0] < self._K.shape[0]:
            xs = [np.pad(x, (self.span.start, self._K.shape[0] - self.span.stop)) for x in xs]
        return [y[self.span] for y in self.terms.apply_many(self._K, self._sign, xs)]

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        return (self if self.symmetric else self.transposed).apply(x)

    @cached_property
    def transposed(self) -> "Block":
        """It shares the cells' factors."""
        factors = self.terms.factors
        terms = self.terms._replace(factors=factors._replace(data=factors.left, left=factors.data))
        K = sp.csr_array(self._K.T)
        return Block(self.name, K, terms, self._sign, self.span, self.symmetric)

    def diagonal(self) -> np.ndarray:
        return self._diagonal.copy()

    @cached_property
    def _diagonal(self) -> np.ndarray:
        span = self.span
        return csr.diagonal(self._K, span) + self._sign * self.terms.diagonal[span]

    def matrix(self, canonical: bool = True) -> sp.csr_array:
        """The assembled sparse matrix. Unless `canonical`, it may be unsorted and store zeros."""
        if not self.by_cells:
            A = self.sparse(self.span, self.span)
            return A.copy() if A.shape == self._K.shape else A  # a proper part is a copy already
        return self.coupling(self).tocsr(canonical)

    def summands(self) -> tuple[sp.csr_array, fronts.Shares]:
        """The sparse part and the cells' share, from which a factorisation builds its fronts."""
        span, incidence = self.span, self.terms.incidence
        start, rank, W, V, _ = self.terms.factors
        K = self._K if self.shape == self._K.shape else self.sparse(span, span)
        ptr, unknowns = incidence.trace_ptr, incidence.trace
        return K, fronts.Shares(ptr, unknowns, start, rank, V, W, self._sign, span.start)

    def structure(self) -> fronts.Structure:
        if not self.by_cells:
            return fronts.Structure.of(self.summands()[0])
        graph = self.graph(self)
        return fronts.Structure(graph.indptr, graph.indices, self.groups.of)

    def part(self, name: str, span: slice, sign: float = 1.0) -> "Block":
        """`sign` times the diagonal block on `span`."""
        K = self._K if sign == 1 else _within(self._K, span) * sign
        return Block(name, K, self.terms, sign * self._sign, span, self.symmetric)

    def plus(self, name: str, A: sp.csr_array) -> "Block":
        """This block plus a sparse matrix of its size."""
        start = self.span.start
        K, own = embedded(A, start, start, self._K.shape[0]), _within(self._K, self.span)
        if own.nnz:
            K = K + own
        return Block(name, K, self.terms, self._sign, self.span, self.symmetric)

    def weighted(self, name: str, weights: np.ndarray) -> "Block":
        """This block with each cell's share multiplied by its weight."""
        terms = self.terms.weighted(weights)
        return Block(name, self._K, terms, self._sign, self.span, self.symmetric)

    def regrouped(self, labels: np.ndarray) -> "Block":
        """This block, in which no cell has a share, with the groups that `labels` number from 0."""
        of, span = self.terms.groups.of.copy(), self.span
        of[span.stop :] += labels.max() + 1 - self.groups.sizes.size
        of[span] = self._ids.start + labels
        return Block(self.name, self._K, no_cells(grouped(of)), self._sign, span, self.symmetric)

    def sparse(self, rows: slice | None = None, columns: slice | None = None) -> sp.csr_array:
        """The part K that passes through no cell: all of it, or between two spans."""
        return self._K if rows is None else sp.csr_array(self._K[rows, columns])

    def uncoupled(self) -> np.ndarray:
        """Marks the unknowns that touch no cell and no other unknown."""
        touched = np.diff(self.terms.incidence.ptr)[self._ids][self.groups.of]
        return (np.diff(self._K.indptr)[self.span] == 1) & (touched == 0) & (self.diagonal() != 0)

    def group_diagonal(self) -> sp.csr_array:
        """The entries that couple each group to itself."""
        D = assembling.fill(panels.block_diagonal(self.groups.ptr, np.float64), self.source(self))
        return D.acting_on(self.groups.members, self.groups.members).tocsr()

    def is_facetwise(self) -> bool:
        """Whether every group lies between at most two cells, as discontinuous traces do."""
        touched = np.diff(self.terms.incidence.ptr)[self._ids]
        return 0 < touched.max(initial=0) <= 2

    def graph(self, other: "Block") -> Pattern:
        """Which groups of this block are coupled to which of another part of the same matrix."""
        return assembling.graph(self._K, self.terms, self._ids, other._ids)

    def coupling(self, other: "Block", dtype: type = np.float64) -> Panels:
        """The entries in the rows of this block and the columns of `other`."""
        A = panels.zeros(self.graph(other), self.groups.ptr, other.groups.ptr, dtype)
        assembling.fill(A, self.source(other))
        return A.acting_on(self.groups.members, other.groups.members)

    def some_rows(self, groups: np.ndarray, other: "Block", graph: sp.csr_array) -> Panels:
        """Of that coupling, the rows of `groups`, given those of its graph. All stand by group."""
        rptr = offsets(self.groups.sizes[groups])
        A = panels.zeros(Pattern.of(graph), rptr, other.groups.ptr, np.float64)
        return assembling.fill(A, self.source(other, groups))

    def source(
        self, other: "Block", rows: Selection = slice(None), columns: Selection = slice(None)
    ) -> assembling.Source:
        """The entries between our groups `rows` and the groups `columns` of `other`."""
        ours, theirs = (np.arange(ids.start, ids.stop) for ids in (self._ids, other._ids))
        return assembling.source(self._K, self._sign, self.terms, ours[rows], theirs[columns])


def sparse_block(
    name: str, A: sp.csr_array, fields: list[int] | None = None, symmetric: bool = True
) -> Block:
    """A sparse matrix as a Block. Its groups are its diagonal blocks, if it has only small ones,
    or else the rows of one field that have the same pattern within it."""
    n = A.shape[0]
    if fields is None:
        groups = grouped(components(n, [(A, 0, 0)]))
        if groups.sizes.max(initial=0) <= _SMALL_BLOCK:
            return Block(name, A, no_cells(groups), 1.0, symmetric=symmetric)
    sizes = fields or [n]
    keys = set_keys(A.indptr, A.indices, np.repeat(np.arange(len(sizes)), sizes))
    return Block(name, A, no_cells(grouped(relabel(keys))), 1.0, symmetric=symmetric)


def _within(K: sp.csr_array, span: slice) -> sp.csr_array:
    """K without what lies outside its diagonal block on `span`."""
    if K.indptr[span.start] == K.indptr[span.stop]:
        return sp.csr_array(K.shape)
    return embedded(K[span, span], span.start, span.start, K.shape[0])


def embedded(A: sp.csr_array, row: int, column: int, size: int) -> sp.csr_array:
    """A square matrix that is zero but for `A`, whose first entry is at (row, column)."""
    indptr = np.pad(A.indptr, (row, size - row - A.shape[0]), mode="edge")
    return sp.csr_array((A.data, A.indices + column, indptr), shape=(size, size))
