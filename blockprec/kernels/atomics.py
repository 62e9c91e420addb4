"""Counters that threads share inside kernels, and waiting on them without sleeping."""

import sys
from typing import Any

import numpy as np
from numba.core import types

from blockprec.kernels.jit import kernel
from blockprec.kernels.lanes import I64
from blockprec.kernels.simd import intrinsic

LINE = 16  # counters this far apart do not share a cache line
_SPINS, _TURNS, _GRACE = 500_000, 100, 70_000

yield_core = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@intrinsic
def increment(_: Any, counters: Any, index: Any) -> Any:
    """Add one, and return the value before."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counters)(context, b, args[0]).data
        return b.atomic_rmw("add", b.gep(data, [args[1]]), I64(1), "acq_rel")

    return types.int64(counters, types.int64), generate


@intrinsic
def _peek(_: Any, counters: Any, index: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counters)(context, b, args[0]).data
        return b.load_atomic(b.gep(data, [args[1]]), "acquire", 8)

    return types.int64(counters, types.int64), generate


@kernel
def reached(counters: np.ndarray, index: int, value: int) -> bool:
    """Watch a counter for a fraction of a millisecond, or until it has reached `value`."""
    spins = 0
    while spins < _SPINS and _peek(counters, index) < value:
        spins += 1
    return spins < _SPINS


@kernel
def await_handover(counters: np.ndarray, index: int, value: int) -> None:
    """Wait for a counter for some milliseconds, and then for its writer to give up the GIL.

    That takes it a few microseconds. To ask for the GIL sooner is to sleep on it.
    """
    for _ in range(_TURNS):
        if reached(counters, index, value):
            for _ in range(_GRACE):
                _peek(counters, index)
            return
        yield_core()
