"""Large arrays on huge pages, whose first touch is several times cheaper."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np

_HUGE_PAGE = 2**21


def large_zeros(size: int, dtype: Any = np.float64) -> np.ndarray:
    """np.zeros. NumPy asks for huge pages too, but only from 4 MB, and does not align to them."""
    nbytes = int(size) * np.dtype(dtype).itemsize
    if nbytes < _HUGE_PAGE // 4 or not hasattr(mmap, "MADV_HUGEPAGE"):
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
