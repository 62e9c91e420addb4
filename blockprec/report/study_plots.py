"""The plots of a study: each measure against one key, with a small plot for the other keys."""

import math
from collections import defaultdict
from functools import partial
from numbers import Real
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from blockprec.analysis import Study
from blockprec.analysis.sources import REFINEMENT
from blockprec.analysis.study_result import Record
from blockprec.report.figures import Panel, label, line_style, size_axis, value_axis
from blockprec.report.study_tables import heading, measures, setting, value

_ACROSS, _ROW_HEIGHT = 4, 2.2  # small plots side by side, and inches for a row of them

Lines = dict[str, list[Record]]


def study_panels(study: Study) -> list[Panel]:
    runs = [run for run in study.records if run["iterations"] is not None]
    if not runs:
        return []
    key = _abscissa(study)
    along = (*REFINEMENT, "file") if key == "unknowns" else (key, "file")
    others = [k for k in study.varying(study.system_keys) if k not in along]
    if key == "file" or (key in study.method_keys and not others):
        others = study.varying(["file"]) * (key != "file")
    plots: dict[str, Lines] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        title = ", ".join(setting(study, k, run[k]) for k in others if run[k] is not None)
        plots[title][_line_name(study, run, key)].append(run)
    across = len(plots) if len(plots) <= _ACROSS else max(3, round(math.sqrt(len(plots))))
    down = math.ceil(len(plots) / across)
    return [
        Panel(heading(study, m), partial(_grid, study, plots, (down, across), key, m),
              1.1 + _ROW_HEIGHT * down)
        for m in measures(study)
    ]  # fmt: skip


def _abscissa(study: Study) -> str:
    """The size along a ladder; or else the first number that varies; or else any key that does."""
    if study.varying(REFINEMENT):
        return "unknowns"
    systems = study.varying(study.system_keys)
    for key in [*systems, *study.varying(study.method_keys[2:])]:
        if all(isinstance(x, Real) for x in study.values(key)):
            return key
    return "file" if "file" in systems else [*systems, "preconditioner"][0]


def _line_name(study: Study, run: Record, key: str) -> str:
    if key == "preconditioner":
        return ""
    if key not in study.method_keys:
        return value(study, "preconditioner", run["preconditioner"])
    keys = ["name", *(k for k in study.varying(study.method_keys[2:]) if k != key)]
    return " ".join(setting(study, k, run[k]) for k in keys if run[k] is not None)


def _grid(
    study: Study, plots: dict[str, Lines], shape: tuple[int, int], key: str, measure: str,
    figure: SubFigure,
) -> None:  # fmt: skip
    grid = figure.subplots(*shape, sharey=True, squeeze=False)
    names = list(dict.fromkeys(name for lines in plots.values() for name in lines))
    entries: dict[str, Artist] = {}
    for axes, (title, lines) in zip(grid.flat, plots.items(), strict=False):
        place = _places(study, axes, key, [run[key] for runs in lines.values() for run in runs])
        for name, runs in lines.items():
            points = sorted(
                (place[run[key]], run[measure], run["converged"])
                for run in runs
                if run.get(measure) is not None
            )
            style = line_style(names.index(name)) | {"marker": "o", "markersize": 3.5}
            if not isinstance(runs[0][key], Real):
                style["linestyle"] = ""  # nothing lies between two words
            (entries[name],) = axes.plot([p[0] for p in points], [p[1] for p in points], **style)
            failed = [point for point in points if not point[2]]
            if failed:
                (entries["did not converge"],) = axes.plot(*[*zip(*failed, strict=True)][:2], "kx")
        axes.set_title(label(title, 150 // shape[1]), fontsize=8)
    for axes in grid.flat[len(plots) :]:
        axes.set_visible(False)
    if measure == "iterations":
        grid[0, 0].set_ylim(0, 1.08 * max(run[measure] or 1 for run in study.records))
        grid[0, 0].yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    elif (sizes := [x for x in study.values(measure) if x]) and max(sizes) > 10 * min(sizes):
        grid[0, 0].set_yscale("log")
    elif sizes:
        grid[0, 0].set_ylim(0, 1.08 * max(sizes))
    for axes in grid[:, 0]:
        axes.set_ylabel(label(heading(study, measure)))
    if entries := {name: line for name, line in entries.items() if name}:
        figure.legend(list(entries.values()), [" " + label(name, 36) for name in entries],
                      loc="outside lower center", ncols=4, fontsize=8)  # fmt: skip


def _places(study: Study, axes: Axes, key: str, values: list[Any]) -> dict[Any, float]:
    """Set up the axis. Returns where each value lies on it."""
    values = list(dict.fromkeys(values))
    if key == "unknowns":
        size_axis(axes, values)
    elif all(isinstance(x, Real) for x in values):
        value_axis(axes, values)
    else:
        names = [label(value(study, key, x), 30) for x in values]
        axes.set_xticks(range(len(values)), names, rotation=25, ha="right")
        return {x: index for index, x in enumerate(values)}
    axes.set_xlabel(label(heading(study, key)))
    return {x: x for x in values}
