"""Running a kernel on ranges of its work, one range to a thread.

Plain threads, unlike Numba's parallel loops, survive fork, may be used from several threads at
once, compile no extra code and leave the caller's thread settings alone. Every output has one
writer, so results do not depend on the number of threads, which NUMBA_NUM_THREADS sets.
"""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import numba
import numpy as np

from blockprec.kernels.atomics import LINE, await_handover

# Handing work over takes some tens of microseconds: the time to stream this many bytes.
_BYTES_PER_THREAD = 400_000

_tasks: SimpleQueue = SimpleQueue()
_workers: list[threading.Thread] = []

# Hints only; the queues decide. A thread watches them for a while before it sleeps on a queue,
# because a core that has gone idle can take milliseconds to wake in a virtual machine.
_counts, _POSTED, _FINISHED = np.zeros(2 * LINE, np.int64), 0, LINE


def thread_count(nbytes: float = float("inf")) -> int:
    """How many threads are worth waking for work that touches `nbytes`."""
    most: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return max(1, int(min(most, nbytes / _BYTES_PER_THREAD)))


def split(function: Callable[..., Any], count: int, nbytes: float, *args: Any) -> list[Any]:
    """Call `function(lo, hi, *args)` on ranges that cover 0..count. Returns each result."""
    parts = min(thread_count(nbytes), max(count, 1))
    ranges = [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    return run(function, ranges, *args)


def run(function: Callable[..., Any], ranges: Sequence[tuple[int, int]], *args: Any) -> list[Any]:
    """Call `function(lo, hi, *args)` on all ranges at once. Results come in any order."""
    if len(ranges) == 1:
        return [function(*ranges[0], *args)]
    while len(_workers) < len(ranges) - 1:
        await_handover(_counts, _POSTED, 0)  # compiles it here rather than in a daemon thread
        _workers.append(threading.Thread(target=_serve, args=(_tasks,), daemon=True))
        _workers[-1].start()
    done: SimpleQueue = SimpleQueue()
    finished = int(_counts[_FINISHED]) + len(ranges) - 1
    for bounds in ranges[1:]:
        _tasks.put((function, (*bounds, *args), done))
    _counts[_POSTED] += 1
    try:
        first = function(*ranges[0], *args)
        _help(len(ranges) - 1)
        if done.qsize() < len(ranges) - 1:
            await_handover(_counts, _FINISHED, finished)
    finally:
        others = [done.get() for _ in ranges[1:]]
    for outcome in others:
        if isinstance(outcome, BaseException):
            raise outcome
    return [first, *others]


def _help(most: int) -> None:
    """Do the tasks that no worker has begun, as when the machine is busy with other work."""
    with suppress(Empty):
        for _ in range(most):
            _perform(*_tasks.get_nowait())
            _counts[_FINISHED] += 1


def _serve(tasks: SimpleQueue) -> None:
    while True:
        _perform(*tasks.get())  # in a call of its own, so that no array outlives its task
        _counts[_FINISHED] += 1
        posted = -1
        while posted < _counts[_POSTED] and tasks.empty():  # the caller may have taken it back
            posted = int(_counts[_POSTED])
            await_handover(_counts, _POSTED, posted + 1)


def _perform(function: Callable[..., Any], args: tuple, done: SimpleQueue) -> None:
    try:
        done.put(function(*args))
    except BaseException as error:
        done.put(error)


def _forget_workers() -> None:
    global _tasks
    _tasks = SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
