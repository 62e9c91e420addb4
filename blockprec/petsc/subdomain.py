"""One rank's part of a system. It is a system like any other, so the native kernels condense it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.workspace import Workspace
from blockprec.errors import NeedsNativeError
from blockprec.mpi.exchange import together
from blockprec.mpi.runtime import MPI
from blockprec.petsc.by_cells import by_cells
from blockprec.petsc.by_graph import by_graph
from blockprec.petsc.layout import Layout
from blockprec.petsc.slabs import Slabs
from blockprec.solver.constraints import constraint_rows
from blockprec.system import BlockSystem
from blockprec.system.model import PRESSURES
from blockprec.system.scales import Role

_NOISE_CHUNK = 2**20


def shared_out(slabs: Slabs, layers: int = 1) -> "Subdomain":
    """Partition a system, and return this rank's part. This uses up the blocks of `slabs`."""
    layout = by_cells(slabs, layers) if isinstance(slabs.outline, BlockSystem) else by_graph(slabs)
    return Subdomain(slabs, layout, layout.blocks(slabs))


def shared_as(slabs: Slabs, layout: Layout) -> "Subdomain | None":
    """Like `shared_out`, with the layout of a system of the same sizes, if that still serves."""
    entries = {name: slabs.comm.allreduce(A.nnz) for name, A in slabs.blocks.items()}
    blocks = layout.blocks(slabs)
    if all(layout.serves(A, slabs.outline.BLOCKS[n], entries[n]) for n, A in blocks.items()):
        return Subdomain(slabs, layout, blocks)
    return None


class Subdomain(Workspace):
    """A workspace for the `blocks` on this rank's local unknowns.

    Attributes:
        outline: The sizes of the whole system.
    """

    def __init__(self, slabs: Slabs, layout: Layout, blocks: dict[str, sp.csr_array]) -> None:
        self.comm, self.outline, self.layout = slabs.comm, slabs.outline, layout
        self.halos = layout.halos
        content: dict[str, Any] = {**blocks, "rhs": layout.local(slabs.rhs)}
        content |= {"cells": layout.cells} if layout.cells else {}
        with together(self.comm):
            super().__init__(type(self.outline)(**content))
        self.system.path = self.outline.path
        if (rest := layout.remainder(slabs)) is not None:
            own = self.system.remainder
            self.system.remainder = rest if own is None else rest + own
        # A rank may have no unknowns to tell these from, and has only parts of its copies' rows.
        self.roles = {f: Role.PRESSURE if f in PRESSURES else Role.VELOCITY for f in self.halos}
        self.scales = {f: self.halos[f].refreshed(scale) for f, scale in self.scales.items()}
        if constraint_rows(self):
            raise NeedsNativeError.because("constraint rows, such as one for a mean pressure")

    def count(self, fields: Iterable[str]) -> int:
        return sum(self.outline.sizes[field] for field in fields)

    def noise(self, field: str) -> np.ndarray:
        """Our entries of the vector that the native back end draws."""
        numbers, rng = self.halos[field].numbers, np.random.default_rng(0)
        noise = np.empty(numbers.size)
        for first in range(0, numbers.max(initial=-1) + 1, _NOISE_CHUNK):
            lo, hi = np.searchsorted(numbers, [first, first + _NOISE_CHUNK])
            noise[lo:hi] = rng.standard_normal(_NOISE_CHUNK)[numbers[lo:hi] - first]
        return noise

    def owned(self, field: str) -> np.ndarray:
        return self.halos[field].owned

    def total(self, value: Any) -> Any:
        return self.comm.allreduce(value)

    def largest(self, value: float) -> float:
        return float(np.max(self.comm.allgather(value)))  # unlike MPI's, this keeps a NaN

    def products(self, Z: sp.csc_array, X: Any, field: str | None) -> Any:
        owned = self._owned_in_reduced(Z.shape[0]) if field is None else self.owned(field)
        return self.total(Z[owned].T @ X[owned])

    def everywhere(self, fact: Any) -> bool:
        """Whether `fact` holds on all ranks."""
        return self.comm.allreduce(bool(fact), MPI.LAND)

    def _owned_in_reduced(self, size: int) -> np.ndarray:
        """The size of a reduced vector tells whether u, and then p, has been eliminated."""
        mine = {field: halo.owners == self.comm.rank for field, halo in self.halos.items()}
        for field in ("u", "p"):
            if sum(mask.size for mask in mine.values()) > size:
                del mine[field]
        return np.flatnonzero(np.concatenate(list(mine.values())))
