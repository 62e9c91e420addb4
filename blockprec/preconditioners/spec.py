"""Preconditioner names: NAME[:key=value,...]. Every back end reads them here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from blockprec.errors import InputError, unknown
from blockprec.preconditioners import registry
from blockprec.preconditioners.registry import BLOCK_OPTIONS, KRYLOV, SCHUR, Recipe

_COMMON = {option.name: option for option in (*BLOCK_OPTIONS, SCHUR, KRYLOV)}


@dataclass(frozen=True)
class Spec:
    """A parsed name. `cycles` and `krylov` are None where the solver should choose.

    `spec["key"]` is the value of any option, a recipe's own included.
    """

    name: str
    velocity: str
    schur: str
    gamma: float = 0.0
    inner: str = "amg"
    cycles: int | None = None
    krylov: str | None = None
    own: tuple[tuple[str, Any], ...] = ()
    given: Mapping[str, Any] = field(default_factory=dict, compare=False)  # what the user wrote

    @property
    def recipe(self) -> Recipe:
        return registry.recipes()[self.name]

    @property
    def triangular(self) -> bool:
        return not self.recipe.symmetric

    @property
    def assumes_nothing(self) -> bool:
        """Whether the solver may move on to any method. A user who has chosen options wants to see
        that choice."""
        return self.name in ("auto", "direct") and not self.given.keys() - {"krylov"}

    @property
    def weight(self) -> float:
        """The gamma of the velocity block. Ad is the limit of A_gamma."""
        return math.inf if self.velocity == "ad" else self.gamma

    def __getitem__(self, key: str) -> Any:
        return getattr(self, key) if key in _COMMON else dict(self.own)[key]

    def renamed(self, name: str, **values: Any) -> "Spec":
        """Another recipe with `values`, and with those of the user's options that it takes."""
        recipe = registry.recipes()[name]
        return _filled(recipe, {k: v for k, v in self.given.items() if k in recipe.options}, values)

    def __str__(self) -> str:
        unsaid = "gamma" if self.velocity == "ad" else "velocity"
        first = ("velocity", "gamma", "schur", "inner", "cycles")
        keys = sorted(self.recipe.options, key=lambda key: (*first, key).index(key))
        values = {key: self[key] for key in keys if self[key] is not None}
        words = (
            f"{key}={value:.15g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in values.items()
            if key != unsaid or "velocity" not in keys
        )
        return f"{self.name}:{','.join(words)}".rstrip(":")


def parse_spec(text: str) -> Spec:
    name, _, rest = (part.strip().lower() for part in text.partition(":"))
    if (recipe := registry.recipes().get(name)) is None:
        raise unknown_name(name)
    options = recipe.options
    given: dict[str, Any] = {}
    for item in filter(None, map(str.strip, rest.split(","))):
        key, equals, value = map(str.strip, item.partition("="))
        if key not in options and not equals:
            example = next((f"{k}={key}" for k in options if key in options[k].values), "gamma=0.1")
            raise InputError(f"in '{text}', '{key}' is not of the form key=value, as {example} is.")
        if key in recipe.defaults and key not in options:
            raise InputError(f"in '{text}', the name fixes {key}. That key is for upper and lower.")
        if key not in options:
            raise unknown(f"option of {name}", key, options)
        if not equals or key in given:
            raise InputError(f"in '{text}', give {key} once, as {key}=VALUE.")
        given[key] = options[key].parse(value)

    spec = _filled(recipe, given, {})
    if spec.velocity == "ad" and spec.gamma and "velocity" in options:
        raise InputError(f"in '{text}', gamma belongs to velocity=agamma. Leave one of them out.")
    if spec.inner == "direct" and spec.cycles:
        raise InputError(f"in '{text}', inner=direct has no cycles. Leave one of them out.")
    return spec


def unknown_name(name: str, plug_ins: Sequence[str] = ()) -> InputError:
    error = unknown("preconditioner", name, [*registry.recipes(), *plug_ins])
    if name.isidentifier():
        return error
    return InputError(f"{error} Options follow a colon, as in bab:gamma=0.1,inner=direct.")


def _filled(recipe: Recipe, given: dict[str, Any], suggested: dict[str, Any]) -> Spec:
    values = {key: option.default for key, option in (_COMMON | dict(recipe.options)).items()}
    implied = {"velocity": "agamma"} if "gamma" in given and "velocity" in recipe.options else {}
    values |= {**recipe.defaults, **suggested, **implied, **given}
    common = {key: values.pop(key) for key in _COMMON}
    return Spec(recipe.name, **common, own=tuple(values.items()), given=given)
