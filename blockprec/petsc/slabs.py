"""A system spread over ranks in ranges of rows, and reading one from a file that way."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from blockprec import io
from blockprec.checks import as_csr, check_compressed, check_shape, real_values, whole_numbers
from blockprec.errors import InputError, NeedsNativeError
from blockprec.io import native
from blockprec.io.atomic import PathLike
from blockprec.io.hdf5 import dataset, member, opened, plain
from blockprec.io.sparse import checked_sparse
from blockprec.limits import require_memory
from blockprec.mpi.exchange import bounds_of, collected, even_bounds, together, transposed
from blockprec.mpi.runtime import MPI
from blockprec.system import BlockSystem, SaddleSystem, System

log = logging.getLogger(__name__)

Vectors = dict[str, np.ndarray]
Kind = type[BlockSystem] | type[SaddleSystem]


def outline_of(kind: Kind, shapes: Mapping[str, tuple[int, int]], description: str = "") -> System:
    """A system without its entries: the sizes of its fields, checked like any system's."""
    empty: dict[str, Any] = dict.fromkeys(shapes, np.empty((0, 0)))
    outline = kind(**empty, description=description)
    outline.blocks = {name: sp.coo_array(shape) for name, shape in shapes.items()}
    outline.sizes = outline._agreed_sizes()
    return outline


@dataclass
class Slabs:
    """Rank r has the unknowns bounds[field][r]..bounds[field][r + 1], and their rows."""

    comm: MPI.Comm
    outline: System
    bounds: Vectors
    blocks: dict[str, sp.csr_array]
    cells: Vectors | None = None
    rhs: Vectors | None = None
    remainder: dict[str, sp.csr_array] | None = None  # each field's rows of `System.remainder`


def read_slabs(comm: MPI.Comm, path: PathLike) -> Slabs:
    """Each rank reads its share of every array of a format-1 file."""
    with together(comm):
        in_shares = native.is_native(path) and _is_format_1(path)
    if not comm.allreduce(in_shares, MPI.LAND):
        return _through_rank_zero(comm, path)
    with together(comm), opened(path) as file:
        kind: Kind = SaddleSystem if native.system_kind(file) is SaddleSystem else BlockSystem
        if "complex" in file:
            raise InputError("this system is complex. Use the native back end.")
        groups = {name: g for name in kind.BLOCKS if (g := member(file, name)) is not None}
        native.all_groups(groups)
        headers = {name: native.block_header(group, name) for name, group in groups.items()}
        for name, (_, shape) in headers.items():
            check_shape(shape, name)
        shapes = {name: shape for name, (_, shape) in headers.items()}
        outline = outline_of(kind, shapes, str(plain(file.attrs.get("description", ""))))
        outline.extras = {} if comm.rank else native.read_extras(file)
        bounds = {field: even_bounds(comm, size) for field, size in outline.sizes.items()}
        blocks = {name: _share(comm, groups[name], name, *headers[name]) for name in groups}
        cells = _vectors(comm, file, kind, "cells", bounds) if kind is BlockSystem else None
        rhs = _vectors(comm, file, kind, "rhs", bounds)
        remainder = _remainder(comm, file, outline, bounds)
    for name, (layout, shape) in headers.items():
        rows, columns = (bounds[field] for field in kind.BLOCKS[name])
        if layout == "csc":
            blocks[name] = transposed(comm, blocks[name], columns, rows)
        elif layout == "coo":
            A = blocks[name].tocoo()
            blocks[name] = collected(comm, rows, (A.row, A.col, A.data), shape[1])
        blocks[name].eliminate_zeros()
    outline.path = str(path)
    return Slabs(comm, outline, bounds, blocks, cells, rhs, remainder)


def _is_format_1(path: PathLike) -> bool:
    with opened(path) as file:
        return native.format_version(file) == 1


def _remainder(
    comm: MPI.Comm, file: h5py.File, outline: System, bounds: Vectors
) -> dict[str, sp.csr_array] | None:
    """What was taken out of the user's matrix, which the last judgement must see."""
    if not native.is_mending(file, "remainder"):
        return None
    shape = (size := sum(outline.sizes.values())), size
    return {
        field: _share(
            comm, file["remainder"], "remainder", "csr", shape, bounds[field] + span.start
        )
        for field, span in outline.slices.items()
    }


def _share(
    comm: MPI.Comm, group: h5py.Group, name: str, layout: str, shape: tuple[int, int],
    bounds: np.ndarray | None = None,
) -> sp.csr_array:  # fmt: skip
    """This rank's rows of a csr block, its columns (as rows) of a csc one, its entries of a coo.

    The shares are even, unless there are `bounds`.
    """
    data, first, second = (dataset(group, key) for key in ("data", *native.INDEX_ARRAYS[layout]))
    if first.size != data.size or (layout == "coo" and second.size != data.size):
        raise InputError(f"{name}: its values and indices differ in length. Export it again.")
    if layout == "coo":
        start, stop = even_bounds(comm, data.size)[comm.rank : comm.rank + 2]
        pointers = _part(second, start, stop)
    else:
        major, minor = shape if layout == "csr" else shape[::-1]
        lo, hi = (even_bounds(comm, major) if bounds is None else bounds)[comm.rank : comm.rank + 2]
        pointers = whole_numbers(_part(second, lo, hi + 1), f"{name}: an index array")
        ends = _part(second, 0, 1), pointers, _part(second, major, major + 1)
        rising = np.concatenate([[0], *ends, [data.size]])
        if second.size != major + 1 or np.any(np.diff(rising) < 0) or any(np.diff(rising)[[0, -1]]):
            check_compressed(layout, shape, first, _part(second, 0, second.size), name)
        start, stop = pointers[[0, -1]]
        layout, shape, pointers = "csr", (int(hi - lo), minor), pointers - start
    values = real_values(_part(data, start, stop), _from(name, start))
    return as_csr(
        checked_sparse(layout, shape, values, _part(first, start, stop), pointers, name), name
    )


def _vectors(
    comm: MPI.Comm, file: h5py.File, kind: Kind, name: str, bounds: Vectors
) -> Vectors | None:
    """This rank's ranges of the datasets of `cells` or `rhs`."""
    if (group := member(file, name)) is None or not len(native.all_groups({name: group})[0]):
        return None
    empty: dict[str, Any] = dict.fromkeys(kind.REQUIRED, np.empty((0, 0)))
    empty[name] = dict.fromkeys(group, ())
    kind(**empty)  # refuses wrong names
    vectors = {}
    for field in group:
        node, size = dataset(group, field), bounds[field][-1]
        if node.size != size:
            raise InputError(
                f"{name}/{field} has {node.size} entries, and {field} has {size} unknowns. "
                "Give one for each."
            )
        lo, hi = bounds[field][comm.rank : comm.rank + 2]
        check = whole_numbers if name == "cells" else real_values
        vectors[field] = check(_part(node, lo, hi), _from(f"{name}/{field}", lo))
    return vectors


def _part(node: h5py.Dataset, start: int, stop: int) -> np.ndarray:
    """A range of a vector, which may be stored as a row or a column."""
    require_memory(32 * (stop - start), f"a rank's share of {node.name[1:]}", "Use more machines.")
    if node.size not in node.shape or node.size == 0:
        return np.ravel(node[()])[start:stop]
    return np.ravel(node[(slice(None),) * node.shape.index(node.size) + (slice(start, stop),)])


def _from(name: str, start: int) -> str:
    return f"{name}, from entry {start} on," if start else name


def _through_rank_zero(comm: MPI.Comm, path: PathLike) -> Slabs:
    """Other formats cannot be read in parts, so rank 0 starts with every row."""
    system: Any = None
    with together(comm):
        if comm.rank == 0:
            _check_supported(system := io.load(path))
    if comm.rank == 0 and comm.size > 1:
        log.warning("rank 0 reads all of %s; only a file in format 1 is read in shares", path)
    shapes = comm.bcast(system and {name: A.shape for name, A in system.blocks.items()})
    outline = outline_of(
        comm.bcast(type(system)), shapes, comm.bcast(system and system.description)
    )
    outline.path, outline.extras = str(path), system.extras if system else {}
    bounds = {
        field: bounds_of(comm, size if system else 0) for field, size in outline.sizes.items()
    }
    cells, rhs = comm.bcast(system and [v and {field: v[field][:0] for field in v}
                                        for v in (system.cells, system.rhs)])  # fmt: skip
    remainder = None
    if comm.bcast(system and system.remainder is not None):
        R = system.remainder if system else sp.csr_array((0, sum(outline.sizes.values())))
        remainder = {field: sp.csr_array(R)[span] for field, span in outline.slices.items()}
    if system:
        return Slabs(comm, outline, bounds, system.blocks, system.cells, system.rhs, remainder)
    blocks = {name: sp.csr_array((0, shape[1])) for name, shape in shapes.items()}
    return Slabs(comm, outline, bounds, blocks, cells, rhs, remainder)


def _check_supported(system: System) -> None:
    if not isinstance(system, BlockSystem | SaddleSystem):
        what = "system" if system.symmetric else "non-symmetric system"
        raise NeedsNativeError.because(
            f"this {what} in {', '.join(system.FIELDS)}: it runs symmetric Stokes systems with two "
            "fields, or with four and no pressure block"
        )
    if system.local is not None:
        raise NeedsNativeError.because("a choice of the unknowns to eliminate (`local`)")
    # Pressure modes are found in any case.
    if system.nullspace is not None and system.nullspace[system.slices["u"]].any():
        raise NeedsNativeError.because("null vectors that move the fluid, as rigid motions do")
