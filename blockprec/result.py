"""What a solve returns, from any back end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from blockprec.display import html_table
from blockprec.krylov.stopping import StopReason

PHASES = ("read", "condense", "setup", "solve", "recover")
CHOOSERS = ("auto", "iterative")  # the names that stand for a choice among the others


class Arrangement(Protocol):
    def vector(self, fields: Mapping[Any, np.ndarray]) -> np.ndarray:
        """The fields as one vector, in the order of the user's matrix."""


@dataclass(frozen=True, eq=False)
class Result:
    """A solution and how it was reached.

    Attributes:
        fields: The solution by field, under your own names. Each is also an attribute.
        preconditioner: The name as it was given.
        chosen: That name with every choice filled in; for `auto`, what it picked.
        method: "MINRES", "GMRES", "FGMRES" or "CG"; "LU" if the whole matrix was factorised.
        reason: Why the iteration stopped.
        residual: The relative 2-norm residual of the reduced system, recomputed at the end.
        residuals: The relative residual in the norm `norm`, from iteration 0 on.
        times: Seconds from the start of the iteration to each of `residuals`.
        seconds: Time by phase, without imports.
        unknowns: The size of the reduced system.
        nullity: The dimension of its null space.
        notes: What was assumed or changed on the way, in words.
        backward_error: The largest relative change to any of the user's equations that makes the
            solution exact.
        error_estimate: The relative error of the worst field, apart from the null space, as one
            more correction has measured it.
        extra_iterations: Those that an accurate answer took after MINRES, or GMRES with
            `restart`, had met its stopping rule. They are not among `iterations`.
        restarts: How often the Krylov method started afresh from its residual.
        corrections: How often the answer was corrected by a solve for its residual.
        advice: If it did not converge, the likely cause and a remedy.
    """

    fields: dict[Any, np.ndarray] = field(repr=False)
    preconditioner: str
    chosen: str
    method: str
    reason: StopReason
    residual: float
    residuals: np.ndarray = field(repr=False)
    times: np.ndarray = field(repr=False)
    norm: str
    seconds: dict[str, float] = field(repr=False)
    unknowns: int
    nullity: int
    notes: tuple[str, ...] = ()
    backward_error: float = float("nan")
    advice: str = field(default="", repr=False)
    ordering: Arrangement | None = field(default=None, repr=False)
    error_estimate: float = float("nan")
    extra_iterations: int = 0
    restarts: int = 0
    corrections: int = 0

    @cached_property
    def x(self) -> np.ndarray:
        """The solution as one vector in the order of the user's matrix, fixed unknowns included."""
        if self.ordering is None:
            return np.concatenate(list(self.fields.values()))
        return self.ordering.vector(self.fields)

    @property
    def converged(self) -> bool:
        return self.reason is StopReason.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1

    @property
    def detours(self) -> str:
        """The restarts and corrections in words, or nothing if there were none."""
        counts = {"restart": self.restarts, "correction": self.corrections}
        words = " and ".join(f"{n} {what}" + "s" * (n > 1) for what, n in counts.items() if n)
        more = f" ({self.extra_iterations} more iterations)" * bool(self.extra_iterations)
        return words + more if words else ""

    @property
    def u(self) -> np.ndarray:
        return self.fields.get("u", np.empty(0))

    @property
    def p(self) -> np.ndarray:
        return self.fields.get("p", np.empty(0))

    @property
    def ubar(self) -> np.ndarray:
        """Empty for a system that lacks the field, as are `u`, `p` and `pbar`."""
        return self.fields.get("ubar", np.empty(0))

    @property
    def pbar(self) -> np.ndarray:
        return self.fields.get("pbar", np.empty(0))

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in vars(self).get("fields", ()):
            raise AttributeError(f"the result has no attribute or field {name!r}")
        return self.fields[name]

    def rows(self) -> list[tuple[str, str]]:
        """The outcome in words: what `blockprec solve` prints."""
        picked = f"{self.preconditioner}, which picked {self.chosen}"
        phases = ", ".join(f"{phase} {self.seconds.get(phase, 0.0):.3g}" for phase in PHASES)
        steps = f"{self.iterations} {self.method} iteration" + "s" * (self.iterations != 1)
        steps += f", with {self.detours}" * bool(self.detours)
        return [
            ("preconditioner", picked if self.preconditioner in CHOOSERS else self.chosen),
            ("reduced system", f"{self.unknowns} unknowns, nullity {self.nullity}"),
            ("converged", f"yes, in {steps}" if self.converged else f"NO, after {steps}"),
            ("residual", f"{self.residual:.2e}"),
            ("backward error", f"{self.backward_error:.2e}"),
            ("error estimate", f"{self.error_estimate:.1e}"),
            ("seconds", phases),
            *(("note", note) for note in self.notes),
        ]

    def _repr_html_(self) -> str:
        why = [] if self.converged else [("why", f"{self.reason}. {self.advice}")]
        return html_table("Result", [*self.rows(), *why])

    def summary(self) -> dict[str, Any]:
        """Everything but the solution, as plain values: what `blockprec solve --json` prints."""
        return {
            "preconditioner": self.preconditioner,
            "chosen": self.chosen,
            "method": self.method,
            "converged": self.converged,
            "reason": str(self.reason),
            "iterations": self.iterations,
            "extra_iterations": self.extra_iterations,
            "restarts": self.restarts,
            "corrections": self.corrections,
            "residual": self.residual,
            "backward_error": self.backward_error,
            "error_estimate": self.error_estimate,
            "norm": self.norm,
            "unknowns": self.unknowns,
            "nullity": self.nullity,
            "seconds": {phase: self.seconds.get(phase, 0.0) for phase in PHASES},
            "notes": list(self.notes),
            "advice": self.advice,
            "residuals": self.residuals.tolist(),
        }
