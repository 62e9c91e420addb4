"""Harwell-Boeing and Rutherford-Boeing: compressed columns, in Fortran's fixed-width fields."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from blockprec.errors import InputError
from blockprec.io.formats.loaded import (
    Damaged,
    Loaded,
    Loaders,
    compressed,
    damaged,
    expect,
    mirrored,
    paired,
    shaped,
)
from blockprec.io.formats.numbers import parse

log = logging.getLogger(__name__)

# Lines 2 to 4: the counts of lines; the type and the sizes; the formats.
HEADER = re.compile(
    rb"^[ \t]*(?P<cards>\d+(?:[ \t]+\d+){3,4})[ \t]*\n\s*"
    rb"(?P<type>[rcpiq][suhzr][ae])(?P<sizes>(?:[ \t]+\d+){3,4})[ \t]*\n\s*(?P<formats>\(.*)\n",
    re.IGNORECASE | re.MULTILINE,
)

_FORMAT = re.compile(rb"\((?:[^()]|\([^()]*\))*\)")
_FIELDS = re.compile(
    r"\((?:(?P<scale>-?\d+)P,?)?(?P<count>\d*)\(?(?:(?P<skip>\d+)X,?)?(?:(?P<inner>-?\d+)P,?)?"
    r"(?P<letter>I|E[SN]?|D|F|G)(?P<width>[1-9]\d{0,2})(?:\.(?P<decimals>\d+)(?:E\d)?)?\)?\)"
)
_TOUCHING = re.compile(rb"([EeDd][-+]\d+)(?=[-+])")  # a sign right after an exponent
_SIGNS = {"s": 1, "h": 1, "z": -1}


@dataclass(frozen=True)
class _Part:
    """The lines of one array, and their Fortran format."""

    what: str
    lines: list[bytes]
    first_line: int
    format: bytes

    def read(self, count: int) -> np.ndarray:
        # Blanks come first: some writers, SciPy among them, do not keep to their own widths.
        text = self._in_place(_TOUCHING.sub(rb"\1 ", b"\n".join(self.lines)))
        try:
            values = parse(text).values
            expect(values.size, count, self.what)
        except Damaged:
            text = self._in_place(self._parted())
            values = parse(text).values
            expect(values.size, count, self.what)
        return self._scaled(values, text)

    def _in_place(self, text: bytes) -> bytes:
        """With the line numbers of the file, for messages."""
        return b"\n" * self.first_line + text + b"\n"

    def _fields(self) -> re.Match[str]:
        spelt = "".join(self.format.decode(errors="replace").upper().split())
        if not (fields := _FIELDS.fullmatch(spelt)):
            raise InputError(
                f"the Fortran format '{spelt}' of the {self.what} is not understood. Write the "
                "file with one repeated field, such as (10I8) or (1P,3E25.16)."
            )
        return fields

    def _parted(self) -> bytes:
        """The lines with a blank after each field."""
        fields = self._fields()
        width = int(fields["width"]) + int(fields["skip"] or 0)
        longest = max(map(len, self.lines), default=0)
        count = max(1, min(int(fields["count"] or 1), -(-longest // width)))
        cards = np.array(self.lines, f"S{count * width}").view(np.uint8).reshape(-1, count, width)
        parted = np.pad(cards, ((0, 0), (0, 0), (0, 1)))
        parted[:, -1, -1] = ord("\n")
        # Old compilers print a blank for the plus sign of an exponent.
        return re.sub(rb"([EeDd]) (?=\d)", rb"\1+", parted.tobytes().replace(b"\0", b" "))

    def _scaled(self, values: np.ndarray, text: bytes) -> np.ndarray:
        """Apply Fortran's rules for a number that lacks its point or its exponent."""
        fields = self._fields()
        scale, decimals = int(fields["scale"] or fields["inner"] or 0), int(fields["decimals"] or 0)
        if fields["letter"] == "I" or (not scale and text.count(b".") == values.size):
            return values
        characters = np.frombuffer(text, np.uint8)
        blank = np.isin(characters, list(b' \t\n\f\v,;"'))
        starts = ~blank & np.roll(blank, 1)
        word = np.cumsum(starts) - 1
        expect(starts.sum(), values.size, self.what)
        point, exponent = np.zeros((2, values.size), bool)
        point[word[characters == ord(".")]] = True
        exponent[word[np.isin(characters, list(b"EeDd+-")) & ~starts]] = True
        if decimals and values[~point].any():
            log.warning(
                "some %s have no decimal point, so their last %d digits are decimals, as in "
                "Fortran. If they are whole numbers, write them with a point.",
                self.what,
                decimals,
            )
        return values / 10.0 ** (decimals * ~point + scale * ~exponent)


def scan(text: bytes) -> Loaders:
    """The matrix, and `rhs` beside `matrix` if the file has dense right-hand sides."""
    header = next(HEADER.finditer(text))
    kind = header["type"].decode().lower()
    width = 2 if kind[0] == "c" else 1  # numbers for each value
    if kind[2] == "e" or kind[0] == "q":
        cause = "holds element matrices" if kind[2] == "e" else "keeps its values elsewhere"
        raise InputError(
            f"a file of type {kind.upper()} {cause}. Export the assembled matrix, as RUA or RSA."
        )
    cards = [*map(int, header["cards"].split()[1:]), 0][:4]
    m, n, entries = map(int, header["sizes"].split()[:3])
    formats = [*_FORMAT.findall(header["formats"]), b"", b"", b"", b""]
    lines = list(filter(bytes.strip, text[header.end() :].split(b"\n")))
    extra = bool(cards[3])  # a fifth line of header describes the right-hand sides
    expect(len(lines), sum(cards) + extra, "lines")
    if not text.rstrip(b" \t").endswith(b"\n"):
        _check_last_line(lines)
    offset = text.count(b"\n", 0, header.end())

    def part(k: int, what: str, length: int | None = None) -> _Part:
        start = extra + sum(cards[:k])
        return _Part(what, lines[start : start + cards[k]][:length], offset + start, formats[k])

    def matrix() -> Loaded:
        pointers = part(0, "column pointers").read(n + 1)
        rows = part(1, "row indices").read(entries)
        data = np.ones(entries) if kind[0] == "p" else part(2, "values").read(width * entries)
        data = paired(data) if width == 2 else data
        A = compressed("csc", (m, n), data, rows, pointers, base=1)
        if kind[1] in _SIGNS and m != n:
            raise damaged(f"a matrix of type {kind.upper()} must be square, and this is {m} x {n}")
        return Loaded(mirrored(A, _SIGNS[kind[1]], kind[1] == "h") if kind[1] in _SIGNS else A)

    described = extra and re.match(rb"\s*F[A-Z ]{0,2}\s+(\d+)", lines[0].upper())
    if not described:
        if extra:
            log.warning("the sparse right-hand sides of a Harwell-Boeing file are not read")
        return {"#0": matrix}
    columns = int(described[1])

    def rhs() -> Loaded:
        # Guesses and solutions may follow, each from a new line.
        each = max(1, int(part(3, "right-hand sides")._fields()["count"] or 1))
        count = width * m * columns
        values = part(3, "right-hand sides", -(-count // each)).read(count)
        return Loaded(shaped(paired(values) if width == 2 else values, (m, columns), "F"))

    return {"matrix": matrix, "rhs": rhs}


def _check_last_line(lines: list[bytes]) -> None:
    """A file with no final line end may have been cut inside its last number."""
    parse(b"\n" + b" ".join(re.findall(rb"[\d.]+(?:[EeDd][-+]?\d*)?", b" ".join(lines[-1:]))))
