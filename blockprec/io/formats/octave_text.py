"""Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from blockprec.io.formats.loaded import (
    MAX_NESTING,
    Loaded,
    Loaders,
    add,
    coordinates,
    damaged,
    dense,
    expand_range,
    expect,
    paired,
    refuse_type,
    shaped,
    sizes,
)
from blockprec.io.formats.numbers import next_line, parse

VARIABLE = re.compile(rb"[#%][ \t]*name:([^\n]*+)\s++[#%][ \t]*type:([^\n]*)", re.IGNORECASE)

_KEYWORD = re.compile(rb"\s*[#%][ \t]*(\w+):([^\n]*)")
_LENGTH = re.compile(rb"\s*[#%][ \t]*length:[ \t]*(\d{1,18})[ \t]*\n", re.IGNORECASE)


@dataclass
class _Variable:
    """A variable's header, and where its numbers lie."""

    text: bytes
    name: str
    type: str
    keywords: dict[str, bytes]
    start: int
    stop: int

    def size(self, keyword: str) -> int:
        word = self.keywords.get(keyword, b"").strip(b" \t,;")
        if not (word.isdigit() and len(word) < 19):
            raise damaged(f"{self.name} has no valid line `# {keyword}:`")
        return int(word)

    def shape(self) -> tuple[tuple[int, ...], int]:
        """The dimensions, and where the values start."""
        if "ndims" not in self.keywords:
            return (self.size("rows"), self.size("columns")), self.start
        start, stop = next_line(self.text, self.start)
        dimensions = parse(self.text, start, stop).values
        return sizes(dimensions, min(self.size("ndims"), 32), "the dimensions"), stop


def scan(text: bytes) -> Loaders:
    """The variables, with the fields of a struct as struct/field."""
    loaders: Loaders = {}
    variables = _variables(text)
    for variable in variables:
        for name, leaf in _leaves(variable, variables, 0):
            add(loaders, name, partial(_read, leaf))
    return loaders


def _variables(text: bytes) -> Iterator[_Variable]:
    header = _next_header(text, 0)
    while header:
        name, kind = (word.decode(errors="replace").strip(" \t,;") for word in header.groups())
        kind = " ".join(kind.lower().split()).removeprefix("global ")
        keywords, position = {}, header.end()
        while (line := _KEYWORD.match(text, position)) and line[1].lower() != b"name":
            if line[1].lower() == b"length" and kind.endswith("string"):
                break
            keywords[line[1].decode().lower()], position = line[2], line.end()
        while kind.endswith("string") and (line := _LENGTH.match(text, position)):
            position = min(len(text), line.end() + int(line[1]))  # it may look like a header
        header = _next_header(text, position)
        stop = header.start() if header else len(text)
        if not header and re.search(rb"(?i)[#%][ \t]*name:", text[max(position, stop - 200) :]):
            raise damaged("the last variable has no type")
        yield _Variable(text, name, kind, keywords, position, stop)


def _next_header(text: bytes, position: int) -> re.Match[bytes] | None:
    """As VARIABLE.search, but many times faster over long runs of numbers."""
    while (colon := text.find(b":", position)) >= 0:
        line = max(position, text.rfind(b"\n", position, colon) + 1)
        indent = len(text[line:colon]) - len(text[line:colon].lstrip())
        if header := VARIABLE.match(text, line + indent):
            return header
        position = text.find(b"\n", colon) + 1 or len(text)
    return None


def _leaves(
    variable: _Variable, rest: Iterator[_Variable], depth: int
) -> list[tuple[str, _Variable]]:
    """What a variable stands for. Its members follow it in the file, and are taken from `rest`."""
    if depth > MAX_NESTING:
        raise damaged("structs or cells are nested too deeply")
    members = []
    for _ in range(_member_count(variable)):
        if not (member := next(rest, None)):
            raise damaged(f"members of {variable.name} are missing")
        members += _leaves(member, rest, depth + 1)
    if variable.type == "scalar struct":
        return [(f"{variable.name}/{name}", leaf) for name, leaf in members]
    return [
        (variable.name, members[0][1] if variable.type == "lazy_index" and members else variable)
    ]


def _member_count(variable: _Variable) -> int:
    if variable.type == "cell":
        return math.prod(variable.shape()[0])
    if variable.type == "lazy_index":  # the result of find, wrapped round a matrix
        return 1
    if variable.type not in ("scalar struct", "struct", "class", "function handle"):
        return 0
    if "length" in variable.keywords:
        return variable.size("length")
    length = _LENGTH.search(variable.text[variable.start : variable.stop][:4096])
    return int(length[1]) if length else 0


def _read(variable: _Variable) -> Loaded:
    kind = variable.type
    if not kind.endswith(("matrix", "scalar", "bool", "range")):
        refuse_type(f"an Octave {kind}")
    text, two_parts = variable.text, "complex" in kind
    if two_parts:  # (1,2)
        text = text[: variable.stop].translate(bytes.maketrans(b"(,)", b"   "))
    numbers = partial(parse, text, stop=variable.stop)
    joined = paired if two_parts else np.asarray
    if kind == "permutation matrix":
        n, order = variable.size("size"), numbers(variable.start).values
        expect(order.size, n, "indices")
        P = coordinates((n, n), np.ones(n), order, np.arange(1, n + 1), base=1)
        return Loaded(P if b"c" in variable.keywords.get("orient", b"").lower() else P.T.tocsr())
    if not kind.endswith("matrix"):
        values = joined(numbers(variable.start).values)
        expect(values.size, 3 if kind.endswith("range") else 1, "values")
        return expand_range(*values.tolist()) if values.size == 3 else dense(values[None])

    shape, start = variable.shape()
    body = numbers(start)
    if kind.startswith("sparse"):
        table = body.table(3 + two_parts)
        rows, columns, data = table[:, 0], table[:, 1], joined(table[:, 2:])
        expect(data.size, variable.size("nnz"), "entries")
        return Loaded(coordinates(shape, data, rows, columns, base=1))
    values = joined(body.values)
    if kind.endswith("diagonal matrix"):
        expect(values.size, min(shape, default=0), "values")
        diagonal = np.arange(values.size)
        return Loaded(coordinates(shape, values, diagonal, diagonal))
    return dense(shaped(values, shape, "F" if "ndims" in variable.keywords else "C"))
