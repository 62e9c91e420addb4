"""Smoothed aggregation (Vanek, Mandel and Brezina, 1996) on the groups of a level."""

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation.aggregate import standard_aggregation

from blockprec.inner.level import Level, scaled
from blockprec.kernels import panels
from blockprec.kernels.groups import pattern, pattern_of
from blockprec.kernels.panels import Panels, multiply_rows
from blockprec.kernels.vectors import dot, norm

_WEAK = 0.25  # of the strongest link; without this, continuous traces need half as many steps again
_SAMPLE = 4000  # rows on which the spectral radius is estimated


def coarsen(level: Level, N: np.ndarray) -> tuple[Panels, Level, np.ndarray] | None:
    """A coarser level that represents the columns of N, which are given in the scaled basis.

    Returns Q = (L + (omega - 1) I) P, which is all that a cycle needs of the prolongator P, the
    coarse level, and N there. Returns None if nothing is left to aggregate.
    """
    aggregates = _aggregate(level.strength)
    if aggregates is None:
        return None
    width, ptr = N.shape[1], level.L.rptr
    coarse_ptr = width * np.arange(aggregates.shape[1] + 1)
    identity = _identity(ptr)
    neighbours = level.L.blocks() + level.L_T.blocks() + identity.blocks()

    def times_level(alpha: float, beta: float, X: Panels) -> Panels:
        """alpha X + beta (L + L^T) X."""
        Y = panels.zeros(neighbours @ X.blocks(), ptr, coarse_ptr).add_product(alpha, identity, X)
        return Y.add_product(beta, level.L, X).add_product(beta, level.L_T, X)

    damping = 4 / 3 / _spectral_radius(level)
    P = times_level(1 - damping * level.omega, -damping, _tentative(aggregates, ptr, coarse_ptr, N))
    P_T = P.single().transposed()
    P.data[:] = P.data.astype(np.float32)  # the coarse matrix must belong to the rounded P

    AP = times_level(level.omega, 1.0, P)
    A = panels.zeros(sp.tril(P_T.blocks() @ AP.blocks()), coarse_ptr, coarse_ptr)
    coarse = scaled(A.add_product(1.0, P_T, AP), 1.0, 1e-9, singular=True)

    blocks = level.L.blocks() @ P.blocks()
    Q = panels.zeros(blocks if level.omega == 1 else blocks + P.blocks(), ptr, coarse_ptr)
    Q.add_product(1.0, level.L, P)
    if level.omega != 1:
        Q.add_product(level.omega - 1, identity, P)
    return Q.single(), coarse, to_level(coarse, np.tile(np.eye(width), (aggregates.shape[1], 1)))


def to_level(level: Level, N: np.ndarray) -> np.ndarray:
    """The columns of N in the scaled basis of `level`."""
    return np.column_stack([level.S_inverse_T.multiply(column.copy()) for column in N.T])


def _aggregate(strength: sp.csr_array) -> sp.csr_array | None:
    """The groups x aggregates pattern. A group with no neighbour joins none."""
    graph = (strength + strength.T).tocsr()
    graph.eliminate_zeros()
    if graph.nnz == 0:
        return None
    count, degree = graph.shape[0], np.diff(graph.indptr)
    rows = np.repeat(np.arange(count), degree)
    largest = np.zeros(count, np.float32)
    np.maximum.at(largest, rows, graph.data)
    graph.data[graph.data < _WEAK * np.minimum(largest[rows], largest[graph.indices])] = 0
    graph.eliminate_zeros()
    linked = np.flatnonzero(degree)
    graph = pattern_of(graph if linked.size == count else graph[linked][:, linked])
    members = standard_aggregation(graph)[0].tocsr()
    joined = np.zeros(count + 1, np.int64)
    joined[linked + 1] = np.diff(members.indptr)
    if members.shape[1] > 0.8 * count:
        return None
    return pattern(np.cumsum(joined), members.indices, (count, members.shape[1]))


def _tentative(
    aggregates: sp.csr_array, ptr: np.ndarray, coarse_ptr: np.ndarray, N: np.ndarray
) -> Panels:
    """N, cut into one block of columns for each aggregate."""
    P = panels.zeros(aggregates, ptr, coarse_ptr)
    sizes = np.diff(ptr)
    group = np.repeat(np.arange(sizes.size), sizes)
    rows = np.flatnonzero(np.diff(aggregates.indptr)[group])
    group = group[rows]
    first = P.offset[group] + rows - ptr[group]
    for column in range(N.shape[1]):
        P.data[first + column * sizes[group]] = N[rows, column] / (abs(N[:, column]).max() or 1.0)
    return P


def _identity(ptr: np.ndarray) -> Panels:
    I = panels.block_diagonal(ptr, np.float32)
    sizes = np.diff(ptr)
    step = np.repeat(sizes + 1, sizes)
    I.data[np.repeat(I.offset[:-1] - ptr[:-1] * (sizes + 1), sizes) + step * np.arange(ptr[-1])] = 1
    return I


def _spectral_radius(level: Level) -> float:
    """By ten Lanczos steps on the leading rows: the top of the spectrum is a local matter."""
    ptr = level.L.rptr
    count = min(int(np.searchsorted(ptr, _SAMPLE)), ptr.size - 1)
    n = ptr[count]
    v, v_old, beta = np.zeros(level.size), np.zeros(n), 0.0
    v[:n] = np.random.default_rng(0).standard_normal(n)
    v /= norm(v)
    lanczos = np.zeros((11, 11))
    for j in range(10):
        w = level.omega * v[:n] - beta * v_old
        for part in (level.L, level.L_T):
            multiply_rows(0, count, part, v, w, 1.0, 1.0)
        lanczos[j, j] = dot(w, v[:n])
        w -= lanczos[j, j] * v[:n]
        lanczos[j + 1, j] = beta = norm(w)
        if beta < 1e-8:
            break
        v_old, v[:n] = v[:n].copy(), w / beta
    return float(np.linalg.eigvalsh(lanczos[:10, :10])[-1])
