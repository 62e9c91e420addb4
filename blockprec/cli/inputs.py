"""What `blockprec solve` reads: a stored system, or a matrix with its vectors and hints."""

import logging
from collections.abc import Mapping
from typing import Any

from blockprec import io
from blockprec.errors import InputError, naming
from blockprec.io.atomic import exists
from blockprec.solver.complex_values import has_complex_values
from blockprec.system import System
from blockprec.system.model import STOKES
from blockprec.system.ordering import Ordering
from blockprec.system.real_form import is_real_form

log = logging.getLogger(__name__)


def files_read(file: str, given: Mapping[str, Any]) -> list[Any]:
    """What no output may replace."""
    if exists(file) and not (given["rhs"] or given["fields"]):
        return io.files_of(file)
    from blockprec.io.convert.fields import files_in  # the foreign readers are slow to import
    from blockprec.io.convert.sources import Source

    others = files_in(given["fields"]) if given["fields"] else []
    others += [Source.parse(given["rhs"])] if given["rhs"] else []
    return [*io.files_of(Source.parse(file).path), *(source.path for source in others)]


def read_input(
    file: str, x0: str | None, rhs: str | None, **hints: Any
) -> tuple[Any, dict[str, Any]]:
    """A system or a matrix, and the keywords of `solve` that go with it."""
    if not (exists(file) and io.is_system_file(file)) and (found := _matrix(file, rhs, **hints)):
        K, keywords = found
        if x0:
            keywords["x0"] = _vectors(x0, keywords["fields"] or STOKES)
        return K, keywords

    system, keywords = io.load(file), {}
    for name in (name for name, value in hints.items() if value):
        raise InputError(f"{file}: --{name} describes one matrix, and this is a system already.")
    for name, place in (("x0", x0), ("rhs", rhs)):
        if place:
            keywords[name] = _for_system(system, place, name)
    return system, keywords


def _matrix(
    file: str, rhs: str | None, fields: str | None, labels: str | None, roles: str | None,
    mirror: bool,
) -> tuple[Any, dict[str, Any]] | None:  # fmt: skip
    from blockprec.io.convert import one_matrix
    from blockprec.io.convert.fields import pairs
    from blockprec.io.convert.sources import Source

    if (sources := one_matrix.matrix_sources(file)) is None:
        return None
    if not (rhs or fields or labels or roles or mirror) and one_matrix.has_named_fields(sources):
        return None  # these make a system, as for every other command
    if rhs:
        sources = {name: s for name, s in sources.items() if not name.startswith("rhs")}
        sources["rhs"] = Source.parse(rhs)
    K, b, keywords = one_matrix.read(sources, fields, labels)
    if roles:
        by_text = {str(name): name for name in keywords["fields"] or ()}
        keywords["roles"] = {by_text.get(f, f): role for f, role in pairs(roles, "--roles")}
    return K, keywords | {"rhs": b, "mirror": mirror}


def _vectors(place: str, fields: Any) -> Any:
    from blockprec.io.convert.first_guess import read_solution

    return read_solution(place, [str(field) for field in fields])


def _for_system(system: System, place: str, what: str) -> Any:
    """Checked here, so that an error names the right file."""
    given = _vectors(place, system.FIELDS)
    if is_real_form(system) or has_complex_values(given):
        return given
    with naming(place):
        if isinstance(given, Mapping):
            return system.as_fields(given, what)
        Ordering(system).fields(given, what)
    return given
