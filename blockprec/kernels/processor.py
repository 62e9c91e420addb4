"""Telling the compiled core how much of the processor to use."""

import os
import warnings

from blockprec import _core
from blockprec.limits import thread_limit

# Handing work over takes some tens of microseconds: the time to stream this many bytes.
_BYTES_PER_THREAD = 400_000
_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")  # in the order of the core's numbers


def instruction_sets() -> tuple[str, ...]:
    """Those that this processor has, from the narrowest to the widest."""
    return _INSTRUCTION_SETS[: _core.best_isa() + 1]


def instruction_set() -> str:
    """The one in use."""
    return _INSTRUCTION_SETS[_core.active_isa()]


def configure() -> None:
    """Follow the environment's variables and limits."""
    _core.set_thread_limits(thread_limit(), _BYTES_PER_THREAD)
    available = instruction_sets()
    name = os.environ.get("BLOCKPREC_ISA", "").lower() or available[-1]
    if name not in available:
        warnings.warn(
            f"BLOCKPREC_ISA={name} is ignored. This processor has: {', '.join(available)}.",
            stacklevel=2,
        )
        name = available[-1]
    _core.set_isa(available.index(name))
