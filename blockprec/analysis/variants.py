"""From what the user wrote to preconditioners: sweeps, `module:function` and entry points."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import SourceFileLoader
from itertools import product
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

from blockprec.errors import InputError
from blockprec.preconditioners.registry import plug_ins, recipes
from blockprec.preconditioners.spec import parse_spec, unknown_name
from blockprec.solver import Preconditioner

_FUNCTION = re.compile(r"(?P<module>.+\.py|[\w.]+):(?P<function>[^\W\d][\w.]*)")

Choices: TypeAlias = Preconditioner | Iterable[Preconditioner] | Mapping[str, Preconditioner]


class Variant(NamedTuple):
    label: str
    preconditioner: Preconditioner


def variants(choices: Choices) -> list[Variant]:
    """Every preconditioner that `choices` stands for, checked, and once each."""
    if isinstance(choices, Mapping):
        return [Variant(str(label), one_variant(item)[1]) for label, item in choices.items()]
    several = isinstance(choices, Iterable) and not isinstance(choices, str)
    items: Any = choices if several and not hasattr(choices, "shape") else [choices]
    found: dict[str, Preconditioner] = {}
    for label, preconditioner in (variant for item in items for variant in _expanded(item)):
        if not (isinstance(preconditioner, str) and label in found):
            found[unused(label, found)] = preconditioner
    return [Variant(*item) for item in found.items()]


def one_variant(item: Preconditioner) -> Variant:
    first, *others = _expanded(item)
    if others:
        raise InputError(f"'{item}' is a sweep, which is for compare. Give one value for each key.")
    return first


def unused(name: str, taken: Iterable[str]) -> str:
    """`name`, with a number after it if it is taken."""
    names = set(taken)
    numbered = (f"{name} ({count})" for count in range(2, len(names) + 2))
    return name if name not in names else next(new for new in numbered if new not in names)


def _expanded(item: Preconditioner) -> list[Variant]:
    if not isinstance(item, str):
        return [Variant(getattr(item, "__name__", "custom"), item)]
    text = item.strip()
    head, _, rest = text.partition(":")
    names = [name.strip() for name in head.split("/")]
    if not all(name.lower() in recipes() for name in names):
        return [Variant(text, _users(text, names))]
    axes = []
    for option in filter(str.strip, rest.split(",")):
        key, equals, values = option.partition("=")
        axes.append([key.strip() + equals + value.strip() for value in values.split("/")])
    specs = [f"{name}:{','.join(keys)}".rstrip(":") for name, *keys in product(names, *axes)]
    for spec in specs:
        parse_spec(spec)
    return [Variant(spec, spec) for spec in specs]


def _users(text: str, names: list[str]) -> Preconditioner:
    installed, match = plug_ins(), _FUNCTION.fullmatch(text)
    if text not in installed.names and not match:
        wrong = next(name for name in names if name.lower() not in recipes())
        if wrong in installed.names:
            raise InputError(f"in '{text}', {wrong} is a plug-in: give it alone, with no options.")
        if text.endswith(".py"):
            raise InputError(f"'{text}' is a file. Name a function in it, as {text}:FUNCTION.")
        raise unknown_name(wrong, sorted(installed.names))
    try:
        found = _imported(**match.groupdict()) if match else installed[text].load()
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        raise InputError(
            f"cannot load the preconditioner '{text}': {type(error).__name__}: {error}. Give "
            "module:function or file.py:function, or a name such as bab:gamma=0.1."
        ) from error
    if not callable(found):
        raise InputError(
            f"'{text}' is a {type(found).__name__}. Give a function from the reduced system to a "
            "LinearOperator."
        )
    return found


def _imported(module: str, function: str) -> Any:
    if not module.endswith(".py"):
        with _importing_from(Path.cwd()):
            return attrgetter(function)(import_module(module))
    path = Path(module).resolve()
    loader = SourceFileLoader(f"_blockprec_user_{path.stem}", str(path))
    loaded = sys.modules[loader.name] = ModuleType(loader.name)
    loaded.__file__ = loader.path
    with _importing_from(path.parent):
        loader.exec_module(loaded)
    return attrgetter(function)(loaded)


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """An installed command, unlike `python`, does not look in the working folder by itself."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
