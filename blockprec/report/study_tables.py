"""A study as one table, with any of its keys down and any across."""

from collections import Counter
from itertools import zip_longest
from numbers import Real
from typing import Any

from blockprec.analysis import Study
from blockprec.analysis.comparison_result import GROWTH
from blockprec.analysis.sources import REFINEMENT
from blockprec.analysis.study_result import ENDS, SIZES, Record, as_text
from blockprec.report.table import Row, Table, count, number, short_names

_THREE_DIGITS = (*ENDS, "condition", "inf_sup", "seconds", "setup_seconds", "solve_seconds")


def study_tables(study: Study) -> list[Table]:
    down, across = _axes(study)
    shown, layout = measures(study), study.layout
    cells = {(_place(r, down), _place(r, across)): r for r in study.records}
    lines, columns = _ordered(study, down), _ordered(study, across)

    headings = [
        [*_heading(study, across, column), *[heading(study, m)] * (len(shown) > 1 or not across)]
        for column in columns
        for m in shown
    ]
    if len(shown) > 1:  # the measures share the last line
        depth = max(map(len, headings))
        headings = [[*h[:-1], *[""] * (depth - len(h)), h[-1]] for h in headings]
    top = [list(line) for line in zip_longest(*headings, fillvalue="")]
    names = [heading(study, key) for key in down]
    header = [[*(names if line is top[-1] else [""] * len(down)), *line] for line in top]

    rows = [
        Row([
            *(value(study, key, x) for key, x in zip(down, line, strict=True)),
            *(_cell(cells.get((line, column)), m) for column in columns for m in shown),
        ])
        for line in lines
    ]  # fmt: skip
    firsts = [line[:1] for line in lines]
    grouped = len(set(firsts)) < len(lines)
    title = ", ".join(heading(study, m) for m in shown)
    return [
        Table(
            layout.caption or title[:1].upper() + title[1:], header, rows, _notes(study),
            subtitle=_held(study, [*down, *across]), conclusion=_growth(study), names=len(down),
            label=layout.label,
            breaks=[i for i in range(1, len(lines)) if grouped and firsts[i] != firsts[i - 1]],
            verbatim=[*layout.rename.values(), layout.caption] if layout.raw_latex else [],
        )
    ]  # fmt: skip


def measures(study: Study) -> list[str]:
    """Those that any run has. The ends are either four real ones, or two moduli."""
    return [m for m in study.show if study.values(m) != [None]] or study.show[:1]


def heading(study: Study, key: str) -> str:
    return study.layout.rename.get(key, "inf-sup" if key == "inf_sup" else key.replace("_", " "))


def value(study: Study, key: str, x: Any) -> str:
    text, rename = as_text(x), study.layout.rename
    if own := rename.get(f"{key}={text}", rename.get(text) if isinstance(x, str) else None):
        return own
    if key == "file" and x is not None:
        files = [file for file in study.values(key) if file is not None]
        return short_names(files)[files.index(x)]
    return count(x) if key in SIZES else text


def setting(study: Study, key: str, x: Any) -> str:
    """key=value, or the value alone where that is plain."""
    text = value(study, key, x)
    plain = key in ("name", "preconditioner", "file") or text != as_text(x)
    return text if plain and key not in SIZES else f"{heading(study, key)}={text}"


def _axes(study: Study) -> tuple[list[str], list[str]]:
    """The keys down and across: those that were asked for, and any that runs still differ in."""
    down, across = list(study.layout.rows), list(study.layout.columns)
    varying = sorted(study.varying(study.system_keys), key=lambda key: key in REFINEMENT)

    def places(keys: list[str]) -> int:
        return len({_place(record, keys) for record in study.records})

    if not down:
        unrecorded = any(r.get("file") and not r.get("problem") for r in study.records)
        down = [key for key in varying if key not in across and (key != "file" or unrecorded)]
        for size in SIZES:
            if size not in across and study.values(size) != [None]:
                down += [size] * (places([*down, size]) == places(down))
    if not across and not {*down} & {*study.method_keys}:
        alone = len(measures(study)) > 1 and not study.varying(["preconditioner"])
        across = [] if alone else ["preconditioner"]
    for key in [*varying, *study.method_keys[1:], "preconditioner"]:
        if places([*down, *across, key]) > places([*down, *across]):
            (across if key in study.method_keys else down).append(key)
    return down or ["name"], across


def _place(record: Record, keys: list[str]) -> tuple:
    return tuple(record.get(key) for key in keys)


def _ordered(study: Study, keys: list[str]) -> list[tuple]:
    """Values keep the order in which they were given. Those that were found go by size."""
    ranks = []
    for key in keys:
        values = study.values(key)
        found = key in SIZES or ("file" in study.system_keys and key in study.system_keys)
        ranks.append(
            sorted(values) if found and all(isinstance(x, Real) for x in values) else values
        )
    places = {_place(record, keys) for record in study.records}
    return sorted(places, key=lambda place: list(map(list.index, ranks, place)))


def _heading(study: Study, keys: list[str], column: tuple) -> list[str]:
    """A line for each key. A preconditioner takes one for its name and each key that varies."""
    lines = []
    for key, x in zip(keys, column, strict=True):
        if key != "preconditioner" or x in study.layout.rename:
            lines.append("" if x is None else setting(study, key, x))
            continue
        record = next(record for record in study.records if record[key] == x)
        own = ["name", *study.varying(study.method_keys[2:])]
        parts = [setting(study, k, record[k]) for k in own if record[k] is not None]
        twins = {r[key] for r in study.records if _place(r, own) == _place(record, own)}
        lines += parts if len(twins) == 1 and x.startswith(record["name"]) else [x]
    return lines


def _cell(record: Record | None, measure: str) -> str:
    if record is None or (x := record.get(measure)) is None:
        return "-"
    if measure == "iterations":
        return ("^ " * record["grows"] if record["converged"] else "! ") + str(x)
    failed = "! " * (not record["converged"] and measure not in (*ENDS, "condition", "inf_sup"))
    return failed + number(x, "#.3g" if measure in _THREE_DIGITS else ".1e")


def _held(study: Study, shown: list[str]) -> str:
    """What all the runs share."""
    keys = [key for key in (*study.system_keys, *study.method_keys[2:]) if key not in shown]
    if not {"name", "preconditioner"} & {*shown} and not study.varying(["preconditioner"]):
        keys = ["preconditioner", *(key for key in keys if key not in study.method_keys)]
    same = {key: values[0] for key in keys if len(values := study.values(key)) == 1}
    return ", ".join(setting(study, key, x) for key, x in same.items() if x is not None)


def _notes(study: Study) -> list[str]:
    rule, runs = study.rule, [r for r in study.records if r["error"] is None]
    krylov = " or ".join(dict.fromkeys(run["krylov_method"] for run in runs))
    notes = [f"{krylov} to a relative {rule.norm} residual of {rule.rtol:g}."] * bool(runs)
    for key in ("restarts", "corrections"):
        names = Counter(value(study, "preconditioner", r["preconditioner"]) for r in runs if r[key])
        if names:
            few = len(names) < min(3, len(study.values("preconditioner")))  # the CSV has them all
            which = f", with {'; '.join(names)}" * few
            notes.append(f"{names.total()} of {len(runs)} runs had {key}{which}.")
    if extra := max((run["extra_iterations"] for run in runs), default=0):
        notes.append(f"Corrections took up to {extra} iterations beyond those shown.")
    if rule.norm == "true" and study.varying(["viscosity"]):
        notes.append(
            "The viscosity changes the weight of the two equations in the true norm, and so the "
            "counts. It does not in the preconditioned norm."
        )
    notes += ["! Did not converge."] * any(not run["converged"] for run in runs)
    for error in dict.fromkeys(r["error"] for r in study.records if r["error"]):
        notes.append(f"- Not run: {error}")
    return notes + ["Interrupted: only the runs that had ended are shown."] * study.interrupted


def _growth(study: Study) -> str:
    judged = [run for run in study.records if run["growth"] is not None]
    if not judged or "iterations" not in study.show:
        return ""
    names = [value(study, "preconditioner", r["preconditioner"]) for r in judged if r["grows"]]
    limit = f"by more than {GROWTH - 1:.0%}"
    if names:
        which = "; ".join(dict.fromkeys(names))
        return f"^ Under refinement, iterations grow {limit} or fail to converge for {which}."
    most = max(run["growth"] for run in judged)
    return f"Under refinement no count grows {limit}. The largest factor is {most:.2f}."
