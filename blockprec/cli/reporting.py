"""What the analyst's commands share: output options, and showing a result."""

import shlex
import shutil
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from blockprec.cli.common import json_option, print_json

if TYPE_CHECKING:
    from blockprec.report.writers import Results

_OUTPUTS = {
    "csv": "Write the figures as CSV.",
    "latex": "Write the tables as LaTeX.",
    "plot": "Write the plots: .png, .pdf or .svg.",
    "report": "Write one self-contained HTML page with tables and plots.",
}


class RecordedCommand(click.Command):
    """Keeps its command line, which a report quotes."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["command line"] = shlex.join(["blockprec", str(self.name), *args])
        return super().parse_args(ctx, args)


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --csv, --latex, --plot, --report and --json."""
    command = json_option(command)
    for name, text in reversed(_OUTPUTS.items()):
        command = click.option(f"--{name}", metavar="FILE", help=text)(command)
    return command


def take_outputs(options: dict[str, Any], files: tuple[str, ...]) -> dict[str, str]:
    """Remove the output files from `options`, and check them and the inputs."""
    from blockprec.report.outputs import check_outputs

    given = {name: options.pop(name, None) for name in (*_OUTPUTS, "eigenvalues", "eigenvectors")}
    outputs = {name: path for name, path in given.items() if path is not None}
    check_outputs(outputs, files)
    return outputs


def show(results: "Results", document: Any, outputs: dict[str, str]) -> None:
    """Print `document` as JSON, or the tables if it is None; then write the outputs."""
    from blockprec.report.outputs import write_outputs
    from blockprec.report.terminal import as_text
    from blockprec.report.writers import tables

    try:
        if document is not None:
            print_json(document)
        elif sys.stdout is not None:
            screen = shutil.get_terminal_size((100, 0)).columns if sys.stdout.isatty() else None
            text = as_text(tables(results), screen, partial(click.style, bold=True))
            encoding = sys.stdout.encoding or "utf-8"
            click.echo(text.encode(encoding, "replace").decode(encoding))
    finally:  # a closed pipe must not cost the files
        write_outputs(results, outputs, click.get_current_context().meta["command line"])
