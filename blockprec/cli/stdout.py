"""The standard streams: kept clear for a JSON document, and given up when they fail."""

import os
import sys
from contextlib import suppress
from traceback import walk_tb
from typing import TextIO

import click


def reserve_stdout() -> None:
    """Leave standard output to `sys.stdout`. What else is written there goes to standard error.

    It is never undone: PETSc prints from its import (-info) until the process ends (-log_view).
    """
    stream = sys.__stdout__
    if stream is None or sys.stdout is not sys.__stdout__ or stream.fileno() != 1:
        return  # closed, not the process's own, or reserved already
    stream.flush()
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        kept = os.dup(1)
        os.dup2(2 if sys.__stderr__ else nowhere.fileno(), 1)
    sys.stdout = os.fdopen(kept, "w", encoding=stream.encoding, errors=stream.errors)
    # petsc4py sends PETSc's output to sys.stdout if that differs from the original.
    sys.__stdout__ = sys.stdout  # type: ignore[misc, assignment]


def tell(message: str) -> None:
    """Print to standard error. If that is full, the work goes on and the exit status stands."""
    try:
        click.echo(message, err=True)
    except OSError:
        give_up(sys.stderr)


def is_from_printing(error: OSError) -> bool:
    """Whether `error` arose in click.echo, through which the commands print everything."""
    return any(frame.f_code is click.echo.__code__ for frame, _ in walk_tb(error.__traceback__))


def give_up(stream: TextIO) -> None:
    """Drop what a stream still holds, on which Python would fail again as it ends."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
