"""The loop around a Krylov method: recompute the residual, judge it, and go on if need be."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from blockprec.kernels import vectors
from blockprec.kernels.jit import clock
from blockprec.krylov.stopping import StoppingRule, StopReason

log = logging.getLogger(__name__)

Apply = Callable[[np.ndarray], np.ndarray]
Report = Callable[[float, float], bool]  # (2-norm, own norm) of a residual -> stop now?

_PROGRESS_SECONDS = 3.0
_ROUND_OFF = 1e-15
_SLACK = 10.0


class IndefiniteError(ArithmeticError):
    """A method met r^T P^-1 r < 0."""


class Method(Protocol):
    name: str

    def norm(self, r: np.ndarray) -> float:
        """The norm that the method minimises."""

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        """Add a correction to `x`, whose residual is `r`, and report after every step."""


@dataclass
class History:
    """Relative residuals in the rule's norm, from iteration 0 on, and when each was reached."""

    residuals: list[float] = field(default_factory=lambda: [1.0])
    times: list[float] = field(default_factory=lambda: [0.0])
    residual: float = 1.0  # recomputed, in the 2-norm
    reason: StopReason = StopReason.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1


class _Monitor:
    def __init__(self, rule: StoppingRule, true: float, own: float) -> None:
        self.rule, self.history = rule, History()
        self.first_true, self.first_own = true, own
        self.own_limit = math.inf  # a further demand, beyond the rule
        self.claimed = False
        self._start = self._spoke = clock()

    def relative(self, true: float, own: float) -> float:
        return true / self.first_true if self.rule.norm == "true" else own / self.first_own

    def satisfied(self, true: float, own: float) -> bool:
        return self.relative(true, own) <= self.rule.rtol and own <= self.own_limit

    def report(self, true: float, own: float) -> bool:
        history, now = self.history, clock()
        history.residuals.append(self.relative(true, own))
        history.times.append(now - self._start)
        if now - self._spoke > _PROGRESS_SECONDS:
            self._spoke = now
            log.info("iteration %d: residual %.1e", history.iterations, history.residuals[-1])
        self.claimed = self.satisfied(true, own) or own <= _ROUND_OFF * self.first_own
        return self.claimed or history.iterations >= self.rule.maxiter or not math.isfinite(own)


def iterate(
    A: Apply,
    b: np.ndarray,
    method: Method,
    rule: StoppingRule,
    scale: Callable[[np.ndarray], float] | None = None,
    norm: Callable[[np.ndarray], float] = vectors.norm,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, History]:
    """Solve A x = b from `start`, or from zero. Residuals are relative to b.

    With `scale`, the method's own norm must fall by 10 rtol too, and below rtol * scale(x) as far
    as round-off allows.
    """
    x, r = np.zeros(b.size), b
    if norm(b) == 0:
        return x, History([0.0], residual=0.0)
    monitor = _Monitor(rule, norm(b), 1.0)
    history = monitor.history
    try:
        true, own = monitor.first_true, method.norm(b)
        monitor.first_own = own
        if scale is not None:
            monitor.own_limit = _SLACK * rule.rtol * own
        if start is not None:
            x, r = start, b - A(start)
            if norm(r) == 0:
                return x, History([0.0], residual=0.0)
        stagnated = False
        while math.isfinite(own) and history.iterations < rule.maxiter and not stagnated:
            before = own
            method.improve(x, r, monitor.report)
            r = b - A(x)
            true = norm(r)
            own = method.norm(r) if true else 0.0
            history.residuals[-1] = monitor.relative(true, own)
            if scale is not None and monitor.satisfied(true, own):
                floor = 10 * _ROUND_OFF * monitor.first_own
                monitor.own_limit = min(monitor.own_limit, max(rule.rtol * scale(x), floor))
            if monitor.satisfied(true, own):
                break
            stagnated = own > (0.9 if monitor.claimed else 0.999) * before
    except IndefiniteError:
        history.residual, history.reason = norm(b - A(x)) / norm(b), StopReason.INDEFINITE
        return x, history

    history.residual = true / monitor.first_true
    if not math.isfinite(true + own):
        history.reason = StopReason.BREAKDOWN
    elif monitor.satisfied(true, own):
        history.reason = StopReason.CONVERGED
    elif not stagnated or history.iterations >= rule.maxiter:
        history.reason = StopReason.MAXITER
    elif not (monitor.claimed and monitor.relative(true, own) <= rule.rtol):
        history.reason = StopReason.STAGNATED
    return x, history
