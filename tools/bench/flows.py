"""A field of flows beside PARDISO. Each has 100,000 to 250,000 reduced unknowns."""

import statistics
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import scipy.sparse as sp

import blockprec
from bench import stored, systems
from bench.field import CONTESTANTS
from bench.race import print_table

CHANNEL, SINKERS = {"problem": "channel"}, {"problem": "sinkers", "symmetric_gradient": True}

# The options of `generate`, or for a pair those of `systems.pair`.
FLOWS: dict[str, dict[str, Any]] = {
    "cavity": {"divisions": 86},
    "boundary layers": {"grading": 1000, "divisions": 86},
    "thin cells": CHANNEL | {"aspect": 100, "divisions": 86},
    "long channel": CHANNEL | {"length": 200, "divisions": 6},
    "porous sample": CHANNEL | {"grains": 6, "divisions": 114},
    "sinkers": SINKERS | {"contrast": 1e6, "divisions": 86},
    "small time step": CHANNEL | {"mass": 1e6, "divisions": 86},
    "Brinkman flow": {"drag": 1e8, "divisions": 86},
    "Oseen flow": {"reynolds": 1000, "picard": 0, "divisions": 86},
    "Taylor-Hood": {"pair": True, "divisions": 140},
    "Taylor-Hood, sinker": {"pair": True, "contrast": 1e3, "divisions": 140},
    "3D cavity": {"dim": 3, "divisions": 9},
    "3D boundary layers": {"dim": 3, "grading": 100, "divisions": 9},
    "3D duct": CHANNEL | {"dim": 3, "length": 12, "divisions": 4},
    "3D sinkers": SINKERS | {"dim": 3, "contrast": 1e4, "divisions": 9},
    "3D Oseen flow": {"dim": 3, "reynolds": 200, "picard": 0, "divisions": 9},
    "3D Taylor-Hood": {"pair": True, "dim": 3, "divisions": 17},
    "3D Taylor-Hood, sinker": {"pair": True, "dim": 3, "contrast": 1e3, "divisions": 17},
}


def made(options: dict[str, Any], size: float) -> blockprec.System:
    """With about `size` times the usual unknowns."""
    divisions = round(options["divisions"] * size ** (1 / options.get("dim", 2)))
    options = options | {"divisions": divisions}
    return systems.pair(**options) if options.pop("pair", False) else blockprec.generate(**options)


def ours(system: blockprec.System, spec: str, repeats: int) -> tuple[blockprec.Result, float]:
    """A result and the least seconds, from the whole matrix and its labels."""
    K, b, times = system.matrix(), np.concatenate(list((system.rhs or {}).values())), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = blockprec.solve(K, b, fields=system.slices, preconditioner=spec)
        times.append(time.perf_counter() - start)
        if not result.converged:
            raise click.ClickException(f"{spec} did not converge on {system.description}")
    return result, min(times)


def pardiso(system: blockprec.System, repeats: int) -> float:
    """Its least seconds on the condensed and scaled matrix, in float32 or else in float64."""
    reduced = blockprec.condense(system)
    unit, Z = sp.diags_array(reduced.weights), reduced.nullspace.toarray()
    free = np.setdiff1d(np.arange(reduced.size), abs(Z).argmax(axis=0) if Z.size else [])
    K = sp.csr_array(unit @ reduced.matrix() @ unit)[free][:, free].sorted_indices()
    b, times = (unit @ reduced.compatible(reduced.rhs()))[free], []
    with tempfile.TemporaryDirectory() as where:
        stored.write(folder := Path(where), {"K": K}, b_all=b, symmetric=reduced.symmetric)
        for precision in ("float32", "float64"):
            peer = replace(CONTESTANTS["pardiso"], words=(precision,))
            while len(times) < repeats and peer.needs.exists():
                try:
                    seconds = peer.run(folder, folder)["total"]
                except subprocess.CalledProcessError:
                    break
                with np.load(folder / stored.ANSWER) as answer:
                    if not np.linalg.norm(b - K @ answer["x"]) <= stored.RTOL * np.linalg.norm(b):
                        break
                times.append(seconds)
    return min(times, default=np.nan)


def draw(path: Path) -> None:
    """The speed of each 2D flow on a coarser mesh."""
    import matplotlib.pyplot as plt

    plane = {name: options for name, options in FLOWS.items() if "dim" not in options}
    plane = dict(list(plane.items())[:8])
    figure, axes = plt.subplots(2, 4, figsize=(11, 5.6), layout="constrained")
    for ax, (name, options) in zip(axes.flat, plane.items(), strict=True):
        system = blockprec.generate(**options | {"divisions": max(options["divisions"] // 2, 6)})
        mesh, u = system.extras["mesh"], blockprec.solve(system).u
        speed = (u.reshape(len(mesh["cells"]), -1) ** 2).mean(axis=1) ** 0.5
        ax.tripcolor(*mesh["points"].T, mesh["cells"], facecolors=speed**0.5, vmin=0)
        ax.set(title=name, xticks=[0, mesh["points"][:, 0].max()], yticks=[0, 1])
        ax.margins(0)
    figure.savefig(path, dpi=80)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(FLOWS)))
@click.option("--repeats", default=3, show_default=True, type=click.IntRange(1))
@click.option("--size", default=1.0, show_default=True, help="A factor on the unknowns.")
@click.option("--both", is_flag=True, help="Also time `direct` and `iterative`.")
@click.option("--picture", type=Path, help="Only draw the gallery, to this file.")
def main(
    names: tuple[str, ...], repeats: int, size: float, both: bool, picture: Path | None
) -> None:
    if picture:
        draw(picture)
        return
    rows, leads = [], dict[int, list[float]]()
    for name in names or FLOWS:
        system = made(FLOWS[name], size)
        (result, seconds), peer = ours(system, "auto", repeats), pardiso(system, repeats)
        way = "direct" if "direct" in result.chosen else f"{result.iterations} iterations"
        row = [name, f"{result.unknowns:,}", way, f"{seconds:.2f}", f"{peer:.2f}"]
        row.append(f"{peer / seconds:.1f}")
        if both:
            iterated, slow = ours(system, "iterative", 1)
            row += [f"{ours(system, 'direct', 1)[1]:.2f}", f"{slow:.2f}", str(iterated.iterations)]
        rows.append(row)
        click.echo(" | ".join(row), err=True)
        if np.isfinite(peer):
            leads.setdefault(FLOWS[name].get("dim", 2), []).append(peer / seconds)
    header = ["flow", "unknowns", "`auto` chose", "`auto`", "PARDISO", "lead"]
    print_table(header + ["`direct`", "`iterative`", "its iterations"] * both, rows)
    for dim, each in leads.items():
        click.echo(
            f"{dim}D: mean lead {statistics.geometric_mean(each):.2f}, least {min(each):.2f}"
        )
