"""Smoothed aggregation (Vanek, Mandel and Brezina, 1996) on the groups of a level."""

import numpy as np

from blockprec import _core
from blockprec.inner.level import DENSE, Level, coarse_level, order_for
from blockprec.kernels import panels
from blockprec.kernels.colouring import aggregate
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.permuting import inverse
from blockprec.kernels.vectors import dot, norm

_WEAK = 0.25  # of the strongest link; with no threshold, continuous traces converge much slower
_SAMPLE = 2000  # rows on which the spectral radius is estimated
_LANCZOS_STEPS = 10
_DEPENDENT = 1e-10  # a pivot of N^T N on an aggregate, relative to its diagonal entry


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

    # The patterns come first, so that the aggregates can be numbered in the order of their sweep.
    in_P = L_T.blocks.times(aggregates, plus=L.blocks.times(aggregates, plus=aggregates))
    in_Q = L.blocks.times(in_P, plus=in_P)
    in_M, diagonal = in_P.transposed().times(in_Q), Pattern.identity(aggregates.width)
    graph = in_M.transposed().times(diagonal, plus=in_M)
    order, stages = order_for(graph, N.shape[1])
    position = inverse(order)

    def room(blocks: Pattern, indexed: bool = False) -> Panels:
        return panels.zeros(blocks.relabelled(position), ptr, coarse_ptr, L.data.dtype, indexed)

    T, coarse_N = room(aggregates), np.zeros((coarse_ptr[-1], N.shape[1]))
    _core.orthonormalise_on_aggregates(T.blocks.transposed(), N, _DEPENDENT, T, coarse_N)
    damping = 4 / 3 / _spectral_radius(level)
    P = room(in_P).add(1 - damping * omega, T)
    P.add_product(-damping, L, T).add_product(-damping, L_T, T)

    # The matrix is H + H^T for H = L + omega / 2, so M = P^T H P gives the coarse one, M + M^T.
    HP = room(in_Q, indexed=True).add(omega / 2, P).add_product(1.0, L, P)
    lower = graph.lower_in(order)
    blocks = diagonal.times(lower.transposed(), plus=diagonal.times(lower, plus=diagonal))
    M = panels.zeros(blocks, coarse_ptr, coarse_ptr, np.float64, indexed=coarse_ptr[-1] <= DENSE)
    M.add_product(1.0, P.transposed(), HP)
    coarse = coarse_level(M.add(1.0, M.transposed()), stages, L.data.dtype)
    return HP.add(omega / 2 - 1, P), coarse, coarse.scaled(coarse_N)


def _aggregate(level: Level) -> Pattern | None:
    """The groups x aggregates pattern. A group with no neighbour joins none."""
    count = level.L.rptr.size - 1
    rows, columns = np.repeat(np.arange(count), np.diff(level.L.indptr)), level.L.indices
    largest = np.zeros(count, level.strength.dtype)
    for ends in (rows, columns):
        np.maximum.at(largest, ends, level.strength)
    strong = level.strength > _WEAK * np.minimum(largest[rows], largest[columns])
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
    count = min(int(np.searchsorted(ptr, _SAMPLE)), ptr.size - 1)
    n = ptr[count]
    v, v_old, beta = np.zeros(level.size), np.zeros(n), 0.0
    product = np.empty(level.size)
    w = product[:n]
    v[:n] = np.random.default_rng(0).standard_normal(n)
    v[:n] /= norm(v[:n])
    lanczos = np.zeros((_LANCZOS_STEPS + 1,) * 2)
    for j in range(_LANCZOS_STEPS):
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
