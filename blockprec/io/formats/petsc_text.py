"""PETSc's text viewers: the one for MATLAB, and the default one."""

import re
from functools import partial

import numpy as np

from blockprec.io.formats.loaded import (
    Loaded,
    Loaders,
    add,
    coordinates,
    damaged,
    dense,
    expand_range,
    expect,
    index_set,
    paired,
    refuse_type,
)
from blockprec.io.formats.numbers import Numbers, parse
from blockprec.io.formats.printouts import ROWS, read_rows
from blockprec.io.formats.tables import declared_triplets

_FLAGS = re.IGNORECASE | re.MULTILINE
SCRIPT = re.compile(rb"^[ \t]*\w+[ \t]*=[ \t]*(\[|zeros\()", _FLAGS)
VIEW = re.compile(rb"^[ \t]*(Mat|Vec|IS)[ \t]+Object:([^\n]*)", _FLAGS)

_OPENING = re.compile(rb"=[ \t]*\[(\.\.\.)?")
_NAME = re.compile(rb"^[ \t]*(\w[^\n=%]*)=[ \t]*\[", _FLAGS)
_CONVERSION = re.compile(rb"[\s;]*(\w[^\n=]*)=[ \t]*spconvert\(zzz\)", _FLAGS)
_ZEROS = re.compile(rb"zeros\((\d{1,18}),[ \t]*(\d{1,18})\)", _FLAGS)
_SIZE = re.compile(rb"%[ \t]*Size[ \t]*=[ \t]*(\d{1,18})[ \t]+(\d{1,18})", _FLAGS)
_RANKS = re.compile(rb"(\d{1,9})[ \t]+MPI[ \t]+process", _FLAGS)
_LABEL = re.compile(rb"^[ \t]*(type:|process[ \t]|index[ \t]+set[ \t]+is)[^\n]*", _FLAGS)
_INDEX_COUNT = re.compile(rb"number[ \t]+of[ \t]+indices[^\n\d]{0,30}(\d{1,18})", _FLAGS)
_STRIDE = re.compile(rb"(-?\d{1,18})[ \t]*:[ \t]*(-?\d{1,18})[ \t]*:[ \t]*(-?\d{1,18})")
_RANK_PREFIX = re.compile(rb"\[\d+\]")

Span = tuple[int, int]


def scan_script(text: bytes) -> Loaders:
    """The arrays that a MATLAB script assigns, as NAME = [ ... ];."""
    loaders: Loaders = {}
    position, ranks = 0, 0
    pieces: list[Span] = []
    while opening := _OPENING.search(text, position):
        span = opening.end(), text.find(b"]", opening.end())
        header = text[position : opening.end()]
        names = _NAME.findall(header)
        if span[1] < 0 or not names:
            raise damaged("an array has no name or no closing bracket")
        name, position = _decoded(names[-1]), span[1] + 1
        if name.lower() == "zzz":
            if not (conversion := _CONVERSION.match(text, position)):
                raise damaged("the line that names the matrix, with spconvert, is missing")
            add(loaders, _decoded(conversion[1]), partial(_sparse, text, header, span))
            position = conversion.end()
        elif opening[1] or _STRIDE.fullmatch(
            text, *span
        ):  # an index set, as one array NAME_rank for each rank
            if not pieces:
                ranks = int(found[1]) if (found := _RANKS.search(header)) else 1
            pieces.append(span)
            if len(pieces) >= ranks:
                name = name.removesuffix(f"_{ranks - 1}") if ranks > 1 else name
                add(loaders, name, partial(_indices, text, pieces))
                pieces = []
        else:
            add(loaders, name, partial(_dense, text, header, span))
    if pieces or text[position:].strip(b"; \t\n").lower().startswith((b"%mat", b"%vec", b"%is")):
        raise damaged("the last object is incomplete")
    return loaders


def scan_view(text: bytes) -> Loaders:
    """The objects that the default viewer printed, each under a line `Mat Object: NAME ...`."""
    lowered, headings, position = text.lower(), [], 0
    while (found := lowered.find(b"object:", position)) >= 0:
        heading = VIEW.match(text, max(position, text.rfind(b"\n", position, found) + 1))
        headings += [heading] if heading else []
        position = heading.end() if heading else found + 1
    loaders: Loaders = {}
    stops = [heading.start() for heading in headings[1:]] + [len(text)]
    for heading, stop in zip(headings, stops, strict=False):
        name = _decoded(_RANKS.split(heading[2])[0])
        add(loaders, name, partial(_viewed, heading[1].lower(), text[heading.end() : stop]))
    return loaders


def _decoded(name: bytes) -> str:
    return name.decode(errors="replace").strip()


def _sparse(text: bytes, header: bytes, span: Span) -> Loaded:
    if (zeros := _ZEROS.search(header)) and int(zeros[2]) == 4:
        if not (size := _SIZE.search(header)):
            raise damaged("the line `% Size = m n` is missing")
        table = parse(text, *span).table(4)
        expect(len(table), int(zeros[1]), "entries")
        shape = int(size[1]), int(size[2])
        return Loaded(coordinates(shape, paired(table[:, 2:]), table[:, 0], table[:, 1], base=1))
    loaded = declared_triplets(header, parse(text, *span))
    if not loaded:
        raise damaged("the line `% Size = m n` is missing")
    return loaded


def _indices(text: bytes, spans: list[Span]) -> Loaded:
    parts = []
    for span in spans:
        if stride := _STRIDE.fullmatch(text, *span):
            first, step, last = map(float, stride.groups())
            parts.append(expand_range(first, last, step).array[0])
        else:
            parts.append(parse(text, *span).values)
    return index_set(np.concatenate(parts), base=1)


def _dense(text: bytes, header: bytes, span: Span) -> Loaded:
    if text.find(b";", *span) >= 0:  # ends a row, as a line end does
        text = text[span[0] : span[1]].replace(b";", b"\n") + b"\n"
        span = 0, len(text)
    values = _table(parse(text, *span))
    if zeros := _ZEROS.search(header):
        expect(values.size, int(zeros[1]) * int(zeros[2]), "values")
    return dense(values)


def _table(body: Numbers) -> np.ndarray:
    width = int(body.widths.max(initial=1))
    return body.values if width == 1 else body.table(width)


def _viewed(kind: bytes, text: bytes) -> Loaded:
    """One object. Line numbers in errors count from its heading."""
    if kind == b"mat" and ROWS.search(text):
        return read_rows(text)
    body = _LABEL.sub(b"", text)
    if kind == b"is":
        table = parse(_RANK_PREFIX.sub(b"", _INDEX_COUNT.sub(b"", body))).table(2)
        expect(len(table), sum(map(int, _INDEX_COUNT.findall(body))), "indices")
        return index_set(table[:, 1], base=0)
    values = _table(parse(body))
    if not values.size:
        refuse_type("an object printed without its values")
    return dense(values)
