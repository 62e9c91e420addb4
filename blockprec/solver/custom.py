"""A user's own preconditioner, and ours on the reduced system that users know."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from blockprec.condensation import ReducedSystem
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.composition import as_operator
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.spec import parse_spec
from blockprec.system import SaddleSystem


def users_own(work: Workspace, preconditioner: Any) -> tuple[Kit, Built]:
    """From a LinearOperator, or a function that makes one from the reduced system."""
    kit = Kit(work, parse_spec("mbar"))  # for its reduced system
    if callable(preconditioner) and not isinstance(preconditioner, LinearOperator):
        try:
            preconditioner = preconditioner(kit.reduced)
        except TypeError as error:
            if ReducedSystem.__name__ not in str(error):
                raise
            raise InputError(
                f"the preconditioner function failed on the reduced system ({error}). If it maps "
                "a residual to a correction, wrap it in a LinearOperator."
            ) from error
    inverse, size = as_operator(preconditioner), kit.reduced.size
    with_p = size + work.system.sizes.get("p", 0) * ("p" not in kit.reduced.slices)
    if inverse.shape[0] not in (size, with_p):
        raise InputError(
            f"the preconditioner has size {inverse.shape[0]}, and the reduced system {size}. "
            "Build it for blockprec.condense(system)."
        )
    if inverse.shape[0] != size:
        kit = Kit(work, parse_spec("3x3"))
    return kit, kit.whole(inverse)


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
