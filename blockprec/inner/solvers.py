"""The inner solvers by kind: exact, multigrid for a velocity, sweeps for a pressure."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.tuning import NULL_SEARCH
from blockprec.errors import InputError, not_positive_definite
from blockprec.inner.cavity_like import is_like_a_cavity
from blockprec.inner.chebyshev import degree_for
from blockprec.inner.level import finest_level
from blockprec.inner.multigrid import Multigrid
from blockprec.inner.near_null import Clues, NearNull, are_coupled, find_near_null
from blockprec.inner.nodes import by_nodes
from blockprec.inner.smooth_vectors import PrecisionError
from blockprec.inner.tuning import CYCLES
from blockprec.kernels.factor import Factor
from blockprec.kernels.fronts import Analysis
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import Vectors, dot
from blockprec.krylov.cg import Dot, conjugate_gradients
from blockprec.krylov.driver import Apply

USUAL_CYCLES = CYCLES.usual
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
        self.factor = self.factor.exact()
        return self.factor.solve(np.asarray(X, np.float64))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        self.factor = self.factor.exact()
        return super()._matvec(x)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        self.factor = self.factor.exact()
        return super()._rmatvec(x)


class Direct(_Factorised):
    """The exact inverse of a block, which must be positive definite if it is symmetric."""

    def __init__(self, block: Block) -> None:
        super().__init__(block.shape[0])
        self.symmetric = both = block.symmetric
        with _definite(block):
            self.factor = Factor(block, symmetric=both, definite=both, name=block.name)


class WholeDirect(_Factorised):
    """The inverse of a reduced matrix, with one unknown pinned for each null vector.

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
        rows = pins(sp.csc_array(sp.hstack([reduced.nullspace, reduced.null.soft])), 1 / w)
        shift[rows] = np.where(rows < reduced.velocity.stop, 1.0, -1.0)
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


def multigrid(block: Block, clues: Clues, cycles: int | None) -> Multigrid:
    """Multigrid for a block like a Laplacian. Without `cycles`, as many as it proves to need.

    Its matrices are in float32, unless a contrast or a failure calls for float64.
    """
    if clues.component is not None and are_coupled(clues.component):
        block = by_nodes(block)
    with _definite(block):
        try:
            return _multigrid(block, clues, cycles, np.float32)
        except PrecisionError as error:
            clues = clues._replace(start=error.found)
        except np.linalg.LinAlgError:
            pass
        return _multigrid(block, clues, cycles, np.float64)


def _multigrid(block: Block, clues: Clues, cycles: int | None, dtype: type) -> Multigrid:
    level = finest_level(block, CYCLES.omega, dtype)
    found = find_near_null(block, level, clues)
    uneven = CYCLES.contrast < found.spread < np.inf or found.energy < CYCLES.energy_for_32_bits
    if uneven and dtype is np.float32:
        raise PrecisionError
    if found.energy < CYCLES.singular and clues.component is not None:
        raise np.linalg.LinAlgError("the block is singular")
    cycle = found.cycle or Multigrid(level, level.scaled(found.vectors), scaled=True)
    cycle.near_null = found._replace(cycle=None)
    large = level.L.data.nbytes > CYCLES.large and len(cycle.levels) > 1 and dtype is np.float32
    resolved = found.energy > CYCLES.energy_for_16_bits
    # In a narrow domain, the inverse of the Schur complement would magnify the rounding.
    if large and resolved and clues.flow and is_like_a_cavity(clues.flow, found):
        cycle.shorten()
    if cycles is None and _is_trusted(cycle):
        cycles = CYCLES.usual
    return cycle.repeated(cycles, 0.7 / cycles) if cycles else _fitted(cycle)


def measured(inverse: Operator) -> Operator:
    """A multigrid with the cycles that it proves to need, even where two were taken on trust."""
    if not (isinstance(inverse, Multigrid) and _is_trusted(inverse)):
        return inverse
    try:
        return _fitted(inverse)
    except np.linalg.LinAlgError as error:
        raise not_positive_definite("Ad") from error


def _is_trusted(cycle: Multigrid) -> bool:
    """Known constants on the facets of an even mesh need no measuring."""
    return bool(cycle.near_null.spread < CYCLES.even and np.diff(cycle.levels[0].L.rptr).mean() > 2)


def _fitted(cycle: Multigrid) -> Multigrid:
    low = cycle.lowest() if cycle.smoothed else min(cycle.lowest(), CYCLES.unsmoothed)
    return cycle.repeated(*degree_for(low, CYCLES.most))


def near_null_space(
    block: Block, component: np.ndarray | None, constant: np.ndarray | None = None
) -> NearNull:
    """The near-null vectors alone, for another library's multigrid."""
    with _definite(block):
        level = finest_level(block, CYCLES.omega, np.float64)
        return find_near_null(block, level, Clues(component, constant))


def sweeps(block: Block, count: int = 1) -> Multigrid:
    """Symmetric block Gauss-Seidel, for a block like a mass. It is exact if groups decouple."""
    with _definite(block):
        return Multigrid(finest_level(block, 1.0)).repeated(count, 0.7 / count)


def check_definite(block: Block, inverse: Operator) -> None:
    """Raise if conjugate gradients, on a random right-hand side, meet negative curvature."""
    b = np.sqrt(block.diagonal()) * np.random.default_rng(0).standard_normal(block.shape[0])
    with _definite(block):
        conjugate_gradients(block.apply, inverse.apply, b, steps=60, rtol=1e-5)


def is_regular(
    block: Block, inverse: Operator, dot: Dot = dot, refreshed: Apply = np.asarray
) -> bool:
    """Whether conjugate gradients recover a random x from A x, which shows nothing of its part
    along a null vector. That part is about 1 in natural units. A slow solve also gives False."""
    root = np.sqrt(block.diagonal())
    x = refreshed(np.random.default_rng(0).standard_normal(root.size) / root)
    rtol = 0.01 * NULL_SEARCH.recovered / np.sqrt(dot(*np.ones((2, root.size))))
    try:
        found = conjugate_gradients(block.apply, inverse.apply, block.apply(x), 20, rtol, dot)
    except np.linalg.LinAlgError:
        return False
    return dot(error := root * (found - x), error) < NULL_SEARCH.recovered**2


def pinned(block: Block, nullspace: sp.csc_array) -> Block:
    """A semidefinite block made definite, by raising one diagonal entry for each null vector."""
    if not nullspace.shape[1]:
        return block
    diagonal, shift = block.diagonal(), np.zeros(block.shape[0])
    diagonal[diagonal == 0] = 1.0
    rows = pins(nullspace, np.sqrt(abs(diagonal)))
    shift[rows] = diagonal[rows]
    return block.plus(block.name, sp.diags_array(shift).tocsr())


def pins(nullspace: sp.csc_array, root: np.ndarray) -> np.ndarray:
    """Unknowns that fix the null vectors as firmly as any do."""
    weighted = (sp.diags_array(root) @ nullspace).tocsr()
    rows = np.flatnonzero(np.diff(weighted.indptr))
    if nullspace.shape[1] and np.diff(weighted.indptr).max() == 1:
        return np.ravel(abs(weighted).argmax(axis=0))
    pivots = qr(weighted[rows].toarray().T, mode="r", pivoting=True)[1] if rows.size else rows
    return rows[pivots[: nullspace.shape[1]]]
