"""A clock that stands still while a library loads."""

import importlib
import threading
import time
from typing import Any


class _Pauses:
    """Adds up the time during which any thread is in a pause."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._since, self._depth, self._lock = 0.0, 0, threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._depth == 1:
                self.seconds += time.perf_counter() - self._since
            self._depth -= 1


_off_the_clock = _Pauses()


def library(name: str) -> Any:
    """Import a module that only some solves need, off the clock."""
    with _off_the_clock:
        return importlib.import_module(name)


def clock() -> float:
    """Wall-clock seconds, less those spent loading libraries."""
    return time.perf_counter() - _off_the_clock.seconds
