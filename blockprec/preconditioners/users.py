"""A user's own method as a recipe: from a file, a module, an entry point or a plain function."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from blockprec.condensation import ReducedSystem
from blockprec.errors import InputError, unknown
from blockprec.preconditioners import registry
from blockprec.preconditioners.composition import as_operator
from blockprec.preconditioners.registry import KRYLOV, RESTART, Keyword, Option, Recipe, Schur

if TYPE_CHECKING:
    from blockprec.preconditioners.kit import Built, Kit

_IN_A_FILE = re.compile(r"(?P<module>.+?\.py|[\w.]+):(?P<name>[\w.-]+)(:(?P<keys>.*))?", re.DOTALL)


def find(text: str) -> tuple[Recipe, str]:
    """The recipe that a name begins with, and the keys that follow it."""
    head, _, keys = (part.strip() for part in text.partition(":"))
    if recipe := registry.recipes().get(head.lower()):
        return recipe, keys
    installed = registry.plug_ins()
    if head in installed.names:
        return _loaded(head, installed[head].load), keys
    if match := _IN_A_FILE.fullmatch(text.strip()):
        module, name = match["module"], match["name"]
        return _loaded(f"{module}:{name}", partial(_member, module, name)), match["keys"] or ""
    if head.endswith(".py"):
        raise InputError(f"'{head}' is a file. Name a recipe or a function in it, as {head}:NAME.")
    error = unknown("preconditioner", head.lower(), [*registry.recipes(), *sorted(installed.names)])
    if head.isidentifier():
        raise error
    raise InputError(f"{error} Options follow a colon, as in bab:gamma=0.1,inner=direct.")


def as_recipe(function: Callable[..., Any], name: str) -> Recipe:
    """A recipe stays one, and a Schur approximation goes into `upper`. Any other function takes the
    reduced system, and its keywords become keys."""
    known = getattr(function, "registered", None)
    if isinstance(known, Recipe):
        return replace(known, name=name)
    if isinstance(known, Schur):
        registry.schur_approximations()[name] = replace(known, name=name)
        upper = registry.recipes()["upper"]
        kept = {key: o for key, o in upper.options.items() if key not in ("schur", "theta")}
        return replace(upper, name=name, options=kept, defaults={"schur": name})
    options: dict[str, Option] = {"krylov": KRYLOV, "restart": RESTART, **_keywords(function)}
    return Recipe(name, "", partial(_called, function), options, saddle=False, function=function)


def with_operator(kit: "Kit", operator: Any) -> "Built":
    """An operator on the reduced system. Its size tells whether that keeps the cell pressure."""
    work = kit.reduced.work
    inverse, reduced = as_operator(operator), ReducedSystem(work)
    with_p = reduced.size + work.system.sizes.get("p", 0) * ("p" not in reduced.slices)
    if inverse.shape[0] not in (reduced.size, with_p):
        raise InputError(
            f"the preconditioner has size {inverse.shape[0]}, and the reduced system "
            f"{reduced.size}. Build it for blockprec.condense(system)."
        )
    if inverse.shape[0] != kit.reduced.size:
        kit.reduced = ReducedSystem(work, keep_p=inverse.shape[0] != reduced.size)
    return kit.whole(inverse)


def _called(function: Callable[..., Any], kit: "Kit") -> "Built":
    kit.require_native()
    options, given = kit.spec.recipe.options, kit.spec.given
    keys = {o.name: given[k] for k, o in options.items() if isinstance(o, Keyword) and k in given}
    try:
        operator = function(ReducedSystem(kit.reduced.work), **keys)
    except TypeError as error:
        if ReducedSystem.__name__ not in str(error):
            raise
        raise InputError(
            f"the preconditioner function failed on the reduced system ({error}). If it maps "
            "a residual to a correction, wrap it in a LinearOperator."
        ) from error
    return with_operator(kit, operator)


def _keywords(function: Callable[..., Any]) -> dict[str, Keyword]:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # a compiled function need not tell
        return {}
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name.lower(): Keyword(p.name, "", kind=type(p.default)) for p in named}


def _loaded(name: str, load: Callable[[], Any]) -> Recipe:
    try:
        with registry.unlisted():
            found = load()
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        raise InputError(
            f"cannot load the preconditioner '{name}': {type(error).__name__}: {error}. Give "
            "file.py:NAME or module:NAME, or a name such as bab:gamma=0.1."
        ) from error
    if not callable(found):
        raise InputError(
            f"'{name}' is a {type(found).__name__}. Give a recipe, or a function from the reduced "
            "system to a LinearOperator."
        )
    return as_recipe(found, name)


def _member(module: str, name: str) -> Any:
    """A function, by its own name or by the one that it is registered under."""
    if module.endswith(".py"):
        path = Path(module).resolve()
        loaded = _executed(path, path.read_bytes())
    else:
        with _importing_from(Path.cwd()):
            loaded = import_module(module)
    for item in vars(loaded).values():
        known = getattr(item, "registered", None) if inspect.isfunction(item) else None
        if known and known.name == name.lower():
            return item
    return attrgetter(name)(loaded)


@cache
def _executed(path: Path, source: bytes) -> ModuleType:
    """Once for each version of a file."""
    module = ModuleType(f"_blockprec_user_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    with _importing_from(path.parent):
        exec(compile(source, path, "exec"), vars(module))
    return module


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """An installed command, unlike `python`, does not look in the working folder by itself."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
