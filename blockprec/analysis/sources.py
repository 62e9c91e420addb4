"""Systems given as objects or as paths."""

import os

from blockprec import io
from blockprec.errors import InputError
from blockprec.io.atomic import PathLike
from blockprec.system import System

Source = System | PathLike


def system_of(source: Source) -> System:
    return source if isinstance(source, System) else io.load(path_of(source))


def path_of(source: PathLike) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is not a system. Give a path, or what blockprec.load or "
            "blockprec.BlockSystem returns."
        )
    return os.fspath(source)


def reduced_size(sizes: dict[str, int]) -> int:
    """The unknowns of the two-field system."""
    return sizes["ubar"] + sizes["pbar"] if "ubar" in sizes else sizes["u"] + sizes["p"]
