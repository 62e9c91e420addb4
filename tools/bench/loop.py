"""What a solver costs in a loop.

\b
cylinder  time steps by `update` with `x0`, against a new solve at each (`make bench-loop`)
adjoint   a forward and an adjoint solve, against one solve with its set-up
renewal   `update` left to itself, against always and never renewing
overhead  one more solve of a small system, against SuperLU's factors

The rivals take turns on each matrix, so that their ratio is little affected by other load.
Assembly is not timed. The first needs NGSolve, and the others scikit-fem.
"""

import runpy
import time
import timeit
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np
import psutil
from scipy.sparse.linalg import splu

import blockprec

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
TARGET = 0.5
RENEW = {"default": None, "always": True, "never": False}


class Loop:
    """The solver that lives through all steps."""

    def __init__(self, fields: np.ndarray, preconditioner: str) -> None:
        self.fields, self.preconditioner = fields, preconditioner
        self.solver = self.result = None
        self.outcomes: Counter[str] = Counter()

    def step(self, K: Any, b: np.ndarray) -> blockprec.Result:
        if self.solver is None:
            system = blockprec.from_monolithic(K, self.fields)
            self.solver = blockprec.Solver(system, self.preconditioner)
        else:
            self.outcomes[self.solver.update(K)] += 1
        self.result = self.solver.solve(b, x0=self.result)
        self.outcomes["renewed in a solve"] += any("renewed" in n for n in self.result.notes)
        return self.result

    def afresh(self, K: Any, b: np.ndarray) -> blockprec.Result:
        return blockprec.solve(blockprec.from_monolithic(K, self.fields, b), self.preconditioner)


def measured(solve: Callable[..., blockprec.Result], *args: Any) -> tuple[np.ndarray, list[float]]:
    """The solution; and the CPU seconds, the wall seconds and the iterations."""
    cpu, wall = time.process_time(), time.perf_counter()
    result = solve(*args)
    x = result.x
    if not result.converged:
        raise SystemExit(f"a solve did not converge: {result.reason}. {result.advice}")
    return x, [time.process_time() - cpu, time.perf_counter() - wall, result.iterations]


def run(options: SimpleNamespace, maxh: float, steps: int) -> tuple[Loop, np.ndarray, np.ndarray]:
    """The loop; its costs and those of new solves, by step; and each step's other figures."""
    example = runpy.run_path(str(EXAMPLES / "ngsolve_cylinder.py"))
    a, f, flow = example["discretise"](maxh, dt=options.dt)
    free, fields = example["free_unknowns"](flow.space)
    loop, costs, others = Loop(fields, options.preconditioner), [], []
    for _ in range(steps):
        K, b = example["assemble"](a, f, flow, free)
        (x, reused), (y, fresh) = measured(loop.step, K, b), measured(loop.afresh, K, b)
        flow.vec.FV().NumPy()[free] = x
        costs.append([reused, fresh])
        difference = np.linalg.norm(x - y) / np.linalg.norm(y)
        others.append([difference, psutil.Process().memory_info().rss / 1e6])
    return loop, np.array(costs), np.array(others)


def cylinder(options: SimpleNamespace) -> None:
    run(options, 0.1, 3)  # loads the libraries
    loop, costs, others = run(options, options.maxh, steps := options.steps or 50)
    (reused, fresh), (difference, memory) = costs.sum(axis=0), others.T
    print(f"{steps} steps, {loop.fields.size} unknowns, {loop.result.unknowns} reduced")
    print(f"{'':16}{'CPU s':>8}{'wall s':>8}{'iterations':>12}")
    for name, (cpu, wall, iterations) in (("update with x0", reused), ("new solve", fresh)):
        print(f"{name:16}{cpu:8.2f}{wall:8.2f}{iterations:12.0f}")
    ratio = reused / fresh
    print(f"{'ratio':16}{ratio[0]:8.2f}{ratio[1]:8.2f}{ratio[2]:12.2f}   target: {TARGET} in time")
    print("preconditioner:", ", ".join(f"{n} {what}" for what, n in loop.outcomes.items() if n))
    print(f"largest relative difference between the two solutions: {difference.max():.1e}")
    early, late = (part.max() for part in np.array_split(memory, 2))
    print(f"most resident memory: {early:.0f} MB in the first half, {late:.0f} MB in the second")


def channel(cells: int) -> Any:
    return runpy.run_path(str(EXAMPLES / "brinkman_adjoint.py"))["Channel"](cells)


def disc(centres: np.ndarray, x: float) -> np.ndarray:
    return 1.0 * (np.hypot(centres[0] - x, centres[1] - 0.5) < 0.15)


def adjoint(options: SimpleNamespace) -> None:
    flow = channel(options.cells)
    oseen = blockprec.generate("channel", divisions=options.cells // 2, wind=(100.0, 0.0))
    systems = {
        "Brinkman, Taylor-Hood": (flow.matrix(disc(flow.centres, 0.5)), flow.b),
        "Oseen, HDG": (oseen.matrix(), np.concatenate(list(oseen.rhs.values()))),
    }
    print(f"{'':24}{'unknowns':>9}{'forward s':>11}{'adjoint s':>11}{'both / forward':>16}")
    for name, (K, b) in systems.items():
        g, seconds = np.random.default_rng(0).standard_normal(b.size), []
        for _ in range(3):
            start = time.process_time()
            solver = blockprec.Solver(K, options.preconditioner)
            first = time.process_time() - start + measured(solver.solve, b)[1][0]
            seconds.append([first, measured(partial(solver.solve, transpose=True), g)[1][0]])
        first, second = np.min(seconds, axis=0)
        print(f"{name:24}{b.size:9}{first:11.3f}{second:11.3f}{1 + second / first:16.2f}")


class Policy:
    """A solver that is always told the same of renewing."""

    def __init__(self, K: Any, preconditioner: str, renew: bool | None) -> None:
        self.solver, self.renew, self.result = blockprec.Solver(K, preconditioner), renew, None
        self.renewals, self.seconds, self.iterations = 0, 0.0, 0

    def step(self, K: Any, b: np.ndarray) -> blockprec.Result:
        if self.result is not None:
            self.renewals += self.solver.update(K, renew=self.renew) != "kept"
        self.result = self.solver.solve(b, x0=self.result)
        self.renewals += any("renewed" in note for note in self.result.notes)
        return self.result


def renewal(options: SimpleNamespace) -> None:
    flow, times = channel(options.cells), np.linspace(0, 1, options.steps or 30)
    changes: dict[str, Iterator[np.ndarray]] = {
        "slow change": (0.1 * (1 + t) * disc(flow.centres, 0.5) for t in times),
        "moving obstacle": (1e3 * disc(flow.centres, 0.2 + 0.6 * t) for t in times),
    }
    print(f"{times.size} steps, {flow.b.size} unknowns; CPU seconds (iterations, renewals)")
    for name, designs in changes.items():
        policies: list[Policy] = []
        for step, K in enumerate(map(flow.matrix, designs)):
            policies = policies or [Policy(K, options.preconditioner, r) for r in RENEW.values()]
            for policy in np.roll(policies, step):  # the first finds a cold cache
                cpu, _, iterations = measured(policy.step, K, flow.b)[1]
                policy.seconds += cpu
                policy.iterations += iterations
        shown = (
            f"{label} {p.seconds:.2f} ({p.iterations}, {p.renewals})"
            for label, p in zip(RENEW, policies, strict=True)
        )
        ratio = policies[0].seconds / min(policy.seconds for policy in policies[1:])
        print(f"{name:17}{'   '.join(shown)}   default / better {ratio:.2f}")


def overhead(options: SimpleNamespace) -> None:
    flow = channel(22)
    K = flow.matrix(disc(flow.centres, 0.5))
    rivals = {"blockprec": blockprec.Solver(K, "direct").solve, "SuperLU": splu(K.tocsc()).solve}
    for name, solve in rivals.items():
        seconds = timeit.repeat(partial(solve, flow.b), timer=time.process_time, number=50)
        print(f"{name:10}{1e3 * min(seconds) / 50:6.2f} ms for {flow.b.size} unknowns")


BENCHMARKS = {run.__name__: run for run in (cylinder, adjoint, renewal, overhead)}


@click.command(help=__doc__)
@click.argument("benchmark", default="cylinder", type=click.Choice(list(BENCHMARKS)))
@click.option("--steps", type=click.IntRange(4), help="50 for cylinder, and 30 for renewal.")
@click.option("--maxh", default=0.04, help="The size of a cell, for cylinder.")
@click.option("--dt", default=0.005, help="The time step, for cylinder.")
@click.option("--cells", default=48, help="On a side, for adjoint and renewal.")
@click.option("-p", "--preconditioner", default="auto")
def main(benchmark: str, **options: Any) -> None:
    BENCHMARKS[benchmark](SimpleNamespace(**options))
