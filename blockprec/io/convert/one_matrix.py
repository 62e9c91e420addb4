"""One matrix with its right-hand side and hints, from files, to be solved as it stands."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError, naming
from blockprec.io import is_system_file
from blockprec.io.atomic import exists
from blockprec.io.convert import names
from blockprec.io.convert.blocks import optional_parts, whole_rhs
from blockprec.io.convert.files import fields_of, read_parts, whole_matrix
from blockprec.io.convert.local import local_rows
from blockprec.io.convert.sources import Source, discover
from blockprec.io.formats import list_contents


class OneMatrix(NamedTuple):
    K: sp.csr_array
    b: np.ndarray | None
    hints: dict[str, Any]  # keywords of `solve`


def matrix_sources(text: str) -> dict[str, Source] | None:
    """The matrix in FILE or FILE:VARIABLE, and what is stored beside it under our names.

    None for what `load` reads or refuses: a system file, named blocks, or a missing file.
    """
    source = Source.parse(text)
    if source.variable:
        return {"matrix": source}
    if not exists(source.path) or is_system_file(source.path):
        return None
    try:
        if Path(source.path).is_file() and len(list_contents(source.path).items) == 1:
            return {"matrix": source}
        sources = discover(Path(source.path))
    except InputError:
        return None
    return sources if "matrix" in sources else None


def read(sources: dict[str, Source], fields: str | None, labels: str | None) -> OneMatrix:
    """`fields` and `labels` are the options of those names."""
    sources = {name: s for name, s in sources.items() if names.goes_with_matrix(name)}
    parts = read_parts(sources, None)
    arrays = {name: part.array for name, part in parts.items() if all(part.array.shape)}
    if "local" in parts:
        arrays["local"] = local_rows(parts["local"], None)
    with naming(sources["matrix"].path):
        K = whole_matrix(parts["matrix"], arrays)
        rows = fields_of(sources, max(K.shape), fields, labels, as_named=True)
        return OneMatrix(
            K, whole_rhs(arrays, rows or {}), optional_parts(arrays) | {"fields": rows}
        )


def has_named_fields(sources: dict[str, Source]) -> bool:
    """Whether labels lie beside the matrix, other than the bare numbers of hypre's field maps."""
    if "fields" in sources:
        return not Path(sources["fields"].path).name.lower().startswith("dofmap")
    return bool(names.by_suffix(sources, "rows"))
