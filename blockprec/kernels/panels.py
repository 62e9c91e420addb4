"""Sparse matrices made of dense blocks of any size, and their algebra.

The rows of one group share their columns, and are stored together as a dense panel, column by
column. A product then reads one index for a run of adjacent columns, and little but the values.
Values are float32 by default, which halves the traffic of a preconditioner.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.kernels.groups import offsets
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.vectors import Vectors
from blockprec.limits import require_memory

_RUNS = (6, 3, 2, 1)  # how many adjacent columns may share an index
_SPARE = 16  # entries after the last integer, since vectors of them are loaded whole


class Panels(NamedTuple):
    """Row group I has rows rptr[I]..rptr[I + 1]; column groups follow cptr in the same way."""

    rptr: np.ndarray
    cptr: np.ndarray
    indptr: np.ndarray  # with `indices`, the pattern of blocks
    indices: np.ndarray
    start: np.ndarray  # the runs of panel I begin at the columns columns[start[I]:start[I + 1]]
    offset: np.ndarray  # and its values begin at data[offset[I]]
    rows: np.ndarray  # `rows` and `columns` are positions in the vectors of a product
    columns: np.ndarray
    data: np.ndarray
    run: int  # the number of columns in a run
    scattered: bool  # the rows of some panel are not adjacent
    backward: bool  # panels lie in memory, and are visited, last first
    unit: float  # of the entries, if they are integers; only products and `transposed` heed it

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.rptr[-1]), int(self.cptr[-1])

    @property
    def blocks(self) -> Pattern:
        return Pattern(self.indptr, self.indices, self.cptr.size - 1)

    def acting_on(self, rows: np.ndarray | None, columns: np.ndarray | None) -> "Panels":
        """The same matrix, for vectors that keep its row i at rows[i]; likewise for columns."""
        A = self
        if rows is not None:
            part = _unbroken(rows)
            adjacent = np.array_equal(part[A.rptr[:-1]], part[A.rptr[1:] - 1])
            A = A._replace(rows=rows, scattered=not adjacent)
        if columns is not None:
            part = _unbroken(columns)
            for run in (run for run in _RUNS if A.run % run == 0):
                firsts = (A.columns[:, None] + np.arange(0, A.run, run, dtype=np.int32)).ravel()
                if np.array_equal(part.take(firsts), part[run - 1 :].take(firsts)):
                    break
            A = A._replace(start=A.start * (A.run // run), columns=columns.take(firsts), run=run)
        return A

    def multiply(
        self, x: np.ndarray, y: np.ndarray | None = None, beta: float = 0.0, alpha: float = 1.0
    ) -> np.ndarray:
        """y = beta y + alpha A x."""
        y = np.empty(self.rptr[-1]) if y is None else y
        _core.multiply_panels(self, (x,), (y,), beta, alpha)
        return y

    def multiply_many(self, xs: Vectors, ys: Vectors, beta: float, alpha: float) -> None:
        """`multiply` for each pair, in one pass over the matrix for several."""
        _core.multiply_panels(self, xs, ys, beta, alpha)

    def sweep(
        self, y: np.ndarray, alpha: float, x: np.ndarray, *terms: tuple[float, np.ndarray],
        groups: int | None = None,
    ) -> None:  # fmt: skip
        """y = alpha A x + up to three terms, in order on one thread: a triangular solve if x is y.

        With `groups`, only so many leading groups of y are set.
        """
        count = self.rptr.size - 1 if groups is None else groups
        _core.sweep_panels(self, count, y, alpha, x, terms)

    def cost(self) -> int:
        """The time of a product, as a number of bytes that take as long to read."""
        return self.data.nbytes + 16 * int(self.start[-1]) + 200 * self.rptr.size

    def transposed(self, backward: bool = False) -> "Panels":
        T = zeros(self.blocks.transposed(), self.cptr, self.rptr, self.data.dtype)
        T = T._replace(unit=self.unit)
        if backward:
            T = T._replace(offset=T.offset[-1] - np.roll(T.offset, -1), backward=True)
        _core.transpose_panels(self, T)
        return T

    def add(self, alpha: float, B: "Panels") -> "Panels":
        """Add alpha B in place. This matrix must have room for it."""
        _core.add_panels(self, alpha, B)
        return self

    def add_product(self, alpha: float, A: "Panels", B: "Panels") -> "Panels":
        """Add alpha A B in place, leaving out the blocks that this matrix lacks."""
        _core.add_panel_product(self, alpha, A, B)
        return self

    def tocsr(self, canonical: bool = True) -> sp.csr_array:
        require_memory(12 * self.data.size, "the assembled sparse matrix")
        lengths = np.empty(self.shape[0], np.int64)
        lengths[self.rows] = np.repeat(self.run * np.diff(self.start), np.diff(self.rptr))
        indptr = offsets(lengths)
        indices, data = np.empty(self.data.size, np.int32), np.empty(self.data.size)
        _core.unpack_panels(self, indptr, indices, data)
        if data.size < 2**31:
            indptr = indptr.astype(np.int32)
        A = sp.csr_array((data, indices, indptr), shape=self.shape)
        if canonical:
            A.eliminate_zeros()
            A.sort_indices()
        return A


def zeros(
    blocks: Pattern,
    rptr: np.ndarray,
    cptr: np.ndarray,
    dtype: Any = np.float32,
    indexed: bool = True,
) -> Panels:
    """A zero matrix with room for `blocks`. Unless `indexed`, it cannot multiply vectors."""
    widths = np.empty(rptr.size - 1, np.int64)
    run = _core.panel_widths(blocks, cptr, widths)
    start, offset = offsets(widths) // run, offsets(widths * np.diff(rptr))
    require_memory(offset[-1] * np.dtype(dtype).itemsize, "a matrix of dense blocks")
    columns = np.empty(start[-1] * indexed, np.int32)
    if indexed:
        _core.run_columns(blocks, cptr, start, run, columns)
    rows, data = np.arange(rptr[-1] * indexed, dtype=np.int32), entries(offset[-1], dtype)
    return Panels(
        rptr, cptr, *blocks[:2], start, offset, rows, columns, data, run, False, False, 1.0
    )


def entries(count: int, dtype: Any) -> np.ndarray:
    """Zeros to serve as the `data` of a matrix."""
    return large_zeros(count + _SPARE * (np.dtype(dtype).kind == "i"), dtype)


def block_diagonal(ptr: np.ndarray, dtype: Any = np.float32) -> Panels:
    return zeros(Pattern.identity(ptr.size - 1), ptr, ptr, dtype)


def _unbroken(positions: np.ndarray) -> np.ndarray:
    """Number the stretches in which `positions` rises by one."""
    return np.cumsum(np.diff(positions, prepend=-1) != 1, dtype=np.int32)
