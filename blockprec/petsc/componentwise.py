"""One multigrid for all components of a velocity, where their matrices are the same."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block, sparse_block
from blockprec.inner.componentwise import SAME
from blockprec.inner.petsc import MPI, PETSc
from blockprec.kernels.groups import grouped
from blockprec.petsc.exchange import Halo
from blockprec.petsc.gluing import joined_labels
from blockprec.petsc.parts import Accelerated, Collective


class Componentwise(Collective):
    """`scalar`, which inverts `block`, on the owned unknowns in each row of `rows`. The others have
    only a diagonal entry."""

    def __init__(
        self, halo: Halo, block: Block, scalar: Accelerated, rows: np.ndarray, diagonal: np.ndarray
    ) -> None:
        super().__init__(halo)
        self.block, self.scalar, self._rows, self._diagonal = block, scalar, rows, diagonal
        self.note, self.cycles = scalar.note, scalar.cycles

    def apply(self, x: np.ndarray) -> np.ndarray:
        y, part, owned = x / self._diagonal, np.zeros(self.scalar.shape[0]), self.scalar.halo.owned
        for rows in self._rows:
            part[owned] = x[rows]
            y[rows] = self.scalar.apply(part)[owned]
        return self.halo.update(y)

    def view(self, viewer: PETSc.Viewer) -> None:
        self.scalar.view(viewer)


def componentwise(
    block: Block, halo: Halo, components: np.ndarray, invert: Callable[[Block, Halo], Accelerated]
) -> Componentwise | None:
    """None, on all ranks, unless each owns the same unknowns of components that are copies."""
    comm, parts = halo.comm, grouped(joined_labels(halo, components))
    members = [parts.in_order(linked[None]) for linked in np.flatnonzero(parts.sizes > 1)[:4]]
    owned = [rows[halo.counted[rows] > 0] for rows in members]
    fit = 2 <= len(owned) <= 3 and len({rows.size for rows in owned}) == 1 and not block.by_cells
    if len(set(comm.allgather(fit and len(owned)))) > 1 or not fit:
        return None
    rows, diagonal, x = np.array(owned), block.diagonal(), np.zeros(block.shape[0])
    root = np.sqrt(abs(diagonal[rows[0]]))
    x[rows] = np.random.default_rng(comm.rank).standard_normal(root.size) / root
    images = block.apply(halo.update(x))[rows] / root
    if not comm.allreduce(bool(np.all(abs(images - images[0]) < SAME)), MPI.LAND):
        return None
    first = members[0]
    A = sp.csr_array(block.sparse()[first][:, first])
    scalar = sparse_block(block.name, A, [first.size])
    inverse = invert(scalar, halo.part(first))
    return Componentwise(halo, scalar, inverse, rows, diagonal)
