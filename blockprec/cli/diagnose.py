"""blockprec diagnose"""

import sys
from typing import Any

import click

from blockprec.cli.common import one_spec, running, spec_option
from blockprec.cli.reporting import RecordedCommand, output_options, show, take_outputs


@click.command("diagnose", cls=RecordedCommand, context_settings={"show_default": True})
@click.argument("file", metavar="FILE")
@spec_option("iterative; upper:schur=lsc if the system is not symmetric")
@click.option("--rtol", default=1e-8, help="Relative residual at which each count ends.")
@click.option("--maxiter", default=1000, help="Iteration limit of each count.")
@output_options
def command(file: str, specs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Find which block costs the iterations, and what to try next.

    It counts them with each block made exact in turn, which takes a factorisation of the system.
    """
    spec = one_spec(specs)
    from blockprec.analysis import diagnose

    outputs = take_outputs(options, (file,))
    with running(spec):
        found = diagnose(file, spec, **options)
    show(found, found.summary() if as_json else None, outputs)
    if not found.converged:
        click.echo("did not converge with either block exact. Raise --maxiter.", err=True)
        sys.exit(1)
