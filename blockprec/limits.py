"""Limits on size, checked before anything is allocated."""

from pathlib import Path

import psutil

from blockprec.errors import InputError

MAX_CELL_UNKNOWNS = 3000  # u and p of one cell; a batch of their factors then takes 600 MB
MAX_UNKNOWNS = 2**31 - 1  # the kernels number unknowns with 32 bits

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes this process can still take, within its container's limit if it has one."""
    available = int(psutil.virtual_memory().available)
    for name in _CGROUP_LIMITS:
        try:
            limit = int(Path(name).read_text())
        except (OSError, ValueError):
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def require_memory(
    nbytes: float, what: str, remedy: str = "Check the sizes, or use a machine with more memory."
) -> None:
    """Refuse `what` if it needs more memory than is available."""
    if nbytes < 2**24:  # not worth asking the operating system
        return
    available = available_memory()
    if nbytes > available:
        raise InputError(
            f"{what} needs about {nbytes / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB is available. {remedy}"
        )
