"""Sparse matrices made of dense blocks of any size, and their algebra.

The rows of one group share their columns, and are stored together as a dense panel, column by
column. A product then reads one index for a whole column and runs at the speed of memory.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.groups import offsets, pattern, ranges
from blockprec.kernels.jit import kernel
from blockprec.kernels.simd import gemv, panel_gemv
from blockprec.kernels.threads import split
from blockprec.limits import require_memory


class Panels(NamedTuple):
    """Row group I has rows rptr[I]..rptr[I + 1]; column groups follow cptr in the same way."""

    rptr: np.ndarray
    cptr: np.ndarray
    indptr: np.ndarray  # with `indices`, the blocks as a sorted CSR pattern
    indices: np.ndarray
    start: np.ndarray  # panel I has the columns columns[start[I]:start[I + 1]]
    offset: np.ndarray  # and its values begin at data[offset[I]]
    rows: np.ndarray  # `rows` and `columns` are positions in the vectors of a product
    columns: np.ndarray
    data: np.ndarray
    backward: bool = False  # panels lie in memory, and are visited, last first

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.rptr[-1]), int(self.cptr[-1])

    def blocks(self) -> sp.csr_array:
        return pattern(self.indptr, self.indices, (self.rptr.size - 1, self.cptr.size - 1))

    def single(self) -> "Panels":
        """The same matrix rounded to float32, which halves the traffic of a preconditioner."""
        return self._replace(data=self.data.astype(np.float32))

    def acting_on(self, rows: np.ndarray | None, columns: np.ndarray | None) -> "Panels":
        """The same matrix, for vectors that keep its row i at rows[i]; likewise for columns."""
        return self._replace(
            rows=self.rows if rows is None else rows,
            columns=self.columns if columns is None else columns[self.columns],
        )

    def multiply(
        self, x: np.ndarray, y: np.ndarray | None = None, beta: float = 0.0, alpha: float = 1.0
    ) -> np.ndarray:
        """y = beta y + alpha A x."""
        y = np.empty(self.rptr[-1]) if y is None else y
        split(multiply_rows, self.rptr.size - 1, self.cost(), self, x, y, beta, alpha)
        return y

    def cost(self) -> int:
        """The time of a product, as a number of bytes that take as long to read."""
        return self.data.nbytes + 16 * self.columns.size + 200 * self.rptr.size

    def transposed(self, backward: bool = False) -> "Panels":
        T = zeros(self.blocks().T, self.cptr, self.rptr, self.data.dtype)
        if backward:
            T = T._replace(offset=T.data.size - np.roll(T.offset, -1), backward=True)
        split(_transpose, T.rptr.size - 1, 4 * self.cost(), self, T)
        return T

    def add_product(self, alpha: float, A: "Panels", B: "Panels") -> "Panels":
        """Add alpha A B in place, leaving out the blocks that this matrix lacks."""
        split(_add_product, self.rptr.size - 1, 8 * A.cost(), self, alpha, A, B)
        return self

    def tocsr(self) -> sp.csr_array:
        require_memory(24 * self.data.size, "the assembled sparse matrix")
        lengths = np.empty(self.shape[0], np.int64)
        lengths[self.rows] = np.repeat(np.diff(self.start), np.diff(self.rptr))
        indptr = offsets(lengths)
        indices, data = np.empty(self.data.size, np.int32), np.empty(self.data.size)
        split(_unpack, self.rptr.size - 1, self.cost(), self, indptr, indices, data)
        if data.size < 2**31:
            indptr = indptr.astype(np.int32)
        A = sp.csr_array((data, indices, indptr), shape=self.shape)
        A.eliminate_zeros()
        A.sort_indices()
        return A


def zeros(
    blocks: sp.sparray, rptr: np.ndarray, cptr: np.ndarray, dtype: np.typing.DTypeLike = np.float64
) -> Panels:
    """A zero matrix with room for the given pattern of blocks."""
    blocks = blocks.tocsr()
    blocks.sort_indices()
    indptr, indices = (a.astype(np.int32, copy=False) for a in (blocks.indptr, blocks.indices))
    widths = np.diff(cptr)[indices]
    start = offsets(widths)[indptr]
    offset = offsets(np.diff(start) * np.diff(rptr))
    require_memory(offset[-1] * np.dtype(dtype).itemsize, "a matrix of the preconditioner")
    rows, columns = np.arange(rptr[-1], dtype=np.int32), ranges(cptr[indices], widths)
    return Panels(rptr, cptr, indptr, indices, start, offset, rows, columns,
                  np.zeros(offset[-1], dtype))  # fmt: skip


def block_diagonal(ptr: np.ndarray, dtype: np.typing.DTypeLike = np.float64) -> Panels:
    return zeros(sp.eye_array(ptr.size - 1, format="csr"), ptr, ptr, dtype)


@kernel
def multiply_rows(
    lo: int, hi: int, A: Panels, x: np.ndarray, y: np.ndarray, beta: float, alpha: float
) -> None:
    """y = beta y + alpha A x on groups lo..hi, in turn. With x = y it is a triangular solve."""
    rptr, _, _, _, start, offset, rows, columns, data, backward = A
    first, step = (hi - 1, -1) if backward else (lo, 1)
    for k in range(hi - lo):
        I = np.uint64(first + k * step)
        after = I + np.uint64(1)
        r0, c0 = rptr[I], start[I]
        m, n = rptr[after] - r0, start[after] - c0
        panel_gemv(y, rows, r0, m, beta, alpha, data, offset[I], n, x, columns, c0)


@kernel
def _transpose(lo: int, hi: int, A: Panels, T: Panels) -> None:
    source, target = A.data, T.data
    filled = T.offset.copy()
    for I in range(A.rptr.size - 1):
        m, a = A.rptr[I + 1] - A.rptr[I], A.offset[I]
        for k in range(A.indptr[I], A.indptr[I + 1]):
            J = A.indices[k]
            n = A.cptr[J + 1] - A.cptr[J]
            if lo <= J < hi:
                t = filled[J]
                for i in range(m):
                    for j in range(n):
                        target[np.uint64(t + i * n + j)] = source[np.uint64(a + j * m + i)]
                filled[J] += m * n
            a += m * n


@kernel
def locate_blocks(A: Panels, I: int, where: np.ndarray) -> None:
    """Set where[J] to the position in A.data of each block (I, J).

    Blocks that row I lacks keep an entry below A.offset[I], if rows are visited in order.
    """
    m, a = A.rptr[I + 1] - A.rptr[I], A.offset[I]
    for k in range(A.indptr[I], A.indptr[I + 1]):
        J = A.indices[k]
        where[J] = a
        a += m * (A.cptr[J + 1] - A.cptr[J])


@kernel
def _add_product(lo: int, hi: int, C: Panels, alpha: float, A: Panels, B: Panels) -> None:
    a_data, b_data, c_data = A.data, B.data, C.data
    where = np.full(C.cptr.size, -1)
    for I in range(lo, hi):
        locate_blocks(C, I, where)
        m, a = A.rptr[I + 1] - A.rptr[I], A.offset[I]
        for k in range(A.indptr[I], A.indptr[I + 1]):
            J = A.indices[k]
            n, b = B.rptr[J + 1] - B.rptr[J], B.offset[J]
            for l in range(B.indptr[J], B.indptr[J + 1]):
                K = B.indices[l]
                width = B.cptr[K + 1] - B.cptr[K]
                if where[K] >= C.offset[I]:
                    for j in range(width):
                        c = where[K] + j * m
                        gemv(c_data, c, m, 1.0, alpha, a_data, a, m, n, b_data, b + j * n, 1)
                b += n * width
            a += m * n


@kernel
def _unpack(
    lo: int, hi: int, A: Panels, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray
) -> None:
    for I in range(lo, hi):
        m = A.rptr[I + 1] - A.rptr[I]
        for i in range(m):
            first = indptr[A.rows[A.rptr[I] + i]]
            for j in range(A.start[I + 1] - A.start[I]):
                indices[first + j] = A.columns[A.start[I] + j]
                data[first + j] = A.data[A.offset[I] + j * m + i]
