"""Sorting the entries of one matrix into blocks, in two passes and with no copy in between.

Which entries are zero is read afresh each time. Codes store whole element matrices, in which
round-off makes other entries vanish at every step, so a recorded gather would not last.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.checks import as_csr

Grid = dict[tuple[str, str], sp.csr_array]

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
        flat = indptr.ndim == indices.ndim == data.ndim == 1
        if plain and flat and fits and indptr[0] == 0 and np.all(indptr[1:] >= indptr[:-1]):
            return matrix
    return as_csr(matrix, "the matrix")


def is_canonical(K: sp.csr_array) -> bool:
    """Whether a viewed matrix suits the core: with 32-bit indices, and with entries that are
    finite, in range, in order and not repeated."""
    arrays = K.data, K.indices, K.indptr
    if K.indices.dtype != np.int32 or not all(array.flags.c_contiguous for array in arrays):
        return False
    in_range = K.indices.min(initial=0) >= 0 and K.indices.max(initial=0) < K.shape[1]
    fresh = sp.csr_array((K.data, K.indices, K.indptr), shape=K.shape)  # with no stale flags
    return bool(in_range and np.isfinite(K.data.sum()) and fresh.has_canonical_format)


def survey(K: sp.csr_array, layout: Layout, known: np.ndarray) -> Survey:
    n = layout.size
    counts, pivot, beside = np.empty((len(layout.rows) + 1, n), np.int32), np.empty(n), np.empty(n)
    seen = _core.survey_rows(_placed(K, layout, known), counts, pivot, beside)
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
    _core.distribute_entries(_placed(K, layout, known), known, factors, starts, (indices, data))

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
    return _core.largest_entry(A, left, right, enough)


def largest_difference(
    A: sp.csr_array, B: sp.csr_array, left: np.ndarray, right: np.ndarray, enough: float
) -> float:
    """`largest_entry` of A - B^T, for matrices with sorted rows."""
    return _core.largest_difference(A, B, left, right, enough)


def _own(part: np.ndarray) -> np.ndarray:
    """The same memory. SciPy would copy what it can tell is a small part of a larger array."""
    return np.frombuffer(part.data, part.dtype) if part.size else part.copy()


def _placed(K: sp.csr_array, layout: Layout, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """The core's `Monolithic`."""
    return K.indptr, K.indices, K.data, layout.order, layout.places(known)
