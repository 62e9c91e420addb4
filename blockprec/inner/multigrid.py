"""Symmetric multigrid cycles: a forward sweep, a coarse correction, a backward sweep.

On a scaled level the whole cycle is

    (I + L^T)^-1 ((2 - omega) I + Q A_c^-1 Q^T) (I + L)^-1,

which forms no residual and so reads the matrix once. It is positive definite by its form.
"""

import numpy as np

from blockprec.inner.coarsening import coarsen
from blockprec.inner.level import Level
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels

T = dict(visits=lambda depth: 2)


class Multigrid(Operator):
    """`cycles` cycles from `level`, whose near-null vectors are the columns of N.

    Without N there is no coarse level, which suits a matrix that is like a mass.
    """

    def __init__(self, level: Level, N: np.ndarray | None = None, cycles: int = 1) -> None:
        super().__init__(level.size)
        self.levels, self.cycles = [level], cycles
        self._transfers: list[tuple[Panels, Panels]] = []
        while N is not None and (step := coarsen(self.levels[-1], N, len(self._transfers))):
            Q, coarse, N = step
            self._transfers.append((Q, Q.transposed()))
            self.levels.append(coarse)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._solve(0, x, self.cycles)

    def cycle(self, x: np.ndarray, depth: int = 0) -> np.ndarray:
        """One cycle in the scaled basis. Overwrites `x`, the right-hand side, and returns it."""
        level = self.levels[depth]
        level.forward(x)
        if depth < len(self._transfers):
            Q, Q_T = self._transfers[depth]
            correction = self._solve(depth + 1, Q_T.multiply(x), T['visits'](depth + 1))
            Q.multiply(correction, x, beta=2 - level.omega)
        elif level.omega != 1:
            x *= 2 - level.omega
        level.backward(x)
        return x

    def _solve(self, depth: int, b: np.ndarray, cycles: int) -> np.ndarray:
        level = self.levels[depth]
        x = level.S.multiply(b)
        if level.L.indices.size:
            b = x.copy() if cycles > 1 else x
            self.cycle(x, depth)
            for _ in range(cycles - 1):
                x += self.cycle(b - level.multiply(x), depth)
        return level.S_T.multiply(x)

    def __repr__(self) -> str:
        return f"<Multigrid with levels of {', '.join(str(l.size) for l in self.levels)} unknowns>"
