"""Several solves in step, so that each product reads its matrix once for all of them.

Every solve is the ordinary one, with its own stopping and judgement. It runs in a thread that
serves as a coroutine: only one runs at any time, until it asks for a product. So the order of all
work is fixed, and what the solves share needs no lock.
"""

import threading
from collections.abc import Callable
from contextvars import copy_context
from queue import SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import BUNDLE

T = TypeVar("T")
Share = Callable[[Operator], Operator]  # gives the operator that a solve is to call instead


class _Abandoned(BaseException):
    """Ends a solve because another has failed."""


class _Request(NamedTuple):
    operator: Operator
    x: np.ndarray
    in_place: bool


class _Solve(Generic[T]):
    """It waits for `answer` to its `request`, or has ended with a `result`."""

    result: T
    answer: np.ndarray

    def __init__(self, solve: Callable[[Share], T]) -> None:
        self.request: _Request | None = None
        self._errors: list[BaseException] = []
        # Unlike a semaphore, these queues cannot be left locked by an interrupt.
        self._go, self._paused = SimpleQueue[bool](), SimpleQueue[None]()
        self.thread = threading.Thread(
            target=copy_context().run, args=(self._run, solve), daemon=True
        )

    def resume(self) -> None:
        """Let it run until its next request, or its end."""
        self.request = None
        self._go.put(True)
        self._paused.get()
        if self._errors:
            raise self._errors.pop()  # if kept, it would hold the solver in a reference cycle

    def abandon(self) -> None:
        self._go.put(False)

    def ask(self, request: _Request) -> np.ndarray:
        self.request = request
        self._paused.put(None)
        self._wait()
        return self.answer

    def _wait(self) -> None:
        if not self._go.get():
            raise _Abandoned

    def _run(self, solve: Callable[[Share], T]) -> None:
        try:
            self._wait()
            self.result = solve(lambda operator: _Shared(operator, self))
        except _Abandoned:
            pass
        except BaseException as error:
            self._errors.append(error)
        self._paused.put(None)


class _Shared(Operator):
    def __init__(self, operator: Operator, solve: _Solve[Any]) -> None:
        super().__init__(operator.shape[0])
        self._operator, self._solve, self.symmetric = operator, solve, operator.symmetric

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._solve.ask(_Request(self._operator, np.ascontiguousarray(x), False))

    def overwrite(self, x: np.ndarray) -> None:
        self._solve.ask(_Request(self._operator, x, True))


def in_step(functions: list[Callable[[Share], T]]) -> list[T]:
    """The result of each function. The first error ends them all."""
    ready = solves = [_Solve(function) for function in functions]
    try:
        for solve in solves:
            solve.thread.start()
        while ready:
            for solve in ready:
                solve.resume()
            waiting: dict[tuple[int, bool], list[_Solve[T]]] = {}
            for solve in solves:
                if request := solve.request:
                    waiting.setdefault((id(request.operator), request.in_place), []).append(solve)
            # Serving the most lets those that have fallen out of step join in again.
            ready = max(waiting.values(), key=len, default=[])
            requests = [solve.request for solve in ready if solve.request]
            for solve, answer in zip(ready, _answers(requests), strict=True):
                solve.answer = answer
        return [solve.result for solve in solves]
    finally:
        for solve in solves:
            solve.abandon()  # all of them first, as the wait may be interrupted too
        for solve in solves:
            if solve.thread.is_alive():
                solve.thread.join()


def _answers(requests: list[_Request]) -> list[np.ndarray]:
    """The requests are alike but for their vectors."""
    xs = [request.x for request in requests]
    if not xs:
        return []
    operator, _, in_place = requests[0]
    alone = len(xs) % BUNDLE == 1  # a bundle for one vector would be slower
    many, one = xs[: len(xs) - alone], xs[len(xs) - alone :]
    with np.errstate(all="ignore"):  # as in a single solve, which reports what is not finite
        if not in_place:
            return [*(operator.apply_many(many) if many else []), *map(operator.apply, one)]
        if many:
            operator.overwrite_many(many)
        if one:
            operator.overwrite(*one)
        return xs
