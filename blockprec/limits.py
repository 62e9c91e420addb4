"""Limits on size, checked before anything is allocated, and on the processors in use."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from blockprec.errors import NoRoomError

MAX_CELL_UNKNOWNS = 3000  # u and p of one cell; a batch of their factors then takes 600 MB
MAX_UNKNOWNS = 2**31 - 1  # the kernels number unknowns with 32 bits

_MAX_THREADS = 1024
_PROC = Path("/proc/self")
_UNLIMITED = 2**62  # version 1 of cgroups writes a number above this


def available_memory() -> int:
    """Bytes this process can still take, within its control groups and its `ulimit`."""
    return max(0, min([int(psutil.virtual_memory().available), *_cgroup_room(), *_ulimit_room()]))


def require_memory(
    nbytes: float, what: str, remedy: str = "Check the sizes, or use a machine with more memory."
) -> None:
    """Refuse `what` if it needs more memory than is available."""
    if nbytes < 2**24:  # not worth asking the operating system
        return
    available = available_memory()
    if nbytes > available:
        raise NoRoomError(
            f"{what} needs about {nbytes / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB is available. {remedy}"
        )


def thread_limit() -> int:
    """The number of threads that the user asks for, or else that the machine allows."""
    for name in ("BLOCKPREC_NUM_THREADS", "NUMBA_NUM_THREADS"):
        with suppress(ValueError):
            if (asked := int(os.environ.get(name, ""))) > 0:
                return min(asked, _MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return allowed_threads(len(os.sched_getaffinity(0)))
    return allowed_threads(os.cpu_count() or 1)


def allowed_threads(cores: int) -> int:
    """How many of `cores` are left to us by OMP_NUM_THREADS and by quotas of processor time."""
    counts = [cores]
    with suppress(ValueError):
        asked = int(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0])  # the outermost level
        if asked > 0:
            counts.append(asked)
    for group in _cgroups("cpu"):
        with suppress(ValueError):
            words = _words(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
            quota, period = map(int, words)
            if quota > 0:
                counts.append(quota // period)  # rounded down, since waiting threads use it up too
    return max(1, min(counts))


def _cgroup_room() -> Iterator[int]:
    """What each limit leaves. A group's other processes count, but not files that it caches."""
    for group in _cgroups("memory"):
        words = _words(group, "memory.stat")
        stat = dict(zip(words[::2], map(int, words[1::2]), strict=False))
        limits = [
            int(w) for w in _words(group, "memory.max", "memory.limit_in_bytes") if w != "max"
        ]
        # Version 1 also tells of the limits of parents that a container hides.
        limit = min([*limits, stat.get("hierarchical_memory_limit", _UNLIMITED)])
        if limit < _UNLIMITED:
            usage = _words(group, "memory.current", "memory.usage_in_bytes")
            files = ("active_file", "inactive_file")
            cached = sum(stat.get(f"total_{name}", stat.get(name, 0)) for name in files)
            yield limit - (int(usage[0]) - cached if usage else psutil.Process().memory_info().rss)


def _ulimit_room() -> Iterator[int]:
    if sys.platform == "linux":  # where both limits are known to cover mapped memory
        import resource

        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), used)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its parents, in both versions."""
    paths = {}
    for line in _text(_PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROC / "mountinfo").split("\n"):
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind in paths and (kind == "cgroup2" or controller in options):
            root, point = map(_unescaped, mount.split(" ")[3:5])
            if paths[kind].is_relative_to(root) and ".." not in paths[kind].parts:
                inside = paths[kind].relative_to(root)
                yield from (Path(point, part) for part in (inside, *inside.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _words(group: Path, *names: str) -> list[str]:
    """The words of those files that exist, since each version of cgroups has its own names."""
    return [word for name in names for word in _text(group / name).split()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
