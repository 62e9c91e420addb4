"""hypre's IJ matrices and vectors, ParVectors and field maps in text: one file for each rank."""

import logging
import re
from pathlib import Path

import numpy as np

from blockprec.errors import InputError, naming
from blockprec.io.formats.loaded import (
    Damaged,
    Loaded,
    Loaders,
    coordinates,
    damaged,
    dense,
    expect,
    sizes,
)
from blockprec.io.formats.numbers import next_line, parse
from blockprec.io.formats.source import Source
from blockprec.io.formats.tables import data_start

log = logging.getLogger(__name__)

RANK_NAME = re.compile(r"(.+)\.(\d{5})((?:\.bin)?(?:\.gz|\.bz2|))", re.DOTALL)
_FIRST_RANK = (".00000", ".00000.gz", ".0", ".00000.bin", ".00000.bin.gz")
_COUNT_LINE = re.compile(rb"\s*(\d{1,18})[ \t]*(\n|\Z)")
_INTEGER = re.compile(rb"-?\d+")


def first_file(path: Path) -> Path:
    """`path`, or the file of rank 0 if `path` is only the name that hypre was given."""
    candidates = (Path(f"{path}{suffix}") for suffix in ("", *_FIRST_RANK))
    return next((candidate for candidate in candidates if candidate.exists()), path)


def is_ij(source: Source) -> bool:
    """Whether the text opens with a rank's bounds: four for a matrix, two for a vector."""
    text = source.text
    start, stop = next_line(text, data_start(text))
    spans = (start, stop), next_line(text, stop)
    bounds, entry = (re.findall(rb'[^\s,;"]+', text[a : min(b, a + 200)]) for a, b in spans)
    if len(bounds) not in (2, 4) or not all(map(_INTEGER.fullmatch, bounds)):
        return False
    if RANK_NAME.fullmatch(source.path.name):
        return True
    if len(entry) != len(bounds) // 2 + 1 or _INTEGER.fullmatch(entry[-1]):
        return False
    return len(bounds) == 4 or (entry[0] == bounds[0] and bool(re.search(rb"[eEdD]", entry[1])))


def is_par_vector(source: Source) -> bool:
    """Whether the file is name.RANK, with name.INFO.0 beside it."""
    path = source.path
    return path.suffix[1:].isdigit() and path.with_suffix(".INFO.0").is_file()


def is_field_map(source: Source) -> bool:
    """Whether the file is name.RANK with a count and as many whole numbers, as for hypredrive."""
    if not (RANK_NAME.fullmatch(source.path.name) and (count := _COUNT_LINE.match(source.text))):
        return False
    if source.path.name.lower().startswith("dofmap"):  # its usual name, so a wrong count is damage
        return True
    words = source.text[count.end() :].split()
    return len(words) == int(count[1]) and all(map(_INTEGER.fullmatch, set(words)))


def field_map(source: Source) -> np.ndarray:
    """The labels of all ranks, as one vector."""
    return np.concatenate([_counted(rank) for rank in rank_sources(source)])


def scan_field_map(source: Source) -> Loaders:
    """The file's one object."""
    return {"#0": lambda: dense(field_map(source))}


def scan_ij(source: Source) -> Loaders:
    """The one matrix or vector that the files of all ranks make up."""
    return {"#0": lambda: _read_ij(source)}


def scan_par_vector(source: Source) -> Loaders:
    """The one vector that the files of all ranks make up."""
    return {"#0": lambda: _read_par_vector(source.path)}


def rank_sources(source: Source) -> list[Source]:
    """The files of all ranks, in order, from any one of them."""
    path = source.path
    if not (name := RANK_NAME.fullmatch(path.name)):
        return [source]
    matches = filter(None, (RANK_NAME.fullmatch(other.name) for other in path.parent.iterdir()))
    ranks = {int(match[2]) for match in matches if match.group(1, 3) == name.group(1, 3)}
    files = [path.with_name(f"{name[1]}.{rank:05d}{name[3]}") for rank in range(max(ranks) + 1)]
    for rank, file in enumerate(files):
        if rank not in ranks:
            raise missing_rank(f"{file.name} is not there")
    return [source if file == path else Source(file) for file in files]


def missing_rank(evidence: str) -> Damaged:
    """The error for files that do not make up a whole."""
    return Damaged(
        f"the file of a rank is missing: {evidence}. Put the files of all ranks of one run, "
        "and no others, in one folder."
    )


def _read_rank(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """A rank's (lower, upper) bounds along each axis, and its lines of indices and a value."""
    with naming(source.path):
        start, stop = next_line(source.text, data_start(source.text))
        bounds = parse(source.text, start, stop).values
        if bounds.size not in (2, 4):
            raise damaged("the first line should give the bounds of the rank")
        sizes(bounds + 1, bounds.size, "the bounds, plus one,")
        body = parse(source.text, stop)
        if bounds.size == 4 and body.values.size and body.widths.max() == 2:  # a pattern
            return bounds.reshape(-1, 2), np.insert(body.table(2), 2, 1.0, axis=1)
        return bounds.reshape(-1, 2), body.table(bounds.size // 2 + 1)


def _read_ij(source: Source) -> Loaded:
    sources = rank_sources(source)
    files = [rank.path for rank in sources]
    ranks = [_read_rank(sources.pop(0)) for _ in files]  # each text is freed once it is read
    if len({len(bounds) for bounds, _ in ranks}) > 1:
        raise InputError("some ranks hold a matrix and some a vector. Give them different names.")
    lower, upper = np.transpose([bounds for bounds, _ in ranks], (2, 0, 1))
    if np.any(lower[1:] != upper[:-1] + 1) or np.any(upper < lower - 1):
        raise missing_rank("the ranges of the ranks do not follow one another")
    base, end = lower[0], upper[-1]
    if not RANK_NAME.fullmatch(source.path.name) and base[0] > 1:
        raise missing_rank(f"the rows start at {base[0]:.0f}")

    parts = []
    for file, (bounds, table) in zip(files, ranks, strict=True):
        if np.any(table[:, :-1] > end):
            raise missing_rank(f"{file.name} has indices beyond those of {files[-1].name}")
        own = (bounds[0, 0] <= table[:, 0]) & (table[:, 0] <= bounds[0, 1])
        # As in hypre, a rank sets the entries of its own rows and adds to those of others.
        kept = _last_of_each(table if own.all() else table[own])
        _check_complete(file, bounds, kept)
        parts += [kept, table[~own]]
    table = np.concatenate(parts)
    table[:, :-1] -= base
    shape = end - base + 1
    if shape.size == 2:
        return Loaded(coordinates(shape, table[:, 2], table[:, 0], table[:, 1]))
    column = coordinates((shape[0], 1), table[:, 1], table[:, 0], np.zeros(len(table)))
    return dense(column.toarray().ravel())


def _last_of_each(table: np.ndarray) -> np.ndarray:
    index = np.clip(table[:, :-1], -1, 2**31).astype(np.int64)
    key = index[:, 0] * 2**31 + index[:, -1]
    order = np.argsort(key, kind="stable")  # close to linear: the rows come sorted
    repeated = np.diff(key[order]) == 0
    return np.delete(table, order[:-1][repeated], axis=0) if repeated.any() else table


def _check_complete(file: Path, bounds: np.ndarray, own: np.ndarray) -> None:
    first, last = map(int, bounds[0])
    if len(bounds) == 1:
        with naming(file):
            expect(len(own), last - first + 1, "values")
    elif np.array_equal(*bounds) and len(own) and own[:, 0].max() < last:
        log.warning("%s: its last rows are empty; check that the file is not truncated", file)


def _counted(source: Source) -> np.ndarray:
    with naming(source.path):
        values = parse(source.text).values
        expect(values.size - 1, sizes(values[:1], 1, "the length")[0], "values")
        return values[1:]


def _read_par_vector(path: Path) -> Loaded:
    info = parse(Source(path.with_suffix(".INFO.0")).text).values
    (length,) = sizes(info[:1], 1, "the length in the INFO file")
    parts: list[np.ndarray] = []
    while (file := path.with_suffix(f".{len(parts)}")).is_file():
        parts.append(_counted(Source(file)))
    if not parts or sum(map(len, parts)) != length:
        raise missing_rank(f"{sum(map(len, parts))} of {length} values come before {file.name}")
    return dense(np.concatenate(parts))
