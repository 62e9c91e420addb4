"""Sparse matrices and vectors as the HDF5 groups that both system formats are made of."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from blockprec.checks import check_shape, real_values, whole_numbers
from blockprec.errors import InputError, unknown
from blockprec.io.hdf5 import dataset, member, plain, read_array
from blockprec.io.sparse import check_filled, checked_sparse
from blockprec.limits import require_memory

log = logging.getLogger(__name__)

INDEX_ARRAYS = {"csr": ("indices", "indptr"), "csc": ("indices", "indptr"), "coo": ("row", "col")}
_BYTES_PER_ENTRY = 32  # as read, and the checked copy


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
            raise InputError(f"{name} is a dataset. Store it as a group, as the format specifies.")
    return list(nodes.values())


def children(file: h5py.File, path: str) -> list[str]:
    """The names in the group at `path`, which may be absent."""
    node = member(file, path)
    return [] if node is None else list(all_groups({path: node})[0])


def read_blocks(file: h5py.File, paths: Collection[str]) -> dict[str, sp.csr_array]:
    """Those of the blocks at `paths` that are there, if they fit in memory together."""
    groups = {path: group for path in paths if (group := member(file, path)) is not None}
    entries = sum(dataset(group, "data").size for group in all_groups(groups))
    require_memory(_BYTES_PER_ENTRY * entries, f"reading {entries} matrix entries")
    headers = {path: block_header(group, path) for path, group in groups.items()}
    for path, (_, shape) in headers.items():
        check_shape(shape, path)
        check_filled(max(shape), entries)
    return {path: read_sparse(group, path, *headers[path]) for path, group in groups.items()}


def read_sparse(group: h5py.Group, name: str, layout: str, shape: tuple[int, int]) -> sp.csr_array:
    data = real_values(read_array(group, "data"), name).ravel()
    first, second = (read_array(group, key) for key in INDEX_ARRAYS[layout])
    return checked_sparse(layout, shape, data, first, second, name)


def read_vectors(file: h5py.File, name: str) -> dict[str, np.ndarray] | None:
    if member(file, name) is None:
        return None
    return {key: read_array(file, f"{name}/{key}") for key in children(file, name)}


def warn_of_strays(file: h5py.File, known: list[str], version: int) -> None:
    """An optional block under a wrong name would otherwise change the system without a word."""
    for name in sorted(set(file).difference(known)):
        own = isinstance(file.get(name, getlink=True), h5py.HardLink)
        is_block = own and "shape" in file[name].attrs
        if is_block or name.lower().startswith("rhs") or name.lower() in map(str.lower, known):
            log.warning(
                "%s: ignoring %s, which format %d does not know. Its names are %s.",
                file.filename, name, version, ", ".join(known),
            )  # fmt: skip


def csr_arrays(A: sp.csr_array) -> dict[str, Any]:
    return {"data": A.data, "indices": A.indices, "indptr": A.indptr}


def block_items(A: sp.csr_array) -> dict[str, Any]:
    return csr_arrays(A) | {"format": "csr", "shape": A.shape}


def write_group(file: h5py.File, name: str, items: Mapping[str, Any]) -> None:
    """Numeric arrays become datasets, and all else attributes."""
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
