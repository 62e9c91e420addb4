"""The plots of a comparison."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import SubFigure

from blockprec.analysis import Case, Comparison
from blockprec.report.figures import Panel, legend, line_style, size_axis


def compare_panels(comparison: Comparison) -> list[Panel]:
    solved = [case for case in comparison.cases if any(run.result for run in case.runs)]
    panels = [Panel(case.file, partial(_histories, comparison, case)) for case in solved]
    if comparison.ladder and any(case.winner for case in solved):
        panels.insert(0, Panel("Under refinement", partial(_refinement, comparison)))
    return panels


def _style(comparison: Comparison, name: str) -> dict[str, Any]:
    return line_style(comparison.preconditioners.index(name))


def _histories(comparison: Comparison, case: Case, figure: SubFigure) -> None:
    by_step, by_time = figure.subplots(1, 2, sharey=True)
    entries: dict[str, Artist] = {}
    for run in case.runs:
        if run.result is None:
            continue
        style, residuals = _style(comparison, run.preconditioner), run.result.residuals
        residuals = np.where(residuals > 0, residuals, np.nan)  # zero has no place on this axis
        by_step.plot(residuals, **style)
        (entries[run.preconditioner],) = by_time.plot(
            run.seconds["setup"] + run.result.times, residuals, **style
        )
    for axes, name in ((by_step, "iteration"), (by_time, "seconds, from the start of set-up")):
        axes.axhline(comparison.rule.rtol, color="#999999", linewidth=0.8, linestyle=":")
        axes.set(xlabel=name, xlim=(0, None), yscale="log")
    by_step.set_ylabel(f"relative {comparison.rule.norm} residual")
    legend(by_time, entries)


def _refinement(comparison: Comparison, figure: SubFigure) -> None:
    steps, times = figure.subplots(1, 2)
    entries: dict[str, Artist] = {}
    for name in comparison.preconditioners:
        points = [
            (case.unknowns, run.result.iterations, run.seconds["total"])
            for case in comparison.ladder
            if (run := case.run(name)) and run.result and run.converged
        ]
        if points:
            sizes, counts, seconds = zip(*points, strict=True)
            style = _style(comparison, name) | {"marker": "o", "markersize": 3.5}
            steps.plot(sizes, counts, **style)
            (entries[name],) = times.plot(sizes, seconds, **style)
    steps.set(ylabel="iterations", ylim=(0, None))
    times.set(ylabel="total seconds", yscale="log")
    for axes in (steps, times):
        size_axis(axes, [case.unknowns or 1 for case in comparison.ladder])
    legend(times, entries)
