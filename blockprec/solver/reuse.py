"""Keeping a preconditioner for later matrices, until `wear` finds that a new one is cheaper."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from blockprec.condensation import ReducedSystem, recheck
from blockprec.condensation.workspace import ChangedStructureError
from blockprec.errors import InputError
from blockprec.krylov.stopping import StopReason
from blockprec.preconditioners.cost import price_of_renewal
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.spec import Spec
from blockprec.solver import recycling
from blockprec.solver.iteration import Iteration
from blockprec.solver.job import Job
from blockprec.solver.wear import Wear
from blockprec.system.model import Fields
from blockprec.system.scales import Role

log = logging.getLogger(__name__)


class Reusing(Iteration):
    """An iteration whose preconditioner may be `stale`: made for an earlier matrix.

    `build` makes a new one. It is None for a user's operator, which is never stale.
    """

    def __init__(
        self, kit: Kit, built: Built, build: Callable[[Kit], Built] | None,
        wear: Wear | None = None,
    ) -> None:  # fmt: skip
        super().__init__(kit, built)
        self._build, self.stale = build, wear is not None
        self._wear = wear or _new_wear(built)
        self._insisted = False  # on keeping it, so that only a failure renews it
        self._past: list[np.ndarray] = []  # a reduced solution for each of the last matrices
        self._solution: np.ndarray | None = None

    @property
    def is_new(self) -> bool:
        """Whether the preconditioner was made for this matrix."""
        return not self.stale and self._build is not None

    def successor(self, kit: Kit, inherit: bool, renew: bool | None) -> "Reusing":
        """The iteration for a later matrix. With `inherit`, its null vectors must be the same."""
        if inherit:
            _inherit_motions(self.reduced, kit.reduced)
        same = _same_unknowns(self.reduced, kit.reduced)
        keep = same and not (renew and self._build)
        later = self._kept(kit, renew is not None) if keep else None
        if later is None:
            built, rung = self._renewed(kit)
            later = Reusing(kit, built, self._build)
            later._wear = _new_wear(built, rung, self._wear.learnt())
        if same:
            later.pace = self.pace
            past = self._past if self._solution is None else [*self._past, self._solution]
            later._past = past[-recycling.DEPTH :]
        return later

    def _kept(self, kit: Kit, insisted: bool) -> "Reusing | None":
        wear = self._wear.moved(self.reduced, kit.reduced)
        wear.price = wear.price or price_of_renewal(self.reduced, wear.direct)
        if wear.is_spent() and not insisted:
            return None
        kept = replace(self.built, reduced=kit.reduced)
        try:
            later = Reusing(kit, kept, self._build, wear)
        except InputError:  # its Krylov method needs the symmetry that is now lost
            return None
        later._insisted = insisted
        return later

    def strengthen(self, job: Job, why: str) -> bool:
        if self.stale and job.history.iterations < job.rule.maxiter:
            self.stale = False  # whatever comes of it, this is tried once
            self._wear.loss = math.inf
            try:
                self.built, rung = self._renewed(self.kit)
            except InputError as error:
                job.notes.append(f"could not renew the preconditioner: {error}")
                self.built = replace(self.built)  # tells the solves in step to go on too
                return True
            self._wear = _new_wear(self.built, rung, self._wear.learnt())
            job.notes.append(
                f"renewed the preconditioner after {job.history.iterations} iterations"
            )
            log.debug(job.notes[-1])
            return True
        if moved := super().strengthen(job, why):
            self._wear = _new_wear(self.built, self.built.spec, self._wear.too_far)
        return moved

    def _renewed(self, kit: Kit) -> tuple[Built, Spec | None]:
        """A method that has failed is not tried again, unless the matrix is of another kind."""
        rung = self._wear.rung
        if rung is not None and self._wear.symmetric == kit.reduced.symmetric:
            return replace(kit.switched(rung).build(), stronger=self.built.stronger), rung
        assert self._build is not None
        return self._build(kit), None

    def _weigh_again(self, job: Job) -> None:
        """Many solves for one matrix may lose what no single one does."""
        if not self.stale:
            super()._weigh_again(job)
        elif self._wear.loss >= self._wear.price and not self._insisted:
            self.strengthen(job, "")

    def _move_on(self, job: Job) -> bool:
        history = job.history
        floor = history.noisy or history.residual < 1e3 * job.rule.rtol
        if self.stale and not (history.reason is StopReason.STAGNATED and floor):
            return self.strengthen(job, "")
        return super()._move_on(job)

    def _iterate(
        self, b: np.ndarray, given: Fields, job: Job, start: np.ndarray | None, gain: float | None
    ) -> np.ndarray:
        history, wear, callback, worn = job.history, self._wear, job.callback, False
        first = history.iterations
        allowed = min(math.inf if self._insisted else wear.price, job.rule.maxiter / 4)
        opening = gain is None and not first
        if start is not None and opening:
            start = self._recycled(b, start, job.rule.rtol)

        def progress() -> tuple[int, float]:
            return history.iterations - first, _digits(
                history.residuals[first], history.residuals[-1]
            )

        def watch(iteration: int, residual: float) -> bool:
            nonlocal worn
            answer = callback(iteration, residual) if callback else None
            if isinstance(answer, bool | np.bool_) and answer:
                return True
            steps, digits = progress()
            nearly_done = steps * _digits(residual, history.rtol) < digits * allowed / 2
            worn = wear.excess(steps, digits, self.reduced.symmetric) > allowed and not nearly_done
            return worn

        job.callback = watch if self.stale else callback
        try:
            x = super()._iterate(b, given, job, start, gain)
        finally:
            job.callback = callback
        if worn and history.reason is StopReason.CALLBACK:
            history.reason = StopReason.MAXITER
        if gain is None and history.reason is StopReason.CONVERGED:
            self._remember(x)
        steps, digits = progress()
        if self.stale:
            wear.loss += max(wear.excess(steps, digits, self.reduced.symmetric), 0.0)
        elif steps and not job.is_trial and history.reason is StopReason.CONVERGED:
            wear.iterations, wear.digits = wear.iterations + steps, wear.digits + digits
        return x

    def _recycled(self, b: np.ndarray, start: np.ndarray, rtol: float) -> np.ndarray | None:
        return recycling.improved(self.reduced, b, start, self._past, rtol)

    def _remember(self, x: np.ndarray) -> None:
        if self._solution is None:
            self._solution = x

    def _should_be_exact(self) -> bool:
        return not self.stale and super()._should_be_exact()

    def _guess(self, b: np.ndarray, given: Fields, unit: float) -> np.ndarray | None:
        """That guess would set up a multigrid for each matrix."""
        return None if self.stale else super()._guess(b, given, unit)


def _new_wear(built: Built, rung: Spec | None = None, too_far: float = math.inf) -> Wear:
    return Wear(built.spec.name == "direct", built.reduced.symmetric, rung, too_far)


def _digits(before: float, after: float) -> float:
    """How many a residual has gained; none if it has grown, or is not finite."""
    return min(math.log10(before / max(after, 1e-300)), 16.0) if before > after else 0.0


def _same_unknowns(old: ReducedSystem, new: ReducedSystem) -> bool:
    """Whether a preconditioner for one can be applied to the other."""
    shapes = [(r.slices, r.velocity, r.nullspace.shape, r.null.soft.shape) for r in (old, new)]
    return shapes[0] == shapes[1] and all(
        np.array_equal(index, new.condensed.kept[field])  # type: ignore[arg-type]
        for field, index in old.condensed.kept.items()
    )


def _inherit_motions(old: ReducedSystem, new: ReducedSystem) -> None:
    """Take over the rigid motions that a search has found, if the new matrix confirms them."""
    work, found = new.work, old.work.found.get("motions")
    if found is None or "motions" in work.found:  # the user's own have been checked already
        return
    moving = [field for field, role in work.roles.items() if role is not Role.PRESSURE]
    for vectors, rows in ((found.free, moving), (found.null, list(work.roles))):
        if not recheck.annihilates(work, vectors, rows):
            raise ChangedStructureError
    work.found["motions"] = found
