"""The matrices and vectors in an HDF5 file, wherever they lie and whichever code wrote them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py

from blockprec.errors import InputError
from blockprec.io.formats.hdf5_layouts import Node, reader_for
from blockprec.io.formats.loaded import MAX_NESTING, Loaded, Loader, Loaders, add
from blockprec.io.formats.source import Source
from blockprec.io.hdf5 import member

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_INTERNAL = ("#refs#", "#subsystem#", "_types")  # of MATLAB and JLD2


def is_hdf5(head: bytes) -> bool:
    """Whether the signature comes first, or after a user block such as MATLAB's."""
    return any(head.startswith(_SIGNATURE, at) for at in (0, *(512 << k for k in range(7))))


def scan(file: h5py.File, source: Source) -> Loaders:
    """Each object under its path; the fields of a struct are struct/field."""
    loaders: Loaders = {}
    for name, loader in _walk(Node(file["/"], source), "", set(), 0):
        add(loaders, name, loader)
    return loaders


def _walk(node: Node, path: str, seen: set[Any], depth: int) -> Iterator[tuple[str, Loader]]:
    if reader := reader_for(node):
        yield path, partial(reader, node)
        return
    group = node.item
    if not isinstance(group, h5py.Group) or group.id in seen or depth > MAX_NESTING:
        return
    seen.add(group.id)  # links may form loops
    if "OCTAVE_NEW_FORMAT" in group.attrs:  # a struct
        yield from _walk(node.child("value"), path, seen, depth + 1)
        return
    for name in group:
        if name in _INTERNAL or not isinstance(name, str):
            continue
        inner = f"{path}/{name}".lstrip("/")
        try:
            item = member(group, name)
        except InputError as error:
            yield inner, partial(_refuse, error)
            continue
        if item is not None:
            yield from _walk(Node(item, node.source), inner, seen, depth + 1)


def _refuse(error: InputError) -> Loaded:
    raise error
