"""Time against size."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from blockprec.io.atomic import atomic


def plot_ladders(points: list[dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    names = list(dict.fromkeys(point["name"] for point in points))
    for dim, axes in zip((2, 3), figure.subplots(1, 2, sharey=True), strict=True):
        for name, marker in zip(names, "osD", strict=False):
            own = [p for p in points if p["dim"] == dim and p["name"] == name]
            sizes, times = [p["unknowns"] for p in own], [p["total"] for p in own]
            axes.loglog(sizes, times, marker=marker, label=name)
        axes.set(title=f"{dim}D cavity, HDG, k = 2", xlabel="unknowns of the reduced system")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds to a residual of 1e-8")
    figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=3, frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)
