"""What the plots share. They never touch pyplot, so the user's back end and state stay theirs."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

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
_MAX_PIXELS, _DPI = 30_000, 130
_MAX_LABEL = 70


class Panel(NamedTuple):
    """A titled row of axes, which `draw` adds to the figure it is given."""

    title: str
    draw: Callable[[SubFigure], None]


def rendered(panels: Sequence[Panel], file_format: str) -> bytes:
    """The panels, one below another."""
    out, height = io.BytesIO(), _HEIGHT * len(panels)
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((_WIDTH, height), layout="constrained")
        parts = figure.subfigures(len(panels), squeeze=False)[:, 0]
        for panel, part in zip(panels, parts, strict=True):
            part.suptitle(label(panel.title, 110), fontweight="bold", fontsize=10)
            panel.draw(part)
        figure.savefig(out, format=file_format, dpi=min(_DPI, _MAX_PIXELS / height))
    return out.getvalue()


def label(text: str, length: int = _MAX_LABEL) -> str:
    """A user's text, cut in the middle if it is long, and never read as a formula."""
    text = printable(text)
    if len(text) > length:
        text = text[: length // 3] + "..." + text[-(2 * length // 3) :]
    return text.replace("$", r"\$")


def size_axis(axes: Axes, sizes: Sequence[int]) -> None:
    """A logarithmic axis of unknowns, with a tick at each size that has room for one."""
    ticks, room = [min(sizes)], (max(sizes) / min(sizes)) ** (1 / 6)
    for size in sorted(sizes):
        if size > room * ticks[-1]:
            ticks.append(size)
    axes.set(xlabel="unknowns", xscale="log")
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_xticks([], minor=True)


def legend(axes: Axes, entries: dict[str, Artist]) -> None:
    """To the right of `axes`. The space keeps a name that starts with _ from being hidden."""
    names = [" " + label(name, 40) for name in entries]
    axes.legend(list(entries.values()), names, loc="center left", bbox_to_anchor=(1.01, 0.5),
                ncols=1 + len(names) // 17, fontsize=8)  # fmt: skip
