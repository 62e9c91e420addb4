"""The reduced system across ranks.

A vector holds a rank's local unknowns. Only the owned entries count, and the others are fetched
from their owners when they are needed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.pieces import NullSpace, null_space
from blockprec.condensation.reduced import Fields, ReducedSystem, reduced_system
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.gluing import null_combinations
from blockprec.petsc.runtime import MPI
from blockprec.petsc.subdomain import Subdomain

_NOISE_CHUNK = 2**20


def distributed_system(work: Subdomain, keep_p: bool = False) -> "DistributedSystem":
    return work.once(("distributed", keep_p), "condense", lambda: DistributedSystem(work, keep_p))


class DistributedSystem(ReducedSystem):
    """A subdomain's reduced system, with the sums and the null space of the whole.

    Attributes:
        local: The subdomain's reduced system as if it stood alone.
        halo: The owners of the entries of a vector.
    """

    work: Subdomain

    def __init__(self, work: Subdomain, keep_p: bool) -> None:
        self.comm = work.comm
        with together(self.comm):  # this meets every fault, before any exchange
            self.local = reduced_system(work, keep_p)
        halos = [work.halos[field] for field in self.local.slices]
        stride = np.int64(max(work.outline.sizes.values()))
        numbers = [i * stride + halo.numbers.astype(np.int64) for i, halo in enumerate(halos)]
        owners = np.concatenate([halo.owners for halo in halos])
        self.halo = Halo(self.comm, np.concatenate(numbers), owners)
        self._counted = 1.0 * (owners == self.comm.rank)
        super().__init__(work, keep_p)
        self.operator = _Exchanging(self)  # type: ignore[assignment]

    def refreshed(self, x: np.ndarray) -> np.ndarray:
        return self.halo.spread(x[self.halo.owned])

    def rhs(self, fields: Mapping[str, Any] | None = None) -> np.ndarray:
        with together(self.comm):
            return super().rhs(fields)

    def recover(self, x: Any, fields: Mapping[str, Any] | None = None) -> Fields:
        return super().recover(self.refreshed(x), fields)

    def dot(self, x: np.ndarray, y: np.ndarray, span: slice = slice(None)) -> float:
        return self.comm.allreduce(dot(x * self._counted[span], y))

    def _products(self, Z: sp.csc_array, X: Any, field: str | None = None) -> Any:
        owned = (self.halo if field is None else self.work.halos[field]).owned
        return self.comm.allreduce(Z[owned].T @ X[owned])

    def _null_space(self) -> NullSpace:
        return self.work.once("joined null space", "condense", self._joined_null_space)

    def _joined_null_space(self) -> NullSpace:
        """A null vector of the whole is a sum of the subdomain's own on every subdomain."""
        local, halos = null_space(self.work), self.work.halos
        scale = 1 / self.local.weights[self.local.slices["pbar"]]
        mix = null_combinations(halos["pbar"], sp.csr_array(local.basis["pbar"]), scale)
        basis = {
            field: halos[field].spread_rows(sp.csr_array(Z @ mix)[halos[field].owned]).tocsc()
            for field, Z in local.basis.items()
        }
        return NullSpace(basis, self.comm.allreduce(local.defect if mix.nnz else 0.0, MPI.MAX))

    def _noise(self) -> np.ndarray:
        """Our entries of the force that the native back end draws."""
        numbers, rng = self.work.halos["u"].numbers, np.random.default_rng(0)
        noise = np.empty(numbers.size)
        for first in range(0, numbers.max(initial=-1) + 1, _NOISE_CHUNK):
            lo, hi = np.searchsorted(numbers, [first, first + _NOISE_CHUNK])
            noise[lo:hi] = rng.standard_normal(_NOISE_CHUNK)[numbers[lo:hi] - first]
        return noise


class _Exchanging(Operator):
    def __init__(self, reduced: DistributedSystem) -> None:
        super().__init__(reduced.size)
        self._matrix, self._halo = reduced.local.operator, reduced.halo

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._matrix.apply(self._halo.spread(x[self._halo.owned]))
