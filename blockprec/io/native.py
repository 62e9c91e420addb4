"""System and solution files in format 1, which io/README.md specifies."""

import logging
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from blockprec.checks import real_values, whole_numbers
from blockprec.errors import InputError, naming, unknown
from blockprec.io.atomic import PathLike, atomic, exists
from blockprec.io.hdf5 import dataset, is_hdf5, member, opened, plain, read_array
from blockprec.io.hdf5_trial import check_structure
from blockprec.io.sparse import checked_sparse
from blockprec.limits import require_memory
from blockprec.system import BlockSystem, SaddleSystem, System, as_system

log = logging.getLogger(__name__)

FORMAT = "blockprec"
VERSION = 1

INDEX_ARRAYS = {"csr": ("indices", "indptr"), "csc": ("indices", "indptr"), "coo": ("row", "col")}
_RESERVED = {*BlockSystem.BLOCKS, *SaddleSystem.BLOCKS, "cells", "rhs"}
_BYTES_PER_ENTRY = 32  # as read, and the checked copy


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
        groups = {name: g for name in kind.BLOCKS if (g := member(file, name)) is not None}
        entries = sum(dataset(group, "data").size for group in all_groups(groups))
        require_memory(_BYTES_PER_ENTRY * entries, f"reading {entries} matrix entries")
        content: dict[str, Any] = {name: _read_block(g, name) for name, g in groups.items()}
        if kind is BlockSystem:
            content["cells"] = _read_vectors(file, "cells")
        system = kind(
            **content,
            rhs=_read_vectors(file, "rhs"),
            source=str(plain(file.attrs.get("source", ""))),
            description=str(plain(file.attrs.get("description", ""))),
            extras=read_extras(file),
        )
    system.path = str(path)
    return system


def system_kind(file: h5py.File) -> type[BlockSystem] | type[SaddleSystem]:
    """Check the version of an open system file, and tell which kind of system it holds."""
    version = plain(file.attrs.get("version"))
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        newer = isinstance(version, int | float) and version > VERSION
        stated = "not given" if version is None else version
        raise InputError(
            f"the format version is {stated}, and this blockprec reads version {VERSION}. "
            + ("The file is newer: upgrade blockprec." if newer else "Set the attribute version=1.")
        )
    names = set(file)
    kind = SaddleSystem if "A" in names and "A_uu" not in names else BlockSystem
    _warn_of_strays(file, [*kind.BLOCKS, "cells", "rhs"])
    return kind


def _warn_of_strays(file: h5py.File, known: list[str]) -> None:
    """An optional block under a wrong name would otherwise change the system without a word."""
    for name in sorted(set(file).difference(known)):
        own = isinstance(file.get(name, getlink=True), h5py.HardLink)
        is_block = own and "shape" in file[name].attrs
        if is_block or name.lower().startswith("rhs") or name.lower() in map(str.lower, known):
            log.warning(
                "%s: ignoring %s, which format 1 does not know. Its names are %s.",
                file.filename, name, ", ".join(known),
            )  # fmt: skip


def block_header(group: h5py.Group, name: str) -> tuple[str, tuple[int, int]]:
    """The layout and the shape that a block declares."""
    for key in ("format", "shape"):
        if key not in group.attrs:
            raise InputError(f"{name} has no attribute '{key}'. A block needs format and shape.")
    layout = str(plain(group.attrs["format"])).lower()
    if layout not in INDEX_ARRAYS:
        raise unknown(f"format of {name}", layout, INDEX_ARRAYS)
    shape = whole_numbers(group.attrs["shape"], f"the shape of {name}")
    if shape.size != 2:
        raise InputError(f"the shape of {name} is {shape.tolist()}. Give rows and columns.")
    return layout, (int(shape[0]), int(shape[1]))


def all_groups(nodes: Mapping[str, Any]) -> list[h5py.Group]:
    for name, node in nodes.items():
        if not isinstance(node, h5py.Group):
            raise InputError(f"{name} is a dataset. Store it as a group, as format 1 specifies.")
    return list(nodes.values())


def _read_block(group: h5py.Group, name: str) -> sp.csr_array:
    layout, shape = block_header(group, name)
    data = real_values(read_array(group, "data"), name).ravel()
    first, second = (read_array(group, key) for key in INDEX_ARRAYS[layout])
    return checked_sparse(layout, shape, data, first, second, name)


def _read_vectors(file: h5py.File, name: str) -> dict[str, np.ndarray] | None:
    node = member(file, name)
    if node is None:
        return None
    (group,) = all_groups({name: node})
    return {key: read_array(group, key) for key in group}


def read_extras(file: h5py.File) -> dict[str, dict[str, Any]]:
    """Other top-level groups: their attributes and their own numeric datasets."""
    extras = {}
    for name in sorted(set(file) - _RESERVED):
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        if isinstance(group := file[name], h5py.Group):
            extras[name] = {key: plain(value) for key, value in group.attrs.items()}
            for key in group:
                node = member(group, key)
                if isinstance(node, h5py.Dataset) and node.dtype.kind in "fiub":
                    extras[name][key] = read_array(group, key)
    return extras


def save(system: System, path: PathLike) -> None:
    """Write a system file. An existing file is replaced only once the new one is whole."""
    for name in _RESERVED.intersection(as_system(system).extras):
        raise InputError(f"extras cannot hold a group named {name}: the format uses that name.")
    with atomic(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION)
        for key in ("source", "description"):
            if text := getattr(system, key):
                file.attrs[key] = text.encode(errors="replace").decode().replace("\0", "")
        for name, A in system.blocks.items():
            arrays = {"data": A.data, "indices": A.indices, "indptr": A.indptr}
            _write_group(file, name, arrays | {"format": "csr", "shape": A.shape})
        groups = {"cells": getattr(system, "cells", None), "rhs": system.rhs, **system.extras}
        for name, items in groups.items():
            if items is not None:
                _write_group(file, name, items)


def _write_group(file: h5py.File, name: str, items: Mapping[str, Any]) -> None:
    group = file.create_group(name)
    for key, value in items.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            # Deflate would take longer than the assembly on large blocks.
            small = value.ndim > 0 and 1024 < value.nbytes < 2**23
            options = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            group.create_dataset(key, data=value, **(options if small else {}))
            continue
        try:
            group.attrs[key] = value
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name}/{key} cannot be stored ({error}). Give an array, a number or a string."
            ) from error


def save_solution(fields: Mapping[str, np.ndarray], path: PathLike, **attributes: Any) -> None:
    """Write a solution file: one dataset for each field."""
    # Tracking the order lifts the limit of 64 kB on an attribute, which a long history exceeds.
    with atomic(path) as scratch, h5py.File(scratch, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, values in fields.items():
            file[name] = values


def load_solution(path: PathLike) -> dict[str, np.ndarray]:
    """The fields of a solution file."""
    with naming(path):
        if exists(path) and not is_hdf5(path):
            raise InputError("not an HDF5 solution file. Write one with `blockprec solve -o X.h5`.")
        check_structure(path)
    with opened(path) as file:
        fields = {
            name: real_values(read_array(file, name), name).ravel()
            for name in BlockSystem.FIELDS
            if member(file, name) is not None
        }
        if not fields:
            raise InputError("not a solution file. Write one with `blockprec solve -o`.")
        return fields
