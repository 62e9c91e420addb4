"""Static condensation of any cells, symmetric or not, by elimination with pivoting.

[ E   H ]       E is block diagonal, a block to a cell.
[ G   K ]       Eliminating its unknowns leaves  K - sum over cells of G E^-1 H.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.cell_terms import Factors, cell_terms
from blockprec.condensation.cells import Incidence, find_incidence
from blockprec.condensation.workspace import ChangedStructureError
from blockprec.kernels import panels
from blockprec.kernels.groups import Groups, offsets, pattern_of
from blockprec.kernels.memory import large_zeros
from blockprec.limits import require_memory

_PIVOT_TOLERANCE = 1e-14


class SingularCellError(ArithmeticError):
    """Its argument is an unknown of a cell whose block is singular."""


class _Blocks(NamedTuple):
    E: sp.csr_array
    G: sp.csr_array
    H: sp.csr_array
    symmetric: bool  # H is then G^T, and is not read
    scale: np.ndarray  # of the local unknowns, so that pivots can be compared
    tolerance: float  # of a scaled pivot
    cells: Groups


def touching(
    G: sp.csr_array, H: sp.csr_array | None, cells: Groups, spans: list[slice]
) -> tuple[Groups, Incidence]:
    """`spans` are parts of the remaining unknowns, such as the velocities, that must not share a
    group. H is None if it is the transpose of G."""
    touches = G if H is None else pattern_of(G) + pattern_of(H).T
    return find_incidence([touches[span] for span in spans], cells)


class PivotedElimination:
    """The inverse of each cell's block. `groups` and `incidence` come from `touching`."""

    def __init__(
        self, E: sp.csr_array, G: sp.csr_array, H: sp.csr_array | None, cells: Groups,
        scale: np.ndarray, groups: Groups, incidence: Incidence,
    ) -> None:  # fmt: skip
        n, n_t = cells.sizes, np.diff(incidence.trace_ptr)
        rank = np.minimum(n, n_t)
        start = offsets(rank * n_t)
        require_memory(8 * (2 * start[-1] + n @ n), "condensing the system")
        factors = Factors(start[:-1], rank, large_zeros(start[-1]), large_zeros(start[-1]), False)
        Z = panels.block_diagonal(cells.ptr, np.float64)
        diagonal, singular = np.zeros(incidence.trace.size), np.zeros(n.size, bool)
        blocks = _Blocks(E, G, G if H is None else H, H is None, scale, _PIVOT_TOLERANCE, cells)
        results = Z.offset, Z.data, factors, diagonal, singular
        placed = _core.eliminate_pivoted(blocks, incidence, results)
        if singular.any():
            raise SingularCellError(int(cells.members[cells.ptr[singular.argmax()]]))
        if placed != E.nnz + G.nnz + (0 if H is None else H.nnz):
            raise ChangedStructureError
        self._inverse = Z.acting_on(cells.members, cells.members)
        self.terms = cell_terms(groups, incidence, factors, diagonal)

    def solve(self, f: np.ndarray) -> np.ndarray:
        """E^-1 f."""
        return self._inverse.multiply(f)

    def transposed(self) -> "PivotedElimination":
        """One that solves with E^T."""
        other, members = copy(self), self._inverse.rows
        other._inverse = self._inverse.transposed().acting_on(members, members)
        return other
