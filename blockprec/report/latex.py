"""Tables as LaTeX floats, which need no package."""

import re

from blockprec.report.table import Row, Table, printable

_ESCAPES = str.maketrans(
    {
        **{c: "\\" + c for c in "#$%&_{}"},
        **{c: "{" + c + "}" for c in "[]*`'"},  # after a line break, or as part of a ligature
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
)
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)(?:e([-+]\d+))?")


def as_latex(tables: list[Table]) -> str:
    return "\n".join(map(_table, tables))


def _table(table: Table) -> str:
    columns = "l" + "r" * (table.width - 1)
    caption = ". ".join(part.rstrip(".") for part in (table.title, table.subtitle) if part) + "."
    notes = " ".join([*table.notes, table.conclusion]).strip()
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_escaped(caption)}}}",
        r"\makebox[\linewidth]{%",  # a wide table overhangs both margins alike
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        *(_row(Row(cells), table) for cells in table.header),
        r"\hline",
        *(_row(row, table) for row in table.rows),
        r"\hline",
        r"\end{tabular}}",
        *([rf"\par\smallskip {_escaped(notes)}"] if notes else []),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(row: Row, table: Table) -> str:
    cells = [(_figure if i else _escaped)(cell) for i, cell in enumerate(row.cells)]
    if row.strong:
        cells = [rf"\textbf{{\boldmath {cell}}}" for cell in cells]
    if row.remark:
        span = table.width - len(cells)
        cells.append(rf"\multicolumn{{{span}}}{{p{{0.55\linewidth}}}}{{{_escaped(row.remark)}}}")
    return " & ".join(cells) + r" \\"


def _figure(text: str) -> str:
    if not (match := _NUMBER.fullmatch(text)):
        return _escaped(text)
    mantissa, exponent = match.groups()
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", printable(text).translate(_ESCAPES))
