"""One solve of the reproduction: what it is, how it is done, and where its record is kept."""

import json
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import blockprec
from blockprec.assembly import measure
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.io.atomic import atomic
from blockprec.kernels.threads import thread_count
from blockprec.krylov.stopping import StopReason
from blockprec.preconditioners import BlockDiagonal, pressure_solver
from blockprec.spec import parse_spec
from paper.dirichlet import growth

Record = dict[str, Any]

COARSEST = {2: 176, 3: 525}  # cells of the built-in meshes
HYPRE: dict[str, dict[str, Any]] = {
    "scalar": {"numfunctions": 1},
    "falgout": {
        "numfunctions": 1,
        "coarsen_type": "Falgout",
        "interp_type": "classical",
        "P_max": 0,
    },
}


@dataclass(frozen=True)
class Case:
    """The arguments of `blockprec.generate`."""

    problem: str
    dim: int
    refine: int
    degree: int = 2
    method: str = "hdg"
    viscosity: float = 1.0
    alpha: float | None = None

    @property
    def cells(self) -> int:
        return COARSEST[self.dim] * 2 ** (self.dim * self.refine)

    @property
    def weight(self) -> float:
        """Roughly proportional to the work of one iteration."""
        per_cell = ((self.dim + 1) * (self.degree + 1) ** (self.dim - 1)) ** 1.5
        return self.cells * per_cell * (1 if self.method == "hdg" else 1 / self.dim)

    def __str__(self) -> str:
        words = [f"{self.problem}-{self.dim}d", self.method, f"k={self.degree}"]
        words += [f"cells={self.cells}", f"nu={self.viscosity:g}"]
        return " ".join(words + [f"alpha={self.alpha}"] * (self.alpha is not None))


@dataclass(frozen=True)
class Run:
    """A case, a preconditioner and a stopping rule.

    Attributes:
        exact_pressure: Factorise the pressure blocks, whatever `inner` does with the velocity.
        hypre: A key of HYPRE, to change the settings of BoomerAMG.
        timed: Share no work with other runs, and record the processor time.
        dirichlet_rows: Make `rtol` relative to a right-hand side that has these rows too.
    """

    case: Case
    preconditioner: str
    inner: str
    cycles: int | None = None
    exact_pressure: bool = False
    hypre: str = ""
    rtol: float = 1e-8
    norm: str = "true"
    timed: bool = False
    dirichlet_rows: bool = False

    @property
    def measured(self) -> bool:
        """Whether a table shows the errors or the time, and not only the count."""
        return self.timed or (self.case.problem == "manufactured" and self.preconditioner == "bab")

    @property
    def spec(self) -> str:
        return str(replace(parse_spec(self.preconditioner), inner=self.inner, cycles=self.cycles))

    @property
    def velocity(self) -> str:
        """Runs of one case that agree in this share their velocity solver."""
        return f"{self.spec.partition(':')[2]} {self.hypre}"

    def order(self) -> tuple[float, str, str, str]:
        """A key that sorts from small to large, and brings together the runs that share work."""
        return self.case.weight, str(self.case), self.velocity, str(self)

    def __str__(self) -> str:
        words = [str(self.case), self.spec, self.hypre, "exact-pressure" * self.exact_pressure]
        words += ["dirichlet-rows"] * self.dirichlet_rows
        return " ".join([*filter(None, words), f"{self.norm}={self.rtol:g}"])


class Store:
    """A folder with one JSON file for each run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, run: Run) -> Path:
        return self.folder / (re.sub(r"[ :,]", "_", str(run)) + ".json")

    def get(self, run: Run) -> Record | None:
        path = self.path(run)
        if not path.exists():
            return None
        try:
            record = json.loads(path.read_bytes())
        except (OSError, ValueError):
            record = None
        if not isinstance(record, dict) or record.get("run") != str(run):
            raise InputError(f"{path}: this is not the record of its run. Delete it to run again.")
        return record

    def put(self, run: Run, record: Record) -> None:
        with atomic(self.path(run)) as scratch:
            scratch.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def perform(runs: Iterable[Run]) -> Iterator[tuple[Run, Record]]:
    """Solve from small to large, each run only when its record is asked for."""
    for case, of_case in groupby(sorted(set(runs), key=Run.order), lambda run: run.case):
        work = _workspace(case)
        for _, sharing in groupby(of_case, lambda run: run.velocity):
            for run in sharing:
                if run.timed:  # load the kernels before the clock starts
                    _solve(run, _workspace(replace(case, refine=0)))
                yield run, _solve(run, Workspace(work.system) if run.timed else work)
            work.release("setup")
        del work  # before the next, larger system is made


def _workspace(case: Case) -> Workspace:
    return Workspace(blockprec.generate(**asdict(case)))


def _hypre_options(options: dict[str, Any]) -> AbstractContextManager[None]:
    from blockprec.inner.petsc import default_options  # only these runs need PETSc

    return default_options("fieldsplit_ubar_pc_hypre_boomeramg_", options)


def _solve(run: Run, work: Workspace) -> Record:
    start = time.process_time()
    with _hypre_options(HYPRE[run.hypre]) if run.hypre else nullcontext():
        solver = blockprec.Solver(work, run.spec)
    if run.exact_pressure and solver.built.parts:
        (_, velocity), *pressures = solver.built.parts
        exact = (pressure_solver(block, "direct") for block, _ in pressures)
        solver = blockprec.Solver(work, BlockDiagonal(velocity, *exact))
    # The paper gives up on Ad after 500 iterations.
    maxiter = 500 if "velocity=ad" in run.spec else 1000
    case, rtol = run.case, run.rtol
    if run.dirichlet_rows:
        rtol *= growth(solver, case.problem, case.method, case.degree, run.norm)
    # The paper stops on the residual. The solver may go on, for the sake of the backward error,
    # which only a measured run needs. It recomputes the residual when it is called off.
    enough = None if run.measured else lambda _, residual: residual <= rtol / 2
    result = solver.solve(rtol=rtol, norm=run.norm, maxiter=maxiter, callback=enough)
    called_off = result.reason is StopReason.CALLBACK and bool(result.residuals[-1] <= rtol)
    converged = result.converged or called_off
    reached = np.flatnonzero(result.residuals <= rtol) if converged else []
    iterations = (
        int(reached[0]) if len(reached) and result.method == "MINRES" else result.iterations
    )
    record = {
        "run": str(run),
        "version": blockprec.__version__,
        "iterations": iterations,
        "converged": converged,
        "reason": str(StopReason.CONVERGED if converged else result.reason),
        "reached": float(result.residuals[-1]),
    }
    if run.timed:
        record |= {"seconds": time.process_time() - start, "threads": thread_count()}
    if run.measured and case.problem == "manufactured":
        record |= asdict(measure(work.system, result))
    return record
