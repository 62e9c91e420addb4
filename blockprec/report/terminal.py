"""Tables as plain text. Nothing is ever cut short."""

import math
import textwrap
from collections.abc import Callable

from rich.cells import cell_len

from blockprec.report.table import Row, Table, printable

_PIPED_WIDTH, _LEAST_REMARK = 100, 40  # columns


def as_text(
    tables: list[Table], screen: int | None = None, bold: Callable[[str], str] = str
) -> str:
    """A table wider than `screen` is continued below. With no screen, a row stays on its line."""
    return "\n\n".join("\n".join(_lines(table, screen, bold)) for table in tables)


def _lines(table: Table, screen: int | None, bold: Callable[[str], str]) -> list[str]:
    width = screen or _PIPED_WIDTH

    def wrapped(text: str, room: int = width) -> list[str]:
        return textwrap.wrap(printable(text), room, break_long_words=False, break_on_hyphens=False)

    rows = [Row(cells) for cells in table.header] + table.rows
    grid = [[printable(cell) for cell in row.cells] for row in rows]
    widths = [
        max(cell_len(cells[i]) for cells in grid if i < len(cells)) for i in range(table.width)
    ]

    gap = " " if screen and sum(widths) + 2 * (len(widths) - 1) > screen else "  "

    def aligned(cells: list[str], columns: list[int]) -> str:
        padded = []
        for i in (i for i in columns if i < len(cells)):
            space = " " * (widths[i] - cell_len(cells[i]))
            padded.append(space + cells[i] if i else cells[i] + space)
        return gap.join(padded)

    lines = [*map(bold, wrapped(table.title)), *wrapped(table.subtitle)]
    parts = _parts(widths, screen or math.inf, table.names)
    for columns in parts:
        lines.append("")
        for index, (row, cells) in enumerate(zip(rows, grid, strict=True)):
            line = aligned(cells, columns)
            if index == len(table.header):
                lines.append(gap.join("-" * widths[i] for i in columns))
            if row.remark and columns is parts[0]:
                indent = cell_len(line + gap)
                first, *rest = wrapped(row.remark, max(width - indent, _LEAST_REMARK))
                lines += [line + gap + first, *(" " * indent + more for more in rest)]
            elif line.strip():
                lines.append(bold(line.rstrip()) if row.strong else line.rstrip())
    for paragraph in (table.notes, [table.conclusion]):
        if text := [line for note in paragraph for line in wrapped(note)]:
            lines += ["", *text]
    return lines


def _parts(widths: list[int], width: float, names: int) -> list[list[int]]:
    """The columns of each part. All repeat the names; with no room beside them, none is split."""
    parts = [list(range(names))]
    for i in range(names, len(widths)):
        used = sum(widths[j] + 1 for j in parts[-1])
        if (
            used + widths[i] > width
            and len(parts[-1]) > names
            and sum(widths[:names]) < width * 2 / 3
        ):
            parts.append(list(range(names)))
        parts[-1].append(i)
    return parts
