"""A coarse space found from the matrix alone, as in adaptive smoothed aggregation
(Brezina, Falgout, MacLachlan, Manteuffel, McCormick and Ruge, 2004).

Random vectors are relaxed until they are smooth, and each aggregate keeps the few directions that
dominate them there. That needs neither the basis nor the components, which Newton's method couples.
An `energy` is a symmetric matrix with unit diagonal blocks on some groups, and nothing on the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.inner.balanced import balanced_coarse
from blockprec.kernels import panels
from blockprec.kernels.clock import library
from blockprec.kernels.factor import Factor
from blockprec.kernels.fronts import Analysis
from blockprec.kernels.groups import offsets
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.selection import block_norms, block_rows
from blockprec.kernels.vectors import dot, norm

LIFT = 1e-7  # on the diagonal of a coarse matrix, which may be singular but for its rounding

_WEAK = 0.25  # of a group's strongest link
_LANCZOS_STEPS = 12
# Relaxation shrinks all but the smoothest modes by cosh(2 * damping). With half this degree, the
# penalty of an H(div) method leaves rough modes, and its count doubles.
_DEGREE, _DAMPING = 32, 3.5
_LIKE_A_MASS = 0.2  # the lowest Ritz value; a Laplacian gives 0.02, and up to 0.1 in 3D
_NEGLIGIBLE = 0.05  # a singular value on an aggregate, relative to the first
_SHARE = 7  # an aggregate keeps three directions, or one for so many of its unknowns
_PRESENT = 0.1  # a singular value that most aggregates have belongs to a component
_SAFETY = 1.1  # Lanczos approaches the largest eigenvalue from below

_SMALL = 2000  # unknowns of a coarse level that is always factorised
_STALLED = 0.7  # and so is one that keeps this share of the unknowns above it
_FILL = 3.0  # otherwise, the most entries of its factors, for each entry of the matrix above it


@dataclass
class Energy:
    E: Panels

    def __post_init__(self) -> None:
        self.active = np.repeat(np.diff(self.E.indptr) > 0, np.diff(self.E.rptr))
        self.aggregates = _aggregate(self.E)
        self.lowest, self.radius = _ritz_bounds(self.E, self.random(1)[:, 0])

    def smooth_vectors(
        self, count: int, rank: int, steps: int, degree: int = _DEGREE
    ) -> np.ndarray:
        """Columns that are smooth on every scale, if `rank` of them span an aggregate's modes.

        Relaxation smooths over a few aggregates. On a wider mesh, the coarse space that this gives
        serves for `steps` of inverse iteration; or if it is too large, is treated in the same way.
        """
        if self.lowest > _LIKE_A_MASS or not self.aggregates.width:  # no mode is hard to damp
            return self.relaxed(self.random(3), _DEGREE // 4, _DAMPING / 2)
        X = self.relaxed(self.random(count), degree, _DAMPING)
        P = self.tentative(X, rank)
        coarse = product(P.transposed(), product(self.E, P), np.float64).tocsr()
        lifted = coarse + LIFT * sp.eye_array(coarse.shape[0])
        if factor := cheap_factors(lifted, self.E, symmetric=True):
            Y = np.random.default_rng(0).standard_normal((coarse.shape[0], count))
            for _ in range(steps):
                Y = np.linalg.qr(factor.solve(Y))[0]
        else:
            level = balanced_coarse(lifted, P.cptr, coarse.shape[0])
            Y = Energy(level.K).smooth_vectors(count, rank, steps, degree)
            Y = np.column_stack([level.S_T.multiply(y) for y in np.ascontiguousarray(Y.T)])
        X = np.column_stack([P.multiply(y) for y in np.ascontiguousarray(Y.T)])
        return self.relaxed(X, degree // 2, _DAMPING / 2)

    def random(self, count: int) -> np.ndarray:
        X = np.zeros((self.active.size, count))
        X[self.active] = np.random.default_rng(0).random((self.active.sum(), count)) - 0.5
        return X

    def relaxed(
        self, X: np.ndarray, degree: int, damping: float,
        refreshed: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:  # fmt: skip
        """X, which is destroyed, times a Chebyshev polynomial that is small on rough modes.

        On MPI ranks, `refreshed` brings the copies of other ranks' rows up to date.
        """
        X, high = np.ascontiguousarray(X), _SAFETY * self.radius
        low = high * (damping / degree) ** 2
        slope, middle, old = -2 / (high - low), (high + low) / (high - low), np.zeros(X.shape)
        for step in range(degree):
            factor, X = 2.0 if step else 1.0, refreshed(X)
            X, old = self._recurrence(factor * slope, factor * middle, X, old), X
        return X

    def times(self, X: np.ndarray) -> np.ndarray:
        return self._recurrence(1.0, 0.0, X, np.zeros(X.shape))

    def _recurrence(self, slope: float, middle: float, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        _core.chebyshev_step(self.E, slope, middle, X, Y)
        return Y

    def tentative(self, X: np.ndarray, most: int) -> Panels:
        """On each aggregate, an orthonormal basis of the leading singular vectors of X."""
        ptr, k = self.E.rptr, X.shape[1]
        gram = np.zeros((self.aggregates.width, k, k))
        _core.aggregate_grams(self.aggregates, ptr, X, gram.reshape(-1, k * k))
        squares, V = (part[..., ::-1] for part in np.linalg.eigh(gram))
        members = self.aggregates.tocsr().T
        unknowns, groups = members @ np.diff(ptr), members.sum(axis=1)
        # Staggered components lie in groups of their own, and show only in the vectors.
        seen = np.sum(squares > _PRESENT**2 * squares[:, :1], axis=1)
        components = np.maximum(np.ceil(unknowns / groups), np.median(seen) if seen.size else 1)
        components = np.minimum(components, 3)
        room = np.maximum(unknowns // _SHARE, components).astype(int)
        needed = (squares > _NEGLIGIBLE**2 * squares[:, :1]).sum(axis=1)
        ranks = np.clip(np.minimum(needed, room), 1, most)
        V = V / np.sqrt(np.maximum(squares, 1e-300))[:, None, :]
        T = panels.zeros(self.aggregates, ptr, offsets(ranks))
        _core.combine_on_aggregates(X, V.reshape(-1, k * k), T)
        return T

    def smoothed(self, T: Panels) -> Panels:
        """T after one step of damped Jacobi."""
        P = panels.zeros(self.E.blocks.times(T.blocks, plus=T.blocks), T.rptr, T.cptr)
        return P.add(1.0, T).add_product(-4 / 3 / self.radius, self.E, T)


def cheap_factors(A: sp.csr_array, fine: Panels, symmetric: bool) -> Factor | None:
    """The factors of a coarse matrix, unless they would cost more than the level above it."""
    analysis = None
    if _SMALL < A.shape[0] < _STALLED * fine.shape[0]:
        analysis = Analysis(A, symmetric)
        if analysis.estimate().entries > _FILL * fine.data.size:
            return None
    return Factor(A, symmetric=symmetric, name="the coarse matrix", analysis=analysis)


def product(A: Panels, B: Panels, dtype: type = np.float32) -> Panels:
    return panels.zeros(A.blocks.times(B.blocks), A.rptr, B.cptr, dtype).add_product(1.0, A, B)


def _aggregate(E: Panels) -> Pattern:
    """The groups x aggregates pattern. A group with no neighbour joins none."""
    rows, columns, count = block_rows(E), E.indices, E.rptr.size - 1
    strength, largest = block_norms(E).data * (rows != columns), np.zeros(count)
    np.maximum.at(largest, rows, strength)
    strong = strength > _WEAK * np.minimum(largest[rows], largest[columns])
    if not strong.any():
        return Pattern(np.zeros(count + 1, np.int32), columns[:0], 0)
    indptr = offsets(strong)[E.indptr].astype(np.int32)
    graph = Pattern(indptr, columns[strong], count).tocsr()
    joined: sp.csr_array = library("pyamg.aggregation").standard_aggregation(graph)[0].tocsr()
    return Pattern.of(joined)


def _ritz_bounds(E: Panels, v: np.ndarray) -> tuple[float, float]:
    v, old, beta = v / (norm(v) or 1.0), np.zeros(v.size), 0.0
    lanczos = np.zeros((_LANCZOS_STEPS + 1,) * 2)
    for j in range(_LANCZOS_STEPS):
        w = E.multiply(v, old, -beta)
        lanczos[j, j] = dot(w, v)
        w -= lanczos[j, j] * v
        lanczos[j + 1, j] = beta = norm(w)
        if beta < 1e-6:
            break
        old, v = v, w / beta
    values = np.linalg.eigvalsh(lanczos[: j + 1, : j + 1])
    return float(values[0]), max(float(values[-1]), 1.0)
