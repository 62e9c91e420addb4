"""How many of the core's threads may work. Results do not depend on that number."""

from collections.abc import Iterator
from contextlib import contextmanager

from blockprec import _core


def thread_count(nbytes: float = float("inf")) -> int:
    """How many threads are worth waking for work that touches `nbytes`."""
    return _core.thread_count(nbytes)


@contextmanager
def thread_limit(count: int, bytes_per_thread: float | None = None) -> Iterator[None]:
    """Use at most `count` threads for a while, in the whole process."""
    before = _core.thread_limits()
    _core.set_thread_limits(count, bytes_per_thread or before[1])
    try:
        yield
    finally:
        _core.set_thread_limits(*before)
