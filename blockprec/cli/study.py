"""blockprec study"""

import hashlib
import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from blockprec.cli import generate
from blockprec.cli.common import spec_option, stopping_options
from blockprec.cli.reporting import RecordedCommand, output_options, show, take_outputs
from blockprec.errors import InputError, unknown


@click.command("study", cls=RecordedCommand)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "--vary",
    multiple=True,
    metavar="OPTION=A,B,...",
    help="Values of any option of `generate`; one value holds it fixed. Repeat it for every "
    "combination. Winds go between slashes, as in wind=1,0/0,1.",
)
@spec_option("iterative", "Repeat -p for several, or sweep with slashes, as in bab:gamma=0/0.1/1.")
@click.option(
    "--show",
    "measures",
    multiple=True,
    metavar="MEASURE,...",
    help="iterations, seconds, ends, condition, inf_sup, errors, ...  [default: iterations]",
)
@click.option("--rows", multiple=True, metavar="KEY,...", help="The keys that run down the table.")
@click.option("--columns", multiple=True, metavar="KEY,...", help="Those that run across it.")
@click.option(
    "--rename",
    nargs=2,
    multiple=True,
    metavar="OLD NEW",
    help="Your own heading for a key, a value, a measure or a preconditioner.",
)
@click.option("--caption", default="", help="The table's caption.")
@click.option("--label", default="tab:study", show_default=True, help="Its label in LaTeX.")
@click.option("--raw-latex", is_flag=True, help="--rename and --caption are LaTeX, and not text.")
@click.option(
    "--resume",
    metavar="FILE",
    help="Keep the runs in this file for good, and repeat none that it holds.",
)
@stopping_options
@output_options
def command(
    files: tuple[str, ...], vary: tuple[str, ...], specs: tuple[str, ...],
    measures: tuple[str, ...], resume: str | None, as_json: bool, **options: Any,
) -> None:  # fmt: skip
    """Run preconditioners on a family of systems, for one table.

    After an interruption, the same command goes on where it stopped.

    \b
    Example:
      blockprec study --vary divisions=4,8 --vary viscosity=1,1e-3 -p mbar -p bab --latex t.tex
    """
    from blockprec.analysis import Layout, study

    if not (files or vary):
        raise InputError(
            "there is nothing to study. Give files, or --vary, as in --vary refine=0,1."
        )
    axes = _axes(vary)
    outputs = take_outputs(options, (*files, *axes.get("mesh", ())))
    if resume and Path(resume).resolve() in {Path(path).resolve() for path in outputs.values()}:
        raise InputError(f"{resume}: --resume and an output both name it. Give each its own.")
    names = ("rows", "columns", "caption", "label", "raw_latex")
    layout = Layout(rename=dict(options.pop("rename")), **{n: options.pop(n) for n in names})
    journal = resume or _journal(outputs, [files, vary, specs])
    with redirect_stdout(sys.stderr):  # a user's preconditioner may print
        found = study(files, specs or "iterative", vary=axes, show=measures, layout=layout,
                      resume=journal, **options)  # fmt: skip
    runs = [run for run in found.records if not run["skipped"]]
    if runs:
        solved = any(run["error"] is None for run in runs)
        wanted = {option: path for option, path in outputs.items() if solved or option != "plot"}
        show(found, found.summary() if as_json else None, wanted)
    if found.interrupted:
        click.echo("run the same command to resume", err=True)
        sys.exit(130)
    if journal and not resume:
        Path(journal).unlink(missing_ok=True)
    if unusable := [run for run in found.records if run["unknowns"] is None or not runs]:
        errors = (": ".join(filter(None, [run.get("file"), run["error"]])) for run in unusable)
        raise InputError("\nerror: ".join(dict.fromkeys(errors)))
    if failed := sum(not run["converged"] for run in runs):
        click.echo(f"{failed} of {len(runs)} runs failed or did not converge", err=True)
        sys.exit(1)


def _axes(vary: tuple[str, ...]) -> dict[str, list[Any]]:
    """Each value is read as `generate` reads it."""
    known = {p.name: p for p in generate.command.params if p.name not in ("out", "as_json")}
    context, axes = click.Context(generate.command), dict[str, list[Any]]()
    for text in vary:
        name, equals, values = (part.strip() for part in text.partition("="))
        key = name.lower().removeprefix("--").replace("-", "_")
        if key not in known:
            raise unknown("option of generate", name, map(str, known))
        words = [word.strip() for word in values.split("/" if key == "wind" else ",")]
        if not equals or not all(words) or key in axes:
            raise InputError(f"--vary {text}: give {key} once, with no empty value, as {key}=A,B.")
        try:
            axes[key] = [known[key].process_value(context, word) for word in words]
        except click.BadParameter as error:
            raise InputError(f"--vary {text}: {error.message}") from error
    return axes


def _journal(outputs: dict[str, str], request: Any) -> Path | None:
    """Beside the first output, or else in the working folder. It goes once the study has ended."""
    folder = Path(next(iter(outputs.values()), ".")).parent
    name = hashlib.sha256(ascii(request).encode()).hexdigest()[:12]
    return folder / f".blockprec-study-{name}.json" if os.access(folder, os.W_OK) else None
