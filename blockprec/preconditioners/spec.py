"""Preconditioner names: NAME[:key=value,...]. Every back end reads them here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from blockprec.errors import InputError, unknown
from blockprec.preconditioners import registry, users
from blockprec.preconditioners.registry import BLOCK_OPTIONS, KRYLOV, SCHUR, Keyword, Option, Recipe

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
    unlisted: Recipe | None = field(default=None, compare=False, repr=False)  # a user's own

    @property
    def recipe(self) -> Recipe:
        return self.unlisted or registry.recipes()[self.name]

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
        own = dict(self.own)
        return getattr(self, key) if key in _COMMON and key not in own else own[key]

    def get(self, option: Option) -> Any:
        """The value of one of our options. It is None if the recipe has no such key, or its own."""
        return self[option.name] if self.recipe.options.get(option.name) is option else None

    @property
    def pressure_inner(self) -> str:
        return self.get(registry.PRESSURE_INNER) or self.inner

    @property
    def pyamg(self) -> tuple[str, tuple[tuple[str, Any], ...]]:
        """PyAMG's method, and its options."""
        options = tuple((k.partition(".")[2], v) for k, v in self.own if k.startswith("pyamg."))
        return self.get(registry.PYAMG) or registry.PYAMG.choices[0], options

    def renamed(self, name: str, **values: Any) -> "Spec":
        """Another recipe with `values`, and with those of the user's options that it takes."""
        recipe = registry.recipes()[name]
        given = {k: v for k, v in self.given.items() if k.partition(".")[0] in recipe.options}
        return _filled(recipe, given, values)

    def __str__(self) -> str:
        unsaid = "gamma" if self.velocity == "ad" else "velocity"
        first = ("velocity", "gamma", "schur", "inner", "cycles")
        keys = sorted(self.recipe.options, key=lambda key: (*first, key).index(key))
        keys += [key for key, _ in self.own if key not in keys]
        values = {key: self[key] for key in keys if self[key] is not None}
        words = (
            f"{key}={value:.15g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in values.items()
            if key != unsaid or "velocity" not in keys or self.recipe.function
        )
        return f"{self.name}:{','.join(words)}".rstrip(":")


def parse_spec(text: str) -> Spec:
    return with_keys(*users.find(text), text)


def with_keys(recipe: Recipe, keys: str = "", text: str = "") -> Spec:
    """`text` is the whole name, for messages."""
    options, name = dict(recipe.options), recipe.name
    given: dict[str, Any] = {}
    for item in filter(None, map(str.strip, keys.split(","))):
        key, equals, value = map(str.strip, item.partition("="))
        if key.lower().startswith("pyamg.") and "pyamg" in options:
            key = "pyamg" + key[len("pyamg") :]  # PyAMG tells capitals apart
            options[key] = Keyword(key, "", kind=object)
        else:
            key = key.lower()
        if key not in options and not equals:
            example = next((f"{k}={key}" for k in options if key in options[k].values), "gamma=0.1")
            raise InputError(f"in '{text}', '{key}' is not of the form key=value, as {example} is.")
        if key in recipe.defaults and key not in options:
            raise InputError(f"in '{text}', the name fixes {key}. That key is for upper and lower.")
        if key not in options:
            raise unknown(f"option of {name}", key, options)
        if not equals or key in given:
            raise InputError(f"in '{text}', give {key} once, as {key}=VALUE.")
        option = options[key]
        given[key] = option.parse(value if isinstance(option, Keyword) else value.lower())

    spec = _filled(recipe, given, {})
    if conflict := _conflict(spec):
        raise InputError(f"in '{text}', {conflict}. Leave one of them out.")
    asks = any(key.partition(".")[0] == "pyamg" for key in given) and not recipe.function
    if asks and "pyamg" not in (spec.inner, spec.pressure_inner):
        raise InputError(f"in '{text}', no block is inverted by PyAMG. Add inner=pyamg.")
    return spec


def _conflict(spec: Spec) -> str:
    if spec.velocity == "ad" and spec.gamma and "velocity" in spec.recipe.options:
        return "gamma belongs to velocity=agamma"
    if spec.inner == "direct" and spec.cycles:
        return "inner=direct has no cycles"
    if spec.get(registry.RESTART) and spec.krylov in ("minres", "cg"):
        return f"restart is for GMRES, and krylov is {spec.krylov}"
    if spec.get(registry.THETA) is not None and spec.schur != "cmbar":
        return f"theta belongs to schur=cmbar, and schur is {spec.schur}"
    return ""


def _filled(recipe: Recipe, given: dict[str, Any], suggested: dict[str, Any]) -> Spec:
    options = recipe.options
    # A function's keywords are its own, whatever their names.
    keywords = {key: given.get(key) for key, o in options.items() if isinstance(o, Keyword)}
    ours = {key: value for key, value in given.items() if key not in keywords}
    values = {key: option.default for key, option in _COMMON.items()}
    values |= {key: option.default for key, option in options.items() if key not in keywords}
    implied = {"velocity": "agamma"} if "gamma" in ours and "velocity" in options else {}
    if "restart" in ours and options["restart"] is registry.RESTART:
        implied["krylov"] = "gmres"
    values |= {**recipe.defaults, **suggested, **implied, **ours}
    if options.get("velocity_inner") is registry.VELOCITY_INNER and values["velocity_inner"]:
        usual = "amg" if values["inner"] == "boomeramg" else values["inner"]
        values["pressure_inner"] = values["pressure_inner"] or usual
        values["inner"], values["velocity_inner"] = values["velocity_inner"], None
    common = {key: values.pop(key) for key in _COMMON}
    unlisted = None if registry.recipes().get(recipe.name) is recipe else recipe
    own = tuple((values | keywords).items())
    return Spec(recipe.name, **common, own=own, given=given, unlisted=unlisted)
