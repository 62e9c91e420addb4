"""Tables as plain text. Nothing is cut short: a table that is too wide is continued below."""

import textwrap
from collections.abc import Callable

from rich.cells import cell_len

from blockprec.report.table import Row, Table, printable

_GAP = "  "
_LEAST_REMARK = 40  # columns


def as_text(tables: list[Table], width: int, bold: Callable[[str], str] = str) -> str:
    return "\n\n".join("\n".join(_lines(table, width, bold)) for table in tables)


def _lines(table: Table, width: int, bold: Callable[[str], str]) -> list[str]:
    def wrapped(text: str, room: int = width) -> list[str]:
        return textwrap.wrap(printable(text), room, break_long_words=False, break_on_hyphens=False)

    rows = [Row(cells) for cells in table.header] + table.rows
    grid = [[printable(cell) for cell in row.cells] for row in rows]
    widths = [
        max(cell_len(cells[i]) for cells in grid if i < len(cells)) for i in range(table.width)
    ]

    def aligned(cells: list[str], columns: list[int]) -> str:
        padded = []
        for i in (i for i in columns if i < len(cells)):
            space = " " * (widths[i] - cell_len(cells[i]))
            padded.append(cells[i] + space if i < table.words else space + cells[i])
        return _GAP.join(padded)

    lines = [*map(bold, wrapped(table.title)), *wrapped(table.subtitle)]
    for columns in _parts(widths, width):
        lines.append("")
        for index, (row, cells) in enumerate(zip(rows, grid, strict=True)):
            line = aligned(cells, columns)
            if index == len(table.header):
                lines.append(_GAP.join("-" * widths[i] for i in columns))
            if row.remark and columns[-1] == table.width - 1:
                indent = cell_len(line + _GAP)
                first, *rest = wrapped(row.remark, max(width - indent, _LEAST_REMARK))
                lines += [line + _GAP + first, *(" " * indent + more for more in rest)]
            else:
                lines.append(bold(line.rstrip()) if row.strong else line.rstrip())
    for paragraph in (table.notes, [table.conclusion]):
        if text := [line for note in paragraph for line in wrapped(note)]:
            lines += ["", *text]
    return lines


def _parts(widths: list[int], width: int) -> list[list[int]]:
    """The columns of each part. All repeat the first; with no room beside it, none is split."""
    parts = [[0]]
    for i in range(1, len(widths)):
        used = sum(widths[j] + len(_GAP) for j in parts[-1])
        if used + widths[i] > width and len(parts[-1]) > 1 and widths[0] < width * 2 / 3:
            parts.append([0])
        parts[-1].append(i)
    return parts
