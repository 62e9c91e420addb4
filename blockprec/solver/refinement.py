"""The outer loop: form b - K x, solve for a correction, and so measure the error of x.

Only this loop declares convergence. As in LAPACK's xGERFSX, the error is |dx| / |x| / (1 - rho),
where dx is the correction and rho its ratio to the one before. A correction that shows x to be
good enough is dropped, and its iterations are not counted. Any other is added to x.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from blockprec.krylov.stopping import StopReason
from blockprec.preconditioners.registry import RESTART
from blockprec.solver.equations import Equations
from blockprec.solver.job import Job
from blockprec.solver.judgement import Verdict, judge, relative_change
from blockprec.solver.nearly_null import NullVectors
from blockprec.solver.tuning import ACCURACY, CORRECTIONS

_NOISY = "round-off keeps the residual above rtol; the solution has settled"


class Method(Protocol):
    """An approximate inverse of the equations."""

    @property
    def telling_gain(self) -> float:
        """The factor by which a correction must reduce its residual, to show the error."""

    @property
    def sure_gain(self) -> float:
        """A smaller one, if an error could still hide from that, which a pass must confirm."""

    @property
    def null(self) -> NullVectors:
        """The null vectors that it has found so far."""

    def solve(
        self, b: np.ndarray, job: Job, x0: np.ndarray | None = None, gain: float | None = None
    ) -> np.ndarray:
        """The first pass; or with `gain`, a correction that reduces a residual by that factor.

        What it finds that no solution can meet, it adds to `job.removed`.
        """

    def strengthen(self, job: Job, why: str) -> bool:
        """Move on to a stronger form. Returns whether there was one."""


class Answer(NamedTuple):
    x: np.ndarray
    verdict: Verdict
    estimate: float


def refine(
    equations: Equations, method: Method, b: np.ndarray, x0: np.ndarray | None, job: Job
) -> Answer:
    """Solve, and correct the solution until it is accurate. The job's history tells the outcome."""
    x = method.solve(b, job, x0)
    first_pass, rtol = job.history.reason, job.history.rtol
    tolerance = max(ACCURACY.error * rtol, ACCURACY.round_off)
    allowed = max(ACCURACY.backward_error * rtol, ACCURACY.round_off)
    textbook = job.method == "minres" or (job.built and job.built.spec.get(RESTART))
    if textbook and first_pass is StopReason.CONVERGED:
        job.close_count()  # published counts end at the stopping rule
    failure = StopReason.INACCURATE if first_pass is StopReason.CONVERGED else first_pass

    last, null = _Step(np.inf, np.inf, 0.0), method.null
    best: Answer | None = None  # corrections that fail may make x worse
    for rounds_left in range(CORRECTIONS.most, -1, -1):
        verdict = judge(equations, x, b if job.removed is None else b - job.removed)
        if first_pass is StopReason.CALLBACK or not np.isfinite(verdict.error):
            job.history.reason = failure
            return Answer(x, verdict, np.inf)
        hopeful = failure in (StopReason.INACCURATE, StopReason.STAGNATED)
        excess = verdict.error / allowed if hopeful else 0.0
        gain = _gain(method.telling_gain, last, tolerance, excess)
        while True:
            trial = job.trial()
            dx = method.solve(verdict.residual, trial, None, gain)
            step = _Step(relative_change(equations, x + dx, dx), verdict.error, gain)
            solved = trial.history.reason is StopReason.CONVERGED and not trial.history.noisy
            rho = min(step.change / last.change, 0.9) if last.change else 0.0
            estimate = step.change / (1 - rho) if solved else max(step.change, 1.0)
            passed = hopeful and estimate <= tolerance and verdict.error <= allowed
            if not passed or gain <= 10 * (deeper := max(method.sure_gain, CORRECTIONS.deepest)):
                break
            gain = deeper

        if passed:
            job.history.reason = StopReason.CONVERGED
            if rtol < ACCURACY.least_rtol and verdict.error > rtol:
                job.history.reason = StopReason.STAGNATED
            elif job.history.residuals[-1] > rtol:
                job.note(_NOISY, logging.DEBUG)
            return Answer(x, verdict, float(estimate))
        job.history.reason = failure
        if best is None or verdict.error < best.verdict.error:
            best = Answer(x, verdict, float(estimate))
        if not hopeful or not rounds_left:
            break
        if trial.history.iterations > job.rule.maxiter:
            job.history.reason = StopReason.MAXITER
            break
        stuck = last.gain <= CORRECTIONS.deep and rho > 0.5 and step.error > 0.5 * last.error
        if np.isfinite(step.change) and trial.history.residual < max(job.history.residual, rtol):
            if not job.adopt(trial):
                job.history.reason = StopReason.CALLBACK
                break
            x = x + dx
        if stuck or not solved:
            if not method.strengthen(job, "left the equations unsatisfied"):
                job.history.reason = failure
                break
            if method.null is not null:  # x may have grown along the new ones without bound
                job.removed = None
                return refine(equations, method, b, None, job)
            step = _Step(np.inf, np.inf, 0.0)
        last = step._replace(growing=rho > 0.5)
    assert best is not None
    return best


class _Step(NamedTuple):
    change: float  # relative to the solution
    error: float  # the backward error that it set out from
    gain: float
    growing: bool = False  # whether it was more than half of the one before


def _gain(gain: float, last: _Step, tolerance: float, excess: float) -> float:
    """By how much the next correction must reduce its residual. `excess` is the backward error
    over what is allowed.

    Where x is known to fall short, one deep correction is cheaper than several shallow ones.
    """
    if excess > 1:
        gain = min(gain, 0.1 / excess)
    if last.gain and (left := last.change * last.gain) > tolerance:
        gain = min(gain, 0.1 * tolerance / left)
    if last.growing:
        gain = min(gain, last.gain**2)
    return max(gain, CORRECTIONS.deepest)
