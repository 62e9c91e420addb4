"""Matrix Market."""

import re

import numpy as np

from blockprec.errors import unknown
from blockprec.io.formats.loaded import (
    Loaded,
    Loaders,
    coordinates,
    damaged,
    dense,
    expect,
    mirrored,
    paired,
    shaped,
    sizes,
)
from blockprec.io.formats.numbers import next_line, parse

BANNER = re.compile(rb"%[ \t]*MatrixMarket[ \t,;]+(matrix|vector)\b([^\n]*)", re.IGNORECASE)

_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_WORDS = {
    "layout": ("coordinate", "array"),
    "field": ("real", "double", "integer", "unsigned-integer", "pattern", "complex"),
    "symmetry": tuple(_SIGNS),
}


def scan(text: bytes) -> Loaders:
    """The file's one object."""
    return {"#0": lambda: _read(text)}


def _read(text: bytes) -> Loaded:
    banner = next(BANNER.finditer(text))
    words = re.findall(r"[\w-]+", banner[2].decode(errors="replace").lower())
    if len(words) < 2:
        raise damaged("the Matrix Market banner is incomplete")
    layout, field, symmetry = words = [*words, "general"][:3]
    for word, (what, choices) in zip(words, _WORDS.items(), strict=True):
        if word not in choices:
            raise unknown(f"Matrix Market {what}", word, choices)

    axes = 2 if banner[1].lower() == b"matrix" else 1
    start, stop = next_line(text, banner.end())
    header = sizes(parse(text, start, stop).values, axes + (layout != "array"), "the size line")
    shape, sign = (header[0], header[1] if axes == 2 else 1), _SIGNS[symmetry]
    if sign and shape[0] != shape[1]:
        raise damaged(f"a {symmetry} matrix must be square, and this is {shape[0]} x {shape[1]}")
    body, hermitian = parse(text, stop), symmetry == "hermitian"
    if layout == "array":
        values = paired(body.values) if field == "complex" else body.values
        return dense(_array(values, shape, sign, hermitian))

    table = body.table(axes + {"pattern": 0, "complex": 2}.get(field, 1))
    expect(len(table), header[-1], "entries")
    ones = np.broadcast_to(1, len(table))
    data = ones if field == "pattern" else table[:, -1]
    if field == "complex":
        data = paired(table[:, -2:])
    A = coordinates(shape, data, table[:, 0], table[:, 1] if axes == 2 else ones, base=1)
    return Loaded(mirrored(A, sign, hermitian) if sign else A)


def _array(values: np.ndarray, shape: tuple[int, int], sign: int, hermitian: bool) -> np.ndarray:
    if not sign:
        return shaped(values, shape, "F")
    n = shape[0]
    expect(values.size, n * (n + sign) // 2, "values")
    A = np.zeros(shape, values.dtype)
    columns, rows = np.triu_indices(n, sign < 0)
    A[columns, rows] = sign * (values.conj() if hermitian else values)
    A[rows, columns] = values
    return A
