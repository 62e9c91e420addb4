"""blockprec generate"""

from typing import Any

import click

from blockprec.cli.common import json_option, print_json


@click.command("generate", context_settings={"show_default": True})
@click.argument("out", metavar="OUT.h5")
@click.option(
    "--problem",
    type=click.Choice(["cavity", "manufactured", "channel"]),
    default="cavity",
    help="Lid-driven cavity, known smooth solution, or channel with an outflow.",
)
@click.option("--dim", type=int, metavar="D", help="2 or 3.  [default: that of the mesh, or 2]")
@click.option("--degree", default=2, metavar="K", help="Polynomial degree of the velocity.")
@click.option(
    "--method",
    type=click.Choice(["hdg", "edg", "edg-hdg"]),
    default="hdg",
    help="Traces: discontinuous, continuous, or continuous for the velocity only.",
)
@click.option(
    "--mesh",
    metavar="FILE",
    help="Triangles or tetrahedra, in any format that meshio reads. Boundary tags named lid, "
    "inlet and outlet are used.  [default: a built-in square or cube]",
)
@click.option("--refine", default=0, metavar="N", help="Uniform refinements of the mesh.")
@click.option("--viscosity", default=1.0, metavar="NU", help="Kinematic viscosity.")
@click.option(
    "--alpha", type=float, metavar="A", help="Penalty.  [default: 4 K^2 in 2D, 6 K^2 in 3D]"
)
@json_option
def command(out: str, as_json: bool, **options: Any) -> None:
    """Assemble an HDG, EDG or EDG-HDG Stokes system and store it."""
    from blockprec.assembly import generate
    from blockprec.io import save
    from blockprec.io.atomic import HDF5_SUFFIXES, check_output, check_suffix

    check_output(out, [options["mesh"]])
    check_suffix(out, "generate", HDF5_SUFFIXES)
    system = generate(**options)
    save(system, out)
    if as_json:
        cells = len(system.extras["mesh"]["cells"])
        record = system.extras["generator"]
        print_json({"file": out, **record, "cells": cells, "unknowns": system.sizes})
    else:
        sizes = ", ".join(f"{field} {size:,}" for field, size in system.sizes.items())
        click.echo(f"{click.format_filename(out)}: {system.description}\nunknowns: {sizes}")
