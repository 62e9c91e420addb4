"""A fixed polynomial in a preconditioned block, as a more accurate inverse of that block."""

import math

import numpy as np

from blockprec.condensation.block import Block
from blockprec.inner.multigrid import chebyshev
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot
from blockprec.krylov.cg import Dot, extreme_eigenvalues

_MOST = 8  # beyond this, a few outliers set the spread, and GMRES removes those more cheaply
_MARGIN = 1.1  # Lanczos approaches the largest eigenvalue from below


def degree_for(low: float, most: int = _MOST) -> tuple[int, float]:
    """Steps that reduce the error about fivefold on (low, 1], and the interval's lower end."""
    steps = min(max(2, round(1.15 / math.sqrt(max(low, 1e-6)))), most)
    return steps, max(0.8 * low, 0.9 / steps**2)


def eigenvalue_range(block: Block, inverse: Operator, dot: Dot = dot) -> tuple[float, float]:
    """Estimates for `inverse` times `block`. Raises LinAlgError unless both are definite."""
    b = np.sqrt(block.diagonal()) * np.random.default_rng(1).standard_normal(block.shape[0])
    return extreme_eigenvalues(block.apply, inverse.apply, b, dot=dot)


class Chebyshev(Operator):
    """Steps with `inverse` on `block`, as many as its measured eigenvalues call for.

    If their least is `enough`, beside the largest, one step will do.
    """

    def __init__(
        self, block: Block, inverse: Operator, steps: int | None = None, dot: Dot = dot,
        enough: float = 1.0,
    ) -> None:  # fmt: skip
        super().__init__(block.shape[0])
        self._block, self._inverse, self.note = block, inverse, inverse.note
        low, high = eigenvalue_range(block, inverse, dot)
        steps = steps or (1 if low > enough * high else None)
        self.cycles, low = (steps, 0.7 / steps) if steps else degree_for(low / high)
        self._weights = [weight / (_MARGIN * high) for weight in chebyshev(self.cycles, low)]

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = self._weights[0] * self._inverse.apply(x)
        for weight in self._weights[1:]:
            y += weight * self._inverse.apply(x - self._block.apply(y))
        return y
