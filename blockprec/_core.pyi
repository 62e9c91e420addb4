"""The compiled loops of blockprec. Their sources are in blockprec/core."""

import numpy


def thread_limits() -> tuple[int, float]: ...

def set_thread_limits(threads: int, bytes_per_thread: float) -> None: ...

def thread_count(nbytes: float) -> int:
    """How many threads are worth waking for work that touches so many bytes."""

def best_isa() -> int:
    """0 for the baseline, 1 AVX2, 2 AVX-512."""

def active_isa() -> int: ...

def set_isa(isa: int) -> None: ...

def multiply_entries(x: numpy.ndarray, y: numpy.ndarray, factor: float, out: numpy.ndarray) -> None:
    """out = factor x y, entry by entry."""
