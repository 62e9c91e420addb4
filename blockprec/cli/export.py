"""blockprec export"""

from typing import TYPE_CHECKING

import click

from blockprec.cli.common import json_option, print_json

if TYPE_CHECKING:
    from blockprec.system import System


@click.command("export")
@click.argument("file")
@click.argument("out")
@click.option(
    "--format",
    type=click.Choice(["mtx", "petsc"]),
    help="The format of the files in a folder.  [default: mtx]",
)
@click.option(
    "--condensed",
    is_flag=True,
    help="Eliminate u and p first, and write [A B^T; B -C] in the traces, with Mbar as M.",
)
@click.option(
    "--monolithic", is_flag=True, help="Write one matrix, its right-hand side and index sets."
)
@json_option
def command(
    file: str, out: str, format: str | None, condensed: bool, monolithic: bool, as_json: bool
) -> None:
    """Write a system for MATLAB, PETSc or any reader of Matrix Market.

    OUT is a .mat file, a PETSc binary file (.petsc, .dat or .bin), or a folder that gets one file
    for each block.
    """
    from blockprec.io import load
    from blockprec.io.convert.export import export, system_format

    system_format(out, format)
    system = load(file)
    places = export(_condensed(system) if condensed else system, out, format, monolithic=monolithic)
    if as_json:
        print_json(places)
    else:
        click.echo("\n".join(f"{n:<11} {click.format_filename(at)}" for n, at in places.items()))


def _condensed(system: "System") -> "System":
    from blockprec.condensation import condense
    from blockprec.system import SaddleSystem

    if isinstance(system, SaddleSystem):
        return system
    reduced = condense(system)
    K, b, u, p = reduced.matrix(), reduced.rhs(), reduced.velocity, reduced.pressure
    pair = SaddleSystem(
        A=K[u, u],
        B=K[p, u],
        C=-K[p, p],
        M=system.blocks.get("Mbar"),
        rhs={"u": b[u], "p": b[p]} if system.rhs else None,
    )
    pair.path = system.path
    return pair
