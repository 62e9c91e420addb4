"""Where the blocks of a matrix are. SciPy could do this, at three times the cost of the values."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.groups import pattern
from blockprec.kernels.jit import kernel


class Pattern(NamedTuple):
    """Compressed rows, in 32 bits and unsorted."""

    indptr: np.ndarray
    indices: np.ndarray
    width: int

    @staticmethod
    def of(A: sp.csr_array) -> "Pattern":
        indptr, indices = (a.astype(np.int32, copy=False) for a in (A.indptr, A.indices))
        return Pattern(indptr, indices, int(A.shape[1]))

    @staticmethod
    def identity(size: int) -> "Pattern":
        return Pattern(np.arange(size + 1, dtype=np.int32), np.arange(size, dtype=np.int32), size)

    def tocsr(self) -> sp.csr_array:
        return pattern(self.indptr, self.indices, (self.indptr.size - 1, self.width))

    def transposed(self) -> "Pattern":
        indptr, indices = np.zeros(self.width + 2, np.int32), np.empty_like(self.indices)
        _transpose(self.indptr, self.indices, indptr, indices)
        return Pattern(indptr[:-1], indices, self.indptr.size - 1)

    def lower_in(self, order: np.ndarray) -> "Pattern":
        """What lies below the diagonal, once rows and columns are both put in `order`."""
        indptr, indices = _lower(self, order.astype(np.int32, copy=False))
        return Pattern(indptr, indices, self.width)

    def times(
        self, other: "Pattern", plus: "Pattern | None" = None, lower: bool = False
    ) -> "Pattern":
        """The pattern of a product, joined with `plus`; with `lower`, below the diagonal only."""
        plus = plus or Pattern(np.zeros_like(self.indptr), self.indices[:0], other.width)
        indptr, indices = _product(self, other, plus, lower)
        return Pattern(indptr, indices, other.width)


@kernel
def _transpose(
    indptr: np.ndarray, indices: np.ndarray, new_indptr: np.ndarray, new_indices: np.ndarray
) -> None:
    for j in indices:
        new_indptr[j + 2] += 1
    for j in range(2, new_indptr.size):
        new_indptr[j] += new_indptr[j - 1]
    for i in range(indptr.size - 1):
        for k in range(indptr[i], indptr[i + 1]):
            new_indices[new_indptr[indices[k] + 1]] = i
            new_indptr[indices[k] + 1] += 1


@kernel
def _lower(A: Pattern, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    indptr, indices = np.zeros_like(A.indptr), np.empty(A.indices.size + 1, np.int32)
    position, n = np.empty_like(order), 0
    for i in range(order.size):
        position[order[i]] = i
    for i in range(order.size):
        for k in range(np.uint64(A.indptr[order[i]]), np.uint64(A.indptr[order[i] + 1])):
            indices[np.uint64(n)] = j = position[np.uint32(A.indices[k])]
            n += j < i
        indptr[i + 1] = n
    return indptr, indices[:n]


@kernel
def _product(A: Pattern, B: Pattern, plus: Pattern, lower: bool) -> tuple[np.ndarray, np.ndarray]:
    most = plus.indices.size + 1
    for j in A.indices:
        most += B.indptr[j + 1] - B.indptr[j]
    indptr, indices = np.empty(A.indptr.size, np.int32), np.empty(most, np.int32)
    seen = np.full(B.width, -1)
    indptr[0] = n = 0
    for i in range(A.indptr.size - 1):
        limit = i if lower else B.width
        for l in range(plus.indptr[i], plus.indptr[i + 1]):
            indices[n] = j = plus.indices[l]
            n += j < limit
            seen[j] = i
        for k in range(A.indptr[i], A.indptr[i + 1]):
            for l in range(
                np.uint64(B.indptr[A.indices[k]]), np.uint64(B.indptr[A.indices[k] + 1])
            ):
                indices[np.uint64(n)] = column = np.uint32(B.indices[l])
                n += (seen[column] != i) & (column < limit)  # no branch, as it would be a guess
                seen[column] = i
        indptr[i + 1] = n
    return indptr, indices[:n]
