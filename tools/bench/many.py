"""Time `solve_many` on eight right-hand sides, beside eight solves with the same set-up."""

import time
from statistics import median

import click
import numpy as np

import blockprec

COLUMNS = 8


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True))
@click.option("--repeats", default=5, type=click.IntRange(1), show_default=True)
def main(files: tuple[str, ...], repeats: int) -> None:
    click.echo("| system | one by one, s | `solve_many`, s | ratio |\n|---|--:|--:|--:|")
    for file in files:
        system = blockprec.load(file)
        K = system.matrix()
        B = K @ np.random.default_rng(0).standard_normal((K.shape[1], COLUMNS))  # in K's range
        solver = blockprec.Solver(system)
        rounds = [both_ways(solver, np.asfortranarray(B)) for _ in range(1 + repeats)]
        apart, together = map(median, zip(*rounds[1:], strict=True))  # the first warms the caches
        click.echo(f"| {file} | {apart:.2f} | {together:.2f} | {together / apart:.2f} |")


def both_ways(solver: blockprec.Solver, B: np.ndarray) -> tuple[float, float]:
    start = time.perf_counter()
    apart = [solver.solve(b) for b in B.T]
    middle = time.perf_counter()
    together = solver.solve_many(B)
    end = time.perf_counter()
    if not all(result.converged for result in [*apart, *together]):
        raise click.ClickException("a solve did not converge, so its time means nothing.")
    return middle - start, end - middle
