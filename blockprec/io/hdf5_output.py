"""Creating an HDF5 file, whole or not at all.

The HDF5 library does not recover from a failed write: it cannot close the file, and crashes when
the process ends. So it writes through a Python file that keeps any failure from it until the end.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py

from blockprec import interrupts
from blockprec.io.atomic import PathLike, atomic


@contextmanager
def created(path: PathLike, **options: Any) -> Iterator[h5py.File]:
    """A new file, which replaces `path` once it is whole. `options` go to h5py."""
    with atomic(path) as scratch, interrupts.held(), _Patient(scratch, "w+") as raw:
        try:
            with h5py.File(raw, "w", **options) as file:
                yield file
        finally:
            if raw.failure:  # the cause of whatever else went wrong
                raise raw.failure


class _Patient(io.FileIO):
    """A file that notes its first failure, and drops all writes after it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:  # the system may take a part only
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0
