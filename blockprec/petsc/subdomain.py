"""One rank's part of a system. It is a system like any other, so the native kernels condense it."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.locality import determined, find_local
from blockprec.condensation.workspace import Workspace
from blockprec.inner.petsc import MPI
from blockprec.kernels import csr
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.layout import Layout
from blockprec.petsc.matrices import placing
from blockprec.system import BlockSystem, System
from blockprec.system.model import Fields, Selection
from blockprec.system.scales import Role, natural_sizes, roles

_NOISE_CHUNK = 2**20


class Subdomain(Workspace):
    """A workspace for the `system` on this rank's local unknowns.

    Unless the layout has cells, `inside` marks the unknowns that lie in one, by field.

    Attributes:
        outline: The sizes of the whole system.
        counted: Ones at the owned entries of a vector, by its field and its length. A reduced
            vector has no field.
    """

    def __init__(
        self, system: System, outline: System, layout: Layout, inside: Fields | None = None
    ) -> None:
        super().__init__(system)
        self.comm, self.outline, self.layout = layout.comm, outline, layout
        self.halos = layout.halos
        self._joined: dict[tuple[Any, ...], Halo] = {}
        self.counted: dict[tuple[str | None, int], np.ndarray] = {
            (field, halo.numbers.size): halo.counted for field, halo in self.halos.items()
        }
        # A rank may have no unknowns to tell these from, and has only parts of its copies' rows.
        self.roles = roles({field: self._usual_sign(field) for field in system.FIELDS})
        self.scales = natural_sizes(
            system.block, self.diagonals, csr.row_norms, self.roles,
            lambda field, root: self.halos[field].update(root),
        )  # fmt: skip
        self._kept: dict[str, bool] = {}  # the fields that remain anywhere, and whether whole
        if not (layout.cells and isinstance(system, BlockSystem)):
            system.local = self._local_unknowns(inside or {})

    def with_bubbles_kept(self) -> "Subdomain":
        return Subdomain(copy(self.system), self.outline, self.layout)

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
        counted, Z = self.counted[field, Z.shape[0]], sp.csc_array(Z)
        ours = sp.csc_array((Z.data * counted[Z.indices], Z.indices, Z.indptr), Z.shape)
        return self.total(ours.T @ X)

    def remaining(self, kept: Selection) -> Selection:
        whole, none = self._kept, np.empty(0, int)
        return {
            f: None if whole.get(f) else np.arange(size)[slice(None) if i is None else i]
            for f, size in self.system.sizes.items()
            if (i := kept.get(f, none)) is not none or f in whole
        }

    def halo(self, fields: Iterable[str], kept: Selection | None = None) -> Halo:
        """For vectors that hold `fields`, one after another, or what is `kept` of them."""
        fields = tuple(fields)
        chosen: dict[str, Any] = {
            f: index for f in fields if (index := (kept or {}).get(f)) is not None
        }
        if (key := (fields, *chosen)) not in self._joined:
            numbers, owners = [np.empty(0, np.int64)], [np.empty(0, int)]
            stride = np.int64(max(self.outline.sizes.values()))
            for i, field in enumerate(fields):
                halo, index = self.halos[field], chosen.get(field, slice(None))
                numbers.append(i * stride + halo.numbers[index].astype(np.int64))
                owners.append(halo.owners[index])
            self._joined[key] = Halo(self.comm, np.concatenate(numbers), np.concatenate(owners))
        return self._joined[key]

    def everywhere(self, fact: Any) -> bool:
        """Whether `fact` holds on all ranks."""
        return self.comm.allreduce(bool(fact), MPI.LAND)

    def placed(self, fields: Iterable[str]) -> tuple[sp.csr_array, sp.csr_array]:
        """Matrices that take whole vectors on `fields` to the local unknowns: to all of those,
        and to the owned ones alone."""
        numbers, owners, first = [], [], 0
        for field in fields:
            numbers.append(first + self.halos[field].numbers)
            owners.append(self.halos[field].owners)
            first += self.count([field])
        where, own = np.concatenate(numbers), np.concatenate(owners) == self.comm.rank
        return placing(where, first), placing(where, first, 1.0 * own)

    def _usual_sign(self, field: str) -> np.ndarray:
        """A diagonal of one entry that gives a field the role that its whole diagonal does."""
        signs = np.sign(self.diagonals[field][self.owned(field)])
        net, nonzero = self.total(np.array([signs.sum(), abs(signs).sum()]))
        return np.array([net or nonzero])

    def _local_unknowns(self, inside: Fields) -> Fields:
        """What to eliminate. A cell's owner decides that for its copies."""
        masks = {field: np.zeros(size, bool) for field, size in self.system.sizes.items()}
        with together(self.comm):
            if self.layout.cells:
                masks = find_local(self.system, self.roles, self.scales)
            for field in sorted(inside, key=self.roles.__getitem__):
                if self.roles[field] is not Role.PRESSURE:
                    masks[field] = inside[field]
                elif any(mask.any() for mask in masks.values()):
                    masks[field] = determined(self.system, masks, field, self.scales)
        masks = {field: self.halos[field].refreshed(mask) for field, mask in masks.items()}
        for field, mask in masks.items():
            if (gone := self.total(int(mask[self.owned(field)].sum()))) < self.count([field]):
                self._kept[field] = not gone
        return masks
