"""Algebraic block preconditioners for assembled hybridized Stokes systems."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names are imported on first use, so that `blockprec --help` loads no numerical library.
_HOMES = {
    "BlockprecError": "errors",
    "InputError": "errors",
    "BlockSystem": "system",
    "SaddleSystem": "system",
    "load": "io",
    "save": "io",
    "condense": "condensation",
    "ReducedSystem": "condensation",
    "solve": "solver",
    "Solver": "solver",
    "Result": "result",
    "StopReason": "krylov.stopping",
    "compare": "analysis",
    "spectrum": "analysis",
    "generate": "assembly",
}
_SUBPACKAGES = ("analysis", "assembly", "io", "preconditioners", "report")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBPACKAGES])
