"""Matrices and vectors written for other codes, with every digit."""

import re
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from blockprec.errors import InputError, naming, unknown
from blockprec.io.atomic import PathLike, all_or_none
from blockprec.io.formats import petsc_binary

_MAT_LIMIT = 2**31  # bytes in one variable that MATLAB reads from a level 5 file
_MAT_HEADER = 256  # at most, for a variable's name, shape, tags and padding


def write_matrices(
    path: PathLike, arrays: Mapping[str, Any], format: str, inputs: Iterable[PathLike | None] = ()
) -> None:
    """Write sparse or dense `arrays` as "mtx", "mat", "npy" or "petsc", never over `inputs`.

    "mtx" and "npy" hold one array. "petsc" keeps the order and drops the names; there a vector of
    integers becomes an IS.
    """
    write_files({path: arrays}, format, inputs, path)


def write_files(
    files: Mapping[Any, Mapping[str, Any]],
    format: str,
    inputs: Iterable[PathLike | None],
    place: PathLike,
) -> None:
    """Write the arrays of each path. If one file fails, none is replaced."""
    if format not in _WRITERS:
        raise unknown("format", format, _WRITERS)
    with all_or_none(list(files), inputs, place) as scratches:
        for (path, arrays), scratch in zip(files.items(), scratches, strict=True):
            with naming(path), scratch.open("wb") as file:
                _WRITERS[format](file, _checked(arrays, format))


def _checked(arrays: Mapping[str, Any], format: str) -> dict[str, Any]:
    if format in ("mtx", "npy") and len(arrays) != 1:
        raise InputError(f"a .{format} file holds one array. Write a file for each, or .mat.")
    arrays = {name: A if sp.issparse(A) else np.asarray(A) for name, A in arrays.items()}
    for name, A in arrays.items():
        if A.dtype.kind not in "fiubc" or A.ndim not in (1, 2):
            raise InputError(f"{name} is no numeric matrix or vector, and cannot be written.")
    return arrays


def _write_mtx(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    ((name, A),) = arrays.items()
    A = A[:, None] if A.ndim == 1 else A
    A = A.astype({"f": np.float64, "c": np.complex128}.get(A.dtype.kind, np.int64), copy=False)
    scipy.io.mmwrite(file, A, comment=" " + " ".join(name.split()), symmetry="general")


def _write_mat(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    for name, A in arrays.items():
        if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
            raise InputError(
                f"'{name}' is no MATLAB name. Use a letter, then letters, digits or _."
            )
        # MATLAB holds a sparse matrix with 64-bit indices, though the file has 32.
        size = 16 * A.nnz + 8 * (A.shape[-1] + 1) if sp.issparse(A) else A.nbytes
        if size + _MAT_HEADER >= _MAT_LIMIT:
            raise InputError(
                f"{name} takes {size / 2**30:.1f} GB in MATLAB, and a variable of this kind of "
                ".mat file must stay under 2 GB. Write PETSc binary or Matrix Market."
            )
    scipy.io.savemat(file, dict(arrays), oned_as="column")


def _write_npy(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    ((name, A),) = arrays.items()
    if sp.issparse(A):
        raise InputError(f"{name} is sparse, and .npy holds dense arrays. Choose another format.")
    # Given a real file, NumPy writes past Python, and misses a failure in the last few kilobytes.
    np.lib.format.write_array(SimpleNamespace(write=file.write), A, allow_pickle=False)


def _write_petsc(file: BinaryIO, arrays: Mapping[str, Any]) -> None:
    petsc_binary.write(file, arrays.values())


_WRITERS = {"mtx": _write_mtx, "mat": _write_mat, "npy": _write_npy, "petsc": _write_petsc}
