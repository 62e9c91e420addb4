"""Our preconditioners on the reduced system that users know."""

from dataclasses import replace

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.kit import Built
from blockprec.system import SaddleSystem


def as_condensed(built: Built) -> Built:
    """The preconditioner on the system that `condense` gives, which keeps a pair's bubbles."""
    inner = built.reduced
    if not isinstance(inner.system, SaddleSystem) or inner.size == sum(inner.system.sizes.values()):
        return built
    outer = ReducedSystem(inner.work)
    if outer.size == inner.size:
        return built
    return replace(built, reduced=outer, inverse=_WithBubbles(outer, built))


class _WithBubbles(Operator):
    symmetric = False

    def __init__(self, outer: ReducedSystem, built: Built) -> None:
        super().__init__(outer.size)
        self._outer, self._inner = outer.condensed, built.reduced.condensed
        self._inverse = built.inverse

    def apply(self, x: np.ndarray) -> np.ndarray:
        given = self._outer.extend(x)
        solution = self._inner.recover(self._inverse.apply(self._inner.rhs(given)), given)
        return self._outer.restrict(solution)
