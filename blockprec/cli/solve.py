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
from blockprec.cli.stdout import tell
from blockprec.errors import InputError, naming
from blockprec.krylov.stopping import StoppingRule

if TYPE_CHECKING:
    from blockprec.result import Result

log = logging.getLogger(__name__)


@click.command("solve")
@click.argument("file")
@click.option("--rhs", metavar="FILE[:VARIABLE]", help="The right-hand side, as one vector.")
@click.option(
    "--fields",
    metavar="FILE_OR_RANGES",
    help="The field of each row of a matrix, as for `convert`.  [default: found from the matrix]",
)
@click.option("--labels", metavar="u=0,p=1,...", help="What the labels in a fields file mean.")
@click.option(
    "--roles",
    metavar="P=pressure,...",
    help="Which fields are a pressure, a trace or a pressure-trace, whatever their names.",
)
@click.option("--mirror", is_flag=True, help="A triangular matrix stands for a symmetric one.")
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
    """Solve a matrix or a stored system.

    \b
    Examples:
      blockprec solve K.mtx --rhs b.txt -o x.npy
      blockprec solve run.mat:K --rhs run.mat:b --fields u=0:900,p=900:
      blockprec solve cavity.h5 -p bab
    """
    spec = one_spec(specs) or "auto"
    given = {name: options.pop(name) for name in ("rhs", "fields", "labels", "roles", "mirror")}
    if backend == "petsc":
        for name in (name for name, value in (given | {"x0": x0}).items() if value):
            raise InputError(
                f"the PETSc back end takes no --{name}. Leave it out, or use the native one."
            )
        _on_all_ranks(file, spec, output, as_json, options)
        return
    from blockprec import recipes  # noqa: F401  (this reads the user's own)
    from blockprec.preconditioners.spec import parse_spec

    with running(spec):
        try:
            parse_spec(spec)
        except InputError:
            from blockprec.analysis.variants import one_variant  # slow to import

            one_variant(spec)  # this has the better message for a sweep
            raise
    from blockprec.cli.inputs import files_read, read_input
    from blockprec.solver import solve

    _check(files_read(file, given), output, options)
    if any(os.environ.get(name, "1") != "1" for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")):
        log.warning("every MPI rank solves the whole system; add --backend petsc to share it")
    start = time.perf_counter()
    system, hints = read_input(file, x0, **given)
    read = time.perf_counter() - start
    with running(spec), naming(None if hasattr(system, "blocks") else file):
        result = solve(system, preconditioner=spec, **hints, **options)
    result.seconds["read"] += read
    if output:
        _write(result, output)
    _show(result, as_json)


def _on_all_ranks(
    file: str, spec: str, output: str | None, as_json: bool, options: dict[str, Any]
) -> None:
    from blockprec.io import files_of
    from blockprec.petsc.from_file import Session
    from blockprec.petsc.voice import is_root, on_root, one_voice
    from blockprec.preconditioners.spec import parse_spec
    from blockprec.system.ordering import Ordering

    with one_voice():
        on_root(lambda: parse_spec(spec))
        on_root(lambda: _check(files_of(file), output, options))
        session = Session(file)
        result = session.solve(spec, **options)
        if output and _is_hdf5(output):
            session.save(result, output, **_record(result))
        elif output:
            whole = replace(result, fields=session.gathered(result))
            on_root(lambda: _write(replace(whole, ordering=Ordering(session.outline)), output))
    if is_root():
        _show(result, as_json)


def _check(inputs: list[Any], output: str | None, options: dict[str, Any]) -> None:
    """Refuse bad options before the long work."""
    StoppingRule(options["rtol"], options["norm"], options["maxiter"], options["atol"])
    if output:
        from blockprec.io.atomic import check_output

        check_output(output, inputs)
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


def _record(result: "Result") -> dict[str, Any]:
    """What a solution file keeps beside the fields."""
    names = "converged", "residual", "residuals", "backward_error", "error_estimate"
    return {name: getattr(result, name) for name in names} | {"preconditioner": result.chosen}


def _write(result: "Result", output: str) -> None:
    if _is_hdf5(output):
        from blockprec.io.solution_file import save_solution

        save_solution(result.fields, output, **_record(result))
    else:
        from blockprec.io.convert.export import write_vector

        write_vector(result.x, result.fields, output, [])


def _show(result: "Result", as_json: bool) -> None:
    """Print a result, and exit with status 1 if it has not converged."""
    if as_json:
        print_json(result.summary())
    else:
        print_rows(result.rows())
    if not result.converged:
        tell(f"did not converge: {result.reason}. {result.advice}")
        sys.exit(1)
