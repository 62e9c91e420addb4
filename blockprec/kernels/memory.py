"""Avoiding page faults, which would otherwise take a third of the time of a 2D solve."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np

_HUGE_PAGE = 2**21
_HEAP_BLOCK = 30 * 2**20  # just under the most that glibc will serve from its heap


def warm_heap() -> None:
    """Make the many vector-sized temporaries of a solve cheap. It touches no memory.

    glibc maps and unmaps each large block, until a still larger one has been freed. Blocks then
    come from its heap, and NumPy asks for huge pages on the part that the next two cover.
    """
    np.empty(_HEAP_BLOCK, np.uint8)
    _held = [np.empty(_HEAP_BLOCK - _HUGE_PAGE, np.uint8) for _ in range(2)]


def large_zeros(size: int, dtype: Any = np.float64) -> np.ndarray:
    """np.zeros, on aligned huge pages if it is large. Smaller arrays reuse the heap."""
    nbytes = int(size) * np.dtype(dtype).itemsize
    if nbytes < 4 * _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(size, dtype)
    length = (nbytes // _HUGE_PAGE + 2) * _HUGE_PAGE
    try:
        memory = mmap.mmap(-1, length, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:
        raise MemoryError from error
    with suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    start = -np.frombuffer(memory, np.uint8).ctypes.data % _HUGE_PAGE
    return np.frombuffer(memory, dtype, size, start)


def touch(unused: np.ndarray) -> None:
    """Fault in a short vector from one thread, since several on one page would each clear it."""
    if unused.nbytes < 2 * _HUGE_PAGE:
        unused[:: _HUGE_PAGE // unused.itemsize] = unused[-1] = 0
