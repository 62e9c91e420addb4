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
    help="Eliminate the local unknowns first, and write the reduced system.",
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
    if condensed:
        system = _condensed(system)
    places = export(system, out, format, monolithic=monolithic)
    if as_json:
        print_json(places)
    else:
        click.echo("\n".join(f"{n:<11} {click.format_filename(at)}" for n, at in places.items()))


def _condensed(system: "System") -> "System":
    """The reduced system. One velocity and one pressure become the pair (u, p)."""
    from blockprec.condensation import condense
    from blockprec.system import SaddleSystem, simplest
    from blockprec.system.model import MASSES

    reduced = condense(system)
    if reduced.size == sum(system.sizes.values()):
        return system
    K, b, spans = reduced.matrix(), reduced.rhs(), reduced.slices
    masses = {n: reduced.mass(n) for n, f in MASSES.items() if f in spans and n in system.blocks}
    if reduced.saddle and reduced.hybridized and len(spans) == 2:
        spans = dict(zip(SaddleSystem.FIELDS, spans.values(), strict=True))
        masses = {"M": masses[reduced.mass_name]} if masses else {}
    else:
        spans = {field: spans[field] for field in system.FIELDS if field in spans}
    blocks = ((r, c, K[spans[r], spans[c]]) for r in spans for c in spans)
    last = list(reduced.slices)[-1]
    fits = system.S is not None and system.S.shape[0] == system.sizes[last]
    other = simplest(
        {field: span.stop - span.start for field, span in spans.items()},
        {(r, c): A for r, c, A in blocks if A.nnz},
        system.symmetric,
        **masses,
        S=reduced.on_kept(system.S, last) if fits else None,
        rhs={field: b[span] for field, span in spans.items()} if system.rhs else None,
    )
    other.path = system.path
    return other
