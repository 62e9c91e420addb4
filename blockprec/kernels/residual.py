"""Residuals in twice the working precision."""

import numpy as np
import scipy.sparse as sp

from blockprec import _core


class Residual:
    """A vector from which products are subtracted with none of the round-off of their terms."""

    def __init__(self, b: np.ndarray) -> None:
        self._high, self._low = b.copy(), np.zeros(b.size)

    def subtract(
        self, rows: slice, A: sp.csr_array, x: np.ndarray, transposed: bool = False
    ) -> None:
        _core.subtract_precisely(A, transposed, x, self._high[rows], self._low[rows])

    def rounded(self) -> np.ndarray:
        return self._high + self._low
