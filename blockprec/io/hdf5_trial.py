"""A trial reading of an HDF5 file's structure, in a process that may safely die.

One wrong byte in a file's string heap sends the HDF5 library into an endless loop or makes it
allocate gigabytes, and Python can interrupt neither. So a forked child first touches every object,
attribute and string, under limits on time and memory. Without fork there is no trial.
"""

import faulthandler
import gc
import os
import signal
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import psutil

from blockprec.errors import InputError
from blockprec.io.atomic import PathLike
from blockprec.io.hdf5 import is_hdf5

_CPU_SECONDS = 2  # for one object
_WALL_SECONDS = 60  # a child stuck on a lock or a slow disk says nothing about the file
_SPARE_BYTES = 2**28
_FAILED = 1


def check_structure(path: PathLike) -> None:
    """Refuse a file on which the HDF5 library would hang, crash or exhaust memory."""
    if not (hasattr(os, "fork") and is_hdf5(path)):
        return
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()  # warns about other threads, which the child never waits for
        if child == 0:
            try:
                _rehearse(path)
            finally:
                os._exit(0)  # ordinary errors are left for the real reading to report
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except OSError:
        return
    if status not in (0, -signal.SIGALRM):
        raise InputError("the HDF5 structure is damaged. Copy or export the file again.")


def _rehearse(path: PathLike) -> None:
    import resource  # absent from Windows

    gc.disable()  # what the parent left behind is not for the child to close
    faulthandler.disable()
    for timer in (signal.SIGPROF, signal.SIGALRM):
        signal.signal(timer, signal.SIG_DFL)
    signal.alarm(_WALL_SECONDS)
    memory = psutil.Process().memory_info().vms + _SPARE_BYTES + 4 * Path(path).stat().st_size
    for limit, value in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, memory)):
        with suppress(ValueError, OSError):
            resource.setrlimit(limit, (value, value))

    signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)
    pending, seen = [h5py.File(path, "r")["/"]], set()
    while pending:
        node = pending.pop()
        with suppress(Exception):
            if node.id not in seen:
                seen.add(node.id)
                _touch(node, pending)


def _touch(node: Any, pending: list[Any]) -> None:
    signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)
    for name in node.attrs:
        _fetch(node.attrs, name)
    if isinstance(node, h5py.Group):
        for name in node:
            signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)
            with suppress(Exception):
                if isinstance(node.get(name, getlink=True), h5py.HardLink):
                    pending.append(node[name])
    elif node.size == 1 and node.dtype.hasobject and not (node.is_virtual or node.external):
        _fetch(node, ())


def _fetch(container: Any, key: Any) -> None:
    with suppress(Exception):
        try:
            container[key]
        except (OSError, MemoryError) as error:
            if isinstance(error, MemoryError) or "alloc" in str(error):
                os._exit(_FAILED)
