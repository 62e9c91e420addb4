"""The bytes of a file: unpacked if compressed, and decoded if text."""

import bz2
import codecs
import gzip
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from blockprec.errors import InputError
from blockprec.io.formats.loaded import damaged
from blockprec.limits import require_memory

_HEAD = 2**16
_STEP = 2**24
_FREE_BYTES = 2**28  # any file may unpack to this
_MAX_RATIO = 200  # matrices pack by 3 to 30
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}


@dataclass
class Source:
    """A file that is read at most once, and only as far as needed."""

    path: Path

    def __post_init__(self) -> None:
        if self.path.is_dir():
            raise InputError("this is a folder. Name a file in it.")
        if not self.path.is_file():
            raise InputError("no such file. Check the path.")

    @cached_property
    def packed(self) -> bool:
        """Whether the file is compressed."""
        return self._unpacker is not None

    @cached_property
    def head(self) -> bytes:
        """The first bytes, which tell the format."""
        return self._read(_HEAD)

    @cached_property
    def data(self) -> bytes:
        """All the bytes."""
        return self._read(None)

    @cached_property
    def text(self) -> bytes:
        """The text as UTF-8, with plain blanks and line ends."""
        text = self._read(None)
        if encoding := _wide_encoding(text):
            try:
                text = text.decode(encoding).encode()
            except UnicodeError as error:
                raise damaged(f"the {encoding.upper()} text cannot be decoded") from error
        if not text.isascii():
            for fancy, plain in _TYPOGRAPHY.items():
                text = text.replace(fancy.encode(), plain.encode())
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text.removesuffix(b"\x1a")  # the end mark of DOS

    @property
    def is_text(self) -> bool:
        """Whether the file starts as text does."""
        return b"\0" not in self.head[:1024] or _wide_encoding(self.head) is not None

    def allow(self, nbytes: int, what: str, stored: int | None = None) -> None:
        """Refuse to unpack `nbytes` if memory is short, or too few bytes stand for them."""
        stored = stored or self.path.stat().st_size
        if nbytes > max(_FREE_BYTES, _MAX_RATIO * stored):
            raise InputError(
                f"{what} unpacks to {nbytes / 1e6:.0f} MB or more, from {stored} bytes. "
                "If that size is right, store it without compression."
            )
        require_memory(2 * nbytes, what)

    @cached_property
    def _unpacker(self) -> Any:
        with self.path.open("rb") as file:
            return _UNPACKERS.get(file.read(3))

    def _read(self, count: int | None) -> bytes:
        with self.path.open("rb") as raw:
            if not self.packed:
                self.allow(count or self.path.stat().st_size, "the file")
                return raw.read(count)
            try:
                with self._unpacker(raw) as file:
                    pieces = [file.read(count or _STEP)]
                    while count is None and pieces[-1]:
                        self.allow(sum(map(len, pieces)), "the content", raw.tell())
                        pieces.append(file.read(_STEP))
            except (OSError, EOFError, zlib.error) as error:
                raise damaged(f"the compressed data cannot be unpacked ({error})") from error
        return b"".join(pieces)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:64:2], data[1:64:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None
