"""A sparse matrix with its rows and columns in another order, in one pass over its entries."""

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.kernels.groups import offsets

_SHORT = 256  # longer rows are left for SciPy to sort


def inverse(order: np.ndarray) -> np.ndarray:
    """The place of each number in a permutation."""
    position = np.empty(order.size, np.int32)
    position[order] = np.arange(order.size, dtype=np.int32)
    return position


def permuted(A: sp.csr_array, rows: np.ndarray, position: np.ndarray) -> sp.csr_array:
    """A[rows], with column j moved to position[j]. `A` has no duplicate entries."""
    lengths = np.diff(A.indptr).take(rows)
    indptr, indices, data = offsets(lengths), np.empty(A.nnz, np.int32), np.empty(A.nnz)
    _core.permute_entries((A, rows, position), indptr, _SHORT, (indices, data))
    B = sp.csr_array((data, indices, indptr.astype(A.indptr.dtype)), shape=A.shape)
    B.has_sorted_indices = bool(lengths.max(initial=0) <= _SHORT)
    B.sort_indices()
    return B
