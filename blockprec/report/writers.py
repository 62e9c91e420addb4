"""Each result to each kind of output. Matplotlib is imported only for a plot or a page."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from blockprec.analysis import Comparison, Diagnosis, Spectrum, Study
from blockprec.errors import InputError
from blockprec.io.atomic import PathLike, atomic
from blockprec.report import records
from blockprec.report.compare_tables import compare_tables
from blockprec.report.diagnosis_tables import diagnosis_tables
from blockprec.report.latex import as_latex
from blockprec.report.spectrum_tables import spectrum_tables
from blockprec.report.study_tables import study_tables
from blockprec.report.table import Table
from blockprec.report.terminal import as_text

if TYPE_CHECKING:
    from blockprec.report.figures import Panel

Spectra = Spectrum | Sequence[Spectrum]
Results = Comparison | Study | Diagnosis | Spectra

_PLOT_FORMATS = ("png", "pdf", "svg")
_TITLES = {Comparison: "Preconditioners compared", Study: "Study", Diagnosis: "Diagnosis"}


def text(results: Results) -> str:
    """Set the tables as the commands print them.

    Args:
        results: A comparison, a study, a diagnosis, a spectrum, or a list of spectra.

    Returns:
        Plain text, with no line cut short.

    Example:
        >>> comparison = blockprec.compare(blockprec.generate(), "bab")
        >>> "backward error" in text(comparison)
        True
    """
    return as_text(tables(results))


def write_csv(results: Results, path: PathLike) -> None:
    """Write one line for each run, or for each spectrum.

    Args:
        results: A comparison, a study, a diagnosis, a spectrum, or a list of spectra.
        path: The file, which is replaced only once the new one is whole.

    Example:
        >>> import tempfile
        >>> comparison = blockprec.compare(blockprec.generate(), "bab")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_csv(comparison, f"{folder}/runs.csv")
    """
    lines: Iterable[records.Record]
    if isinstance(results, Comparison):
        lines = records.run_records(results)
    elif isinstance(results, Study):
        lines = results.records
    elif isinstance(results, Diagnosis):
        lines = records.diagnosis_records(results)
    else:
        lines = records.spectrum_records(_listed(results))
    _write(records.as_csv(lines).encode(), path, results)


def write_eigenvalues(spectra: Spectra, path: PathLike) -> None:
    """Write as CSV every eigenvalue from the dense method, or Ritz values from the others.

    Args:
        spectra: A spectrum, or a list of them.
        path: The file, which is replaced only once the new one is whole.

    Example:
        >>> import tempfile
        >>> found = blockprec.spectrum(blockprec.generate(), method="lanczos", ends_only=True)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_eigenvalues(found, f"{folder}/values.csv")
    """
    _write(records.as_csv(records.eigenvalue_records(_listed(spectra))).encode(), path, spectra)


def write_eigenvectors(spectra: Spectra, path: PathLike) -> None:
    """Write the eigenvectors that `spectrum` has found with `eigenvectors=True`.

    Args:
        spectra: A spectrum, or a list of them.
        path: An .npz file, with the arrays END/value, END/vector and END/FIELD, each after "N/" if
            there are several spectra. Or a name in .vtu, for a generated system: each eigenvector
            then goes to a file of its own, with -N-END before the suffix.

    Example:
        >>> import tempfile
        >>> found = blockprec.spectrum(blockprec.generate(divisions=2), "bab", eigenvectors=True)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_eigenvectors(found, f"{folder}/modes.npz")
    """
    listed, target, arrays = _listed(spectra), Path(path), dict[str, Any]()
    for index, s in enumerate(listed, 1):
        if s.system is None:
            raise InputError("this spectrum has no eigenvectors. Find it with eigenvectors=True.")
        for mode in s.modes:
            name = [*[str(index)] * (len(listed) > 1), mode.end.lstrip("-").replace(" ", "_")]
            if target.suffix.lower() == ".vtu":
                from blockprec.assembly import write_vtu  # slow to import

                write_vtu(s.system, mode.fields, target.with_stem("-".join([target.stem, *name])))
                continue
            parts = {**mode.fields, "value": mode.value, "vector": mode.vector}
            arrays |= {"/".join([*name, key]): array for key, array in parts.items()}
    if arrays:
        np.savez(out := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        _write(out.getvalue(), path, spectra)


def write_latex(results: Results, path: PathLike) -> None:
    """Write the tables as LaTeX floats. They need no package, and a study's uses booktabs.

    Args:
        results: A comparison, a study, a diagnosis, a spectrum, or a list of spectra.
        path: The file, which is replaced only once the new one is whole.

    Example:
        >>> import tempfile
        >>> comparison = blockprec.compare(blockprec.generate(), "bab")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_latex(comparison, f"{folder}/tables.tex")
    """
    _write(as_latex(tables(results)).encode(), path, results)


def write_plot(results: Results, path: PathLike) -> None:
    """Write the plots as one picture.

    Args:
        results: A comparison, a study, a diagnosis, a spectrum, or a list of spectra.
        path: The file, whose suffix tells the format: .png, .pdf or .svg.

    Example:
        >>> import tempfile
        >>> comparison = blockprec.compare(blockprec.generate(), "bab")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_plot(comparison, f"{folder}/residuals.svg")
    """
    from blockprec.report.figures import rendered

    file_format, panels = plot_format(path), _panels(results)
    if not panels:
        raise InputError(f"{path}: there is nothing to plot, since no solve was run.")
    _write(rendered(panels, file_format), path, results)


def write_html(results: Results, path: PathLike, command: str = "") -> None:
    """Write one self-contained page with the tables, the plots and the versions in use.

    Args:
        results: A comparison, a study, a diagnosis, a spectrum, or a list of spectra.
        path: The file, which is replaced only once the new one is whole.
        command: A command line for the page to quote.

    Example:
        >>> import tempfile
        >>> comparison = blockprec.compare(blockprec.generate(), "bab")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_html(comparison, f"{folder}/report.html")
    """
    from blockprec.report.page import as_html

    title = _TITLES.get(type(results), "Spectral analysis")
    _write(as_html(title, tables(results), _panels(results), command).encode(), path, results)


def plot_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _PLOT_FORMATS:
        raise InputError(f"{path}: cannot tell the plot's format. End it in .png, .pdf or .svg.")
    return suffix


def tables(results: Results) -> list[Table]:
    if isinstance(results, Comparison):
        return compare_tables(results)
    if isinstance(results, Study):
        return study_tables(results) if results.records else []
    if isinstance(results, Diagnosis):
        return diagnosis_tables(results)
    return spectrum_tables(_listed(results))


def _panels(results: Results) -> list["Panel"]:
    from blockprec.report.compare_plots import compare_panels
    from blockprec.report.diagnosis_plots import diagnosis_panels
    from blockprec.report.spectrum_plots import spectrum_panels
    from blockprec.report.study_plots import study_panels

    if isinstance(results, Comparison):
        return compare_panels(results)
    if isinstance(results, Study):
        return study_panels(results)
    if isinstance(results, Diagnosis):
        return diagnosis_panels(results)
    return spectrum_panels(_listed(results))


def _listed(spectra: Any) -> list[Spectrum]:
    listed = list(spectra) if isinstance(spectra, Sequence) else [spectra]
    if not listed or not all(isinstance(item, Spectrum) for item in listed):
        raise InputError("there is no result here to report. Give what spectrum returns.")
    return listed


def _write(content: bytes, path: PathLike, results: Results) -> None:
    if isinstance(results, Comparison):
        inputs = [case.file for case in results.cases]
    elif isinstance(results, Study):
        inputs = results.values("file")
    else:
        inputs = (
            [results.file] if isinstance(results, Diagnosis) else [s.file for s in _listed(results)]
        )
    with atomic(path, inputs) as scratch:
        scratch.write_bytes(content)
