"""A fixed sequence of products and vector sums, recorded once and replayed without Python.

A multigrid cycle has hundreds of steps, most of them shorter than a call from Python or the
waking of a thread. Here threads claim the pieces of each step from a shared counter, and wait
only for earlier steps to finish. Any number of threads may join, so a busy one stalls nothing.
"""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types

from blockprec.kernels.atomics import LINE, increment, reached
from blockprec.kernels.jit import kernel
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.panels import Panels, multiply_rows
from blockprec.kernels.simd import intrinsic
from blockprec.kernels.threads import run, thread_count

_BYTES_PER_PIECE = 100_000
_CLAIMED, _DONE = 0, LINE


class Slot(NamedTuple):
    """A vector: a range of the input (0), the output (1) or the work space (2)."""

    buffer: int
    offset: int
    size: int


class _Step(NamedTuple):
    matrix: Panels | None  # None for a sum of vectors
    slots: tuple[Slot, ...]  # the result, then three operands
    factors: tuple[float, ...]
    cuts: list[int]  # the pieces, which are independent of each other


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
        self, A: Panels, x: Slot, y: Slot, beta: float = 0.0, alpha: float = 1.0,
        cuts: list[int] | None = None,
    ) -> None:  # fmt: skip
        """y = beta y + alpha A x, on the groups from cuts[0] to cuts[-1]; by default, on all."""
        cuts = self._cuts(A.rptr.size - 1, A.cost()) if cuts is None else cuts
        self._largest = max(self._largest, A.cost())
        self._steps.append(_Step(A, (y, x, x, x), (beta, alpha, 0.0), cuts))

    def combine(self, y: Slot, *terms: tuple[float, Slot]) -> None:
        """y = the sum of one to three terms (factor, vector)."""
        factors, slots = zip(*terms, *[(0.0, terms[0][1])] * (3 - len(terms)), strict=True)
        self._steps.append(_Step(None, (y, *slots), factors, self._cuts(y.size, 16 * y.size)))

    def traffic(self) -> int:
        """The bytes of matrix that one run reads."""
        return sum(
            int(A.start[cuts[-1]] - A.start[cuts[0]])
            * (A.data.nbytes + A.columns.nbytes)
            // A.columns.size
            for A, _, _, cuts in self._steps
            if A is not None and A.columns.size
        )

    def __call__(self, x: np.ndarray, in_place: bool = False) -> np.ndarray:
        if x.shape != (self.input.size,):
            raise ValueError(f"expected a vector of size {self.input.size}, not {x.shape}")
        x = np.ascontiguousarray(x, np.float64)
        y = x if in_place else np.empty(x.size)
        try:
            work = self._spare.pop()  # fresh memory is slow, and callers may be concurrent
        except IndexError:
            work = large_zeros(self._work_size)
        threads = [(0, 0)] * thread_count(2 * self._largest)
        run(_replay, threads, *self._tables, np.zeros(2 * _DONE, np.int64), x, y, work)
        self._spare.append(work)
        return y

    def __getstate__(self) -> dict[str, Any]:
        """A copy has its matrices at other addresses."""
        return {key: value for key, value in vars(self).items() if key != "_tables"}

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        """Steps as rows of numbers, and tasks as (first step, end step, lo, hi, tasks to await)."""
        rows: list[list[int]] = []
        tasks: list[list[int]] = []
        addresses = {id(None): [0] * 7}
        serial = False
        for number, (A, slots, _, cuts) in enumerate(self._steps):
            if A is not None and id(A) not in addresses:
                addresses[id(A)] = [a.ctypes.data for a in A.streams()[:6]] + [A.backward]
            places = [*slots[0][:2], *slots[1][:2], *slots[2][:2], *slots[3][:2]]
            rows.append([*addresses[id(A)], *places, cuts[0], cuts[-1]])
            if len(cuts) <= 2 and serial:
                tasks[-1][1] += 1  # one thread keeps a run of small steps
            else:
                before = len(tasks)
                tasks += [[number, number + 1, lo, hi, before] for lo, hi in pairwise(cuts)]
            serial = len(cuts) == 2 or (serial and len(cuts) < 2)
        factors = np.array([step.factors for step in self._steps], np.float64).reshape(-1, 3)
        return (
            np.array(rows, np.int64).reshape(-1, 17),
            factors,
            np.array(tasks, np.int64).reshape(-1, 5),
        )

    @staticmethod
    def _cuts(count: int, nbytes: int) -> list[int]:
        threads = thread_count()
        pieces = max(1, min(nbytes // _BYTES_PER_PIECE, 2 * threads, count)) if threads > 1 else 1
        return [count * piece // pieces for piece in range(pieces + 1)]


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


@kernel
def _replay(
    _lo: int, _hi: int, steps: np.ndarray, factors: np.ndarray, tasks: np.ndarray,
    counters: np.ndarray, x_in: np.ndarray, y_out: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    bases = (np.int64(x_in.ctypes.data), np.int64(y_out.ctypes.data), np.int64(work.ctypes.data))
    while True:
        task = increment(counters, _CLAIMED)
        if task >= len(tasks):
            return
        while not reached(counters, np.int64(_DONE), tasks[task, 4]):
            pass
        for s in range(tasks[task, 0], tasks[task, 1]):
            own = s == tasks[task, 0]
            lo, hi = (tasks[task, 2], tasks[task, 3]) if own else (steps[s, 15], steps[s, 16])
            # Only the addresses of these arrays matter: no kernel looks at their length.
            y = numba.carray(_pointer(bases[steps[s, 7]] + 8 * steps[s, 8]), 1, np.float64)
            u = numba.carray(_pointer(bases[steps[s, 9]] + 8 * steps[s, 10]), 1, np.float64)
            v = numba.carray(_pointer(bases[steps[s, 11]] + 8 * steps[s, 12]), 1, np.float64)
            w = numba.carray(_pointer(bases[steps[s, 13]] + 8 * steps[s, 14]), 1, np.float64)
            a, b, c = factors[s, 0], factors[s, 1], factors[s, 2]
            if steps[s, 0] == 0:
                _combine(lo, hi, y, a, u, b, v, c, w)
                continue
            multiply_rows(
                lo,
                hi,
                numba.carray(_pointer(steps[s, 0]), 1, np.int64),
                numba.carray(_pointer(steps[s, 1]), 1, np.int64),
                numba.carray(_pointer(steps[s, 2]), 1, np.int64),
                numba.carray(_pointer(steps[s, 3]), 1, np.int32),
                numba.carray(_pointer(steps[s, 4]), 1, np.int32),
                numba.carray(_pointer(steps[s, 5]), 1, np.float32),
                steps[s, 6] != 0,
                u,
                y,
                a,
                b,
            )
        increment(counters, _DONE)


@kernel
def _combine(
    lo: int, hi: int, y: np.ndarray,
    a: float, u: np.ndarray, b: float, v: np.ndarray, c: float, w: np.ndarray,
) -> None:  # fmt: skip
    for i in range(np.uint64(lo), np.uint64(hi)):
        y[i] = a * u[i] + b * v[i] + c * w[i]
