"""Cavities, or FILES, beside PARDISO, AMGCL, PETSc and SciPy.

The peers expect a nodal basis with interleaved components, as `blockprec generate` writes.
"""

import json
import tempfile
from pathlib import Path

import click

import blockprec
from bench import systems
from bench.field import CONTESTANTS, KERNELS, Contestant, Record, installation
from bench.race import print_race, print_table, race
from blockprec.io.atomic import atomic

ROWS = click.Choice([*CONTESTANTS, "kernels"])
# Refinements of the built-in meshes, and the last one that each contestant takes.
LADDERS = {2: {"auto": 5, "amgcl": 4, "pardiso": 4}, 3: {"auto": 2, "amgcl": 1, "pardiso": 1}}


def print_kernels(k: Record) -> None:
    rows = []
    for name in ("condense", "operator", "preconditioner"):
        peer, moved = k.get(f"scipy_{name}"), k.get(f"{name}_bytes")
        rate = moved and moved / k[name]
        rows.append([
            name,
            f"{1e3 * k[name]:.1f}",
            *([f"{1e3 * peer:.1f}", f"{peer / k[name]:.1f}"] if peer else ["", ""]),
            *([f"{rate / 1e9:.1f}", f"{rate / k['bandwidth']:.0%}"] if rate else ["", ""]),
        ])  # fmt: skip
    share = f"of {k['bandwidth'] / 1e9:.0f} GB/s"
    print_table(["kernel", "ms", "SciPy ms", "SciPy / ours", "GB/s", share], rows)


def ladder(folder: str, field: dict[str, Contestant], plot: Path) -> list[Record]:
    from bench.plot import plot_ladders

    points = []
    for dim, last in LADDERS.items():
        for refine in range(1 if dim == 2 else 0, last["auto"] + 1):
            path = systems.cavity(folder, dim, refine)
            sizes = blockprec.load(path).sizes
            entered = {name: field[name] for name in last if name in field and refine <= last[name]}
            for record in race(path, entered, 5).values():
                if "fault" in record:
                    click.echo(f"{path.name}: {record['title']}: {record['fault']}")
                    continue
                size = sizes["ubar"] + sizes["pbar"]
                points.append({"dim": dim, "unknowns": size, "name": record["title"], **record})
            path.unlink()
    rows = [
        [f"{p['name']}, {p['dim']}D", f"{p['unknowns']:,}", f"{p['total']:.2f}",
         str(p["iterations"]), f"{p['peak'] / 1e9:.2f}"]
        for p in sorted(points, key=lambda p: (p["dim"], p["name"]))
    ]  # fmt: skip
    print_table(["solver", "unknowns", "seconds", "iterations", "peak GB"], rows)
    plot_ladders(points, plot)
    return points


@click.command(help=__doc__)
@click.argument("files", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--only", multiple=True, type=ROWS, help="Run only this row; repeatable.")
@click.option("--skip", multiple=True, type=ROWS, help="Leave out this row; repeatable.")
@click.option(
    "--beside",
    multiple=True,
    type=(str, click.Path(exists=True, dir_okay=False, path_type=Path)),
    metavar="NAME PYTHON",
    help="Add the rows auto and whole of the blockprec that this Python has; repeatable.",
)
@click.option(
    "--repeats",
    default=5,
    type=click.IntRange(1),
    show_default=True,
    help="Runs of each; the median counts.",
)
@click.option("--plot", type=Path, help="Time a ladder of generated meshes instead, and plot it.")
@click.option("--json", "json_path", type=Path, help="Keep every figure in this file.")
@click.option(
    "--convection/--no-convection",
    default=None,
    help="Only, or without, the two generated Oseen systems.",
)
@click.option(
    "--taylor-hood/--no-taylor-hood",
    default=None,
    help="Only, or without, the generated Taylor-Hood system.",
)
def main(
    convection: bool | None,
    taylor_hood: bool | None,
    files: tuple[Path, ...],
    only: tuple[str, ...],
    skip: tuple[str, ...],
    beside: tuple[tuple[str, Path], ...],
    repeats: int,
    plot: Path | None,
    json_path: Path | None,
) -> None:
    wanted = set(only or ROWS.choices) - set(skip)
    field = CONTESTANTS.copy()
    for name, python in beside:
        field |= installation(name, python)
    field = {name: c for name, c in field.items() if name.partition("@")[0] in wanted}
    figures: Record = {}
    everything = not (plot or convection or taylor_hood)
    with tempfile.TemporaryDirectory() as folder:
        if plot:
            figures["ladder"] = ladder(folder, field, plot)
        if everything and not files:
            files = systems.cavity(folder, 2, 3), systems.cavity(folder, 3, 1)
        hybridized = files
        if taylor_hood or (everything and taylor_hood is None):
            files += (systems.saved(systems.taylor_hood(2), folder, "taylor-hood-3d"),)
        if convection or (everything and convection is None):
            files += systems.oseen(folder, 3, 1, 100, 2), systems.oseen(folder, 2, 3, 1000, 5)
        for path in files:
            figures[path.name] = records = race(path, field, repeats) if field else {}
            click.echo(f"### {path.name}\n")
            if records:
                print_race(records)
            if "kernels" in wanted and path in hybridized:
                records["kernels"] = KERNELS.run(Path(folder), path)
                print_kernels(records["kernels"])
    if json_path:
        with atomic(json_path, files) as scratch:
            scratch.write_text(json.dumps(figures, indent=2))
