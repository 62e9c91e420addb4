"""A symmetric cycle around an exact coarse solve, for a definite matrix and a given smoother."""

import numpy as np
import scipy.sparse as sp

from blockprec.kernels import csr
from blockprec.kernels.factor import Factor
from blockprec.kernels.operator import Operator


class TwoGrid(Operator):
    """A smoothing step, a correction in the range of P, and a smoothing step again.

    It is positive definite if the eigenvalues of `damping * smoother @ A` are below 2.
    """

    def __init__(
        self, name: str, A: sp.csr_array, P: sp.csr_array, smoother: Operator, damping: float
    ) -> None:
        super().__init__(A.shape[0])
        self._A, self._smoother, self._damping = A, smoother, damping
        self._P, self._P_T = P, sp.csr_array(P.T)
        coarse = sp.csr_array(self._P_T @ A @ P)
        self._factor = Factor(coarse, name=f"the coarse level of {name}", exact=False)

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = self._damping * self._smoother.apply(x)
        y += self._P @ self._factor.solve(self._P_T @ self._residual(x, y))
        return y + self._damping * self._smoother.apply(self._residual(x, y))

    def _residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        csr.subtract_product(self._A, x, r := b.copy())
        return r
