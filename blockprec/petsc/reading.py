"""Reading a system file, of which each rank takes its share of every array."""

import logging
from collections.abc import Mapping
from functools import cache
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from blockprec import io
from blockprec.checks import as_csr, check_compressed, check_shape, real_values, whole_numbers
from blockprec.errors import InputError, NeedsNativeError, unknown
from blockprec.inner.petsc import MPI
from blockprec.io import format2, native
from blockprec.io.atomic import PathLike
from blockprec.io.groups import children
from blockprec.io.hdf5 import dataset, member, opened, plain
from blockprec.io.sparse import checked_sparse
from blockprec.limits import require_memory
from blockprec.petsc.exchange import bounds_of, collected, even_bounds, together, transposed
from blockprec.petsc.slabs import OPERATORS, Place, Slabs, Vectors, outline_of
from blockprec.system import BlockSystem, System
from blockprec.system.model import MASSES

log = logging.getLogger(__name__)

Shapes = Mapping[str, tuple[int, int]]


def read_slabs(comm: MPI.Comm, path: PathLike) -> Slabs:
    with together(comm):
        in_shares = native.is_native(path)
    if not comm.allreduce(in_shares, MPI.LAND):
        return _through_rank_zero(comm, path)
    with together(comm), opened(path) as file:
        if "complex" in file:
            raise NeedsNativeError.because("a complex system")
        kind = native.system_kind(file)
        groups = _groups(file, kind)
        headers = {name: native.block_header(group, name) for name, group in groups.items()}
        shapes = {name: shape for name, (_, shape) in headers.items()}
        for name, shape in shapes.items():
            check_shape(shape, name)
        outline, places = _any_fields(file, shapes) if kind is System else _named(kind, shapes)
        outline.path, outline.description = str(path), str(plain(file.attrs.get("description", "")))
        outline.extras = {} if comm.rank else native.read_extras(file)
        bounds = {field: even_bounds(comm, size) for field, size in outline.sizes.items()}
        slabs = Slabs(comm, outline, bounds, places=places)
        slabs.blocks = {name: _share(comm, groups[name], name, *headers[name]) for name in places}
        slabs.cells = _vectors(comm, file, "cells", bounds) if kind is BlockSystem else None
        slabs.rhs = _vectors(comm, file, "rhs", bounds)
        slabs.remainder = _remainder(comm, file, outline, bounds)
    for name, (row, column) in places.items():
        A, layout = slabs.blocks[name], headers[name][0]
        if layout == "csc":
            A = transposed(comm, A, bounds[column], bounds[row])
        elif layout == "coo":
            A = A.tocoo()
            A = collected(comm, bounds[row], (A.row, A.col, A.data), shapes[name][1])
        A.eliminate_zeros()
        slabs.blocks[name] = -A if kind.SIGNS.get(name, 1) < 0 else A
        if outline.symmetric and outline.FIELDS.index(row) < outline.FIELDS.index(column):
            slabs.blocks[name], places[name] = slabs.transposed(name), (column, row)
    return slabs


def _groups(file: h5py.File, kind: type[System]) -> dict[str, h5py.Group]:
    """Those that hold sparse matrices."""
    names = list(kind.BLOCKS)
    if kind is System:
        names = [*format2.block_places(file), *MASSES, "S"]
        names += [OPERATORS + name for name in children(file, "operators")]
    groups = {name: group for name in names if (group := member(file, name)) is not None}
    if lost := [name for name in names if "/" in name and name not in groups]:
        raise InputError(f"{min(lost)} is a link to nothing. Export the system again.")
    native.all_groups(groups)
    return groups


def _named(kind: type[System], shapes: Shapes) -> tuple[System, dict[str, Place]]:
    """The outline of a file in format 1, whose shapes are checked like any system's."""
    empty: dict[str, Any] = dict.fromkeys(shapes, np.empty((0, 0)))
    model = kind(**empty)
    model.blocks = {name: sp.coo_array(shape) for name, shape in shapes.items()}
    return outline_of(model._agreed_sizes(), True), {name: kind.BLOCKS[name] for name in shapes}


def _any_fields(file: h5py.File, shapes: Shapes) -> tuple[System, dict[str, Place]]:
    """The outline of a file in format 2."""
    sizes, symmetric = format2.field_sizes(file), format2.is_symmetric(file)
    places = format2.block_places(file)
    if symmetric:
        format2.check_one_side(places.values())
    places |= {name: (field, field) for name, field in MASSES.items() if name in shapes}
    for name, place in places.items():
        format2.fitted(sp.coo_array(shapes[name]), name, place, sizes)
    return outline_of(sizes, symmetric), places | _by_size(shapes, places, sizes)


def _by_size(shapes: Shapes, known: Mapping[str, Place], sizes: dict[str, int]) -> dict[str, Place]:
    """S and each operator act on the last field of their size. Any other is left out."""
    fields = {(size, size): field for field, size in sizes.items()}
    return {
        name: (fields[shape],) * 2
        for name, shape in shapes.items()
        if name not in known and shape in fields
    }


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


def _vectors(comm: MPI.Comm, file: h5py.File, name: str, bounds: Vectors) -> Vectors | None:
    """This rank's ranges of the datasets of `cells` or `rhs`."""
    if not children(file, name):
        return None
    vectors, group = {}, file[name]
    for field in group:
        if field not in bounds:
            raise unknown(f"field of {name}", field, bounds)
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


@cache
def _warn_once(path: str) -> None:
    log.warning("rank 0 reads all of %s; after `blockprec convert` it is read in shares", path)


def _through_rank_zero(comm: MPI.Comm, path: PathLike) -> Slabs:
    """Other codes' files cannot be read in parts, so rank 0 starts with every row."""
    system: Any = None
    with together(comm):
        system = None if comm.rank else io.load(path)
        if system and "complex" in system.extras:
            raise NeedsNativeError.because("a complex system")
    if system and comm.size > 1:
        _warn_once(str(path))
    blocks, places = {}, {}
    if system:
        places = {name: system.BLOCKS[name] for name in system.blocks}
        blocks = {n: system.block(*at) if n in system.SIGNS else system.blocks[n]
                  for n, at in places.items()}  # fmt: skip
        blocks |= {OPERATORS + name: A for name, A in system.operators.items()}
        blocks |= {} if system.S is None else {"S": system.S}
        places |= _by_size({name: A.shape for name, A in blocks.items()}, places, system.sizes)
    outline = outline_of(
        *comm.bcast(system and (system.sizes, system.symmetric, system.description))
    )
    outline.path, outline.extras = str(path), system.extras if system else {}
    sizes, places = outline.sizes, comm.bcast(places)
    bounds = {field: bounds_of(comm, size if system else 0) for field, size in sizes.items()}
    blocks = {n: blocks[n] if system else sp.csr_array((0, sizes[places[n][1]])) for n in places}
    slabs = Slabs(comm, outline, bounds, blocks, places)
    if comm.bcast(system and system.rhs is not None):
        slabs.rhs = system.rhs if system else {field: np.empty(0) for field in sizes}
    if comm.bcast(system and system.remainder is not None):
        R = sp.csr_array(system.remainder if system else (0, sum(sizes.values())))
        slabs.remainder = {field: R[span] for field, span in outline.slices.items()}
    return slabs
