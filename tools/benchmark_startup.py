"""Time a whole small solve in a new process, beside the imports that no solve can do without.

    python tools/benchmark_startup.py [--file FILE] [--repeats 5] [--limit RATIO]

It times the installation of the Python that runs it. Nothing is compiled or cached at run time, so
a first solve takes as long as any other.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
IMPORTS = "import scipy.sparse.linalg, h5py"
SOLVE = "import sys, blockprec; assert blockprec.solve(blockprec.load(sys.argv[1])).converged"


def seconds(command: list[str | Path]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--file", type=Path, default=ROOT / "matrices" / "cavity-2d.h5")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--limit", type=float, help="fail if a ratio is above this")
    options = parser.parse_args()
    commands = {
        IMPORTS: [sys.executable, "-P", "-c", IMPORTS],
        "blockprec.solve": [sys.executable, "-P", "-c", SOLVE, options.file],
        "blockprec solve": [Path(sys.executable).with_name("blockprec"), "solve", options.file],
    }
    runs = [
        {name: seconds(words) for name, words in commands.items()} for _ in range(options.repeats)
    ]
    times = {name: median(run[name] for run in runs) for name in commands}
    print(f"{options.file.name}, the median of {options.repeats}\n")
    print("| process | seconds | ratio |\n|---|--:|--:|")
    for name, taken in times.items():
        print(f"| `{name}` | {taken:.2f} | {taken / times[IMPORTS]:.1f} |")
    if options.limit and max(times.values()) > options.limit * times[IMPORTS]:
        sys.exit(f"a solve takes more than {options.limit:g} times as long as the imports")


if __name__ == "__main__":
    main()
