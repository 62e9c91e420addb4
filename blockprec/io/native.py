"""System files in formats 1 and 2, which io/README.md specifies."""

from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from blockprec.checks import whole_numbers
from blockprec.errors import InputError
from blockprec.io import format2
from blockprec.io.atomic import PathLike
from blockprec.io.groups import (
    INDEX_ARRAYS,
    all_groups,
    block_header,
    block_items,
    csr_arrays,
    read_blocks,
    read_sparse,
    read_vectors,
    warn_of_strays,
    write_group,
)
from blockprec.io.hdf5 import is_hdf5, member, opened, plain, read_array
from blockprec.io.hdf5_output import created
from blockprec.io.solution_file import load_solution, save_solution
from blockprec.system import BlockSystem, SaddleSystem, System, as_system

__all__ = [
    "INDEX_ARRAYS", "all_groups", "block_header", "format_version", "is_mending", "is_native",
    "load_solution", "read_extras", "read_mending", "read_system", "save", "save_solution",
    "system_kind",
]  # fmt: skip

FORMAT = "blockprec"
VERSION = 2  # the newest

_MENDING = ("remainder", "repair")
_TEXTS = ("source", "description")
_RESERVED = {1: {*BlockSystem.BLOCKS, *SaddleSystem.BLOCKS, "cells", "rhs"}, 2: {*format2.NAMES}}


def is_native(path: PathLike) -> bool:
    """Whether `path` is an HDF5 file that declares itself a blockprec system."""
    if not is_hdf5(path):
        return False
    with opened(path) as file:
        return bool(np.array_equal(plain(file.attrs.get("format")), FORMAT))


def read_system(path: PathLike) -> System:
    """Read and check a system file."""
    with opened(path) as file:
        kind = system_kind(file)
        rest: dict[str, Any] = {k: str(plain(file.attrs.get(k, ""))) for k in _TEXTS}
        rest |= {"rhs": read_vectors(file, "rhs"), "extras": read_extras(file)}
        if kind is BlockSystem:
            rest["cells"] = read_vectors(file, "cells")
        if kind is System:
            system = format2.read(file, **rest)
        else:
            blocks: dict[str, Any] = read_blocks(file, kind.BLOCKS)
            system = kind(**blocks, **rest)
        _restore(system, **read_mending(file))
    system.path = str(path)
    return system


def format_version(file: h5py.File) -> int:
    """The version of an open system file, if it is one that we read."""
    version = plain(file.attrs.get("version"))
    if str(version).removesuffix(".0") not in map(str, _RESERVED):
        newer = isinstance(version, int | float) and version > VERSION
        stated = "not given" if version is None else version
        raise InputError(
            f"the format version is {stated}, and this blockprec reads versions 1 and 2. "
            + ("The file is newer: upgrade blockprec." if newer else "Set the attribute version=1.")
        )
    return int(float(version))


def system_kind(file: h5py.File) -> type[System]:
    """The class whose named blocks an open file holds; System itself for format 2."""
    if format_version(file) == 2:
        warn_of_strays(file, format2.NAMES, 2)
        return System
    kind = SaddleSystem if "A" in file and "A_uu" not in file else BlockSystem
    warn_of_strays(file, [*kind.BLOCKS, "cells", "rhs"], 1)
    return kind


def read_extras(file: h5py.File) -> dict[str, dict[str, Any]]:
    """Other top-level groups: their attributes and their own numeric datasets."""
    extras = {}
    for name in sorted(set(file) - _RESERVED[format_version(file)]):
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        if isinstance(group := file[name], h5py.Group) and not is_mending(file, name):
            extras[name] = {key: plain(value) for key, value in group.attrs.items()}
            for key in group:
                node = member(group, key)
                if isinstance(node, h5py.Dataset) and node.dtype.kind in "fiub":
                    extras[name][key] = read_array(group, key)
    return extras


def read_mending(file: h5py.File) -> dict[str, sp.csr_array]:
    """The remainder and the repair, where an open file has them."""
    found = {}
    for name in (name for name in _MENDING if is_mending(file, name)):
        size = int(whole_numbers(file[name].attrs["size"], f"the size of {name}").sum())
        found[name] = read_sparse(file[name], name, "csr", (size, size))
    return found


def is_mending(file: h5py.File, name: str) -> bool:
    """In format 1 these names were free, so a user's group may bear one."""
    if name not in _MENDING or not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    group = file[name]
    return isinstance(group, h5py.Group) and "size" in group.attrs and "indptr" in group


def _restore(system: System, remainder: Any = None, repair: Any = None) -> None:
    count, fixed = sum(system.sizes.values()), system.extras.get("fixed", {}).get("rows", ())
    expected = {"remainder": (remainder, count), "repair": (repair, count + np.size(fixed))}
    for name, (A, size) in expected.items():
        if A is not None and A.shape[0] != size:
            raise InputError(
                f"the group {name} has size {A.shape[0]}, and belongs to a matrix of size {size}. "
                "Convert or export the system again, or delete that group."
            )
    system.repair = repair
    if remainder is not None:
        system.remainder = remainder if system.remainder is None else remainder + system.remainder


def save(system: System, path: PathLike) -> None:
    """Write a system file, in format 1 if that can hold the system and otherwise in format 2.

    Args:
        system: Any system.
        path: The file. If it exists, it is replaced only once the new one is whole.

    Example:
        >>> save(blockprec.generate(), "cavity.h5")
        >>> blockprec.solve("cavity.h5").converged
        True
    """
    blocks, attributes = _format1_blocks(as_system(system)), dict[str, Any]()
    if blocks is None:
        version, (attributes, groups) = 2, format2.contents(system)
    else:
        version, groups = 1, {name: block_items(A) for name, A in blocks.items()}
    for name in _MENDING:
        # With `shape` in place of `size`, earlier releases would warn of an unknown block.
        if (A := getattr(system, name)) is not None:
            groups[name] = csr_arrays(sp.csr_array(A)) | {"size": A.shape[0]}
    for name in {*_RESERVED[version], *groups}.intersection(system.extras):
        raise InputError(f"extras cannot hold a group named {name}: the format uses that name.")
    groups |= {"cells": system.cells, "rhs": system.rhs, **system.extras}
    with created(path) as file:
        file.attrs.update(attributes, format=FORMAT, version=version)
        for key in _TEXTS:
            if text := getattr(system, key):
                file.attrs[key] = text.encode(errors="replace").decode().replace("\0", "")
        for name, items in groups.items():
            if items is not None:
                write_group(file, name, items)


def _format1_blocks(system: System) -> dict[str, sp.csr_array] | None:
    """The blocks under their names in format 1, or None if that cannot hold the system."""
    optional = system.S, system.nullspace, system.local, system.operators or None
    if any(part is not None for part in optional):
        return None
    if isinstance(system, BlockSystem | SaddleSystem):
        return system.blocks
    places = {system.BLOCKS[name] for name in system.SIGNS if system.blocks[name].nnz}
    for kind in (BlockSystem, SaddleSystem):
        named = {name: kind.BLOCKS[name] for name in kind.SIGNS}
        cells_fit = not system.cells or (kind is BlockSystem and len(system.cells) == 2)
        fits = system.FIELDS == kind.FIELDS and places.issubset(named.values())
        if system.symmetric and fits and cells_fit:
            wanted = (name for name, at in named.items() if at in places or name in kind.REQUIRED)
            masses = {name: A for name, A in system.blocks.items() if name not in system.SIGNS}
            return {n: kind.SIGNS[n] * system.block(*named[n]) for n in wanted} | masses
    return None
