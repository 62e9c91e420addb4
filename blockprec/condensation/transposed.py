"""The reduced system of K^T, as a view of that of K. Nothing is eliminated or searched again."""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from blockprec.condensation.condensed import AnyCells
from blockprec.condensation.nullspace import NullSpace
from blockprec.condensation.reduced import ReducedSystem
from blockprec.system.model import Fields


def transposed(reduced: ReducedSystem) -> ReducedSystem:
    """Enough of it to iterate on. Its blocks A, B and C remain those of K."""
    if reduced.symmetric:
        return reduced
    assert isinstance(reduced.condensed, AnyCells)
    other = copy(reduced)
    other.condensed = reduced.condensed.transposed()
    other.operator, other.null = other.condensed.operator, left_null_space(reduced)
    return other


def left_null_space(reduced: ReducedSystem) -> NullSpace:
    """The projections for K^T."""
    return reduced.null if reduced.symmetric else _LeftNullSpace(reduced.null)


class _LeftNullSpace(NullSpace):
    """The null vectors of K tell exactly what K^T y = g has no solution for. But they need not be
    null for K^T, and then may not be taken from its solution."""

    def __init__(self, right: NullSpace) -> None:
        self.__dict__ = vars(right)  # shared, since more vectors may yet be found

    @property
    def left(self) -> None:
        return None

    def without_mean(self, x: np.ndarray) -> np.ndarray:
        """The transpose of `compatible` for K."""
        if (W := super().left) is None:
            return super().without_mean(x)
        if (Z := self._moving()[1]).size:
            x = x - Z @ (x / self._weights**2 @ Z)
        DW = sp.diags_array(self._weights**-2) @ W
        return x - W @ spsolve(sp.csc_array(W.T @ DW), DW.T @ x) if W.shape[1] else x

    def centred(self, solution: Fields) -> Fields:
        shared = self._modes.left is None and not self._moving()[1].size
        return super().centred(solution) if shared else solution
