"""What every reader returns, and the checks that all of them share."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np
import scipy.sparse as sp

from blockprec.checks import SYMMETRY_TOLERANCE, asymmetry, numbers, real_values, whole_numbers
from blockprec.errors import InputError
from blockprec.io.sparse import checked_sparse

log = logging.getLogger(__name__)

MAX_NESTING = 32  # of structs, groups and axes
_FREE_ROWS = 2**25  # a matrix may have this many rows or columns with no entries to show for them
_MATRIX = "the matrix"


@dataclass(frozen=True)
class Loaded:
    """An array, with what its file leaves open."""

    array: Any  # CSR or a NumPy array, of float64 or complex128; or int64 for an index set
    shape_declared: bool = True  # False: from the largest index, so empty last rows may be lost
    base: int | None = None  # of an index set, whose numbers are as stored; None for the rest
    base_guessed: bool = False  # triplets without a 0, taken to be 1-based
    doubt: str = ""  # for users who take the array as it is


Loader = Callable[[], Loaded]
Loaders = dict[str, Loader]


class Damaged(InputError):
    """The file contradicts itself, so none of it can be trusted."""


def damaged(cause: str) -> Damaged:
    """The error for a file that breaks the rules of its own format."""
    return Damaged(f"{cause}. The file is truncated or damaged: copy or export it again.")


def paired(values: np.ndarray) -> np.ndarray:
    """Complex values, from real and imaginary parts that alternate along the last axis."""
    if not values.ndim or values.shape[-1] % 2:
        raise damaged("a complex value lacks its imaginary part")
    return np.ascontiguousarray(_checked(values, "the array")).view(np.complex128)


def refuse_type(what: str) -> NoReturn:
    """Refuse an object that is no matrix or vector."""
    raise InputError(f"this is {what}. Save each matrix or vector as a variable of its own.")


def add(loaders: Loaders, name: str, loader: Loader) -> None:
    """Add an object. One without a name, or with a name already taken, goes by its position."""
    loaders[name if name and name not in loaders else f"#{len(loaders)}"] = loader


def dense(values: Any) -> Loaded:
    """Values as a private float64 or complex128 array."""
    return Loaded(np.array(_checked(values, "the array"), order="C"))


def index_set(values: Any, base: int) -> Loaded:
    """Indices whose format fixes their base."""
    return Loaded(whole_numbers(values, "an index set").astype(np.int64), base=base)


def expand_range(base: float, limit: float, step: float) -> Loaded:
    """The row vector base:step:limit."""
    real_values([base, limit, step], "the range")
    steps = (limit - base) / step if step else -1.0
    check_length(abs(steps), 0, f"the range {base:g}:{step:g}:{limit:g}")
    count = math.floor(steps * (1 + 4 * np.finfo(float).eps)) + 1
    values = base + step * np.arange(count)
    return dense(np.clip(values, min(base, limit), max(base, limit))[None])


def sizes(values: Any, count: int, what: str) -> tuple[int, ...]:
    """`count` whole numbers, none negative, from a header."""
    found = whole_numbers(values, what)
    if found.size != count or (found < 0).any():
        raise damaged(f"{what} should be {count} non-negative numbers, not {found[:6].tolist()}")
    return tuple(found.tolist())


def expect(found: int, promised: int, what: str) -> None:
    """Refuse a count that differs from the header's."""
    if found != promised:
        raise damaged(f"the header promises {promised} {what}, and the file holds {found}")


def shaped(values: np.ndarray, shape: tuple[int, ...], order: Literal["C", "F"]) -> np.ndarray:
    """`values` in the shape that a header promises, by rows ("C") or by columns ("F")."""
    expect(values.size, math.prod(shape), "values")
    if len(shape) > MAX_NESTING or min(shape, default=0) < 0:
        raise damaged(f"the shape {shape[:6]} is not valid")
    check_length(math.prod(filter(None, shape)), values.size, f"the shape {shape}")
    return values.reshape(shape, order=order)


def compressed(
    layout: str, shape: Any, data: Any, indices: Any, indptr: Any, base: int = 0
) -> sp.csr_array:
    """A matrix from CSR or CSC arrays that count from `base`."""
    data = _checked(data, _MATRIX).flatten()
    indices, indptr = (whole_numbers(a, "an index array") - base for a in (indices, indptr))
    return checked_sparse(layout, _shape(shape, data.size), data, indices, indptr, _MATRIX)


def unlabelled(shape: Any, data: Any, indices: Any, indptr: Any) -> sp.csr_array:
    """A matrix from compressed arrays that do not say whether they are CSR or CSC."""
    m, n = sizes(shape, 2, "the shape")
    A = compressed("csr" if np.size(indptr) == m + 1 else "csc", shape, data, indices, indptr)
    if m == n and asymmetry(A) > SYMMETRY_TOLERANCE:
        log.warning(
            "a square matrix is stored without its format, and is read as CSR. If it is CSC this "
            "is its transpose: store format='csc' with it."
        )
    return A


def coordinates(shape: Any, data: Any, rows: Any, columns: Any, base: int = 0) -> sp.csr_array:
    """A matrix from triplets that count from `base`. Duplicates add."""
    data = _checked(data, _MATRIX).ravel()
    shape = _shape(shape, data.size)
    rows = _indices(rows, shape[0], base, "row")
    columns = _indices(columns, shape[1], base, "column")
    return checked_sparse("coo", shape, data, rows, columns, _MATRIX)


def shapeless(data: Any, rows: np.ndarray, columns: np.ndarray, base: int) -> Loaded:
    """A matrix from triplets alone: it ends at its largest indices."""
    m, n = (int(index.max(initial=base - 1)) + 1 - base for index in (rows, columns))
    return Loaded(
        coordinates((m, n), data, rows, columns, base),
        shape_declared=False,
        doubt=f"no shape is stored, so {m} x {n} is taken from the largest indices",
    )


def without_width(A: sp.csr_array) -> Loaded:
    """A matrix whose file gives its rows, but not the number of its columns."""
    doubt = "the number of columns is not stored, and is taken from the largest index"
    return Loaded(A, shape_declared=False, doubt=doubt)


def mirrored(A: sp.csr_array, sign: int, conjugate: bool = False) -> sp.csr_array:
    """The whole of a symmetric (`sign` 1) or skew (-1) matrix that is stored as one triangle.

    With `conjugate`, it is Hermitian.
    """

    def image(B: sp.csr_array) -> sp.csc_array:
        return sign * (B.conj() if conjugate else B).T

    lower, upper = sp.tril(A, -1, format="csr"), sp.triu(A, 1, format="csr")
    if not (upper.nnz and lower.astype(bool).multiply(upper.T.astype(bool)).count_nonzero()):
        return sp.csr_array(A + image(lower + upper))
    if abs(lower - image(upper)).max() > SYMMETRY_TOLERANCE * abs(A).max():
        raise InputError(
            "the matrix is declared symmetric or skew, and lists two triangles that disagree. "
            "Declare it general, or keep one triangle."
        )
    log.info("a matrix that is declared symmetric lists both triangles; each entry counts once")
    return A


def check_length(length: float, entries: int, what: str) -> None:
    """Refuse a length out of all proportion to the entries that the file holds."""
    if not length <= _FREE_ROWS + 1000 * entries:
        raise InputError(
            f"{what} is too large for the {entries} entries stored. Check the sizes and indices."
        )


def _checked(values: Any, name: str) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):  # casting a NaN warns before it is refused
        return numbers(values, name)


def _shape(shape: Any, entries: int) -> tuple[int, int]:
    m, n = sizes(shape, 2, "the shape")
    check_length(max(m, n), entries, f"the shape {m} x {n}")
    return m, n


def _indices(values: Any, size: int, base: int, axis: str) -> np.ndarray:
    index = whole_numbers(values, f"the {axis} indices")
    if index.size and (index.min() < base or index.max() >= size + base):
        raise InputError(
            f"{axis} indices run from {index.min()} to {index.max()}, out of the range "
            f"{base}..{size + base - 1}. Check the shape; this format counts from {base}."
        )
    return (index - base).astype(np.int32)
