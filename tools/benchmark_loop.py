"""Time steps of a flow past a cylinder: `Solver.update` with `x0`, against a new solve each step.

Both solve the same matrix at each step, in turn, so their ratio is little affected by other load.
Assembly is not timed. It needs NGSolve: run it with `make bench-loop`.
"""

import argparse
import runpy
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import blockprec

EXAMPLE = Path(__file__).parents[1] / "docs/examples/ngsolve_cylinder.py"
TARGET = 0.5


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


def run(
    options: argparse.Namespace, maxh: float, steps: int
) -> tuple[Loop, np.ndarray, np.ndarray]:
    """The loop; its costs and those of new solves, by step; and each step's other figures."""
    example = runpy.run_path(str(EXAMPLE))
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=50)
    parser.add_argument("--maxh", type=float, default=0.04, help="the size of a cell")
    parser.add_argument("--dt", type=float, default=0.005, help="the time step")
    parser.add_argument("-p", "--preconditioner", default="auto")
    options = parser.parse_args()
    if options.steps < 4:
        parser.error("--steps must be 4 or more")

    run(options, 0.1, 3)  # loads the libraries
    loop, costs, others = run(options, options.maxh, options.steps)
    (reused, fresh), (difference, memory) = costs.sum(axis=0), others.T
    print(f"{options.steps} steps, {loop.fields.size} unknowns, {loop.result.unknowns} reduced")
    print(f"{'':16}{'CPU s':>8}{'wall s':>8}{'iterations':>12}")
    for name, (cpu, wall, iterations) in (("update with x0", reused), ("new solve", fresh)):
        print(f"{name:16}{cpu:8.2f}{wall:8.2f}{iterations:12.0f}")
    ratio = reused / fresh
    print(f"{'ratio':16}{ratio[0]:8.2f}{ratio[1]:8.2f}{ratio[2]:12.2f}   target: {TARGET} in time")
    print("preconditioner:", ", ".join(f"{n} {what}" for what, n in loop.outcomes.items() if n))
    print(f"largest relative difference between the two solutions: {difference.max():.1e}")
    early, late = (part.max() for part in np.array_split(memory, 2))
    print(f"most resident memory: {early:.0f} MB in the first half, {late:.0f} MB in the second")


if __name__ == "__main__":
    main()
