"""K^T y = g with the set-up of K: each step of a solve transposed, and taken in reverse order.

The outer loop is the usual one, and holds y against K^T itself.
"""

from copy import copy
from functools import cached_property

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.transposed import transposed
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator, Transposed
from blockprec.solver.equations import Equations
from blockprec.solver.job import Job
from blockprec.solver.nearly_null import NullVectors
from blockprec.solver.reuse import Reusing
from blockprec.solver.setup import Setup
from blockprec.solver.structured import Structured

NO_TRANSPOSE = (
    "the preconditioner has no transpose. Give your LinearOperator an rmatvec, or use a built-in "
    "preconditioner."
)


class TransposedStructured(Structured):
    """The approximate inverse of `equations`, which are the transpose of those of `forward`."""

    def __init__(self, equations: Equations, forward: Structured) -> None:
        self._equations, self._forward, self._checked = equations, forward, None
        self.setup = _transposed_setup(forward.setup)
        self._inner = self.setup.bordered or self.setup.iteration

    @cached_property
    def _system(self) -> Equations:  # type: ignore[override]
        return Equations(self.setup.work).transposed()

    @property
    def null(self) -> NullVectors:
        """The nullity is that of K. Only a vector that is nearly null needs solves of its own."""
        null = self._forward.null
        return null if null.near is None else super().null

    def solve(
        self, b: np.ndarray, job: Job, x0: np.ndarray | None = None, gain: float | None = None
    ) -> np.ndarray:
        try:
            return super().solve(b, job, x0, gain)
        except NotImplementedError as error:
            raise InputError(NO_TRANSPOSE) from error


def _transposed_setup(setup: Setup) -> Setup:
    """Its order and units act alike on rows and columns, and so stay as they are."""
    if setup.work.system.symmetric:
        return setup
    other = copy(setup)
    other.iteration = _TransposedIteration(setup.iteration)
    other.bordered = setup.bordered and setup.bordered.around(other.iteration, transposed=True)
    return other


class _TransposedIteration(Reusing):
    """A view that shares all attributes, so that a renewal by either direction serves both."""

    __slots__ = ("_reduced",)

    def __init__(self, forward: Reusing) -> None:
        self.__dict__, self._reduced = vars(forward), transposed(forward.reduced)

    @property
    def reduced(self) -> ReducedSystem:
        return self._reduced

    @property
    def inverse(self) -> Operator:
        inverse = self.built.inverse
        return inverse if inverse.symmetric else Transposed(inverse)

    def _recycled(self, b: np.ndarray, start: np.ndarray, rtol: float) -> np.ndarray:
        return start  # the past solutions are those of K

    def _remember(self, x: np.ndarray) -> None:
        pass
