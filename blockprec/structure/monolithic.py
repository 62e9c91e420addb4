"""A system from one matrix that holds all the fields."""

import logging
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_columns, as_csr, as_vector, is_complex, whole_numbers
from blockprec.errors import InputError
from blockprec.structure.mend import ROUNDOFF, Mended, Repairs, diagonal, mend, mirrored
from blockprec.structure.near_null import near_null_operators
from blockprec.structure.partition import partition
from blockprec.structure.splitting import Grid, Layout, largest_entry, viewed
from blockprec.system import BlockSystem, System, real_form, simplest
from blockprec.system.derived import with_blocks
from blockprec.system.model import MASSES, NEAR_NULL, PRESSURES, Fields, local_masks
from blockprec.system.rounding import rounding

log = logging.getLogger(__name__)

MIRRORED = (
    "the matrix is triangular, and was taken for half of a symmetric one. To solve it as it "
    "stands, give mirror=False."
)
_ROUGH = 1e-6


class Origin(NamedTuple):
    """How a system came from its matrix: all that it takes to do the same with the next one."""

    layout: Layout
    rest: dict[str, Any]  # the optional parts, sorted by field but not yet mended
    b: np.ndarray | None  # the right-hand side as it was given
    rhs: np.ndarray | None  # and what became of it, field after field
    mirror: bool | None = None  # as given to `from_monolithic`
    repairs: Repairs | None = None
    stored: int = 0  # a checksum of the lengths of the rows, with their stored zeros
    held: tuple = ((), ())  # the pins that stay as empty rows, and their value for a load of 1
    scales: Fields | None = None  # the natural sizes of the equations, which mending needed too
    form: tuple = ()  # systems with the same form differ only in the entries of their blocks
    doubts: tuple[str, ...] = ()  # why the labels seem wrong


def from_monolithic(
    matrix: Any,
    fields: Any,
    rhs: Any = None,
    *,
    M: Any = None,
    Mbar: Any = None,
    S: Any = None,
    nullspace: Any = None,
    local: Any = None,
    cells: Mapping[str, Any] | None = None,
    operators: Mapping[str, Any] | None = None,
    near_nullspace: Any = None,
    coordinates: Any = None,
    mirror: bool | None = None,
) -> System:
    """Make a system from one matrix and its field labels, mending what has one meaning.

    Args:
        matrix: A square sparse matrix, symmetric or not. If it or `rhs` is complex, the system
            holds the real form, of twice the size, and its solutions are complex.
        fields: One name for each row, or a mapping from names to indices, masks or slices.
            `p` and `pbar` are pressures, names that end in `bar` are traces, and any other name
            will do.
        rhs: The right-hand side, in the order of the matrix.
        M, Mbar: The masses of p and pbar, each as large as its field or as the matrix.
        S: Your approximation of the Schur complement, on the last pressure field.
        nullspace: Null vectors of the matrix, as columns.
        local: The unknowns to eliminate, if not those found from the sparsity: field names, or
            rows of the matrix.
        cells: For cell fields, the cell number of each unknown.
        operators: Other matrices by name, for the preconditioners that ask for them. Those as
            large as the matrix are cut to the last pressure field; the velocity mass `Mu`, to u.
        near_nullspace: Vectors that the velocity block nearly annihilates, such as the rigid
            motions, as columns. They shorten the set-up of multigrid on coupled components.
        coordinates: In their place, the point of each row in a nodal basis.
        mirror: Whether a triangular matrix stands for a symmetric one. By default it does, with a
            warning if it could also be solved as it stands.

    Returns:
        A system whose solutions have `x` in the order of the matrix.

    Example:
        >>> K = np.array([[2.0, 0.0, 1.0], [0.0, 2.0, 1.0], [1.0, 1.0, 0.0]])
        >>> system = from_monolithic(K, ["u", "u", "p"], [3.0, -1.0, 0.0])
        >>> blockprec.solve(system).x.round(6).tolist()
        [1.0, -1.0, 1.0]
    """
    paired = is_complex(matrix) or is_complex(rhs)
    K = square(real_form.likeness(matrix, "the matrix") if paired else matrix)
    layout = Layout(partition(fields, size := K.shape[0]))
    null = None if paired else nullspace
    rest = optional_parts(
        layout, M, Mbar, S, null, local, cells, operators, near_nullspace, coordinates
    )
    if paired:
        K = paired_matrix(matrix, mirror)
        layout, rest = paired_parts(layout, rest, nullspace)
        rhs = None if rhs is None else real_form.vector(rhs, size, "the right-hand side")
    system = system_from(K, Origin(layout, rest, rhs, None, False if paired else mirror))
    system.extras |= real_form.MARK if paired else {}
    for doubt in system.origin.doubts:
        log.warning(doubt)
    return system


def optional_parts(
    layout: Layout, M: Any = None, Mbar: Any = None, S: Any = None, nullspace: Any = None,
    local: Any = None, cells: Any = None, operators: Any = None, near_nullspace: Any = None,
    coordinates: Any = None,
) -> dict[str, Any]:  # fmt: skip
    """The keywords of `from_monolithic`, checked and sorted by field."""
    given = _Optional(layout)
    operators = {name: given.operator(A, name) for name, A in (operators or {}).items()}
    return given.masses(M, Mbar) | {
        "S": None if S is None else given.on_pressure(S, "S"),
        "operators": operators | near_null_operators(layout, near_nullspace, coordinates),
        "nullspace": None if nullspace is None else given.columns(nullspace),
        "local": None if local is None else given.local(local),
        "cells": given.cells(cells) if cells else None,
    }


def paired_matrix(matrix: Any, mirror: bool | None) -> sp.csr_array:
    """The real form of a square matrix, which is taken as it stands."""
    if mirror:
        raise InputError(
            "a complex triangle may stand for a symmetric or for a Hermitian matrix. Give the "
            "whole matrix, without mirror."
        )
    return real_form.matrix(matrix, "the matrix")


def paired_parts(
    layout: Layout, rest: dict[str, Any], nullspace: Any
) -> tuple[Layout, dict[str, Any]]:
    """The fields and the checked optional parts of a complex matrix, for its real form."""

    def twice(A: sp.csr_array | None) -> sp.csr_array | None:
        return None if A is None else real_form.matrix(A, "an optional matrix")

    paired, local = Layout(real_form.rows(layout.rows)), rest["local"]
    rest = rest | {name: twice(rest[name]) for name in rest.keys() & {*MASSES, "S"}}
    rest["operators"] = {name: twice(A) for name, A in rest["operators"].items()}
    rest["cells"] = rest["cells"] and {f: np.repeat(of, 2) for f, of in rest["cells"].items()}
    if isinstance(local, Mapping):
        sizes = {field: rows.size for field, rows in layout.rows.items()}
        masks = local_masks(local, sizes)
        rest["local"] = {field: np.repeat(mask, 2) for field, mask in masks.items()}
    if nullspace is not None:
        rest["nullspace"] = real_form.columns(nullspace, layout.size, "nullspace")[paired.order]
    return paired, rest


def square(matrix: Any) -> sp.csr_array:
    K = viewed(matrix)
    if K.shape[0] != K.shape[1]:
        raise InputError(
            f"the matrix has shape {K.shape}, and must be square. Check that the file is whole."
        )
    return K


def system_from(K: sp.csr_array, origin: Origin, like: System | None = None) -> System:
    """The system of K. It shares the optional parts of `like`, if their form is the same."""
    layout, parts = origin.layout, origin.layout.parts
    # In a loop, a triangle can stand only for another symmetric matrix.
    mirror = like is None or like.symmetric if origin.mirror is None else origin.mirror
    mended = mend(K, layout, origin.repairs, mirror)
    known, unused = mended.repairs.known, mended.repairs.unused
    # The paper's system has no pressure block to hold a pin, and so must leave it out.
    pinned = known & layout.by_row(np.array([field in PRESSURES for field in parts]))
    pinned &= tuple(parts) == BlockSystem.FIELDS
    given = None if origin.b is None else as_vector(origin.b, layout.size, "the right-hand side")
    b, values = _mended_rhs(
        np.zeros(layout.size) if given is None else given, layout, mended, pinned
    )

    # A pbar pinned to zero stays as an empty row, so that the numbering holds. Other pins go.
    kept = ~pinned
    if pinned.any():
        kept[pinned] = values == 0
        kept[parts["p"]] = ~pinned[parts["p"]]
    keep = {field: np.flatnonzero(kept[part]) for field, part in parts.items()}
    grid, faint = _blocks(mended, pinned, parts)
    grid = {(r, c): _cut(A, keep[r], keep[c]) for (r, c), A in grid.items()}
    form = mended.symmetric, tuple(grid), np.packbits([known, unused, kept]).tobytes()
    if like is not None and form == origin.form and like.symmetric == mended.symmetric:
        system = with_blocks(like, grid)
    else:
        if like is None and not kept.all():
            log.info("the system leaves out %d fixed pressure unknowns", np.sum(~kept))
        rest = _mended_rest(origin.rest, known | unused, parts, keep, kept)
        sizes = {field: rows.size for field, rows in keep.items()}
        system = simplest(sizes, grid, mended.symmetric, checked=True, **rest)

    by_field = {field: b[part][keep[field]] for field, part in parts.items()}
    system.set_repaired_rhs(None if given is None else by_field)
    system.extras = system.extras | {
        "rows": {field: rows[keep[field]] for field, rows in layout.rows.items()},
        "fixed": {"rows": layout.order[~kept].astype(np.int64), "values": values[~kept[pinned]]},
    }
    system.repair = _repair(mended, pinned, kept)
    for part in (mended.remainder, faint):
        if part is not None:
            part = _cut(
                diagonal(~pinned) @ part if pinned.any() else part, *[kept.nonzero()[0]] * 2
            )
            system.remainder = part if system.remainder is None else system.remainder + part
    _record_assumptions(system, K, mended.mirrored and origin.mirror is None, like is None)
    stored = zlib.crc32(K.indptr.astype(np.int64))
    held = pinned & kept & ~unused
    pins = np.flatnonzero(held[kept]), mended.T.diagonal()[held] / mended.pivots[held]
    scales = None if pinned.any() else {f: 1 / mended.weights[part] for f, part in parts.items()}
    facts = origin.mirror, mended.repairs, stored, pins, scales, form, tuple(mended.doubts)
    system.origin = Origin(layout, origin.rest, given, flat_rhs(system), *facts)
    return system


def _record_assumptions(system: System, K: sp.csr_array, mirrored: bool, first: bool) -> None:
    """Keep, among the extras, what the blocks no longer show of the matrix."""
    assumed: dict[str, Any] = {}
    if mirrored and K.diagonal().all():
        assumed["mirrored"] = 1
        if first:
            log.warning(MIRRORED)
    if error := rounding(K.data):
        assumed["rounding"] = error
        if first and error > _ROUGH:
            log.warning(
                "the values have six digits, so symmetry, the null space and the solution hold "
                "only roughly. Print 17 digits, or use a binary format, for more."
            )
    system.extras.pop("assumed", None)
    system.extras |= {"assumed": assumed} if assumed else {}


def flat_rhs(system: System) -> np.ndarray | None:
    return None if system.rhs is None else np.concatenate(list(system.rhs.values()))


def _mended_rhs(
    b: np.ndarray, layout: Layout, mended: Mended, pinned: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The right-hand side in sorted order, zero at the pins, and the pinned values."""
    b = b[layout.order]
    if (lost := mended.repairs.unused & (b != 0)).any():
        raise InputError(
            f"row {layout.order[lost][0]} of the matrix, counting from 0, is empty and its "
            "right-hand side is not zero. Check that no file is cut short, and put a 1 on the "
            "diagonal of a Dirichlet row."
        )
    b = mended.T @ b
    return np.where(pinned, 0.0, b), b[pinned] / mended.pivots[pinned]


def _repair(mended: Mended, pinned: np.ndarray, kept: np.ndarray) -> sp.csr_array | None:
    """The row operations, for later right-hand sides. Left-out rows give their values."""
    T, unused = mended.T, mended.repairs.unused
    if not (unused.any() or pinned.any()):
        return None if T.nnz == kept.size and np.all(abs(T.data - 1) < 1e-15) else T
    scale = np.where(unused | (pinned & kept), 0.0, 1.0)
    scale[~kept & ~unused] /= mended.pivots[~kept & ~unused]
    T = sp.csr_array(diagonal(scale) @ T)
    T.eliminate_zeros()
    order = np.argsort(~kept, kind="stable")
    return T[order][:, order]


class _Optional:
    """Checks the optional parts of a system, and sorts them by field."""

    def __init__(self, layout: Layout) -> None:
        self.rows, self.size, self._order = layout.rows, layout.size, layout.order

    def masses(self, M: Any, Mbar: Any) -> dict[str, Any]:
        if "pbar" not in self.rows and Mbar is not None:
            if M is not None:
                raise InputError("a two-field system has one mass. Give M or Mbar, not both.")
            M, Mbar = Mbar, None  # the mass of a condensed system
        given = {"M": M, "Mbar": Mbar}
        return {
            name: mirrored(self._on_field(mass, name, MASSES[name]), name)
            for name, mass in given.items()
            if mass is not None
        }

    def on_pressure(self, A: Any, name: str) -> sp.csr_array:
        return self._on_field(A, name, "pbar" if "pbar" in self.rows else "p")

    def operator(self, A: Any, name: str) -> sp.csr_array:
        return self._on_field(A, name, "u") if name == "Mu" else self.on_pressure(A, name)

    def _on_field(self, A: Any, name: str, field: str) -> sp.csr_array:
        if field not in self.rows:
            raise InputError(f"{name} acts on {field}, which is not among the fields.")
        rows = self.rows[field]
        if is_vector(A):
            log.info("%s is a vector: took it as the diagonal", name)
            A = diagonal(as_vector(A, max(np.shape(A)), name))
        A = as_csr(A, name)
        if A.shape == (self.size, self.size):
            A = A[rows][:, rows]
        if A.shape != (len(rows), len(rows)):
            what = "the pressure mass" if name in MASSES else f"a matrix on {field}"
            raise InputError(
                f"{name} has shape {A.shape}, and {field} has {len(rows)} unknowns. "
                f"Check that it is {what} and that its file is whole, or leave it out."
            )
        return A

    def columns(self, vectors: Any) -> np.ndarray:
        return as_columns(vectors, self.size, "nullspace")[self._order]

    def local(self, local: Any) -> Any:
        """Field names as they are, and rows of the matrix as a mask for each field."""
        if isinstance(local, Mapping) or np.asarray(list(local)).dtype.kind in "US":
            return local
        mask, rows = np.zeros(self.size, bool), np.asarray(list(local))
        try:
            mask[rows if rows.dtype == bool else whole_numbers(rows, "local")] = True
        except IndexError as error:
            raise InputError(
                f"local does not fit the {self.size} rows of the matrix. Give field names, rows "
                "counted from 0, or a mask."
            ) from error
        return {field: mask[index] for field, index in self.rows.items()}

    def cells(self, cells: Mapping[str, Any]) -> dict[str, np.ndarray]:
        numbers = {}
        for field, given in cells.items():
            name = f"cells/{field}"
            size = len(self.rows.get(field, ()))
            numbers[field] = whole_numbers(as_vector(given, size, name), name)
        if min(values.min() for values in numbers.values()) == 1:
            log.info("the cell numbers count from 1: subtracted 1")
            return {field: values - 1 for field, values in numbers.items()}
        return numbers


def _mended_rest(
    rest: dict[str, Any], alone: np.ndarray, parts: Mapping[str, slice], keep: Fields,
    kept: np.ndarray,
) -> dict[str, Any]:  # fmt: skip
    """The optional parts of a system, with its pins and without the unknowns that it leaves out."""
    rest = rest | {
        name: _pinned_mass(rest[name], alone[parts[field]])
        for name, field in MASSES.items()
        if rest.get(name) is not None
    }
    if kept.all():
        return rest

    def on(A: Any, field: str) -> Any:
        return None if A is None else _cut(A, keep[field], keep[field])

    rest |= {name: on(rest.get(name), f) for name, f in (MASSES | {"S": "pbar"}).items()}

    def operator(name: str, A: sp.csr_array) -> Any:
        if name.startswith(NEAR_NULL):
            return A[keep[name.removeprefix(NEAR_NULL)]]
        return A if name == "Mu" else on(A, "pbar")

    rest["operators"] = {name: operator(name, A) for name, A in rest["operators"].items()}
    if rest["nullspace"] is not None:
        rest["nullspace"] = rest["nullspace"][kept]
    for name in ("cells", "local"):
        if isinstance(rest[name], Mapping):
            rest[name] = {field: values[keep[field]] for field, values in rest[name].items()}
    return rest


def _pinned_mass(mass: sp.csr_array, alone: np.ndarray) -> sp.csr_array:
    """Through the mass, taking out the mean pressure would move the pinned values. A multiplier
    has no mass at all."""
    if not alone.any():
        return mass
    pivots = np.where(mass.diagonal() > 0, mass.diagonal(), mass.diagonal().max())
    return diagonal(~alone) @ mass @ diagonal(~alone) + diagonal(alone * pivots)


def _cut(A: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> sp.csr_array:
    A = A if rows.size == A.shape[0] else A[rows]
    return A if columns.size == A.shape[1] else A[:, columns]


def is_vector(value: Any) -> bool:
    """Whether `value` is flat, a row or a column."""
    shape = np.shape(value)
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape)


def _blocks(
    mended: Mended, pinned: np.ndarray, parts: Mapping[str, slice]
) -> tuple[Grid, sp.csr_array | None]:
    """The blocks that are more than round-off (of a symmetric matrix, the lower ones); and the
    others as one matrix, if they have entries."""
    grid, faint, weights = Grid(), Grid(), mended.weights
    for i, r in enumerate(parts):
        for c in list(parts)[: i + 1 if mended.symmetric else None]:
            block, pivots = mended.grid[r, c], mended.pivots[parts[r]] * ~pinned[parts[r]]
            if r == c and pinned[parts[r]].any():
                block = as_csr(diagonal(~pinned[parts[r]]) @ block, "the matrix")
            size = largest_entry(block, weights[parts[r]], weights[parts[c]], ROUNDOFF)
            # Round-off has either sign. A regularisation has one, however small it is.
            if size > ROUNDOFF or (r == c and abs(np.sign(pivots).sum()) > 0.9 * pivots.size):
                grid[r, c] = block
            elif size:
                faint |= {(c, r): mended.grid[c, r]} if mended.symmetric else {}
                faint[r, c] = block
    if not faint:
        return grid, None
    whole = [
        [faint.get((r, c), sp.csr_array(mended.grid[r, c].shape)) for c in parts] for r in parts
    ]
    return grid, sp.csr_array(sp.block_array(whole))
