"""Markdown from records: the paper's figure, then ours."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from pathlib import Path
from string import Template

from blockprec.krylov.stopping import StopReason
from paper.experiments import EXPERIMENTS, Experiment
from paper.runs import Record, Store
from paper.tables import MEASURES, TABLES, Row, Table, strays

TEMPLATE = Path(__file__).with_name("page.md")
NOT_RUN = "-"

_ERROR_COLUMNS = ["u", "p", "div u", "normal jump"]
_CASE_COLUMNS: dict[str, Callable[[Row], str]] = {
    "method": lambda row: row.case.method.upper(),
    "k": lambda row: str(row.case.degree),
    "nu": lambda row: "1" if row.case.viscosity == 1 else _scientific(row.case.viscosity, 0),
    "cells": lambda row: f"{row.case.cells:,}",
}


def whole(store: Store) -> str:
    """The template with every table filled in."""
    parts = {name.replace("-", "_"): render(name, store) for name in TABLES | EXPERIMENTS}
    text = Template(TEMPLATE.read_text(encoding="utf-8"))
    return text.substitute(parts, summary=summary(store), left_out=left_out(store))


def render(name: str, store: Store) -> str:
    """One table, with its times and errors if it has any, or one experiment."""
    if name in EXPERIMENTS:
        return _experiment(EXPERIMENTS[name], store)
    table = TABLES[name]
    grids = {"Iterations": _counts(table, store)}
    if table.timed:
        grids["Processor seconds"] = _seconds(table, store)
    if table.rows[0].errors:
        grids["Errors"] = _errors(table, store)
    order = " / ".join(["paper", *(f"`{inner}`" for inner in table.inners)])
    return "\n\n".join(f"{title}, {order}:\n\n{grid}" for title, grid in grids.items())


def summary(store: Store) -> str:
    """For each table and inner solver, how many counts were run and how near they came."""
    lines = []
    for number, table in enumerate(TABLES.values(), 1):
        for inner in table.inners:
            pairs = [
                (record, published)
                for row in table.rows
                for preconditioner, published in row.iterations.items()
                if (record := store.get(table.run(row, preconditioner, inner)))
            ]
            ratios = [
                record["iterations"] / published
                for record, published in pairs
                if record["converged"] and isinstance(published, int)
            ]
            lines.append([
                str(number),
                f"`{inner}`",
                f"{len(pairs)} of {len(table.rows) * len(table.preconditioners)}",
                str(sum(not _differs(*pair) for pair in pairs)),
                f"{min(ratios):.2f} to {max(ratios):.2f}" if ratios else NOT_RUN,
            ])  # fmt: skip
    return _grid(["table", "inner solver", "run", "within 25%", "ours over the paper's"], lines)


def left_out(store: Store) -> str:
    """A list of the solves that have no record."""
    items = []
    for number, table in enumerate(TABLES.values(), 1):
        for inner in table.inners:
            rows = sorted(table.rows, key=lambda row: row.case.cells)
            sizes = []
            for cells, of_size in groupby(rows, lambda row: row.case.cells):
                runs = [table.run(row, name, inner) for row in of_size for name in row.iterations]
                if missing := sum(store.get(run) is None for run in runs):
                    share = "all" if missing == len(runs) else f"{missing} of"
                    sizes.append(f"{share} {len(runs)} on {cells:,} cells")
            if sizes:
                items.append(f"- Table {number}, `{inner}`: {'; '.join(sizes)}.")
    return "\n".join(items) or "- Nothing."


def _counts(table: Table, store: Store) -> str:
    def cell(row: Row, name: str) -> str:
        published = row.iterations[name]
        return _beside(table, store, row, name, _escaped(published), lambda r: _count(r, published))

    return _by_preconditioner(table, cell)


def _seconds(table: Table, store: Store) -> str:
    def seconds(record: Record) -> str:
        threads = f" on {record['threads']} threads" * (record["threads"] > 1)
        return f"{record['seconds']:.0f}{threads}" + " (not converged)" * (not record["converged"])

    def cell(row: Row, name: str) -> str:
        return _beside(table, store, row, name, str(row.seconds[name]), seconds)

    return _by_preconditioner(table, cell)


def _errors(table: Table, store: Store) -> str:
    def cell(row: Row, name: str, measure: str, published: float) -> str:
        first = _scientific(published)
        return _beside(table, store, row, name, first, lambda r: _scientific(r[measure]))

    keys = _keys(table.rows)
    lines = [
        [
            *_labels(row, keys),
            f"`{name}`",
            *(cell(row, name, *pair) for pair in zip(MEASURES, errors, strict=True)),
        ]
        for row in table.rows
        for name, errors in row.errors.items()
    ]
    return _grid([*keys, "solved with", *_ERROR_COLUMNS], lines)


def _experiment(experiment: Experiment, store: Store) -> str:
    keys, names, lines = _keys(experiment.rows), experiment.preconditioners, []
    for row in experiment.rows:
        published = [_escaped(row.iterations[name]) for name in names]
        errors = [_scientific(error) for name in names for error in row.errors.get(name, [])]
        lines.append([*_labels(row, keys), "paper", *published, *errors])
        for label in experiment.variants:
            records = {name: store.get(experiment.run(row, name, label)) for name in names}
            counts = [_count(r, row.iterations[n]) if r else NOT_RUN for n, r in records.items()]
            errors = [
                _scientific(record[measure]) if record else NOT_RUN
                for name, record in records.items()
                if name in row.errors
                for measure in MEASURES
            ]
            lines.append([*[""] * len(keys), label, *counts, *errors])
    return _grid([*keys, "solver", *_headings(names), *_ERROR_COLUMNS * bool(errors)], lines)


def _beside(
    table: Table, store: Store, row: Row, name: str, published: str, show: Callable[[Record], str]
) -> str:
    records = (store.get(table.run(row, name, inner)) for inner in table.inners)
    return " / ".join([published, *(show(record) if record else NOT_RUN for record in records)])


def _count(record: Record, published: int | str) -> str:
    text = str(record["iterations"])
    if record["reason"] == StopReason.MAXITER:
        text = f">{text}"
    elif not record["converged"]:
        text += f" ({record['reason']} at {_scientific(record['reached'], 0)})"
    return f"**{text}**" if _differs(record, published) else text


def _differs(record: Record, published: int | str) -> bool:
    failed = not (record["converged"] or record["reason"] == StopReason.MAXITER)
    return failed or strays(record["iterations"], published)


def _by_preconditioner(table: Table, cell: Callable[[Row, str], str]) -> str:
    keys = _keys(table.rows)
    lines = [
        [*_labels(row, keys), *(cell(row, name) for name in table.preconditioners)]
        for row in table.rows
    ]
    return _grid([*keys, *_headings(table.preconditioners)], lines)


def _keys(rows: Sequence[Row]) -> list[str]:
    """The columns that tell these rows apart, and always the cells."""
    return [
        key for key, show in _CASE_COLUMNS.items() if key == "cells" or len({*map(show, rows)}) > 1
    ]


def _labels(row: Row, keys: list[str]) -> list[str]:
    return [_CASE_COLUMNS[key](row) for key in keys]


def _headings(names: list[str]) -> list[str]:
    return [f"`{name}`" for name in names]


def _escaped(count: int | str) -> str:
    return str(count).replace("*", r"\*")


def _scientific(value: float, digits: int = 1) -> str:
    mantissa, _, exponent = f"{value:.{digits}e}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def _grid(heading: list[str], lines: Iterable[list[str]]) -> str:
    return "\n".join(
        f"| {' | '.join(line)} |" for line in [heading, ["---"] * len(heading), *lines]
    )
