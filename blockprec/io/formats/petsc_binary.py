"""PETSc's binary viewer: Mat, Vec and IS, one after another, big-endian and without names."""

import logging
from collections.abc import Iterable
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError
from blockprec.io.formats.cursor import Cursor
from blockprec.io.formats.loaded import (
    Damaged,
    Loaded,
    Loader,
    Loaders,
    compressed,
    damaged,
    dense,
    index_set,
)

log = logging.getLogger(__name__)

_MAT, _VEC, _IS = 1211216, 1211214, 1211218
_DENSE = -1  # in place of the number of entries


def index_type(head: bytes) -> str | None:
    """The integer type of the build that wrote the file; None if PETSc did not."""
    for width in (4, 8):
        if int.from_bytes(head[:width], "big") in (_MAT, _VEC, _IS):
            return f">i{width}"
    return None


def scan(data: bytes) -> Loaders:
    """The objects of the file. It does not record its scalar type, so each is tried in turn."""
    failures = []
    for scalar in (">f8", ">f4", ">c16"):
        try:
            objects = _objects(data, scalar)
        except Damaged as failure:
            failures.append(failure)
            continue
        if scalar == ">c16":
            raise InputError(
                "the values take 16 bytes each, so they are complex or of quadruple precision. "
                "Write the file from a real, double-precision build of PETSc."
            )
        if scalar == ">f4":
            log.warning("a PETSc file is in single precision, unless it is truncated")
        return {f"#{k}": loader for k, loader in enumerate(objects)}
    raise failures[0]


def write(file: BinaryIO, arrays: Iterable[Any]) -> None:
    """Write a Mat for each matrix, an IS for each vector of integers and a Vec for the others."""
    for array in arrays:
        if array.ndim == 2:
            A = sp.csr_array(array, copy=True)
            A.sum_duplicates()
            integers, values = [(_MAT, *A.shape, A.nnz), np.diff(A.indptr), A.indices], A.data
        elif array.dtype.kind in "iu":
            integers, values = [(_IS, array.size), array], np.empty(0)
        else:
            integers, values = [(_VEC, array.size)], array
        if max(np.max(np.abs(part), initial=0) for part in integers) >= 2**31:
            raise InputError("an index does not fit PETSc's 32 bits. Choose another format.")
        for part in integers:
            file.write(np.ascontiguousarray(part, ">i4").data)
        file.write(np.ascontiguousarray(values, ">f8").data)


def _objects(data: bytes, scalar: str) -> list[Loader]:
    cursor, index = Cursor(data), str(index_type(data))
    objects: list[Loader] = []
    while cursor.left:
        kind, m = cursor.integers(index, 2)
        if kind == _IS:
            objects.append(partial(index_set, cursor.take(index, m), base=0))
        elif kind == _VEC:
            objects.append(partial(dense, _values(cursor, scalar, m)))
        elif kind == _MAT:
            n, count = cursor.integers(index, 2)
            if count == _DENSE and min(m, n) > 0:
                objects.append(partial(dense, _values(cursor, scalar, m * n).reshape(m, n)))
            else:
                lengths, columns = cursor.take(index, m), cursor.take(index, count)
                values = _values(cursor, scalar, count)
                objects.append(partial(_sparse, (m, n), lengths, columns, values))
        else:
            raise damaged(f"object #{len(objects)} is no Mat, Vec or IS")
    return objects


def _values(cursor: Cursor, scalar: str, count: int) -> np.ndarray:
    values = cursor.take(scalar, count)
    if scalar == ">f4" and not cursor.left:
        # Doubles cut off at half their length also fit; then every other "single" is noise.
        exponents = (values.view(">u4") >> 23 & 0xFF).astype(int)
        wild = (exponents > 0) & (abs(exponents - 127) > 64)
        if not wild[0::2].any() and wild[1::2].sum() > count / 16:
            raise damaged("half of the values are missing")
    return values


def _sparse(
    shape: tuple[int, int], lengths: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> Loaded:
    indptr = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    A = compressed("csr", shape, values, columns, indptr)
    starts = A.indptr[:-1][lengths > 0]
    upper = shape[0] == shape[1] and np.all(A.indices[starts] >= np.flatnonzero(lengths > 0))
    if upper and A.nnz > starts.size:
        return Loaded(A, doubt="this is an upper triangle; PETSc stores SBAIJ matrices that way")
    return Loaded(A)
