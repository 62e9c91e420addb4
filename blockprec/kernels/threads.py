"""Running a kernel on ranges of its work, one range to a thread.

Plain threads, unlike Numba's parallel loops, survive fork, may be used from several threads at
once, compile no extra code and leave the caller's thread settings alone. Every output has one
writer, so results do not depend on the number of threads.
"""

import os
import threading
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

import numpy as np

from blockprec import _core
from blockprec.kernels.atomics import LINE, await_handover
from blockprec.kernels.jit import is_quick

_tasks: SimpleQueue = SimpleQueue()
_workers: list[threading.Thread] = []

# Hints only; the queues decide. A thread watches them for a while before it sleeps on a queue,
# because a core that has gone idle can take milliseconds to wake in a virtual machine.
_counts, _POSTED, _FINISHED = np.zeros(2 * LINE, np.int64), 0, LINE


def thread_count(nbytes: float = float("inf")) -> int:
    """How many threads are worth waking for work that touches `nbytes`."""
    return 1 if is_quick() else _core.thread_count(nbytes)


@contextmanager
def thread_limit(count: int, bytes_per_thread: float | None = None) -> Iterator[None]:
    """Use at most `count` threads for a while, in the whole process."""
    before = _core.thread_limits()
    _core.set_thread_limits(count, bytes_per_thread or before[1])
    try:
        yield
    finally:
        _core.set_thread_limits(*before)


def split(function: Callable[..., Any], count: int, nbytes: float, *args: Any) -> list[Any]:
    """Call `function(lo, hi, *args)` on ranges that cover 0..count. Returns each result."""
    parts = min(thread_count(nbytes), max(count, 1))
    ranges = [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    return run(function, ranges, *args)


def joined(cuts: Sequence[int], parts: int) -> list[tuple[int, int]]:
    """The ranges between `cuts`, joined into at most `parts` of about equal length."""
    if parts == 1 or len(cuts) <= parts + 1:
        return list(pairwise(cuts if parts > 1 or len(cuts) < 2 else (cuts[0], cuts[-1])))
    middles, length = [(lo + hi) / 2 for lo, hi in pairwise(cuts)], (cuts[-1] - cuts[0]) / parts
    inner = [cuts[bisect(middles, cuts[0] + part * length)] for part in range(1, parts)]
    return list(pairwise(dict.fromkeys([cuts[0], *inner, cuts[-1]])))


def run(function: Callable[..., Any], ranges: Sequence[tuple[int, int]], *args: Any) -> list[Any]:
    """Call `function(lo, hi, *args)` on all ranges at once. Returns each result."""
    if len(ranges) <= 1:
        return [function(*bounds, *args) for bounds in ranges]
    return _together(function, ranges, args)


def _together(
    function: Callable[..., Any], ranges: Sequence[tuple[int, int]], args: tuple
) -> list[Any]:
    while len(_workers) < len(ranges) - 1:
        await_handover(_counts, _POSTED, 0)  # compiles it here rather than in a daemon thread
        _workers.append(threading.Thread(target=_serve, args=(_tasks,), daemon=True))
        _workers[-1].start()
    call, finished = _Call(function, ranges, args), int(_counts[_FINISHED])
    try:
        for part in range(1, len(ranges)):
            _tasks.put((call, part))
        _counts[_POSTED] += 1
        # The caller also takes the parts that no worker has begun, as on a busy machine.
        results = {p: call.perform(p) for p in range(len(ranges)) if call.claim(p, "caller")}
    finally:
        begun = sum(not call.claim(part, "caller") for part in range(len(ranges)))
        if call.outcomes.qsize() < begun:
            await_handover(_counts, _FINISHED, finished + begun)
        outcomes = dict(call.outcomes.get() for _ in range(begun))
        call.args = ()  # the queue may keep the call for longer
    for outcome in outcomes.values():
        if isinstance(outcome, BaseException):
            raise outcome
    return [result for _, result in sorted((results | outcomes).items())]


class _Call:
    def __init__(
        self, function: Callable[..., Any], ranges: Sequence[tuple[int, int]], args: tuple
    ) -> None:
        self.function, self.ranges, self.args = function, ranges, args
        self.outcomes: SimpleQueue = SimpleQueue()  # of the parts that workers took
        self._owners: dict[int, str] = {}

    def claim(self, part: int, who: str) -> bool:
        """Whether the part is theirs. It is one step, so an interrupt cannot lose a part."""
        return self._owners.setdefault(part, who) == who

    def perform(self, part: int) -> Any:
        return self.function(*self.ranges[part], *self.args)


def _serve(tasks: SimpleQueue) -> None:
    while True:
        _work(*tasks.get())  # in a call of its own, so that no array outlives its task
        posted = int(_counts[_POSTED])
        if tasks.empty():
            await_handover(_counts, _POSTED, posted + 1)


def _work(call: _Call, part: int) -> None:
    if call.claim(part, "worker"):
        try:
            call.outcomes.put((part, call.perform(part)))
        except BaseException as error:
            call.outcomes.put((part, error))
        _counts[_FINISHED] += 1


def _forget_workers() -> None:
    global _tasks
    _tasks = SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
