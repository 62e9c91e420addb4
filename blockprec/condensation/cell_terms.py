"""The cells' share of a condensed matrix, the sum of V^T W, and how to apply it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.cells import Incidence
from blockprec.kernels.groups import Groups, grouped, pattern

_SLICES = 12  # the number of slices is a multiple of this, which suits many numbers of threads
_BYTES_PER_SLICE = 8_000_000  # at most


class Factors(NamedTuple):
    """A cell's share is V^T W. Each has rank[K] rows, which follow each other from start[K]."""

    start: np.ndarray
    rank: np.ndarray
    data: np.ndarray  # W
    left: np.ndarray  # V
    gram: bool  # whether V is W


class Slices(NamedTuple):
    """The cells in ranges that threads can apply at once. Slice s begins with cell cuts[s].

    Each unknown is owned by one slice. Another slice that touches it is lent an entry beyond the
    end of the result, which is added last. So the sum does not depend on the number of threads.
    """

    cuts: np.ndarray
    owned: Groups
    target: np.ndarray  # where each entry of incidence.trace is added
    lent: np.ndarray  # the unknown for each entry beyond the end
    lent_ptr: np.ndarray  # where each slice's part of `lent` begins
    returned: Groups  # those entries, by the slice that owns their unknown


class CondensedMatrix(NamedTuple):
    """K + sign * sum of V^T W, as the core takes it."""

    K: sp.csr_array
    sign: float
    groups: Groups
    incidence: Incidence
    factors: Factors


class CellTerms(NamedTuple):
    """The sum of V^T W, and its diagonal."""

    groups: Groups
    incidence: Incidence
    factors: Factors
    diagonal: np.ndarray
    slices: Slices

    def added_to(self, K: sp.csr_array, sign: float) -> CondensedMatrix:
        return CondensedMatrix(K, sign, self.groups, self.incidence, self.factors)

    def apply(self, K: sp.csr_array, sign: float, x: np.ndarray) -> np.ndarray:
        """(K + sign * sum of V^T W) x."""
        return self.apply_many(K, sign, [x])[0]

    def apply_many(
        self, K: sp.csr_array, sign: float, xs: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """`apply` for each vector, in one pass over the factors."""
        size = self.diagonal.size
        ys = [np.empty(size + self.slices.lent.size) for _ in xs]
        _core.apply_condensed(self.added_to(K, sign), self.slices, list(xs), ys)
        return [y[:size] for y in ys]

    def energies(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each cell's share of x . (sum of V^T W) y."""
        out = np.empty(self.factors.rank.size)
        _core.cell_energies(self.groups, self.incidence, self.factors, x, y, out)
        return out

    def cells_of_groups(self) -> sp.csr_array:
        """Which groups touch which cells, as a matrix of ones."""
        shape = self.groups.sizes.size, self.factors.rank.size
        return pattern(self.incidence.ptr, self.incidence.cell, shape)

    def weighted(self, weights: np.ndarray) -> "CellTerms":
        """The sum with each cell's share multiplied by its weight."""
        start, rank, W, V, is_gram = self.factors
        lengths = np.diff(self.incidence.trace_ptr)
        root = np.repeat(np.sqrt(weights), np.maximum(rank, 0) * lengths)
        factors = Factors(start, rank, W := W * root, W if is_gram else V * root, is_gram)
        squares = np.empty(self.incidence.trace.size)
        _core.cell_diagonals(self.incidence, factors, squares)
        return self._replace(
            factors=factors, diagonal=_summed(self.groups, self.incidence, squares)
        )


def cell_terms(
    groups: Groups, incidence: Incidence, factors: Factors, squares: np.ndarray
) -> CellTerms:
    """`squares` has the diagonal of each cell's share."""
    slices = _slices(incidence, groups.of.size, factors.data.nbytes)
    return CellTerms(groups, incidence, factors, _summed(groups, incidence, squares), slices)


def no_cells(groups: Groups) -> CellTerms:
    """An empty sum, for a matrix that is only sparse."""
    zero, narrow, wide = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.int64)
    none = np.empty(0)
    incidence = Incidence(np.zeros_like(groups.ptr), narrow, wide, zero, narrow, zero, narrow)
    return cell_terms(groups, incidence, Factors(wide, wide, none, none, True), none)


def _summed(groups: Groups, incidence: Incidence, values: np.ndarray) -> np.ndarray:
    """For each unknown, the sum of the values that its cells have for it."""
    total = np.zeros(groups.of.size)
    np.add.at(total, incidence.trace, values)
    return total


def _slices(incidence: Incidence, size: int, nbytes: int) -> Slices:
    """For so many unknowns, and factors of so many bytes."""
    count = _SLICES * (1 + (nbytes + 50 * size) // (_SLICES * _BYTES_PER_SLICE))
    cuts = (incidence.trace_ptr.size - 1) * np.arange(count + 1, dtype=np.int64) // count
    owner, lent_ptr = np.empty(size, np.int32), np.empty_like(cuts)
    target, lent = np.empty_like(incidence.trace), np.empty_like(incidence.trace)
    _core.assign_owners(incidence, cuts, owner, target, lent, lent_ptr)
    lent = lent[: lent_ptr[-1]].copy()
    return Slices(cuts, grouped(owner, count), target, lent, lent_ptr, grouped(owner[lent], count))
