"""Rerun the six tables of Rhebergen and Wells as studies, and show our counts beside theirs.

docs/paper.csv has a row for each solve. Each solve is kept as soon as it ends, so the same command
resumes where it stopped. Exit status: 0 done, 1 the quick check failed, 2 bad usage or a solve was
refused, 3 the time budget ended first.
"""

import csv
import logging
import math
import re
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from fnmatch import fnmatchcase
from pathlib import Path

import click

import blockprec
from blockprec.analysis.study_result import ERRORS
from blockprec.io.atomic import atomic
from blockprec.report.records import as_csv

Row = dict[str, str]

ROOT = Path(__file__).resolve().parents[1]
DATA, PAGE = ROOT / "docs" / "paper.csv", ROOT / "docs" / "paper.md"
TABLES = ("direct", "multigrid", "methods-2d", "methods-3d", "viscosity", "performance")
SYSTEM = {
    "problem": str,
    "dim": int,
    "method": str,
    "degree": int,
    "viscosity": float,
    "refine": int,
}
MARGIN = 0.25  # a count further than this from the paper's is a difference to explain


@click.command(help=__doc__, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--table", "tables", type=click.Choice(TABLES), multiple=True, default=TABLES)
@click.option(
    "--inner",
    "inners",
    type=click.Choice(["direct", "amg", "boomeramg"]),
    multiple=True,
    default=("direct", "amg"),
    help="Repeatable. boomeramg needs PETSc.",
)
@click.option("--max-cells", type=click.FloatRange(1), default=math.inf, help="No larger meshes.")
@click.option("--match", "patterns", multiple=True, default=[""], help="A pattern of --list.")
@click.option("--budget", default=math.inf, help="Start no new system after this many seconds.")
@click.option("--results", type=Path, default=ROOT / "build" / "paper", help="Where runs are kept.")
@click.option("--list", "only_list", is_flag=True, help="List the solves that remain; run none.")
@click.option("--page", type=Path, help="Put the kept runs into this page and its CSV; run none.")
@click.option("--quick", is_flag=True, help="Check small cases afresh, and write nothing.")
def main(
    tables: tuple[str, ...], inners: tuple[str, ...], max_cells: float, patterns: tuple[str, ...],
    budget: float, results: Path, only_list: bool, page: Path | None, quick: bool,
) -> None:  # fmt: skip
    rows, store = read(DATA), results / "paper.csv"
    if quick:
        sys.exit(check(rows))
    kept = {line(row): row for row in read(store)} if store.exists() else {}
    if page:
        write_page(page, [kept.get(line(row), row) for row in rows])
        return
    chosen = [
        row
        for row in rows
        if row["table"] in tables and row["inner"] in inners and int(row["cells"]) <= max_cells
        if any(fnmatchcase(line(row), f"*{pattern}*") for pattern in patterns)
    ]
    if not chosen:
        raise click.UsageError("these options select no solve. Loosen them, and see --list.")
    remaining = [row for row in chosen if line(row) not in kept]
    if only_list:
        click.echo("".join(f"{line(row)}\n" for row in remaining), nl=False)
        return
    results.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("blockprec.analysis.study_runner").setLevel(logging.INFO)
    deadline = time.monotonic() + budget
    for group in by_system(remaining):
        if time.monotonic() > deadline:
            sys.exit(3)
        kept |= {line(row): row for row in measured(group, results / "runs.json")}
        write(store, as_csv(kept.values()))
    for row in (kept[line(row)] for row in chosen):
        click.echo(f"{line(row)}: {row['iterations']}; the paper has {row['paper_iterations']}")


def read(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(text.replace("\r", "").encode())


def line(row: Row) -> str:
    return "{table} {method} k={degree} cells={cells} nu={viscosity} ".format(**row) + spec(row)


def spec(row: Row) -> str:
    """BoomerAMG is used as in the paper: four cycles, and exact pressures unless it is timed."""
    name, keys = row["preconditioner"], f"inner={row['inner']}"
    if row["inner"] == "boomeramg":
        keys += ",cycles=4" + ",pressure_inner=direct" * (not row["paper_seconds"])
    return f"{name}{',' if ':' in name else ':'}{keys}"


def by_system(rows: list[Row]) -> list[list[Row]]:
    """The rows that make one study each, from small to large."""
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: int(row["cells"]) * int(row["degree"]) ** 2):
        groups[*(row[key] for key in (*SYSTEM, "inner", "norm", "rtol"))].append(row)
    return list(groups.values())


def measured(rows: list[Row], journal: Path | None) -> list[Row]:
    """One study: a system and a stopping rule, with its preconditioners."""
    first, version = rows[0], this_version()
    with as_a_scalar() if first["inner"] == "boomeramg" else nullcontext():
        found = blockprec.study(
            preconditioners=[spec(row) for row in rows], resume=journal,
            vary={key: kind(first[key]) for key, kind in SYSTEM.items()},
            show="errors" if first["problem"] == "manufactured" else "iterations",
            rtol=float(first["rtol"]), norm=first["norm"],
        )  # fmt: skip
    if found.interrupted:
        raise KeyboardInterrupt
    runs, done = {run["preconditioner"]: run for run in found.records}, []
    for row in rows:
        if (run := runs[spec(row)])["error"]:
            raise click.UsageError(f"{line(row)}: {run['error']}")
        ours = {key: f"{run[key]:.3g}" for key in ("seconds", *ERRORS) if row[f"paper_{key}"]}
        iterations = ">" * (not run["converged"]) + str(run["iterations"])
        done.append(row | ours | {"iterations": iterations, "version": version})
    return done


def as_a_scalar() -> AbstractContextManager[None]:
    from blockprec.inner.petsc import default_options  # only these runs need PETSc

    return default_options("fieldsplit_ubar_pc_hypre_boomeramg_", {"numfunctions": 1})


def this_version() -> str:
    command = "git rev-parse --short HEAD"
    commit = subprocess.run(command, shell=True, cwd=ROOT, capture_output=True, text=True).stdout
    return f"{blockprec.__version__}+{commit.strip()}".rstrip("+")


def ratio(row: Row) -> float:
    """Our count over the paper's. Either may be ">500", and the paper's may be "136*"."""
    ours, theirs = (int(row[key].strip(">*")) for key in ("iterations", "paper_iterations"))
    return min(ours / theirs, 1.0) if row["paper_iterations"].startswith(">") else ours / theirs


def check(rows: list[Row]) -> int:
    """Exact solves, multigrid and the errors, on the smallest meshes that the paper has."""
    small = [
        row
        for row in rows
        if (row["table"] == "direct" and int(row["cells"]) <= 704)
        or (row["table"] == "methods-2d" and row["inner"] == "amg" and row["cells"] == "176")
        or (
            line(row).startswith("viscosity edg-hdg k=2 cells=11264")
            and "bab:inner=amg" in line(row)
        )
    ]
    faults = 0
    for row in (row for group in by_system(small) for row in measured(group, None)):
        errors = [float(row[key]) / float(row[f"paper_{key}"]) for key in ERRORS[:2] if row[key]]
        near = abs(ratio(row) - 1) <= MARGIN and all(0.5 <= error <= 2 for error in errors)
        faults += (failed := not near or row["iterations"].startswith(">"))
        verdict = f"{row['iterations']}; the paper has {row['paper_iterations']}"
        click.echo("FAILED " * failed + f"{line(row)}: {verdict}")
    click.echo(f"{len(small)} solves, {faults} faults")
    return int(faults > 0)


def summary(rows: list[Row]) -> str:
    """For each table, inner solver and version: how near the counts came."""
    groups = defaultdict(list)
    for row in (row for row in rows if row["version"]):
        version = re.sub(r"(.*)\+.*", r"after \1", row["version"])
        groups[TABLES.index(row["table"]) + 1, row["inner"], version].append(row)
    lines = ["| table | `inner` | version | cells | within 25% | ours over the paper's |"]
    lines += ["|---|---|---|--:|--:|--:|"]
    for (table, inner, version), group in sorted(groups.items()):
        ratios, cells = [ratio(row) for row in group], sorted({int(row["cells"]) for row in group})
        near = sum(abs(x - 1) <= MARGIN for x in ratios)
        sizes = "–".join(dict.fromkeys(f"{n:,}" for n in (cells[0], cells[-1])))  # noqa: RUF001
        spread = f"{min(ratios):.2f}–{max(ratios):.2f}"  # noqa: RUF001
        lines.append(
            f"| {table} | `{inner}` | {version} | {sizes} | {near}/{len(group)} | {spread} |"
        )
    return "\n".join(lines) + "\n"


def write_page(path: Path, rows: list[Row]) -> None:
    text = re.sub(r"\| table \| `inner` .*\n(\|.*\n)*", summary(rows), PAGE.read_text("utf-8"))
    write(path.with_suffix(".csv"), as_csv(rows))
    write(path, text)


if __name__ == "__main__":
    try:
        main()
    except blockprec.BlockprecError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(2)
