"""The ends of a symmetric pencil's spectrum from one preconditioned Lanczos run.

The outer ends are Ritz values. The two next to zero are harmonic Ritz values, which unlike Ritz
values never fall into the gap. Every estimate therefore lies inside its true interval.

A small residual shows only that some eigenvalue is near, not that it is the last one. So the
error comes from the Lanczos polynomials p_j, which are orthonormal for the start vector's
spectral measure: an eigenvector at t has at most the share 1 / sum p_j(t)^2 of the start vector.
A random start is unlikely to have a tiny share of any, which rules out every t where the sum is
large. The error is the distance to the farthest t that is not ruled out.

No basis is kept. Lost orthogonality only repeats values that have converged.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import eig_banded, eigvalsh_tridiagonal

from blockprec.analysis.estimates import Eigenvalues, Range, ranges_of
from blockprec.analysis.pencil import Pencil
from blockprec.errors import not_positive_definite
from blockprec.kernels.clock import clock
from blockprec.kernels.vectors import dot

log = logging.getLogger(__name__)

# The start is D^1/2 g, with g standard normal. Its component along an eigenvector x is normal with
# variance x^T D x >= |lambda| / c, where c = |D^-1/2 A D^-1/2| is about 10 at most. Once in a
# hundred starts, its square is below 1e-4 of that.
_UNLIKELY = 1e-4 / 10
_DISTANCES = np.geomspace(1e-7, 1.0, 200)  # where the sum is tested, relative to the end
_OUTER_REACH = 100.0
_PROGRESS_SECONDS = 5.0


def lanczos(pencil: Pencil, tol: float, max_steps: int, vectors: bool = False) -> Eigenvalues:
    alphas: list[float] = []
    betas: list[float] = []
    check, spoke = 1, clock()
    for alpha, beta, start_square, _ in _recurrence(pencil):
        alphas.append(alpha)
        betas.append(beta)
        steps = len(alphas)
        last = steps == max_steps or beta == 0
        if steps < check and not last:
            continue
        check = steps + 1 + steps // 16
        a, b = np.array(alphas), np.array(betas)
        ranges = _ranges(pencil, a, b, start_square, tol)
        if last or all(found.converged for found in ranges):
            break
        if clock() - spoke > _PROGRESS_SECONDS:
            spoke = clock()
            worst = max(end.error / abs(end.value) for found in ranges for end in found)
            log.info("Lanczos step %d: relative error %.1e", steps, worst)

    # Not eigh_tridiagonal, which in older SciPy fails on the repeated values of a long run.
    values, Y = eig_banded(np.array([a, b])[: a.size], lower=True)
    keep = np.ones(steps, bool)
    if pencil.negatives:  # one Ritz value may be crossing the gap
        below, above = ranges[0].max.value, ranges[1].min.value
        keep = ~((values > (1 - tol) * below) & (values < (1 - tol) * above))
    residuals, weights = b[-1] * abs(Y[-1]), Y[0] ** 2
    values, Y = values[keep], Y[:, keep]
    pairs = _pairs(pencil, ranges, values, Y) if vectors else []
    return Eigenvalues(ranges, values, residuals[keep], weights[keep], steps, pairs)


def _pairs(
    pencil: Pencil, ranges: list[Range], values: np.ndarray, Y: np.ndarray
) -> list[tuple[complex, np.ndarray]]:
    """The Ritz vectors nearest to the ends. The basis was not kept, so this makes it again."""
    nearest = [np.argmin(abs(values - end.value)) for found in ranges for end in found]
    vectors = np.zeros((len(nearest), pencil.scale.size))
    for coefficients, (*_, v) in zip(Y[:, nearest], _recurrence(pencil), strict=False):
        vectors += np.outer(coefficients, v)
    return list(zip(values[nearest], vectors, strict=True))


def _recurrence(pencil: Pencil) -> Iterator[tuple[float, float, float, np.ndarray]]:
    """Each step's two entries, the start's squared P^-1 norm, and the step's vector."""
    fixed = np.flatnonzero(pencil.scale == 0)

    def normalised(v: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        v = pencil.to_range(v)  # round-off would otherwise grow into the zero eigenvalue
        v[fixed] = 0.0
        z = pencil.off_null(pencil.P_inverse.apply(v))
        z[fixed] = 0.0
        square = dot(v, z)
        if not 0 <= square < math.inf:
            raise pencil.indefinite()
        length = math.sqrt(square)
        return v / (length or 1.0), z / (length or 1.0), length

    v, z, first = normalised(pencil.start())
    if first == 0:
        raise pencil.indefinite()
    v_old, beta, size = np.zeros(v.size), 0.0, 0.0
    while True:
        q = pencil.A.apply(z)
        q -= beta * v_old
        alpha = dot(q, z)
        q -= alpha * v
        v_old, (v, z, beta) = v, normalised(q)
        size = max(size, abs(alpha))
        yield alpha, beta if beta > np.finfo(float).eps * size else 0.0, first**2, v_old


def _ranges(
    pencil: Pencil, a: np.ndarray, b: np.ndarray, start_square: float, tol: float
) -> list[Range]:
    lowest, highest = _eigenvalue(a, b[:-1], 0), _eigenvalue(a, b[:-1], a.size - 1)
    noise = pencil.noise * max(-lowest, highest)
    if pencil.negatives:
        below, above = _next_to_zero(a, b)
        ends = np.array([lowest, below, above, highest])
        ends[np.repeat(np.isnan([below, above]), 2)] = np.nan  # that side has not shown yet
        reach = np.array([_OUTER_REACH, -1.0, -1.0, _OUTER_REACH])
    elif lowest < -noise:
        raise not_positive_definite(pencil.name)
    else:
        ends, reach = np.array([lowest, highest]), np.array([-1.0, _OUTER_REACH])

    errors = np.full(ends.size, noise)
    if b[-1]:  # or else the Krylov space is invariant, and the values are exact
        offsets = np.outer(reach * ends, _DISTANCES)
        sums = _sum_of_squares(a, b, ends[:, None] + offsets)
        possible = sums * (_UNLIKELY * abs(ends[:, None])) < start_square
        beyond = np.where(possible, np.arange(1, _DISTANCES.size + 1), 0).max(axis=1)
        limits = np.column_stack([abs(offsets), np.where(reach > 0, np.inf, abs(ends))])
        errors += limits[np.arange(ends.size), beyond]
    return [_ordered(found) for found in ranges_of(ends, errors, tol)]


def _ordered(found: Range) -> Range:
    """Estimates of a narrow interval can cross. Its harmonic or first end then stands for both."""
    low, high = found
    if not low.value > high.value:
        return found
    gap, value = low.value - high.value, high.value if high.value < 0 else low.value
    return Range(*(replace(end, value=value, error=end.error + gap) for end in found))


def _eigenvalue(a: np.ndarray, b: np.ndarray, index: int) -> float:
    if not 0 <= index < a.size:
        return math.nan
    if a.size == 1:
        return float(a[0])
    return float(eigvalsh_tridiagonal(a, b, select="i", select_range=(index, index))[0])


def _next_to_zero(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The harmonic Ritz values on each side of zero.

    They are the other eigenvalues of the Lanczos matrix with one more row that makes it singular.
    """
    shift, negatives = 0.0, 0
    for alpha, beta in zip(a.tolist(), b.tolist(), strict=True):
        pivot = alpha - shift or 1e-16 * (beta or 1.0)
        shift, negatives = beta * beta / pivot, negatives + (pivot < 0)
    extended = np.append(a, shift)
    return _eigenvalue(extended, b, negatives - 1), _eigenvalue(extended, b, negatives + 1)


def _sum_of_squares(a: np.ndarray, b: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The sum of p_j(t)^2, which is infinite or NaN where it overflows."""
    p_old, p, total, beta_old = np.zeros(t.shape), np.ones(t.shape), np.ones(t.shape), 0.0
    with np.errstate(all="ignore"):
        for alpha, beta in zip(a.tolist(), b.tolist(), strict=True):
            p_old, p, beta_old = p, ((t - alpha) * p - beta_old * p_old) / beta, beta
            total += p * p
    return np.minimum(total, 1e200)
