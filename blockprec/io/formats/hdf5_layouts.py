"""The conventions by which codes store one matrix or vector in HDF5."""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from blockprec.errors import InputError
from blockprec.io.formats.binsparse import read_binsparse
from blockprec.io.formats.loaded import (
    Loaded,
    compressed,
    coordinates,
    damaged,
    dense,
    expand_range,
    expect,
    paired,
    refuse_type,
    shaped,
    sizes,
    unlabelled,
)
from blockprec.io.formats.source import Source
from blockprec.io.hdf5 import dataset, member, plain, read_array

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Node:
    """A group or dataset, read with every guard."""

    item: Any
    source: Source

    def has(self, *names: str) -> bool:
        """Whether this is a group with all these members."""
        group = self.item
        return isinstance(group, h5py.Group) and all(
            group.id.links.exists(n.encode()) for n in names
        )

    def child(self, name: str) -> "Node":
        """A member that must be there."""
        if (item := member(self.item, name)) is None:
            raise damaged(f"{self.item.name}/{name} is missing")
        return Node(item, self.source)

    def attribute(self, *names: str) -> Any:
        """The first of these attributes that is there, or None."""
        attributes = self.item.attrs
        return next((plain(attributes[name]) for name in names if name in attributes), None)

    def array(self, name: str = "") -> np.ndarray:
        """The contents of a member, or of this dataset."""
        stored = dataset(self.item, name)
        if stored.dtype.hasobject and not (stored.size == 1 and stored.dtype.kind == "O"):
            refuse_type("an array of strings or references")
        self.source.allow(stored.size * max(stored.dtype.itemsize, 8), stored.name)
        return read_array(self.item, name)

    def word(self, name: str) -> str:
        """The text that a member holds."""
        return str(plain(self.array(name)))


def reader_for(node: Node) -> Callable[[Node], Loaded] | None:
    """How to read `node`; None if it is a mere container."""
    attributes = node.item.attrs
    if isinstance(node.item, h5py.Dataset):
        return _matlab_dense if "MATLAB_class" in attributes else _dataset
    if "MATLAB_sparse" in attributes:
        return _matlab_sparse
    if "OCTAVE_NEW_FORMAT" in attributes:
        return None if node.word("type") == "scalar struct" else _octave
    if "binsparse" in attributes:
        return _binsparse
    if node.has("__type__"):
        return _epetra
    if node.has("m", "n", "colptr", "rowval", "nzval"):
        return _julia
    if node.has("row_offsets", "cols", "vals"):
        return _libmesh
    if node.has("data", "indices", "indptr") or node.has("data", "row", "col"):
        return _scipy
    return None


def _dataset(node: Node) -> Loaded:
    if node.item.dtype.kind in "SO":
        refuse_type("text")
    if node.item.dtype.names and len(node.item.dtype.names) != 2:
        refuse_type("a compound dataset")
    if "complex" in node.item.attrs and node.attribute("complex"):  # PETSc's mark
        values = paired(node.array())
        return dense(values[..., 0] if values.shape[-1] == 1 else values)
    return dense(node.array())


def _matlab_dense(node: Node) -> Loaded:
    kind = str(node.attribute("MATLAB_class"))
    if not kind.startswith(("double", "single", "logical", "int", "uint")):
        refuse_type(f"a MATLAB {kind}")
    return _reversed(node.array(), empty="MATLAB_empty" in node.item.attrs)


def _reversed(values: np.ndarray, empty: bool) -> Loaded:
    """A column-major array. An empty one stores its dimensions in place of values."""
    if empty:
        return dense(shaped(np.empty(0), sizes(values, values.size, "the dimensions"), "F"))
    return dense(np.atleast_2d(values.T))


def _matlab_sparse(node: Node) -> Loaded:
    if "MATLAB_class" not in node.item.attrs and not node.source.head.startswith(b"MATLAB"):
        log.warning(
            "%s: %s is read by columns, as MATLAB stores it. If it was written by rows, as PETSc "
            "loads it by default, this is its transpose.",
            node.source.path,
            node.item.name,
        )
    indptr = node.array("jc")
    stored = node.has("ir") or node.has("data")  # a zero matrix has neither
    data, rows = (node.array(name).ravel() if stored else np.empty(0) for name in ("data", "ir"))
    (count,) = sizes(indptr.ravel()[-1:], 1, "the number of entries")
    shape = node.attribute("MATLAB_sparse"), indptr.size - 1
    return Loaded(compressed("csc", shape, data[:count], rows[:count], indptr))


def _octave(node: Node) -> Loaded:
    kind = node.word("type")
    if not kind.endswith(("matrix", "scalar", "bool", "range")):
        refuse_type(f"an Octave {kind}")
    empty = "OCTAVE_EMPTY_MATRIX" in node.item.attrs
    if kind.endswith("range"):
        return expand_range(*map(float, node.array("value").item()))
    if not kind.startswith("sparse") or empty:
        return _reversed(node.array("value"), empty)
    value = node.child("value")
    m, n, indptr = (value.array(name) for name in ("nr", "nc", "cidx"))
    (count,) = sizes(indptr.ravel()[-1:], 1, "the number of entries")
    data, rows = (value.array(name).ravel()[:count] for name in ("data", "ridx"))
    return Loaded(compressed("csc", (m, n), data, rows, indptr))


def _julia(node: Node) -> Loaded:
    m, n, data, rows, indptr = map(node.array, ("m", "n", "nzval", "rowval", "colptr"))
    return Loaded(compressed("csc", (m, n), data, rows, indptr, base=1))


def _libmesh(node: Node) -> Loaded:
    shape = node.attribute("num_rows"), node.attribute("num_cols")
    data, columns, indptr = map(node.array, ("vals", "cols", "row_offsets"))
    return Loaded(compressed("csr", shape, data, columns, indptr))


def _scipy(node: Node) -> Loaded:
    """SciPy's arrays, as h5sparse, anndata, 10x and blockprec itself store them."""
    shape = node.array("shape") if node.has("shape") else node.attribute("shape", "h5sparse_shape")
    if shape is None:
        raise InputError("the matrix has no shape. Add the attribute shape=(rows, columns).")
    if not node.has("indptr"):
        return Loaded(coordinates(shape, node.array("data"), node.array("row"), node.array("col")))
    layout = str(node.attribute("encoding-type", "h5sparse_format", "format")).lower()[:3]
    data, indices, indptr = map(node.array, ("data", "indices", "indptr"))
    if layout in ("csr", "csc"):
        return Loaded(compressed(layout, shape, data, indices, indptr))
    return Loaded(unlabelled(shape, data, indices, indptr))


def _binsparse(node: Node) -> Loaded:
    try:
        return read_binsparse(json.loads(node.attribute("binsparse"))["binsparse"], node.array)
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise damaged(f"the binsparse description is not valid ({error!r})") from error


def _epetra(node: Node) -> Loaded:
    kind = node.word("__type__")
    if kind in ("Epetra_MultiVector", "Epetra_IntVector"):
        values = node.array("Values")
        (length,) = sizes(node.array("GlobalLength"), 1, "the length")
        values = values.T if values.shape[-1:] == (length,) else values
        expect(len(values), length, "rows")
        return dense(values)
    if kind != "Epetra_RowMatrix":
        refuse_type(f"an {kind}")
    counts = [node.array(f"NumGlobal{name}").item() for name in ("Rows", "Cols", "Nonzeros")]
    m, n, count = sizes(counts, 3, "the sizes")
    data, rows, columns = (node.array(name).ravel() for name in ("VAL", "ROW", "COL"))
    expect(data.size, count, "entries")
    if m == n and not (_within(rows, m) and _within(columns, n)):  # one map for both
        rows, columns = np.split(_positions(np.concatenate([rows, columns]), m), [rows.size])
    return Loaded(coordinates((m, n), data, _positions(rows, m), _positions(columns, n)))


def _within(ids: np.ndarray, size: int) -> bool:
    return bool(np.all((ids >= 0) & (ids < size)))


def _positions(ids: np.ndarray, size: int) -> np.ndarray:
    """Epetra's global ids as 0..size-1; they may start anywhere and leave gaps."""
    if _within(ids, size):
        return ids
    distinct, positions = np.unique(ids, return_inverse=True)
    if distinct.size != size:
        raise InputError(
            f"{distinct.size} global ids, from {distinct[0]} to {distinct[-1]}, cannot be placed "
            f"in {size} rows or columns. Reindex the matrix from 0 before writing it."
        )
    return positions
