"""MATLAB files of level 4 (-v4) and level 5 (-v6 and -v7).

SciPy's loadmat trusts the type codes and sizes in a file, and a damaged one can crash the
interpreter; the few array classes that matter here are therefore read directly.
"""

import math
import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from blockprec.io.formats.cursor import Cursor
from blockprec.io.formats.loaded import (
    MAX_NESTING,
    Loaded,
    Loader,
    Loaders,
    add,
    compressed,
    coordinates,
    damaged,
    dense,
    expect,
    paired,
    refuse_type,
    shaped,
    sizes,
)
from blockprec.io.formats.source import Source

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V4_FULL, _V4_TEXT, _V4_SPARSE = range(3)

_V5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_V5_TYPES |= {12: "i8", 13: "u8", 16: "u1"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _NUMERIC, _OPAQUE = 2, 5, range(6, 16), 17
_OTHER_CLASSES = {1: "a cell array", 2: "an array of structs", 4: "text"}
_COMPLEX, _LOGICAL = 0x800, 0x200
_PEEK = 1024  # bytes that hold an array's flags, dimensions and name


def v4_order(head: bytes) -> str | None:
    """The byte order of a level 4 file; None if `head` does not start one."""
    for machine, order in enumerate("<>" if len(head) > 20 else ""):
        code, m, n, imaginary, length = Cursor(head).integers(f"{order}i4", 5)
        if code // 100 == 10 * machine and min(m, n) >= 0 and imaginary in (0, 1) and length > 1:
            return order if head[19 + length : 20 + length] == b"\0" and head[20] else None
    return None


def v5_order(head: bytes) -> str | None:
    """The byte order of a level 5 file; None if `head` does not start one."""
    return _V5_ORDERS.get(head[124:128])


def scan_v4(data: bytes) -> Loaders:
    """The variables of a level 4 file."""
    cursor, order = Cursor(data), v4_order(data)
    loaders: Loaders = {}
    while cursor.left:
        code, m, n, imaginary, length = cursor.integers(f"{order}i4", 5)
        precision, kind = divmod(code % 1000, 10)
        if precision >= len(_V4_TYPES) or kind > _V4_SPARSE or min(m, n) < 0:
            raise damaged("a variable has no valid header")
        name = _name(cursor.take("u1", length))
        values = cursor.take(f"{order}{_V4_TYPES[precision]}", m * n * (2 if imaginary else 1))
        add(loaders, name, partial(_read_v4, kind, values, (m, n), bool(imaginary)))
    return loaders


def scan_v5(source: Source) -> Loaders:
    """The variables of a level 5 file, with the fields of a struct as struct/field."""
    cursor, order = Cursor(source.data, 128), str(v5_order(source.head))
    loaders: Loaders = {}
    while cursor.left:
        kind, body = _element(cursor, order)
        if kind not in (_MATRIX, _COMPRESSED):
            raise damaged("a variable has no valid header")
        packed = kind == _COMPRESSED
        array = _Array(_inflate(body, _PEEK)[8:] if packed else body, order)
        if not array.name:  # MATLAB's own record of the objects in the file
            continue
        if packed and not array.is_struct:
            add(loaders, array.name, partial(_read_packed, source, body, order))
            continue
        for name, loader in (_unpack(source, body, order) if packed else array).leaves(array.name):
            add(loaders, name, loader)
    return loaders


def _name(characters: np.ndarray) -> str:
    return characters.tobytes().split(b"\0")[0].decode(errors="replace")


def _read_v4(kind: int, values: np.ndarray, shape: tuple[int, int], two_parts: bool) -> Loaded:
    if kind == _V4_TEXT:
        refuse_type("text")
    table = shaped(_joined(*np.split(values, 2)) if two_parts else values, shape, "F")
    if kind == _V4_FULL:
        return dense(table)
    if shape[1] not in (3, 4) or shape[0] == 0 or two_parts:
        raise damaged("a sparse matrix is not a table of triplets")
    rows, columns, *parts = table[:-1].T
    data = _joined(*parts) if shape[1] == 4 else parts[0]
    return Loaded(coordinates(table[-1, :2], data, rows, columns, base=1))


def _joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    expect(imaginary.size, real.size, "imaginary parts")
    return paired(np.column_stack([real, imaginary])).ravel()


def _element(cursor: Cursor, order: str) -> tuple[int, memoryview]:
    """The type and the bytes of the next tagged element."""
    (tag,) = cursor.integers(f"{order}u4", 1)
    if tag >> 16:  # up to four bytes share the tag's eight
        return tag & 0xFFFF, cursor.take("u1", 4)[: tag >> 16].data
    (nbytes,) = cursor.integers(f"{order}u4", 1)
    body = cursor.take("u1", nbytes).data
    if tag != _COMPRESSED:
        cursor.position += min(-nbytes % 8, cursor.left)
    return tag, body


def _inflate(body: memoryview, limit: int, whole: bool = False) -> memoryview:
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(body if whole else body[: 64 * limit], limit)
    except zlib.error as error:
        raise damaged(f"a variable cannot be unpacked ({error})") from error
    if whole and not inflater.eof:  # the checksum comes last
        raise damaged("a compressed variable does not end where its header says")
    return memoryview(data)


def _unpack(source: Source, body: memoryview, order: str) -> "_Array":
    _, nbytes = Cursor(_inflate(body, _PEEK)).integers(f"{order}u4", 2)
    source.allow(nbytes, "the variable")
    return _Array(_inflate(body, nbytes + 16, whole=True)[8:], order)


def _read_packed(source: Source, body: memoryview, order: str) -> Loaded:
    return _unpack(source, body, order).read()


class _Array:
    """A level 5 array whose flags, dimensions and name have been read."""

    def __init__(self, body: memoryview, order: str) -> None:
        self.cursor, self.order = Cursor(body), order
        self.flags = sizes(self._numbers(), 2, "the flags of a variable")[0]
        self.kind = self.flags & 0xFF
        dimensions = np.zeros(0, int) if self.kind == _OPAQUE else self._numbers()
        self.shape = sizes(dimensions, min(dimensions.size, MAX_NESTING), "the dimensions")
        self.name = _name(self._numbers())
        self.is_struct = self.kind == _STRUCT and math.prod(self.shape) == 1
        self.start = self.cursor.position

    def leaves(self, name: str, depth: int = 0) -> Iterator[tuple[str, Loader]]:
        """This array, or its fields if it is a single struct."""
        if not self.is_struct or depth > MAX_NESTING:
            yield name, self.read
            return
        (width,) = sizes(self._numbers(), 1, "the length of field names")
        names = self._numbers()
        for start in range(0, names.size, max(width, 1)):
            field = f"{name}/{_name(names[start : start + width])}"
            _, body = _element(self.cursor, self.order)
            if len(body):
                yield from _Array(body, self.order).leaves(field, depth + 1)
            else:
                yield field, partial(dense, np.empty((0, 0)))

    def read(self) -> Loaded:
        """The values."""
        self.cursor.position = self.start
        if self.kind != _SPARSE and self.kind not in _NUMERIC:
            refuse_type(_OTHER_CLASSES.get(self.kind, "a MATLAB object"))
        first = self._numbers()
        # Octave gives a sparse logical matrix the class of a dense one.
        if self.kind != _SPARSE and not (self.flags & _LOGICAL and self.cursor.left):
            return dense(shaped(self._with_imaginary(first), self.shape, "F"))
        indptr = self._numbers()
        (count,) = sizes(indptr[-1:], 1, "the number of entries")
        rows = first[:count]  # there may be room for more
        # MATLAB tags the bytes of a logical matrix as doubles.
        data = (
            np.ones(rows.size)
            if self.flags & _LOGICAL
            else self._with_imaginary(self._numbers()[:count])
        )
        return Loaded(compressed("csc", self.shape, data, rows, indptr))

    def _with_imaginary(self, real: np.ndarray) -> np.ndarray:
        return _joined(real, self._numbers()[: real.size]) if self.flags & _COMPLEX else real

    def _numbers(self) -> np.ndarray:
        kind, body = _element(self.cursor, self.order)
        if kind not in _V5_TYPES:
            raise damaged(f"a variable holds data of the unknown type {kind}")
        dtype = np.dtype(self.order + _V5_TYPES[kind])
        return np.frombuffer(body, dtype, len(body) // dtype.itemsize)
