"""Solving a stored system on all ranks of mpiexec."""

import gc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from blockprec.errors import naming
from blockprec.inner.petsc import MPI, PETSc, one_thread
from blockprec.io.atomic import PathLike
from blockprec.io.solution_file import save_in_pieces
from blockprec.kernels.clock import clock
from blockprec.petsc.border import border_of
from blockprec.petsc.exchange import together
from blockprec.petsc.kit import PetscKit
from blockprec.petsc.layout import NarrowOverlapError
from blockprec.petsc.reading import read_slabs
from blockprec.petsc.sharing import shared_out
from blockprec.preconditioners.spec import parse_spec
from blockprec.result import Result
from blockprec.solver import Solver


class _Solver(Solver):
    _kit = PetscKit


class Session:
    """A system file, spread over the ranks. Every rank makes every call."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._read(layers=1)
        self.outline = self._work.outline
        self.sizes, self.description = self.outline.sizes, self.outline.description

    def solve(self, spec: str, **options: Any) -> Result:
        """Like `blockprec.solve`, but the fields hold this rank's local unknowns."""
        parse_spec(spec)  # a bad name should not wait for the set-up
        try:
            with one_thread():
                result = _Solver(self._work, spec).solve(**options)
        except NarrowOverlapError:
            result = None
        self._work.release("setup")  # memory is what brings users here
        if border := self._work.found["border"]:
            border.core.release("setup")
        gc.collect()
        PETSc.garbage_cleanup(MPI.COMM_WORLD)
        if result is None:
            del self._work, border
            self._read(layers=2)
            return self.solve(spec, **options)
        if result.method != "LU":
            chosen = PETSc.Options().getString("ksp_type", result.method)
            result = replace(result, method=chosen.upper())
        return replace(result, seconds=result.seconds | {"read": self._seconds}, ordering=None)

    def gathered(self, result: Result) -> dict[str, np.ndarray]:
        """The whole fields on rank 0, in the numbering of the file."""
        halos = self._work.halos
        return {f: halos[f].gathered(x, self.sizes[f]) for f, x in result.fields.items()}

    def save(self, result: Result, path: PathLike, **attributes: Any) -> None:
        """Write a solution file. Rank 0 receives and writes one rank's share at a time."""
        comm, shares = self._work.comm, {}
        for field, x in result.fields.items():
            shares[field] = self._work.layout.in_slabs(field, x)

        def arriving(field: str) -> Iterator[np.ndarray]:
            yield shares[field]
            for rank in range(1, comm.size):
                comm.send(field, rank)
                yield comm.recv(source=rank)

        with together(comm):
            if comm.rank:
                while (wanted := comm.recv(source=0)) is not None:
                    comm.send(shares[wanted], 0)
                return
            try:
                save_in_pieces(self.sizes, arriving, path, **attributes)
            finally:
                for rank in range(1, comm.size):
                    comm.send(None, rank)

    def divergence(self, result: Result) -> float:
        """The residual of the equations for the pressure p, relative to their terms."""
        if "p" not in self.sizes:
            return np.nan
        system, owned = self._work.system, self._work.owned("p")
        residual = -system.rhs["p"][owned] if system.rhs else np.zeros(owned.size)
        size = abs(residual)
        for field, x in result.fields.items():
            rows = system.block("p", field)[owned]
            residual, size = residual + rows @ x, size + abs(rows) @ abs(x)
        squares = self._work.total(np.array([residual @ residual, size @ size]))
        return float(squares[0] / (squares[1] or 1.0)) ** 0.5

    def _read(self, layers: int) -> None:
        start = clock()
        with one_thread(), naming(self._path):
            read = partial(read_slabs, MPI.COMM_WORLD, self._path)
            self._work = work = shared_out(read, layers)
            work.found["border"] = border_of(work, read, layers)
        self._seconds = clock() - start
