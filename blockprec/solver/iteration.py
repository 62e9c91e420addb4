"""One pass for a right-hand side: condense it, iterate, and recover the fields."""

import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.nullspace import EXACT
from blockprec.errors import InputError, NotDefiniteError
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import largest_size
from blockprec.krylov import methods
from blockprec.krylov.driver import Apply, History, Method, iterate
from blockprec.krylov.gmres import textbook_gmres
from blockprec.krylov.stopping import StopReason
from blockprec.preconditioners.auto import WEAK_PENALTY
from blockprec.preconditioners.composition import BlockTriangular
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.registry import RESTART
from blockprec.solver.first_guess import balancing_pressure
from blockprec.solver.job import Job
from blockprec.solver.tuning import CORRECTIONS
from blockprec.system.model import Fields

# GMRES goes on until its residual is below this many times rtol times the velocity's energy norm.
# That matters where the pressure dwarfs the velocity, as at a small viscosity.
_VELOCITY_MARGIN = 100.0
_CANCELLED = 1e-14  # what is left of a right-hand side's entry below this is round-off
_FOR_FACTORS = 30  # iterations; a factorisation that needs more is no inverse
_PATIENCE = 200  # iterations that a method may seem to need, while a stronger one waits


class Iteration:
    """A reduced system with its preconditioner, which gives way to a stronger one if it stalls."""

    def __init__(self, kit: Kit, built: Built) -> None:
        self.kit, self.built = kit, built
        self.pace = CORRECTIONS.unknown_pace
        self._solves = self._spent = 0  # and their iterations
        self.method  # noqa: B018  (a method that does not suit should not wait for the solve)

    @property
    def reduced(self) -> ReducedSystem:
        return self.built.reduced

    @property
    def inverse(self) -> Operator:
        return self.built.inverse

    @property
    def method(self) -> str:
        built, reduced = self.built, self.reduced
        return methods.choose(built.spec.krylov, reduced.symmetric, reduced.saddle, built.inverse)

    def solve(
        self, given: Fields, job: Job, x0: Fields | None = None, gain: float | None = None
    ) -> Fields:
        """The first pass; or with `gain`, a correction that reduces a residual by that factor."""
        reduced, work, history = self.reduced, self.reduced.work, job.history
        with work.billing("setup") as weighing:
            if gain is None:
                self._weigh_again(job)
        with work.billing("condense") as condensing:
            whole, known = reduced.condensed.rhs(given), np.zeros(reduced.size)
            if not self._is_textbook(gain):
                whole, known = self._without_dirichlet(whole)
        with work.billing("solve") as solving, np.errstate(all="ignore"):
            x = None if x0 is None else reduced.condensed.restrict(x0) - known
            while True:
                b, first, before = (
                    reduced.compatible(whole),
                    history.iterations,
                    history.residuals[-1],
                )
                job.built, job.method = self.built, self.method
                x = self._iterate(b, given, job, x, gain)
                self._spent += history.iterations - first
                if gain is None:
                    self._measure_pace(history, first, before if first else history.residuals[0])
                if job.is_trial or history.reason in (StopReason.CONVERGED, StopReason.CALLBACK):
                    break
                if history.reason is StopReason.BREAKDOWN or not history.residual < 1e3:
                    x = np.zeros(x.size)
                if self.built is job.built and not self._move_on(job):
                    break
            if reduced.nullspace.shape[1]:
                job.removed = reduced.condensed.extend(whole - b)
                job.load = job.load or self._load(whole, given)
        with work.billing("recover") as recovering:
            fields = reduced.expand(x + known, given)
        for bill in (weighing, condensing, solving, recovering):
            for phase, amount in bill.by_phase().items():
                job.seconds[phase] = job.seconds.get(phase, 0.0) + amount
        return fields

    def null_vectors(self) -> sp.csc_array:
        """Those that the iteration works beside, on all fields."""
        return self.reduced.null.on_all_fields()

    def unsolvable(self, given: Fields) -> Fields:
        """The part of a right-hand side that it leaves out."""
        whole = self.reduced.condensed.rhs(given)
        return self.reduced.condensed.extend(whole - self.reduced.compatible(whole))

    def strengthen(self, job: Job, why: str) -> bool:
        """Move to the next stronger preconditioner that can be built. Returns whether one could."""
        weak, (*ladder,) = self.built, self.built.stronger
        while ladder and job.history.iterations < job.rule.maxiter:
            spec = ladder.pop(0)
            try:
                built = self.kit.switched(spec).build()
            except InputError as error:
                job.notes.append(f"could not move on to {spec.name}: {error}")
                self.built = replace(weak, stronger=tuple(ladder))
                continue
            self.built = replace(built, stronger=tuple(ladder), costs=weak.costs)
            job.note(
                f"{weak.spec} {why} after {job.history.iterations} iterations; "
                f"went on with {built.spec}"
            )
            return True
        return False

    def _move_on(self, job: Job) -> bool:
        """After a failure: whether to iterate again, with a stronger method or more patience."""
        history, built, reduced = job.history, self.built, self.reduced
        if history.reason is StopReason.STAGNATED and (
            history.noisy or history.residual < 1e3 * job.rule.rtol
        ):
            return False  # round-off, most likely: the last judgement will tell
        if built.parts and reduced.symmetric and reduced.saddle and job.rule.maxiter:
            try:
                self.kit.check_velocity(built.parts[0])
            except NotDefiniteError as error:
                if not (self.kit.spec.assumes_nothing and built.stronger):
                    raise
                job.note(WEAK_PENALTY if reduced.hybridized else str(error), logging.WARNING)
                self.built = replace(built, stronger=built.stronger[-1:])
        why = "was too slow" if history.impatient else str(history.reason)
        return self.strengthen(job, why) or history.impatient

    def _is_textbook(self, gain: float | None) -> bool:
        """With `restart`, the first pass is GMRES and nothing else. Corrections are as ever."""
        return gain is None and self.built.spec.get(RESTART) is not None

    def _without_dirichlet(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A large Dirichlet entry would hide the residual of every other row, so solve those."""
        reduced = self.reduced
        known, rows = np.zeros(reduced.size), reduced.dominant
        known[rows] = b[rows] / reduced.operator.sparse().diagonal()[rows] if rows.size else 0.0
        if self._largest(known):
            rest = b - reduced.operator.apply(known)
            b = np.where(abs(rest) > _CANCELLED * abs(b), rest, 0.0)
        return b, known

    def _load(self, whole: np.ndarray, given: Fields) -> float:
        """The size of a right-hand side in natural units."""
        reduced = self.reduced
        unit = self._largest(reduced.weights * whole) or 1.0
        size = unit * self._norm(reduced.weights * whole / unit)
        for name, scale in reduced.work.scales.items():  # cells may balance all of their load
            if name not in reduced.slices or reduced.condensed.kept[name] is not None:
                size = max(size, 1e-4 * reduced.work.largest(largest_size(given[name] / scale)))
        return size

    def _measure_pace(self, history: History, first: int, before: float) -> None:
        after = history.residuals[-1]
        if history.reason is StopReason.CONVERGED and 0 < 100 * after < before:
            self.pace = (history.iterations - first) / np.log10(before / after)

    def _iterate(
        self, b: np.ndarray, given: Fields, job: Job, start: np.ndarray | None, gain: float | None
    ) -> np.ndarray:
        reduced, history, name = self.reduced, job.history, self.method
        spec, rule = self.built.spec, job.rule
        if name == "gmres" and (spec.schur == "permeability" or spec.name == "direct"):
            name = "fgmres"  # P^-1 spans many decades here, and once more on a sum it loses digits
        A, held, off_soft = self._operator(b, job.share(reduced.operator).apply)

        def velocity_scale(x: np.ndarray) -> float:
            u, span = x[reduced.velocity], reduced.velocity
            return _VELOCITY_MARGIN * abs(reduced.dot(u, reduced.A.apply(u), span)) ** 0.5

        if not history.unit:  # units must not overflow a sum of squares
            history.unit = 2.0 ** np.frexp(self._largest(b))[1]
        if self._should_be_exact():
            rule = replace(rule, maxiter=min(rule.maxiter, history.iterations + _FOR_FACTORS))
        unit, guessed = history.unit, start is None and gain is None and job.rule.maxiter > 0
        method: Method
        inverse, scale = job.share(self.inverse), None
        if self._is_textbook(gain):
            method, guessed = textbook_gmres(A, inverse.overwrite, b.size, spec["restart"]), False
        else:
            method = self.kit.method(name, A, inverse)
            scale = velocity_scale if "gmres" in name and reduced.saddle and gain is None else None
        b = (b if held is None else b - held[1]) / unit
        start = self._guess(b, given, unit) if guessed else None if start is None else start / unit
        x, _ = iterate(
            A, b, method, rule, scale, self._norm, start, history=history, gain=gain,
            callback=job.callback, patience=self._patience(),
        )  # fmt: skip
        if history.reason is StopReason.MAXITER and rule.maxiter < job.rule.maxiter:
            history.reason, history.impatient = StopReason.STAGNATED, False
        if guessed and history.residuals[0]:
            history.residuals[0] = 1.0
        return off_soft(x * unit) + (0.0 if held is None else held[0])

    def _patience(self) -> int | None:
        """The iterations that may seem to be left, before a stronger method is the better way."""
        costs, stronger = self.built.costs, self.built.stronger
        if costs is None or len(stronger) != 1:
            return _PATIENCE if stronger else None
        return int(min(costs.factorisation / costs.iteration, 1e9))

    def _weigh_again(self, job: Job) -> None:
        """Factorise once the solves for this matrix have cost more than that would have."""
        costs, stronger = self.built.costs, self.built.stronger
        if costs and stronger and self._solves:
            lost = self._spent * costs.iteration - self._solves * costs.direct_solve
            if lost > costs.factorisation:
                self.built = replace(self.built, stronger=stronger[-1:])
                self.strengthen(job, f"was dearer than a factorisation over {self._solves} solves,")
        self._solves += 1

    def _should_be_exact(self) -> bool:
        return self.built.spec.name == "direct"

    def _operator(
        self, b: np.ndarray, K: Apply
    ) -> tuple[Apply, tuple[np.ndarray, np.ndarray] | None, Apply]:
        """The matrix off its soft modes; the part x of the solution along them, with K x; and the
        projection. However small their eigenvalues are, they are then solved for exactly."""
        null = self.reduced.null
        A = K
        if null.defect > EXACT:
            A = lambda x: null.compatible(K(null.without_mean(x)))  # noqa: E731
        elif not self.reduced.symmetric and self.reduced.nullspace.shape[1]:
            # The left null vectors may be others than were used to make b compatible. With the
            # same projection on K the equations are solvable, whichever they are.
            A = lambda x: null.compatible(K(x))  # noqa: E731
        if not null.soft.shape[1]:
            return A, None, np.asarray
        Z, KZ, reduced = null.soft, null.soft_images(), self.reduced
        inverse = np.linalg.inv(reduced.work.products(Z, KZ, None))

        def off_soft(x: np.ndarray) -> np.ndarray:
            return x - Z @ (inverse @ [reduced.dot(x, image) for image in KZ.T])

        amount = inverse @ reduced.work.products(Z, b, None)
        return lambda x: A(off_soft(x)), (Z @ amount, KZ @ amount), off_soft

    def _guess(self, b: np.ndarray, given: Fields, unit: float) -> np.ndarray | None:
        """A start for the native GMRES, if a force acts in the cells and not only at the walls."""
        reduced, inverse = self.reduced, self.built.inverse
        plain = self.built.spec.inner == "amg" and isinstance(inverse, BlockTriangular)
        if not (plain and self.built.parts and reduced.hybridized and reduced.symmetric):
            return None
        if "u" not in given or 4 * np.count_nonzero(given["u"]) <= given["u"].size:
            return None
        flux = reduced.condensed.restrict(given)[reduced.pressure] / unit
        return balancing_pressure(self.kit, self.built, b, flux)

    def _norm(self, x: np.ndarray) -> float:
        return self.reduced.dot(x, x) ** 0.5

    def _largest(self, x: np.ndarray) -> float:
        return self.reduced.work.largest(largest_size(self.reduced.refreshed(x)))
