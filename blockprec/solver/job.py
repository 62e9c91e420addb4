"""The state of one solve, which its passes and its methods share."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from blockprec.krylov.driver import History
from blockprec.krylov.stopping import StoppingRule
from blockprec.preconditioners.kit import Built
from blockprec.solver.lockstep import Share
from blockprec.solver.tuning import CORRECTIONS

log = logging.getLogger(__name__)


@dataclass
class Job:
    """What was asked for, and how it has gone so far."""

    rule: StoppingRule
    project: bool = False
    callback: Callable[[int, float], object] | None = None
    share: Share = lambda operator: operator
    history: History = field(default_factory=History)
    notes: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    removed: Any = None  # the part of the right-hand side that no solution can meet
    load: float = 0.0  # the size of the whole right-hand side, in natural units
    built: Built | None = None  # what it last iterated with; a solve in step may have moved on
    method: str = ""
    is_trial: bool = False  # a trial does not move on to a stronger method
    counted: int | None = None  # the iterations to report, if later ones are reported apart
    in_callback: bool = False  # stays set if the user's callback raises

    def __post_init__(self) -> None:
        if (callback := self.callback) is not None:

            def watched(iteration: int, residual: float) -> object:
                self.in_callback = True
                answer = callback(iteration, residual)
                self.in_callback = False
                return answer

            self.callback = watched

    def close_count(self) -> None:
        """Report further iterations apart. They have their own limit, and no callback."""
        self.counted, self.callback = self.history.iterations, None
        self.rule = replace(self.rule, maxiter=self.counted + self.rule.maxiter)

    def trial(self) -> "Job":
        """A job that goes on from this one, and leaves it as it is unless it is adopted."""
        history = self.history
        history = replace(history, residuals=[*history.residuals], times=[*history.times])
        history.noisy = False  # that was the round-off of the whole solution
        maxiter = max(self.rule.maxiter, history.iterations + CORRECTIONS.spare_iterations)
        rule = replace(self.rule, maxiter=maxiter)
        return replace(self, rule=rule, callback=None, history=history, is_trial=True)

    def adopt(self, trial: "Job") -> bool:
        """Count the iterations of a trial. Returns False if the callback stops among them."""
        first, history = self.history.iterations + 1, trial.history
        for iteration in range(first, history.iterations + 1) if self.callback else ():
            if self.calls_off(iteration, history.residuals[iteration]):
                self.history.residuals += history.residuals[first : iteration + 1]
                self.history.times += history.times[first : iteration + 1]
                return False
        self.history, self.removed = history, trial.removed
        history.corrections += 1
        self.built, self.method = trial.built, trial.method
        return True

    def calls_off(self, iteration: int, residual: float) -> bool:
        answer = self.callback(iteration, residual) if self.callback else None
        return getattr(answer, "tolist", lambda: answer)() is True

    def note(self, text: str, level: int = logging.INFO) -> None:
        if text not in self.notes:
            log.log(level, text)
            self.notes.append(text)
