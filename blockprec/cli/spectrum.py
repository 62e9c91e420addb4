"""blockprec spectrum"""

import sys
from contextlib import redirect_stdout
from itertools import product
from typing import Any

import click

from blockprec.cli.common import running, spec_option
from blockprec.cli.reporting import RecordedCommand, output_options, show, take_outputs
from blockprec.errors import BlockprecError, InputError


@click.command("spectrum", cls=RecordedCommand, context_settings={"show_default": True})
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@spec_option(
    "one that suits the system; mbar for the paper's",
    "Repeat -p for several, or sweep with slashes, as in bab:gamma=0/0.1/1.",
)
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
@click.option(
    "--eigenvectors",
    metavar="FILE",
    help="Find one at each end, draw them where there is a mesh, and write them as .npz or .vtu.",
)
@click.option("--field-of-values", is_flag=True, help="Find its boundary, if P^-1 K is not normal.")
@click.option("--pseudospectra", is_flag=True, help="Find them on a grid, if it is not normal.")
@output_options
def command(files: tuple[str, ...], specs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Find the spectrum's ends, and the equivalences of the blocks."""
    from blockprec.analysis import spectrum
    from blockprec.analysis.variants import variants

    outputs = take_outputs(options, files)
    spectra, document, errors, interrupted = [], [], [], False
    with redirect_stdout(sys.stderr):  # a user's file may print
        names = [variant.label for variant in variants(specs)] if specs else [None]
    options["eigenvectors"] = "eigenvectors" in outputs
    for file, spec in product(files, names):
        try:
            with running(spec):
                spectra.append(spectrum(file, spec, **options))
            document.append(spectra[-1].summary())
        except BlockprecError as error:  # the others go on
            errors.append(str(error))
            document.append({"file": file, "preconditioner": spec, "error": str(error)})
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
