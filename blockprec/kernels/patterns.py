"""Where the blocks of a matrix are. SciPy could do this, at three times the cost of the values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.kernels.groups import offsets, pattern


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

    @staticmethod
    def built(fill: Callable[[tuple], None], bounds: np.ndarray, width: int) -> "Pattern":
        """What a kernel writes into the room that it is given. Row i is at most bounds[i] long."""
        starts = offsets(bounds + 1)  # a kernel may write an entry, and then not keep it
        indptr, indices = np.empty(starts.size, np.int32), np.empty(starts[-1], np.int32)
        fill((starts, indptr, indices))
        indices.resize(indptr[-1], refcheck=False)
        return Pattern(indptr, indices, width)

    def relabelled(self, position: np.ndarray) -> "Pattern":
        """With column j moved to position[j]."""
        return self._replace(indices=position.take(self.indices))

    def tocsr(self) -> sp.csr_array:
        return pattern(self.indptr, self.indices, (self.indptr.size - 1, self.width))

    def transposed(self) -> "Pattern":
        indptr, indices = np.empty(self.width + 1, np.int32), np.empty(self.indices.size, np.int32)
        _core.transpose_pattern(self, indptr, indices)
        return Pattern(indptr, indices, self.indptr.size - 1)

    def lower_in(self, order: np.ndarray) -> "Pattern":
        """What lies below the diagonal, once rows and columns are both put in `order`."""
        indptr, indices = np.empty_like(self.indptr), np.empty(self.indices.size + 1, np.int32)
        _core.lower_pattern(self, order.astype(np.int32, copy=False), indptr, indices)
        return Pattern(indptr, indices[: indptr[-1]], self.width)

    def times(self, other: "Pattern", plus: "Pattern | None" = None) -> "Pattern":
        """The pattern of a product, joined with `plus`."""
        plus = plus or Pattern(np.zeros_like(self.indptr), self.indices[:0], other.width)
        bounds = np.empty(self.indptr.size - 1, np.int64)
        _core.bound_product(self, other, plus, bounds)
        fill = partial(_core.multiply_patterns, self, other, plus)
        return Pattern.built(fill, bounds, other.width)
