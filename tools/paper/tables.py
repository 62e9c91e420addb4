"""The paper's tables, and the runs that stand beside each of their figures."""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paper.runs import COARSEST, Case, Run

MARGIN = 0.25  # a count further than this from the paper's is a difference to explain
MEASURES = ("velocity_error", "pressure_error", "divergence", "normal_jump")


@dataclass(frozen=True)
class Row:
    """What the paper gives for one system, by preconditioner."""

    case: Case
    iterations: dict[str, int | str]
    seconds: dict[str, float]
    errors: dict[str, list[float]]


@dataclass(frozen=True)
class Table:
    preconditioners: list[str]
    inners: list[str]
    rows: list[Row]
    rtol: float = 1e-8
    norm: str = "true"
    timed: bool = False

    def run(self, row: Row, preconditioner: str, inner: str) -> Run:
        """Our counterpart of one figure. BoomerAMG is used as in the paper, `amg` as it comes."""
        as_paper = inner == "boomeramg"
        return Run(
            row.case,
            preconditioner,
            inner,
            cycles=4 if as_paper else None,
            exact_pressure=as_paper and not self.timed,
            hypre="scalar" if as_paper else "",
            rtol=self.rtol,
            norm=self.norm,
            timed=self.timed,
        )

    def runs(self) -> list[Run]:
        return [
            self.run(row, preconditioner, inner)
            for row in self.rows
            for preconditioner in self.preconditioners
            for inner in self.inners
        ]

    def matching(self, **case: Any) -> list[Row]:
        """The rows whose case has these values."""
        return [row for row in self.rows if case.items() <= vars(row.case).items()]


def strays(ours: int, published: int | str) -> bool:
    """Whether a count is more than MARGIN from the paper's, which may be ">500" or "136*"."""
    figure = int(str(published).strip(">*"))
    too_many = ours > (1 + MARGIN) * figure and not str(published).startswith(">")
    return too_many or ours < (1 - MARGIN) * figure


def _table(problem: str, dim: int, rows: list[dict], **settings: Any) -> Table:
    names = settings["preconditioners"]

    def row(
        cells: int,
        iterations: list[int | str],
        seconds: list[float] | None = None,
        errors: dict[str, list[float]] | None = None,
        **case: Any,
    ) -> Row:
        refine = round(math.log(cells / COARSEST[dim], 2**dim))
        return Row(
            Case(problem, dim, refine, **case),
            dict(zip(names, iterations, strict=True)),
            dict(zip(names, seconds, strict=True)) if seconds else {},
            errors or {},
        )

    return Table(rows=[row(**given) for given in rows], **settings)


_PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))
TABLES = {name: _table(**given) for name, given in _PUBLISHED.items()}
