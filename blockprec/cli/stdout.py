"""The standard streams: kept clear for a JSON document, and given up when they fail."""

import os
import sys
from contextlib import suppress
from traceback import walk_tb
from typing import TextIO

import click

_FLAGS = {
    "project_rhs=True": "--project-rhs",
    "give mirror=False": "give `solve` the matrix's own file, or convert it with --no-mirror",
    "ends_only=True": "--ends-only",
    "method='dense'": "--method dense",
    "method='lanczos'": "--method lanczos",
    "Raise maxiter": "Raise --maxiter",
    "Raise rtol": "Raise --rtol",
    "Lower steps": "Lower --steps",
    "Check the fields": "Check --fields",
    "Give each row to": "With --fields, give each row to",
}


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


def in_shell_words(message: str) -> str:
    """The library's messages name arguments. A command's name its flags."""
    for argument, flag in _FLAGS.items():
        message = message.replace(argument, flag)
    return message


def tell(message: str) -> None:
    """Print to standard error. If that is full, the work goes on and the exit status stands."""
    try:
        click.echo(in_shell_words(message), err=True)
    except OSError:
        give_up(sys.stderr)


def is_from_printing(error: OSError) -> bool:
    """Whether `error` arose in click.echo, through which the commands print everything."""
    return any(frame.f_code is click.echo.__code__ for frame, _ in walk_tb(error.__traceback__))


def give_up(stream: TextIO) -> None:
    """Drop what a stream still holds, on which Python would fail again as it ends."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
