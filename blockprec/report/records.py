"""Results as CSV: one record to a line, with every digit."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

from blockprec.analysis import Comparison, Diagnosis, Spectrum
from blockprec.report.table import printable
from blockprec.result import PHASES

Record = dict[str, Any]

_RUN_KEYS = ("preconditioner", "chosen", "method", "unknowns", "converged", "reason", "iterations",
             "residual", "divergence", "winner", "growth", "grows", "backward_error")  # fmt: skip


def as_csv(records: Iterable[Record]) -> str:
    rows = [{key: _cell(value) for key, value in record.items()} for record in records]
    out = io.StringIO()
    writer = csv.DictWriter(out, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        text = printable(value)  # a spreadsheet would run text that starts like a formula
        return "'" + text if text.startswith(("=", "+", "-", "@")) else text
    if isinstance(value, bool):
        return str(value).lower()
    return None if isinstance(value, float) and math.isnan(value) else value


def run_records(comparison: Comparison) -> Iterator[Record]:
    descriptions = {case.file: case.description for case in comparison.cases}
    for run in comparison.summary():
        solved = run["error"] is None
        yield {
            "file": run["file"],
            **{key: run.get(key) for key in _RUN_KEYS},
            **{f"{phase}_seconds": run["seconds"][phase] if solved else None for phase in PHASES},
            "error": run["error"],
            "description": descriptions[run["file"]],
            **{key: run.get(key) for key in ("extra_iterations", "restarts", "corrections")},
        }


def diagnosis_records(d: Diagnosis) -> Iterator[Record]:
    runs = [(d.preconditioner, blocks, count) for blocks, count in d.counts.items()]
    for name, blocks, count in runs + [(n, "given", c) for n, c in d.alternatives.items()]:
        yield {"file": d.file, "preconditioner": name, "blocks": blocks, **asdict(count)}


def spectrum_records(spectra: list[Spectrum]) -> Iterator[Record]:
    for s in spectra:
        ranges = {"negative": s.negative, "positive": s.positive, "modulus": s.modulus}
        ranges |= s.equivalence | {f"inner_{block}": found for block, found in s.inner.items()}
        estimates = {
            f"{name}_{side}": end
            for name, found in ranges.items()
            if found is not None
            for side, end in found._asdict().items()
        }
        record = {key: getattr(s, key) for key in ("file", "preconditioner", "method", "unknowns")}
        record |= {"nullity": s.nullity, "converged": s.converged, "bound": s.bound}
        record |= {f"iterations_{norm}": steps for norm, steps in s.iterations.items()}
        for name, estimate in {**estimates, "condition": s.condition, "inf_sup": s.inf_sup}.items():
            if estimate is not None:
                record |= {name: estimate.value, f"{name}_error": estimate.error}
        yield record | {"description": s.description, "detours": s.detours}


def eigenvalue_records(spectra: list[Spectrum]) -> Iterator[Record]:
    for s in spectra:
        kind = "eigenvalue" if s.method == "dense" else "Ritz value"
        for z, error in zip(s.eigenvalues.tolist(), s.errors.tolist(), strict=True):
            yield {"file": s.file, "kind": kind, "real": z.real, "imag": z.imag, "error": error,
                   "preconditioner": s.preconditioner}  # fmt: skip
