"""Static condensation of the cells of a symmetric Stokes system, by Cholesky and QR.

On each cell, A is positive definite and B, which may have no rows, has full rank:

    [ A   B^T  G^T ]        A = U^T U,    U^-T B^T = Q [R; 0],    Q^T U^-T G^T = [V; W].
    [ B   0    0   ]
    [ G   0    K   ]        Eliminating the first two fields leaves  K - sum over cells of W^T W.

W has one row for each velocity that is free of divergence, so W^T W is the paper's
G P A^-1 G^T. It is kept in this form, which is a quarter of the size of the assembled matrix.
U and Q are not kept: to make them again is as fast as to read them.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.batches import BATCH_SIZE, batched
from blockprec.condensation.cell_terms import Factors, cell_terms
from blockprec.condensation.cells import Cells, Incidence, find_incidence
from blockprec.errors import InputError
from blockprec.kernels.dense import INDEFINITE, SINGULAR
from blockprec.kernels.groups import Groups, offsets
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.threads import thread_count
from blockprec.limits import require_memory

_DEPENDENT = 3  # a status beside those of `cholesky`: B lacks full rank
_PIVOT_TOLERANCE = 1e-13
_RANK_TOLERANCE = 1e-10


class _CellBlocks(NamedTuple):
    """The cells' own blocks and unknowns. Each row of `batches` lists cells of one shape."""

    A: sp.csr_array
    B: sp.csr_array
    u: Groups
    p: Groups
    batches: np.ndarray
    pivot_tolerance: float = _PIVOT_TOLERANCE
    rank_tolerance: float = _RANK_TOLERANCE


class Elimination:
    """The factors of all cells. `couplings` are the blocks of G, one for each remaining field.

    `touching` is their `find_incidence`, if it is known.
    """

    def __init__(
        self,
        A: sp.csr_array,
        B: sp.csr_array | None,
        couplings: list[sp.csr_array],
        cells: Cells,
        name: str = "A_uu",
        touching: tuple[Groups, Incidence] | None = None,
    ) -> None:
        if B is None:
            B = sp.csr_array((0, A.shape[0]))
            nothing = np.empty(0, np.int32)
            cells = cells._replace(p=Groups(np.zeros_like(cells.u.ptr), nothing, nothing, nothing))
        self.cells = cells
        groups, incidence = touching or find_incidence(couplings, cells.u)
        n_u, n_p, n_t = cells.u.sizes, cells.p.sizes, np.diff(incidence.trace_ptr)
        start, batches = offsets(np.maximum(n_u - n_p, 0) * n_t), batched(n_u, n_p)
        height, width = int(n_u.max(initial=0)) + 1, int((n_u + n_p + n_t).max(initial=0))
        self._blocks = _CellBlocks(A, B, cells.u, cells.p, batches)
        scratch = BATCH_SIZE * min(thread_count(), len(batches)) * height * width
        require_memory(8 * (start[-1] + scratch), "condensing the system")

        status, squares = np.zeros(n_u.size, np.int64), np.empty(incidence.trace.size)
        W = large_zeros(start[-1])
        factors = Factors(start[:-1], n_u - n_p, W, W, True)
        couplings = [G if G.has_sorted_indices else G.sorted_indices() for G in couplings]
        _core.eliminate_cells(self._blocks, couplings, incidence, factors, squares, status)
        if status.any():
            raise _failure(status, cells.names, name)
        self.terms = cell_terms(groups, incidence, factors, squares)

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve [A B^T; B 0] [u; p] = [f; g] on every cell. B u = g holds to round-off."""
        u, p = np.zeros(f.size), np.zeros(g.size)
        _core.solve_cells(self._blocks, f, g, u, p)
        return u, p


def _failure(status: np.ndarray, names: np.ndarray, name: str) -> InputError:
    failed = np.flatnonzero(status)
    where = f"cell {names[failed[0]]}"
    if failed.size > 1:
        where += f" (and {failed.size - 1} more)"
    if status[failed[0]] == _DEPENDENT:
        return InputError(
            f"{where} is singular: its rows of B_pu are zero or dependent. Check that block, "
            "and that the cell pressure has a lower degree than the velocity."
        )
    state = {SINGULAR: "singular", INDEFINITE: "not positive definite"}[status[failed[0]]]
    remedy = "The penalty alpha is likely too small; also check" if name == "A_uu" else "Check"
    return InputError(f"{name} is {state} on {where}. {remedy} its sign, and for empty rows.")
