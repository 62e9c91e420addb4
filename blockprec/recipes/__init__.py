"""What a recipe of your own is written with. Any file in this folder is read as such a recipe."""

import pkgutil
from importlib import import_module

from blockprec.preconditioners.kit import Built, Kit, Part
from blockprec.preconditioners.registry import Option, on_first_use, recipe, schur

__all__ = ["Built", "Kit", "Option", "Part", "recipe", "schur"]


def _read_folder() -> None:
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


on_first_use.append(_read_folder)
