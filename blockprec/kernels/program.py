"""A fixed sequence of products and vector sums, recorded once and replayed without Python.

A multigrid cycle has hundreds of steps, most of them shorter than a call from Python or the
waking of a thread. `core/panels/replay.hpp` says how threads share them.
"""

from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from blockprec import _core
from blockprec.kernels.colouring import Stages
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.panels import Panels
from blockprec.kernels.threads import thread_count
from blockprec.kernels.vectors import BUNDLE, Vectors

_BYTES_PER_PIECE = 80_000  # to be worth a claim
_PIECES_PER_THREAD = 3
_STAGGER = 72  # entries between the starts of work spaces, which would else collide in the cache

Pieces = list[tuple[int, int]]


class Slot(NamedTuple):
    """A vector: a range of the input (0), the output (1) or the work space (2)."""

    buffer: int
    offset: int
    size: int


Term = tuple[float, Slot]  # a factor, which is not zero, and a vector


class _Step(NamedTuple):
    """y = alpha A x + the terms, or without a matrix the terms alone."""

    matrix: Panels | None
    y: Slot
    alpha: float
    x: Slot
    terms: tuple[Term, ...]
    pieces: Pieces  # independent of each other, and dealt to the threads in this order


class Program:
    def __init__(self, size: int) -> None:
        self.input, self.output = Slot(0, 0, size), Slot(1, 0, size)
        self._steps: list[_Step] = []
        self._work_size = self._largest = 0
        self._spare: list[np.ndarray] = []

    def vector(self, size: int) -> Slot:
        self._work_size += size
        return Slot(2, self._work_size - size, size)

    def multiply(
        self, y: Slot, alpha: float, A: Panels, x: Slot, *terms: Term,
        cuts: list[int] | None = None, like: Stages | None = None,
    ) -> None:  # fmt: skip
        """y = alpha A x + up to three terms, on the groups from cuts[0] to cuts[-1], or on all.

        Each thread gets the groups that it has in the stages `like`, which are then in its cache.
        """
        count, cost = A.rptr.size - 1, A.cost()
        if cuts is None:
            pieces = _dealt(like or [[0, count]], cost)
        else:
            pieces = _joined(cuts, _piece_count(cost * (cuts[-1] - cuts[0]) / max(count, 1)))
        self._largest = max(self._largest, cost)
        if pieces:
            self._steps.append(_Step(A, y, alpha, x, terms, pieces))

    def combine(self, y: Slot, *terms: Term, like: Stages | None = None) -> None:
        """y = the sum of one to three terms. `like` counts entries."""
        pieces = _dealt(like or [[0, y.size]], 16 * y.size)
        self._steps.append(_Step(None, y, 0.0, y, terms, pieces))

    def traffic(self) -> int:
        """The bytes of matrix that one run reads."""
        return sum(
            int(A.start[hi] - A.start[lo]) * (A.data.nbytes + A.columns.nbytes) // A.columns.size
            for step in self._steps
            if (A := step.matrix) is not None and A.columns.size
            for lo, hi in step.pieces
        )

    def __call__(self, x: np.ndarray, in_place: bool = False) -> np.ndarray:
        if x.shape != (self.input.size,):
            raise ValueError(f"expected a vector of size {self.input.size}, not {x.shape}")
        x = np.ascontiguousarray(x, np.float64)
        y = x if in_place else np.empty(x.size)
        self.many([x], [y])
        return y

    def many(self, xs: Vectors, ys: Vectors) -> None:
        """Run it on each of xs. An output may be its input, where a single run allows that."""
        threads = thread_count(2 * self._largest)
        for first in range(0, len(xs), BUNDLE):
            inputs, outputs = xs[first : first + BUNDLE], ys[first : first + BUNDLE]
            with self._work(len(inputs)) as work:
                self._recording.run(inputs, outputs, work, threads)

    @contextmanager
    def _work(self, count: int) -> Iterator[list[np.ndarray]]:
        """Work space, which is kept: fresh memory is slow. Callers may be concurrent."""
        work = []
        for _ in range(count):
            try:
                work.append(self._spare.pop())
            except IndexError:
                work.append(
                    large_zeros(self._work_size + _STAGGER * len(work))[_STAGGER * len(work) :]
                )
        yield work
        self._spare += work[::-1]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has its matrices at other addresses."""
        return {key: value for key, value in vars(self).items() if key != "_recording"}

    @cached_property
    def _recording(self) -> _core.Recording:
        recording = _core.Recording(self.input.size, self._work_size)
        for step in self._steps:
            recording.add_step(*step)
        return recording


def _piece_count(nbytes: float) -> int:
    most, threads = int(nbytes / _BYTES_PER_PIECE), thread_count()
    each = min(most // threads, _PIECES_PER_THREAD if threads > 1 else 1)
    return max(each * threads or most, 1)


def _joined(cuts: list[int], parts: int) -> Pieces:
    """The ranges between `cuts`, joined into at most `parts` of about equal length."""
    if parts == 1 or len(cuts) <= parts + 1:
        return list(pairwise(cuts if parts > 1 or len(cuts) < 2 else (cuts[0], cuts[-1])))
    middles, length = [(lo + hi) / 2 for lo, hi in pairwise(cuts)], (cuts[-1] - cuts[0]) / parts
    inner = [cuts[bisect(middles, cuts[0] + part * length)] for part in range(1, parts)]
    return list(pairwise(dict.fromkeys([cuts[0], *inner, cuts[-1]])))


def _dealt(stages: Stages, nbytes: float) -> Pieces:
    """Equal parts of each stage: the first of all stages, then the second, and so on."""
    threads = min(thread_count(), int(nbytes / _BYTES_PER_PIECE))
    if threads < 2:
        return [(0, stages[-1][-1])]
    parts = threads * min(
        -(-_PIECES_PER_THREAD // len(stages)), max(1, _piece_count(nbytes) // threads)
    )
    ends = [(cuts[0], cuts[-1] - cuts[0]) for cuts in stages]
    return [
        (lo + n * p // parts, lo + n * (p + 1) // parts) for p in range(parts) for lo, n in ends
    ]
