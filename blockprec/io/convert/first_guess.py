"""A solution read back from any file that `blockprec solve -o` writes, or from a user's vector."""

from collections.abc import Collection
from typing import Any

from blockprec.errors import InputError
from blockprec.io import is_system_file
from blockprec.io.convert.sources import Source
from blockprec.io.formats import list_contents
from blockprec.io.solution_file import is_solution_file, load_solution


def read_solution(place: str, fields: Collection[str]) -> Any:
    """The vector in FILE or FILE:VARIABLE; or its parts, if the file holds some of `fields`."""
    source = Source.parse(place)
    if source.variable is None:
        if is_system_file(source.path):
            raise InputError(f"{place}: this is a system. Give --x0 a solution, as -o writes it.")
        if is_solution_file(source.path):
            return load_solution(source.path)
        if source.path.lower().endswith((".mat", ".npz", ".h5", ".hdf5")):
            held = {item.name for item in list_contents(source.path).items}
            if "x" not in held and (parts := held.intersection(fields)):
                return {f: source._replace(variable=f).read(vector=True).array for f in parts}
            source = source._replace(variable="x" if "x" in held else None)
    return source.read(vector=True).array
