"""What a solve returns, from any back end."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blockprec.krylov.stopping import StopReason

PHASES = ("read", "condense", "setup", "solve", "recover")


@dataclass(frozen=True, eq=False)
class Result:
    """A solution and how it was reached.

    Attributes:
        fields: The solution by field, in the system's numbering; also `.u`, `.ubar`, `.p`, `.pbar`.
        preconditioner: The name as it was given.
        chosen: That name with every choice filled in; for `auto`, what it picked.
        method: "MINRES" or "GMRES".
        reason: Why the iteration stopped.
        residual: The relative 2-norm residual of the reduced system, recomputed at the end.
        residuals: The relative residual in the norm `norm`, from iteration 0 on.
        times: Seconds from the start of the iteration to each of `residuals`.
        seconds: Time by phase, without compilation.
        unknowns: The size of the reduced system.
        nullity: The dimension of its null space.
        notes: What was assumed or changed on the way, in words.
    """

    fields: dict[str, np.ndarray] = field(repr=False)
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

    @property
    def converged(self) -> bool:
        return self.reason is StopReason.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1

    @property
    def u(self) -> np.ndarray:
        return self.fields["u"]

    @property
    def p(self) -> np.ndarray:
        return self.fields["p"]

    @property
    def ubar(self) -> np.ndarray:
        """Empty for a system with no trace fields, as is `pbar`."""
        return self.fields.get("ubar", np.empty(0))

    @property
    def pbar(self) -> np.ndarray:
        return self.fields.get("pbar", np.empty(0))

    def summary(self) -> dict[str, Any]:
        """Everything but the solution, as plain values: what `blockprec solve --json` prints."""
        return {
            "preconditioner": self.preconditioner,
            "chosen": self.chosen,
            "method": self.method,
            "converged": self.converged,
            "reason": str(self.reason),
            "iterations": self.iterations,
            "residual": self.residual,
            "norm": self.norm,
            "unknowns": self.unknowns,
            "nullity": self.nullity,
            "seconds": {phase: self.seconds.get(phase, 0.0) for phase in PHASES},
            "notes": list(self.notes),
            "residuals": self.residuals.tolist(),
        }
