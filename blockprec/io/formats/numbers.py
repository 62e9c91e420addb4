"""The one parser of numbers in text.

SciPy's Matrix Market reader converts decimals quickly and rounds them correctly, but it drops
whatever follows the part of a word that it understands. So the spelling of every word is checked
here first, a slice of text at a time, and SciPy is handed one clean number per line.
"""

import io
import logging
import os
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.io import mmread

from blockprec.io.formats.loaded import Damaged, damaged
from blockprec.limits import require_memory

log = logging.getLogger(__name__)

_SLICE = 2**23
_MAX_THREADS = 4
_SEPARATORS = b' \t\f\v,;"'
_BLANK, _NEWLINE, _SIGN, _POINT, _EXPONENT, _OTHER = range(6)
_COMMENT = re.compile(rb"(?:%|#(?!N/A|[A-Z/0]+[!?]))[^\n]*")  # not a spreadsheet's #DIV/0!
_LINE = re.compile(rb'[^\s,;"][^\n]*')
_SCIENTIFIC = re.compile(rb"\d\.\d{6,}[ed][-+]\d\d", re.IGNORECASE)


@dataclass(frozen=True)
class Numbers:
    """The numbers in a stretch of text, and how they fall into lines."""

    values: np.ndarray
    counts: np.ndarray  # on each line, blank ones too
    text: bytes
    start: int

    @property
    def widths(self) -> np.ndarray:
        """How many numbers there are on each line that has any."""
        return self.counts[self.counts > 0]

    def table(self, width: int) -> np.ndarray:
        """The values in rows, if every line holds `width` of them."""
        wrong = np.flatnonzero((self.counts != width) & (self.counts > 0))
        if wrong.size:
            line, found = _line_number(self.text, self.start) + wrong[0], self.counts[wrong[0]]
            cause = f"line {line} should hold {width} numbers, and holds {found}"
            if found < width:
                raise damaged(cause)
            raise Damaged(f"{cause}. Write real values with decimal points, not decimal commas.")
        return self.values.reshape(-1, width)


def parse(text: bytes, start: int = 0, stop: int | None = None, blanks: bytes = b"") -> Numbers:
    """Read text[start:stop]. Comments are skipped, and `blanks` separate numbers too."""
    stop = len(text) if stop is None else stop
    require_memory(4 * (stop - start), "reading the text")
    cuts = [start, _slice_end(text, start, stop)]
    while cuts[-1] < stop:
        cuts.append(_slice_end(text, cuts[-1], stop))
    read = partial(_read_slice, text, blanks)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        mapped = pool.map if len(cuts) > 2 else map
        values, widths = zip(*mapped(read, cuts[:-1], cuts[1:]), strict=True)
    for before, after in pairwise(widths):  # a slice ends inside a line
        after[0] += before[-1]
    counts = np.concatenate([*(part[:-1] for part in widths), widths[-1][-1:]])
    if counts[-1] and stop == len(text):
        _check_last_number(text[max(start, stop - 1000) :])
    return Numbers(np.concatenate(values), counts, text, start)


def next_line(text: bytes, start: int = 0) -> tuple[int, int]:
    """Where the next line that is neither blank nor a comment starts, and where it stops."""
    for line in _LINE.finditer(text, start):
        if not _COMMENT.match(line[0]):
            return line.span()
    return len(text), len(text)


@cache
def _tables(blanks: bytes) -> tuple[np.ndarray, bytes]:
    """The kind of each character, and the translation into SciPy's spelling."""
    blanks += _SEPARATORS
    kinds = np.full(256, _OTHER, np.uint8)
    for kind, characters in enumerate([blanks, b"\n", b"+-", b".", b"eEdD"]):
        kinds[list(characters)] = kind
    return kinds, bytes.maketrans(b"dD" + blanks, b"ee" + b"\n" * len(blanks))


def _slice_end(text: bytes, start: int, stop: int) -> int:
    if stop - start <= 2 * _SLICE:
        return stop
    for separator in b"\n" + _SEPARATORS:
        if (found := text.find(separator, start + _SLICE, start + 2 * _SLICE)) >= 0:
            return found
    raise damaged(f"line {_line_number(text, start + _SLICE)} is one endless word")


def _read_slice(text: bytes, blanks: bytes, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The values in a slice, and how many stand on each line."""
    kinds, cleaner = _tables(blanks)
    piece = b"".join([b" ", memoryview(text)[start:stop], b" "])
    if b"%" in piece or b"#" in piece:
        piece = _COMMENT.sub(b" ", piece)
    piece, counts = _checked(piece, kinds, text, start)
    if not (total := counts.sum()):
        return np.empty(0), counts
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % total
    values = mmread(io.BytesIO(header + piece.translate(cleaner, b"+"))).ravel()
    if (overflows := np.flatnonzero(np.isinf(values))).size:
        line = _line_number(text, start) + np.searchsorted(counts.cumsum(), overflows[0], "right")
        raise Damaged(f"line {line} holds a number that overflows to infinity. Check the assembly.")
    return values, counts


def _checked(piece: bytes, kinds: np.ndarray, text: bytes, start: int) -> tuple[bytes, np.ndarray]:
    """`piece` with its exponents spelt out, and the count of numbers on each line.

    Only the marks, the characters that are no digits, are looked at: each must fit the one before.
    """
    characters = np.frombuffer(piece, np.uint8)
    is_mark = characters - np.uint8(ord("0")) > 9
    marks = np.flatnonzero(is_mark)
    kind = kinds.take(characters.take(marks))
    digits = ~_previous(is_mark).take(marks)  # just before the mark
    blank, sign, point = kind <= _NEWLINE, kind == _SIGN, kind == _POINT
    exponent, after_blank, after_point = kind == _EXPONENT, _previous(blank), _previous(point)

    leading_sign = sign & after_blank & ~digits
    in_whole_part = after_blank | _previous(leading_sign)
    last = blank & (digits | after_point)
    fits = last | (blank & after_blank) | leading_sign
    fits |= point & in_whole_part & (digits | np.roll(digits, -1))
    fits |= exponent & (after_point | (in_whole_part & digits))
    fits |= sign & _previous(exponent) & ~digits
    # Fortran drops the letter from an exponent of three digits: 2.5-101.
    bare = np.flatnonzero(sign & after_point & digits)
    fits[bare] = blank[bare + 1] & (marks[bare + 1] - marks[bare] == 4)
    if not fits.all():
        raise _misspelt(piece, marks[np.argmin(fits)], _line_number(text, start))
    if bare.size:
        piece = np.insert(characters, marks[bare], ord("e")).tobytes()
    seen = np.cumsum(last, dtype=np.int32)
    line_ends = seen.take(np.flatnonzero(kind == _NEWLINE))
    return piece, np.diff(line_ends, prepend=np.int32(0), append=seen[-1])


def _previous(flags: np.ndarray) -> np.ndarray:
    return np.roll(flags, 1)  # a piece starts and ends with a blank, so wrapping round is right


def _line_number(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1


def _misspelt(piece: bytes, position: int, first_line: int) -> Damaged:
    before = re.split(rb"[\s,;]", piece[max(0, position - 30) : position])[-1]
    after = re.split(rb"[\s,;]", piece[position : position + 30])[0]
    word = (before + after).decode(errors="replace")
    line = first_line + piece.count(b"\n", 0, position)
    if re.search("nan|inf", word, re.IGNORECASE):
        return Damaged(f"line {line} holds NaN or infinity ({word!r}). Check the assembly.")
    return Damaged(
        f"line {line} holds {word!r}, which is not a real number. "
        "Correct it, or export the file again."
    )


def _check_last_number(tail: bytes) -> None:
    """A file with no final line end may have been cut inside its last number."""
    words = re.split(rb"[\s,;]+", tail)
    if not words[-1][-1:].isdigit() and not words[-1].endswith(b"."):
        return
    *earlier, final = (word.lstrip(b"+-") for word in words[1:] or words)
    fractions = [word for word in earlier if not word.isdigit()]
    fixed_width = len({len(word) for word in fractions}) == 1 and len(fractions) > 1
    if not (fixed_width and all(map(_SCIENTIFIC.fullmatch, fractions))):
        log.warning("a text file has no final line end: check that its last number is whole")
    elif len(final) < len(fractions[0]):
        raise damaged(f"the last number, {words[-1].decode()}, is shorter than those before it")
