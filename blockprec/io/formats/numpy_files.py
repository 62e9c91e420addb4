"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from blockprec.errors import InputError, unknown
from blockprec.io.formats.cursor import Cursor
from blockprec.io.formats.loaded import (
    Loaded,
    Loaders,
    compressed,
    coordinates,
    damaged,
    dense,
    refuse_type,
    shaped,
    sizes,
    unlabelled,
)
from blockprec.io.formats.source import Source
from blockprec.io.hdf5 import plain

_LAYOUTS = ("csr", "csc", "coo", "bsr", "dia")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_HEADER_ERRORS = (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError)

Member = Callable[[str], np.ndarray]


def scan_npy(data: bytes) -> Loaders:
    """The file's one array."""
    return {"#0": lambda: dense(_array(data))}


def scan_npz(source: Source) -> Loaders:
    """One sparse matrix if the members are the parts of one; otherwise each member."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.data))
    except _ZIP_ERRORS as error:
        raise damaged(f"the zip archive cannot be opened ({error})") from error
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise InputError("this zip archive holds no NumPy arrays. Unpack it first.")
    member = partial(_member, source, archive)
    if {"data", "shape"} <= set(names) and {"format", "indptr", "row"} & set(names):
        return {"#0": lambda: Loaded(_sparse(member, names))}
    return {name: partial(_dense, member, name) for name in names}


def _member(source: Source, archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if f"{name}.npy" not in archive.NameToInfo:
        raise damaged(f"the array '{name}' is missing")
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"'{name}' is not packed as NumPy does it. Save it with numpy.savez.")
    source.allow(entry.file_size, f"the array '{name}'")
    try:
        with archive.open(entry) as file:
            data = file.read(entry.file_size + 1)
    except _ZIP_ERRORS as error:
        raise damaged(f"the array '{name}' cannot be unpacked ({error})") from error
    return _array(data)


def _dense(member: Member, name: str) -> Loaded:
    return dense(member(name))


def _array(data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, by_columns, dtype = read_header(stream)
    except _HEADER_ERRORS as error:
        raise damaged("the header of a NumPy array cannot be read") from error
    if dtype.hasobject:
        raise InputError(
            "this is a pickled Python object, and loading one can run any code. "
            "Save a sparse matrix with scipy.sparse.save_npz, not numpy.save or numpy.savez."
        )
    if dtype.kind not in "fiubcSU" or not dtype.itemsize:
        refuse_type(f"an array of {dtype}")
    values = Cursor(data, stream.tell()).take(dtype, math.prod(shape))
    return shaped(values, shape, "F" if by_columns else "C")


def _sparse(member: Member, names: list[str]) -> sp.csr_array:
    shape, data = sizes(member("shape"), 2, "the shape"), member("data")
    if "format" not in names and "indptr" in names:
        return unlabelled(shape, data, member("indices"), member("indptr"))
    layout = str(plain(member("format"))) if "format" in names else "coo"
    if layout not in _LAYOUTS:
        raise unknown("sparse format", layout, _LAYOUTS)
    if layout == "coo" and "coords" in names:
        rows, columns = shaped(member("coords").ravel(), (2, data.size), "C")
        return coordinates(shape, data, rows, columns)
    if layout == "coo":
        return coordinates(shape, data, member("row"), member("col"))
    if layout == "dia":
        return _diagonals(shape, data, member("offsets"))
    if layout == "bsr":
        return _blocks(shape, data, member("indices"), member("indptr"))
    return compressed(layout, shape, data, member("indices"), member("indptr"))


def _diagonals(shape: tuple[int, ...], data: np.ndarray, offsets: np.ndarray) -> sp.csr_array:
    if data.ndim != 2 or offsets.shape != data.shape[:1] or offsets.dtype.kind != "i":
        raise damaged("the diagonals do not match their offsets")
    diagonals, columns = np.nonzero(data[:, : shape[1]])
    rows = columns - offsets[diagonals]
    inside = (rows >= 0) & (rows < shape[0])
    return coordinates(shape, data[diagonals, columns][inside], rows[inside], columns[inside])


def _blocks(
    shape: tuple[int, ...], data: np.ndarray, indices: np.ndarray, indptr: np.ndarray
) -> sp.csr_array:
    if data.ndim != 3 or 0 in data.shape[1:] or np.any(np.mod(shape, data.shape[1:])):
        raise damaged("the blocks do not tile the matrix")
    count, height, width = data.shape
    grid = shape[0] // height, shape[1] // width
    compressed("csr", grid, np.ones(count), indices, indptr)  # checks the two index arrays
    block_rows = np.repeat(np.arange(grid[0]), np.diff(indptr.ravel()).astype(int))
    k, i, j = np.indices(data.shape).reshape(3, -1)
    columns = indices.ravel().astype(int)[k] * width + j
    return coordinates(shape, data, block_rows[k] * height + i, columns)
