"""Tables as LaTeX floats, which need no package. One for a paper uses booktabs if it is loaded."""

import re
from itertools import groupby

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
    return "\n".join((_for_a_paper if table.label else _table)(table) for table in tables)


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


def _for_a_paper(table: Table) -> str:
    def text(words: str) -> str:
        return _with_verbatim(words, table.verbatim)

    def row(cells: list[str]) -> str:
        return " & ".join(_figure(c) if _NUMBER.fullmatch(c) else text(c) for c in cells) + r" \\"

    notes = " ".join([table.subtitle + "." * bool(table.subtitle), *table.notes, table.conclusion])
    heads, rules = [], []
    for depth, cells in enumerate(table.header[:-1], 1):  # equal neighbours share a heading
        spans, start = [], 1
        for _, group in groupby(zip(*table.header[:depth], strict=True)):
            width, cell = len(list(group)), cells[start - 1]
            spans.append(rf"\multicolumn{{{width}}}{{c}}{{{text(cell)}}}")
            rules += [rf"\cmidrule(lr){{{start}-{start + width - 1}}}"] * (width > 1 and cell != "")
            start += width
        heads += [" & ".join(spans) + r" \\", *rules]
        rules.clear()
    lines = [
        r"\begin{table}",
        r"% The rules are those of \usepackage{booktabs}, and plain ones without it.",
        r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}",
        r"\providecommand{\bottomrule}{\hline}\providecommand{\addlinespace}{}",
        r"\ifx\cmidrule\undefined\def\cmidrule(#1)#2{\cline{#2}}\fi",
        r"\centering" + r"\footnotesize\setlength{\tabcolsep}{3pt}" * (table.width > 7),
        rf"\caption{{{text(table.title)}}}",
        rf"\label{{{table.label}}}\smallskip",
        rf"\begin{{tabular}}{{l{'r' * (table.width - 1)}}}",
        r"\toprule",
        *heads,
        row(table.header[-1]),
        r"\midrule",
        *(
            "\\addlinespace\n" * (i in table.breaks) + row(r.cells)
            for i, r in enumerate(table.rows)
        ),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\par\smallskip{{\footnotesize {text(notes)}\par}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _with_verbatim(text: str, verbatim: list[str]) -> str:
    """Escaped, but for the user's own LaTeX."""
    raw = sorted({printable(part) for part in verbatim if re.search(r"[$\\]", part)}, key=len)
    if not raw:
        return _escaped(text)
    parts = re.split(f"({'|'.join(map(re.escape, reversed(raw)))})", printable(text))
    return "".join(
        part if i % 2 else " ".join(map(_escaped, part.split(" "))) for i, part in enumerate(parts)
    )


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
