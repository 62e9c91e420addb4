"""A table, before it is set as text, LaTeX or HTML."""

import math
import unicodedata
from dataclasses import dataclass, field
from pathlib import PurePath

_UNPRINTABLE = {"Cc", "Cs", "Cn", "Zl", "Zp"}


@dataclass(frozen=True)
class Row:
    """Cells from the left, then a `remark` across the columns that remain."""

    cells: list[str]
    remark: str = ""
    strong: bool = False


@dataclass(frozen=True)
class Table:
    """`header` has a list of cells for each line. The first `names` columns hold names.

    One with a `label` is set for a paper. Its rows are grouped at `breaks`, and the user's
    `verbatim` texts are LaTeX already.
    """

    title: str
    header: list[list[str]]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    subtitle: str = ""
    conclusion: str = ""
    names: int = 1
    label: str = ""
    breaks: list[int] = field(default_factory=list)
    verbatim: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.header[0])


def printable(text: str) -> str:
    """One line, without control characters or the stray bytes of a file name."""
    spaced = " ".join(text.split())
    return "".join("?" if unicodedata.category(c) in _UNPRINTABLE else c for c in spaced)


def short_names(files: list[str]) -> list[str]:
    """`files` without the folder that all of them are in."""
    paths = [PurePath(file) for file in files]
    folder = paths[0].parent
    shared = folder.parts and all(path.parent == folder for path in paths)
    return [path.name for path in paths] if shared else files


def count(value: int | None) -> str:
    return "-" if value is None else f"{value:,}"


def number(value: float | None, form: str) -> str:
    if value is None or math.isnan(value):
        return "-"
    return format(value, form).rstrip(".")
