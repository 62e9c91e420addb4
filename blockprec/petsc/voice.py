"""A command on several ranks: one of them speaks, and an error ends them all."""

import logging
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from blockprec.errors import BlockprecError, InputError
from blockprec.inner.petsc import MPI, PETSc
from blockprec.petsc.exchange import together

_PATIENCE = 5.0  # seconds that a rank which has failed waits for the others to fail too
_LONG_PATIENCE = 30.0  # if the solve would then go on
_ASIDE = MPI.Comm.Create_keyval()


def is_root() -> bool:
    return MPI.COMM_WORLD.rank == 0


def on_root(action: Callable[[], object]) -> None:
    """Do something on rank 0 alone. If it refuses its input, all ranks do."""
    with together(MPI.COMM_WORLD):
        if is_root():
            action()


def aside(comm: MPI.Comm) -> list[MPI.Comm]:
    """Copies of `comm` for `all_arrive`, which all ranks must make before anything can fail. The
    second is for an error that ends the command."""
    if comm.Get_attr(_ASIDE) is None:
        comm.Set_attr(_ASIDE, [comm.Dup(), comm.Dup()])
    return list(comm.Get_attr(_ASIDE))


def all_arrive(comm: MPI.Comm, final: bool = False) -> None:
    """Call this on meeting an error, before going on. Ranks that have not met it are waiting for
    this one elsewhere, and would wait for ever, so then all are ended."""
    # Higher ranks wait longer, so that only one of those that have failed will speak.
    patience = (_PATIENCE if final else _LONG_PATIENCE) * (1 + comm.rank / comm.size)
    everyone, deadline = aside(comm)[final].Ibarrier(), time.monotonic() + patience
    while not everyone.Test():
        if (error := sys.exception()) and time.monotonic() > deadline:
            _end_all(comm, f"on rank {comm.rank}: {_text(error)}")
        time.sleep(0.002)


@contextmanager
def one_voice() -> Iterator[None]:
    """Let only rank 0 log and report errors. A failure on some ranks only aborts them all."""
    comm, logger = MPI.COMM_WORLD, logging.getLogger("blockprec")
    aside(comm)
    level = logger.level
    if not is_root():
        logger.setLevel(logging.CRITICAL)
    try:
        with _petsc_errors():
            yield
    except BaseException as error:
        all_arrive(comm, final=True)
        foreseen = isinstance(error, BlockprecError | KeyboardInterrupt | SystemExit)
        if comm.size > 1 and not comm.allreduce(foreseen, MPI.LAND):
            # A traceback keeps PETSc's objects alive, and ranks that disagree on those never exit.
            if is_root():
                _end_all(comm, _text(error))
            comm.Barrier()
        if is_root():
            raise
        sys.exit(130 if isinstance(error, KeyboardInterrupt) else 2)
    finally:
        logger.setLevel(level)


def _end_all(comm: MPI.Comm, message: str) -> None:
    print(f"error: {message}", file=sys.stderr, flush=True)
    comm.Abort(2)


def _text(error: BaseException) -> str:
    if isinstance(error, MemoryError) and not isinstance(error, BlockprecError):
        return "out of memory. Use more ranks or machines."
    return str(error) if isinstance(error, BlockprecError) else traceback.format_exc()


@contextmanager
def _petsc_errors() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc failed. Check PETSC_OPTIONS. It reports: {error}") from error
