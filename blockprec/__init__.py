"""Algebraic block preconditioners for assembled hybridized Stokes systems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Names are imported on first use, so that `blockprec --help` loads no numerical library.
_HOMES = {
    "BlockprecError": "errors",
    "InputError": "errors",
    "NotConvergedError": "errors",
    "System": "system",
    "BlockSystem": "system",
    "SaddleSystem": "system",
    "from_monolithic": "structure.monolithic",
    "load": "io",
    "save": "io",
    "condense": "condensation",
    "ReducedSystem": "condensation",
    "solve": "solver",
    "spsolve": "solver",
    "Solver": "solver",
    "Result": "result",
    "StopReason": "krylov.stopping",
    "compare": "analysis",
    "spectrum": "analysis",
    "study": "analysis",
    "diagnose": "analysis",
    "generate": "assembly",
}
_SUBPACKAGES = ("analysis", "assembly", "io", "preconditioners", "recipes", "report")

__all__ = [
    "BlockSystem", "BlockprecError", "InputError", "NotConvergedError", "ReducedSystem", "Result",
    "SaddleSystem", "Solver", "StopReason", "System", "compare", "condense", "diagnose",
    "from_monolithic", "generate", "load", "save", "solve", "spectrum", "spsolve", "study",
]  # fmt: skip

if TYPE_CHECKING:  # editors and mypy see the real types
    from blockprec import analysis, assembly, io, preconditioners, recipes, report  # noqa: F401
    from blockprec.analysis import compare, diagnose, spectrum, study
    from blockprec.assembly import generate
    from blockprec.condensation import ReducedSystem, condense
    from blockprec.errors import BlockprecError, InputError, NotConvergedError
    from blockprec.io import load, save
    from blockprec.krylov.stopping import StopReason
    from blockprec.result import Result
    from blockprec.solver import Solver, solve, spsolve
    from blockprec.structure.monolithic import from_monolithic
    from blockprec.system import BlockSystem, SaddleSystem, System
else:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBPACKAGES])
