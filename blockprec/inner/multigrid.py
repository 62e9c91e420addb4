"""Symmetric multigrid cycles: a forward sweep, a coarse correction, a backward sweep.

On a scaled level the whole cycle is

    (I + L^T)^-1 ((2 - omega) I + Q A_c^-1 Q^T) (I + L)^-1,

which forms no residual and so reads the matrix once. It is positive definite by its form.
Several cycles on the finest level take Chebyshev step lengths.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from blockprec.inner.coarsening import Coarsening
from blockprec.inner.level import Level
from blockprec.inner.tuning import AGGREGATION
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels
from blockprec.kernels.program import Program, Slot
from blockprec.kernels.rounding import rounded
from blockprec.kernels.vectors import Vectors
from blockprec.krylov.cg import extreme_eigenvalues


class Multigrid(Operator):
    """`cycles` cycles from `level`, whose near-null vectors in the scaled basis are N's columns.

    Without N there is no coarse level, which suits a matrix that is like a mass.
    With `scaled`, it inverts the scaled matrix instead of the block itself.
    `finest` is the coarsening of `level`, if that is not the usual one or has been made already.
    """

    def __init__(
        self, level: Level, N: np.ndarray | None = None, cycles: int = 1, scaled: bool = False,
        finest: Coarsening | None = None,
    ) -> None:  # fmt: skip
        super().__init__(level.size)
        self.levels, self._scaled = [level], scaled
        self._Q: list[Panels] = []
        self._lowest: float | None = None
        self.smoothed = finest is None or finest.smoothed  # its finest prolongator
        if N is not None:
            coarsening = finest or Coarsening(level)
            while step := coarsening.coarsen(N):
                Q, coarse, N = step
                self._Q.append(Q)
                self.levels.append(coarse)
                light = coarse.L.data.size < AGGREGATION.light * level.L.data.size
                coarsening = Coarsening(coarse, self.smoothed or light)
        self.cycles, self._low = cycles, 0.7 / cycles

    def repeated(self, cycles: int, low: float, scaled: bool = False) -> "Multigrid":
        """Another number of cycles on the same levels, for one whose eigenvalues exceed `low`."""
        other = copy(self)
        other.cycles, other._low, other._scaled = cycles, low, scaled
        other.__dict__.pop("program", None)
        other.program  # noqa: B018  (recorded now, since threads may share the result)
        return other

    def lowest(self) -> float:
        """An estimate of the least eigenvalue of one cycle times the matrix."""
        if self._lowest is None:
            one = self if self._scaled and self.cycles == 1 else self.repeated(1, 1.0, scaled=True)
            b = np.random.default_rng(1).standard_normal(self.shape[0])
            self._lowest = extreme_eigenvalues(self.levels[0].multiply, one.apply, b)[0]
        return self._lowest

    def shorten(self) -> None:
        """Round the finest level to 16 bits. The cycle stays symmetric and definite."""
        L, self._Q[0] = rounded(self.levels[0].L), rounded(self._Q[0])
        self.levels[0] = replace(self.levels[0], L=L, L_T=L.transposed(backward=True))
        for name in ("_Q_T", "program"):
            self.__dict__.pop(name, None)

    @cached_property
    def _Q_T(self) -> list[Panels]:
        return [Q.transposed() for Q in self._Q]

    @cached_property
    def program(self) -> Program:
        level = self.levels[0]
        program = Program(level.size)
        self._slots = [[program.vector(each.size) for _ in range(5)] for each in self.levels]
        record = self._iterate if self._scaled else self._solve
        record(program, 0, program.input, program.output, chebyshev(self.cycles, self._low))
        return program

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.program(x)

    def overwrite(self, x: np.ndarray) -> None:
        assert not self._scaled and x.flags.c_contiguous  # S reads all of x before S^T writes it
        self.program(x, in_place=True)

    def apply_many(self, xs: Vectors) -> Vectors:
        self.program.many(xs, ys := [np.empty(x.size) for x in xs])
        return ys

    def overwrite_many(self, xs: Vectors) -> None:
        assert not self._scaled
        self.program.many(xs, xs)

    def _solve(self, program: Program, depth: int, b: Slot, x: Slot, weights: list[float]) -> None:
        """Record x = S^T (cycles) S b."""
        level, (scaled_b, scaled_x) = self.levels[depth], self._slots[depth][:2]
        program.multiply(scaled_b, 1.0, level.S, b, like=level.stages)
        if not level.exact:
            self._iterate(program, depth, scaled_b, scaled_x, weights)
        program.multiply(
            x, 1.0, level.S_T, scaled_b if level.exact else scaled_x, like=level.stages
        )

    def _iterate(
        self, program: Program, depth: int, b: Slot, x: Slot, weights: list[float]
    ) -> None:
        """Record cycles from zero. y stands for (I + L^T) x, so the residual is never formed."""
        level, (t, y) = self.levels[depth], self._slots[depth][2:4]
        gain, rows = 2 - level.omega, [level.L.rptr[[c[0], c[-1]]].tolist() for c in level.stages]
        for number, weight in enumerate(weights):
            later = number > 0
            terms = [(1.0, b), *[(-1.0, y), (gain, x)] * later]
            for cuts in level.stages:
                program.multiply(t, -1.0, level.L, t, *terms, cuts=cuts)
            if later:
                program.combine(t, (1.0, t), (-1.0, x), like=rows)

            terms = [(weight * gain, t), *[(1.0, y)] * later]
            if depth < len(self._Q):
                Q, Q_T, e = self._Q[depth], self._Q_T[depth], self._slots[depth + 1][4]
                coarse = self.levels[depth + 1]  # if it is exact, its groups have been merged
                program.multiply(e, 1.0, Q_T, t, like=None if coarse.exact else coarse.stages)
                # A W-cycle, since with one visit the count at high order grows with the mesh.
                heavy = coarse.L.data.size > AGGREGATION.heavy * level.L.data.size
                self._solve(program, depth + 1, e, e, [1.0] if heavy else [1.0, 1.0])
                program.multiply(y, weight, Q, e, *terms, like=level.stages)
                terms = [(1.0, y)]
            elif number < len(weights) - 1:
                program.combine(y, *terms, like=rows)
                terms = [(1.0, y)]

            for cuts in reversed(level.stages):
                program.multiply(x, -1.0, level.L_T, x, *terms, cuts=cuts)

    def __repr__(self) -> str:
        return f"<Multigrid with levels of {', '.join(str(l.size) for l in self.levels)} unknowns>"


def chebyshev(cycles: int, low: float) -> list[float]:
    """Step lengths that make the error a Chebyshev polynomial of the cycle's own.

    A cycle's eigenvalues lie in (0, 1], and any `low` in that range keeps the result definite.
    """
    if cycles == 1:
        return [1.0]
    nodes = np.cos(np.pi * (np.arange(cycles) + 0.5) / cycles)
    weights = (2 / (1 + low + (1 - low) * nodes)).tolist()
    # Short and long steps alternate, so that round-off does not grow in between.
    return [weights[k // 2 if k % 2 == 0 else -1 - k // 2] for k in range(cycles)]
