"""blockprec compare"""

import logging
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from blockprec.cli.common import SPEC_HELP, solve_options
from blockprec.cli.reporting import OWN_HELP, RecordedCommand, output_options, show, take_outputs
from blockprec.errors import InputError

if TYPE_CHECKING:
    from blockprec.analysis import Comparison


@click.command("compare", cls=RecordedCommand)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "-p",
    "--preconditioner",
    "specs",
    multiple=True,
    metavar="SPEC",
    help=f"{SPEC_HELP} Repeat -p for several, or sweep with slashes, as in bab:gamma=0/0.1/1. "
    f"{OWN_HELP}  [default: the paper's variants and auto]",
)
@solve_options
@output_options
def command(files: tuple[str, ...], specs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Solve stored systems with several preconditioners, and tabulate the cost.

    Several meshes of one problem also give a refinement table. Ctrl-C keeps the runs that ended.
    """
    from blockprec.analysis import compare

    root = _is_root(options["backend"])
    outputs = take_outputs(options, files)
    if not root:
        logging.getLogger("blockprec").setLevel(logging.ERROR)
    with redirect_stdout(sys.stderr):  # a user's preconditioner may print
        comparison = compare(files, specs or None, **options)
    if root and (comparison.interrupted or any(case.sizes for case in comparison.cases)):
        show(
            comparison,
            comparison.summary() if as_json else None,
            outputs if comparison.cases else {},
        )
    _exit(comparison, root)


def _is_root(backend: str) -> bool:
    if backend == "native":
        return True
    from blockprec.petsc.session import is_root

    return is_root()


def _exit(comparison: "Comparison", root: bool) -> None:
    if comparison.interrupted:
        sys.exit(130)
    unusable = [case for case in comparison.cases if all(run.skipped for run in case.runs)]
    if unusable and root:
        raise InputError("\nerror: ".join(f"{c.file}: {c.runs[0].error}" for c in unusable))
    if unusable:
        sys.exit(2)
    runs = [run for case in comparison.cases for run in case.runs if not run.skipped]
    if failed := sum(not run.converged for run in runs):
        if root:
            click.echo(f"{failed} of {len(runs)} runs failed or did not converge", err=True)
        sys.exit(1)
