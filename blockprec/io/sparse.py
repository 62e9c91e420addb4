"""Sparse arrays from index arrays found in a file, with every bound checked."""

from typing import Any

import scipy.sparse as sp

from blockprec.checks import check_compressed, check_indices, check_shape, whole_numbers
from blockprec.errors import InputError

_FREE_UNKNOWNS = 2**20  # so many cost little, whatever the entries
_UNKNOWNS_PER_ENTRY = 1000


def check_filled(unknowns: int, entries: int) -> None:
    """Refuse a system that is all but empty, before time and memory go into its unknowns.

    Count the entries of all its blocks together: one block alone may well be zero.
    """
    if unknowns > _FREE_UNKNOWNS + _UNKNOWNS_PER_ENTRY * entries:
        raise InputError(
            f"the system is declared with {unknowns:,} rows or columns and holds {entries:,} "
            "entries, so nearly all its equations are empty. Check the sizes and the largest "
            "indices, and that no entries are missing."
        )


def checked_sparse(
    layout: str, shape: tuple[int, int], data: Any, first: Any, second: Any, name: str
) -> sp.csr_array:
    """CSR from 0-based (indices, indptr) if `layout` is csr or csc, or (row, col) if it is coo.

    `data` is a flat float64 array. Duplicates add.
    """
    check_shape(shape, name)
    first, second = (whole_numbers(a, f"{name}: an index array") for a in (first, second))
    if first.size != data.size or (layout == "coo" and second.size != data.size):
        raise InputError(
            f"{name} has {data.size} values, and its index arrays have another length. "
            "Export it again."
        )
    if layout == "coo":
        check_indices(first, shape[0], f"{name}: row indices")
        check_indices(second, shape[1], f"{name}: column indices")
        return sp.coo_array((data, (first, second)), shape=shape).tocsr()
    check_compressed(layout, shape, first, second, name)
    build = sp.csr_array if layout == "csr" else sp.csc_array
    matrix = build((data, first, second), shape=shape).tocsr()
    matrix.sum_duplicates()
    return matrix
