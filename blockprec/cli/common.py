"""Options and output that the commands share."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from traceback import walk_tb
from typing import Any

import click

from blockprec.cli.stdout import in_shell_words, reserve_stdout
from blockprec.errors import BlockprecError, InputError, is_interrupt
from blockprec.krylov.stopping import NORMS


def _on_json(_: click.Context, __: click.Parameter, wanted: bool) -> bool:
    if wanted:
        reserve_stdout()
    return wanted


json_option = click.option(
    "--json",
    "as_json",
    is_flag=True,
    callback=_on_json,
    help="Print one JSON document and nothing else.",
)

_SPEC_HELP = (
    "NAME[:key=value,...], such as auto, direct or bab:gamma=0.1; `blockprec list` shows them all. "
    "Your own is file.py:NAME[:key=value,...], module:NAME, or the name of a plug-in."
)
_CALLERS = ("blockprec", "contextlib", "scipy")  # what stands between a command and a user's code

_SOLVE_OPTIONS = (
    click.option("--rtol", default=1e-8, show_default=True, help="Relative residual to reach."),
    click.option(
        "--norm",
        type=click.Choice(NORMS),
        default="true",
        show_default=True,
        help="The residual that --rtol applies to.",
    ),
    click.option("--maxiter", default=1000, show_default=True, help="Iteration limit."),
    click.option(
        "--project-rhs",
        is_flag=True,
        help="Remove a part of the right-hand side that has no solution, instead of refusing it.",
    ),
    click.option(
        "--backend",
        type=click.Choice(["native", "petsc"]),
        default="native",
        show_default=True,
        help="Threads on this machine, or PETSc under mpiexec.",
    ),
)


def solve_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --rtol, --norm, --maxiter, --project-rhs and --backend."""
    for option in reversed(_SOLVE_OPTIONS):
        command = option(command)
    return command


def stopping_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add those, without --backend."""
    for option in reversed(_SOLVE_OPTIONS[:-1]):
        command = option(command)
    return command


def spec_option(default: str, more: str = "") -> Callable[..., Any]:
    """Add -p. It always collects a tuple, since click would keep the last and say nothing."""
    text = f"{_SPEC_HELP} {more}".rstrip() + f"  [default: {default}]"
    return click.option("-p", "--preconditioner", "specs", multiple=True, metavar="SPEC", help=text)


def one_spec(specs: tuple[str, ...]) -> str | None:
    if len(specs) > 1:
        raise InputError(
            "this command takes one preconditioner at a time. Give -p once, or use "
            "`blockprec compare`."
        )
    return specs[0] if specs else None


@contextmanager
def running(spec: str | None) -> Iterator[None]:
    """If `spec` is a user's function, it may print, and what it raises is bad input."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (BlockprecError, MemoryError):
        raise
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from error
        from blockprec.preconditioners.registry import recipes

        if spec is None or spec.partition(":")[0].strip().lower() in recipes():
            raise
        places = (
            f" at {frame.f_code.co_filename}, line {line}"
            for frame, line in walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _CALLERS
        )
        raise InputError(
            f"the preconditioner '{spec}' failed{next(places, '')}: {type(error).__name__}: "
            f"{error}. It must be a recipe, or a function from the reduced system to a "
            "LinearOperator."
        ) from error


def print_rows(rows: list[tuple[str, str]]) -> None:
    """Print labelled lines. Control characters from a file do not reach the terminal."""
    width = max(len(label) for label, _ in rows) + 1
    for label, text in rows:
        line = f"{label:<{width}} {in_shell_words(text) if label == 'note' else text}"
        click.echo("".join(c if c.isprintable() else " " for c in line))


def print_json(document: Any) -> None:
    """Print strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    click.echo(json.dumps(_strict(document), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
