"""What `study` returns: a flat record for each run, and how to lay the records out."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from blockprec.display import html_table
from blockprec.errors import InputError, unknown
from blockprec.krylov.stopping import StoppingRule

Record = dict[str, Any]

ENDS = ("C1", "C2", "C3", "C4", "min_modulus", "max_modulus")
ERRORS = ("velocity_error", "pressure_error", "divergence", "normal_jump")
MEASURES = (
    "iterations", "seconds", "setup_seconds", "solve_seconds", "residual", "backward_error",
    "error_estimate", *ENDS, "condition", "inf_sup", *ERRORS,
)  # fmt: skip
SIZES = ("cells", "unknowns")


@dataclass(frozen=True)
class Layout:
    """How a study is set as a table.

    Attributes:
        rows, columns: The keys that run down and across. By default the systems run down and the
            preconditioners across. A key that is needed to tell runs apart is added.
        rename: Your own heading for any key, value, measure or preconditioner.
        caption: That of the table.
        label: Its label in LaTeX.
        raw_latex: Whether `rename` and `caption` are LaTeX, as "$\\\\nu$" is, and not plain text.
    """

    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    caption: str = ""
    label: str = "tab:study"
    raw_latex: bool = False

    def __post_init__(self) -> None:
        for name in ("rows", "columns"):
            object.__setattr__(self, name, names_in(getattr(self, name)))
        if both := [key for key in self.rows if key in self.columns]:
            raise InputError(f"{both[0]} is among both the rows and the columns. Choose one.")
        if not re.fullmatch(r"[A-Za-z0-9:._-]+", self.label):
            raise InputError(f"label is '{self.label}'. Use letters, digits and any of : . _ -")

    def check(self, keys: Sequence[str]) -> None:
        for key in (*self.rows, *self.columns):
            if key not in keys:
                raise unknown("key for the rows or columns", key, keys)


@dataclass(frozen=True, eq=False)
class Study:
    """Preconditioners on a family of systems.

    Attributes:
        records: A flat dictionary for each run, which `pandas.DataFrame` takes as it is.
        system_keys, method_keys: Their keys that describe the system, and the preconditioner.
        show: The measures for the table and the plots.
        layout: That of the table. `dataclasses.replace` gives another without a new run.
        rule: Where each run stopped.
        interrupted: Whether Ctrl-C has left runs out.
    """

    records: list[Record] = field(repr=False)
    system_keys: list[str]
    method_keys: list[str]
    show: list[str]
    layout: Layout
    rule: StoppingRule
    interrupted: bool = False

    def values(self, key: str) -> list[Any]:
        """Those that a key takes, in the order of the runs."""
        return list(dict.fromkeys(record.get(key) for record in self.records))

    def varying(self, keys: Iterable[str]) -> list[str]:
        return [key for key in keys if len(self.values(key)) > 1]

    def summary(self) -> list[Record]:
        """The records: what `blockprec study --json` prints."""
        return self.records

    def _repr_html_(self) -> str:
        keys = [*self.varying(self.system_keys), "unknowns", "preconditioner", *self.show]
        keys += ["converged", "restarts", "corrections"]
        rows = [[as_text(record.get(key)) for key in keys] for record in self.records]
        return html_table(self.layout.caption or "Study", rows, keys)


def as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return "-" if value is None else str(value)


def names_in(names: str | Iterable[str]) -> list[str]:
    """From a list, or from text with commas."""
    words = [
        w.strip() for n in ([names] if isinstance(names, str) else names) for w in n.split(",")
    ]
    return list(dict.fromkeys(word.replace("-", "_") for word in words if word))
