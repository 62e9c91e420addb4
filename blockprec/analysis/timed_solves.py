"""Several solves of one system with the native back end. The PETSc one has the same methods."""

import time
from typing import Any

import numpy as np

from blockprec.analysis import defaults
from blockprec.analysis.sources import Source, parameters_of, system_of
from blockprec.analysis.variants import is_built_in
from blockprec.condensation.workspace import Workspace
from blockprec.kernels.vectors import norm
from blockprec.limits import available_memory
from blockprec.result import Result
from blockprec.solver import Preconditioner, Solver
from blockprec.system import is_trace
from blockprec.system.scales import Role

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
        self.parameters = parameters_of(system)
        self._small = sum(self.sizes.values()) <= _REHEARSED_SIZE

    def suitable(self) -> list[str]:
        """The preconditioners to compare if the user names none."""
        return defaults.to_compare(self._rehearsal if self._small else self._work)

    def solve(self, preconditioner: Preconditioner, **options: Any) -> Result:
        if self._small and is_built_in(preconditioner) and preconditioner not in _rehearsed:
            brief: dict[str, Any] = {**options, "rtol": 0.5}
            Solver(self._rehearsal, preconditioner).solve(**brief)
            _rehearsed.add(str(preconditioner))
        if available_memory() < self._memory / 2:
            self._work.release("setup")
        result = Solver(self._work, preconditioner).solve(**options)
        result.seconds["read"] = self._read
        return result

    def divergence(self, result: Result) -> float | None:
        """The residual of the continuity equations, relative to the size of their terms.

        Those are the rows of the cell pressure, which a system may lack.
        """
        system, roles = self._system, self._work.roles
        pressures = [f for f in system.FIELDS if roles[f] is Role.PRESSURE and not is_trace(f)]
        if not pressures:
            return None
        row = max(pressures, key=self.sizes.__getitem__)  # not a field of multipliers
        residual = np.zeros(self.sizes[row]) if system.rhs is None else -system.rhs[row]
        size = abs(residual)
        for column, x in result.fields.items():
            B = system.block(row, column)
            residual, size = residual + B @ x, size + abs(B) @ abs(x)
        unit = size.max(initial=0.0)  # squares must not overflow
        return norm(residual / unit) / norm(size / unit) if unit else 0.0
