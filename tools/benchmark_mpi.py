"""The PETSc back end beside the native one: time, and peak memory per rank.

    .venv-petsc/bin/python tools/benchmark_mpi.py [FILE...] [-p SPEC] [--repeat N] [--ranks 1 2]

Without FILE it generates three flows in 3D. Each row is the median run, by its total. That is the
time from the blocks in memory to the solution; reading and partitioning the file are under "read".
The native solver uses every core.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

SMALL = Path(__file__).parents[1] / "matrices" / "cavity-2d.h5"
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
# Open MPI's settings for shared memory only, and for more ranks than cores.
ONE_MACHINE = {
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
PHASES = ("read", "condense", "setup", "solve", "recover")
NATIVE = 0  # in place of a number of ranks

Record = dict[str, Any]


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def one_rank(file: Path, spec: str) -> None:
    """What each rank runs. Rank 0 prints the figures."""
    from blockprec.inner.petsc import MPI
    from blockprec.petsc.from_file import Session
    from blockprec.petsc.voice import is_root, one_voice

    with one_voice():
        Session(SMALL).solve(spec)  # loads the kernels
        idle = MPI.COMM_WORLD.allreduce(megabytes(), MPI.MAX)
        summary = Session(file).solve(spec).summary()
    peak = MPI.COMM_WORLD.allreduce(megabytes(), MPI.MAX)
    if is_root():
        print(json.dumps(summary | {"megabytes": peak, "idle": idle}))


def native(file: Path, spec: str) -> None:
    import blockprec

    blockprec.solve(blockprec.load(SMALL), spec)
    idle, start = megabytes(), time.perf_counter()
    system = blockprec.load(file)
    read = time.perf_counter() - start
    summary = blockprec.solve(system, spec).summary()
    summary["seconds"]["read"] = read
    print(json.dumps(summary | {"megabytes": megabytes(), "idle": idle}))


def launch(ranks: int, file: Path, spec: str) -> Record:
    words = [sys.executable, __file__, str(file), "-p", spec]
    own = Path(sys.executable).with_name("mpiexec")  # conda's PETSc needs conda's MPI
    mpiexec = [str(own) if own.exists() else "mpiexec", "-n", str(ranks)]
    words = [*mpiexec, *words, "--rank"] if ranks else [*words, "--native"]
    crowded = {"OMPI_MCA_mpi_yield_when_idle": str(int(ranks > (os.cpu_count() or 1)))}
    environment, start = ONE_MACHINE | crowded | dict(os.environ) | AS_ROOT, time.perf_counter()
    run = subprocess.run(words, env=environment, capture_output=True, text=True)
    wall = time.perf_counter() - start
    if run.returncode or not (figures := json.loads(run.stdout))["converged"]:
        sys.exit(f"{file} was not solved (ranks: {ranks or 'native'}).\n{run.stderr}")
    seconds = figures["seconds"]
    return figures | {"wall": wall, "total": sum(seconds.values()) - seconds["read"]}


def benchmark(file: Path, spec: str, counts: list[int], repeat: int) -> None:
    runs = [{n: launch(n, file, spec) for n in (NATIVE, *counts)} for _ in range(repeat)]
    middle = {
        n: sorted((run[n] for run in runs), key=lambda r: r["total"])[(repeat - 1) // 2]
        for n in runs[0]
    }
    print(f"{file.name}: {middle[NATIVE]['unknowns']} unknowns, {middle[counts[0]]['chosen']}\n")
    columns = ["ranks", "iterations", *PHASES, "total", "/ native", "wall", "MB a rank", "idle MB"]
    print("".join(f"{title:>11}" for title in columns))
    for ranks, run in middle.items():
        times = [run["seconds"].get(phase, 0.0) for phase in PHASES]
        times += [run["total"], run["total"] / middle[NATIVE]["total"], run["wall"]]
        cells = [ranks or "native", run["iterations"], *(f"{t:.2f}" for t in times)]
        print(
            "".join(
                f"{cell:>11}" for cell in [*cells, *(round(run[k]) for k in ("megabytes", "idle"))]
            )
        )
    print()


def generated(folder: str) -> list[Path]:
    """In another process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_flows, folder).result()


def _flows(folder: str) -> list[Path]:
    from bench.systems import pair, saved

    from blockprec import generate

    return [
        saved(generate(dim=3, divisions=8), folder, "cavity"),
        saved(generate(dim=3, divisions=8, reynolds=200, picard=0), folder, "oseen"),
        saved(pair(19, dim=3), folder, "taylor-hood"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("-p", "--preconditioner", default="auto", metavar="SPEC")
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--rank", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--native", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.rank or args.native:
        (one_rank if args.rank else native)(args.files[0], args.preconditioner)
        return
    with tempfile.TemporaryDirectory() as folder:
        files = args.files or generated(folder)
        launch(1, SMALL, args.preconditioner)  # brings the libraries into the file cache
        for file in files:
            benchmark(file, args.preconditioner, args.ranks, max(args.repeat, 1))


if __name__ == "__main__":
    main()
