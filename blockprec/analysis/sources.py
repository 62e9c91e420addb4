"""Systems given as objects or as paths."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

from blockprec import io
from blockprec.errors import InputError
from blockprec.io.atomic import PathLike
from blockprec.system import BlockSystem, System, is_trace

Source = System | PathLike

REFINEMENT = ("refine", "divisions")  # the options of `generate` that only make the mesh finer


def system_of(source: Source) -> System:
    return source if isinstance(source, System) else io.load(path_of(source))


def path_of(source: PathLike) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is not a system. Give a path, or what blockprec.load or "
            "blockprec.from_monolithic returns."
        )
    return os.fspath(source)


def has_paper_fields(sizes: Mapping[str, int]) -> bool:
    """All that is known of a system that is spread over MPI ranks is its sizes."""
    return sizes.keys() == set(BlockSystem.FIELDS)


def trace_count(sizes: Mapping[str, int]) -> int:
    return sum(size for field, size in sizes.items() if is_trace(field))


def parameters_of(system: System) -> dict[str, Any]:
    """The options of `generate` that a system records, if it was made by that."""
    record = system.extras.get("generator", {})
    # With a Reynolds number, the Picard steps are an outcome and not a choice.
    outcomes = ("exact", "picard") if "reynolds" in record else ("exact",)
    plain = {key: getattr(value, "tolist", lambda v=value: v)() for key, value in record.items()}
    return {k: v for k, v in plain.items() if k not in outcomes and isinstance(v, str | Real)}


def apart_from_refinement(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """What the systems of a ladder share. The user's own meshes may be finer and finer files."""
    built_in = str(parameters.get("mesh", "")).startswith("built-in")
    finer = REFINEMENT if built_in else (*REFINEMENT, "mesh")
    return {key: value for key, value in parameters.items() if key not in finer}
