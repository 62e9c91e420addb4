"""Running preconditioners on a family of systems, generated or stored."""

import inspect
import logging
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from itertools import product
from typing import Any

from blockprec import assembly
from blockprec.analysis.comparison_result import Case, has_grown
from blockprec.analysis.comparison_runner import named_sources, run_of
from blockprec.analysis.journal import Journal, key_of, stamp
from blockprec.analysis.repeated_warnings import each_warning_once
from blockprec.analysis.sources import REFINEMENT, Source, apart_from_refinement, system_of
from blockprec.analysis.spectrum_runner import inf_sup, spectrum
from blockprec.analysis.study_result import (
    ENDS,
    ERRORS,
    MEASURES,
    SIZES,
    Layout,
    Record,
    Study,
    as_text,
    names_in,
)
from blockprec.analysis.timed_solves import Session
from blockprec.analysis.variants import Choices, Variant, name_and_keys, variants
from blockprec.assembly.options import check_options
from blockprec.errors import BlockprecError, InputError, unknown
from blockprec.io.atomic import PathLike
from blockprec.krylov.stopping import StoppingRule
from blockprec.result import Result
from blockprec.solver import solve
from blockprec.system import System

log = logging.getLogger(__name__)

_DEFAULTS = {n: p.default for n, p in inspect.signature(assembly.generate).parameters.items()}
OPTIONS = [name for name in _DEFAULTS if name != "picard_solver"]
_GROUPS = {"ends": ENDS, "errors": ERRORS}
_OUTCOME = ("converged", "reason", "chosen", "extra_iterations", "restarts", "corrections",
            "residual", "backward_error", "error_estimate", "iterations")  # fmt: skip
_TAKEN = {*OPTIONS, *MEASURES, *SIZES, *_OUTCOME, "file", "preconditioner", "name", "error"}
_TOL = 0.005  # of the spectral estimates, which are shown to three digits


def study(
    systems: Source | Iterable[Source] | Mapping[str, Source] = (),
    preconditioners: Choices = "iterative",
    *,
    vary: Mapping[str, Any] | None = None,
    show: str | Sequence[str] = "iterations",
    layout: Layout | None = None,
    resume: PathLike | None = None,
    rtol: float = 1e-8,
    norm: str = "true",
    maxiter: int = 1000,
    project_rhs: bool = False,
) -> Study:
    """Run each preconditioner on each system of a family. Ctrl-C returns the runs that have ended.

    Args:
        systems: Stored systems or their paths. Their keys are the parameters that they record.
        preconditioners: As for `compare`.
        vary: A list of values for any options of `generate`. Every combination is a system.
        show: The measures for the table and the plots, such as "iterations", "seconds", "ends",
            "condition", "inf_sup" or "errors".
        layout: The rows, columns and labels of the table.
        resume: A file that keeps each run as it ends. Runs that it holds are not repeated.
        rtol, norm, maxiter, project_rhs: As for `solve`.

    Returns:
        A record for each run. `blockprec.report` makes the table and the plots.

    Example:
        >>> found = study(vary={"divisions": [2, 4], "degree": [1]}, preconditioners="mbar/bab")
        >>> [(run["cells"], run["name"]) for run in found.records]
        [(8, 'mbar'), (8, 'bab'), (32, 'mbar'), (32, 'bab')]
    """
    rule, layout, measures = StoppingRule(rtol, norm, maxiter), layout or Layout(), _measures(show)
    options = {"rtol": rtol, "norm": norm, "maxiter": maxiter, "project_rhs": project_rhs}
    subjects = [_Subject(name, source) for name, source in named_sources(systems).items()]
    stored = bool(subjects)
    subjects += [_Subject(None, None, choice) for choice in _combinations(vary or {})]
    chosen = variants(preconditioners)
    if not subjects or not chosen:
        raise InputError("there is nothing to study. Give systems, or an option to vary.")
    methods = [_method_keys(variant) for variant in chosen]
    method_keys = list(dict.fromkeys(key for keys in methods for key in keys))
    layout.check([*(["file", *OPTIONS] if stored else subjects[0].keys), *SIZES, *method_keys])

    journal, records, interrupted = Journal(resume), list[Record](), False
    total = len(subjects) * len(chosen)
    dear = sorted({*ENDS, "condition", "inf_sup", *ERRORS} & {*measures})
    try:
        with each_warning_once():
            while subjects:
                subject = subjects.pop(0)  # so that one system is in memory at a time
                for variant, keys in zip(chosen, methods, strict=True):
                    key = key_of(subject.identity, variant, {**options, "measures": dear})
                    kept = journal.get(key)
                    records.append(record := kept or subject.run(variant, keys, options, measures))
                    if not kept and record["error"] is None:
                        journal.put(key, record)
                    outcome = record["error"] or f"{record['iterations']} iterations"
                    log.info("%d of %d: %s, %s: %s", len(records), total, subject.name,
                             variant.label, outcome + ", resumed" * bool(kept))  # fmt: skip
    except KeyboardInterrupt:
        log.warning("interrupted; keeping the runs that have ended")
        interrupted = True
    present = dict.fromkeys(key for record in records for key in record)
    order = dict.fromkeys([*map(_option, vary or ()), *OPTIONS, "file"])
    system_keys = [key for key in order if key in present]
    first = [*system_keys, *SIZES, *method_keys, "iterations"]
    records = [{key: record.get(key) for key in (*first, *present)} for record in records]
    _add_growth(records, system_keys)
    return Study(records, system_keys, method_keys, measures, layout, rule, interrupted)


class _Subject:
    """A system that is read or generated only when a run needs it."""

    def __init__(
        self, file: str | None, source: Source | None, options: dict[str, Any] | None = None
    ) -> None:
        self._source, self._options = source, options or {}
        self.keys = {"file": file} if file else {k: _plain(v) for k, v in self._options.items()}
        self.name = file or " ".join(f"{k}={as_text(v)}" for k, v in self.keys.items())
        mesh = self._options.get("mesh", source)
        self.identity = [self.name, stamp(mesh) if isinstance(mesh, str | os.PathLike) else mesh]
        self.identity += [value for key, value in self._options.items() if key != "mesh"]

    @cached_property
    def _opened(self) -> tuple[System, Session] | str:
        try:
            if self._source is not None:
                system = system_of(self._source)
            else:
                options = self._options
                picard = options.keys() & {"reynolds", "picard"} and "wind" not in options
                system = assembly.generate(**options, picard_solver=solve if picard else None)
        except BlockprecError as error:
            return str(error).removeprefix(f"{self.name}: ")
        return system, Session(system)

    @cached_property
    def _inf_sup(self) -> float | None:
        assert not isinstance(self._opened, str)
        return inf_sup(self._opened[0], _TOL)

    def run(
        self, variant: Variant, keys: Record, options: dict[str, Any], measures: list[str]
    ) -> Record:
        record = {**self.keys, **keys, "iterations": None, "converged": False}
        if isinstance(self._opened, str):
            return record | {"error": self._opened, "skipped": True}
        system, session = self._opened
        run = run_of(session, variant, self.name, options)
        if self._source is not None:
            record |= {key: x for key, x in session.parameters.items() if key in OPTIONS}
        cells = system.extras.get("mesh", {}).get("cells")
        record["cells"] = None if cells is None else len(cells)
        record["unknowns"] = Case(self.name, sizes=system.sizes, runs=[run]).unknowns
        if run.result is not None:
            summary, seconds = run.result.summary(), run.seconds
            record |= {key: summary[key] for key in _OUTCOME}
            record |= {"krylov_method": summary["method"], "seconds": seconds["total"]}
            record |= {"setup_seconds": seconds["setup"], "solve_seconds": seconds["solve"]}
            record |= self._further(system, variant, run.result, {*measures})
        return record | {"error": run.error, "skipped": run.skipped}

    def _further(self, system: System, variant: Variant, result: Result, wanted: set) -> Record:
        """The measures that a solve does not give. One that cannot be had is left out."""
        steps = [
            ({"inf_sup"}, lambda: {"inf_sup": self._inf_sup}),
            ({*ENDS, "condition"}, lambda: _ends(system, variant)),
            ({*ERRORS}, lambda: asdict(assembly.measure(system, result))),
        ]
        record: Record = {}
        for names, step in steps:
            try:
                record |= step() if names & wanted else {}
            except BlockprecError as error:
                log.warning("%s: no %s: %s", self.name, ", ".join(sorted(names & wanted)), error)
        return record


def _ends(system: System, variant: Variant) -> Record:
    found = spectrum(system, variant.preconditioner, method="lanczos", tol=_TOL, ends_only=True)
    if found.negative and found.positive:
        ends = dict(zip(ENDS[:4], (*found.negative, *found.positive), strict=True))
    else:
        ends = dict(zip(ENDS[4:], found.modulus, strict=True))
    ends["condition"] = found.condition
    # Arnoldi's errors are residuals, which a cluster keeps large.
    return {
        k: abs(e.value) if e.converged or not found.symmetric else None for k, e in ends.items()
    }


def _measures(show: str | Sequence[str]) -> list[str]:
    known = {name.lower(): (name,) for name in MEASURES} | _GROUPS
    for name in (names := names_in(show)):
        if name.lower() not in known:
            raise unknown("measure", name, [*MEASURES, *_GROUPS])
    return list(dict.fromkeys(m for name in names or ["iterations"] for m in known[name.lower()]))


def _option(name: str) -> str:
    return str(name).replace("-", "_")


def _combinations(vary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """All of them, checked before any is generated."""
    axes = {}
    for name, given in vary.items():
        if (key := _option(name)) not in OPTIONS:
            raise unknown("option of generate", name, OPTIONS)
        given = given.tolist() if hasattr(given, "tolist") else given
        values = list(given) if isinstance(given, list | tuple | range) else [given]
        if not values:
            raise InputError(f"{name} has no values. Give at least one.")
        axes[key] = list({_plain(value): value for value in values}.values())
    choices = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    for choice in choices:
        check_options(_DEFAULTS | choice)
    return choices if axes else []


def _plain(value: Any) -> Any:
    """As it goes into a record."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    name = getattr(value, "__name__", "<")
    return repr(value) if name.startswith("<") else name


def _method_keys(variant: Variant) -> Record:
    name, keys = name_and_keys(variant)
    keys = {f"preconditioner_{key}" if key in _TAKEN else key: x for key, x in keys.items()}
    return {"preconditioner": variant.label, "name": name, **keys}


def _add_growth(records: list[Record], system_keys: list[str]) -> None:
    """Along each ladder: the runs that differ in nothing but the fineness of the mesh."""
    ladders = defaultdict(list)
    for record in records:
        record |= {"growth": None, "grows": False}
        if record["iterations"] is not None and any(record.get(k) is not None for k in REFINEMENT):
            shared = apart_from_refinement({key: record[key] for key in system_keys})
            shared["file"] = None
            ladders[record["preconditioner"], *shared.values()].append(record)
    for ladder in ladders.values():
        first, last = (pick(ladder, key=lambda run: run["unknowns"]) for pick in (min, max))
        if last["unknowns"] > first["unknowns"] and first["converged"] and first["iterations"]:
            last["growth"] = last["iterations"] / first["iterations"]
            last["grows"] = (
                has_grown(first["iterations"], last["iterations"]) or not last["converged"]
            )
