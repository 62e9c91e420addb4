"""Time `auto` on hard flows beside the plain cavity, in one run. Use an otherwise idle machine.

Each has about 200,000 reduced unknowns. docs/gallery.md has the pictures and the current figures.
"""

import statistics
from pathlib import Path
from typing import Any

import click

import blockprec

CHANNEL, SINKERS = {"problem": "channel"}, {"problem": "sinkers", "symmetric_gradient": True}

# The options of `generate`. The plain cavity comes first in each dimension.
FLOWS: dict[str, dict[str, Any]] = {
    "cavity": {"divisions": 86},
    "boundary layers": {"grading": 1000, "divisions": 86},
    "thin cells": CHANNEL | {"aspect": 100, "divisions": 86},
    "long channel": CHANNEL | {"length": 200, "divisions": 6},
    "porous sample": CHANNEL | {"grains": 6, "divisions": 114},
    "sinkers": SINKERS | {"contrast": 1e6, "divisions": 86},
    "small time step": CHANNEL | {"mass": 1e6, "divisions": 86},
    "Brinkman flow": {"drag": 1e8, "divisions": 86},
    "3D cavity": {"dim": 3, "divisions": 9},
    "3D boundary layers": {"dim": 3, "grading": 100, "divisions": 9},
    "3D duct": CHANNEL | {"dim": 3, "length": 12, "divisions": 4},
    "3D sinkers": SINKERS | {"dim": 3, "contrast": 1e4, "divisions": 9},
}


def timed(system: blockprec.System, spec: str, repeats: int) -> tuple[blockprec.Result, float]:
    """A result, and the median seconds."""
    results = [blockprec.solve(system, spec) for _ in range(repeats)]
    if not results[0].converged:
        raise click.ClickException(f"{spec} did not converge on {system.description}")
    return results[0], statistics.median(sum(result.seconds.values()) for result in results)


def steps(result: blockprec.Result) -> str:
    return f"{result.iterations}" + " (ended with direct)" * ("direct" in result.chosen)


def draw(path: Path) -> None:
    """The speed of each 2D flow on a coarser mesh."""
    import matplotlib.pyplot as plt

    plane = {name: options for name, options in FLOWS.items() if "dim" not in options}
    figure, axes = plt.subplots(2, 4, figsize=(11, 5.6), layout="constrained")
    for ax, (name, options) in zip(axes.flat, plane.items(), strict=True):
        system = blockprec.generate(**options | {"divisions": max(options["divisions"] // 2, 6)})
        mesh, u = system.extras["mesh"], blockprec.solve(system).u
        speed = (u.reshape(len(mesh["cells"]), -1) ** 2).mean(axis=1) ** 0.5
        ax.tripcolor(*mesh["points"].T, mesh["cells"], facecolors=speed**0.5, vmin=0)
        ax.set(title=name, xticks=[0, mesh["points"][:, 0].max()], yticks=[0, 1])
        ax.margins(0)
    figure.savefig(path, dpi=80)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(FLOWS)))
@click.option("--repeats", default=3, show_default=True, type=click.IntRange(1))
@click.option("--direct/--no-direct", default=True, help="Also factorise the 3D systems, once.")
@click.option("--picture", type=Path, help="Only draw the gallery, to this file.")
def main(names: tuple[str, ...], repeats: int, direct: bool, picture: Path | None) -> None:
    """Print a table of all flows, or of NAMES. The cost is time per unknown, over the cavity's."""
    if picture:
        draw(picture)
        return
    header = "flow", "unknowns", "iterations", "on half the divisions", "seconds", "cost", "direct"
    click.echo(f"| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    cavity = 0.0
    for name, options in FLOWS.items():
        if names and name not in names and not name.endswith("cavity"):
            continue
        system = blockprec.generate(**options)
        result, seconds = timed(system, "auto", repeats)
        cavity = seconds / result.unknowns if name.endswith("cavity") else cavity
        whole = f"{timed(system, 'direct', 1)[1]:.1f}" if direct and "dim" in options else ""
        coarse = blockprec.generate(**options | {"divisions": options["divisions"] // 2})
        row = [name, f"{result.unknowns:,}", steps(result), steps(blockprec.solve(coarse))]
        row += [f"{seconds:.2f}", f"{seconds / result.unknowns / cavity:.1f}", whole]
        click.echo(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
