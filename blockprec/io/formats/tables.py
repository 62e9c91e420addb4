"""Bare numbers in text: triplets, vectors and dense tables, from MFEM, `save -ascii` and others."""

import logging
import re
from dataclasses import replace

import numpy as np

from blockprec.errors import InputError
from blockprec.io.formats.loaded import (
    Loaded,
    Loaders,
    compressed,
    coordinates,
    damaged,
    dense,
    expect,
    shapeless,
    sizes,
    without_width,
)
from blockprec.io.formats.numbers import Numbers, next_line, parse

log = logging.getLogger(__name__)

_MAX_TITLES = 5
_MFEM_WIDTH = 8  # values on a line of Vector::Print
_TITLE = re.compile(rb"^[a-z\x80-\xff]|[a-z]{3}", re.IGNORECASE)
_NOT_FINITE = re.compile(rb"\b(nan|inf|infinity|na)\b", re.IGNORECASE)
_SIZE = re.compile(rb"%[ \t]*size[ \t,;=]+(\d{1,18})[ \t,;]+(\d{1,18})", re.IGNORECASE)
_COUNT = re.compile(rb"%[ \t]*non[ \t,;]*zeros[ \t,;=]+(\d{1,18})", re.IGNORECASE)
_COUNTED = re.compile(rb"\d+(\s+[-+]?\d\.\d{14}e[-+]\d+){2}\s", re.IGNORECASE)  # Print_HYPRE
_OTHER_SEPARATOR = re.compile(rb"\d[ \t]+[-+]?\d|;[-+ ]*\d")


def scan(text: bytes, vector: bool = False) -> Loaders:
    """The file's one object. With `vector`, its numbers are taken in order, whatever the lines."""
    return {"#0": lambda: _read(text, vector)}


def data_start(text: bytes) -> int:
    """Where the numbers begin, after comments and a few lines of title or column names."""
    start, stop = next_line(text)
    for _ in range(_MAX_TITLES):
        line = re.split(rb"[%#]", text[start : min(stop, start + 1000)])[0]
        if not _TITLE.search(line) or _NOT_FINITE.search(line):
            break
        start, stop = next_line(text, stop)
    return start


def declared_triplets(header: bytes, body: Numbers) -> Loaded | None:
    """1-based triplets under comments that give their shape, as from MFEM and PETSc."""
    size, count = _SIZE.search(header), _COUNT.search(header)
    if not size:
        return None
    shape = int(size[1]), int(size[2])
    table = body.table(3)
    if count:
        closed = len(table) > int(count[1]) and table[-1].tolist() == [*shape, 0]
        table = table[: len(table) - closed]
        expect(len(table), int(count[1]), "entries")
    return Loaded(coordinates(shape, table[:, 2], table[:, 0], table[:, 1], base=1))


def _read(text: bytes, vector: bool) -> Loaded:
    start = data_start(text)
    sample = re.sub(rb"[%#].*", b"", text[start : start + 2**16])
    if b"." not in sample and re.search(rb"\d,\d", sample) and _OTHER_SEPARATOR.search(sample):
        log.info("reading commas as decimal commas, since blanks or semicolons part the numbers")
        text = text.replace(b",", b".")
    body = parse(text, start)
    if _COUNT.search(text, 0, start) and (declared := declared_triplets(text[:start], body)):
        return declared
    values, widths = body.values, body.widths
    if not values.size:
        raise InputError("the file holds no numbers. Give a matrix or vector file.")
    if widths.max() == 1:
        return _column(values, counted=bool(_COUNTED.match(sample)), vector=vector)
    if vector:
        return dense(values)
    if widths[0] == 2 and widths.size > 1 and widths[1] == 3:
        table = parse(text, next_line(text, start)[1]).table(3)
        return _triplets(table, sizes(values[:2], 2, "the size line"))
    if widths[0] == 3 and _are_indices(values[0::3]) and _are_indices(values[1::3]):
        return _triplets(*_split_size_line(body.table(3)))
    if widths.size == 1 or (widths[-1] < widths[0] and (widths[:-1] == widths[0]).all()):
        return dense(values)
    table = body.table(int(widths[0]))
    if _is_by_rows(table):
        return shapeless(table[0], table[1], table[2], base=0)
    return dense(table)


def _are_indices(values: np.ndarray) -> bool:
    return bool(np.all((values == np.rint(values)) & (values >= 0) & (values < 2**53)))


def _is_by_rows(table: np.ndarray) -> bool:
    """Whether these are the lines of deal.II's print_as_numpy_arrays: values, rows, columns."""
    if len(table) != 3 or table.shape[1] <= _MFEM_WIDTH or _are_indices(table[0]):
        return False
    return _are_indices(table[1:]) and bool(np.all(np.diff(table[1]) >= 0))


def _split_size_line(table: np.ndarray) -> tuple[np.ndarray, tuple[int, ...] | None]:
    """Take off a first line `m n z`: it bounds all the indices, and counts the other lines."""
    first, rest = table[0], table[1:]
    if not (rest.size and _are_indices(first) and np.all(rest[:, :2] <= first[:2])):
        return table, None
    if first[2] < len(rest) or (first[2] > len(rest) and _are_indices(abs(rest[:, 2]))):
        return table, None
    expect(len(rest), int(first[2]), "entries")
    return rest, sizes(first[:2], 2, "the size line")


def _triplets(table: np.ndarray, shape: tuple[int, ...] | None) -> Loaded:
    rows, columns, data = table.T
    base = int(min(rows.min(), columns.min()) > 0)
    if shape:
        loaded = Loaded(coordinates(shape, data, rows, columns, base))
        settled = rows.max() == shape[0] or columns.max() == shape[1]
    else:
        loaded = shapeless(data, rows, columns, base)
        settled = table[-1].tolist() == [rows.max(), columns.max(), 0]  # spconvert's closing zero
        if settled:
            loaded = Loaded(loaded.array)
    if settled or base == 0:
        return loaded
    doubts = [loaded.doubt, "no index is 0, so they are taken to count from 1"]
    return replace(loaded, base_guessed=True, doubt="; ".join(filter(None, doubts)))


def _column(values: np.ndarray, counted: bool, vector: bool) -> Loaded:
    """One number on each line: a vector, perhaps after its length, or MFEM's CSR arrays."""
    if counted:
        expect(values.size - 1, int(min(values[0], 2**62)), "values")
    if not (vector or counted) and (matrix := _csr(values, base=1) or _csr(values, base=0)):
        return matrix
    if values[0] != values.size - 1 or values.size == 1:
        return dense(values)
    if counted or not _are_indices(abs(values)):
        return dense(values[1:])
    doubt = f"the first number, {values.size - 1}, is kept, but may be the length of the rest"
    return replace(dense(values), doubt=doubt)


def _csr(values: np.ndarray, base: int) -> Loaded | None:
    """PrintCSR (m, then 1-based arrays) or PrintCSR2 (m, n, then 0-based arrays)."""
    head = 2 - base
    if not (_are_indices(values[:head]) and 0 < values[0] < values.size - head - 1):
        return None
    m = int(values[0])
    indptr, rest = np.split(values[head:], [m + 1])
    if not _are_indices(indptr) or indptr[0] != base or np.any(np.diff(indptr) < 0):
        return None
    count = int(indptr[-1]) - base
    indices, data = rest[:count], rest[count:]
    if not count or not _are_indices(indices):
        return None
    if data.size != count:
        if data.size < count and not _are_indices(abs(data)):
            raise damaged(f"the CSR offsets promise {count} values, and the file holds {data.size}")
        return None
    if base == 0:
        return Loaded(compressed("csr", values[:2], data, indices, indptr))
    return without_width(compressed("csr", (m, indices.max()), data, indices, indptr, base))
