"""blockprec spectrum"""

import sys
from typing import Any

import click

from blockprec.cli.common import one_spec, running, spec_option
from blockprec.cli.reporting import RecordedCommand, output_options, show, take_outputs
from blockprec.errors import BlockprecError, InputError


@click.command("spectrum", cls=RecordedCommand, context_settings={"show_default": True})
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@spec_option("one that suits the system; mbar for the paper's")
@click.option(
    "--method",
    type=click.Choice(["auto", "dense", "lanczos"]),
    default="auto",
    help="Every eigenvalue of a small system, or the ends of any, without a dense matrix.",
)
@click.option("--tol", default=0.01, help="Relative error at which an estimate has converged.")
@click.option("--steps", default=5000, help="Limit on the Lanczos steps for each range.")
@click.option("--rtol", default=1e-8, help="Residual reduction for the bound on iterations.")
@click.option("--ends-only", is_flag=True, help="Leave out the equivalences and inner solvers.")
@click.option("--eigenvalues", metavar="FILE", help="Write the eigen- or Ritz values as CSV.")
@output_options
def command(files: tuple[str, ...], specs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Find the spectrum's ends, and which block limits convergence."""
    spec = one_spec(specs)
    from blockprec.analysis import spectrum

    outputs = take_outputs(options, files)
    spectra, document, errors, interrupted = [], [], [], False
    for file in files:
        try:
            with running(spec):
                spectra.append(spectrum(file, spec, **options))
            document.append(spectra[-1].summary())
        except BlockprecError as error:  # the other files go on
            errors.append(str(error))
            document.append({"file": file, "error": str(error)})
        except KeyboardInterrupt:
            interrupted = True
            break
    if spectra:
        show(spectra, document if as_json else None, outputs)
    if interrupted:
        raise KeyboardInterrupt
    if errors:
        raise InputError("\nerror: ".join(dict.fromkeys(errors)))
    if not all(result.converged for result in spectra):
        click.echo("did not converge: see the marked estimates. Raise --steps.", err=True)
        sys.exit(1)
