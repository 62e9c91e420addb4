"""A solver as SciPy operators on the user's whole vectors: its preconditioner, and its inverse."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from blockprec.condensation import ReducedSystem
from blockprec.kernels.operator import Operator
from blockprec.krylov.stopping import StoppingRule
from blockprec.solver.iteration import Iteration
from blockprec.solver.job import Job
from blockprec.solver.methods import Methods
from blockprec.solver.nearly_null import NullVectors
from blockprec.solver.structured import Structured
from blockprec.system.model import Fields
from blockprec.system.ordering import Ordering


class WholePreconditioner(Operator):
    """One pass through the method in use, with P^-1 in place of its iteration."""

    symmetric = False

    def __init__(self, methods: Methods) -> None:
        super().__init__(methods.problem.size)
        self._methods = methods.frozen()
        self._forward = _one_pass(self._methods, False)
        self._backward: Callable[[np.ndarray], np.ndarray] | None = None
        self._empty = Ordering(methods.problem.work.system).unsolvable_rows()

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._forward(self._solvable(x))

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        self._backward = self._backward or _one_pass(self._methods.transposed(), True)
        return self._backward(self._solvable(x))

    def _solvable(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        x[self._empty] = 0.0
        return x


def as_complex(form: Operator) -> LinearOperator:
    """A preconditioner for a real form need not commute with i, as a complex Krylov method
    assumes. So this is the part of it that does, at the cost of two products."""

    def on_pairs(apply: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        def product(z: np.ndarray) -> np.ndarray:
            z = np.array(z, complex).ravel()
            plain, turned = (apply(v.view(float)).view(complex) for v in (z, 1j * z))
            return (plain - 1j * turned) / 2

        return product

    size, matvec, rmatvec = form.shape[0] // 2, form.apply, form.apply_transposed
    return LinearOperator(
        (size, size), on_pairs(matvec), on_pairs(rmatvec), dtype=np.dtype(complex)
    )


def inverse_operator(
    size: int, dtype: type, solve: Callable[[np.ndarray, bool], np.ndarray]
) -> LinearOperator:
    """From a function of a right-hand side, and of whether to transpose."""
    return LinearOperator(
        (size, size),
        matvec=lambda b: solve(b, False),
        rmatvec=lambda g: solve(g.conj(), True).conj(),
        dtype=np.dtype(dtype),
    )


def _one_pass(methods: Methods, transposed: bool) -> Callable[[np.ndarray], np.ndarray]:
    problem, method = methods.problem, methods.method
    if isinstance(method, Structured):
        method = _Unrefined(method, transposed)

    def apply(r: np.ndarray) -> np.ndarray:
        if not np.isfinite(r).all():  # the caller's iteration has broken down, and will say so
            return np.full(r.size, np.nan)
        job = Job(StoppingRule())
        b, arrangement = problem.right_hand_side(r, job)
        return arrangement.vector(problem.fields(method.solve(b, job), arrangement))

    return apply


class _Unrefined(Structured):
    def __init__(self, method: Structured, transposed: bool) -> None:
        self._equations, self.setup = method.equations, method.setup
        null, bordered = method.null, method.setup.bordered
        once = _Once(self.setup.iteration, transposed, projects=null.near is None and null.trusted)
        self._inner = bordered.around(once, transposed=False) if bordered else once

    @property
    def null(self) -> NullVectors:
        return NullVectors(0)


class _Once(Iteration):
    """Condenses, applies P^-1 and recovers. It `projects` only along vectors that are truly null,
    or else the caller's iteration could never reach the solution's part along them."""

    def __init__(self, iteration: Iteration, transposed: bool, projects: bool) -> None:
        self._reduced, inverse = iteration.reduced, iteration.built.inverse
        self._apply = inverse.rmatvec if transposed else inverse.matvec  # these round no vector
        self._projects = projects and self._reduced.nullspace.shape[1] > 0

    @property
    def reduced(self) -> ReducedSystem:
        return self._reduced

    def solve(
        self, given: Fields, job: Job, x0: Fields | None = None, gain: float | None = None
    ) -> Fields:
        reduced = self._reduced
        b = reduced.condensed.rhs(given)
        if self._projects:
            x = reduced.without_mean(self._deflated(reduced.compatible(b)))
        else:
            x = self._deflated(b)
        return reduced.condensed.recover(x, given)

    def _deflated(self, b: np.ndarray) -> np.ndarray:
        """P^-1 b, and the exact solution along the soft modes."""
        null = self._reduced.null
        if not null.soft.shape[1]:
            return self._apply(b)
        Z, KZ = null.soft, null.soft_images()
        inverse = np.linalg.inv(Z.T @ KZ)
        amount = inverse @ (Z.T @ b)
        x = self._apply(b - KZ @ amount)
        return x + Z @ (amount - inverse @ (KZ.T @ x))
