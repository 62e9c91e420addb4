"""Constraint rows on ranks. The system without them gets a partition of its own."""

import numpy as np
import scipy.sparse as sp

from blockprec.petsc.exchange import bounds_of
from blockprec.petsc.sharing import Reader, shared_out
from blockprec.petsc.slabs import Slabs, outline_of
from blockprec.petsc.subdomain import Subdomain
from blockprec.solver.constraints import Border, constraint_rows
from blockprec.solver.equations import Equations
from blockprec.system.model import Fields


def border_of(work: Subdomain, read: Reader, layers: int) -> "DistributedBorder | None":
    masks = constraint_rows(work)
    return None if masks is None else DistributedBorder(work, masks, read, layers)


class DistributedBorder(Border):
    """Vectors travel between the two partitions through their slabs. All ranks know the values of
    all constraints."""

    core: Subdomain

    def __init__(self, work: Subdomain, masks: Fields, read: Reader, layers: int) -> None:
        self._work, comm, system = work, work.comm, work.system
        self._masks = {f: work.layout.in_slabs(f, mask) > 0 for f, mask in masks.items()}
        self._numbers = {}
        for field, halo in work.halos.items():
            ours = halo.numbers[halo.owned][masks[field][halo.owned]]
            self._numbers[field] = np.sort(np.concatenate(comm.allgather(ours)))
        self.core = shared_out(lambda: _without(read(), self._numbers), layers)
        self.counted = np.concatenate([halo.counted for halo in self.core.halos.values()])

        K, by_field = system.matrix(), Equations(work).split
        own = np.concatenate([halo.counted for halo in work.halos.values()])
        E, F, G = [], [], []
        for unit in np.eye(sum(map(len, self._numbers.values()))):
            e = np.concatenate(list(self.joined(np.zeros(self.counted.size), unit).values()))
            column, in_G = self.split(by_field(K @ e))
            # Only its owner is sure to have all of a row.
            row = {f: work.layout.summed(f, v) for f, v in by_field((own * e) @ K).items()}
            E.append(sp.csr_array([column]))
            F.append(sp.csr_array([self._from_slabs(row)[0]]))
            G.append(in_G)
        self.E, self.F = sp.csr_array(sp.vstack(E).T), sp.csr_array(sp.vstack(F))
        self.G, (self.scale, outer_scale) = np.transpose(G), self.split(work.scales)
        self.unit = 1 / outer_scale

    def split(self, fields: Fields) -> tuple[np.ndarray, np.ndarray]:
        return self._from_slabs({f: self._work.layout.in_slabs(f, x) for f, x in fields.items()})

    def _from_slabs(self, slabs: Fields) -> tuple[np.ndarray, np.ndarray]:
        core = self.core.layout.local({f: slabs[f][~self._masks[f]] for f in self.core.halos})
        gather = self._work.comm.allgather
        outer = [part for f, mask in self._masks.items() for part in gather(slabs[f][mask])]
        return np.concatenate([core[field] for field in self.core.halos]), np.concatenate(outer)

    def joined(self, core: np.ndarray, outer: np.ndarray) -> Fields:
        slabs = {field: np.zeros(mask.size) for field, mask in self._masks.items()}
        for field, x in self.fields(core).items():
            slabs[field][~self._masks[field]] = self.core.layout.in_slabs(field, x)
        fields, first = self._work.layout.local(slabs), 0
        for field, halo in self._work.halos.items():
            numbers = self._numbers[field]
            _, here, which = np.intersect1d(halo.numbers, numbers, return_indices=True)
            fields[field][here] = outer[first + which]
            first += numbers.size
        return {field: fields[field] for field in self._work.halos}

    def embedded(self, V: sp.csc_array) -> sp.csc_array:
        none, size = np.zeros(self.unit.size), sum(self._work.system.sizes.values())
        columns = [self.joined(V[:, [j]].toarray().ravel(), none) for j in range(V.shape[1])]
        rows = [sp.csr_array([np.concatenate(list(column.values()))]) for column in columns]
        return sp.csc_array(sp.vstack([sp.csr_array((0, size)), *rows]).T)


def _without(slabs: Slabs, numbers: dict[str, np.ndarray]) -> Slabs:
    """The system less the unknowns with these `numbers`, and less any field that they fill."""
    comm, whole = slabs.comm, slabs.outline
    sizes = {f: n - numbers[f].size for f, n in whole.sizes.items() if n > numbers[f].size}
    outline = outline_of(sizes, whole.symmetric)
    outline.path, outline.extras = whole.path, whole.extras
    kept = {
        field: ~np.isin(np.arange(*slabs.bounds[field][comm.rank : comm.rank + 2]), numbers[field])
        for field in sizes
    }
    blocks, places = {}, {}
    for name, (row, column) in slabs.places.items():
        if row in sizes and column in sizes:
            A = slabs.blocks.pop(name)[kept[row]]
            A.data[np.isin(A.indices, numbers[column])] = 0.0
            A.eliminate_zeros()
            indices = (A.indices - np.searchsorted(numbers[column], A.indices)).astype(np.int32)
            if comm.allreduce(A.nnz):
                shape = A.shape[0], sizes[column]
                blocks[name] = sp.csr_array((A.data, indices, A.indptr), shape)
                places[name] = row, column
    bounds = {field: bounds_of(comm, mask.sum()) for field, mask in kept.items()}
    return Slabs(comm, outline, bounds, blocks, places)
