"""A command on several ranks: one of them speaks, and an error ends them all."""

import logging
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from blockprec.errors import InputError
from blockprec.inner.petsc import MPI, PETSc
from blockprec.petsc.exchange import together

_PATIENCE = 5.0  # seconds that a rank which has failed waits for the others to fail too
_LONG_PATIENCE = 30.0  # if the solve would then go on
_FINAL = 1  # the copy for an error that ends the command
_ASIDE = MPI.Comm.Create_keyval()


def is_root() -> bool:
    return MPI.COMM_WORLD.rank == 0


def on_root(action: Callable[[], object]) -> None:
    """Do something on rank 0 alone. If it refuses its input, all ranks do."""
    with together(MPI.COMM_WORLD):
        if is_root():
            action()


def aside(comm: MPI.Comm) -> list[MPI.Comm]:
    """Copies of `comm` for `all_arrive`, which all ranks must make before anything can fail."""
    if comm.Get_attr(_ASIDE) is None:
        comm.Set_attr(_ASIDE, [comm.Dup(), comm.Dup()])
    return list(comm.Get_attr(_ASIDE))


def all_arrive(comm: MPI.Comm, patience: float = _LONG_PATIENCE, which: int = 0) -> None:
    """Call this on meeting an error, before going on. Ranks that have not met it are waiting for
    this one elsewhere, and would wait for ever, so then all are ended."""
    everyone, deadline = aside(comm)[which].Ibarrier(), time.monotonic() + patience
    while not everyone.Test():
        if (error := sys.exception()) and time.monotonic() > deadline:
            text = error if isinstance(error, InputError) else traceback.format_exc()
            print(f"error: on rank {comm.rank}: {text}", file=sys.stderr, flush=True)
            comm.Abort(2)
        time.sleep(0.002)


@contextmanager
def one_voice() -> Iterator[None]:
    """Let only rank 0 log and report errors. A failure on some ranks only aborts them all."""
    logger = logging.getLogger("blockprec")
    aside(MPI.COMM_WORLD)
    level = logger.level
    if not is_root():
        logger.setLevel(logging.CRITICAL)
    try:
        with _petsc_errors():
            yield
    except Exception:
        all_arrive(MPI.COMM_WORLD, _PATIENCE, _FINAL)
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
