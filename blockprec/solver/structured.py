"""All that was guessed of a matrix, as one approximate inverse of the user's equations."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from blockprec.krylov.stopping import StopReason
from blockprec.solver import nearly_null
from blockprec.solver.constraints import Bordered
from blockprec.solver.equations import Equations
from blockprec.solver.iteration import Iteration
from blockprec.solver.job import Job
from blockprec.solver.nearly_null import NullVectors
from blockprec.solver.setup import Setup
from blockprec.solver.tuning import ACCURACY, CORRECTIONS, NULL_VECTORS
from blockprec.system import BlockSystem
from blockprec.system.model import Fields
from blockprec.system.rounding import rounding


class Structured:
    """Repairs the rows, sorts, scales, condenses and iterates, and goes back the same way."""

    def __init__(self, equations: Equations, setup: Setup) -> None:
        self._equations, self.setup = equations, setup
        self._inner: Bordered | Iteration = setup.bordered or setup.iteration
        self._system = Equations(setup.work)  # in the solver's order and units
        self._checked: tuple[int, NullVectors] | None = None

    @property
    def equations(self) -> Equations:
        return self._equations

    def frozen(self) -> "Structured":
        """A copy that keeps its preconditioner, whichever this one moves on to."""
        other = copy(self)
        other.setup = copy(self.setup)
        other.setup.iteration = copy(self.setup.iteration)
        return other

    @property
    def telling_gain(self) -> float:
        """A slow method has modes that the residual hardly shows, and must go further to find
        their error. So must any whose scaling leaves the matrix unbalanced."""
        pace, rule = max(self.setup.iteration.pace, 1.0), CORRECTIONS
        balance = rule.balanced / self._equations.imbalance
        return min(rule.shallowest, rule.for_unit_pace / pace**2, balance**2)

    @property
    def sure_gain(self) -> float:
        """Under a high contrast, even a quick iteration may have missed a mode altogether."""
        direct = self.setup.iteration.built.spec.name == "direct"
        return 1.0 if direct else (CORRECTIONS.even / self._spread) ** 2

    @cached_property
    def _spread(self) -> float:
        """The largest ratio of two scales in one field, apart from the Dirichlet rows."""
        reduced = self.setup.iteration.reduced
        marks = np.zeros(reduced.size)
        marks[reduced.dominant] = 1.0
        work, spread = reduced.work, 1.0
        for field, fixed in reduced.condensed.extend(marks).items():
            scale = work.scales[field][fixed == 0] if reduced.dominant.size else work.scales[field]
            high, low = (
                work.largest(scale.max(initial=0.0)),
                -work.largest(-scale.min(initial=np.inf)),
            )
            spread = max(spread, high / low)
        return spread

    @property
    def null(self) -> NullVectors:
        """The null vectors that have been found so far, held against the matrix."""
        found = self.setup.iteration.reduced.nullspace.shape[1]
        if self._checked is None or self._checked[0] != found:
            self._checked = found, self._check()
        return self._checked[1]

    def _check(self) -> NullVectors:
        reduced, system = self.setup.iteration.reduced, self.setup.work.system
        # The paper's system has only the blocks in which its constants were proved, cell by cell.
        whole = isinstance(system, BlockSystem) and system.remainder is None
        null, count = reduced.null, reduced.nullspace.shape[1]
        proved = null.constant is not None and null.defect <= ACCURACY.round_off
        if whole and proved and count == null.pressures.shape[1] and not self.setup.bordered:
            return NullVectors(count, null.defect)
        Z = self._inner.null_vectors()
        return nearly_null.checked(self._system, self._inner, Z, self._defect())

    @cached_property
    def knows_left_null_vectors(self) -> bool:
        """Whether the iteration leaves out nothing of what does have a solution."""
        system = self._system
        if system.work.system.symmetric and system.work.system.remainder is None:
            return True
        noise = {f: system.work.noise(f) / scale for f, scale in system.scales.items()}
        b = -system.precise_residual(system.joined(noise), np.zeros(system.size))
        lost = system.joined(self._inner.unsolvable(system.split(b)))
        allowed = max(NULL_VECTORS.exact, 10 * self.null.defect)
        return system.residual_norm(lost) <= allowed * system.residual_norm(b)

    def solve(
        self, b: np.ndarray, job: Job, x0: np.ndarray | None = None, gain: float | None = None
    ) -> np.ndarray:
        equations, setup = self._equations, self.setup
        given, fixed = equations.load(b)
        given = setup.right_hand_side(given)
        start = None if x0 is None else setup.guess(equations.guess(x0))
        rule, removed, job.removed = job.rule, job.removed, None
        least = min((setup.units[field] for field in setup.iteration.reduced.slices), default=1.0)
        job.rule = replace(rule, atol=rule.atol * least)  # in the solver's units
        try:
            x = self._with_coarse_correction(self._inner.solve(given, job, start, gain), given, job)
            more = None if job.removed is None else equations.unloaded(setup.load(job.removed))
            removed = more if removed is None else removed if more is None else removed + more
        finally:
            job.rule, job.removed = rule, removed
        return equations.solution(setup.solution(x), fixed)

    def strengthen(self, job: Job, why: str) -> bool:
        iteration = self.setup.iteration
        # Another solve in step may have moved on already.
        return iteration.built is not job.built or iteration.strengthen(job, why)

    def _with_coarse_correction(self, x: Fields, given: Fields, job: Job) -> Fields:
        null = self.null
        if not null.trusted and job.history.reason is StopReason.CONVERGED:
            job.history.reason = StopReason.STAGNATED
        if not null.nullity:
            job.removed = None
        if null.near is None:
            return x
        system = self._system
        y, left = nearly_null.corrected(
            system, self._inner, null, system.joined(given), system.joined(x)
        )
        job.removed = system.split(left) if null.nullity else None
        return system.split(y)

    def _defect(self) -> float:
        """How far from null a null vector may be: by round-off, by the rounding of printed
        entries, or as far as those are that the user has declared."""
        given, declared = self.setup.given.system, self.setup.work.system.nullspace
        error = given.extras.get("assumed", {}).get("rounding")
        if error is None:  # an earlier release did not record it
            blocks = (given.blocks[name] for name in given.SIGNS.keys() & given.blocks.keys())
            error = self.setup.work.largest(max((rounding(A.data) for A in blocks), default=0.0))
        allowed = max(NULL_VECTORS.exact, NULL_VECTORS.rounded * float(error))
        for z in () if declared is None else declared.T:
            allowed = max(allowed, 10 * nearly_null.defect_of(self._system, z.copy())[0])
        return allowed
