"""The symmetric Stokes systems whose blocks have names.

A hybridized one has cell fields u, p and trace fields ubar, pbar:

    [ A_uu     A_ubar^T     B_pu^T   B_pbar^T     ] [ u    ]
    [ A_ubar   A_ubarubar   0        B_pbarubar^T ] [ ubar ]
    [ B_pu     0            0        0            ] [ p    ]
    [ B_pbar   B_pbarubar   0        0            ] [ pbar ]
"""

import logging
from collections.abc import Mapping
from typing import Any

import scipy.sparse as sp

from blockprec.checks import as_csr
from blockprec.errors import InputError
from blockprec.system.model import MASSES, STOKES, Extras, System

log = logging.getLogger(__name__)

Grid = Mapping[tuple[str, str], sp.csr_array]


def _checked(kind: type[System], blocks: Mapping[str, Any]) -> dict[str, sp.csr_array]:
    for name in kind.REQUIRED:
        if blocks[name] is None:
            raise InputError(f"block {name} is missing. A system needs {', '.join(kind.REQUIRED)}.")
    return {name: as_csr(A, name) for name, A in blocks.items() if A is not None}


class BlockSystem(System):
    """A symmetric hybridized (HDG, EDG or EDG-HDG) Stokes system, from its named blocks.

    Blocks are SciPy sparse matrices or dense arrays, and are copied. Each is also an attribute,
    None if absent. The other arguments are those of `System`.

    Example:
        >>> stored = blockprec.generate()
        >>> BlockSystem(**stored.blocks, rhs=stored.rhs).sizes == stored.sizes
        True
    """

    FIELDS = STOKES
    BLOCKS = {  # noqa: RUF012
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
    SIGNS = dict.fromkeys((*REQUIRED, "B_pbarubar"), 1)

    A_uu: sp.csr_array
    A_ubar: sp.csr_array
    A_ubarubar: sp.csr_array
    B_pu: sp.csr_array
    B_pbar: sp.csr_array
    B_pbarubar: sp.csr_array | None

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
        local: Any = None,
        S: Any = None,
        nullspace: Any = None,
        operators: Mapping[str, Any] | None = None,
    ) -> None:
        given = (A_uu, A_ubarubar, A_ubar, B_pu, B_pbar, B_pbarubar, M, Mbar)
        self._set_blocks(_checked(BlockSystem, dict(zip(self.BLOCKS, given, strict=True))))
        self._set_rest(rhs, cells, local, S, nullspace, operators, source, description, extras)
        if all(self.B_pbar.shape) and not self.B_pbar.data.any():
            log.warning("B_pbar is all zero, so pbar meets no cell; check that it was assembled")

    def _checked_cells(self, cells: Mapping[str, Any]) -> dict[str, Any]:
        """The cells of one field tell those of the other, through B_pu."""
        checked = super()._checked_cells(cells)
        if "p" not in checked and (B := self.B_pu).nnz:
            checked["p"] = checked["u"][B.indices[B.indptr[:-1].clip(max=B.nnz - 1)]]
        if len(checked) < 2:
            raise InputError(
                f"cells has only {', '.join(checked)}. Give cells/u too, or neither: cells are "
                "then found from the sparsity."
            )
        return {field: checked[field] for field in "up"}


class SaddleSystem(System):
    """A symmetric system [A B^T; B -C] in (u, p), from its named blocks.

    It is an ordinary Stokes pair, or a hybridized system that is already condensed.
    `M` is an optional pressure mass. The other arguments are those of `System`.

    Example:
        >>> SaddleSystem(A=np.eye(2), B=[[1.0, -1.0]], rhs={"u": [1.0, 0.0]})
        <SaddleSystem u: 2, p: 1>
    """

    FIELDS = ("u", "p")
    BLOCKS = {"A": ("u", "u"), "B": ("p", "u"), "C": ("p", "p"), "M": ("p", "p")}  # noqa: RUF012
    REQUIRED = ("A", "B")
    SIGNS = {"A": 1, "B": 1, "C": -1}  # noqa: RUF012

    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array | None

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
        local: Any = None,
        S: Any = None,
        nullspace: Any = None,
        operators: Mapping[str, Any] | None = None,
    ) -> None:
        self._set_blocks(_checked(SaddleSystem, {"A": A, "B": B, "C": C, "M": M}))
        self._set_rest(rhs, None, local, S, nullspace, operators, source, description, extras)


def simplest(
    sizes: Mapping[str, int], grid: Grid, symmetric: bool, checked: bool = False, **rest: Any
) -> System:
    """A BlockSystem or a SaddleSystem if the blocks make one, and otherwise a System.

    `grid` has the blocks that are not zero; if `symmetric`, those above the diagonal are not read.
    Blocks that are `checked` are known to be well formed, and as symmetric as is said.
    """
    place = list(sizes).index
    rest = {key: value for key, value in rest.items() if value is not None}

    def block(row: str, column: str) -> sp.csr_array:
        # No recursion: that would be a reference cycle, and keep the blocks until a collection.
        if symmetric and place(row) < place(column):
            A = grid.get((column, row))
            return sp.csr_array((sizes[row], sizes[column]) if A is None else A.T)
        return grid.get((row, column), sp.csr_array((sizes[row], sizes[column])))

    for kind in (BlockSystem, SaddleSystem):
        names = {kind.BLOCKS[name]: name for name in kind.SIGNS}
        lower = {(r, c) for r, c in grid if place(r) >= place(c)}
        if symmetric and tuple(sizes) == kind.FIELDS and lower <= names.keys():
            wanted = {at: name for at, name in names.items() if at in grid or name in kind.REQUIRED}
            blocks = {
                n: block(*at) if kind.SIGNS[n] > 0 else -block(*at) for at, n in wanted.items()
            }
            if kind is SaddleSystem and rest.pop("cells", None):
                raise InputError("a two-field system has no cells. Leave the cell numbers out.")
            return _named(kind, blocks, **rest) if checked else kind(**blocks, **rest)
    if checked:
        return _general(sizes, grid, symmetric, **rest)
    present = {*grid, *((c, r) for r, c in grid if symmetric), *((f, f) for f in sizes)}
    whole = {(r, c): block(r, c) for r in sizes for c in sizes if (r, c) in present}
    if symmetric:  # round-off must not pass for convection
        whole |= {(f, f): 0.5 * (whole[f, f] + whole[f, f].T) for f in sizes}
    return System(whole, **rest)


# These two skip the constructors, whose checks would take as long as splitting the matrix did. They
# copy the blocks, which share their memory with those above the diagonal.


def _named(kind: type[System], blocks: dict[str, sp.csr_array], **rest: Any) -> System:
    system = kind.__new__(kind)
    blocks = {name: A.copy() for name, A in blocks.items()}
    blocks |= {name: as_csr(rest.pop(name), name) for name in MASSES if name in rest}
    system._set_blocks({name: blocks[name] for name in kind.BLOCKS if name in blocks}, False)
    system._set_rest(**rest)
    return system


def _general(sizes: Mapping[str, int], grid: Grid, symmetric: bool, **rest: Any) -> System:
    system = System.__new__(System)
    system.FIELDS, system.symmetric = tuple(sizes), symmetric
    blocks = {(field, field): sp.csr_array((n, n)) for field, n in sizes.items()} | dict(grid)
    blocks = {(r, c): blocks[r, c].copy() for r in sizes for c in sizes if (r, c) in blocks}
    system._set_grid(blocks, rest.pop("M", None), rest.pop("Mbar", None))
    system._set_rest(**rest)
    return system
