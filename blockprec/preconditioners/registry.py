"""The one list of preconditioners, Schur approximations and their options."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from blockprec.errors import InputError, unknown

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

ENTRY_POINTS = "blockprec.preconditioners"

_MAX_COUNT = 100

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """A key of a preconditioner's name. Its value is one of `choices`, or else of type `kind`.

    Attributes:
        name: In lower case, as users write it.
        help: What `blockprec list` says of it.
        default: Its value when it is not given.
        choices: The words that it may be.
        kind: `float` for a finite number, zero or more; `int` for a count from 1 to 100; `str`
            for text that the recipe reads itself.

    Example:
        >>> Option("steps", "inner steps", default=2, kind=int).parse("3")
        3
    """

    name: str
    help: str
    default: Any = None
    choices: Sequence[str] = ()
    kind: type = float

    @property
    def values(self) -> Sequence[str]:
        return tuple(schur_approximations()) if self.name == "schur" else self.choices

    def parse(self, text: str) -> Any:
        if self.values:
            if text not in self.values:
                raise unknown(f"value of {self.name}", text, self.values)
            return text
        if self.kind is str:
            return text
        if self.kind is int:
            if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= _MAX_COUNT):
                raise InputError(
                    f"{self.name} is '{text}'. Give a whole number from 1 to {_MAX_COUNT}."
                )
            return int(text)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf:
            raise InputError(
                f"{self.name} is '{text}'. Give a finite number, zero or more, such as 0.1."
            )
        return number


class Keyword(Option):
    """A keyword of someone else's function. `kind` is the type of its default, as a hint."""

    def parse(self, text: str) -> Any:
        if not text:
            raise InputError(f"{self.name} is ''. Give a value.")
        if self.kind is str:
            return text
        for kind in (float,) if self.kind is float else (int, float):
            with suppress(ValueError):
                return kind(text)
        words = {"true": True, "false": False, "none": None}
        if self.kind in (int, float, bool) and text.lower() not in words:
            wanted = "true or false" if self.kind is bool else "a number"
            raise InputError(f"{self.name} is '{text}'. Give {wanted}.")
        return words.get(text.lower(), text)


class _Length(Option):
    def parse(self, text: str) -> Any:
        if text == "none":
            return text
        if not (text.isdecimal() and len(text) < 9 and int(text) > 0):
            raise InputError(f"{self.name} is '{text}'. Give a whole number, one or more, or none.")
        return int(text)


VELOCITY = Option("velocity", "the velocity block: A_gamma, or its limit", "ad", ("agamma", "ad"))
GAMMA = Option("gamma", "the weight of the grad-div term in A_gamma", 0.0)
INNER = Option("inner", "how blocks are inverted", "amg", ("amg", "direct", "boomeramg", "pyamg"))
CYCLES = Option("cycles", "multigrid cycles in each application", kind=int)
SCHUR = Option("schur", "what stands for the Schur complement", "cmbar")
KRYLOV = Option("krylov", "the Krylov method", choices=("minres", "gmres", "fgmres", "cg"))
RESTART = _Length("restart", "textbook GMRES, restarted after so many steps; or none", kind=int)
THETA = Option("theta", "the weight of the mass in C + theta Mbar, in place of a measured one")

# A recipe that takes `inner` takes these too.
VELOCITY_INNER = Option("velocity_inner", "inner, for the velocity alone", choices=INNER.choices)
PRESSURE_INNER = Option(
    "pressure_inner", "inner, for the pressure alone", choices=("amg", "direct", "pyamg")
)
PYAMG = Option(
    "pyamg",
    "PyAMG's method, by default the first. Its options are pyamg.KEY=VALUE",
    choices=("smoothed_aggregation", "rootnode", "ruge_stuben", "air", "pairwise"),
)

BLOCK_OPTIONS = (VELOCITY, GAMMA, INNER, CYCLES)


@dataclass(frozen=True)
class Recipe:
    """A named preconditioner. See `recipe` for the fields.

    One that stands for a user's plain `function` gets the system as it is: in the user's order and
    units, and with its constraint rows.
    """

    name: str
    summary: str
    build: Callable[..., Any]
    options: Mapping[str, Option]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    symmetric: bool = False
    saddle: bool = True
    keep_p: bool = False
    bubbles: bool = False
    function: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Schur:
    """A named Schur approximation. See `schur` for the fields."""

    name: str
    summary: str
    build: Callable[..., Any]
    bubbles: bool = False


_recipes: dict[str, Recipe] = {}
_schurs: dict[str, Schur] = {}
on_first_use: list[Callable[[], None]] = []  # what registers more of them


def recipe(
    name: str,
    options: Sequence[Option] = BLOCK_OPTIONS,
    *,
    symmetric: bool = False,
    saddle: bool = True,
    keep_p: bool = False,
    bubbles: bool = False,
    **defaults: Any,
) -> Callable[[F], F]:
    """Register a function from a `Kit` to a preconditioner. Its docstring describes it.

    Args:
        name: In lower case, as users write it.
        options: The keys that it takes, beside `krylov` and `restart`. `kit.spec` has them.
        symmetric: Whether it is symmetric, and so runs with MINRES and more accurate blocks.
        saddle: Whether it needs both a velocity and a pressure in the reduced system.
        keep_p: Whether the reduced system keeps the cell pressure.
        bubbles: Whether the bubbles of an ordinary pair are eliminated first.
        defaults: Values that differ from the options' own, or that the name fixes.

    Returns:
        A decorator, which leaves the function as it is. The manual's "Your own preconditioner"
        has an example.
    """

    def register(build: F) -> F:
        keys = {option.name: option for option in (*options, KRYLOV)}
        implied = (VELOCITY_INNER, PRESSURE_INNER, PYAMG) if INNER in options else ()
        for option in (RESTART, *implied):
            keys.setdefault(option.name, option)
        flags = symmetric, saddle, keep_p, bubbles
        _recipes[name.lower()] = build.registered = Recipe(  # type: ignore[attr-defined]
            name.lower(), _summary(build), build, keys, defaults, *flags
        )
        return build

    return register


def schur(name: str, *, bubbles: bool = False) -> Callable[[F], F]:
    """Register a value of the key `schur`: a function from a `Kit` and the velocity's `Part` to the
    pressure's. Its docstring describes it.

    Args:
        name: In lower case, as users write it.
        bubbles: Whether it also serves once the bubbles of an ordinary pair are eliminated.

    Returns:
        A decorator, which leaves the function as it is.
    """

    def register(build: F) -> F:
        made = Schur(name.lower(), _summary(build), build, bubbles)
        _schurs[made.name] = build.registered = made  # type: ignore[attr-defined]
        return build

    return register


@contextmanager
def unlisted() -> Iterator[None]:
    """Recipes that are made inside go by the name of their file, and hide no others."""
    before, schurs = dict(_recipes), _ours(_schurs)
    try:
        yield
    finally:
        before |= _ours(_recipes)
        _recipes.clear()
        _recipes.update(before)
        _schurs.update(schurs)


def _ours(named: dict[str, Any]) -> dict[str, Any]:
    return {n: item for n, item in named.items() if item.build.__module__.startswith("blockprec.")}


def recipes() -> dict[str, Recipe]:
    """The preconditioners by name, `auto` first."""
    _complete()
    return dict(sorted(_recipes.items(), key=lambda item: item[0] != "auto"))


def schur_approximations() -> dict[str, Schur]:
    _complete()
    return _schurs


def plug_ins() -> "EntryPoints":
    """Other packages' recipes, and their functions from a reduced system to a LinearOperator."""
    from importlib.metadata import entry_points  # slow to import

    return entry_points(group=ENTRY_POINTS)


def _complete() -> None:
    while on_first_use:
        on_first_use.pop()()


def _summary(build: Callable[..., Any]) -> str:
    return " ".join((build.__doc__ or "").split("\n\n")[0].split())
