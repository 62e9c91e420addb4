"""A system from files that other codes wrote."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr, is_complex
from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike
from blockprec.io.convert import names
from blockprec.io.convert.blocks import from_blocks, optional_parts, whole_rhs
from blockprec.io.convert.fields import parse_fields, read_index_sets, read_labels
from blockprec.io.convert.incomplete import warn_if_incomplete
from blockprec.io.convert.local import local_rows
from blockprec.io.convert.shapes import padded
from blockprec.io.convert.sources import Source, discover
from blockprec.io.formats import Loaded
from blockprec.io.sparse import check_filled
from blockprec.structure.monolithic import from_monolithic
from blockprec.structure.partition import from_pieces, under_own_names
from blockprec.system import System, real_form

log = logging.getLogger(__name__)


def gather(path: PathLike) -> System:
    """Read a system from a container or folder whose names match ours, in any letter case.

    Args:
        path: A folder, or a file with named parts, such as .mat or .npz.

    Returns:
        The system, mended as by `from_blocks`.

    Example:
        >>> np.savez("blocks.npz", A=4 * np.eye(3) - 1, B=[[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]])
        >>> gather("blocks.npz")
        <SaddleSystem u: 3, p: 2>
    """
    with naming(path):
        return from_files(discover(Path(path)))


def from_files(
    sources: Mapping[str, Source],
    *,
    fields: str | None = None,
    labels: str | None = None,
    index_base: int | None = None,
    identity_rows: str | None = None,
    local: list[str] | None = None,
    mirror: bool | None = None,
) -> System:
    """Read and mend a system. The keywords are the options of `blockprec convert`."""
    if "matrix" not in sources:
        if fields or labels:
            raise InputError("--fields and --labels describe one whole matrix. Give --matrix too.")
        if mirror is False:
            raise InputError("--no-mirror describes one whole matrix. Give --matrix too.")
        names.kind_of_blocks(sources)
    elif foreign := sorted(name for name in sources if not names.goes_with_matrix(name)):
        raise InputError(f"{', '.join(foreign)} cannot go with --matrix. Give one or the other.")

    def build(sources: Mapping[str, Source]) -> System:
        parts = read_parts(sources, index_base)
        arrays = {name: part.array for name, part in parts.items() if all(part.array.shape)}
        if local is not None:
            arrays["local"] = local
        elif "local" in parts:
            with naming(sources["local"].path):
                arrays["local"] = local_rows(parts["local"], index_base)
        if "matrix" in parts:
            with naming(sources["matrix"].path):
                return _monolithic(parts["matrix"], arrays, sources, fields, labels, mirror)
        undeclared = [name for name, part in parts.items() if not part.shape_declared]
        return from_blocks(arrays, undeclared=undeclared, identity_rows=identity_rows)

    try:
        system = build(sources)
    except InputError as error:
        # A workspace may hold an S or a rows_x that has nothing to do with the system.
        doubtful = [name for name, source in sources.items() if source.found and _is_stray(name)]
        if not doubtful:
            raise
        try:
            system = build({name: s for name, s in sources.items() if name not in doubtful})
        except InputError:
            raise error from None
        log.warning("not used: %s. With that, %s", ", ".join(doubtful), error)
    files = dict.fromkeys(Path(source.path).name for source in sources.values())
    system.source = f"converted from {', '.join(files)}"
    return system


def _is_stray(name: str) -> bool:
    return names.is_optional(name) or name not in names.NAMES


def read_parts(sources: Mapping[str, Source], index_base: int | None) -> dict[str, Loaded]:
    parts = {
        name: source.read(vector=names.is_vector(name))
        for name, source in sources.items()
        if name != "fields" and not name.startswith("rows_")
    }
    matrices = [part.array for part in parts.values() if sp.issparse(part.array)]
    check_filled(max((max(A.shape) for A in matrices), default=0), sum(A.nnz for A in matrices))
    parts = _with_index_base(parts, sources, index_base)
    for name, part in parts.items():
        # No cell's number is as large as the count: this is the length.
        if name.startswith("cells_") and part.doubt:
            parts[name] = Loaded(part.array[1:])
    return parts


def whole_matrix(matrix: Loaded, arrays: Mapping[str, Any]) -> sp.csr_array:
    """Bare triplets do not show empty rows at the end, and the right-hand side may."""
    real, imaginary = real_form.parts(matrix.array)
    K = as_csr(real, "the matrix")
    if is_complex(matrix.array):
        K = K + 1j * as_csr(imaginary, "the matrix")
    if matrix.shape_declared:
        return K
    size = max(*K.shape, *np.shape(arrays.get("rhs", ())))
    return padded(K, (size, size), "the matrix")


def fields_of(
    sources: Mapping[str, Source], size: int, fields: str | None, labels: str | None,
    as_named: bool = False,
) -> dict[Any, np.ndarray] | None:  # fmt: skip
    """The rows of each field, if anything tells them: under our names, or `as_named`."""
    collect = under_own_names if as_named else from_pieces
    if fields:
        return parse_fields(fields, size, labels, collect)
    if "fields" in sources:
        return read_labels(sources["fields"], size, labels, collect)
    sets = names.by_suffix(sources, "rows")
    return read_index_sets(sets.items(), size, collect) if sets else None


def _monolithic(
    matrix: Loaded, arrays: Mapping[str, Any], sources: Mapping[str, Source], fields: str | None,
    labels: str | None, mirror: bool | None,
) -> System:  # fmt: skip
    K = whole_matrix(matrix, arrays)
    if (rows := fields_of(sources, max(K.shape), fields, labels)) is None:
        raise InputError(
            "nothing says which rows belong to which field. Use `blockprec convert --fields`, "
            "with a file of labels, index files (u=iu.txt,...) or ranges (u=0:1200,...). "
            "`blockprec solve` needs none."
        )
    b = whole_rhs(arrays, rows)
    system = from_monolithic(K, rows, b, **optional_parts(arrays), mirror=mirror)
    warn_if_incomplete(system)
    return system


def _with_index_base(
    parts: Mapping[str, Loaded], sources: Mapping[str, Source], base: int | None
) -> dict[str, Loaded]:
    """Triplets without a 0 may yet count from 0, and have an empty first row and column."""
    # Only these can begin so. The others have a first diagonal entry, and show the writer's habit.
    open_question = [
        name
        for name, part in parts.items()
        if part.base_guessed and name in names.BLOCKS.keys() - {"A_uu", "A", *names.MASSES}
    ]
    first = parts.get("A_uu") or parts.get("A")
    if base is None and first and not first.shape_declared:
        base = int(first.base_guessed)
    settled = dict(parts)
    for name in [n for n, part in parts.items() if part.base_guessed] if base == 0 else ():
        if name in open_question or name == "matrix":
            log.info("%s has no index 0, but counts from 0 like the rest", name)
            settled[name] = _counted_from_zero(parts[name])
    for name in open_question if base is None else ():
        log.warning(
            "%s: no index is 0, so %s is taken to count from 1. If it counts from 0, use "
            "`blockprec convert --index-base 0`.", sources[name], name,
        )  # fmt: skip
    return settled


def _counted_from_zero(part: Loaded) -> Loaded:
    entries = part.array.tocoo()
    shape = np.add(entries.shape, not part.shape_declared)
    moved = sp.csr_array((entries.data, (entries.row + 1, entries.col + 1)), shape=tuple(shape))
    return replace(part, array=moved)
