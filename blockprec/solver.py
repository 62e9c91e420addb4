"""The whole job: condense, precondition, iterate, recover, judge."""

import inspect
import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from blockprec import registry
from blockprec.condensation import ReducedSystem
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, naming
from blockprec.kernels.clock import clock
from blockprec.kernels.operator import Operator
from blockprec.krylov.stopping import StoppingRule, StopReason
from blockprec.limits import available_memory
from blockprec.recipes import Built, Kit
from blockprec.result import Result
from blockprec.solving.advice import advice
from blockprec.solving.custom import as_condensed
from blockprec.solving.iteration import Job
from blockprec.solving.judgement import judge
from blockprec.solving.lockstep import Share, in_step
from blockprec.solving.refinement import refine
from blockprec.solving.setup import Setup
from blockprec.solving.updating import updated
from blockprec.spec import parse_spec
from blockprec.system import System, as_system
from blockprec.system.model import Fields
from blockprec.system.ordering import Ordering

log = logging.getLogger(__name__)

Preconditioner: TypeAlias = str | LinearOperator | Callable[[ReducedSystem], LinearOperator]
Callback: TypeAlias = Callable[[int, float], object]

_RANDOM_RHS = "the system has no right-hand side; using a seeded random force"
_IN_STEP, _VECTORS_IN_STEP = 8, 100  # right-hand sides at once, and the room that each may need
_TALKATIVE = 200_000  # unknowns from which each phase is announced


def solve(
    system: System | str | os.PathLike[str],
    preconditioner: Preconditioner = "auto",
    *,
    rhs: Any = None,
    x0: Any = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    norm: str = "true",
    maxiter: int = 1000,
    project_rhs: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Solve a system, or the file at a path, once. `Solver` describes the arguments.

    Returns:
        The solution, and how it was reached. Not converging raises nothing: see `converged`.

    Example:
        >>> result = solve(blockprec.generate(), "bab:gamma=0.1")
        >>> result.converged and result.backward_error < 1e-6
        True
    """
    _checked(rtol, norm, maxiter, atol, callback)  # a bad option should not wait for the set-up
    return Solver(system, preconditioner).solve(
        rhs, x0=x0, rtol=rtol, atol=atol, norm=norm, maxiter=maxiter, project_rhs=project_rhs,
        callback=callback,
    )  # fmt: skip


class Solver:
    """A condensed system with its preconditioner, ready for any number of right-hand sides.

    Args:
        system: A system, or the path of one.
        preconditioner: A name such as "bab:gamma=0.1"; a LinearOperator that applies P^-1 to the
            reduced system; or a function that makes one from the `ReducedSystem`. A symmetric one
            runs with MINRES and any other with GMRES.

    Example:
        >>> system = blockprec.generate()
        >>> solver = Solver(system)
        >>> first = solver.solve()
        >>> solver.solve(x0=first).iterations
        0
    """

    _kit: type[Kit] = Kit  # another back end brings its own

    def __init__(
        self,
        system: System | Workspace | str | os.PathLike[str],
        preconditioner: Preconditioner = "auto",
    ) -> None:
        preconditioner, self._name = _resolved(preconditioner)
        spec = parse_spec(preconditioner) if isinstance(preconditioner, str) else None
        read = 0.0
        if isinstance(system, str | os.PathLike):
            from blockprec.io import load  # h5py is slow to import

            start, system = clock(), load(system)
            read = clock() - start
        work = system if isinstance(system, Workspace) else Workspace(as_system(system))
        self._talk = log.info if work.count(work.system.FIELDS) > _TALKATIVE else log.debug
        self._talk("setting up the preconditioner")
        self._custom = spec is None
        with naming(work.system.path):
            # A workspace that was handed in has pieces to share, in the user's numbering.
            self._setup = Setup(
                work, spec or preconditioner, self._kit, renumber=work is not system
            )
        self._setup.seconds["read"] = read

    def update(self, new: Any, rhs: Any = None) -> str:
        """Go on with new values on the same unknowns, as in a time step or a Newton step.

        What depends on the structure is kept, and so is the preconditioner while it serves. If
        this raises, the solver stays as it was.

        Args:
            new: A matrix in the order of `Result.x`, or a system.
            rhs: The right-hand side for `solve` to use by default, in either of its forms. Without
                it, a matrix keeps the one before, and a system brings its own.

        Returns:
            "kept" or "renewed" for the preconditioner, or "rebuilt" after a full set-up.

        Example:
            >>> system = blockprec.generate()
            >>> solver = Solver(system)
            >>> first = solver.solve()
            >>> solver.update(1.01 * system.matrix())
            'kept'
            >>> solver.solve(x0=first).iterations < first.iterations
            True
        """
        self._setup, outcome = updated(self._setup, new, rhs)
        return outcome

    @property
    def built(self) -> Built:
        """The preconditioner that is in use, with its parts.

        A solver that has renumbered a large, scattered system sets it up once more in the user's
        numbering when this, `reduced` or `preconditioner` is first read.
        """
        return self._setup.built()

    @property
    def reduced(self) -> ReducedSystem:
        """The reduced system."""
        return as_condensed(self.built).reduced

    @property
    def preconditioner(self) -> Operator:
        """P^-1 for `reduced`, as a LinearOperator."""
        return as_condensed(self.built).inverse

    def solve(
        self,
        rhs: Any = None,
        *,
        x0: Any = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        norm: str = "true",
        maxiter: int = 1000,
        project_rhs: bool = False,
        callback: Callback | None = None,
    ) -> Result:
        """Solve for one right-hand side.

        Args:
            rhs: A mapping from fields to vectors, or one vector in the order of `Result.x`. By
                default, the system's own.
            x0: A first guess in either form, or an earlier result.
            rtol: The residual to reach, relative to the right-hand side.
            atol: A 2-norm of the reduced residual that is small enough in any case.
            norm: The norm that `rtol` applies to: "true" or "preconditioned".
            maxiter: The most iterations.
            project_rhs: Remove a part that has no solution, such as a net flux through the
                boundary of an enclosed flow, instead of refusing it.
            callback: Called with each iteration's number and relative residual. Returning True
                stops the solve.

        Returns:
            The solution. It is `converged` only if it also satisfies the user's own equations.
        """
        job = Job(_checked(rtol, norm, maxiter, atol, callback), project_rhs, callback)
        return self._solve(rhs, x0, job)

    def _solve(self, rhs: Any, x0: Any, job: Job, among: int = 1) -> Result:
        setup = self._setup
        system, work, units = setup.given.system, setup.work, setup.units
        iteration, solver = setup.iteration, setup.bordered or setup.iteration
        least = min((units[field] for field in iteration.reduced.slices), default=1.0)
        job.rule = replace(job.rule, atol=job.rule.atol * least)  # in the solver's units
        with naming(system.path):
            b, ordering = self._right_hand_side(rhs, job)
            b = setup.right_hand_side(b)
            start = None if x0 is None else self._first_guess(x0, ordering)
            unknowns = iteration.reduced.count()
            self._talk("solving for %d unknowns with %s", unknowns, iteration.method.upper())
            x = solver.solve(b, job, start)
            begun, inside = clock(), sum(job.seconds.values())
            with np.errstate(all="ignore"):
                x, verdict, change = refine(work, x, b, job, iteration, solver)
                error = judge(work, x, b).error if job.nearby else verdict.error
            job.seconds["recover"] += clock() - begun - (sum(job.seconds.values()) - inside)
        job.seconds["solve"] /= among
        if job.nearby:
            job.notes.append(f"the answer solves a system at a relative distance of {error:.1e}")
        built, history = job.built or iteration.built, job.history
        if built.parts and built.parts[0].inverse.note:
            job.notes.append(f"velocity multigrid: {built.parts[0].inverse.note}")
        failed = history.reason is not StopReason.CONVERGED
        phases = setup.seconds.keys() | job.seconds.keys()
        return Result(
            fields=ordering.with_pins(setup.solution(x)),
            preconditioner=self._name,
            chosen=self._name if self._custom else str(built.spec),
            method=job.method.upper(),
            reason=history.reason,
            residual=history.residual,
            residuals=np.array(history.residuals),
            times=np.array(history.times),
            norm=job.rule.norm,
            seconds={p: setup.seconds.get(p, 0.0) + job.seconds.get(p, 0.0) for p in phases},
            unknowns=unknowns,
            nullity=setup.bordered.nullity if setup.bordered else built.reduced.nullspace.shape[1],
            notes=tuple(job.notes),
            backward_error=error,
            advice=advice(history.reason, verdict, change, built, self._name == "auto")
            if failed
            else "",
            ordering=ordering,
        )

    def solve_many(self, B: Any, **options: Any) -> list[Result]:
        """Solve for each column of `B`, which is in the order of `Result.x`.

        Up to eight columns iterate in step, so that each matrix is read once for all of them, and
        each is billed its share of the time. With a `callback` they take turns instead.

        Args:
            B: The right-hand sides, as the columns of an array or of a sparse matrix.
            options: As for `solve`.

        Returns:
            A result for each column.

        Example:
            >>> K = np.array([[2.0, 0.0, 1.0], [0.0, 2.0, 1.0], [1.0, 1.0, 0.0]])
            >>> solver = Solver(blockprec.from_monolithic(K, ["u", "u", "p"]))
            >>> [result.converged for result in solver.solve_many(np.eye(3))]
            [True, True, True]
        """
        B = B.toarray() if sp.issparse(B) else np.asarray(B)
        size = Ordering(self._setup.given.system).rows[0].size
        if B.ndim != 2 or B.shape[0] != size:
            raise InputError(
                f"B has shape {B.shape}, and there are {size} unknowns. Give a column for each "
                "right-hand side, or use `solve`."
            )
        given = inspect.signature(Solver.solve).bind(self, None, **options)
        given.apply_defaults()
        _, _, x0, rtol, atol, norm, maxiter, project, callback = given.arguments.values()
        rule = _checked(rtol, norm, maxiter, atol, callback)

        def solve_one(column: int, among: int = 1, share: Share = lambda A: A) -> Result:
            with naming(f"column {column} of B"):
                return self._solve(B[:, column], x0, Job(rule, project, callback, share), among)

        results: list[Result] = []
        while rest := range(len(results), B.shape[1]):
            fit = int(available_memory() / (_VECTORS_IN_STEP * 8 * size))
            group = rest[: min(_IN_STEP, fit)]
            if callback is not None or len(group) < 3:  # a callback could not tell them apart
                results.append(solve_one(rest[0]))
            else:
                results += in_step([partial(solve_one, column, len(group)) for column in group])
        return results

    def _right_hand_side(self, rhs: Any, job: Job) -> tuple[Fields, Ordering]:
        ordering = Ordering(self._setup.given.system)
        if rhs is not None and not isinstance(rhs, Mapping):
            return ordering.right_hand_side(rhs)
        if rhs is None and self._setup.given.system.rhs is None:
            log.warning(_RANDOM_RHS)
            job.notes.append(_RANDOM_RHS)
            free = self._setup.iteration.reduced.null.free_velocities()
            job.project = free.size > 0 or job.project
        return self._setup.given.right_hand_side(rhs), ordering

    def _first_guess(self, x0: Any, ordering: Ordering) -> Fields:
        x0 = x0.fields if isinstance(x0, Result) else x0
        system = self._setup.given.system
        fields = (
            system.as_fields(x0, "x0") if isinstance(x0, Mapping) else ordering.fields(x0, "x0")
        )
        return self._setup.guess(fields)


def _checked(rtol: float, norm: str, maxiter: int, atol: float, callback: Any) -> StoppingRule:
    if not (callback is None or callable(callback)):
        raise InputError(f"callback is {callback!r}. Give a function of (iteration, residual).")
    return StoppingRule(rtol, norm, maxiter, atol)


def _resolved(preconditioner: Preconditioner) -> tuple[Preconditioner, str]:
    """A plug-in's function in place of its name; and what to call the preconditioner."""
    if not isinstance(preconditioner, str):
        return preconditioner, getattr(preconditioner, "__name__", "custom")
    name = preconditioner.strip()
    if (
        name.partition(":")[0].lower() not in registry.recipes()
        and name in registry.plug_ins().names
    ):
        return registry.plug_ins()[name].load(), name
    return preconditioner, preconditioner
