"""What the plots share. They never touch pyplot, so the user's back end and state stay theirs."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from blockprec.report.table import printable

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#000000")

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.usetex": False,
    "text.parse_math": True,
    "svg.hashsalt": "blockprec",
}
_WIDTH, _HEIGHT = 10.0, 3.3  # inches, of one panel
_MAX_PIXELS, _DPI = 4000, 130
_IN_A_COLUMN = 5  # panels; more go side by side
_DASHES = ("-", "--", ":", "-.")
_MAX_LABEL = 70


class Panel(NamedTuple):
    """A titled row of axes, which `draw` adds to the figure it is given."""

    title: str
    draw: Callable[[SubFigure], None]
    height: float = _HEIGHT


def rendered(panels: Sequence[Panel], file_format: str) -> bytes:
    """The panels, one below another, or in columns if they are many."""
    across = math.ceil(math.sqrt(len(panels) / _IN_A_COLUMN))
    heights = [max(p.height for p in panels[i : i + across]) for i in range(0, len(panels), across)]
    out, size = io.BytesIO(), (_WIDTH * across, sum(heights))
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, layout="constrained")
        parts = figure.subfigures(len(heights), across, squeeze=False, height_ratios=heights)
        for panel, part in zip(panels, parts.flat, strict=False):
            part.suptitle(label(panel.title, 110), fontweight="bold", fontsize=10)
            panel.draw(part)
        figure.savefig(out, format=file_format, dpi=min(_DPI, _MAX_PIXELS / max(size)))
    return out.getvalue()


def label(text: str, length: int = _MAX_LABEL) -> str:
    """A user's text, cut in the middle if it is long, and never read as a formula."""
    text = printable(text)
    if len(text) > length:
        text = text[: length // 3] + "..." + text[-(2 * length // 3) :]
    return text.replace("$", r"\$")


def size_axis(axes: Axes, sizes: Sequence[int]) -> None:
    """A logarithmic axis of unknowns, with a tick at each size that has room for one."""
    ticks, room = [min(sizes)], (max(sizes) / min(sizes)) ** (1 / 4)
    for size in sorted(sizes):
        if size > room * ticks[-1]:
            ticks.append(size)
    axes.set(xlabel="unknowns", xscale="log")
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_xticks([], minor=True)


def value_axis(axes: Axes, values: Sequence[float]) -> None:
    """An axis for a swept key, with a tick at each value. Over decades it is logarithmic."""
    positive = [x for x in values if x > 0]
    if positive and min(values) >= 0 and max(positive) >= 10 * min(positive):
        if min(values) > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=min(positive))
    ticks = sorted(set(values))[:: 1 + len(set(values)) // 9]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)


def line_style(index: int) -> dict[str, Any]:
    lap, index = divmod(index, len(COLOURS))
    return {"color": COLOURS[index], "linestyle": _DASHES[lap % len(_DASHES)], "linewidth": 1.3}


def legend(axes: Axes, entries: dict[str, Artist]) -> None:
    """To the right of `axes`. The space keeps a name that starts with _ from being hidden."""
    names = [" " + label(name, 40) for name in entries]
    axes.legend(list(entries.values()), names, loc="center left", bbox_to_anchor=(1.01, 0.5),
                ncols=1 + len(names) // 17, fontsize=8)  # fmt: skip
