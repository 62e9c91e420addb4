"""Sparse factorisations: by rslab where it is installed, and otherwise by SciPy's SuperLU."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from blockprec.kernels.clock import library
from blockprec.kernels.threads import thread_count
from blockprec.limits import require_memory

Solve = Callable[[np.ndarray], np.ndarray]

_PIVOT_TOLERANCE = 1e-13
_STABLE = 1e-8  # the backward error of a solve that refinement can still mend
_SMALL = 2000  # rows up to which SuperLU is done before rslab has been imported
_REMEDY = "Use an iterative method, such as `auto`, or a machine with more memory."

_pool_inherited = False  # whether rslab's threads stayed behind in a parent process


class Factor:
    """The factors of `A`, scaled on both sides by `scale`, or else to a unit diagonal.

    Raises LinAlgError on a zero pivot; and if `definite`, unless A is positive definite. Refuses
    beforehand what will not fit in memory.
    """

    def __init__(
        self,
        A: sp.csr_array,
        scale: np.ndarray | None = None,
        *,
        symmetric: bool = True,
        definite: bool = False,
        name: str = "the matrix",
    ) -> None:
        diagonal = A.diagonal()
        if definite and not np.all(diagonal > 0):
            raise np.linalg.LinAlgError("a diagonal entry is not positive")
        self._scale = abs(np.where(diagonal, diagonal, 1.0)) ** -0.5 if scale is None else scale
        values = A.data * np.repeat(self._scale, np.diff(A.indptr)) * self._scale[A.indices]
        scaled = sp.csr_array((values, A.indices, A.indptr), shape=A.shape)
        self._problem = scaled, symmetric, definite, f"the factorisation of {name}"
        self._solve = _factorise(*self._problem)

    def solve(self, b: np.ndarray) -> np.ndarray:
        """The solution for a vector, or for each column of a matrix."""
        if b.size == 0:
            return b.copy()
        scale = self._scale if b.ndim == 1 else self._scale[:, None]
        return self._solve(b * scale) * scale

    def __getstate__(self) -> dict[str, Any]:
        """The libraries' factors cannot be copied, so a copy makes its own."""
        return {"_scale": self._scale, "_problem": self._problem}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _solve=_factorise(*state["_problem"]))


def pivoted_lu(A: sp.csr_array, name: str) -> Solve:
    """SuperLU with partial pivoting, which suits any matrix. Raises LinAlgError on a zero pivot."""
    try:
        return _by_superlu(A, False, f"the factorisation of {name}")
    except RuntimeError as error:
        raise np.linalg.LinAlgError("a pivot is zero") from error


def _factorise(A: sp.csr_array, symmetric: bool, definite: bool, what: str) -> Solve:
    if A.shape[0] == 0:
        return np.copy
    if A.shape[0] > _SMALL and _rslab():
        # rslab pivots within a front only, and so can fail on a saddle point that is regular. Its
        # LU looks further than its L D L^T, and SuperLU further still.
        for path in ["ldlt"] * symmetric + ["lu"] * (not definite):
            with suppress(RuntimeError):
                return _by_rslab(A, path, definite, what)
        if definite:
            raise np.linalg.LinAlgError("a pivot is zero")
    try:
        return _by_superlu(A, definite, what)
    except RuntimeError as error:
        raise np.linalg.LinAlgError("a pivot is zero") from error


def _rslab() -> Any:
    try:
        return library("rslab")
    except ImportError:  # it has no wheel for some platforms
        return None


def _size_pool() -> None:
    """Give rslab as many threads as the kernels have. Its pool serves the whole process."""
    if not _pool_inherited and _rslab().threads() != thread_count():
        _rslab().set_threads(thread_count())


def _inherit_pool() -> None:
    """After a fork rslab works on without its threads, but hangs if it has to replace them."""
    global _pool_inherited
    _pool_inherited = "rslab" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inherit_pool)


def _by_rslab(A: sp.csr_array, path: str, definite: bool, what: str) -> Solve:
    columns, options = (A.T, {}) if path == "ldlt" else (A.tocsc(), {"delayed_pivots": True})
    _size_pool()
    analysis = _rslab().analyze(columns, path, **options)
    require_memory(analysis.memory_plan()["peak_bytes"], what, _REMEDY)
    factor = analysis.factor(columns)
    if definite:
        smallest = factor.diagnostics()["numeric"]["min_pivot"]
        if factor.inertia[0] < A.shape[0] or smallest < _PIVOT_TOLERANCE:
            raise np.linalg.LinAlgError("a pivot is not positive")
    else:
        x = factor.solve(b := np.random.default_rng(0).standard_normal(A.shape[0]))
        if not abs(A @ x - b).max() <= _STABLE * abs(x).max():
            raise RuntimeError("the factor is not stable")
    return lambda b: factor.solve(b) if b.ndim == 1 else factor.solve_many(b)


def _by_superlu(A: sp.csr_array, definite: bool, what: str) -> Solve:
    # SuperLU cannot tell its fill beforehand. This is that of a mesh in three dimensions.
    require_memory(12 * A.nnz * (A.shape[0] ** 2 / max(A.nnz, 1)) ** (1 / 3) * 3, what, _REMEDY)
    if not definite:
        return splu(A.tocsc()).solve
    factor = splu(A.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    if np.any(factor.perm_r != factor.perm_c) or factor.U.diagonal().min() < _PIVOT_TOLERANCE:
        raise np.linalg.LinAlgError("a pivot is not positive")
    return factor.solve
