"""A pivoted factorisation of the user's matrix itself, which assumes nothing of it.

A singular matrix A gets the factors of [d I, A; A^T, -d I] instead, for a small d. With the
right-hand side [r; 0], that gives y and x such that x is the least-squares solution of least norm,
and d y is the part of r that has no solution. Singular values well below d count as zero.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.clock import clock
from blockprec.kernels.factor import Factor, Solve, pivoted_lu
from blockprec.kernels.residual import Residual
from blockprec.krylov.stopping import StopReason
from blockprec.solver.job import Job
from blockprec.solver.nearly_null import NullVectors
from blockprec.solver.tuning import ACCURACY, CORRECTIONS

_SENSITIVE = 1e-3  # a solution that round-off moves so far may belong to a singular matrix
_SHIFT = 1e-11  # d; the error along the null vectors grows as its inverse square
_SWEEPS = 20
_MOST_COUNTED = 512  # null vectors


class LastResort:
    """The factors of the equilibrated matrix. Each solve counts as one iteration."""

    telling_gain = sure_gain = CORRECTIONS.deepest  # it has no shallow ones

    def __init__(self, K: sp.csr_array) -> None:
        self._K = K
        self._A, self._left, self._right = equilibrated(K, self._total)
        self._regular: Callable[..., np.ndarray] | None = None
        self._augmented: Solve | None = None
        with suppress(np.linalg.LinAlgError):
            self._regular = self._factorised(self._A)
        if self._regular is None or self._is_sensitive(self._regular):
            A, shift = self._A, _SHIFT / self._total(1) * sp.eye_array(K.shape[0])
            whole = sp.block_array([[shift, A], [A.T, -shift]], format="csr")
            self._augmented = self._pivoted(whole)
            if self._regular is None or self.null.nullity:
                self._regular = None

    @cached_property
    def null(self) -> NullVectors:
        """The nullity is the rank of random vectors, once they are projected on the null space."""
        n, width, rng = self._A.shape[0], 2, np.random.default_rng(0)
        while self._augmented is not None:
            V = rng.standard_normal((n, min(width, n)))
            for _ in range(3):
                V = V - self._least_squares(self._total(self._A @ V))[1]
            U, values, _ = np.linalg.svd(V, full_matrices=False)
            images = self._total(self._A @ U[:, values > _SENSITIVE])
            images = np.linalg.svd(images, compute_uv=False)
            rank = int(np.sum(images < ACCURACY.round_off))
            if rank < width or width >= _MOST_COUNTED:
                return NullVectors(rank)
            width *= 4
        return NullVectors(0)

    def solve(
        self, b: np.ndarray, job: Job, x0: np.ndarray | None = None, gain: float | None = None
    ) -> np.ndarray:
        history, x = job.history, np.zeros(b.size) if x0 is None else x0
        if gain is None:
            history.first_true = _norm(b)
            history.rtol = max(job.rule.rtol, job.rule.atol / (history.first_true or np.inf))
        job.method, job.built, history.noisy = "LU", None, False
        if history.iterations >= job.rule.maxiter:
            history.reason = StopReason.MAXITER
            return x
        r = b if x0 is None else b - self._total(self._K @ x0)
        if self._regular is not None:
            x = x + self._right * self._regular(self._left * r)
        else:
            earlier = 0.0 if job.removed is None else job.removed
            job.removed = self._unsolvable(r + earlier)
            b, r = (v + (earlier - job.removed) for v in (b, r))
            x = x + self._right * self._least_squares(self._left * r)[1]
        history.residual = _norm(b - self._total(self._K @ x)) / (history.first_true or 1.0)
        history.residuals.append(history.residual)
        history.times.append(clock() - history.began)
        history.reason = StopReason.CONVERGED if np.isfinite(x).all() else StopReason.BREAKDOWN
        if job.calls_off(history.iterations, history.residual):
            history.reason = StopReason.CALLBACK
        return x

    def transposed(self) -> "LastResort":
        """The same factors, for K^T."""
        other, regular, augmented = copy(self), self._regular, self._augmented
        other._K, other._A, other._left, other._right = (
            self._K.T,
            self._A.T,
            self._right,
            self._left,
        )
        other.null = self.null
        if regular is not None:
            other._regular = partial(regular, transposed=True)
        if augmented is not None:  # its halves change places, and one changes its sign
            n = self._K.shape[0]
            signs = np.repeat([-1.0, 1.0], n)
            other._augmented = lambda r: signs * np.roll(augmented(np.roll(r, n)), n)
        return other

    def strengthen(self, job: Job, why: str) -> bool:
        return False

    def share(self, part: np.ndarray, b: np.ndarray) -> float:
        """The size of a part of the right-hand side, beside the whole."""
        return _norm(self._left * part) / (_norm(self._left * b) or 1.0)

    # On MPI ranks, the matrix is the sum of those that all ranks have, and these three differ.

    def _total(self, value: Any) -> Any:
        return value

    def _factorised(self, A: sp.csr_array) -> Solve:
        return Factor(A, np.ones(A.shape[0]), symmetric=False).solve

    def _pivoted(self, whole: sp.csr_array) -> Solve:
        return pivoted_lu(whole, "the singular matrix")

    def _is_sensitive(self, solve: Solve) -> bool:
        """Whether the round-off of the factors, or that of the entries, moves a solution much."""
        b, signs = np.random.default_rng(0).standard_normal((2, self._A.shape[0]))
        x, residual = solve(b), Residual(b / self._total(1))
        residual.subtract(slice(None), self._A, x)
        noise = np.finfo(float).eps * signs * (abs(self._A) @ abs(x))
        return (
            not _norm(solve(self._total(residual.rounded() + noise)))
            <= _SENSITIVE * _norm(x)
            < np.inf
        )

    def _unsolvable(self, b: np.ndarray) -> np.ndarray:
        """Each pass takes away more of what does have a solution."""
        part = self._left * b
        for _ in range(2):
            part = _SHIFT * self._least_squares(part)[0]
        rest = self._left * b - part
        for _ in range(2):
            rest = _SHIFT * self._least_squares(rest)[0]
        return (part + rest) / self._left

    def _least_squares(self, r: np.ndarray) -> list[np.ndarray]:
        assert self._augmented is not None
        return np.split(self._augmented(np.concatenate([r, np.zeros(r.shape)])), 2)


def equilibrated(
    K: sp.csr_array, total: Callable[[Any], Any] = np.asarray
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """diag(left) K diag(right), with rows and columns of about one size, by Ruiz's method.

    The factors are powers of two, so that no entry is rounded.
    """
    sizes, (left, right) = abs(K), np.ones((2, K.shape[0]))
    for _ in range(_SWEEPS):
        rows, columns = left * total(sizes @ right), right * total(left @ sizes)
        left /= np.sqrt(np.where(rows > 0, rows, 1.0))
        right /= np.sqrt(np.where(columns > 0, columns, 1.0))
    left, right = (np.ldexp(1.0, np.frexp(factors)[1]) for factors in (left, right))
    return sp.csr_array(sp.diags_array(left) @ K @ sp.diags_array(right)), left, right


def _norm(x: np.ndarray) -> float:
    peak = float(abs(x).max(initial=0.0))  # squares must not overflow
    return peak * float(np.linalg.norm(x / peak)) if peak else 0.0
