"""blockprec solve"""

import logging
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockprec.cli.common import (
    json_option,
    one_spec,
    print_json,
    print_rows,
    running,
    solve_options,
    spec_option,
)
from blockprec.errors import InputError
from blockprec.krylov.stopping import StoppingRule
from blockprec.spec import parse_spec

if TYPE_CHECKING:
    from blockprec.result import Result
    from blockprec.solver import Preconditioner
    from blockprec.system import System

log = logging.getLogger(__name__)


@click.command("solve")
@click.argument("file")
@spec_option("auto")
@solve_options
@click.option(
    "--atol", default=0.0, help="A 2-norm of the reduced residual that is small enough in any case."
)
@click.option(
    "--x0", metavar="FILE", help="A first guess: what -o writes, or any file of a vector."
)
@click.option(
    "-o", "--output", metavar="FILE", help="Write the solution: .h5, .mat, .npy, .mtx or .petsc."
)
@json_option
def command(
    file: str,
    specs: tuple[str, ...],
    backend: str,
    x0: str | None,
    output: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve a stored system for every field."""
    spec = one_spec(specs) or "auto"
    if backend == "petsc":
        if x0:
            raise InputError(
                "the PETSc back end takes no --x0. Leave it out, or use the native one."
            )
        _on_all_ranks(file, spec, output, as_json, options)
        return
    with running(spec):
        preconditioner = _resolved(spec)
    _check(file, output, options)
    from blockprec import io
    from blockprec.solver import solve

    if any(os.environ.get(name, "1") != "1" for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")):
        log.warning("every MPI rank solves the whole system; add --backend petsc to share it")
    start = time.perf_counter()
    system = io.load(file)
    read = time.perf_counter() - start
    guess = _first_guess(system, x0) if x0 else None
    with running(spec):
        result = solve(system, preconditioner, x0=guess, **options)
    if not isinstance(preconditioner, str):
        result = replace(result, preconditioner=spec, chosen=spec)
    result.seconds["read"] = read
    if output:
        _write(system, result, output)
    _show(result, as_json)


def _on_all_ranks(
    file: str, spec: str, output: str | None, as_json: bool, options: dict[str, Any]
) -> None:
    from blockprec.petsc.from_file import Session
    from blockprec.petsc.voice import is_root, on_root, one_voice

    with one_voice():
        on_root(lambda: parse_spec(spec))
        on_root(lambda: _check(file, output, options))
        session = Session(file)
        result = session.solve(spec, **options)
        if output:
            whole = replace(result, fields=session.gathered(result))
            on_root(lambda: _write(session.outline, whole, output))
        if is_root():
            _show(result, as_json)


def _first_guess(system: "System", path: str) -> Any:
    from blockprec.io.convert.first_guess import read_solution  # slow to import

    return read_solution(system, path)


def _resolved(spec: str) -> "Preconditioner":
    """A built-in name as it stands, or else the user's function."""
    try:
        parse_spec(spec)
    except InputError:
        from blockprec.analysis.variants import one_variant  # slow to import

        return one_variant(spec).preconditioner
    return spec


def _check(file: str, output: str | None, options: dict[str, Any]) -> None:
    """Refuse bad options before the long work."""
    StoppingRule(options["rtol"], options["norm"], options["maxiter"], options["atol"])
    if output:
        from blockprec.io import files_of
        from blockprec.io.atomic import check_output

        check_output(output, files_of(file))
        if not _is_hdf5(output):
            from blockprec.io.convert.export import solution_format

            solution_format(output)
        elif _holds_a_system(output):
            raise InputError(
                f"{output}: this is a system file, and the solution would replace it. Choose "
                "another output name."
            )


def _holds_a_system(path: str) -> bool:
    from blockprec.io import is_system_file

    try:
        return Path(path).exists() and is_system_file(path)
    except InputError:  # a damaged file may be replaced
        return False


def _is_hdf5(output: str) -> bool:
    from blockprec.io.atomic import HDF5_SUFFIXES

    return Path(output).suffix.lower() in HDF5_SUFFIXES


def _write(system: "System", result: "Result", output: str) -> None:
    if _is_hdf5(output):
        from blockprec.io.solution_file import save_solution

        save_solution(result.fields, output, converged=result.converged, residual=result.residual,
                      preconditioner=result.chosen, residuals=result.residuals,
                      backward_error=result.backward_error)  # fmt: skip
    else:
        from blockprec.io.convert import write_solution

        write_solution(system, result.fields, output)


def _show(result: "Result", as_json: bool) -> None:
    """Print a result, and exit with status 1 if it has not converged."""
    if as_json:
        print_json(result.summary())
    else:
        print_rows(result.rows())
    if not result.converged:
        click.echo(f"did not converge: {result.reason}. {result.advice}", err=True)
        sys.exit(1)
