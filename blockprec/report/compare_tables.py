"""The tables of a comparison: iterations across the systems, and one for each system."""

import re
from itertools import zip_longest

from blockprec.analysis import Case, Comparison, Run
from blockprec.analysis.comparison_result import GROWTH
from blockprec.report.table import Row, Table, count, number, short_names
from blockprec.result import CHOOSERS

_HEADER = ["preconditioner", "unknowns", "iterations", "set-up", "solve", "total", "residual",
           "backward error", "divergence"]  # fmt: skip


def compare_tables(comparison: Comparison) -> list[Table]:
    tables = [_case_table(case) for case in comparison.cases]
    if tables:
        rule = comparison.rule
        setup = "; set-up includes condensation" * any(case.condensed for case in comparison.cases)
        tables[-1].notes.append(
            f"* Fastest in total. Times are in seconds{setup}. Each run stops at a relative "
            f"{rule.norm} residual of {rule.rtol:g}. The backward error is that of the whole "
            "matrix, and divergence is the relative residual of the continuity equations."
        )
    if sum(bool(case.sizes) for case in comparison.cases) > 1:
        tables.insert(0, _across(comparison))
    if tables and comparison.interrupted:
        tables[-1].notes.append("Interrupted: only the runs that had ended are shown.")
    return tables


def _case_table(case: Case) -> Table:
    if not case.sizes:
        rows = [Row(["all"], f"not read: {case.runs[0].error}")]
        return Table(case.file, [_HEADER], rows)
    results = [run.result for run in case.runs if run.result]
    facts = [
        f"{r.preconditioner} picked {r.chosen}" for r in results if r.preconditioner in CHOOSERS
    ]
    for method in dict.fromkeys(result.method for result in results):
        names = [r.preconditioner for r in case.runs if r.result and r.result.method == method]
        if len(names) == len(results):
            facts += [f"{method} ran"] * (method != "MINRES")
        elif method != "MINRES":
            instead = ", not MINRES," * any(result.method == "MINRES" for result in results)
            facts.append(f"{method}{instead} ran with {' and '.join(names)}")
    facts += [f"{r.preconditioner} had {r.result.detours}" for r in case.runs
              if r.result and r.result.detours]  # fmt: skip
    # One note quotes the backward error, which has a column here.
    facts += [note for r in results for note in r.notes if f"{r.backward_error:.1e}" not in note]
    notes = [f"Notes: {'; '.join(dict.fromkeys(facts))}."] * bool(facts)
    notes += [
        f"! {run.preconditioner} did not converge: {run.result.reason}."
        for run in case.runs
        if run.result and not run.converged
    ]
    rows = [_row(run, run is case.winner) for run in case.runs]
    return Table(case.file, [_HEADER], rows, notes, subtitle=case.description)


def _row(run: Run, winner: bool) -> Row:
    if run.result is None:
        return Row([run.preconditioner], f"{'skipped' if run.skipped else 'failed'}: {run.error}")
    cells = [
        run.preconditioner + " *" * winner,
        count(run.result.unknowns),
        _iterations(run),
        *(f"{seconds:.3f}" for seconds in run.seconds.values()),
        number(run.result.residual, ".1e"),
        number(run.result.backward_error, ".1e"),
        number(run.divergence, ".1e"),
    ]
    return Row(cells, strong=winner)


def _iterations(run: Run | None) -> str:
    if run is None or run.result is None:
        return "-"
    return "! " * (not run.converged) + str(run.result.iterations)


def _across(comparison: Comparison) -> Table:
    """Meshes down and preconditioners across, as in the paper."""
    ladder, labels = comparison.ladder, comparison.preconditioners
    cases = ladder or [case for case in comparison.cases if case.sizes]
    # A name takes a line for each option, without the keys that its value makes plain.
    headings = [re.split(r"[:,](?:velocity=|inner=)?", label) for label in labels]
    header = [list(line) for line in zip_longest(["system"], ["unknowns"], *headings, fillvalue="")]
    rows = [
        Row([name, count(case.unknowns), *(_iterations(case.run(label)) for label in labels)])
        for name, case in zip(short_names([case.file for case in cases]), cases, strict=True)
    ]
    failures = any(run.result and not run.converged for case in cases for run in case.runs)
    notes = ["! Did not converge."] * failures
    if any(run.result and run.result.detours for case in cases for run in case.runs):
        notes.append("Some runs had restarts or corrections, as the table of each system says.")
    if not ladder:
        return Table("Iterations by system", header, rows, notes)

    growing = [label for label in labels if comparison.grows(label)]
    growth = ["^ " * (name in growing) + number(comparison.growth(name), ".2f") for name in labels]
    rows.append(Row(["growth", "", *growth]))
    notes.append("Growth is iterations on the finest mesh over those on the coarsest.")
    limit = f"by more than {GROWTH - 1:.0%}"
    if growing:
        conclusion = f"^ Iterations grow {limit}, or fail to converge, for {'; '.join(growing)}."
    elif any(comparison.growth(label) for label in labels):
        conclusion = f"No measured iteration count grows {limit} on these meshes."
    else:
        conclusion = ""
    return Table("Iterations under refinement", header, rows, notes, conclusion=conclusion)
