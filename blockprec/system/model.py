"""One model of a system: named fields, and any blocks among them."""

import logging
import re
from collections.abc import Mapping
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_columns, as_csr, as_vector, symmetrized, whole_numbers
from blockprec.display import html_table
from blockprec.errors import InputError, unknown

log = logging.getLogger(__name__)

Fields = dict[str, np.ndarray]
Extras = Mapping[str, Mapping[str, Any]]
Selection = Mapping[str, np.ndarray | None]  # some unknowns of some fields; None for all of one

NEAR_NULL = "near_nullspace_"  # and a field: the operator that holds those vectors as columns
MASSES = {"M": "p", "Mbar": "pbar"}
PRESSURES = tuple(MASSES.values())
STOKES = ("u", "ubar", *PRESSURES)  # they stand in this order, after any other fields

BY_FIELDS = (
    "a right-hand side by fields belongs to `system.matrix()`, whose signs or fixed rows were "
    "repaired, and so is another problem for your own matrix. For that, give one vector in its "
    "order."
)

_NAME = re.compile(r"[^\W\d_]\w{0,63}")
_SAME = 1e-13  # two blocks this close are each other's transpose


def is_trace(field: str) -> bool:
    """Whether a field lives on the facets, and so is never eliminated."""
    return field.endswith("bar")


def checked_name(field: object) -> str:
    if not (isinstance(field, str) and _NAME.fullmatch(field)):
        raise InputError(
            f"{field!r} cannot name a field. Use a letter and then letters, digits or underscores, "
            "such as u, ubar, p or L."
        )
    return field


class System:
    """A real square matrix in blocks, symmetric or not, with what a solver may know of it.

    `p` and `pbar` are pressures, and names that end in `bar` are traces. All else is found from
    the matrix. Most users get a system from `from_monolithic` or `load`.

    Args:
        blocks: Sparse matrices by (row field, column field). An absent block is zero.
        rhs: The right-hand side by field.
        cells: For cell fields, the cell number of each unknown.
        local: The unknowns to eliminate, if not those found from the sparsity: field names, or a
            mapping from fields to indices.
        M, Mbar: The masses of p and pbar.
        S: Your own approximation of the Schur complement, for `schur=given`.
        nullspace: Null vectors as columns, field after field.
        operators: Other matrices by name, for the preconditioners that ask for them.

    Attributes:
        sizes: The number of unknowns of each field.
        symmetric: Whether the matrix is. Only its lower blocks are then stored.
        blocks: The stored blocks and the masses, by name. See also `block`.
        rhs: The right-hand side by field, or None. It may be replaced.
        remainder: What the matrix as given has beyond `matrix()`, such as rounding, or None.
        repair: The row operations T that made `matrix()` from the user's matrix, or None.
        origin: How `from_monolithic` made it, which `Solver.update` repeats; or None.
        extras: Optional groups of arrays, numbers and strings, kept by `save` and `load`.
        path: The file it was loaded from, or None.

    Example:
        >>> A, B = np.array([[2.0, 1.0], [0.0, 2.0]]), np.array([[1.0, 1.0]])
        >>> System({("u", "u"): A, ("p", "u"): B, ("u", "p"): B.T})
        <System u: 2, p: 1>
    """

    FIELDS: tuple[str, ...] = ()
    BLOCKS: Mapping[str, tuple[str, str]] = {}  # name -> (row field, column field)
    SIGNS: Mapping[str, int] = {}  # the blocks of the matrix itself; masses are not among them
    REQUIRED: tuple[str, ...] = ()

    symmetric = True
    origin: Any = None
    cells: Fields | None
    M: sp.csr_array | None
    Mbar: sp.csr_array | None

    def __init__(
        self,
        blocks: Mapping[tuple[str, str], Any],
        rhs: Mapping[str, Any] | None = None,
        *,
        cells: Mapping[str, Any] | None = None,
        local: Any = None,
        M: Any = None,
        Mbar: Any = None,
        S: Any = None,
        nullspace: Any = None,
        operators: Mapping[str, Any] | None = None,
        source: str = "",
        description: str = "",
        extras: Extras | None = None,
    ) -> None:
        grid = _checked_grid(blocks)
        named = dict.fromkeys(row for row, _ in grid)
        self.FIELDS = (*(f for f in named if f not in STOKES), *(f for f in STOKES if f in named))
        if lost := {column for _, column in grid}.difference(self.FIELDS):
            raise InputError(
                f"no block holds the equations of {', '.join(sorted(lost))}. Give the blocks on "
                "both sides of the diagonal, even if the matrix is symmetric."
            )
        self.symmetric = all(_mirrors(A, grid.get((c, r))) for (r, c), A in grid.items())
        self._set_grid(grid, M, Mbar)
        self._set_rest(rhs, cells, local, S, nullspace, operators, source, description, extras)

    def _set_grid(self, grid: Mapping[tuple[str, str], sp.csr_array], M: Any, Mbar: Any) -> None:
        place = self.FIELDS.index
        stored = [(r, c) for r, c in grid if not self.symmetric or place(r) >= place(c)]
        names = {f"{row},{column}": (row, column) for row, column in stored}
        self.SIGNS = dict.fromkeys(names, 1)
        masses = {"M": M, "Mbar": Mbar}
        for name, field in MASSES.items():
            if masses[name] is not None and field not in self.FIELDS:
                raise InputError(f"{name} is the mass of {field}, which is not among the fields.")
        self.BLOCKS = names | {name: (f, f) for name, f in MASSES.items() if f in self.FIELDS}
        content = {name: grid[at] for name, at in names.items()}
        content |= {name: as_csr(A, name) for name, A in masses.items() if A is not None}
        self._set_blocks(content)

    def _set_blocks(self, blocks: dict[str, sp.csr_array], symmetrize: bool = True) -> None:
        self.blocks = blocks
        self.sizes = self._agreed_sizes()
        self.asymmetry: dict[str, float] = {}
        skew = {}
        for name, A in blocks.items():
            row, column = self.BLOCKS[name]
            if row == column and (name in MASSES or (self.REQUIRED and symmetrize)):
                blocks[name], self.asymmetry[name] = symmetrized(A, name)
                if blocks[name] is not A and name in self.SIGNS:
                    skew[row] = self.SIGNS[name] * (A - blocks[name])
        parts = [skew.get(field, sp.csr_array((n, n))) for field, n in self.sizes.items()]
        self.remainder = sp.csr_array(sp.block_diag(parts)) if skew else None
        self.repair: sp.csr_array | None = None
        vars(self).update({name: blocks.get(name) for name in (*MASSES, *self.BLOCKS)})

    def _set_rest(
        self, rhs: Any = None, cells: Any = None, local: Any = None, S: Any = None,
        nullspace: Any = None, operators: Any = None, source: str = "", description: str = "",
        extras: Extras | None = None,
    ) -> None:  # fmt: skip
        self.rhs = rhs
        self.cells = self._checked_cells(cells) if _given(cells) else None
        self.local = None if local is None else local_masks(local, self.sizes)
        self.S = None if S is None else symmetrized(as_csr(S, "S"), "S", strict=False)[0]
        size = sum(self.sizes.values())
        self.nullspace = None if nullspace is None else as_columns(nullspace, size, "nullspace")
        self.operators = {name: as_csr(A, name) for name, A in (operators or {}).items()}
        self.source, self.description = str(source or ""), str(description or "")
        self.extras = {group: dict(items) for group, items in (extras or {}).items()}
        self.path: str | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.BLOCKS or (name == "cells" and name in vars(self)):
            raise AttributeError(
                f"{name} was checked against the other blocks and cannot be replaced. Make a new "
                f"system: {type(self).__name__}(**system.blocks | changes, rhs=system.rhs)."
            )
        super().__setattr__(name, value)

    @property
    def rhs(self) -> Fields | None:
        return self._rhs

    @rhs.setter
    def rhs(self, vectors: Mapping[str, Any] | None) -> None:
        self.set_repaired_rhs(vectors)
        if self._rhs is not None and self.repair_changes(self._rhs):
            log.warning(BY_FIELDS)

    def set_repaired_rhs(self, vectors: Mapping[str, Any] | None) -> None:
        """Set a right-hand side that is known to belong to `matrix()`."""
        self._rhs = self.as_fields(vectors) if _given(vectors) else None

    def repair_changes(self, rhs: Fields) -> bool:
        """Whether `rhs` means one thing for `matrix()` and another for the user's matrix."""
        if self.repair is None:
            return False
        b = np.concatenate(list(rhs.values()))
        b = np.pad(b, (0, self.repair.shape[0] - b.size))
        return not np.allclose(self.repair @ b, b, rtol=_SAME, atol=0)

    @property
    def slices(self) -> dict[str, slice]:
        """Where each field lies in `matrix()`."""
        ends = np.cumsum([0, *self.sizes.values()]).tolist()
        return {field: slice(*ends[i : i + 2]) for i, field in enumerate(self.sizes)}

    def block(self, row: str, column: str) -> sp.csr_array:
        """One block of the matrix, whether it is stored, implied by symmetry, or zero."""
        for name, sign in self.SIGNS.items():
            if (A := self.blocks.get(name)) is None:
                continue
            if self.BLOCKS[name] == (row, column):
                return A if sign == 1 else -A
            if self.symmetric and self.BLOCKS[name] == (column, row):
                return sp.csr_array(sign * A.T)
        return sp.csr_array((self.sizes[row], self.sizes[column]))

    def submatrix(self, rows: Selection, columns: Selection) -> sp.csr_array:
        """The part of the matrix on some unknowns, in the order of the selections."""

        def cut(A: sp.csr_array, i: np.ndarray | None, j: np.ndarray | None) -> sp.csr_array:
            A = A if i is None else A[i]
            return A if j is None else A[:, j]

        if not (rows and columns):
            return sp.csr_array((self.count(rows), self.count(columns)))
        grid = [[cut(self.block(r, c), rows[r], columns[c]) for c in columns] for r in rows]
        if len(rows) == len(columns) == 1:
            return grid[0][0]
        return sp.csr_array(sp.block_array(grid, format="csr"))

    def count(self, chosen: Selection) -> int:
        return sum(self.sizes[f] if index is None else index.size for f, index in chosen.items())

    def matrix(self) -> sp.csr_array:
        """The whole matrix, field after field."""
        every = dict.fromkeys(self.FIELDS)
        return self.submatrix(every, every).copy()

    def as_fields(self, vectors: Mapping[str, Any], what: str = "rhs") -> Fields:
        """Checked vectors: one for each field, zero where none is given."""
        if not isinstance(vectors, Mapping):
            raise InputError(f"{what} must map field names ({', '.join(self.FIELDS)}) to vectors.")
        for field in vectors:
            if field not in self.FIELDS:
                label = "right-hand side field" if what == "rhs" else f"field of {what}"
                raise unknown(label, field, self.FIELDS)
        return {
            field: as_vector(vectors[field], size, f"{what}/{field}")
            if vectors.get(field) is not None
            else np.zeros(size)
            for field, size in self.sizes.items()
        }

    def _agreed_sizes(self) -> dict[str, int]:
        sizes: dict[str, int] = {}
        witness: dict[str, str] = {}
        for name, A in self.blocks.items():
            fields = self.BLOCKS[name]
            for field, size in zip(fields, A.shape, strict=True):
                witness.setdefault(field, name)
                if sizes.setdefault(field, size) != size:
                    transposed = fields[0] != fields[1] and A.shape[0] == sizes.get(fields[1])
                    raise InputError(
                        f"{name} has shape {A.shape} and must be {fields[0]} x {fields[1]}, but "
                        f"{witness[field]} gives {field} {sizes[field]} unknowns. "
                        + ("It looks transposed." if transposed else "Check both shapes.")
                    )
        return {field: sizes[field] for field in self.FIELDS}

    def _checked_cells(self, cells: Mapping[str, Any]) -> Fields:
        inside = [field for field in self.FIELDS if not is_trace(field)]
        if not isinstance(cells, Mapping):
            raise InputError("cells must map fields, such as 'u', to each unknown's cell number.")
        checked = {}
        for field, numbers in cells.items():
            if field not in inside:
                raise unknown("cell field", field, inside)
            checked[field] = whole_numbers(numbers, f"cells/{field}").copy()
            if checked[field].size != self.sizes[field]:
                raise InputError(
                    f"cells/{field} has {checked[field].size} entries, and {field} has "
                    f"{self.sizes[field]} unknowns. Give one cell number for each unknown."
                )
        return checked

    def __repr__(self) -> str:
        sizes = ", ".join(f"{field}: {size}" for field, size in self.sizes.items())
        return f"<{type(self).__name__} {sizes}>"

    def _repr_html_(self) -> str:
        stored = {self.BLOCKS[name]: A.nnz for name, A in self.blocks.items() if name in self.SIGNS}
        if self.symmetric:
            stored |= {(c, r): count for (r, c), count in stored.items()}
        rows = [
            [r, f"{size:,}", *(f"{stored[r, c]:,}" if (r, c) in stored else "" for c in self.sizes)]
            for r, size in self.sizes.items()
        ]
        kind = "symmetric" if self.symmetric else "non-symmetric"
        title = f"{self.description or self.path or 'System'}: {kind}; entries by block"
        return html_table(title, rows, ["field", "unknowns", *self.sizes])


def local_masks(local: Any, sizes: Mapping[str, int]) -> Fields:
    """For each field, a mask of the unknowns that are to be eliminated."""
    if not isinstance(local, Mapping):
        local = dict.fromkeys([local] if isinstance(local, str) else local, slice(None))
    masks = {field: np.zeros(size, bool) for field, size in sizes.items()}
    for field, chosen in local.items():
        if field not in masks:
            raise unknown("local field", field, sizes)
        if not (isinstance(chosen, slice) or np.asarray(chosen).dtype == bool):
            chosen = whole_numbers(chosen, f"local/{field}")
        try:
            masks[field][chosen] = True
        except IndexError as error:
            raise InputError(
                f"local/{field} does not fit the {sizes[field]} unknowns of {field}. Give "
                "indices within the field, counted from 0, or a mask."
            ) from error
    return masks


def as_system(system: object) -> System:
    """`system`, if it is one."""
    if not isinstance(system, System):
        raise InputError(
            f"a {type(system).__name__} is not a system. Make one with blockprec.load(path) "
            "or blockprec.from_monolithic(K, fields, b)."
        )
    return system


def solution_field(system: System, solution: Any, name: str) -> np.ndarray:
    """A checked copy of one field of a result, or of a mapping from field names to vectors."""
    fields = solution if isinstance(solution, Mapping) else getattr(solution, "fields", {})
    values = fields.get(name, getattr(solution, name, None))
    if values is None:
        raise InputError(
            f"the solution has no field {name}. Give the result of `solve`, or a mapping from "
            "field names to vectors."
        )
    if np.size(values) != system.sizes[name]:
        raise InputError(
            f"the solution has {np.size(values)} values of {name}, and the system has "
            f"{system.sizes[name]} unknowns. Give the solution of this system."
        )
    return as_vector(values, system.sizes[name], name)


def _given(fields: Mapping[str, Any] | None) -> TypeGuard[Mapping[str, Any]]:
    """An empty mapping is absent. Anything else that is not None goes on to be checked."""
    return bool(fields) if isinstance(fields, Mapping) else fields is not None


def _checked_grid(blocks: Any) -> dict[tuple[str, str], sp.csr_array]:
    pairs = isinstance(blocks, Mapping) and all(
        isinstance(at, tuple) and len(at) == 2 for at in blocks
    )
    if not (pairs and blocks):
        raise InputError(
            "the blocks have no places. Map (row field, column field) to each matrix, as in "
            "{('u', 'u'): A, ('p', 'u'): B, ('u', 'p'): B.T}."
        )
    return {
        (checked_name(r), checked_name(c)): as_csr(A, f"the ({r}, {c}) block")
        for (r, c), A in blocks.items()
        if A is not None
    }


def _mirrors(A: sp.csr_array, other: sp.csr_array | None) -> bool:
    """Whether `other` is the transpose of A, row by row up to round-off."""
    if other is None or other.shape != A.shape[::-1]:
        return A.nnz == 0
    x = np.random.default_rng(0).uniform(1, 2, A.shape[1])
    return bool(np.all(abs(A @ x - other.T @ x) <= _SAME * (abs(A) @ x)))
