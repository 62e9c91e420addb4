"""hypre's binary IJ matrices and vectors, and hypredrive's field maps: one file for each rank.

The headers are those of hypre_ParCSRMatrixPrintBinaryIJ and hypre_ParVectorPrintBinaryIJ, in
64-bit little-endian integers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blockprec.errors import InputError, naming
from blockprec.io.formats.cursor import Cursor
from blockprec.io.formats.hypre import RANK_NAME, missing_rank, rank_sources
from blockprec.io.formats.loaded import Loaded, Loaders, coordinates, damaged, dense, expect, sizes
from blockprec.io.formats.source import Source

_WIDTHS = (4, 8, 16)  # in bytes
_VERSION = 1


class _Rank(NamedTuple):
    totals: tuple[int, ...]  # of the whole object, so every rank has the same
    start: tuple[int, ...]  # along each axis
    stop: tuple[int, ...]
    arrays: list[np.ndarray]


def is_ij(source: Source) -> bool:
    """Whether the file opens with a version and the width of a number."""
    version, width = _first_words(source, 2)
    is_named = bool(RANK_NAME.fullmatch(source.path.name))
    return width in _WIDTHS and (version == _VERSION or (is_named and 0 < version < 100))


def is_field_map(source: Source) -> bool:
    """Whether the file is name.RANK.bin, with a 64-bit count and as many 32-bit labels."""
    name = RANK_NAME.fullmatch(source.path.name)
    if not (name and name[3].startswith(".bin")):
        return False
    return len(source.data) == 8 + 4 * _first_words(source, 1)[0]


def scan_ij(source: Source) -> Loaders:
    """The one matrix or vector that the files of all ranks make up."""
    return {"#0": lambda: _read_ij(rank_sources(source))}


def scan_field_map(source: Source) -> Loaders:
    """The labels of all ranks, as one vector."""
    return {"#0": lambda: dense(np.concatenate(list(map(_labels, rank_sources(source)))))}


def _first_words(source: Source, count: int) -> list[int]:
    return Cursor(source.head[: 8 * count].ljust(8 * count, b"\xff")).integers("<i8", count)


def _labels(source: Source) -> np.ndarray:
    with naming(source.path):
        cursor = Cursor(source.data)
        labels = cursor.take("<i4", *cursor.integers("<i8", 1))
        _check_end(cursor)
        return labels


def _read_ij(sources: list[Source]) -> Loaded:
    # The third word is the width of a matrix's values, or the first row of a vector.
    if _first_words(sources[0], 3)[2] not in _WIDTHS:
        ranks = _read_ranks(sources, _vector_rank)
        values = np.concatenate([rank.arrays[0] for rank in ranks])
        return dense(values[:, 0] if values.shape[1] == 1 else values)
    ranks = _read_ranks(sources, _matrix_rank)
    rows, columns, values = map(np.concatenate, zip(*(rank.arrays for rank in ranks), strict=True))
    *shape, entries = ranks[0].totals
    expect(values.size, entries, "entries")
    if (columns_owned := ranks[-1].stop[1] - ranks[0].start[1]) != shape[1]:
        raise damaged(f"the ranks own {columns_owned} of {shape[1]} columns")
    first_row, first_column = np.array(ranks[0].start)
    return Loaded(coordinates(shape, values, rows - first_row, columns - first_column))


def _read_ranks(sources: list[Source], read: Callable[[Cursor], _Rank]) -> list[_Rank]:
    ranks: list[_Rank] = []
    for source in sources:
        with naming(source.path):
            cursor = Cursor(source.data)
            if (version := cursor.integers("<i8", 1)[0]) != _VERSION:
                raise InputError(
                    f"this is version {version} of hypre's binary format, and only version "
                    f"{_VERSION} is read. Write it as text, with HYPRE_IJMatrixPrint or "
                    "HYPRE_IJVectorPrint."
                )
            rank = read(cursor)
            _check_end(cursor)
        if ranks and (rank.totals, rank.start) != (ranks[-1].totals, ranks[-1].stop):
            raise missing_rank(f"{source.path.name} does not continue the file before it")
        ranks.append(rank)
    found, total = ranks[-1].stop[0] - ranks[0].start[0], ranks[0].totals[0]
    if found != total:
        raise missing_rank(f"the files hold {found} of {total} rows")
    return ranks


def _matrix_rank(cursor: Cursor) -> _Rank:
    header = sizes(cursor.take("<i8", 6), 6, "the sizes in the header")
    index, value = _type("i", header[0]), _type("f", header[1])
    top, bottom, left, right = cursor.integers("<i8", 4)  # the last row and column are included
    arrays = [cursor.take(dtype, header[5]) for dtype in (index, index, value)]
    if header[5] and not top <= int(arrays[0].min()) <= int(arrays[0].max()) <= bottom:
        raise damaged(f"there are entries outside the rank's rows, {top}..{bottom}")
    return _Rank(header[2:5], (top, left), (bottom + 1, right + 1), arrays)


def _vector_rank(cursor: Cursor) -> _Rank:
    header = sizes(cursor.take("<i8", 7), 7, "the sizes in the header")
    width, start, stop, total, length, components, by_rows = header
    expect(length, stop - start, "rows")
    if not 0 < components < 2**31:
        raise damaged(f"the header gives the vector {components} components")
    values = cursor.take(_type("f", width), length * components)
    values = values.reshape((length, components), order="C" if by_rows else "F")
    return _Rank((total, components), (start,), (stop,), [values])


def _type(kind: str, width: int) -> str:
    if (kind, width) == ("f", 16):
        raise InputError(
            "the values are complex or in extended precision. Export them from a hypre built for "
            "real numbers in single or double precision."
        )
    if width not in (4, 8):
        raise damaged(f"the header gives a number {width} bytes")
    return f"<{kind}{width}"


def _check_end(cursor: Cursor) -> None:
    if cursor.left:
        raise damaged(f"{cursor.left} bytes follow those that the header promises")
