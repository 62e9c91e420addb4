"""Sparse factorisations: multifrontal in the core, and by SciPy's SuperLU as the last resort."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from blockprec import _core
from blockprec.kernels.fronts import Analysis, Summed, as_summed
from blockprec.limits import require_memory

Solve = Callable[[np.ndarray], np.ndarray]


class _Tuning(NamedTuple):
    threshold: float = 0.01  # the least ratio of a pivot to the entries that it divides
    least_definite: float = 1e-13  # a smaller pivot shows that a matrix is not definite
    spare: float = 2.0  # times the predicted memory, for pivots that are put off
    stable: float = 1e-8  # the backward error in float64 that refinement can still mend
    contraction: float = 0.3  # the share of an error that a solve in float32 may leave
    surely: float = 0.01  # a residual that proves as much without a second solve
    small: float = 2e5  # entries of factors so small that float32 would save nothing


_TUNING = _Tuning()
_REMEDY = "Use an iterative method, such as `iterative`, or a machine with more memory."


class _Status(IntEnum):  # as in core/fronts/factors.hpp
    DONE, SINGULAR, NOT_DEFINITE, NO_PIVOTS, OTHER_PATTERN = range(5)


class _Problem(NamedTuple):
    """S A S + diag(shift), where S = diag(scale)."""

    A: Summed
    scale: np.ndarray
    shift: np.ndarray
    symmetric: bool
    definite: bool
    exact: bool
    what: str

    def assembled(self) -> sp.csr_array:
        S = sp.diags_array(self.scale)
        A = S @ self.A.matrix() @ S
        return sp.csr_array(A + sp.diags_array(self.shift) if self.shift.size else A)


class Factor:
    """The factors of `A`, scaled on both sides by `scale`, or else to a unit diagonal.

    Raises LinAlgError on a zero pivot; and if `definite`, unless A is positive definite. Refuses
    beforehand what will not fit in memory.

    Args:
        shift: What to add to the diagonal after scaling, as to hold an unknown for a null vector.
        exact: If not, the factors are in float32 provided that a solve then gains some digits.
        analysis: That of an earlier matrix. It is renewed if its fronts do not cover this one.

    Attributes:
        single: Whether the factors are in float32.
        growth: The largest entry of the scaled solution for a random right-hand side. It is near
            the condition number. It is not measured for definite factors in float64.
    """

    def __init__(
        self, A: sp.csr_array | Summed, scale: np.ndarray | None = None, *, symmetric: bool = True,
        definite: bool = False, name: str = "the matrix", shift: np.ndarray | None = None,
        exact: bool = True, analysis: Analysis | None = None,
    ) -> None:  # fmt: skip
        A = as_summed(A)
        if scale is None:
            diagonal = A.diagonal()
            scale = abs(np.where(diagonal, diagonal, 1.0)) ** -0.5
        shift = np.empty(0) if shift is None else shift
        what = f"the factorisation of {name}"
        self._problem = _Problem(A, scale, shift, symmetric, definite, exact, what)
        self._factorise(analysis)

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solution for a vector, or for each column of a matrix."""
        if b.size == 0:
            return b.copy()
        if isinstance(self._factors, _core.FrontFactors):
            rows = np.ascontiguousarray(np.atleast_2d(b.T), np.float64)
            _core.solve_fronts(self._factors, rows, x := np.empty_like(rows), transposed)
            return x[0] if b.ndim == 1 else x.T
        scale = self._problem.scale if b.ndim == 1 else self._problem.scale[:, None]
        return self._factors.solve(b * scale, "T" if transposed else "N") * scale

    def exact(self) -> "Factor":
        """Itself if it is in float64, and otherwise a new one that is."""
        if not self.single:
            return self
        other = Factor.__new__(Factor)
        other._problem = self._problem._replace(exact=True)
        other._factorise(self._analysis)
        return other

    def negative_eigenvalues(self) -> int | None:
        """How many a symmetric matrix has; None if its factors do not tell."""
        told = self._problem.symmetric and isinstance(self._factors, _core.FrontFactors)
        return _core.negative_pivots(self._factors) if told else None

    def _factorise(self, analysis: Analysis | None) -> None:
        problem = self._problem
        self._factors: Any = None
        self._analysis = analysis
        self.single, self.growth = False, 0.0
        if problem.scale.size == 0:
            return
        analysis = analysis.restored(problem.A) if analysis else Analysis(problem.A)
        analysis.symmetric = problem.symmetric
        if not (problem.exact or analysis.needs_double) and analysis.cost().entries > _TUNING.small:
            self.single = self._by_fronts(analysis, True) is _Status.DONE and self._contracts()
            if self.single:
                return
            analysis.needs_double = True
        status = self._by_fronts(analysis, False)
        if status is _Status.NOT_DEFINITE:
            raise np.linalg.LinAlgError("a pivot is not positive")
        if status is _Status.SINGULAR:
            raise np.linalg.LinAlgError("a pivot is zero")
        if status is not _Status.DONE or not (problem.definite or self._is_stable()):
            self._factors = None
            self._factors = _by_superlu(problem.assembled(), problem.what)
            self._try_out()

    def _by_fronts(self, analysis: Analysis, single: bool) -> _Status:
        A, scale, shift, symmetric, definite, _, what = self._problem
        self._factors = None  # free any earlier attempt first
        nbytes = analysis.cost().nbytes(single)
        require_memory(nbytes, what, _REMEDY)
        threshold = _TUNING.least_definite if definite else _TUNING.threshold
        pivoting = definite, threshold, _TUNING.spare * nbytes + 2**24
        matrix = *A.summands(), scale, shift, symmetric
        for renewed in (False, True):
            if renewed:
                analysis.renew(A)
                require_memory(analysis.cost().nbytes(single), what, _REMEDY)
            self._factors = _core.factorise_fronts(analysis.tree(), *matrix, pivoting, single)
            if self._factors.status != _Status.OTHER_PATTERN:
                break
        return _Status(self._factors.status)

    def _try_out(self) -> np.ndarray:
        """Sets `growth`, and returns the scaled residual for a random right-hand side."""
        A, scale, shift = self._problem[:3]
        b = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, scale.size)
        with np.errstate(all="ignore"):
            x = self.solve(b / scale)
            residual = b - scale * A.apply(x)
            x /= scale
            if shift.size:
                residual -= shift * x
        self.growth = float(abs(x).max())
        return residual

    def _is_stable(self) -> bool:
        residual = self._try_out()
        return bool(abs(residual).max() <= _TUNING.stable * self.growth)

    def _contracts(self) -> bool:
        """Whether a correction is small. The solution is mostly the modes that rounding harms."""
        scale, residual = self._problem.scale, self._try_out()
        with np.errstate(all="ignore"):
            # This norm estimates that of I - A F^-1, and is above it unless by a rare chance.
            if np.sqrt(np.square(residual).sum()) < _TUNING.surely:
                return True
            correction = self.solve(residual / scale) / scale
        return bool(abs(correction).max() < _TUNING.contraction * self.growth)

    def __getstate__(self) -> dict[str, Any]:
        """The factors cannot be copied, so a copy makes its own."""
        return {"_problem": self._problem._replace(exact=not self.single)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._factorise(None)


def pivoted_lu(A: sp.csr_array, name: str) -> Solve:
    """SuperLU with partial pivoting, which suits any matrix. Raises LinAlgError on a zero pivot."""
    return _by_superlu(A, f"the factorisation of {name}").solve


def _by_superlu(A: sp.csr_array, what: str) -> Any:
    # SuperLU cannot tell its fill beforehand. This is that of a mesh in three dimensions.
    require_memory(36 * A.nnz * (A.shape[0] ** 2 / max(A.nnz, 1)) ** (1 / 3), what, _REMEDY)
    try:
        return splu(sp.csc_array(A))
    except RuntimeError as error:
        raise np.linalg.LinAlgError("a pivot is zero") from error
