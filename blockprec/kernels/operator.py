"""The base of our LinearOperators."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from blockprec.kernels.vectors import Vectors


class Operator(LinearOperator):
    """A real square operator defined by `apply`, which maps a flat float64 vector to a new one.

    One that is not `symmetric` defines `apply_transposed` too.
    """

    symmetric = True
    note = ""  # what was found in setting it up, for the user
    near_null: Any = None  # of a multigrid: its near-null vectors, and what they showed

    def __init__(self, size: int) -> None:
        super().__init__(np.dtype(np.float64), (int(size), int(size)))

    def apply(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        if not self.symmetric:
            raise NotImplementedError("this operator has no transpose")
        return self.apply(x)

    def overwrite(self, x: np.ndarray) -> None:
        """Apply it in place."""
        x[:] = self.apply(x)

    def apply_many(self, xs: Vectors) -> Vectors:
        """Apply it to several vectors, reading its matrices once if it can."""
        return [self.apply(x) for x in xs]

    def overwrite_many(self, xs: Vectors) -> None:
        for x, y in zip(xs, self.apply_many(xs), strict=True):
            x[:] = y

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return _on_any_array(self.apply, self.shape[0], x)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return _on_any_array(self.apply_transposed, self.shape[0], x)


class Sum(Operator):
    """Symmetric operators of one size, added up."""

    def __init__(self, *terms: Operator) -> None:
        super().__init__(terms[0].shape[0])
        self.terms, self.note = terms, terms[0].note

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = self.terms[0].apply(x)
        for term in self.terms[1:]:
            y += term.apply(x)
        return y

    def apply_many(self, xs: Vectors) -> Vectors:
        ys = self.terms[0].apply_many(xs)
        for term in self.terms[1:]:
            for y, more in zip(ys, term.apply_many(xs), strict=True):
                y += more
        return ys


class Transposed(Operator):
    """The transpose of an operator that is not symmetric."""

    symmetric = False

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.shape[0])
        self._operator = operator

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._operator.apply_transposed(x)

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        return self._operator.apply(x)


def _on_any_array(
    apply: Callable[[np.ndarray], np.ndarray], size: int, x: np.ndarray
) -> np.ndarray:
    """SciPy passes a vector or a column, and from 1.18 also a batch of shape (..., N)."""
    if np.iscomplexobj(x):
        return _on_any_array(apply, size, x.real) + 1j * _on_any_array(apply, size, x.imag)
    x = np.require(x, np.float64, ["C", "W", "E"])
    if x.shape in ((size,), (size, 1)):
        return apply(x.ravel()).reshape(x.shape)
    if not x.size:
        return x.copy()
    return np.reshape([apply(row) for row in x.reshape(-1, size)], x.shape)
