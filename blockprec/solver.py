"""The whole job: condense, precondition, iterate, recover."""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from blockprec.compatibility import EXACT_NULL, RANDOM_RHS, judge_flux
from blockprec.condensation import ReducedSystem
from blockprec.condensation.reduced import reduced_system
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, naming
from blockprec.inner.solvers import check_definite
from blockprec.kernels.operator import Operator
from blockprec.krylov.driver import Apply, History, Method, iterate
from blockprec.krylov.gmres import Gmres
from blockprec.krylov.minres import Minres
from blockprec.krylov.stopping import StoppingRule, StopReason
from blockprec.preconditioners.composition import BlockTriangular, as_operator
from blockprec.preconditioners.named import Named, build
from blockprec.preconditioners.prediction import balancing_pressure
from blockprec.result import Result
from blockprec.spec import Spec, parse_spec
from blockprec.system import BlockSystem, System, as_system

log = logging.getLogger(__name__)

Preconditioner: TypeAlias = str | LinearOperator | Callable[[ReducedSystem], LinearOperator]

# GMRES goes on until its residual is below this many times rtol times the velocity's energy norm.
# That matters where the pressure dwarfs the velocity, as at a small viscosity.
_VELOCITY_MARGIN = 100.0
_CANCELLED = 1e-14  # what is left of a right-hand side's entry below this is round-off
_TALKATIVE = 200_000  # unknowns from which each phase is announced


def solve(
    system: System,
    preconditioner: Preconditioner = "auto",
    *,
    rhs: Mapping[str, Any] | None = None,
    rtol: float = 1e-8,
    norm: str = "true",
    maxiter: int = 1000,
    project_rhs: bool = False,
) -> Result:
    """Solve `system` once. See `Solver` for the arguments, and for several right-hand sides."""
    StoppingRule(rtol, norm, maxiter)  # a bad option should not wait for the set-up
    solver = Solver(system, preconditioner)
    return solver.solve(rhs, rtol=rtol, norm=norm, maxiter=maxiter, project_rhs=project_rhs)


class Solver:
    """A condensed system with its preconditioner, ready for any number of right-hand sides.

    `preconditioner` is a name such as "bab:gamma=0.1"; a LinearOperator that applies P^-1 to the
    two-field or the three-field system; or a function that makes one from the `ReducedSystem`.
    A symmetric one runs with MINRES and any other with GMRES.

    Attributes:
        reduced: The reduced system.
        preconditioner: P^-1, as a LinearOperator.
    """

    def __init__(self, system: System | Workspace, preconditioner: Preconditioner = "auto") -> None:
        work = system if isinstance(system, Workspace) else Workspace(as_system(system))
        spec = parse_spec(preconditioner) if isinstance(preconditioner, str) else None
        self.named: Named | None = None
        self._talk = log.info if self._count(work, work.system.FIELDS) > _TALKATIVE else log.debug
        self._talk("condensing, and setting up the preconditioner")
        with naming(work.system.path), work.billing("setup") as bill:
            if spec is not None:
                self.named = self._build(work, spec)
                self.reduced, self.preconditioner = self.named.reduced, self.named.inverse
                self._name, self._chosen = str(preconditioner), str(self.named.spec)
            else:
                self.reduced, self.preconditioner = _users_own(work, preconditioner)
                self._name = self._chosen = getattr(preconditioner, "__name__", "custom")
        self._seconds = bill.by_phase()

    def solve(
        self,
        rhs: Mapping[str, Any] | None = None,
        *,
        rtol: float = 1e-8,
        norm: str = "true",
        maxiter: int = 1000,
        project_rhs: bool = False,
    ) -> Result:
        """Solve for `rhs`, which maps fields to vectors; by default, for the system's own.

        Stops when the relative residual, "true" or "preconditioned", is at most `rtol`.
        `project_rhs` removes a net flux that is larger than round-off, instead of refusing it.
        """
        rule, reduced = StoppingRule(rtol, norm, maxiter), self.reduced
        work, method = reduced.work, "MINRES" if self.preconditioner.symmetric else "GMRES"
        unknowns = self._count(work, reduced.slices)
        with naming(reduced.system.path):
            with work.billing("condense") as condensing:
                b, known, notes = self._right_hand_side(rhs, project_rhs)
            for note in notes:
                log.warning(note)
            self._talk("solving for %d unknowns with %s", unknowns, method)
            with work.billing("solve") as solving, np.errstate(all="ignore"):
                x, history = self._iterate(b, rule, rhs)
            with work.billing("recover") as recovering:
                finite = history.reason is not StopReason.BREAKDOWN
                fields = reduced.recover(x + known if finite else known, rhs)
        if self.named and (found := self.named.parts[0][1].note):
            notes.append(f"velocity multigrid: {found}")
        seconds = dict(self._seconds)
        for bill in (condensing, solving, recovering):
            for phase, amount in bill.by_phase().items():
                seconds[phase] = seconds.get(phase, 0.0) + amount
        return Result(
            fields=fields,
            preconditioner=self._name,
            chosen=self._chosen,
            method=method,
            reason=history.reason,
            residual=history.residual,
            residuals=np.array(history.residuals),
            times=np.array(history.times),
            norm=rule.norm,
            seconds=seconds,
            unknowns=unknowns,
            nullity=reduced.nullspace.shape[1],
            notes=tuple(notes),
        )

    def _right_hand_side(
        self, rhs: Mapping[str, Any] | None, project: bool
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The compatible right-hand side, the Dirichlet values taken out of it, and notes."""
        reduced = self.reduced
        given, known, rows = reduced.rhs(rhs), np.zeros(reduced.size), reduced.dominant()
        # A large Dirichlet entry would otherwise hide the residual of every other row.
        known[rows] = given[rows] * reduced.weights[rows] ** 2
        if self._largest(known):
            rest = given - reduced.operator.apply(known)
            given = np.where(abs(rest) > _CANCELLED * abs(given), rest, 0.0)
        b = reduced.compatible(given)
        removed, whole = (self._norm(reduced.weights * v) for v in (given - b, given))
        notes = [RANDOM_RHS] if rhs is None and reduced.system.rhs is None else []
        return b, known, notes + judge_flux(removed / (whole or 1.0), reduced.null_defect, project)

    def _iterate(
        self, b: np.ndarray, rule: StoppingRule, rhs: Mapping[str, Any] | None
    ) -> tuple[np.ndarray, History]:
        reduced = self.reduced

        def A(x: np.ndarray) -> np.ndarray:
            if reduced.null_defect <= EXACT_NULL:
                return reduced.operator.apply(x)
            return reduced.compatible(reduced.operator.apply(reduced.without_mean(x)))

        def velocity_scale(x: np.ndarray) -> float:
            u = x[reduced.velocity]
            return (
                _VELOCITY_MARGIN * abs(reduced.dot(u, reduced.A.apply(u), reduced.velocity)) ** 0.5
            )

        unit = 2.0 ** np.frexp(self._largest(b))[1]  # units must not overflow a sum of squares
        scale = None if self.preconditioner.symmetric else velocity_scale
        b = b / unit
        start = self._guess(b, rhs, unit) if rule.maxiter else None
        x, history = iterate(A, b, self._method(A), rule, scale, self._norm, start)
        if self.named and history.reason is not StopReason.CONVERGED:
            self._check_velocity(self.named)
        return x * unit, history

    def _guess(
        self, b: np.ndarray, rhs: Mapping[str, Any] | None, unit: float
    ) -> np.ndarray | None:
        """A start for the native GMRES, if a force acts in the cells and not only at the walls."""
        inverse = self.preconditioner
        if self.named and self.named.spec.inner == "amg" and isinstance(inverse, BlockTriangular):
            given = self.reduced.full_rhs(rhs)
            if "pbar" in given and 4 * np.count_nonzero(given["u"]) > given["u"].size:
                return balancing_pressure(self.reduced, inverse, b, given["pbar"] / unit)
        return None

    def _norm(self, x: np.ndarray) -> float:
        return self.reduced.dot(x, x) ** 0.5

    # The PETSc back end overrides the rest.

    def _build(self, work: Workspace, spec: Spec) -> Named:
        return build(work, spec)

    def _count(self, work: Workspace, fields: Iterable[str]) -> int:
        return sum(work.system.sizes[field] for field in fields)

    def _largest(self, x: np.ndarray) -> float:
        return abs(x).max(initial=0.0)

    def _method(self, A: Apply) -> Method:
        if self.preconditioner.symmetric:
            return Minres(A, self.preconditioner.apply)
        return Gmres(A, self.preconditioner.overwrite, self.reduced.weights)

    def _check_velocity(self, named: Named) -> None:
        check_definite(*named.parts[0])


def _users_own(work: Workspace, preconditioner: Any) -> tuple[ReducedSystem, Operator]:
    two_field = reduced_system(work)
    if callable(preconditioner) and not isinstance(preconditioner, LinearOperator):
        try:
            preconditioner = preconditioner(two_field)
        except TypeError as error:
            if ReducedSystem.__name__ not in str(error):
                raise
            raise InputError(
                f"the preconditioner function failed on the reduced system ({error}). If it maps "
                "a residual to a correction, wrap it in a LinearOperator."
            ) from error
    inverse, sizes = as_operator(preconditioner), work.system.sizes
    if inverse.shape[0] == two_field.size:
        return two_field, inverse
    if isinstance(work.system, BlockSystem) and inverse.shape[0] == two_field.size + sizes["p"]:
        return reduced_system(work, keep_p=True), inverse
    raise InputError(
        f"the preconditioner has size {inverse.shape[0]}, and the reduced system {two_field.size}. "
        "Build it for blockprec.condense(system)."
    )
