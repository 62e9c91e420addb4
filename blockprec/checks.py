"""Checks that turn a user's matrices and vectors into arrays the kernels can trust."""

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError
from blockprec.limits import MAX_UNKNOWNS, require_memory

log = logging.getLogger(__name__)

SYMMETRY_TOLERANCE = 2e-5  # two values, each printed to six digits


def _array(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"the rows of {name} differ in length. Give an array.") from error


def is_complex(values: Any) -> bool:
    """Whether a matrix or a vector is of a complex type. What is neither is not."""
    try:
        return bool(np.iscomplexobj(values))
    except ValueError:  # ragged rows, which a later check reports
        return False


def numbers(values: Any, name: str) -> np.ndarray:
    """`values` as finite float64 or complex128. HDF5 has the latter as records of two parts."""
    values = _array(values, name)
    if len(names := list(values.dtype.names or ())) == 2 and names[0].lower() in (
        "r",
        "re",
        "real",
    ):
        return real_values(values[names[0]], name) + 1j * real_values(values[names[1]], name)
    if values.dtype.kind == "c":
        return real_values(values.real, name) + 1j * real_values(values.imag, name)
    return real_values(values, name)


def real_values(values: Any, name: str) -> np.ndarray:
    """`values` as finite float64."""
    values = _array(values, name)
    if values.dtype.kind == "c":
        raise InputError(
            f"{name} is complex, and only real values will do here. Give a complex system as one "
            "matrix: to `solve`, `Solver` or `from_monolithic`."
        )
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name} holds {values.dtype} values. Give it real numbers.")
    values = values.astype(np.float64, copy=False)
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(
            f"{name} holds NaN or infinity ({values.size - finite.sum()} values, the first at "
            f"position {np.argmin(finite)}). Check the assembly, for instance for a flat cell."
        )
    return values


def whole_numbers(values: Any, name: str) -> np.ndarray:
    """`values` as a flat array of signed integers; whole floating-point numbers are accepted."""
    values = _array(values, name).ravel()
    if values.dtype.kind == "f" and np.all((values == np.rint(values)) & (abs(values) < 2.0**62)):
        return values.astype(np.int64)
    if values.dtype.kind not in "iu":
        raise InputError(f"{name} must hold whole numbers, and holds other {values.dtype} values.")
    return values if values.dtype in (np.int32, np.int64) else values.astype(np.int64)


def check_indices(indices: np.ndarray, size: int, name: str) -> None:
    """Refuse indices outside 0..size-1."""
    if indices.size == 0:
        return
    low, high = int(indices.min()), int(indices.max())
    if low < 0 or high >= size:
        remedy = (
            "They look 1-based: subtract 1."
            if low >= 1 and high == size
            else "Check the shape and the indices."
        )
        raise InputError(
            f"{name} out of range: they run from {low} to {high}, and must lie in "
            f"0..{size - 1}. {remedy}"
        )


def check_compressed(
    layout: str, shape: tuple[int, int], indices: np.ndarray, indptr: np.ndarray, name: str
) -> None:
    """Refuse CSR or CSC index arrays that SciPy would accept and later crash on."""
    major, minor = shape if layout == "csr" else shape[::-1]
    if indptr.size != major + 1:
        raise InputError(
            f"{name}: indptr has {indptr.size} entries, and {layout} of shape {shape} needs "
            f"{major + 1}. Check the shape, and whether the layout is csr or csc."
        )
    if indptr[0] == 1 and indptr[-1] == indices.size + 1:
        raise InputError(
            f"{name}: indptr starts at 1. The arrays look 1-based: subtract 1 from indptr "
            "and indices."
        )
    if indptr[0] != 0 or indptr[-1] != indices.size or np.any(indptr[1:] < indptr[:-1]):
        raise InputError(
            f"{name}: indptr must rise from 0 to the number of entries, {indices.size}, and "
            f"runs from {indptr[0]} to {indptr[-1]} or falls on the way. Export the block again."
        )
    check_indices(indices, minor, f"{name}: {'column' if layout == 'csr' else 'row'} indices")


def check_shape(shape: tuple[int, int], name: str) -> None:
    """Refuse a declared shape whose row pointers alone would be too large."""
    if min(shape) < 0 or max(shape) > MAX_UNKNOWNS:
        raise InputError(
            f"{name} declares the shape {shape}; the limit is {MAX_UNKNOWNS} rows or columns. "
            "Check the shape."
        )
    require_memory(16 * max(shape), f"{name}, of shape {shape},")


def as_csr(matrix: Any, name: str) -> sp.csr_array:
    """A private copy of `matrix`: float64 CSR, sorted, with no duplicates or stored zeros."""
    if not sp.issparse(matrix):
        matrix = _array(matrix, name)
    if matrix.ndim != 2:
        found = f"has shape {matrix.shape}, and " * bool(matrix.ndim)
        raise InputError(f"{name} {found}must be a sparse matrix or a two-dimensional array.")
    check_shape(matrix.shape, name)
    if not sp.issparse(matrix):
        matrix = real_values(matrix, name)
    elif matrix.format in ("csr", "csc"):
        check_compressed(matrix.format, matrix.shape, matrix.indices, matrix.indptr, name)
    else:
        matrix = matrix.tocoo()
        check_indices(matrix.row, matrix.shape[0], f"{name}: row indices")
        check_indices(matrix.col, matrix.shape[1], f"{name}: column indices")
    if sp.issparse(matrix):
        real_values(matrix.data, name)
    csr = sp.csr_array(matrix.astype(np.float64, copy=True))
    csr.sum_duplicates()
    csr.eliminate_zeros()
    if csr.nnz <= MAX_UNKNOWNS:
        csr.indices = csr.indices.astype(np.int32, copy=False)
        csr.indptr = csr.indptr.astype(np.int32, copy=False)
    return csr


def as_vector(values: Any, size: int, name: str) -> np.ndarray:
    """A private float64 copy of a row, column or flat vector of the given size."""
    values = real_values(values.toarray() if sp.issparse(values) else values, name)
    if values.size != size or (size and max(values.shape, default=1) != size):
        raise InputError(
            f"{name} has shape {values.shape}, and there are {size} unknowns. "
            "Give one value for each."
        )
    return values.flatten()


def as_columns(values: Any, size: int, name: str) -> np.ndarray:
    """A private copy of one vector of the given size, or of several, as columns."""
    values = real_values(values.toarray() if sp.issparse(values) else values, name)
    if values.size == 0:
        return np.empty((size, 0))
    if values.ndim > 2 or size not in values.shape:
        raise InputError(
            f"{name} has shape {values.shape}, and there are {size} unknowns. "
            "Give one column, with a value for each unknown, for each vector."
        )
    return (values if values.shape[0] == size else values.T).reshape(size, -1).copy()


def asymmetry(A: sp.csr_array) -> float:
    """The largest |a_ij - a_ji| / sqrt(|a_ii a_jj|), which no scaling of unknowns changes."""
    skew = (A - A.T).tocoo()
    if skew.nnz == 0:
        return 0.0
    root = np.sqrt(abs(A.diagonal()))
    root[root == 0] = np.sqrt(abs(A.data).max())
    return float(np.max(abs(skew.data) / (root[skew.row] * root[skew.col])))


def symmetrized(A: sp.csr_array, name: str, strict: bool = True) -> tuple[sp.csr_array, float]:
    """The symmetric part of `A` and its asymmetry, if that is no more than rounding.

    Any other matrix is refused if `strict`, and otherwise returned as it is.
    """
    if A.shape[0] != A.shape[1]:
        raise InputError(f"{name} has shape {A.shape}. Give a square matrix.")
    defect = asymmetry(A)
    if defect > SYMMETRY_TOLERANCE:
        if not strict:
            return A, defect
        if sp.triu(A, 1).nnz == 0 or sp.tril(A, -1).nnz == 0:
            raise InputError(
                f"{name} is not symmetric: it holds one triangle only. Store both triangles, "
                "or pass the blocks through `blockprec convert`, which mirrors it."
            )
        raise InputError(
            f"{name} is not symmetric (relative defect {defect:.1e}). Named blocks make a "
            "symmetric system. With convection, or with Dirichlet columns left in, give the whole "
            "matrix to `blockprec.from_monolithic` or `blockprec convert --matrix`."
        )
    if defect > 1e-10:
        log.warning("%s is symmetric only to %.0e; using its symmetric part", name, defect)
    if defect > 1e-13:
        A = as_csr((A + A.T) * 0.5, name)
    return A, defect
