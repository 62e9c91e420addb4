"""Which unknowns a rank works on, and who owns them. It depends on the sparsity alone."""

import numpy as np
import scipy.sparse as sp

from blockprec.errors import NeedsNativeError
from blockprec.inner.petsc import MPI
from blockprec.petsc.exchange import Halo, Lookup, Post
from blockprec.petsc.slabs import Slabs, Vectors
from blockprec.system.model import PRESSURES


class NarrowOverlapError(Exception):
    """A recipe needs two layers of cells around each rank's own. All ranks raise this at once."""


class Layout:
    """From the ascending `numbers` of the local unknowns, and the `owners` and `cells` in slabs.

    Attributes:
        halos: For each field, the global numbers and the owners of the local unknowns.
        lookups: For each field, the way from vectors in slabs to the local unknowns.
        owners: For the slab of each field, the rank of each unknown.
        cells: The cell of each local unknown of the cell fields, if there are any.
        layers: Of cells around the owned unknowns.
        narrow: The layout that this one widens, to make room for the elimination of bubbles.
    """

    def __init__(
        self, slabs: Slabs, numbers: Vectors, owners: Vectors, cells: Vectors, layers: int,
        narrow: "Layout | None" = None,
    ) -> None:  # fmt: skip
        self.comm = comm = slabs.comm
        self.lookups = {f: Lookup(comm, slabs.bounds[f], numbers[f]) for f in numbers}
        self.halos = {f: Halo(comm, numbers[f], self.lookups[f].values(owners[f])) for f in numbers}
        self.owners, self.cells = owners, self.local(cells)
        self.layers, self.narrow = layers, narrow

    def local(self, vectors: Vectors | None) -> Vectors:
        """Vectors on the local unknowns, from their slabs."""
        return {f: self.lookups[f].values(v) for f, v in sorted((vectors or {}).items())}

    def in_slabs(self, field: str, local: np.ndarray) -> np.ndarray:
        """The inverse of `local`: this rank's range of a vector."""
        return self.summed(field, np.where(self.halos[field].counted > 0, local, 0.0))

    def summed(self, field: str, local: np.ndarray) -> np.ndarray:
        """This rank's range of the sum of all ranks' local vectors, copies included."""
        self.lookups[field].store(local, slab := np.zeros(self.owners[field].size))
        return slab

    def blocks(self, slabs: Slabs) -> dict[str, sp.csr_array]:
        """The blocks on the local unknowns. This uses up those of `slabs`."""
        blocks = {}
        for name in list(slabs.blocks):
            row, column = slabs.places[name]
            rows = self.lookups[row].rows(slabs.blocks.pop(name))
            blocks[name] = _within(rows, self.halos[column].numbers)
        return blocks

    def remainder(self, slabs: Slabs) -> sp.csr_array | None:
        """The remainder on the local unknowns. It lies where the matrix has entries."""
        if slabs.remainder is None:
            return None
        spans = slabs.outline.slices
        rows = [self.lookups[field].rows(slabs.remainder[field]) for field in spans]
        columns = [self.halos[field].numbers + span.start for field, span in spans.items()]
        R = _within(sp.csr_array(sp.vstack(rows)), np.concatenate(columns))
        own = np.flatnonzero(np.concatenate([self.halos[field].counted for field in spans]))
        lost = R[own].nnz - sum(A.nnz for A in slabs.remainder.values())
        if self.comm.allreduce(lost):
            raise NeedsNativeError.because("a remainder with entries where the matrix has none")
        return R

    def serves(self, A: sp.csr_array, fields: tuple[str, str], entries: int) -> bool:
        """Whether `A`, the local part of a block with so many `entries`, has all that it needs.

        The sparsity need not be the one that the layout was made for.
        """
        fits, lengths = True, (np.diff(A.indptr), np.bincount(A.indices, minlength=A.shape[1]))
        divergence = not self.cells and fields[0] in PRESSURES and fields[1] not in PRESSURES
        for field, length in zip(fields, lengths, strict=True):
            halo = self.halos[field]
            fits &= self.comm.allreduce(int(length[halo.owned].sum())) == entries
            # Copies of a cell need whole rows, and without cells, those of a velocity in B^T.
            if field in self.cells or (divergence and field == fields[1]):
                fits &= np.array_equal(length, halo.refreshed(length))
        if all(field in self.cells for field in fields):
            own, other = (self.cells[field] for field in fields)
            fits &= np.array_equal(np.repeat(own, lengths[0]), other[A.indices])
        return self.comm.allreduce(fits, MPI.LAND)


def received(comm: MPI.Comm, bounds: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The numbers of the items that come here, if those of our range of `bounds` go to `ranks`."""
    return Post(comm, ranks).send(bounds[comm.rank] + np.arange(ranks.size))


def reached(comm: MPI.Comm, A: sp.csr_array, bounds: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The columns in which any of `rows` has an entry, for a matrix in ranges of rows."""
    return np.unique(Lookup(comm, bounds, rows).rows(A).indices)


def _within(A: sp.csr_array, columns: np.ndarray) -> sp.csr_array:
    """The given columns of `A`, without any array as long as its rows are wide."""
    if columns.size == A.shape[1]:
        return A
    position = np.searchsorted(columns.astype(np.int32), A.indices).astype(np.int32)
    kept = np.append(columns, -1).astype(np.int32)[position] == A.indices
    indptr = np.append(0, np.cumsum(kept, dtype=np.int32)).astype(np.int32)[A.indptr]
    return sp.csr_array((A.data[kept], position[kept], indptr), shape=(A.shape[0], columns.size))
