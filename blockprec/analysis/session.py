"""Several solves of one system with the native back end. The PETSc one has the same methods."""

import time
from typing import Any

from blockprec.analysis.sources import Source, system_of
from blockprec.condensation.workspace import Workspace
from blockprec.kernels.vectors import norm
from blockprec.limits import available_memory
from blockprec.result import Result
from blockprec.solver import Preconditioner, Solver
from blockprec.system import BlockSystem

# Imports and first calls cost about 0.1 s, which would decide the winner on a small system. So
# there, each name is set up once off the clock when a process first uses it.
_REHEARSED_SIZE = 100_000
_rehearsed: set[str] = set()


class Session:
    """Makes each piece once while memory lasts, and charges it to every solve that uses it."""

    def __init__(self, source: Source) -> None:
        start = time.perf_counter()
        self._system = system = system_of(source)
        self._read = time.perf_counter() - start
        self._work, self._memory = Workspace(system), available_memory()
        self._rehearsal = Workspace(system)
        self.sizes, self.description = system.sizes, system.description

    def solve(self, preconditioner: Preconditioner, **options: Any) -> Result:
        small = sum(self.sizes.values()) <= _REHEARSED_SIZE
        if small and isinstance(preconditioner, str) and preconditioner not in _rehearsed:
            brief: dict[str, Any] = {**options, "rtol": 0.5}
            Solver(self._rehearsal, preconditioner).solve(**brief)
            _rehearsed.add(preconditioner)
        if available_memory() < self._memory / 2:
            self._work.release("setup")
        result = Solver(self._work, preconditioner).solve(**options)
        result.seconds["read"] = self._read
        return result

    def divergence(self, result: Result) -> float:
        """The residual of the continuity equations, relative to the size of their terms."""
        system = self._system
        B = system.blocks["B_pu" if isinstance(system, BlockSystem) else "B"]
        residual, size = B @ result.u, abs(B) @ abs(result.u)
        if "C" in system.blocks:
            residual -= system.blocks["C"] @ result.p
            size += abs(system.blocks["C"]) @ abs(result.p)
        if system.rhs is not None:
            residual -= system.rhs["p"]
            size += abs(system.rhs["p"])
        unit = size.max(initial=0.0)  # squares must not overflow
        return norm(residual / unit) / norm(size / unit) if unit else 0.0
