"""Matrices printed for the eye: by rows (PETSc, MFEM, NGSolve) or entry by entry (deal.II)."""

import re

import numpy as np

from blockprec.io.formats.loaded import (
    Loaded,
    Loaders,
    coordinates,
    damaged,
    shapeless,
    without_width,
)
from blockprec.io.formats.numbers import parse
from blockprec.io.formats.tables import data_start

ROWS = re.compile(rb"^[ \t]*(\[row[ \t]+0\]|row[ \t]+0:)", re.IGNORECASE | re.MULTILINE)
ENTRIES = re.compile(
    rb"^[ \t]*(\(\d+,[ \t]*\d+\)|\d+,\d+:|block[ \t]*\(0,)", re.IGNORECASE | re.MULTILINE
)

_BLOCK = re.compile(rb"block[ \t]*\((\d{1,3}),[ \t]*(\d{1,3})\)")
_PUNCTUATION = b"()[]:"


def scan_rows(text: bytes) -> Loaders:
    """The file's one matrix."""
    return {"#0": lambda: read_rows(text)}


def scan_entries(text: bytes) -> Loaders:
    """The file's one matrix, with its blocks joined if it has any."""
    return {"#0": lambda: _read_entries(text.lower())}


def read_rows(text: bytes) -> Loaded:
    """Rows as `row i`, then 0-based pairs of column and value."""
    first = next(ROWS.finditer(text))
    # `row i` becomes the pair (-1, i), so that the whole text is pairs.
    marked = text.lower().replace(b"row", b"-1 ")
    values = parse(marked, first.start(), blanks=_PUNCTUATION).values
    if values.size % 2 or marked.count(b"(", first.start()) != marked.count(b")", first.start()):
        raise damaged("a row holds something other than pairs of a column and a real value")
    columns, data = values.reshape(-1, 2).T
    heading = columns == -1
    m = np.count_nonzero(heading)
    if not np.array_equal(data[heading], np.arange(m)):
        raise damaged("the rows are not numbered 0, 1, 2, ...")
    rows = np.cumsum(heading)[~heading] - 1
    shape = m, columns.max() + 1
    return without_width(coordinates(shape, data[~heading], rows, columns[~heading]))


def _read_entries(text: bytes) -> Loaded:
    headings = list(_BLOCK.finditer(text))
    if not headings:
        rows, columns, data = _entries(text, data_start(text), len(text)).T
        return shapeless(data, rows, columns, base=0)

    places = np.array([(int(heading[1]), int(heading[2])) for heading in headings])
    grid = places.max(axis=0) + 1
    if not np.array_equal(places, np.argwhere(np.ones(grid))):
        raise damaged("some blocks are missing or out of order")
    stops = [heading.start() for heading in headings[1:]] + [len(text)]
    blocks = [_entries(text, h.end(), stop) for h, stop in zip(headings, stops, strict=True)]
    # Each block counts from 0 again, and is as large as its largest neighbour.
    extents = np.reshape([block[:, :2].max(axis=0, initial=-1) + 1 for block in blocks], (*grid, 2))
    heights, widths = extents[..., 0].max(axis=1), extents[..., 1].max(axis=0)
    if grid[0] == grid[1]:
        heights = widths = np.maximum(heights, widths)
    for (r, c), block in zip(places, blocks, strict=True):
        block[:, :2] += heights[:r].sum(), widths[:c].sum()
    rows, columns, data = np.concatenate(blocks).T
    return Loaded(
        coordinates((heights.sum(), widths.sum()), data, rows, columns),
        shape_declared=False,
        doubt=f"the heights of the blocks are not stored, and taken as {heights.astype(int)}",
    )


def _entries(text: bytes, start: int, stop: int) -> np.ndarray:
    numbers = parse(text, start, stop, _PUNCTUATION)
    across = text.count(b":", start, stop)
    if across and numbers.values.size != 3 * across:
        raise damaged("an entry is not of the form row,column:value")
    table = numbers.values.reshape(-1, 3) if across else numbers.table(3)
    if table[:, :2].min(initial=0) < 0:
        raise damaged("an index is negative")
    return table
