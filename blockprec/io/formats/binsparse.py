"""The binsparse specification: named arrays, described by a piece of JSON."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockprec.errors import InputError, unknown
from blockprec.io.formats.loaded import (
    Loaded,
    check_length,
    compressed,
    coordinates,
    dense,
    expect,
    mirrored,
    paired,
    shaped,
    sizes,
)

_FORMATS = ("CSR", "CSC", "DCSR", "DCSC", "COO", "COOR", "COOC", "DVEC", "DMAT", "DMATR", "DMATC")
_SIGNS = {"symmetric": 1, "hermitian": 1, "skew_symmetric": -1}


def read_binsparse(description: dict[str, Any], array: Callable[[str], np.ndarray]) -> Loaded:
    """The matrix or vector that `description` speaks of; `array` fetches its parts."""
    layout, value_type = description["format"], description["data_types"]["values"]
    if layout not in _FORMATS:
        raise unknown("binsparse format", layout, _FORMATS)
    if description.get("fill") and array("fill_value").any():
        raise InputError("the entries that are not stored are not zero. Store them all.")
    shape = sizes(description["shape"], 1 if layout == "DVEC" else 2, "the shape")
    values = array("values").ravel()
    if "complex" in value_type and values.dtype.kind != "c":
        values = paired(values)
    if value_type.startswith("iso"):  # one value for all entries
        (count,) = sizes(description["number_of_stored_values"], 1, "the number of values")
        is_dense = layout.startswith(("DVEC", "DMAT"))
        check_length(count, 0 if is_dense else array("indices_1").size // 1000, "the count")
        expect(values.size, 1, "value")
        values = np.repeat(values, count)
    if layout.startswith(("DVEC", "DMAT")):
        return dense(shaped(values, shape, "F" if layout == "DMATC" else "C"))

    by_columns = layout.endswith("C")
    major, minor = shape[::-1] if by_columns else shape
    if layout.startswith("COO"):
        A = coordinates((major, minor), values, array("indices_0"), array("indices_1"))
    else:
        listed = array("indices_0").ravel() if layout.startswith("D") else None
        stored = major if listed is None else listed.size
        A = compressed("csr", (stored, minor), values, array("indices_1"), array("pointers_to_1"))
        if listed is not None:  # only the rows that have entries
            rows = np.repeat(listed, np.diff(A.indptr))
            A = coordinates((major, minor), A.data, rows, A.indices)
    A = A.T.tocsr() if by_columns else A
    structure = (
        description.get("structure", "general").removesuffix("_lower").removesuffix("_upper")
    )
    if structure == "general":
        return Loaded(A)
    if structure not in _SIGNS:
        raise unknown("binsparse structure", structure, _SIGNS)
    return Loaded(mirrored(A, _SIGNS[structure], structure == "hermitian"))
