"""The systems that blockprec solves, as checked sparse blocks.

A hybridized Stokes system has cell fields u, p and trace fields ubar, pbar:

    [ A_uu     A_ubar^T     B_pu^T   B_pbar^T     ] [ u    ]
    [ A_ubar   A_ubarubar   0        B_pbarubar^T ] [ ubar ]
    [ B_pu     0            0        0            ] [ p    ]
    [ B_pbar   B_pbarubar   0        0            ] [ pbar ]
"""

import logging
from collections.abc import Mapping
from typing import Any, ClassVar, TypeGuard

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr, as_vector, symmetrized, whole_numbers
from blockprec.errors import InputError, unknown

log = logging.getLogger(__name__)

Extras = Mapping[str, Mapping[str, Any]]


class System:
    """What the two kinds of system share.

    Attributes:
        blocks: The blocks that are present, by name. Each is also an attribute, None if absent.
        sizes: The number of unknowns of each field.
        rhs: The right-hand side by field, or None if the system has none. It may be replaced.
        asymmetry: For each diagonal block, how far from symmetric it was as given.
        extras: Optional groups of arrays, numbers and strings, kept by `save` and `load`.
        path: The file it was loaded from, or None.
    """

    FIELDS: ClassVar[tuple[str, ...]]
    BLOCKS: ClassVar[dict[str, tuple[str, str]]]  # name -> (row field, column field)
    REQUIRED: ClassVar[tuple[str, ...]]
    SIGNS: ClassVar[dict[str, int]]  # the blocks of the matrix itself; masses are not among them

    def __init__(
        self,
        blocks: Mapping[str, Any],
        rhs: Mapping[str, Any] | None,
        source: str,
        description: str,
        extras: Extras | None,
    ) -> None:
        for name in self.REQUIRED:
            if blocks[name] is None:
                raise InputError(
                    f"block {name} is missing. A system needs {', '.join(self.REQUIRED)}."
                )
        self.blocks = {name: as_csr(A, name) for name, A in blocks.items() if A is not None}
        self.sizes = self._agreed_sizes()
        self.asymmetry: dict[str, float] = {}
        for name, (row, column) in self.BLOCKS.items():
            if row == column and name in self.blocks:
                self.blocks[name], self.asymmetry[name] = symmetrized(self.blocks[name], name)
        vars(self).update({name: self.blocks.get(name) for name in self.BLOCKS})
        self.rhs = rhs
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
    def rhs(self) -> dict[str, np.ndarray] | None:
        return self._rhs

    @rhs.setter
    def rhs(self, vectors: Mapping[str, Any] | None) -> None:
        self._rhs = self.as_fields(vectors) if _given(vectors) else None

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

    def as_fields(self, vectors: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """A checked right-hand side: one vector for each field, zero where none is given."""
        if not isinstance(vectors, Mapping):
            raise InputError(f"rhs must map field names ({', '.join(self.FIELDS)}) to vectors.")
        for field in vectors:
            if field not in self.FIELDS:
                raise unknown("right-hand side field", field, self.FIELDS)
        return {
            field: as_vector(vectors[field], size, f"rhs/{field}")
            if vectors.get(field) is not None
            else np.zeros(size)
            for field, size in self.sizes.items()
        }

    def matrix(self) -> sp.csr_array:
        """The whole symmetric matrix, with fields in the order of `FIELDS`."""
        grid = {(r, c): sp.csr_array((m, n)) for r, m in self.sizes.items()
                for c, n in self.sizes.items()}  # fmt: skip
        for name, sign in self.SIGNS.items():
            if name in self.blocks:
                row, column = self.BLOCKS[name]
                grid[column, row] = sign * self.blocks[name].T
                grid[row, column] = sign * self.blocks[name]
        return sp.block_array([[grid[r, c] for c in self.FIELDS] for r in self.FIELDS]).tocsr()

    def __repr__(self) -> str:
        sizes = ", ".join(f"{field}: {size}" for field, size in self.sizes.items())
        return f"<{type(self).__name__} {sizes}>"


def as_system(system: object) -> System:
    """`system`, if it is one."""
    if not isinstance(system, System):
        raise InputError(
            f"a {type(system).__name__} is not a system. Make one with blockprec.load(path) "
            "or blockprec.BlockSystem(...)."
        )
    return system


def solution_field(system: System, solution: Any, name: str) -> np.ndarray:
    """A checked copy of one field of a result, or of a mapping from field names to vectors."""
    values = solution.get(name) if isinstance(solution, Mapping) else getattr(solution, name, None)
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


class BlockSystem(System):
    """A hybridized (HDG, EDG or EDG-HDG) Stokes system.

    Blocks are SciPy sparse matrices or dense arrays, and are copied. `M` and `Mbar` are the
    cell and trace pressure masses. `cells` maps "u" and "p" to the cell number of each unknown;
    without it, cells are found from the sparsity. `rhs` maps field names to vectors.
    """

    FIELDS = ("u", "ubar", "p", "pbar")
    BLOCKS: ClassVar = {
        "A_uu": ("u", "u"),
        "A_ubarubar": ("ubar", "ubar"),
        "A_ubar": ("ubar", "u"),
        "B_pu": ("p", "u"),
        "B_pbar": ("pbar", "u"),
        "B_pbarubar": ("pbar", "ubar"),
        "M": ("p", "p"),
        "Mbar": ("pbar", "pbar"),
    }
    REQUIRED = ("A_uu", "A_ubar", "A_ubarubar", "B_pu", "B_pbar")
    SIGNS: ClassVar = dict.fromkeys((*REQUIRED, "B_pbarubar"), 1)

    A_uu: sp.csr_array
    A_ubar: sp.csr_array
    A_ubarubar: sp.csr_array
    B_pu: sp.csr_array
    B_pbar: sp.csr_array
    B_pbarubar: sp.csr_array | None
    M: sp.csr_array | None
    Mbar: sp.csr_array | None

    def __init__(
        self,
        *,
        A_uu: Any = None,
        A_ubar: Any = None,
        A_ubarubar: Any = None,
        B_pu: Any = None,
        B_pbar: Any = None,
        B_pbarubar: Any = None,
        M: Any = None,
        Mbar: Any = None,
        cells: Mapping[str, Any] | None = None,
        rhs: Mapping[str, Any] | None = None,
        source: str = "",
        description: str = "",
        extras: Extras | None = None,
    ) -> None:
        given = (A_uu, A_ubarubar, A_ubar, B_pu, B_pbar, B_pbarubar, M, Mbar)
        blocks = dict(zip(self.BLOCKS, given, strict=True))
        super().__init__(blocks, rhs, source, description, extras)
        if all(self.B_pbar.shape) and not self.B_pbar.data.any():
            log.warning("B_pbar is all zero, so pbar meets no cell; check that it was assembled")
        self.cells = self._checked_cells(cells) if _given(cells) else None

    def _checked_cells(self, cells: Mapping[str, Any]) -> dict[str, np.ndarray]:
        if not isinstance(cells, Mapping):
            raise InputError("cells must map 'u' and 'p' to the cell number of each unknown.")
        if set(cells) != {"u", "p"}:
            raise InputError(
                f"cells has {', '.join(map(str, cells))}. Give both cells/u and cells/p, or "
                "neither: cells are then found from the sparsity."
            )
        checked = {field: whole_numbers(cells[field], f"cells/{field}").copy() for field in "up"}
        for field, numbers in checked.items():
            if numbers.size != self.sizes[field]:
                raise InputError(
                    f"cells/{field} has {numbers.size} entries, and {field} has "
                    f"{self.sizes[field]} unknowns. Give one cell number for each unknown."
                )
        return checked


class SaddleSystem(System):
    """A symmetric system [A B^T; B -C] in (u, p), with nothing to condense.

    It is an ordinary Stokes pair, or a hybridized system that is already condensed.
    `M` is an optional pressure mass.
    """

    FIELDS = ("u", "p")
    BLOCKS: ClassVar = {"A": ("u", "u"), "B": ("p", "u"), "C": ("p", "p"), "M": ("p", "p")}
    REQUIRED = ("A", "B")
    SIGNS: ClassVar = {"A": 1, "B": 1, "C": -1}

    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array | None
    M: sp.csr_array | None

    def __init__(
        self,
        *,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        M: Any = None,
        rhs: Mapping[str, Any] | None = None,
        source: str = "",
        description: str = "",
        extras: Extras | None = None,
    ) -> None:
        super().__init__({"A": A, "B": B, "C": C, "M": M}, rhs, source, description, extras)
