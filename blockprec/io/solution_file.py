"""Solution files: one dataset for each field."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import h5py
import numpy as np

from blockprec.checks import numbers
from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike, exists
from blockprec.io.hdf5 import is_hdf5, member, opened, plain, read_array
from blockprec.io.hdf5_output import created
from blockprec.io.hdf5_trial import check_structure
from blockprec.system.model import STOKES


def save_solution(fields: Mapping[str, np.ndarray], path: PathLike, **attributes: Any) -> None:
    """Write a solution file."""
    sizes = {name: values.size for name, values in fields.items()}
    save_in_pieces(sizes, lambda name: [fields[name]], path, **attributes)


def save_in_pieces(
    sizes: Mapping[str, int], pieces: Callable[[str], Iterable[np.ndarray]], path: PathLike,
    **attributes: Any,
) -> None:  # fmt: skip
    """The same, from the consecutive `pieces` of each field."""
    # Tracking the order lifts the limit of 64 kB on an attribute, which a long history exceeds.
    with created(path, track_order=True) as file:
        file.attrs.update(attributes, fields=" ".join(map(str, sizes)))
        for name, size in sizes.items():
            start = 0
            for values in pieces(name):
                stored = file.require_dataset(str(name), (size,), values.dtype)
                stored[start : start + values.size] = values
                start += values.size


def load_solution(path: PathLike) -> dict[str, np.ndarray]:
    """Read a solution file.

    Args:
        path: A file that `blockprec solve -o X.h5` wrote.

    Returns:
        A vector for each field, in the numbering of the system. It can serve as `x0`.

    Example:
        >>> import h5py
        >>> with h5py.File("solution.h5", "w") as file:
        ...     file.update(u=[1.0, 2.0], p=[3.0])
        >>> load_solution("solution.h5")["u"].tolist()
        [1.0, 2.0]
    """
    with naming(path):
        if exists(path) and not is_hdf5(path):
            raise InputError("not an HDF5 solution file. Write one with `blockprec solve -o X.h5`.")
        check_structure(path)
    with opened(path) as file:
        if not (names := _fields(file)):
            raise InputError("not a solution file. Write one with `blockprec solve -o`.")
        return {name: numbers(read_array(file, name), name).ravel() for name in names}


def is_solution_file(path: PathLike) -> bool:
    """Whether `blockprec solve -o` wrote this file."""
    if not is_hdf5(path):
        return False
    with opened(path) as file:
        return "converged" in file.attrs and bool(_fields(file))


def _fields(file: h5py.File) -> list[str]:
    listed = plain(file.attrs.get("fields"))
    names = listed.split() if isinstance(listed, str) else STOKES
    return [name for name in names if isinstance(member(file, name), h5py.Dataset)]
