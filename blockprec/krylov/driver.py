"""The loop around a Krylov method: recompute the residual, judge it, and go on if need be."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from blockprec.kernels import vectors
from blockprec.kernels.clock import clock
from blockprec.krylov.stopping import StoppingRule, StopReason

log = logging.getLogger(__name__)

Apply = Callable[[np.ndarray], np.ndarray]
Report = Callable[[float, float], bool]  # (2-norm, own norm) of a residual -> stop now?

_PROGRESS_SECONDS = 3.0
_ROUND_OFF = 1e-15
_SLACK = 10.0
_GRACE = 30  # GMRES may stand still this long on a few outliers, and then be quick
_WINDOW = 40  # iterations over which the rate of convergence is judged


class IndefiniteError(ArithmeticError):
    """A method met r^T P^-1 r < 0."""


class Method(Protocol):
    name: str

    def norm(self, r: np.ndarray) -> float:
        """The norm that the method minimises."""

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> int | None:
        """Add a correction to `x`, whose residual is `r`, and report after every step.

        Returns how often it restarted on the way, if it is a method that may.
        """


@dataclass
class History:
    """Relative residuals in the rule's norm, from iteration 0 on, and when each was reached.

    One history may run through several calls of `iterate`, with corrections or other methods.
    """

    residuals: list[float] = field(default_factory=lambda: [1.0])
    times: list[float] = field(default_factory=lambda: [0.0])
    residual: float = 1.0  # recomputed, in the 2-norm
    reason: StopReason = StopReason.CONVERGED
    impatient: bool = False  # whether it stopped only because it was slow
    noisy: bool = False  # whether round-off alone exceeds the tolerance
    unit: float = 0.0  # by which the caller has divided its vectors
    first_true: float = 0.0  # the two norms of the right-hand side
    first_own: float = 0.0
    rtol: float = 0.0  # the rule's, or more if its `atol` allows
    restarts: int = 0  # of the Krylov method, within a pass
    corrections: int = 0  # passes after the first, which the caller counts
    began: float = field(default_factory=clock)

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1


class _Monitor:
    def __init__(
        self, rule: StoppingRule, history: History, patience: int | None,
        callback: Callable[[int, float], object] | None,
    ) -> None:  # fmt: skip
        self.rule, self.history, self._patience, self._callback = rule, history, patience, callback
        self.own_limit = math.inf  # a further demand, beyond the rule
        self.floor = 0.0  # below which the method's own norm is round-off
        self.claimed = self.called_off = self.correcting = history.impatient = False
        self._spoke, self._own = clock(), list[float]()

    def relative(self, true: float, own: float) -> float:
        history = self.history
        return true / history.first_true if self.rule.norm == "true" else own / history.first_own

    def satisfied(self, true: float, own: float) -> bool:
        reached = self.relative(true, own) <= self.history.rtol
        return (reached or (self.history.noisy and self.correcting)) and own <= self.own_limit

    def report(self, true: float, own: float) -> bool:
        history, now = self.history, clock()
        history.residuals.append(self.relative(true, own))
        history.times.append(now - history.began)
        if now - self._spoke > _PROGRESS_SECONDS:
            self._spoke = now
            log.info("iteration %d: residual %.1e", history.iterations, history.residuals[-1])
        self.claimed = self.satisfied(true, own) or own <= self.floor
        if self._callback is not None:
            answer = self._callback(history.iterations, history.residuals[-1])
            self.called_off = isinstance(answer, bool | np.bool_) and bool(answer)
        history.impatient = not self.claimed and self._too_slow(own)
        ended = history.iterations >= self.rule.maxiter or not math.isfinite(own)
        return self.claimed or self.called_off or history.impatient or ended

    def _too_slow(self, own: float) -> bool:
        """Whether, at the latest rate, more iterations are left than the patience."""
        self._own.append(own)
        if self._patience is None or len(self._own) <= _WINDOW + _GRACE or not own > 0:
            return False
        left = max(self.history.residuals[-1] / self.history.rtol, own / self.own_limit, 2.0)
        steps = min(self._patience, (self.rule.maxiter - self.history.iterations) // 2)
        return math.log(self._own[-1 - _WINDOW] / own) * steps < math.log(left) * _WINDOW


def iterate(
    A: Apply,
    b: np.ndarray,
    method: Method,
    rule: StoppingRule,
    scale: Callable[[np.ndarray], float] | None = None,
    norm: Callable[[np.ndarray], float] = vectors.norm,
    start: np.ndarray | None = None,
    *,
    history: History | None = None,
    gain: float | None = None,
    patience: int | None = None,
    callback: Callable[[int, float], object] | None = None,
) -> tuple[np.ndarray, History]:
    """Solve A x = b from `start`, or from zero. Residuals are relative to b.

    Args:
        scale: With it, the method's own norm must fall by 10 rtol too, and below rtol * scale(x)
            as far as round-off allows.
        history: One to continue.
        gain: b is a residual of the history's solve. Its norm must fall by this factor.
        patience: Stop early if more than so many iterations seem to be left.
    """
    x, history = np.zeros(b.size), history or History()
    monitor, true = _Monitor(rule, history, patience, callback), norm(b)
    history.reason, history.rtol = StopReason.CONVERGED, history.rtol or rule.rtol
    if true == 0:
        history.residuals[-1] = history.residual = 0.0
        return x, history
    r, stagnated, passes = b, False, 0
    try:
        own = method.norm(b)
        monitor.floor = _ROUND_OFF * own
        if gain is None or not history.first_true:
            history.first_true, history.first_own = true, own
            history.rtol = max(rule.rtol, rule.atol / (true * (history.unit or 1.0)))
        if gain is not None:
            monitor.own_limit, monitor.correcting = gain * own, True
        elif scale is not None:
            monitor.own_limit = _SLACK * history.rtol * own
        if start is not None:
            x, r = start, b - A(start)
        while True:
            if r is not b:
                true = norm(r)
                before, own = own, method.norm(r) if true else 0.0
                history.residuals[-1] = monitor.relative(true, own)
                gained = own <= (0.9 if monitor.claimed else 0.999) * before and not history.noisy
                stagnated = stagnated and not gained
            if scale is not None and r is not b and monitor.satisfied(true, own):
                limit = max(history.rtol * scale(x), 10 * monitor.floor)
                monitor.own_limit = min(monitor.own_limit, limit)
            stop = stagnated or monitor.called_off or history.impatient or not math.isfinite(own)
            if stop or monitor.satisfied(true, own) or history.iterations >= rule.maxiter:
                break
            history.restarts += passes > 0
            passes += 1
            history.restarts += method.improve(x, r, monitor.report) or 0
            r, stagnated = b - A(x), True  # until the new residual shows a gain
            if (
                monitor.claimed
                and not history.noisy
                and norm(r) > (wanted := history.rtol * history.first_true)
            ):
                # Two ways to one product differ by its round-off, below which no residual can go.
                noise = norm(b - r - A(3 * x) / 3)
                history.noisy = rule.norm == "true" and noise > 0.3 * wanted
    except IndefiniteError:
        history.residual = norm(b - A(x)) / (history.first_true or true)
        history.reason = StopReason.INDEFINITE
        return x, history

    history.residual = true / history.first_true
    if not math.isfinite(true + own):
        history.reason = StopReason.BREAKDOWN
    elif monitor.satisfied(true, own):
        history.reason = StopReason.CONVERGED
    elif monitor.called_off:
        history.reason = StopReason.CALLBACK
    elif history.iterations >= rule.maxiter or not stagnated:
        history.reason, history.impatient = StopReason.MAXITER, history.iterations < rule.maxiter
    elif not (monitor.claimed and monitor.relative(true, own) <= history.rtol):
        history.reason = StopReason.STAGNATED
    return x, history
