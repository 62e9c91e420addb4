"""The plots of a spectral analysis."""

from dataclasses import astuple
from functools import partial
from numbers import Real

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from blockprec.analysis import Range, Spectrum
from blockprec.report.figures import COLOURS, Panel, label, legend, size_axis, value_axis
from blockprec.report.spectrum_tables import by_size

_BINS = 40


def spectrum_panels(spectra: list[Spectrum]) -> list[Panel]:
    """The summaries first: along a swept key, and along the size."""
    panels = [
        Panel(f"{group[0].file}: the spectrum against {key}", partial(_sweep, group, key))
        for key, group in _sweeps(spectra)
    ]
    for name in dict.fromkeys(s.preconditioner for s in spectra):
        if len(ladder := [s for s in spectra if s.preconditioner == name]) > 1:
            panels.append(
                Panel(f"The ends by system size, {name}", partial(_ends, by_size(ladder)))
            )
    for s in spectra:
        title = f"{s.file} with {s.chosen}"
        panels.append(Panel(title, partial(_real if s.symmetric else _complex, s)))
        if s.modes:
            from blockprec.report import mode_plots  # the assembler is slow to import

            if mode_plots.can_be_drawn(s):
                panels.append(
                    Panel(f"Eigenvectors: {title}", partial(mode_plots.draw_modes, s), 4.6)
                )
    return panels


def _sweeps(spectra: list[Spectrum]) -> list[tuple[str, list[Spectrum]]]:
    """The spectra of one system whose preconditioners differ in one number alone."""
    groups: dict[tuple, list[Spectrum]] = {}
    for s in spectra:
        for key in (key for key, x in s.keys.items() if isinstance(x, Real)):
            name = s.preconditioner.rpartition(":")[0]
            others = frozenset(item for item in s.keys.items() if item[0] != key)
            groups.setdefault((key, s.file, name, others), []).append(s)
    return [(key, group) for (key, *_), group in groups.items() if len(group) > 1]


def _sweep(spectra: list[Spectrum], key: str, figure: SubFigure) -> None:
    """Every value as a dash, and a line through each end."""
    spectra = sorted(spectra, key=lambda s: s.keys[key])
    places = [s.keys[key] for s in spectra]
    sides = {"modulus": 0}
    if all(s.negative for s in spectra):
        sides = {"negative": -1, "positive": 1}
    row = figure.subplots(1, len(sides), squeeze=False)[0]
    for axes, (side, sign) in zip(row, sides.items(), strict=True):
        colour = COLOURS[sign < 0]
        for place, s in zip(places, spectra, strict=True):
            values = s.eigenvalues[sign * s.eigenvalues > 0] if sign else abs(s.eigenvalues)
            axes.plot(np.full(values.size, place), values, "_", color=colour, alpha=0.35,
                      markersize=9, rasterized=True)  # fmt: skip
        axes.plot(places, [getattr(s, side).values for s in spectra], "o-", color=colour, ms=3.5)
        value_axis(axes, places)
        axes.set(xlabel=label(key), ylabel=f"{side} eigenvalues" if sign else side)
    row[0].set_title(label(spectra[0].preconditioner.rpartition(":")[0]), loc="left")


def _real(s: Spectrum, figure: SubFigure) -> None:
    """Each interval has its own axis, since their lengths often differ fifty-fold."""
    sides = [(s.negative, -1, 1)] * bool(s.negative) + [(s.positive, 1, 0)]
    row = figure.subplots(1, len(sides), sharey=True, squeeze=False)[0]
    for axes, (found, sign, colour) in zip(row, sides, strict=True):
        side = sign * s.eigenvalues > 0
        if found is not None and side.any() and np.isfinite(found.values).all():
            _density(axes, found, s.eigenvalues[side], s.weights[side], COLOURS[colour])
        axes.set_xlabel("eigenvalue" if s.method == "dense" else "Ritz value")
    row[0].set_ylabel(
        "share of " + ("the eigenvalues" if s.method == "dense" else "a random residual")
    )


def _density(
    axes: Axes, found: Range, values: np.ndarray, weights: np.ndarray, colour: str
) -> None:
    low, high = found.values
    margin = 1e-3 * max(abs(low), abs(high))  # an interval may be a point
    count = min(_BINS, 1 + values.size // 3)  # an empty bin should mean a gap
    bins = np.linspace(low - margin, high + margin, count + 1).tolist()
    values = values.clip(low, high)
    axes.hist(values, bins, weights=weights, color=colour, alpha=0.55, log=True)
    axes.plot(values, np.full(values.size, 0.02), "|", color=colour, markersize=7,
              markeredgewidth=0.5, transform=axes.get_xaxis_transform())  # fmt: skip
    for end in found:
        axes.axvline(end.value, color="black", linewidth=0.8, ls="-" if end.converged else ":")
    axes.set_title(f"[{low:.4g}, {high:.4g}]" + ", not converged" * (not found.converged))


def _complex(s: Spectrum, figure: SubFigure) -> None:
    """The field of values has a plot of its own, since it may dwarf the eigenvalues."""
    row = figure.subplots(1, 1 + (s.field_of_values is not None), squeeze=False)[0]
    axes, z = row[0], s.eigenvalues
    inside = "" if s.method == "dense" else ", from inside"
    if s.pseudospectra is not None:
        grid, depth = s.pseudospectra, np.log10(np.maximum(s.pseudospectra.sigma, 1e-16))
        levels = np.floor(2 * depth.max()) / 2 - np.arange(8)[::-1] / 2
        lines = axes.contour(grid.real, grid.imag, depth, levels, linewidths=0.9)
        figure.colorbar(lines, ax=axes, label="log10 of epsilon")
        axes.set_title(f"pseudospectra{inside}")
    else:
        reach = max(abs(z.imag).max(), 0.05 * abs(z).max()) or 1.0  # round-off is not magnified
        axes.set_ylim(-1.1 * reach, 1.1 * reach)
    if (boundary := s.field_of_values) is not None:
        row[1].fill(boundary.real, boundary.imag, facecolor=COLOURS[4] + "44", edgecolor=COLOURS[1])
        row[1].set_title(f"field of values{inside}")
    for axes in row:
        entries = _points(s, axes)
    if s.pseudospectra is None or len(row) > 1:  # or the colour bar is in its place
        legend(row[-1], entries)


def _points(s: Spectrum, axes: Axes) -> dict[str, Artist]:
    z = s.eigenvalues
    if s.method == "dense":
        groups = {"eigenvalues": (z, COLOURS[0])}
    else:
        sharp = s.errors <= 0.01 * abs(z)
        groups = {
            "Ritz values, residual to 1%": (z[sharp], COLOURS[0]),
            "with a larger residual": (z[~sharp], "none"),
        }
    entries: dict[str, Artist] = {
        name: axes.plot(part.real, part.imag, "o", ms=3, mew=0.7, mfc=face, mec=COLOURS[0])[0]
        for name, (part, face) in groups.items()
        if part.size
    }
    (entries["zero"],) = axes.plot(0, 0, "+", color="black")
    axes.set(xlabel="real part", ylabel="imaginary part")
    return entries


def _ends(spectra: list[Spectrum], figure: SubFigure) -> None:
    ends: dict[str, list] = {}
    ranges: dict[str, list] = {}
    for s in spectra:
        if s.negative and s.positive:
            named = zip(("C1", "C2", "C3", "C4"), (*s.negative, *s.positive), strict=True)
        else:
            named = zip(("min modulus", "max modulus"), s.modulus, strict=True)
        for name, end in named:
            ends.setdefault(name, []).append((s.unknowns, [end]))
        for key, found in s.equivalence.items():
            name = s.labels.get(key, key).replace(" complement", "")
            ranges.setdefault(name, []).append((s.unknowns, found))
    plots = [(ends, "ends of the spectrum"), *[(ranges, "equivalences, both ends")] * bool(ranges)]
    row = figure.subplots(1, len(plots), squeeze=False)[0]
    for axes, (series, title) in zip(row, plots, strict=True):
        legend(axes, {name: _series(axes, series[name], i) for i, name in enumerate(series)})
        axes.set(yscale="log", title=title)
        size_axis(axes, [s.unknowns for s in spectra])


def _series(axes: Axes, points: list, index: int) -> Artist:
    """A line for each end, with error bars. A marker is hollow where it has not converged."""
    sizes, colour = np.array([size for size, _ in points]), COLOURS[index % len(COLOURS)]
    for ends in zip(*(found for _, found in points), strict=True):
        values, errors, done = map(np.array, zip(*map(astuple, ends), strict=True))
        values = abs(values)
        errors = np.fmin(errors, 0.9 * values)  # the axis is logarithmic
        axes.vlines(sizes, values - errors, values + errors, color=colour, linewidth=0.8)
        (line,) = axes.plot(sizes, values, "o-", color=colour, markersize=4, linewidth=1.3)
        axes.plot(sizes[~done], values[~done], "o", color=colour, mfc="white", markersize=4)
    return line
