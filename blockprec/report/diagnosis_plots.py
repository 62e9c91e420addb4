"""The plot of a diagnosis."""

from functools import partial

from matplotlib.figure import SubFigure

from blockprec.analysis import Diagnosis
from blockprec.report.diagnosis_tables import COUNTS
from blockprec.report.figures import COLOURS, Panel, label


def diagnosis_panels(d: Diagnosis) -> list[Panel]:
    return [Panel(f"{d.file} with {d.chosen}", partial(_bars, d))]


def _bars(d: Diagnosis, figure: SubFigure) -> None:
    counts = {COUNTS[key]: count for key, count in d.counts.items()} | d.alternatives
    colours = [COLOURS[key == f"exact_{d.limited_by}"] for key in d.counts]
    colours += ["#999999"] * len(d.alternatives)
    axes, places = figure.subplots(), range(len(counts))
    bars = axes.barh(places, [count.iterations for count in counts.values()], color=colours)
    axes.bar_label(bars, [str(count) for count in counts.values()], padding=3)
    axes.set_yticks(places, [label(name, 50) for name in counts])
    axes.invert_yaxis()
    axes.locator_params("x", integer=True)
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("iterations" + "; grey bars are other preconditioners" * bool(d.alternatives))
