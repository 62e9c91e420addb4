"""Matrices and vectors as other codes write them; docs/file-formats.md lists the formats."""

import logging
from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp

from blockprec.errors import InputError, naming, unknown
from blockprec.io.atomic import PathLike
from blockprec.io.formats import hypre
from blockprec.io.formats.detect import reading, scanned
from blockprec.io.formats.loaded import Damaged, Loaded, Loaders
from blockprec.io.formats.writers import write_matrices

__all__ = [
    "Contents",
    "Item",
    "Loaded",
    "list_contents",
    "read_item",
    "read_matrix",
    "read_text",
    "write_matrices",
]

log = logging.getLogger(__name__)

_MAX_LISTED = 30


@dataclass(frozen=True)
class Item:
    """One object in a file. Those without a name are called #0, #1, ..."""

    name: str
    kind: str  # "sparse", "dense", "index" or "unreadable"
    shape: tuple[int, ...] = ()
    nnz: int | None = None  # stored entries of a sparse matrix
    note: str = ""  # why it is unreadable, or what the file leaves open


@dataclass(frozen=True)
class Contents:
    """What a file holds."""

    format: str
    items: list[Item]


def read_matrix(path: PathLike, variable: str | None = None) -> Any:
    """Read a SciPy sparse array (CSR) or a NumPy array, real or complex, from any supported file.

    `variable` is a name or path inside the file, or "#k" for its k-th object. It may be left out
    if there is only one.
    """
    loaded = read_item(path, variable)
    if loaded.doubt:
        log.warning("%s: %s", path, loaded.doubt)
    return loaded.array


def read_item(path: PathLike, variable: str | None = None, *, vector: bool = False) -> Loaded:
    """As read_matrix, but what the file leaves open is returned for the caller to settle.

    `vector` says that bare numbers in text are one vector, however many stand on a line.
    """
    with scanned(path, vector) as (_, loaders):
        return _load(loaders, _choose(loaders, variable))


def list_contents(path: PathLike) -> Contents:
    """Read every object in a file and describe it. A damaged or useless file is refused."""
    with scanned(path) as (format, loaders):
        items = [_describe(loaders, name) for name in loaders]
        if all(item.kind == "unreadable" for item in items):
            _load(loaders, items[0].name)
        return Contents(format, items)


def read_text(path: PathLike) -> str:
    """The text of a file, whatever its compression, Unicode encoding and line ends.

    A field map of hypre's gives the labels of all ranks, one on each line.
    """
    with reading(path) as source:
        if not source.is_text:
            raise InputError("this is not a text file. Check the path.")
        if hypre.is_field_map(source):
            return "\n".join(map("{:.17g}".format, hypre.field_map(source).tolist()))
        return source.text.decode(errors="replace")


def _label(loaders: Loaders, name: str) -> str:
    return "" if len(loaders) == 1 and name == "#0" else name


def _load(loaders: Loaders, name: str) -> Loaded:
    with naming(_label(loaders, name)):
        return loaders[name]()


def _describe(loaders: Loaders, name: str) -> Item:
    try:
        loaded = loaders[name]()
    except Damaged:
        with naming(_label(loaders, name)):
            raise
    except InputError as error:
        return Item(name, "unreadable", note=str(error))
    array = loaded.array
    if sp.issparse(array):
        return Item(name, "sparse", tuple(map(int, array.shape)), int(array.nnz), loaded.doubt)
    if loaded.base is not None:
        return Item(name, "index", array.shape, note=f"counts from {loaded.base}")
    return Item(name, "dense", array.shape, note=loaded.doubt)


def _choose(loaders: Loaders, variable: str | None) -> str:
    names = list(loaders)
    if not isinstance(variable, str | None):
        raise InputError(f"variable is {variable!r}. Give a name, or '#k' for the k-th object.")
    if not variable:
        if len(names) == 1:
            return names[0]
        listed = [_summary(_describe(loaders, name)) for name in names[:_MAX_LISTED]]
        raise InputError(
            f"the file holds {len(names)} objects: {', '.join(listed)}"
            f"{', ...' if len(names) > _MAX_LISTED else ''}. Name one, as FILE:VARIABLE."
        )
    by_position = {f"#{k}": name for k, name in enumerate(names)}
    if variable in loaders or variable in by_position:
        return variable if variable in loaders else by_position[variable]
    matches = [name for name in names if _folded(name) == _folded(variable)]
    if len(matches) != 1:
        raise unknown("variable", variable, names)
    return matches[0]


def _folded(name: str) -> str:
    return name.lower().replace(".", "/").strip("/")


def _summary(item: Item) -> str:
    return f"{item.name} ({item.kind} {' x '.join(map(str, item.shape))}".rstrip() + ")"
