"""The methods for one matrix, in the order in which they are tried."""

import logging
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from blockprec.condensation import motions
from blockprec.errors import InputError, NoRoomError, NotDefiniteError
from blockprec.kernels.clock import clock
from blockprec.krylov.stopping import StopReason
from blockprec.preconditioners.auto import WEAK_PENALTY
from blockprec.preconditioners.kit import Kit
from blockprec.preconditioners.spec import Spec
from blockprec.solver.adjoint import TransposedStructured
from blockprec.solver.compatibility import judge_flux
from blockprec.solver.job import Job
from blockprec.solver.judgement import judge
from blockprec.solver.last_resort import LastResort
from blockprec.solver.problem import Problem
from blockprec.solver.refinement import Answer, Method, refine
from blockprec.solver.setup import Setup
from blockprec.solver.structured import Structured
from blockprec.solver.tuning import ACCURACY, CORRECTIONS, NULL_VECTORS
from blockprec.solver.updating import updated

log = logging.getLogger(__name__)

_UNSUITABLE = InputError, np.linalg.LinAlgError, ArithmeticError  # what a wrong guess raises
_FINAL = StopReason.CONVERGED, StopReason.MAXITER, StopReason.CALLBACK


class Outcome(NamedTuple):
    answer: Answer
    chosen: str
    unknowns: int
    nullity: int
    backward_error: float  # from the user's own right-hand side, if a part of that was removed


class Methods:
    """The structured method, and for `auto` and `direct` the last resort behind it.

    Attributes:
        seconds: What the set-up cost, by phase.
    """

    def __init__(
        self, problem: Problem, preconditioner: Any, kind: type[Kit], renumber: bool,
        earlier: Setup | None = None, renew: bool | None = None,
    ) -> None:  # fmt: skip
        self.problem, self._choices = problem, (preconditioner, kind, renumber)
        self._may_fall_back = isinstance(preconditioner, Spec) and preconditioner.assumes_nothing
        self._structured: Structured | None = None
        self._last_resort: LastResort | None = None
        self._transposed: Methods | None = None
        self._unsuitable = ""  # why the structured method was given up
        self._outcome, start = "rebuilt", clock()
        try:
            with np.errstate(all="ignore"):
                if self._may_fall_back and problem.equations.imbalance > CORRECTIONS.unbalanced:
                    raise InputError("its rows and columns are scaled very differently")
                if earlier is None:
                    setup = Setup(problem.work, preconditioner, kind, renumber=renumber)
                else:
                    setup, self._outcome = updated(earlier, problem.work, renew)
        except _UNSUITABLE as error:
            if not self._may_fall_back or isinstance(error, NoRoomError):
                raise
            motions.given(problem.work)  # a false `nullspace` is bad input, and no guess of ours
            self._unsuitable = _passed_over(error)
            self._last_resort = self._factorised()
            self.seconds = {"setup": clock() - start}
        else:
            self._structured, self.seconds = Structured(problem.equations, setup), setup.seconds

    @property
    def setup(self) -> Setup:
        if self._structured is None:
            raise InputError(f"there is no reduced system or preconditioner: {self._unsuitable}")
        return self._structured.setup

    @property
    def unknowns(self) -> int:
        if self._last_resort is not None:
            return self.problem.work.count(self.problem.work.system.FIELDS)
        return self.setup.iteration.reduced.count()

    @property
    def method(self) -> Method:
        """The one that the next solve begins with."""
        method = self._last_resort or self._structured
        assert method is not None
        return method

    def frozen(self) -> "Methods":
        """A copy that stays with the method in use."""
        other = copy(self)
        other._structured, other._transposed = self._structured and self._structured.frozen(), None
        return other

    def transposed(self) -> "Methods":
        """The same methods for K^T, with no set-up of their own."""
        if (other := self._transposed) is None:
            other = copy(self)
            other.problem, other._last_resort = self.problem.transposed(), None
            if self._structured is not None:
                other._structured = TransposedStructured(other.problem.equations, self._structured)
            self._transposed = other
        if self._last_resort and not other._last_resort:
            other._last_resort, other._unsuitable = self._last_resort.transposed(), self._unsuitable
        return other

    def updated(self, problem: Problem, renew: bool | None) -> tuple["Methods", str]:
        """The methods for new values, and what became of the preconditioner."""
        earlier = self.setup if self._last_resort is None else None
        later = Methods(problem, *self._choices, earlier, renew)
        return later, later._outcome

    def solve(self, b: np.ndarray, x0: np.ndarray | None, job: Job, made_up: bool) -> Outcome:
        """A right-hand side that we have `made_up` may lose what has no solution."""
        begun, inside = clock(), sum(job.seconds.values())
        with np.errstate(all="ignore"):
            outcome = None if self._last_resort else self._by_structure(b, x0, job, made_up)
            if outcome is None:
                outcome = self._by_last_resort(b, x0, job, made_up)
        judging = clock() - begun - (sum(job.seconds.values()) - inside)
        job.seconds["recover"] = job.seconds.get("recover", 0.0) + judging
        return outcome

    def _by_structure(
        self, b: np.ndarray, x0: np.ndarray | None, job: Job, made_up: bool
    ) -> Outcome | None:
        """None if it has failed, and the last resort is ready."""
        method, equations = self._structured, self.problem.equations
        assert method is not None
        try:
            answer = refine(equations, method, b, x0, job)
        except _UNSUITABLE as error:
            if not self._may_fall_back or job.in_callback:
                raise
            self._fall_back(job, _passed_over(error))
            return None

        iteration, null = method.setup.iteration, method.null
        notes = self._judge_removed(method, answer, job, made_up) if null.nullity else []
        if notes is None:
            self._fall_back(job, "the left null vectors are not known")
            return None
        built = job.built or iteration.built
        exact = max(answer.estimate, answer.verdict.error) <= ACCURACY.round_off
        if self._may_fall_back and job.history.reason not in _FINAL and not exact:
            why = f"{built.spec} fell short after {job.history.iterations} iterations"
            try:
                self._fall_back(job, why)
                return None
            except InputError as error:
                job.note(f"could not move on to a factorisation of the whole matrix: {error}")
        distance = self._distance(answer, b, notes, job)
        job.notes += built.warnings
        if built.parts and built.parts[0].inverse.note:
            job.notes.append(f"velocity multigrid: {built.parts[0].inverse.note}")
        return Outcome(answer, str(built.spec), iteration.reduced.count(), null.nullity, distance)

    def _judge_removed(
        self, method: Structured, answer: Answer, job: Job, made_up: bool
    ) -> list[str] | None:
        """Refuse a right-hand side that has no solution, or say what was done about it. None if
        the last resort must decide."""
        if job.removed is None:
            return []
        norm, load = self.problem.equations.residual_norm, job.load or 1.0
        share, uncertainty = norm(job.removed) / load, 0.0
        if share > NULL_VECTORS.negligible and not method.knows_left_null_vectors:
            # That part is then known only as well as the equations hold.
            uncertainty = 10 * norm(answer.verdict.residual) / load
            if share < uncertainty and job.history.reason is StopReason.CONVERGED:
                trial = job.trial()
                method.solve(answer.verdict.residual, trial, None, CORRECTIONS.deepest)
                if trial.history.reason is StopReason.CONVERGED:
                    share, uncertainty = (
                        norm(trial.removed) / load,
                        CORRECTIONS.deepest * uncertainty,
                    )
            if share > max(uncertainty, 10 * method.null.defect) and self._may_fall_back:
                return None
        reduced = method.setup.iteration.reduced
        moving = reduced.nullspace.shape[1] > reduced.null.pressures.shape[1]
        project, kind = job.project or (made_up and moving), "motions" if moving else "pressures"
        return judge_flux(share, uncertainty, method.null.defect, project, kind)

    def _fall_back(self, job: Job, why: str) -> None:
        start = clock()
        self._last_resort = self._last_resort or self._factorised()
        self._unsuitable = why
        job.seconds["setup"] = job.seconds.get("setup", 0.0) + clock() - start

    def _factorised(self) -> LastResort:
        equations, other = self.problem.equations, self._choices[1].last_resort
        return other(equations) if other else LastResort(equations.matrix())

    def _by_last_resort(
        self, b: np.ndarray, x0: np.ndarray | None, job: Job, made_up: bool
    ) -> Outcome:
        method, equations = self._last_resort, self.problem.equations
        assert method is not None
        job.note(f"factorised the whole matrix with pivoting, since {self._unsuitable}")
        job.removed = None
        answer, notes = refine(equations, method, b, x0, job), []
        if job.removed is not None:
            share = method.share(job.removed, b)
            notes = judge_flux(share, 0.0, 0.0, job.project or made_up, "any")
            job.note(
                "the matrix is singular to working precision, and this is one of its solutions"
            )
        error = self._distance(answer, b, notes, job)
        return Outcome(answer, "direct", self.unknowns, method.null.nullity, error)

    def _distance(self, answer: Answer, b: np.ndarray, notes: list[str], job: Job) -> float:
        """The backward error. Where `notes` tell of a nearby problem, it is that to the user's."""
        if not notes:
            return answer.verdict.error
        for note in notes:
            job.note(note, logging.WARNING)
        error = judge(self.problem.equations, answer.x, b).error
        job.notes.append(f"the answer solves a system at a relative distance of {error:.1e}")
        return error


def _passed_over(error: Exception) -> str:
    """The cause, without the remedy that the solver has now taken itself."""
    if isinstance(error, NotDefiniteError) and "penalty" in str(error):
        log.warning(WEAK_PENALTY)
        return WEAK_PENALTY.rstrip(".")
    return str(error).partition(". ")[0].rstrip(".")
