"""A system from files that other codes wrote."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr
from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike
from blockprec.io.convert import names
from blockprec.io.convert.blocks import from_blocks, masses_and_cells, whole_rhs
from blockprec.io.convert.fields import parse_fields, read_index_sets, read_labels
from blockprec.io.convert.monolithic import from_monolithic
from blockprec.io.convert.shapes import padded
from blockprec.io.convert.sources import Source, discover
from blockprec.io.formats import Loaded
from blockprec.system import System

log = logging.getLogger(__name__)


def gather(path: PathLike) -> System:
    """Read a system from a container or folder whose names match ours, in any letter case."""
    with naming(path):
        return from_files(discover(Path(path)))


def from_files(
    sources: Mapping[str, Source],
    *,
    fields: str | None = None,
    labels: str | None = None,
    index_base: int | None = None,
    identity_rows: str | None = None,
) -> System:
    """Read and mend a system. The keywords are the options of `blockprec convert`."""
    if "matrix" not in sources:
        if fields or labels:
            raise InputError("--fields and --labels describe one whole matrix. Give --matrix too.")
        names.kind_of_blocks(sources)
    elif foreign := sorted(sources.keys() - names.MONOLITHIC):
        raise InputError(f"{', '.join(foreign)} cannot go with --matrix. Give one or the other.")

    parts = {
        name: source.read(vector=name in names.VECTORS)
        for name, source in sources.items()
        if name not in ("fields", *names.ROWS)
    }
    parts = _with_index_base(parts, sources, index_base)
    for name in parts.keys() & names.CELLS:
        if parts[name].doubt:  # no cell's number is as large as the count: this is the length
            parts[name] = Loaded(parts[name].array[1:])

    if "matrix" in parts:
        with naming(sources["matrix"].path):
            system = _monolithic(parts, sources, fields, labels)
    else:
        arrays = {name: part.array for name, part in parts.items()}
        undeclared = [name for name, part in parts.items() if not part.shape_declared]
        system = from_blocks(arrays, undeclared=undeclared, identity_rows=identity_rows)
    files = dict.fromkeys(Path(source.path).name for source in sources.values())
    system.source = f"converted from {', '.join(files)}"
    return system


def _monolithic(
    parts: Mapping[str, Loaded],
    sources: Mapping[str, Source],
    fields: str | None,
    labels: str | None,
) -> System:
    arrays = {name: part.array for name, part in parts.items() if all(part.array.shape)}
    K = as_csr(parts["matrix"].array, "the matrix")
    if not parts["matrix"].shape_declared:
        size = max(*K.shape, *np.shape(arrays.get("rhs", ())))
        K = padded(K, (size, size), "the matrix")
    size = max(K.shape)

    if fields:
        rows = parse_fields(fields, size, labels)
    elif "fields" in sources:
        rows = read_labels(sources["fields"], size, labels)
    elif sets := [(field, sources[name]) for name, field in names.ROWS.items() if name in sources]:
        rows = read_index_sets(sets, size)
    else:
        raise InputError(
            "nothing says which rows belong to which field. Use `blockprec convert --fields`, "
            "with a file of labels, index files (u=iu.txt,...) or ranges (u=0:1200,...)."
        )
    return from_monolithic(K, rows, whole_rhs(arrays, rows), **masses_and_cells(arrays))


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
