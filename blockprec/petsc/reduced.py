"""The reduced system across ranks.

A vector holds a rank's local unknowns. Only the owned entries count, and the others are copies.
The local blocks have complete rows for the owned unknowns.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.condensation.condensed import Condensed, StokesCells, condensed
from blockprec.condensation.locality import significant
from blockprec.condensation.nullspace import NullSpace
from blockprec.condensation.reduced import ReducedSystem
from blockprec.errors import not_positive_definite
from blockprec.kernels.groups import components, relabel
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.layout import NarrowOverlapError
from blockprec.petsc.modes import distributed_modes
from blockprec.petsc.subdomain import Subdomain
from blockprec.system import is_trace
from blockprec.system.model import Fields
from blockprec.system.scales import Role


class DistributedSystem(ReducedSystem):
    """A subdomain's reduced system, with the sums and the null space of the whole.

    Every rank makes every call, and a fault that one of them meets is raised on all.

    Attributes:
        halo: The owners of the entries of a vector.
    """

    work: Subdomain

    def __init__(self, work: Subdomain, keep_p: bool = False) -> None:
        self.comm, self._keep_p = work.comm, keep_p
        super().__init__(work, keep_p)
        self.operator = _Exchanging(self.operator, self.halo)

    @cached_property
    def halo(self) -> Halo:
        return self.halo_of(self.slices)

    def halo_of(self, fields: Iterable[str]) -> Halo:
        """For vectors that hold what remains of `fields`."""
        return self.work.halo(fields, self.condensed.kept)

    def fields_in(self, span: slice) -> list[str]:
        """Those of `velocity` or of `pressure`."""
        wanted, roles = span is self.pressure, self.work.roles
        return [field for field in self.slices if (roles[field] is Role.PRESSURE) == wanted]

    @property
    def saddle(self) -> bool:
        return all(self.work.count(self.fields_in(span)) for span in (self.velocity, self.pressure))

    @cached_property
    def B(self) -> sp.csr_array:
        """Whoever asks for it may form B X B^T, which reaches the neighbours of neighbours."""
        if self.work.layout.cells and self.work.layout.layers < 2 and self.comm.size > 1:
            raise NarrowOverlapError
        return super().B

    def velocity_block(self, gamma: float = np.inf) -> Block:
        if gamma == np.inf and self._keep_p:
            return DistributedSystem(self.work).A
        with together(self.comm):
            return super().velocity_block(gamma)

    def bab_block(self) -> Block:
        with together(self.comm):
            return super().bab_block()

    def rhs(self, fields: Mapping[str, Any] | None = None) -> np.ndarray:
        with together(self.comm):
            return super().rhs(fields)

    def expand(self, x: np.ndarray, given: Fields) -> Fields:
        """Copies of a cell take their owner's values, so that what is judged is what is kept."""
        return {f: self.work.halos[f].refreshed(v) for f, v in super().expand(x, given).items()}

    def count(self, rows: slice | np.ndarray = slice(None)) -> int:
        return int(self.work.total(self.halo.counted[rows].sum()))

    def dot(self, x: np.ndarray, y: np.ndarray, span: slice = slice(None)) -> float:
        return self.work.total(super().dot(x * self.halo.counted[span], y))

    def refreshed(self, x: np.ndarray, span: slice = slice(None)) -> np.ndarray:
        halo = self.halo if span == slice(None) else self.halo_of(self.fields_in(span))
        return halo.refreshed(x)

    def refreshed_by_cell(self, values: np.ndarray) -> np.ndarray:
        if not self.work.everywhere(values.size):  # the system has no cells, or very few
            return values
        halo = next(halo for field, halo in self.work.halos.items() if not is_trace(field))
        cell = self.condensed.cell_coupling(list(self.slices)[-1])[1][: halo.numbers.size]
        values = values.copy()
        values[cell] = halo.refreshed(values[cell])
        return values

    def copied_groups(self) -> np.ndarray:
        groups = self.operator.groups
        return np.bincount(groups.of[self.halo.ghosts], minlength=groups.sizes.size) > 0

    def components(self) -> np.ndarray:
        """As the system's own blocks connect them: condensation couples all components."""
        if isinstance(self.condensed, StokesCells):
            return super().components()
        system, roles = self.system, self.work.roles
        moving = dict.fromkeys(f for f in system.FIELDS if roles[f] is not Role.PRESSURE)
        labels = connected(system.submatrix(moving, moving))
        ends = np.cumsum([system.sizes[field] for field in moving])[:-1]
        by_field = dict(zip(moving, np.split(labels, ends), strict=True))
        rest = {field: np.zeros(size, np.int32) for field, size in system.sizes.items()}
        return relabel(self.condensed.restrict(rest | by_field)[self.velocity].astype(np.int64))

    def _condensed(self, keep_p: bool, bubbles: bool) -> Condensed:
        work = self.work
        with together(self.comm):
            name = self.mass_name
            if name in self.system.blocks and np.any(self.system.blocks[name].diagonal() < 0):
                raise not_positive_definite(name)
            return condensed(work, keep_p)

    def _null_space(self) -> NullSpace:
        for field, halo in ((None, self.halo), *((f, self.halo_of([f])) for f in self.slices)):
            self.work.counted[field, halo.numbers.size] = halo.counted
        modes = distributed_modes(self.work, presume=True)
        return NullSpace(self.work, self.condensed, self.weights, modes, distributed_modes)

    def _equilibration(self) -> np.ndarray:
        return self.refreshed(super()._equilibration())


def connected(A: sp.csr_array) -> np.ndarray:
    """Label the unknowns that entries beyond round-off connect."""
    return components(A.shape[0], [(significant(A), 0, 0)])


class _Exchanging(Block):
    """The reduced matrix, which brings the copies up to date on the way in and on the way out."""

    def __init__(self, local: Block, halo: Halo) -> None:
        self.__dict__.update(local.__dict__)
        self._halo = halo

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._halo.update(super().apply(self._halo.refreshed(x)))
