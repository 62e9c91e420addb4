"""From what the user wrote to preconditioners: lists, mappings and sweeps."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from blockprec.errors import InputError
from blockprec.preconditioners import users
from blockprec.preconditioners.registry import recipes
from blockprec.preconditioners.spec import parse_spec
from blockprec.solver import Preconditioner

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
    head, _, rest = item.strip().partition(":")
    names = [name.strip() for name in head.split("/")]
    if len(names) == 1 or head.endswith(".py"):
        recipe, rest = users.find(item)
        names = [head if head.lower() in recipes() else recipe.name]
    axes = []
    for option in filter(str.strip, rest.split(",")):
        key, equals, values = option.partition("=")
        axes.append([key.strip() + equals + value.strip() for value in values.split("/")])
    specs = [f"{name}:{','.join(keys)}".rstrip(":") for name, *keys in product(names, *axes)]
    for spec in specs:
        parse_spec(spec)
    return [Variant(spec, spec) for spec in specs]


def is_built_in(preconditioner: Preconditioner) -> bool:
    return isinstance(preconditioner, str) and parse_spec(preconditioner).unlisted is None


def name_and_keys(variant: Variant) -> tuple[str, dict[str, Any]]:
    """The name without its keys, and those that were given."""
    if not isinstance(variant.preconditioner, str):
        return variant.label, {}
    spec = parse_spec(variant.preconditioner)
    return spec.name, dict(spec.given)
