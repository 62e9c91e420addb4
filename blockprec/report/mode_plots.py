"""The eigenvectors at the ends of a spectrum, drawn on a generated system's mesh."""

import numpy as np
from matplotlib.figure import SubFigure

from blockprec.analysis import Spectrum
from blockprec.assembly.solution import Solution
from blockprec.errors import InputError


def can_be_drawn(s: Spectrum) -> bool:
    try:
        return bool(s.system and s.modes and Solution(s.system, s.modes[0].fields).mesh.dim == 2)
    except InputError:
        return False


def draw_modes(s: Spectrum, figure: SubFigure) -> None:
    """Speed above and pressure below, each by its largest value in a cell and on its own scale."""
    assert s.system is not None
    for column, mode in zip(figure.subplots(2, len(s.modes)).T, s.modes, strict=True):
        flow = Solution(s.system, mode.fields)
        speed = np.linalg.norm(flow.u, axis=2).max(axis=1)
        pressure = np.take_along_axis(flow.p, abs(flow.p).argmax(axis=1)[:, None], 1)[:, 0]
        pictures = [("speed", speed, "viridis", 0.0), ("pressure", pressure, "RdBu_r", -1.0)]
        for axes, (name, values, colours, low) in zip(column, pictures, strict=True):
            peak = abs(values).max() or 1.0
            axes.tripcolor(*flow.mesh.points.T, flow.mesh.cells, facecolors=values, cmap=colours,
                           vmin=low * peak, vmax=peak, rasterized=True)  # fmt: skip
            axes.set(aspect="equal", xticks=[], yticks=[], xlabel=f"{name}, up to {peak:.2g}")
            axes.spines[:].set_visible(False)
        column[0].set_title(f"{mode.end}: {mode.value:.4g}")
