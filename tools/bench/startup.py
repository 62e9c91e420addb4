"""A whole small solve in a new process, beside the imports that no solve can do without.

It times the installation of the Python that runs it.
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import click

ROOT = Path(__file__).parents[2]
IMPORTS = "import scipy.sparse.linalg, h5py"
SOLVE = "import sys, blockprec; assert blockprec.solve(blockprec.load(sys.argv[1])).converged"


def seconds(command: list[str | Path]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


@click.command(help=__doc__)
@click.option("--file", type=Path, default=ROOT / "matrices" / "cavity-2d.h5")
@click.option("--repeats", default=5, show_default=True, type=click.IntRange(1))
@click.option("--limit", type=float, help="Fail if a ratio is above this.")
def main(file: Path, repeats: int, limit: float | None) -> None:
    commands = {
        IMPORTS: [sys.executable, "-P", "-c", IMPORTS],
        "blockprec.solve": [sys.executable, "-P", "-c", SOLVE, file],
        "blockprec solve": [Path(sys.executable).with_name("blockprec"), "solve", file],
    }
    runs = [{name: seconds(words) for name, words in commands.items()} for _ in range(repeats)]
    times = {name: median(run[name] for run in runs) for name in commands}
    print(f"{file.name}, the median of {repeats}\n")
    print("| process | seconds | ratio |\n|---|--:|--:|")
    for name, taken in times.items():
        print(f"| `{name}` | {taken:.2f} | {taken / times[IMPORTS]:.1f} |")
    if limit and max(times.values()) > limit * times[IMPORTS]:
        sys.exit(f"a solve takes more than {limit:g} times as long as the imports")
