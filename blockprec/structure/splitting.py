"""Sorting the entries of one matrix into blocks, in two passes and with no copy in between.

Which entries are zero is read afresh each time. Codes store whole element matrices, in which
round-off makes other entries vanish at every step, so a recorded gather would not last.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr
from blockprec.kernels.jit import kernel
from blockprec.kernels.threads import split

Grid = dict[tuple[str, str], sp.csr_array]
Csr = tuple[np.ndarray, np.ndarray, np.ndarray]

_FAULT, _LOWER, _UPPER = 1, 2, 4


class Layout:
    """Where each row of the matrix goes. `order` lists the rows, field after field."""

    def __init__(self, rows: Mapping[str, np.ndarray]) -> None:
        self.rows, self.order = rows, np.concatenate(list(rows.values())).astype(np.int32)
        self.size, sizes = self.order.size, [len(index) for index in rows.values()]
        ends = np.cumsum([0, *sizes]).tolist()
        self.parts = {field: slice(*ends[i : i + 2]) for i, field in enumerate(rows)}
        self.ascending = {field: bool(np.all(np.diff(index) > 0)) for field, index in rows.items()}
        self._places = np.empty((self.size, 2), np.int32)
        self._places[self.order, 0] = self.by_row(np.arange(len(rows)))
        self._places[self.order, 1] = np.arange(self.size) - self.by_row(np.array(ends[:-1]))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """A value for each row, from one for each field."""
        return np.repeat(values, [len(index) for index in self.rows.values()])

    def places(self, known: np.ndarray) -> np.ndarray:
        """For each column, its field and its number there. The known ones form a further field."""
        places, columns = self._places.copy(), np.flatnonzero(known)
        places[self.order[columns], 0], places[self.order[columns], 1] = len(self.rows), columns
        return places


class Survey(NamedTuple):
    """What one pass tells of each row, in sorted order. Stored zeros do not count."""

    counts: np.ndarray  # of its entries in each field of `places`, as (field, row)
    pivot: np.ndarray
    beside: np.ndarray  # the sum of the other entries' sizes
    faulty: bool  # an entry is not finite, out of range, out of order or repeated
    triangular: bool


def viewed(matrix: Any) -> sp.csr_array:
    """`matrix` in CSR, uncopied if it is safe to survey. Its entries are not yet checked."""
    if sp.issparse(matrix) and matrix.format == "csr" and matrix.ndim == 2:
        indptr, indices, data = matrix.indptr, matrix.indices, matrix.data
        plain = data.dtype == np.float64 and indptr.dtype.kind == indices.dtype.kind == "i"
        fits = indptr.size == matrix.shape[0] + 1 and indptr[-1] == indices.size == data.size
        if plain and fits and indptr[0] == 0 and np.all(indptr[1:] >= indptr[:-1]):
            return matrix
    return as_csr(matrix, "the matrix")


def is_canonical(K: sp.csr_array) -> bool:
    """Whether the entries of a viewed matrix are finite, in range, in order and not repeated."""
    in_range = K.indices.min(initial=0) >= 0 and K.indices.max(initial=0) < K.shape[1]
    fresh = sp.csr_array((K.data, K.indices, K.indptr), shape=K.shape)  # with no stale flags
    return bool(in_range and np.isfinite(K.data.sum()) and fresh.has_canonical_format)


def survey(K: sp.csr_array, layout: Layout, known: np.ndarray) -> Survey:
    n = layout.size
    counts, pivot, beside = np.empty((len(layout.rows) + 1, n), np.int32), np.empty(n), np.empty(n)
    operands = _arrays(K), layout.order, layout.places(known), counts, pivot, beside
    seen = np.bitwise_or.reduce(split(_survey, n, 12 * K.nnz, *operands))
    return Survey(counts, pivot, beside, bool(seen & _FAULT), seen in (_LOWER, _UPPER))


def blocks(
    K: sp.csr_array, layout: Layout, counts: np.ndarray, known: np.ndarray, pivots: np.ndarray,
    factors: np.ndarray,
) -> tuple[Grid, sp.csr_array]:  # fmt: skip
    """Every block, with each row times its factor; and apart from them, the known columns.

    A known row holds only its entry of `pivots`. `counts` are those of a survey with `known`.
    """
    n, fixed = layout.size, np.flatnonzero(known)
    counts[:, fixed] = 0
    counts[layout.by_row(np.arange(len(layout.rows)))[fixed], fixed] = 1
    starts = np.zeros(counts.size + 1, np.int64)
    np.cumsum(counts.ravel(), out=starts[1:])
    indices, data = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    operands = _arrays(K), layout.order, layout.places(known), known, factors, starts, indices, data
    split(_distribute, n, 12 * K.nnz, *operands)

    def block(rows: slice, field: int, width: int) -> sp.csr_array:
        indptr = starts[field * n + rows.start : field * n + rows.stop + 1]
        span, kind = slice(indptr[0], indptr[-1]), np.int32 if data.size < 2**31 else np.int64
        arrays = _own(data[span]), _own(indices[span]), (indptr - indptr[0]).astype(kind)
        return sp.csr_array(arrays, shape=(indptr.size - 1, width))

    for field, part in enumerate(layout.parts.values()):
        rows = np.flatnonzero(known[part])
        at = starts[field * n + part.start + rows]
        indices[at], data[at] = rows, pivots[part][rows]
    grid = {}
    for field, (c, columns) in enumerate(layout.parts.items()):
        for r, part in layout.parts.items():
            grid[r, c] = block(part, field, columns.stop - columns.start)
            if not layout.ascending[c]:
                grid[r, c].sort_indices()
    return grid, block(slice(0, n), len(layout.rows), n)


def largest_entry(A: sp.csr_array, left: np.ndarray, right: np.ndarray, enough: float) -> float:
    """The largest |A_ij| left_i right_j; or sooner, any that is above `enough`."""
    return float(_largest(_arrays(A), left, right, enough))


def largest_difference(
    A: sp.csr_array, B: sp.csr_array, left: np.ndarray, right: np.ndarray, enough: float
) -> float:
    """`largest_entry` of A - B^T, for matrices with sorted rows."""
    return float(_difference(_arrays(A), _arrays(B), left, right, enough))


def _own(part: np.ndarray) -> np.ndarray:
    """The same memory. SciPy would copy what it can tell is a small part of a larger array."""
    return np.frombuffer(part.data, part.dtype) if part.size else part.copy()


def _arrays(A: sp.csr_array) -> Csr:
    return tuple(map(np.ascontiguousarray, (A.indptr, A.indices, A.data)))  # type: ignore[return-value]


@kernel
def _survey(
    lo: int, hi: int, K: Csr, order: np.ndarray, places: np.ndarray, counts: np.ndarray,
    pivot: np.ndarray, beside: np.ndarray,
) -> int:  # fmt: skip
    (indptr, indices, data), seen = K, 0
    for row in range(lo, hi):
        i, last, own, others, field, run = order[row], -1, 0.0, 0.0, 0, 0
        for f in range(counts.shape[0]):
            counts[f, row] = 0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            if data[k] == 0:
                continue
            j = indices[k]
            if not (last < j < order.size and abs(data[k]) < np.inf):
                return _FAULT
            seen |= _LOWER * (j < i) | _UPPER * (j > i)
            own, others = (data[k], others) if j == i else (own, others + abs(data[k]))
            if places[np.uint32(j), 0] != field:  # a count in memory would wait for the last one
                counts[field, row] += run
                field, run = places[np.uint32(j), 0], 0
            last, run = j, run + 1
        counts[field, row] += run
        pivot[row], beside[row] = own, others
    return seen


@kernel
def _distribute(
    lo: int, hi: int, K: Csr, order: np.ndarray, places: np.ndarray, known: np.ndarray,
    factors: np.ndarray, starts: np.ndarray, new_indices: np.ndarray, new_data: np.ndarray,
) -> None:  # fmt: skip
    (indptr, indices, data), ends = K, np.empty(starts.size // order.size + 1, np.int64)
    for row in range(lo, hi):
        if known[row]:
            continue
        for f in range((starts.size - 1) // order.size):
            ends[f] = starts[f * order.size + row]
        i, field, at, factor = order[row], 0, ends[0], factors[row]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            if data[k] == 0:
                continue
            j = np.uint32(indices[k])
            if places[j, 0] != field:
                ends[field], field = at, places[j, 0]
                at = ends[field]
            new_indices[np.uint64(at)], new_data[np.uint64(at)] = places[j, 1], factor * data[k]
            at += 1


@kernel
def _largest(A: Csr, left: np.ndarray, right: np.ndarray, enough: float) -> float:
    (indptr, indices, data), worst = A, 0.0
    for i in range(left.size):
        for k in range(indptr[i], indptr[i + 1]):
            worst = max(worst, abs(data[k]) * left[i] * right[indices[k]])
        if worst > enough:
            break
    return worst


@kernel
def _difference(A: Csr, B: Csr, left: np.ndarray, right: np.ndarray, enough: float) -> float:
    """The rows of A meet the entries of each row of B in their order, so a cursor finds them."""
    (indptr, indices, data), (B_indptr, B_indices, B_data) = A, B
    cursor, worst = B_indptr[:-1].copy(), 0.0
    for i in range(left.size):
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = np.uint32(indices[k])
            at, end, value = np.uint64(cursor[j]), np.uint64(B_indptr[j + np.uint32(1)]), data[k]
            while at < end and B_indices[at] < i:
                worst = max(worst, abs(B_data[at]) * left[B_indices[at]] * right[j])
                at += np.uint64(1)
            if at < end and B_indices[at] == i:
                value -= B_data[at]
                at += np.uint64(1)
            cursor[j], worst = at, max(worst, abs(value) * left[i] * right[j])
        if worst > enough:
            return worst
    for row in range(right.size):
        for l in range(cursor[row], B_indptr[row + 1]):
            worst = max(worst, abs(B_data[l]) * left[B_indices[l]] * right[row])
    return worst
