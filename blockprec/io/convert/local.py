"""The argument of --local: field names, or a file of rows."""

import os

import numpy as np
import scipy.sparse as sp

from blockprec.checks import whole_numbers
from blockprec.errors import InputError
from blockprec.io.formats import Loaded
from blockprec.structure.partition import field_named


def local_fields(text: str) -> list[str] | None:
    """The fields that `text` lists, or None if it names a file."""
    words = text.replace(",", " ").split()
    if os.path.isfile(text) or not all(word.isidentifier() for word in words):  # noqa: PTH113
        return None
    if text.strip().lower() == "none":
        return []
    return [field_named(word) or word if len(word) > 3 else word for word in words]


def local_rows(loaded: Loaded, base: int | None) -> np.ndarray:
    """A mask as it is, or rows from 0. Unlike fields, they need not show what they count from."""
    array = loaded.array.toarray() if sp.issparse(loaded.array) else loaded.array
    rows = whole_numbers(array, "local")
    if rows.size > 2 and np.isin(rows, (0, 1)).all():
        return rows.astype(bool)
    if loaded.base is not None:
        base = loaded.base
    elif not rows.all() or not rows.size:
        base = 0
    if base is None:
        raise InputError(
            "no row of local is 0, so they may count from 0 or from 1. Add --index-base 0 or 1, "
            "or give a mask of zeros and ones."
        )
    if np.any(rows < base):
        raise InputError(f"local holds the row {rows.min()}. Give rows that count from {base}.")
    return rows - base
