"""Guarded access to HDF5 files: nothing outside the file is read, and no size is trusted."""

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from blockprec import interrupts
from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike
from blockprec.limits import require_memory

_MAX_LINK_DEPTH = 16
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # the last is Linux's ENOTSUPP
_FILTERS = {
    4: "SZIP", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32013: "ZFP",
    32015: "Zstandard", 32017: "SZ", 32024: "SZ3", 32026: "Blosc2",
}  # fmt: skip


def is_hdf5(path: PathLike) -> bool:
    try:
        return bool(h5py.is_hdf5(path))
    except OSError as error:
        return "unable to lock" in str(error).lower()  # `opened` then says so


@contextmanager
def opened(path: PathLike) -> Iterator[h5py.File]:
    """Open a file to read. Errors raised inside name it, and HDF5's own become InputError."""
    with naming(path), interrupts.never_lost():
        if not Path(path).is_file():
            raise InputError("no such file. Check the path.")
        try:
            with h5py.File(path, "r") as file:
                yield file
        except InputError:
            raise
        except PermissionError as error:
            raise InputError("permission denied. Make the file readable.") from error
        except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(_complaint(error)) from error


def _complaint(error: Exception) -> str:
    """HDF5 has no error codes for locks, so its words have to tell."""
    said = str(error).lower()
    if "unable to lock" in said and getattr(error, "errno", None) in _NO_LOCKS:
        return "this file system cannot lock files, as HDF5 asks. Set HDF5_USE_FILE_LOCKING=FALSE."
    if "unable to lock" in said or isinstance(error, BlockingIOError):
        return (
            "the file is locked by another program, which has it open for writing. Close it there "
            "or wait for that program to end. If nothing is being written, set "
            "HDF5_USE_FILE_LOCKING=FALSE to read it anyway."
        )
    if "already open for write" in said:
        return (
            "the file is locked: it is marked as open for writing. Close it in the program that "
            "writes it. If that program has died, clear the mark with `h5clear -s FILE`."
        )
    return (
        f"not a readable HDF5 file; it may be truncated or damaged ({error}). "
        "Copy or export it again."
    )


def member(group: h5py.Group, path: str, _depth: int = 0) -> Any:
    """The group or dataset at `path`, or None. Links to other files are refused."""
    node = group.file["/"] if path.startswith("/") else group
    for name in (part for part in path.split("/") if part not in ("", ".")):
        link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            node = node[name]
        elif isinstance(link, h5py.SoftLink) and _depth < _MAX_LINK_DEPTH:
            node = member(node, link.path, _depth + 1)
        else:
            raise InputError(
                f"{node.name.rstrip('/')}/{name} is an external or circular link, and those are "
                "not followed. Store the data in this file."
            )
    return node


def dataset(group: h5py.Group, path: str) -> h5py.Dataset:
    """The dataset at `path`, unread. It must exist and keep its data in this file."""
    node = member(group, path)
    name = f"{group.name}/{path}".lstrip("/")
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise InputError(f"dataset {name} is missing. Export it again.")
    if node.is_virtual or node.external:
        raise InputError(
            f"{name} keeps its data in external files, and those are not read. "
            "Store the data in this file."
        )
    _check_filters(node, name.rstrip("/"))
    return node


def _check_filters(node: h5py.Dataset, name: str) -> None:
    """HDF5 reports a filter that it lacks as any other failure to read."""
    pipeline = node.id.get_create_plist()
    for position in range(pipeline.get_nfilters()):
        code = pipeline.get_filter(position)[0]
        if _has_filter(code):
            continue
        # A writer may skip an optional filter, and notes that with each chunk.
        chunks = map(node.id.get_chunk_info, range(node.id.get_num_chunks()))
        if not all(chunk.filter_mask >> position & 1 for chunk in chunks):
            known_as = f" ({_FILTERS[code]})" if code in _FILTERS else ""
            raise InputError(
                f"{name} is compressed with HDF5 filter {code}{known_as}, which is not installed. "
                "Run `pip install hdf5plugin`, which has the common ones; or set HDF5_PLUGIN_PATH "
                "to the filter's folder; or write the file with gzip or no compression."
            )


def _has_filter(code: int) -> bool:
    if not h5py.h5z.filter_avail(code):
        with suppress(ImportError):
            import_module("hdf5plugin")  # which registers its filters
    return bool(h5py.h5z.filter_avail(code))


def read_array(group: h5py.Group, path: str) -> np.ndarray:
    """The contents of a dataset, if they fit in memory."""
    node = dataset(group, path)
    nbytes = math.prod(node.shape) * (node.dtype.itemsize + 8)  # as stored, and as converted
    require_memory(nbytes, f"{node.name.lstrip('/')}, of shape {node.shape},")
    return np.asarray(node[()])


def plain(value: Any) -> Any:
    """An attribute as a Python string or number if it holds just one, however it was stored."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else value
