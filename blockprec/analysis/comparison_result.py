"""What `compare` returns."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from blockprec.analysis.sources import apart_from_refinement, has_paper_fields, trace_count
from blockprec.display import html_table
from blockprec.krylov.stopping import StoppingRule
from blockprec.result import PHASES, Result
from blockprec.system import is_trace

GROWTH = 1.25  # more than this many times the coarsest mesh's iterations is flagged
_FEW = 6  # a field of so few unknowns holds multipliers
_GROWTH_STEPS = 2  # unless it is only this many iterations


@dataclass(frozen=True, eq=False)
class Run:
    """One preconditioner on one system.

    Attributes:
        preconditioner: Its name in the tables.
        result: The solve, or None if there was none.
        divergence: The relative residual of the continuity equations; None with no pressure.
        error: Why there is no result.
        skipped: Whether that is because the preconditioner does not apply to this system.
    """

    preconditioner: str
    result: Result | None = None
    divergence: float | None = None
    error: str | None = None
    skipped: bool = False

    @property
    def converged(self) -> bool:
        return self.result is not None and self.result.converged

    @property
    def seconds(self) -> dict[str, float]:
        """Set-up with condensation, solve with recovery, and their total. Reading is left out."""
        spent = dict.fromkeys(PHASES, 0.0) | (self.result.seconds if self.result else {})
        setup, solve = spent["condense"] + spent["setup"], spent["solve"] + spent["recover"]
        return {"setup": setup, "solve": solve, "total": setup + solve}


@dataclass(frozen=True, eq=False)
class Case:
    """One system and its runs. `sizes` is by field, and empty if the file could not be read.

    `parameters` are the options of `generate` that the system records.
    """

    file: str
    description: str = ""
    sizes: dict[str, int] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def unknowns(self) -> int | None:
        """The size of the reduced system; for the paper's, that of the two-field system."""
        if has_paper_fields(self.sizes):
            return trace_count(self.sizes)
        solved = (run.result.unknowns for run in self.runs if run.result)
        return max(solved, default=sum(self.sizes.values()) or None)

    @property
    def condensed(self) -> bool:
        """Whether the system has traces, and so cell unknowns that are eliminated."""
        return trace_count(self.sizes) > 0

    @property
    def winner(self) -> Run | None:
        """The run that converged in the least total time."""
        converged = (run for run in self.runs if run.converged)
        return min(converged, key=lambda run: run.seconds["total"], default=None)

    def run(self, preconditioner: str) -> Run | None:
        return next((run for run in self.runs if run.preconditioner == preconditioner), None)

    def _repr_html_(self) -> str:
        header = ["preconditioner", "unknowns", "iterations", "set-up (s)", "solve (s)",
                  "total (s)", "residual", "backward error", ""]  # fmt: skip
        rows, winner = [], self.winner
        for run in self.runs:
            if (result := run.result) is None:
                why = f"{'skipped' if run.skipped else 'failed'}: {run.error}"
                rows.append([run.preconditioner, *[""] * (len(header) - 2), why])
                continue
            state = "fastest" * (run is winner)
            state = state if run.converged else f"not converged: {result.reason}"
            rows.append([
                run.preconditioner, f"{result.unknowns:,}", str(result.iterations),
                *(f"{seconds:.3f}" for seconds in run.seconds.values()),
                f"{result.residual:.1e}", f"{result.backward_error:.1e}",
                "; ".join(filter(None, [state, result.detours])),
            ])  # fmt: skip
        return html_table(": ".join(filter(None, [self.file, self.description])), rows, header)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Runs under one stopping rule. After Ctrl-C it is `interrupted`, and has those that ended."""

    cases: list[Case]
    rule: StoppingRule
    interrupted: bool = False

    @property
    def preconditioners(self) -> list[str]:
        return list(dict.fromkeys(run.preconditioner for case in self.cases for run in case.runs))

    @property
    def ladder(self) -> list[Case]:
        """The cases from coarse to fine, if they look like one discretization on several meshes.

        That is, if their sizes differ, their cells have about the same unknowns, and they record
        no difference but that of the mesh. If not, [].
        """
        cases = sorted((c for c in self.cases if c.sizes), key=lambda c: sum(c.sizes.values()))
        refined = all(_refines(coarse.sizes, fine.sizes) for coarse, fine in pairwise(cases))
        recorded = [apart_from_refinement(case.parameters) for case in cases if case.parameters]
        alike = all(first == second for first, second in pairwise(recorded))
        return cases if refined and alike and len(cases) > 1 else []

    def growth(self, preconditioner: str) -> float | None:
        """Iterations on the finest mesh of the ladder over those on the coarsest.

        It is a lower limit if the finest did not converge, and None if the coarsest did not.
        """
        counts = self._counts(preconditioner)
        return counts[1] / counts[0] if counts else None

    def grows(self, preconditioner: str) -> bool:
        """Whether iterations grow by more than a quarter, or fail to converge, when refined."""
        if not (counts := self._counts(preconditioner)):
            return False
        first, last, converged = counts
        return not converged or has_grown(first, last)

    def _counts(self, preconditioner: str) -> tuple[int, int, bool] | None:
        runs = (case.run(preconditioner) for case in self.ladder)
        results = [run.result for run in runs if run and run.result]
        if len(results) < 2 or not (results[0].converged and results[0].iterations):
            return None
        return results[0].iterations, results[-1].iterations, results[-1].converged

    def summary(self) -> list[dict[str, Any]]:
        """One plain object for each run: what `blockprec compare --json` prints."""
        unsolved = {
            "converged": False,
            **dict.fromkeys(("iterations", "residual", "backward_error")),
        }
        return [
            {
                "file": case.file,
                **(run.result.summary() if run.result else unsolved),
                **({} if run.result else {"seconds": dict.fromkeys(PHASES, 0.0)}),
                "preconditioner": run.preconditioner,
                "divergence": run.divergence,
                "winner": run is case.winner,
                "growth": self.growth(run.preconditioner),
                "grows": self.grows(run.preconditioner),
                "error": run.error,
            }
            for case in self.cases
            for run in case.runs
        ]

    def _repr_html_(self) -> str:
        tables = [case._repr_html_() for case in self.cases]
        growths = {name: self.growth(name) for name in self.preconditioners}
        if rows := [[n, f"{g:.2f}", "grows" * self.grows(n)] for n, g in growths.items() if g]:
            title = "Iterations on the finest mesh over those on the coarsest"
            tables.append(html_table(title, rows, ["preconditioner", "growth", ""]))
        return "".join(tables) + "<p>Interrupted: runs are missing.</p>" * self.interrupted


def has_grown(first: int, last: int) -> bool:
    return last > max(GROWTH * first, first + _GROWTH_STEPS)


def _refines(coarse: dict[str, int], fine: dict[str, int]) -> bool:
    if coarse.keys() != fine.keys() or sum(fine.values()) <= sum(coarse.values()):
        return False
    # Cell unknowns keep their ratio under refinement. The boundary shifts that of any others, and
    # multipliers do not grow at all.
    paper = has_paper_fields(fine)
    fields = [f for f in fine if not (paper and is_trace(f)) and max(fine[f], coarse[f]) > _FEW]
    shrinkage = [coarse[field] / max(fine[field], 1) for field in fields] or [1.0]
    return max(shrinkage) - min(shrinkage) <= (0.05 if paper else 0.5) * shrinkage[-1]
