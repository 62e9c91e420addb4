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
            objects, values = _objects(data, scalar)
        except Damaged as failure:
            failures.append(failure)
            continue
        if scalar == ">c16" and not _are_complex(values):
            raise InputError(
                "the values take 16 bytes each, and may be of quadruple precision as well as "
                "complex. Write them in double precision, and as real if they are."
            )
        if scalar == ">f4":
            log.warning("a PETSc file is in single precision, unless it is truncated")
        return {f"#{k}": loader for k, loader in enumerate(objects)}
    raise failures[0]


def write(file: BinaryIO, arrays: Iterable[Any]) -> None:
    """Write a Mat for each matrix, an IS for each vector of integers and a Vec for the others.

    If any is complex, the file is for a complex build.
    """
    arrays = list(arrays)
    scalar = ">c16" if any(array.dtype.kind == "c" for array in arrays) else ">f8"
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
        file.write(np.ascontiguousarray(values, scalar).data)


def _objects(data: bytes, scalar: str) -> tuple[list[Loader], list[np.ndarray]]:
    """A loader for each object, and the values of all."""
    cursor, index = Cursor(data), str(index_type(data))
    objects: list[Loader] = []
    taken: list[np.ndarray] = []
    mixed = False

    def values(count: int) -> np.ndarray:
        taken.append(_values(cursor, scalar, count))
        return taken[-1]

    while cursor.left:
        kind, m = cursor.integers(index, 2)
        if kind == _IS:
            objects.append(partial(index_set, cursor.take(index, m), base=0))
        elif kind == _VEC and scalar == ">c16" and _ends_as_real(data, cursor.position, m, mixed):
            objects.append(partial(dense, cursor.take(">f8", m)))
            mixed = True
        elif kind == _VEC:
            objects.append(partial(dense, values(m)))
        elif kind == _MAT:
            n, count = cursor.integers(index, 2)
            if count == _DENSE and min(m, n) > 0:
                objects.append(partial(dense, values(m * n).reshape(m, n)))
            else:
                lengths, columns = cursor.take(index, m), cursor.take(index, count)
                objects.append(partial(_sparse, (m, n), lengths, columns, values(count)))
        else:
            raise damaged(f"object #{len(objects)} is no Mat, Vec or IS")
    return objects, taken


def _ends_as_real(data: bytes, start: int, count: int, mixed: bool) -> bool:
    """PETSc's own complex files end in real vectors. A last one alone may just be cut short."""
    end = start + 8 * count
    return count > 0 and (
        index_type(data[end : end + 8]) is not None or (mixed and end == len(data))
    )


def _are_complex(arrays: list[np.ndarray]) -> bool:
    """Read as a complex number, a quadruple one has a real part near 1, and as its imaginary part
    the rest of its digits: noise of any size, or with few digits 0 or 2."""
    values = np.concatenate([np.empty(0), *arrays])
    real, imaginary = abs(values.real[values.real != 0]), abs(values.imag[values.imag != 0])
    tame = np.all((imaginary > 1e-70) & (imaginary < 1e70))
    return bool(tame and (np.any(imaginary != 2) or np.any((real < 2.0**-8) | (real > 2.0**9))))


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
