"""The whole job: condense, precondition, iterate, recover, judge."""

import inspect
import logging
import os
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from blockprec.condensation import ReducedSystem
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, NotConvergedError, naming
from blockprec.kernels.clock import clock
from blockprec.kernels.operator import Operator
from blockprec.krylov.stopping import StoppingRule, StopReason
from blockprec.limits import available_memory
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.spec import Spec, parse_spec, with_keys
from blockprec.preconditioners.users import as_recipe
from blockprec.result import Result
from blockprec.solver.advice import advice
from blockprec.solver.complex_values import by_parts, has_complex_values, in_real_form
from blockprec.solver.custom import as_condensed
from blockprec.solver.job import Job
from blockprec.solver.lockstep import Share, in_step
from blockprec.solver.methods import Methods
from blockprec.solver.operators import WholePreconditioner, as_complex, inverse_operator
from blockprec.solver.problem import MatrixProblem, Problem
from blockprec.system import System

log = logging.getLogger(__name__)

Preconditioner: TypeAlias = str | LinearOperator | Callable[[ReducedSystem], LinearOperator]
Callback: TypeAlias = Callable[[int, float], object]

_IN_STEP, _VECTORS_IN_STEP = 8, 100  # right-hand sides at once, and the room that each may need
_SOLVE_OPTIONS = {"x0", "rtol", "atol", "norm", "maxiter", "project_rhs", "callback", "transpose"}
_SYSTEMS = System, Workspace, str, os.PathLike
_TALKATIVE = 200_000  # unknowns from which each phase is announced


def _with_b(function: Callable[..., Result]) -> Callable[..., Result]:
    """Let the second argument be a right-hand side, as well as the preconditioner that it names."""

    @wraps(function)
    def solve(*args: Any, **options: Any) -> Result:
        if len(args) > 1 and not _is_a_preconditioner(*args[:2]):
            if options.get("rhs") is not None or "b" in options:
                raise InputError("there are two right-hand sides, b and rhs. Give one of them.")
            return function(args[0], *args[2:], **options | {"rhs": args[1]})
        if "b" in options and "rhs" not in options:
            options["rhs"] = options.pop("b")
        return function(*args, **options)

    return solve


def _is_a_preconditioner(system: Any, second: Any) -> bool:
    """After a system, even a square matrix is one."""
    shape: tuple[int, ...] = getattr(second, "shape", ())
    square = len(shape) == 2 and shape[0] == shape[1] > 1
    return isinstance(second, str) or callable(second) or (square and isinstance(system, _SYSTEMS))


@_with_b
def solve(
    system: Any,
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
    transpose: bool = False,
    **hints: Any,
) -> Result:
    """Solve once: `solve(K, b)` for a matrix, or `solve(system, preconditioner)` for a system or
    the path of one. `Solver` and `Solver.solve` describe the arguments.

    Returns:
        The solution, and how it was reached. Not converging raises nothing: see `converged`.

    Example:
        >>> solve(np.array([[2.0, 1.0], [1.0, 0.0]]), [3.0, 1.0]).x.round(6).tolist()
        [1.0, 1.0]
        >>> result = solve(blockprec.generate(), "bab:gamma=0.1")
        >>> result.converged and result.error_estimate < 1e-6
        True
    """
    _checked(rtol, norm, maxiter, atol, callback)  # a bad option should not wait for the set-up
    solver = Solver(_Borrowed(system) if _is_matrix(system) else system, preconditioner, **hints)
    return solver.solve(
        rhs, x0=x0, rtol=rtol, atol=atol, norm=norm, maxiter=maxiter,
        project_rhs=project_rhs, callback=callback, transpose=transpose,
    )  # fmt: skip


def spsolve(K: Any, b: Any, **options: Any) -> np.ndarray:
    """The solution of K x = b, in place of SciPy's function of this name.

    Args:
        K: Any square matrix.
        b: A vector, or a column for each right-hand side.
        options: As for `solve`.

    Returns:
        The solution. If it has not converged, this raises `NotConvergedError` instead.

    Example:
        >>> spsolve(np.array([[2.0, 0.0], [-1.0, 2.0]]), [2.0, 1.0]).round(6).tolist()
        [1.0, 1.0]
    """
    columns = np.ndim(b) == 2 and np.shape(b)[1] > 1 and np.shape(b)[0] > 1
    if columns:
        own = {key: options.pop(key) for key in _SOLVE_OPTIONS & options.keys()}
        results = Solver(_Borrowed(K) if _is_matrix(K) else K, **options).solve_many(b, **own)
    else:
        results = [solve(K, rhs=b, **options)]
    solutions = [_converged(result).x for result in results]
    return np.column_stack(solutions) if columns else solutions[0]


def _converged(result: Result) -> Result:
    if not result.converged:
        raise NotConvergedError(f"did not converge: {result.reason}. {result.advice}", result)
    return result


class Solver:
    """A matrix with its preconditioner, ready for any number of right-hand sides.

    Args:
        system: A square matrix, sparse or dense, real or complex; or a system, or the path of one.
        preconditioner: A name such as "bab:gamma=0.1" or "mine.py:NAME"; a LinearOperator that
            applies P^-1 to the reduced system; a function that makes one from the `ReducedSystem`;
            or a recipe. A symmetric one runs with MINRES and any other with GMRES.
        hints: For a matrix. They shape the preconditioner, and all are optional. `fields` is a
            label for each row, or the size or the rows of each field. `roles` says which fields
            are pressures or traces, as in {"P": "pressure", "lam": "pressure trace"}. With
            `mirror=True`, a triangle stands for a symmetric matrix. The others are the keywords of
            `from_monolithic`.

    Example:
        >>> system = blockprec.generate()
        >>> solver = Solver(system)
        >>> first = solver.solve()
        >>> solver.solve(x0=first).iterations
        0
    """

    _kit: type[Kit] = Kit  # another back end brings its own

    def __init__(self, system: Any, preconditioner: Preconditioner = "auto", **hints: Any) -> None:
        wanted, self._name = _resolved(preconditioner)
        start, problem = clock(), _problem(system, hints)
        read, work = clock() - start, problem.work
        self._talk = log.info if work.count(work.system.FIELDS) > _TALKATIVE else log.debug
        self._talk("setting up the preconditioner")
        self._custom = not isinstance(preconditioner, str)
        with naming(work.system.path):
            # A workspace that was handed in has pieces to share, in the user's numbering.
            self._methods = Methods(problem, wanted, self._kit, work is not system)
        self._methods.seconds["read"] = 0.0 if isinstance(system, System | Workspace) else read

    def update(self, new: Any, rhs: Any = None, *, renew: bool | None = None) -> str:
        """Go on with new values on the same unknowns, as in a time step or a Newton step.

        What depends on the structure is kept, and so is the preconditioner while it serves. If
        this raises, the solver stays as it was.

        Args:
            new: A matrix in the order of `Result.x`, or a system.
            rhs: The right-hand side for `solve` to use by default, in either of its forms. Without
                it, a matrix keeps the one before, and a system brings its own.
            renew: True makes a new preconditioner. False keeps the old one, unless it no longer
                fits or a solve fails with it. By default, the way that is likely to be quicker.

        Returns:
            "kept" or "renewed" for the preconditioner, or "rebuilt" after a full set-up.

        Example:
            >>> system = blockprec.generate()
            >>> solver = Solver(system)
            >>> first = solver.solve()
            >>> solver.update(1.01 * system.matrix())
            'kept'
            >>> solver.solve(x0=first).converged
            True
        """
        if not (renew is None or isinstance(renew, bool | np.bool_)):
            raise InputError(f"renew is {renew!r}. Give True, False, or None for the default.")
        start, problem = clock(), self._methods.problem.next(new, rhs)
        read = clock() - start
        self._methods, outcome = self._methods.updated(problem, renew)
        self._methods.seconds["read"] = read
        return outcome

    @property
    def built(self) -> Built:
        """The preconditioner that is in use, with its parts.

        A solver that has renumbered a large, scattered system sets it up once more in the user's
        numbering when this, `reduced` or `preconditioner` is first read.
        """
        return self._methods.setup.built()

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
        transpose: bool = False,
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
            transpose: Solve K^T y = rhs, with the same set-up. A complex K is not conjugated.

        Returns:
            The solution. It is `converged` only if its measured error is small too.
        """
        rule = _checked(rtol, norm, maxiter, atol, callback)
        return self._solve(rhs, x0, transpose, partial(Job, rule, project_rhs, callback))

    def aspreconditioner(self) -> LinearOperator:
        """The preconditioner, for your own Krylov or Newton method.

        Returns:
            A fixed linear operator M, near K^-1, on whole vectors in the order and with the signs
            of K. `M.T` is its transpose. A later `update` leaves it as it is.

        Example:
            >>> from scipy.sparse.linalg import gmres
            >>> K = blockprec.generate(problem="channel").matrix()
            >>> M = Solver(K, "iterative").aspreconditioner()
            >>> gmres(K, np.ones(K.shape[0]), M=M, restart=50)[1]
            0
        """
        self._require_native("aspreconditioner")
        M = WholePreconditioner(self._methods)
        return as_complex(M) if self._methods.problem.is_complex else M

    def asinverse(self, **options: Any) -> LinearOperator:
        """K^-1, as for `OPinv` in SciPy's `eigs`. Each product is a solve with the current matrix.

        Args:
            options: As for `solve`, such as `rtol`.

        Returns:
            An operator with a transpose. It raises `NotConvergedError` if a solve fails.

        Example:
            >>> inverse = Solver(np.array([[2.0, 0.0], [-1.0, 2.0]])).asinverse()
            >>> (inverse.T @ np.array([1.0, 2.0])).round(6).tolist()
            [1.0, 1.0]
        """
        if fixed := options.keys() - (_SOLVE_OPTIONS - {"transpose"}):
            raise TypeError(f"unexpected keyword argument {min(fixed)!r}")

        def solve(b: np.ndarray, transpose: bool) -> np.ndarray:
            return _converged(self.solve(b, transpose=transpose, **options)).x

        return inverse_operator(
            self._size, complex if self._methods.problem.is_complex else float, solve
        )

    @property
    def _size(self) -> int:
        problem = self._methods.problem
        return problem.size // 2 if problem.is_complex else problem.size

    def _require_native(self, what: str) -> None:
        if self._kit is not Kit:
            raise InputError(f"{what} is not offered on MPI ranks. Use the native back end.")

    def _solve(
        self, rhs: Any, x0: Any, transpose: bool, new_job: Callable[[], Job], among: int = 1
    ) -> Result:
        methods = self._methods
        if transpose:
            self._require_native("transpose")
            if rhs is None:
                raise InputError("a transposed solve has no right-hand side of its own. Give one.")
            methods = methods.transposed()

        def real(rhs: Any, x0: Any) -> Result:
            return self._solve_real(methods, rhs, x0, new_job(), among)

        if methods.problem.is_complex:
            return in_real_form(real, methods.problem, rhs, x0, transpose)
        return by_parts(real, rhs, x0) if has_complex_values(rhs) else real(rhs, x0)

    def _solve_real(self, methods: Methods, rhs: Any, x0: Any, job: Job, among: int) -> Result:
        problem = methods.problem
        with naming(problem.work.system.path):
            b, arrangement = problem.right_hand_side(rhs, job)
            start = None if x0 is None else problem.first_guess(x0)
            self._talk("solving for %d unknowns", methods.unknowns)
            outcome = methods.solve(b, start, job, made_up=rhs is None and not problem.has_rhs())
        job.seconds["solve"] = job.seconds.get("solve", 0.0) / among
        history, answer = job.history, outcome.answer
        failed = history.reason is not StopReason.CONVERGED
        counted = history.iterations if job.counted is None else job.counted
        phases = methods.seconds.keys() | job.seconds.keys()
        return Result(
            fields=problem.fields(answer.x, arrangement),
            preconditioner=self._name,
            chosen=self._name if self._custom else outcome.chosen,
            method=job.method.upper(),
            reason=history.reason,
            residual=history.residual,
            residuals=np.array(history.residuals[: counted + 1]),
            times=np.array(history.times[: counted + 1]),
            norm=job.rule.norm,
            seconds={p: methods.seconds.get(p, 0.0) + job.seconds.get(p, 0.0) for p in phases},
            unknowns=outcome.unknowns,
            nullity=outcome.nullity,
            notes=tuple(job.notes),
            backward_error=outcome.backward_error,
            advice=advice(history.reason, answer, self._name) if failed else "",
            ordering=arrangement,
            error_estimate=answer.estimate,
            extra_iterations=history.iterations - counted,
            restarts=history.restarts,
            corrections=history.corrections,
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
        size = self._size
        if B.ndim != 2 or B.shape[0] != size:
            raise InputError(
                f"B has shape {B.shape}, and there are {size} unknowns. Give a column for each "
                "right-hand side, or use `solve`."
            )
        given = inspect.signature(Solver.solve).bind(self, None, **options)
        given.apply_defaults()
        _, _, x0, rtol, atol, norm, maxiter, project, callback, transpose = given.arguments.values()
        rule = _checked(rtol, norm, maxiter, atol, callback)

        def solve_one(column: int, among: int = 1, share: Share = lambda A: A) -> Result:
            with naming(f"column {column} of B"):
                new_job = partial(Job, rule, project, callback, share)
                return self._solve(B[:, column], x0, transpose, new_job, among)

        results: list[Result] = []
        while rest := range(len(results), B.shape[1]):
            fit = int(available_memory() / (_VECTORS_IN_STEP * 8 * size))
            group = rest[: min(_IN_STEP, fit)]
            if callback is not None or len(group) < 3:  # a callback could not tell them apart
                results.append(solve_one(rest[0]))
            else:
                results += in_step([partial(solve_one, column, len(group)) for column in group])
        return results


class _Borrowed:
    """A matrix that outlives its solver unchanged, and so need not be copied."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix


def _is_matrix(given: Any) -> bool:
    return not isinstance(given, _SYSTEMS)


def _problem(given: Any, hints: dict[str, Any]) -> Problem:
    if isinstance(given, _Borrowed):
        return MatrixProblem.of(given.matrix, True, **hints)
    if _is_matrix(given):
        return MatrixProblem.of(given, False, **hints)
    if named := [name for name, value in hints.items() if value is not None]:
        raise TypeError(
            f"unexpected keyword argument {named[0]!r}. Hints describe a matrix, and a system "
            "holds its own."
        )
    if isinstance(given, str | os.PathLike):
        from blockprec.io import load  # h5py is slow to import

        given = load(given)
    return Problem(given if isinstance(given, Workspace) else Workspace(given))


def _checked(rtol: float, norm: str, maxiter: int, atol: float, callback: Any) -> StoppingRule:
    if not (callback is None or callable(callback)):
        raise InputError(f"callback is {callback!r}. Give a function of (iteration, residual).")
    return StoppingRule(rtol, norm, maxiter, atol)


def _resolved(preconditioner: Preconditioner) -> tuple[Spec | LinearOperator, str]:
    """A recipe with its keys, or else an operator; and what to call it."""
    if isinstance(preconditioner, str):
        return parse_spec(preconditioner), preconditioner
    name = getattr(preconditioner, "__name__", "custom")
    if callable(preconditioner) and not isinstance(preconditioner, LinearOperator):
        return with_keys(as_recipe(preconditioner, f"{name}()")), name
    return preconditioner, name
