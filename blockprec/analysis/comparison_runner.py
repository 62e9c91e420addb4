"""Running several preconditioners on several systems."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from blockprec.analysis import defaults
from blockprec.analysis.comparison_result import Case, Comparison, Run
from blockprec.analysis.repeated_warnings import each_warning_once
from blockprec.analysis.sources import Source, has_paper_fields, path_of
from blockprec.analysis.timed_solves import Session
from blockprec.analysis.variants import Choices, Variant, unused, variants
from blockprec.errors import BlockprecError, InputError, is_interrupt, unknown
from blockprec.krylov.stopping import StoppingRule
from blockprec.system import System

log = logging.getLogger(__name__)


def compare(
    systems: Source | Iterable[Source] | Mapping[str, Source],
    preconditioners: Choices | None = None,
    *,
    rtol: float = 1e-8,
    norm: str = "true",
    maxiter: int = 1000,
    project_rhs: bool = False,
    backend: str = "native",
) -> Comparison:
    """Solve each system with each preconditioner, under one stopping rule.

    A run that fails says why, and the rest go on. Ctrl-C returns the runs that have ended.

    Args:
        systems: A system or a path; several; or a mapping from names to them.
        preconditioners: What `solve` takes, or a sweep such as "bab:gamma=0/0.1/1"; several; or a
            mapping from names to them. By default, those that suit each system, and "direct" if it
            is affordable.
        rtol, norm, maxiter, project_rhs: As for `solve`.
        backend: "native", or "petsc" for paths and named preconditioners.

    Returns:
        A case for each system, with a run for each preconditioner.

    Example:
        >>> comparison = compare(blockprec.generate(), ["bab", "direct"])
        >>> [run.converged for run in comparison.cases[0].runs]
        [True, True]
    """
    rule, cases = StoppingRule(rtol, norm, maxiter), list[Case]()
    options = {"rtol": rtol, "norm": norm, "maxiter": maxiter, "project_rhs": project_rhs}
    sources = named_sources(systems)
    chosen = None if preconditioners is None else variants(preconditioners)
    if not sources or chosen == []:
        raise InputError("there is nothing to compare. Give a system and a preconditioner.")
    open_session = _backend(backend, sources.values(), chosen or [])
    try:
        with each_warning_once():
            for name, source in sources.items():
                _compare_on(name, source, open_session, chosen, options, cases)
    except KeyboardInterrupt:
        log.warning("interrupted; keeping the runs that have ended")
        return Comparison([case for case in cases if case.runs], rule, interrupted=True)
    return Comparison(cases, rule)


def _compare_on(
    name: str,
    source: Source,
    open_session: Callable[[Any], Any],
    chosen: list[Variant] | None,
    options: dict[str, Any],
    cases: list[Case],
) -> None:
    """Add a case to `cases`, and then each run as it ends. The system is freed on return."""
    try:
        session = open_session(source)
    except InputError as error:
        labels = [variant.label for variant in chosen] if chosen else defaults.PAPER
        cases.append(Case(name, runs=[_failed(label, error, name) for label in labels]))
        return
    parameters = getattr(session, "parameters", {})
    cases.append(Case(name, session.description, dict(session.sizes), parameters=parameters))
    chosen = chosen or variants(_suitable(session))
    talk = log.info if sum(session.sizes.values()) > 50_000 else log.debug
    for count, (label, preconditioner) in enumerate(chosen, 1):
        talk("%s: %s (%d of %d)", name, label, count, len(chosen))
        cases[-1].runs.append(run_of(session, Variant(label, preconditioner), name, options))


def run_of(session: Any, variant: Variant, name: str, options: dict[str, Any]) -> Run:
    """One solve, or why there was none."""
    try:
        result = session.solve(variant.preconditioner, **options)
        return Run(variant.label, result, session.divergence(result))
    except Exception as error:  # a user's preconditioner may raise anything
        if is_interrupt(error):
            raise KeyboardInterrupt from error
        if not isinstance(session, Session) and not isinstance(error, InputError):
            raise  # under MPI, the other ranks may not have failed
        log.debug("%s failed on %s", variant.label, name, exc_info=True)
        return _failed(variant.label, error, name)


def _suitable(session: Any) -> list[str]:
    if isinstance(session, Session):
        with suppress(InputError):  # each run will then say what is wrong
            return session.suitable()
    return defaults.PAPER if has_paper_fields(session.sizes) else defaults.PAIR


def _failed(label: str, error: Exception, name: str) -> Run:
    if isinstance(error, BlockprecError):
        reason = str(error).removeprefix(f"{name}: ")
    else:
        reason = f"{type(error).__name__}: {error}".rstrip(": ")
    return Run(label, error=reason, skipped=isinstance(error, InputError))


def named_sources(systems: Any) -> dict[str, Source]:
    if isinstance(systems, Mapping):
        return {str(name): source for name, source in systems.items()}
    several = isinstance(systems, Iterable) and not isinstance(systems, str)
    sources: dict[str, Source] = {}
    for source in systems if several else [systems]:
        name = source.path or "system" if isinstance(source, System) else path_of(source)
        sources[unused(name, sources)] = source
    return sources


def _backend(name: str, sources: Iterable[Source], chosen: list[Variant]) -> Callable[[Any], Any]:
    if name == "native":
        return Session
    if name != "petsc":
        raise unknown("back end", name, ("native", "petsc"))
    named = all(isinstance(variant.preconditioner, str) for variant in chosen)
    if not named or any(isinstance(source, System) for source in sources):
        raise InputError(
            "the PETSc back end compares recipes on files. Use the native one for "
            "functions, operators and for systems in memory."
        )
    from blockprec.petsc import from_file

    return from_file.Session
