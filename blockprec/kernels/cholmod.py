"""Sparse Cholesky factorisation by CHOLMOD, as the CVXOPT wheel ships it."""

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.jit import library

_PIVOT_TOLERANCE = 1e-13


class Cholesky:
    """The factor of a symmetric matrix. Raises LinAlgError unless it is positive definite."""

    def __init__(self, A: sp.csr_array) -> None:
        cvxopt, cholmod = library("cvxopt"), library("cvxopt.cholmod")  # this starts a second BLAS
        self._matrix, self._solve = cvxopt.matrix, cholmod.solve
        diagonal = A.diagonal()
        if not np.all(diagonal > 0):
            raise np.linalg.LinAlgError("a diagonal entry is not positive")
        self._scale = diagonal**-0.5
        if diagonal.size == 0:
            return
        upper = sp.triu(A, format="coo")  # by rows, which is the lower triangle by columns
        values = upper.data * self._scale[upper.row] * self._scale[upper.col]
        triplets = values, upper.col.astype(np.int64), upper.row.astype(np.int64)
        lower = cvxopt.spmatrix(*map(cvxopt.matrix, triplets), A.shape)
        del upper, values, triplets
        self._factor = cholmod.symbolic(lower)
        try:
            cholmod.numeric(lower, self._factor)
        except ArithmeticError as error:
            raise np.linalg.LinAlgError("a pivot is negative") from error
        if np.min(np.asarray(cholmod.diag(self._factor))) ** 2 < _PIVOT_TOLERANCE:
            raise np.linalg.LinAlgError("a pivot is zero")

    def solve(self, b: np.ndarray) -> np.ndarray:
        """The solution for a vector, or for each column of a matrix."""
        if b.size == 0:
            return b.copy()
        scale = self._scale if b.ndim == 1 else self._scale[:, None]
        x = self._matrix(b * scale)
        self._solve(self._factor, x)
        return np.asarray(x).reshape(b.shape) * scale
