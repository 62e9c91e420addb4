"""Smoothed aggregation (Vanek, Mandel and Brezina, 1996) on the groups of a level."""

import numpy as np

from blockprec import _core
from blockprec.inner.level import DENSE, Level, coarse_level, order_for
from blockprec.inner.tuning import AGGREGATION
from blockprec.kernels import panels
from blockprec.kernels.colouring import aggregate
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.permuting import inverse
from blockprec.kernels.vectors import dot, norm


class Coarsening:
    """The aggregates of a level and the patterns that follow, for any near-null vectors.

    Unless `smoothed`, the prolongator is the tentative one. With six vectors or more that costs
    few iterations, and makes the set-up ten times as quick.
    """

    def __init__(self, level: Level, smoothed: bool = True) -> None:
        self.level, self.smoothed = level, smoothed
        threshold = AGGREGATION.strength if smoothed else AGGREGATION.unsmoothed_strength
        self.aggregates = aggregates = _aggregate(level, threshold)
        if aggregates is None:
            return
        L, L_T = level.L.blocks, level.L_T.blocks
        self._in_P = aggregates
        if smoothed:
            self._in_P = L_T.times(aggregates, plus=L.times(aggregates, plus=aggregates))
        self._in_Q = L.times(self._in_P, plus=self._in_P)
        half = self._in_P.transposed().times(self._in_Q)
        self._graph = half.transposed().times(Pattern.identity(aggregates.width), plus=half)

    @property
    def aggregate_size(self) -> float:
        """The mean number of unknowns."""
        return 0.0 if self.aggregates is None else self.level.size / self.aggregates.width

    def coarsen(self, N: np.ndarray) -> tuple[Panels, Level, np.ndarray] | None:
        """A coarser level that represents the columns of N, which are given in the scaled basis.

        Returns Q = (L + (omega - 1) I) P, which is all that a cycle needs of the prolongator P,
        the coarse level, and N there. Returns None if nothing is left to aggregate.
        """
        if (aggregates := self.aggregates) is None:
            return None
        L, L_T, omega, ptr = self.level.L, self.level.L_T, self.level.omega, self.level.L.rptr
        coarse_ptr = N.shape[1] * np.arange(aggregates.width + 1, dtype=np.int64)
        order, stages = order_for(self._graph, N.shape[1])
        position = inverse(order)  # the aggregates are numbered in the order of their sweep

        def room(blocks: Pattern, indexed: bool = False) -> Panels:
            return panels.zeros(blocks.relabelled(position), ptr, coarse_ptr, L.data.dtype, indexed)

        P, coarse_N = room(aggregates), np.zeros((coarse_ptr[-1], N.shape[1]))
        _core.orthonormalise_on_aggregates(
            P.blocks.transposed(), np.ascontiguousarray(N), AGGREGATION.dependent, P, coarse_N
        )
        if self.smoothed:
            T, damping = P, 4 / 3 / _spectral_radius(self.level)
            P = room(self._in_P).add(1 - damping * omega, T)
            P.add_product(-damping, L, T).add_product(-damping, L_T, T)

        # The matrix is H + H^T for H = L + omega / 2, so M = P^T H P gives the coarse one, M + M^T.
        HP = room(self._in_Q, indexed=True).add(omega / 2, P).add_product(1.0, L, P)
        lower, diagonal = self._graph.lower_in(order), Pattern.identity(aggregates.width)
        blocks = diagonal.times(lower.transposed(), plus=diagonal.times(lower, plus=diagonal))
        M = panels.zeros(blocks, coarse_ptr, coarse_ptr, np.float64, coarse_ptr[-1] <= DENSE)
        M.add_product(1.0, P.transposed(), HP)
        coarse = coarse_level(M.add(1.0, M.transposed()), stages, L.data.dtype)
        return HP.add(omega / 2 - 1, P), coarse, coarse.scaled(coarse_N)


def _aggregate(level: Level, threshold: float = AGGREGATION.strength) -> Pattern | None:
    """The groups x aggregates pattern. A group with no neighbour joins none."""
    count = level.L.rptr.size - 1
    rows, columns = np.repeat(np.arange(count), np.diff(level.L.indptr)), level.L.indices
    largest = np.zeros(count, level.strength.dtype)
    for ends in (rows, columns):
        np.maximum.at(largest, ends, level.strength)
    strong = level.strength > threshold * np.minimum(largest[rows], largest[columns])
    if not strong.any():
        return None
    kept = np.append(0, np.cumsum(strong))[level.L.indptr].astype(np.int32)
    lower = Pattern(kept, columns[strong], count)
    label = aggregate(lower.transposed().times(Pattern.identity(count), plus=lower))
    indptr = np.append(0, np.cumsum(label >= 0)).astype(np.int32)
    aggregates = Pattern(indptr, label[label >= 0], int(label.max()) + 1)
    return aggregates if aggregates.width <= 0.8 * count else None


def _spectral_radius(level: Level) -> float:
    """By Lanczos on the leading rows, since the top of the spectrum is a local matter."""
    ptr = level.L.rptr
    count = min(int(np.searchsorted(ptr, AGGREGATION.sample)), ptr.size - 1)
    n = ptr[count]
    v, v_old, beta = np.zeros(level.size), np.zeros(n), 0.0
    product = np.empty(level.size)
    w = product[:n]
    v[:n] = np.random.default_rng(0).standard_normal(n)
    v[:n] /= norm(v[:n])
    lanczos = np.zeros((AGGREGATION.lanczos_steps + 1,) * 2)
    for j in range(AGGREGATION.lanczos_steps):
        w[:] = level.omega * v[:n] - beta * v_old
        for part in (level.L, level.L_T):
            part.sweep(product, 1.0, v, (1.0, product), groups=count)
        lanczos[j, j] = dot(w, v[:n])
        w -= lanczos[j, j] * v[:n]
        lanczos[j + 1, j] = beta = norm(w)
        if beta < 1e-8:
            break
        v_old, v[:n] = v[:n].copy(), w / beta
    return float(np.linalg.eigvalsh(lanczos[:-1, :-1])[-1])
