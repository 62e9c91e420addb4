"""Symmetric multigrid cycles: a forward sweep, a coarse correction, a backward sweep.

On a scaled level the whole cycle is

    (I + L^T)^-1 ((2 - omega) I + Q A_c^-1 Q^T) (I + L)^-1,

which forms no residual and so reads the matrix once. It is positive definite by its form.
Several cycles on the finest level take Chebyshev step lengths.
"""

from functools import cache

import numpy as np

from blockprec.inner.coarsening import coarsen
from blockprec.inner.level import Level
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels

_VISITS = 2  # a W-cycle: with one visit, the count at k = 4 grows with the mesh


class Multigrid(Operator):
    """`cycles` cycles from `level`, whose near-null vectors are the columns of N.

    Without N there is no coarse level, which suits a matrix that is like a mass.
    """

    def __init__(self, level: Level, N: np.ndarray | None = None, cycles: int = 1) -> None:
        super().__init__(level.size)
        self.levels, self.cycles = [level], cycles
        self._transfers: list[tuple[Panels, Panels]] = []
        while N is not None and (step := coarsen(self.levels[-1], N)):
            Q, coarse, N = step
            self._transfers.append((Q, Q.transposed()))
            self.levels.append(coarse)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._solve(x, self.cycles, 0)

    def iterate(self, b: np.ndarray, cycles: int = 1, depth: int = 0) -> np.ndarray:
        """Cycles from zero, in the scaled basis of a level. Overwrites `b`."""
        level = self.levels[depth]
        gain, x = 2 - level.omega, np.empty(0)
        weights = [1.0] * cycles if depth else _chebyshev(cycles)
        for left, weight in reversed(list(enumerate(weights))):
            if x.size == 0:
                t = b.copy() if left else b
                level.forward(t)
            else:  # b now lacks (I + L^T) x, so this sweeps the residual without forming it
                t = b + gain * x
                level.forward(t)
                t -= x
            if depth < len(self._transfers):
                Q, Q_T = self._transfers[depth]
                correction = self._solve(Q_T.multiply(t), _VISITS, depth + 1)
                Q.multiply(correction, t, weight * gain, weight)
            elif weight * gain != 1:
                t *= weight * gain
            if left:
                b -= t
            level.backward(t)
            x = np.add(x, t, out=x) if x.size else t
        return x

    def _solve(self, b: np.ndarray, cycles: int, depth: int) -> np.ndarray:
        level = self.levels[depth]
        x = level.S.multiply(b)
        return level.S_T.multiply(self.iterate(x, cycles, depth) if level.L.indices.size else x)

    def __repr__(self) -> str:
        return f"<Multigrid with levels of {', '.join(str(l.size) for l in self.levels)} unknowns>"


@cache
def _chebyshev(cycles: int) -> list[float]:
    """Step lengths that make the error a Chebyshev polynomial of the cycle's own."""
    if cycles == 1:
        return [1.0]
    low = 0.7 / cycles  # a cycle's eigenvalues lie in (0, 1]; any `low` keeps it definite
    nodes = np.cos(np.pi * (np.arange(cycles) + 0.5) / cycles)
    weights = (2 / (1 + low + (1 - low) * nodes)).tolist()
    # Short and long steps alternate, so that round-off does not grow in between.
    return [weights[k // 2 if k % 2 else -1 - k // 2] for k in range(cycles)]
