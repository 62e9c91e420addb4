"""The argument of --fields: a file of labels, index files, ranges, or a repeating pattern."""

import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from blockprec.checks import whole_numbers
from blockprec.errors import InputError, naming
from blockprec.io.convert.names import FIELDS
from blockprec.io.convert.sources import Source
from blockprec.io.formats import read_text
from blockprec.io.formats.detect import reading
from blockprec.structure.partition import (
    Pieces,
    by_label,
    check_label_count,
    field_named,
    from_pieces,
)
from blockprec.system.model import checked_name

log = logging.getLogger(__name__)

Rows = dict[Any, np.ndarray]
Collect = Callable[[Pieces, int], Rows]  # `from_pieces`, or `under_own_names`

_MAX_TITLES = 3
_NAME = re.compile(r"[^\W\d_]\w{0,63}")
_NO_NAMES = ("nan", "na", "none", "null", "inf", "true", "false")  # what programs write for a gap
_RANGE = re.compile(r"\d{0,18}(:(\d{0,18}|end)){1,2}", re.IGNORECASE)
_MISWRITTEN_RANGE = re.compile(r"[-\d\s.,:;()\[\]]+")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([ed][-+]?\d+)?")
_PUNCTUATION = str.maketrans(dict.fromkeys(",;\"'[]{}()", " "))
_OWN_FORMAT = re.compile(r"%%matrixmarket|# *name:|vec object", re.IGNORECASE)


def pairs(text: str, option: str) -> list[tuple[str, str]]:
    """The names and values in NAME=VALUE,NAME=VALUE,..."""
    entries = re.split(r"[,;\s]+(?=\w+\s*=)", text.strip().strip(",;"))
    found = [entry.partition("=") for entry in entries]
    if not all(name.strip() and value.strip() for name, _, value in found):
        raise InputError(f"{option} '{text}' is not of the form NAME=VALUE,NAME=VALUE.")
    return [(name.strip(), value.strip()) for name, _, value in found]


def files_in(spec: str) -> list[Source]:
    """The files that a --fields argument names."""
    if _is_list(spec):
        return [_file(v) for _, v in pairs(spec, "--fields") if not _is_range(v)]
    return [] if _pattern(spec) else [_file(spec)]


def parse_fields(spec: str, size: int, labels: str | None, collect: Collect = from_pieces) -> Rows:
    """The rows of each field of a matrix with `size` rows."""
    if _is_list(spec):
        entries = pairs(spec, "--fields")
        ranges = [(name, value) for name, value in entries if _is_range(value)]
        files = [(name, _file(value)) for name, value in entries if not _is_range(value)]
        return _from_ranges(ranges, size, _index_sets(files, size), collect)
    if pattern := _pattern(spec):
        if size % len(pattern):
            raise InputError(
                f"the {size} rows are no multiple of the {len(pattern)} names in '{spec}'. "
                "Give --fields a file with one name for each row."
            )
        return collect(by_label(np.tile(pattern, size // len(pattern)), size).items(), size)
    return read_labels(_file(spec), size, labels, collect)


def read_index_sets(
    files: Iterable[tuple[str, Source]], size: int, collect: Collect = from_pieces
) -> Rows:
    """The rows of each field, from one index set or mask for each."""
    return collect(_index_sets(files, size), size)


def read_labels(
    source: Source, size: int, labels: str | None, collect: Collect = from_pieces
) -> Rows:
    """The rows of each field, from a file with one label for each row."""
    meaning = {_plain(label): name for name, label in pairs(labels, "--labels")} if labels else {}
    for name in meaning.values():
        with naming("--labels"):
            checked_name(name)
    with naming(source.path):
        given = _label_words(source, size, meaning)
        distinct, which, counts = np.unique(given, return_inverse=True, return_counts=True)
        check_label_count(which.size, size)
        words = [meaning.get(_plain(word)) or _as_name(word) for word in distinct]
        numbers = [_plain(word) for word in distinct]
        if collect is not from_pieces and not any(words) and all(map(str.isdecimal, numbers)):
            return by_label(np.array([int(number[:18]) for number in numbers])[which], size)
        if strange := sorted({_plain(w) for w, n in zip(distinct, words, strict=True) if not n}):
            labelled = sorted({_plain(word) for word in distinct})
            guess = FIELDS if len(labelled) > 3 else ["u"] * (len(labelled) - 1) + ["p"]
            example = ",".join(map("{}={}".format, guess, labelled))
            raise InputError(
                f"the labels {', '.join(word[:20] for word in strange[:6])} are no names of "
                f"fields, as {', '.join(FIELDS)} or L are. Say what they mean, as in "
                f"`blockprec convert --labels {example[:60]}`."
            )
        if counts[which[0]] == 1 and not (meaning or field_named(first := words[which[0]])):
            raise InputError(
                f"'{first}' labels the first row alone. If it is a title, a label is missing: give "
                f"one for each row. If it is a field, say so with `--labels {first}={first}`."
            )
        # Tbar and TBAR are one field, though Q and q may be two. Capitals sort first, and lose.
        spelling = {word.lower(): word for word in sorted(words) if len(word) > 1}
        given = np.array([spelling.get(word.lower(), word) for word in words])[which]
        return collect(by_label(given, size).items(), size)


def _as_name(label: object) -> str:
    word = unicodedata.normalize("NFKC", str(label)).strip()
    return word if _NAME.fullmatch(word) and word.lower() not in _NO_NAMES else ""


def _file(text: str) -> Source:
    if _MISWRITTEN_RANGE.fullmatch(text) and not os.path.lexists(text):
        raise InputError(
            f"'{text}' in --fields is neither a range nor a file. Write each field as "
            "NAME=START:STOP, as in u=0:1200,p=1200:1500."
        )
    return Source.parse(text)


def _is_list(spec: str) -> bool:
    return "=" in spec and not os.path.lexists(spec)


def _is_range(value: str) -> bool:
    return bool(_RANGE.fullmatch("".join(value.split())))


def _pattern(spec: str) -> list[str]:
    words = [word.strip() for word in spec.split(",")]
    return (
        words if len(words) > 1 and all(map(_as_name, words)) and not os.path.lexists(spec) else []
    )


def _plain(label: object) -> str:
    """A label in one spelling: 1.0D+00 is 1, and UBAR is ubar."""
    word = str(label).strip().lower()
    return f"{float(word.replace('d', 'e')):.15g}" if _NUMBER.fullmatch(word) else word


def _label_words(source: Source, size: int, meaning: Mapping[str, str]) -> np.ndarray:
    with reading(source.path) as file:
        is_text = file.is_text
    text = read_text(source.path) if is_text and not source.variable else None
    if text is None or _OWN_FORMAT.search(text, 0, 2000):
        return whole_numbers(source.read(vector=True).array, "the labels")

    lines = re.sub(r"[#%].*", "", text).translate(_PUNCTUATION).strip()
    words = lines.split()
    counts = Counter(words)

    def is_label(word: str) -> bool:
        known = field_named(word) or _plain(word) in meaning or _NUMBER.fullmatch(_plain(word))
        return bool(known) or counts[word] > _MAX_TITLES  # the words of a title hardly recur

    for _ in range(_MAX_TITLES):
        first, _newline, rest = lines.partition("\n")
        if len(words) <= size or len(words) == 2 * size or all(map(is_label, first.split())):
            break
        lines, words = rest.strip(), words[len(first.split()) :]
    if len(words) == size + 1 and words[0] == str(size):  # the length comes first
        words = words[1:]
    for column in (0, 1) if len(words) == 2 * size else ():
        if _counts_rows(words[column::2]):
            return np.array(words[1 - column :: 2], dtype=object)
    return np.array(words, dtype=object)


def _counts_rows(words: list[str]) -> bool:
    try:
        numbers = np.array(words, dtype=np.float64)
    except ValueError:
        return False
    return numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _index_sets(files: Iterable[tuple[str, Source]], size: int) -> list[tuple[str, np.ndarray]]:
    loaded = [(name, source.read(vector=True)) for name, source in files]
    sets = [
        np.ravel(i.array.toarray() if hasattr(i.array, "toarray") else i.array) for _, i in loaded
    ]
    # MFEM writes the length first, which shows as that many numbers too many.
    if sum(map(len, sets)) == size + len(sets) and all(s.size and s[0] == s.size - 1 for s in sets):
        sets = [s[1:] for s in sets]
    return [(name, s - (item.base or 0)) for (name, item), s in zip(loaded, sets, strict=True)]


def _from_ranges(
    ranges: list[tuple[str, str]], size: int, others: list[tuple[str, np.ndarray]], collect: Collect
) -> Rows:
    """Read the ranges as Python's; if those do not cover the rows, as MATLAB's from 1 or from 0."""
    try:
        return collect([(n, _half_open(text, size)) for n, text in ranges] + others, size)
    except InputError:
        for base in (1, 0) if ranges else ():
            try:
                pieces = [(name, _inclusive(text, size, base)) for name, text in ranges]
                rows = collect(pieces + others, size)
            except InputError:
                continue
            log.info("the ranges include their ends, as in MATLAB")
            return rows
        raise


def _numbers(text: str, end: int) -> list[int | None]:
    words = "".join(text.lower().split()).split(":")
    return [end if word == "end" else int(word) if word else None for word in words]


def _half_open(text: str, size: int) -> np.ndarray:
    start, stop, step = [*_numbers(text, size), None][:3]
    return _range(
        text, start or 0, size if stop is None else stop, 1 if step is None else step, size
    )


def _inclusive(text: str, size: int, base: int) -> np.ndarray:
    start, *step, last = _numbers(text, size - 1 + base)
    last = size - 1 + base if last is None else last
    return _range(text, base if start is None else start, last + 1, (step or [1])[0] or 0, size + 1)


def _range(text: str, start: int, stop: int, step: int, limit: int) -> np.ndarray:
    if not (start < stop <= limit and step):
        raise InputError(
            f"the range {text} is empty or goes past the {limit} rows of the matrix. In --fields, "
            "START:STOP[:STEP] counts from 0 and leaves out STOP."
        )
    return np.arange(start, stop, step)
