"""The outputs that a command was asked for: checked before the work, and written after it."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from blockprec.errors import InputError
from blockprec.io import files_of
from blockprec.io.atomic import check_output, check_suffix, exists
from blockprec.report import writers

_SUFFIXES = {
    "csv": (".csv", ".txt", ".dat"),
    "eigenvalues": (".csv", ".txt", ".dat"),
    "eigenvectors": (".npz", ".vtu"),
    "latex": (".tex", ".latex", ".txt"),
    "report": (".html", ".htm"),
}


def check_outputs(outputs: dict[str, str], files: Iterable[str]) -> None:
    """`outputs` maps an option's name to its path. An input may be a folder of blocks."""
    inputs = []
    for file in files:
        if not exists(file):
            raise InputError(f"{file}: no such file or folder. Check the path.")
        inputs += files_of(file)
    targets: dict[Path, str] = {}
    for option, output in outputs.items():
        check_output(output, inputs)
        if (other := targets.setdefault(Path(output).resolve(), option)) != option:
            raise InputError(f"{output}: --{other} and --{option} both name it. Give each its own.")
        if option == "plot":
            writers.plot_format(output)
        else:
            check_suffix(output, f"--{option}", _SUFFIXES[option])


def write_outputs(results: writers.Results, outputs: dict[str, str], command: str) -> None:
    """One output that cannot be written does not cost the others."""
    write: dict[str, Callable[..., None]] = {
        "csv": writers.write_csv,
        "eigenvalues": writers.write_eigenvalues,
        "eigenvectors": writers.write_eigenvectors,
        "latex": writers.write_latex,
        "plot": writers.write_plot,
        "report": partial(writers.write_html, command=command),
    }
    failures = []
    for option, output in outputs.items():
        try:
            write[option](results, output)
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError(" ".join(failures))
