"""Smoothed aggregation (Vanek, Mandel and Brezina, 1996) on the groups of a level."""

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation.aggregate import standard_aggregation

from blockprec.inner.level import DENSE, Level, coarse_level
from blockprec.kernels import panels
from blockprec.kernels.jit import kernel
from blockprec.kernels.panels import Panels, multiply_rows
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.vectors import dot, norm

_WEAK = 0.25  # of the strongest link; with no threshold, continuous traces converge much slower
_SAMPLE = 4000  # rows on which the spectral radius is estimated
_LANCZOS_STEPS = 10


def coarsen(level: Level, N: np.ndarray) -> tuple[Panels, Level, np.ndarray] | None:
    """A coarser level that represents the columns of N, which are given in the scaled basis.

    Returns Q = (L + (omega - 1) I) P, which is all that a cycle needs of the prolongator P, the
    coarse level, and N there. Returns None if nothing is left to aggregate.
    """
    aggregates = _aggregate(level)
    if aggregates is None:
        return None
    L, L_T, omega, ptr = level.L, level.L_T, level.omega, level.L.rptr
    coarse_ptr = N.shape[1] * np.arange(aggregates.width + 1, dtype=np.int64)

    def room(blocks: Pattern, indexed: bool = False) -> Panels:
        return panels.zeros(blocks, ptr, coarse_ptr, indexed=indexed)

    T = room(aggregates)
    _cut(N / (abs(N).max() or 1.0), T)
    damping = 4 / 3 / _spectral_radius(level)
    P = room(L_T.blocks.times(aggregates, plus=L.blocks.times(aggregates, plus=aggregates)))
    P.add(1 - damping * omega, T).add_product(-damping, L, T).add_product(-damping, L_T, T)

    Q = room(L.blocks.times(P.blocks, plus=P.blocks), indexed=True)
    Q.add(omega - 1, P).add_product(1.0, L, P)
    AP = room(L_T.blocks.times(P.blocks, plus=Q.blocks))
    AP.add(1.0, Q).add(1.0, P).add_product(1.0, L_T, P)

    P_T, diagonal = P.transposed(), Pattern.identity(aggregates.width)
    blocks = diagonal.times(P_T.blocks.times(AP.blocks, lower=True), plus=diagonal)
    A = panels.zeros(blocks, coarse_ptr, coarse_ptr, np.float64, indexed=coarse_ptr[-1] <= DENSE)
    coarse = coarse_level(A.add_product(1.0, P_T, AP))
    return Q, coarse, coarse.scaled(np.tile(np.eye(N.shape[1]), (aggregates.width, 1)))


def _aggregate(level: Level) -> Pattern | None:
    """The groups x aggregates pattern. A group with no neighbour joins none."""
    count = level.L.rptr.size - 1
    rows, columns = np.repeat(np.arange(count), np.diff(level.L.indptr)), level.L.indices
    largest = np.zeros(count)
    for ends in (rows, columns):
        np.maximum.at(largest, ends, level.strength)
    strong = level.strength > _WEAK * np.minimum(largest[rows], largest[columns])
    if not strong.any():
        return None
    kept = np.append(0, np.cumsum(strong))[level.L.indptr].astype(np.int32)
    lower = Pattern(kept, columns[strong], count)
    graph: sp.csr_array = lower.transposed().times(Pattern.identity(count), plus=lower).tocsr()
    aggregates = Pattern.of(standard_aggregation(graph)[0].tocsr())
    return aggregates if aggregates.width <= 0.8 * count else None


def _spectral_radius(level: Level) -> float:
    """By Lanczos on the leading rows, since the top of the spectrum is a local matter."""
    ptr = level.L.rptr
    count = min(int(np.searchsorted(ptr, _SAMPLE)), ptr.size - 1)
    n = ptr[count]
    v, v_old, beta = np.zeros(level.size), np.zeros(n), 0.0
    v[:n] = np.random.default_rng(0).standard_normal(n)
    v[:n] /= norm(v[:n])
    lanczos = np.zeros((_LANCZOS_STEPS + 1,) * 2)
    for j in range(_LANCZOS_STEPS):
        w = level.omega * v[:n] - beta * v_old
        for part in (level.L, level.L_T):
            multiply_rows(0, count, *part.streams(), v, w, 1.0, 1.0)
        lanczos[j, j] = dot(w, v[:n])
        w -= lanczos[j, j] * v[:n]
        lanczos[j + 1, j] = beta = norm(w)
        if beta < 1e-8:
            break
        v_old, v[:n] = v[:n].copy(), w / beta
    return float(np.linalg.eigvalsh(lanczos[:-1, :-1])[-1])


@kernel
def _cut(N: np.ndarray, T: Panels) -> None:
    """The tentative prolongator: N, with a block of columns for each aggregate."""
    for I in range(T.rptr.size - 1):
        r0, m = T.rptr[I], T.rptr[I + 1] - T.rptr[I]
        for c in range(T.start[I + 1] - T.start[I]):
            for i in range(m):
                T.data[T.offset[I] + c * m + i] = N[r0 + i, c]
