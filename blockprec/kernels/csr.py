"""What SciPy does for a CSR matrix on one thread, on all of them."""

import numpy as np
import scipy.sparse as sp

from blockprec import _core


def product(A: sp.csr_array, x: np.ndarray) -> np.ndarray:
    subtract_product(A, x, y := np.zeros(A.shape[0]))
    return np.negative(y, out=y)


def subtract_product(A: sp.csr_array, x: np.ndarray, y: np.ndarray) -> None:
    """y -= A x."""
    _core.subtract_product(A, x, y)


def subtract_transposed(A: sp.csr_array, x: np.ndarray, y: np.ndarray) -> None:
    """y -= A^T x."""
    _core.subtract_transposed(A, x, y)


def diagonal(A: sp.csr_array, span: slice = slice(None)) -> np.ndarray:
    first, end, _ = span.indices(A.shape[0])
    out = np.empty(end - first)
    _core.extract_diagonal(A, first, out)
    return out


def row_norms(A: sp.csr_array, root: np.ndarray) -> np.ndarray:
    """The norm of each row of A diag(root)^-1, without the columns whose root is zero."""
    out = np.zeros(A.shape[0])
    if A.nnz:
        _core.row_norms(A, root, out)
    return out
