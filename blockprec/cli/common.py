"""Options and output that the commands share."""

import json
import math
from collections.abc import Callable
from typing import Any

import click

from blockprec.krylov.stopping import NORMS
from blockprec.spec import NAMES

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)

SPEC_HELP = (
    "NAME[:key=value,...]. Names: " + ", ".join(NAMES) + ". Keys: velocity=agamma|ad, gamma=G, "
    "inner=amg|direct|boomeramg, cycles=N, schur=cmbar|mbar|bab."
)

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
        help="Remove a net boundary flux from the right-hand side, instead of refusing it.",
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


def print_rows(rows: list[tuple[str, str]]) -> None:
    """Print labelled lines. Control characters from a file do not reach the terminal."""
    width = max(len(label) for label, _ in rows) + 1
    for label, text in rows:
        click.echo("".join(c if c.isprintable() else " " for c in f"{label:<{width}} {text}"))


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
