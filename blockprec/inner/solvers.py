"""The inner solvers by kind: exact, multigrid for a velocity, sweeps for a pressure."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.errors import InputError, not_positive_definite
from blockprec.inner.chebyshev import degree_for
from blockprec.inner.constants import EVEN, Constants, find_constants
from blockprec.inner.level import finest_level
from blockprec.inner.multigrid import Multigrid
from blockprec.inner.simplicity import is_plain
from blockprec.inner.smooth_vectors import ROUNDING, PrecisionError, lowest_eigenvalue
from blockprec.kernels.factor import Factor
from blockprec.kernels.fronts import Analysis
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import Vectors
from blockprec.krylov.cg import conjugate_gradients

_OMEGA = 1.1  # slight over-relaxation saves a few per cent of the iterations in 3D
USUAL_CYCLES = 2
_CONTRAST = 1e3  # a spread of the diagonal that is too much for float32
_LARGE = 500_000  # bytes of L that outgrow the cache of a core
_FIRM = 1e-4  # an energy of the constants that 16 bits resolve
_SINGULAR_ENERGY = 2e-14
_SINGULAR = 1e10  # growth of a random vector in natural units, which calls for a null space


@contextmanager
def _definite(block: Block) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise not_positive_definite(block.name) from error


class _Factorised(Operator):
    """`apply` uses the factors as they are. As a LinearOperator, for users, it is always exact."""

    factor: Factor

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.factor.solve(x)

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        return self.factor.solve(x, transposed=True)

    def apply_many(self, xs: Vectors) -> Vectors:
        return list(self.factor.solve(np.array(xs).T).T)

    def _matmat(self, X: np.ndarray) -> np.ndarray:
        if X.ndim > 2:  # a batch, from SciPy 1.18 on
            return super()._matmat(X)
        if np.iscomplexobj(X):
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        return self._solve_exactly(X)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._matmat(np.asarray(x).reshape(-1, 1))

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x):
            return self._rmatvec(x.real) + 1j * self._rmatvec(x.imag)
        return self._solve_exactly(x, transposed=True)

    def _solve_exactly(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        self.factor = self.factor.exact()
        return self.factor.solve(np.asarray(b, np.float64), transposed)


class Direct(_Factorised):
    """The exact inverse of a block, which must be positive definite if it is symmetric."""

    def __init__(self, block: Block) -> None:
        super().__init__(block.shape[0])
        self.symmetric = both = block.symmetric
        with _definite(block):
            self.factor = Factor(block, symmetric=both, definite=both, name=block.name)


class WholeDirect(_Factorised):
    """The inverse of a reduced matrix, with one unknown held for each null vector.

    Unless it is to be `exact`, it may have the few digits of float32, for GMRES to add to.
    """

    symmetric = False  # it is not definite, and so is for GMRES

    def __init__(self, reduced: ReducedSystem, exact: bool = False) -> None:
        super().__init__(reduced.size)
        regular = self._factorise(reduced, exact)
        if not regular and reduced.null.complete():
            regular = self._factorise(reduced, exact)
        nullity = reduced.nullspace.shape[1]
        if not regular and reduced.velocity.stop:
            reduced.null.free_velocities(search=True)
            if reduced.nullspace.shape[1] > nullity:
                self._factorise(reduced, exact)
        if not hasattr(self, "factor"):
            raise InputError(
                "the reduced matrix is singular, beyond the constant pressures and rigid motions "
                "that were found. Check the boundary conditions, or give its null vectors as "
                "`nullspace`."
            )

    def _factorise(self, reduced: ReducedSystem, exact: bool) -> bool:
        """Returns whether the matrix is far from singular."""
        w, shift = reduced.weights, np.zeros(reduced.size)
        held = anchors(sp.csc_array(sp.hstack([reduced.nullspace, reduced.null.soft])), 1 / w)
        shift[held] = np.where(held < reduced.velocity.stop, 1.0, -1.0)
        analysis = analysis_of(reduced)
        if hasattr(self, "factor"):  # it was the null space that float32 failed on
            analysis.needs_double = False
            del self.factor
        try:
            self.factor = Factor(
                reduced.operator, w, symmetric=reduced.symmetric, name="the reduced matrix",
                shift=shift, exact=exact, analysis=analysis,
            )  # fmt: skip
        except np.linalg.LinAlgError:
            return False
        return self.factor.growth < _SINGULAR


def analysis_of(reduced: ReducedSystem) -> Analysis:
    """The analysis that `direct` uses, and so what it will cost. It outlasts an update."""
    make = partial(Analysis, reduced.operator, reduced.symmetric, reduced.velocity.stop)
    analysis: Analysis = reduced.lasting("analysis", make)
    return analysis.restored(reduced.operator)


def multigrid(
    block: Block, component: np.ndarray | None, cycles: int | None, known: np.ndarray | None = None,
    flow: ReducedSystem | None = None,
) -> Multigrid:  # fmt: skip
    """Multigrid for a block like a Laplacian. Without `cycles`, as many as it proves to need.

    Its matrices are in float32, unless a contrast or a failure calls for float64.
    `component`, `known` and `flow` are as for `find_constants`.
    """
    with _definite(block):
        try:
            return _multigrid(block, component, cycles, known, flow, np.float32)
        except np.linalg.LinAlgError:
            return _multigrid(block, component, cycles, known, flow, np.float64)


def _multigrid(
    block: Block, component: np.ndarray | None, cycles: int | None, known: np.ndarray | None,
    flow: ReducedSystem | None, dtype: type,
) -> Multigrid:  # fmt: skip
    level = finest_level(block, _OMEGA, dtype)
    constants = find_constants(block, level, component, known, flow)
    uneven = _CONTRAST < constants.spread < np.inf or constants.energy < ROUNDING
    if uneven and dtype is np.float32:
        raise PrecisionError
    if constants.energy < _SINGULAR_ENERGY and component is not None:
        raise np.linalg.LinAlgError("the block is singular")
    cycle = constants.cycle or Multigrid(level, level.scaled(constants.vectors), scaled=True)
    cycle.constants = constants._replace(cycle=None)
    large = level.L.data.nbytes > _LARGE and len(cycle.levels) > 1 and dtype is np.float32
    # In a narrow domain, the inverse of the Schur complement would magnify the rounding.
    if large and constants.energy > _FIRM and flow and is_plain(flow, constants):
        cycle.shorten()
    if cycles is None and _is_trusted(cycle):
        cycles = USUAL_CYCLES
    return cycle.repeated(cycles, 0.7 / cycles) if cycles else _fitted(cycle)


def measured(inverse: Operator) -> Operator:
    """A multigrid with the cycles that it proves to need, even where two were taken on trust."""
    if not (isinstance(inverse, Multigrid) and _is_trusted(inverse)):
        return inverse
    try:
        return _fitted(inverse.repeated(1, 1.0, scaled=True))
    except np.linalg.LinAlgError as error:
        raise not_positive_definite("Ad") from error


def _is_trusted(cycle: Multigrid) -> bool:
    """Known constants on the facets of an even mesh need no measuring."""
    return bool(cycle.constants.spread < EVEN and np.diff(cycle.levels[0].L.rptr).mean() > 2)


def _fitted(cycle: Multigrid) -> Multigrid:
    return cycle.repeated(*degree_for(lowest_eigenvalue(cycle)))


def velocity_constants(
    block: Block, component: np.ndarray | None, known: np.ndarray | None = None
) -> Constants:
    """The constants alone, for another multigrid."""
    with _definite(block):
        return find_constants(block, finest_level(block, _OMEGA, np.float64), component, known)


def sweeps(block: Block, count: int = 1) -> Multigrid:
    """Symmetric block Gauss-Seidel, for a block like a mass. It is exact if groups decouple."""
    with _definite(block):
        return Multigrid(finest_level(block, 1.0)).repeated(count, 0.7 / count)


def check_definite(block: Block, inverse: Operator) -> None:
    """Raise if conjugate gradients, on a random right-hand side, meet negative curvature."""
    b = np.sqrt(block.diagonal()) * np.random.default_rng(0).standard_normal(block.shape[0])
    with _definite(block):
        conjugate_gradients(block.apply, inverse.apply, b, steps=60, rtol=1e-5)


def anchored(block: Block, nullspace: sp.csc_array) -> Block:
    """A semidefinite block made definite, by raising one diagonal entry for each null vector."""
    if not nullspace.shape[1]:
        return block
    diagonal, shift = block.diagonal(), np.zeros(block.shape[0])
    diagonal[diagonal == 0] = 1.0
    held = anchors(nullspace, np.sqrt(abs(diagonal)))
    shift[held] = diagonal[held]
    return block.plus(block.name, sp.diags_array(shift).tocsr())


def anchors(nullspace: sp.csc_array, root: np.ndarray) -> np.ndarray:
    """Unknowns that fix the null vectors as firmly as any do."""
    weighted = (sp.diags_array(root) @ nullspace).tocsr()
    rows = np.flatnonzero(np.diff(weighted.indptr))
    if nullspace.shape[1] and np.diff(weighted.indptr).max() == 1:
        return np.ravel(abs(weighted).argmax(axis=0))
    pivots = qr(weighted[rows].toarray().T, mode="r", pivoting=True)[1] if rows.size else rows
    return rows[pivots[: nullspace.shape[1]]]
