"""Preconditioner names: NAME[:key=value,...]. Every back end reads them here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from blockprec.errors import InputError, unknown

NAMES = ("auto", "mbar", "bab", "3x3", "cmbar", "upper", "lower")
KEYS = ("velocity", "gamma", "inner", "cycles", "schur")
CHOICES = {
    "velocity": ("agamma", "ad"),
    "inner": ("amg", "direct", "boomeramg"),
    "schur": ("cmbar", "mbar", "bab"),
}
_MAX_CYCLES = 100


@dataclass(frozen=True)
class Spec:
    """A parsed name. `cycles` is None where the inner solver should choose."""

    name: str
    velocity: str
    schur: str
    gamma: float = 0.0
    inner: str = "amg"
    cycles: int | None = None

    @property
    def triangular(self) -> bool:
        return self.name in ("auto", "upper", "lower")

    @property
    def weight(self) -> float:
        """The gamma of the velocity block. Ad is the limit of A_gamma."""
        return math.inf if self.velocity == "ad" else self.gamma

    def __str__(self) -> str:
        keys = ["velocity=ad" if self.velocity == "ad" else f"gamma={self.gamma:.15g}"]
        keys += [f"schur={self.schur}"] * self.triangular + [f"inner={self.inner}"]
        keys += [f"cycles={self.cycles}"] * (self.cycles is not None)
        return f"{self.name}:{','.join(keys)}"


def parse_spec(text: str) -> Spec:
    name, _, rest = (part.strip().lower() for part in text.partition(":"))
    if name not in NAMES:
        raise unknown_name(name)
    given: dict[str, Any] = {}
    for item in filter(None, map(str.strip, rest.split(","))):
        key, equals, value = map(str.strip, item.partition("="))
        if key not in KEYS and not equals:
            example = next((f"{k}={key}" for k in CHOICES if key in CHOICES[k]), "gamma=0.1")
            raise InputError(f"in '{text}', '{key}' is not of the form key=value, as {example} is.")
        if key not in KEYS:
            raise unknown("preconditioner option", key, KEYS)
        if not equals or key in given:
            raise InputError(f"in '{text}', give {key} once, as {key}=VALUE.")
        given[key] = _value(key, value)

    from_paper = name in ("mbar", "bab", "3x3")
    velocity = "agamma" if from_paper or "gamma" in given else "ad"
    schur = {"mbar": "mbar", "bab": "bab", "3x3": "mbar"}.get(name, "cmbar")
    spec = replace(Spec(name, velocity, schur), **given)
    if "schur" in given and not spec.triangular:
        raise InputError(f"in '{text}', the name fixes schur. That key is for upper and lower.")
    if spec.velocity == "ad" and spec.gamma:
        raise InputError(f"in '{text}', gamma belongs to velocity=agamma. Leave one of them out.")
    if spec.inner == "direct" and spec.cycles:
        raise InputError(f"in '{text}', inner=direct has no cycles. Leave one of them out.")
    return spec


def unknown_name(name: str, plug_ins: Sequence[str] = ()) -> InputError:
    error = unknown("preconditioner", name, [*NAMES, *plug_ins])
    if name.isidentifier():
        return error
    return InputError(f"{error} Options follow a colon, as in bab:gamma=0.1,inner=direct.")


def _value(key: str, text: str) -> str | float | int:
    if key in CHOICES:
        if text not in CHOICES[key]:
            raise unknown(f"value of {key}", text, CHOICES[key])
        return text
    if key == "cycles":
        if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= _MAX_CYCLES):
            raise InputError(f"cycles is '{text}'. Give a whole number from 1 to {_MAX_CYCLES}.")
        return int(text)
    try:
        gamma = float(text)
    except ValueError:
        gamma = math.nan
    if not 0 <= gamma < math.inf:
        raise InputError(f"gamma is '{text}'. Give a finite number, zero or more, such as 0.1.")
    return gamma
