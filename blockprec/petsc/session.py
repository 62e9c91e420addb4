"""Solving a stored system on all ranks of mpiexec."""

import gc
import logging
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike
from blockprec.kernels.jit import clock
from blockprec.krylov.driver import Apply, Method
from blockprec.petsc import fieldsplit
from blockprec.petsc.exchange import together
from blockprec.petsc.krylov import Krylov
from blockprec.petsc.runtime import MPI, PETSc, one_thread
from blockprec.petsc.slabs import read_slabs
from blockprec.petsc.subdomain import Subdomain
from blockprec.preconditioners.named import Named
from blockprec.result import Result
from blockprec.solver import Solver
from blockprec.spec import Spec

_PATIENCE = 5.0  # seconds that a rank which has failed waits for the others to fail too


class Session:
    """A system file, spread over the ranks. Every rank makes every call."""

    def __init__(self, path: PathLike) -> None:
        start = clock()
        with one_thread(), naming(path):
            self._work = Subdomain(read_slabs(MPI.COMM_WORLD, path))
        self._read = clock() - start
        self.outline = self._work.outline
        self.sizes, self.description = self.outline.sizes, self.outline.description

    def solve(self, spec: str, **options: Any) -> Result:
        """Like `blockprec.solve`, but the fields hold this rank's local unknowns."""
        with one_thread():
            result = _Solver(self._work, spec).solve(**options)
        self._work.release("setup")  # memory is what brings users here
        gc.collect()
        PETSc.garbage_cleanup(self._work.comm)
        result.seconds["read"] = self._read
        return result

    def gathered(self, result: Result) -> dict[str, np.ndarray]:
        """The whole fields on rank 0, in the numbering of the file."""
        halos = self._work.halos
        return {f: halos[f].gathered(x, self.sizes[f]) for f, x in result.fields.items()}

    def divergence(self, result: Result) -> float:
        """The residual of the equations for the cell pressure, relative to their terms."""
        system, owned = self._work.system, self._work.halos["p"].owned
        B, g = system.blocks["B_pu"][owned], system.rhs["p"][owned] if system.rhs else 0.0
        terms = B @ result.u - g, abs(B) @ abs(result.u) + abs(g)
        residual, size = self._work.comm.allreduce(np.array([v @ v for v in terms]))
        return float(residual / (size or 1.0)) ** 0.5


class _Solver(Solver):
    reduced: Any
    preconditioner: Any

    def _build(self, work: Any, spec: Spec) -> Named:
        return fieldsplit.build(work, spec)

    def _count(self, work: Any, fields: Iterable[str]) -> int:
        return sum(work.outline.sizes[field] for field in fields)

    def _largest(self, x: np.ndarray) -> float:
        return self.reduced.comm.allreduce(super()._largest(x[self.reduced.halo.owned]), MPI.MAX)

    def _method(self, A: Apply) -> Method:
        return Krylov(self.reduced, A, self.preconditioner)

    def _check_velocity(self, named: Any) -> None:
        named.parts[0][1].solver.check_definite()


def is_root() -> bool:
    return MPI.COMM_WORLD.rank == 0


def on_root(action: Callable[[], object]) -> None:
    """Do something on rank 0 alone. If it refuses its input, all ranks do."""
    with together(MPI.COMM_WORLD):
        if is_root():
            action()


@contextmanager
def one_voice() -> Iterator[None]:
    """Let only rank 0 log and report errors. A failure on some ranks only aborts them all."""
    comm, logger = MPI.COMM_WORLD.Dup(), logging.getLogger("blockprec")
    level = logger.level
    if not is_root():
        logger.setLevel(logging.CRITICAL)
    try:
        with _petsc_errors():
            yield
    except Exception as error:
        everyone, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
        while not everyone.Test():
            if time.monotonic() > deadline:
                known = isinstance(error, InputError)
                text = error if known else traceback.format_exc()
                print(f"error: on rank {comm.rank}: {text}", file=sys.stderr, flush=True)
                comm.Abort(2)
            time.sleep(0.01)
        if is_root():
            raise
        sys.exit(2)
    finally:
        logger.setLevel(level)


@contextmanager
def _petsc_errors() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc failed. Check PETSC_OPTIONS. It reports: {error}") from error
