"""The base of our LinearOperators."""

import numpy as np
from scipy.sparse.linalg import LinearOperator


class Operator(LinearOperator):
    """A real square operator defined by `apply`, which maps a flat float64 vector to a new one."""

    symmetric = True
    note = ""  # what was found in setting it up, for the user

    def __init__(self, size: int) -> None:
        super().__init__(np.dtype(np.float64), (int(size), int(size)))

    def apply(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def overwrite(self, x: np.ndarray) -> None:
        """Apply it in place."""
        x[:] = self.apply(x)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        return self.apply(np.require(np.asarray(x).ravel(), np.float64, ["C", "W"]))

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        if not self.symmetric:
            raise NotImplementedError("this operator has no transpose")
        return self._matvec(x)
