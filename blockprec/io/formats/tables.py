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
_WORD = re.compile(rb"[^\s,;\"]+")
_NUMERIC = re.compile(r"\W*\d")
_NO_VALUE = re.compile(rb"[-+]?(nan|inf|infinity|n/?a)|#.*", re.IGNORECASE)
_HEADINGS = [(b"i", b"row", b"rows"), (b"j", b"col", b"cols", b"column", b"columns")]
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
    for k in range(_MAX_TITLES):
        if not _is_title(_WORD.findall(text, start, min(stop, start + 1000)), first=k == 0):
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


def _is_title(words: list[bytes], first: bool) -> bool:
    """Whether a line is prose or column names. A line of data with a fault in it is not."""
    if not words or _NO_VALUE.fullmatch(words[0]):
        return False
    numeric = [bool(_NUMERIC.match(word.decode(errors="ignore"))) for word in words]
    if not first:
        return not any(numeric)
    return not numeric[0] or (sum(numeric) == 1 and len(words) > 2 and words[1].isalpha())


def _column_order(header: bytes) -> list[int] | None:
    """The places of row, column and value, if the line above the numbers names them."""
    words = _WORD.findall(header.lower().rstrip().rpartition(b"\n")[2].lstrip(b"%# "))
    places = [k for names in _HEADINGS for k, word in enumerate(words) if word in names]
    return [*places, 3 - sum(places)] if len(words) == 3 and len(places) == 2 else None


def _with_decimal_points(text: bytes, sample: bytes) -> bytes:
    if not re.search(rb"\d,\d", sample):
        return text
    if re.search(rb'"[-+.\d]+,\d', sample) or (b"." in sample and b";" in sample):
        raise InputError("there are commas inside numbers. Write them plainly, as 1234.5.")
    if b"." in sample or not _OTHER_SEPARATOR.search(sample):
        return text
    log.info("reading commas as decimal commas, since blanks or semicolons part the numbers")
    return text.replace(b",", b".")


def _read(text: bytes, vector: bool) -> Loaded:
    start = data_start(text)
    sample = re.sub(rb"[%#].*", b"", text[start : start + 2**16])
    body = parse(_with_decimal_points(text, sample), start)
    if _COUNT.search(text, 0, start) and (declared := declared_triplets(text[:start], body)):
        return declared
    values, widths = body.values, body.widths
    if not values.size:
        raise InputError("the file holds no numbers. Give a matrix or vector file.")
    if widths.max() == 1:
        return _column(values, counted=bool(_COUNTED.match(sample)), vector=vector)
    if vector:
        return dense(values)
    if widths[0] == 3 and (order := _column_order(text[:start])) and order != [0, 1, 2]:
        return _triplets(body.table(3)[:, order], None)
    if widths[0] == 2 and widths.size > 1 and widths[1] == 3:
        table = parse(body.text, next_line(text, start)[1]).table(3)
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
