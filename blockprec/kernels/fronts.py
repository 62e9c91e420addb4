"""The symbolic side of the multifrontal factorisation: the order, and what the work will cost."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.kernels import csr


class _Rates(NamedTuple):
    """Seconds of one core with AVX-512, for float32, fitted to flows in 2D and 3D."""

    flop: float = 7e-12
    entry: float = 3e-9  # of the factors: its fresh page, and its way through the fronts
    unknown: float = 1.7e-7  # its row of the matrix, and its pivot
    solved_entry: float = 2e-10  # reading an entry of the factors once
    solved_unknown: float = 4e-8
    cut_edge: float = 4e-8  # of the graph of groups, in one level of dissection
    cut_vertex: float = 3e-7


class _Dissection(NamedTuple):
    saving: float = 0.4  # the share of minimum fill's flops that it usually saves on a large mesh
    depth: int = 4  # levels that bring most of that
    full_depth: int = 7  # levels that bring all of it
    full_margin: float = 2.0  # times their cost that the saving must be for those


RATES, _DISSECTION = _Rates(), _Dissection()

_PADDING = 12  # entries of a column that only fill up a vector register


class Structure(NamedTuple):
    """A square pattern. With `row_of`, it is that of groups, and each unknown names its own."""

    indptr: np.ndarray
    indices: np.ndarray
    row_of: np.ndarray

    @staticmethod
    def of(A: sp.csr_array) -> "Structure":
        return Structure(A.indptr, A.indices, np.empty(0, np.int32))


class Shares(NamedTuple):
    """The sum of sign V^T W over cells, as `core/fronts/factors.hpp` describes it."""

    ptr: np.ndarray = np.zeros(1, np.int64)
    unknowns: np.ndarray = np.empty(0, np.int32)
    start: np.ndarray = np.empty(0, np.int64)
    rank: np.ndarray = np.empty(0, np.int64)
    V: np.ndarray = np.empty(0)
    W: np.ndarray = np.empty(0)
    sign: float = 1.0
    offset: int = 0


class Summed(Protocol):
    """A sparse matrix plus the shares of cells, which need not be assembled to be factorised."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def summands(self) -> tuple[sp.csr_array, Shares]: ...
    def structure(self) -> Structure: ...
    def apply(self, x: np.ndarray) -> np.ndarray: ...
    def diagonal(self) -> np.ndarray: ...
    def matrix(self) -> sp.csr_array: ...


class _OnlySparse:
    def __init__(self, A: sp.csr_array) -> None:
        self._A, self.shape = A, A.shape

    def summands(self) -> tuple[sp.csr_array, Shares]:
        return self._A, Shares()

    def structure(self) -> Structure:
        return Structure.of(self._A)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return csr.product(self._A, x)

    def diagonal(self) -> np.ndarray:
        return csr.diagonal(self._A)

    def matrix(self) -> sp.csr_array:
        return self._A


def as_summed(A: sp.csr_array | Summed) -> Summed:
    return _OnlySparse(sp.csr_array(A, dtype=np.float64)) if sp.issparse(A) else A


class Cost(NamedTuple):
    """The counts of a factorisation, if no pivot is put off.

    Attributes:
        flops: Floating-point operations.
        entries: Of the factors: of L, and of U too if the matrix is not symmetric.
        waiting: The most entries at one time that are on their way from a front to its parent.
    """

    unknowns: int
    symmetric: bool
    flops: float
    entries: float
    waiting: float

    def nbytes(self, single: bool = True) -> float:
        """The peak of memory, in float32 or else in float64."""
        padding = _PADDING * self.unknowns * (1 if self.symmetric else 2)
        stored = self.entries + padding + 2 * self.waiting
        return (4 if single else 8) * stored + 80 * self.unknowns

    def seconds(self, single: bool = True) -> float:
        """The time of the factorisation on one core, from the counts and fixed rates."""
        work = RATES.flop * self.flops + RATES.entry * self.entries
        return work * (1 if single else 2) + RATES.unknown * self.unknowns

    def seconds_per_solve(self, single: bool = True) -> float:
        read = self.entries * (2 if self.symmetric else 1) * (1 if single else 2)
        return RATES.solved_entry * read + RATES.solved_unknown * self.unknowns


class Analysis:
    """What the pattern of a matrix tells about its factorisation. It keeps none of the values.

    Making one finds the groups of unknowns and their graph. The rest is done on demand.

    Args:
        velocities: How many unknowns come before the pressures, which helps to find the nodes.
    """

    def __init__(
        self, A: sp.csr_array | Summed, symmetric: bool = True, velocities: int = 0
    ) -> None:
        self.symmetric, self._velocities = symmetric, velocities
        self.needs_double = False  # set once float32 has failed, so that it is not tried again
        self.renew(A)

    def renew(self, A: sp.csr_array | Summed) -> None:
        """Start again, for another pattern."""
        self._size, structure = int(A.shape[0]), as_summed(A).structure()
        self._groups = _core.group_graph(
            structure, 0 if structure.row_of.size else self._velocities
        )
        self._tree: _core.FrontTree | None = None
        self._estimate: Cost | None = None

    def estimate(self) -> Cost:
        """The cost within about a factor of two, from a few passes over the graph."""
        if self._estimate is None:
            self._estimate = self._as_cost(_core.estimate_fronts(self._groups))
        return self._estimate

    def cost(self) -> Cost:
        """The cost exactly. This finds the order of elimination, which the factorisation uses."""
        return self._as_cost(self.tree().cost)

    def tree(self) -> _core.FrontTree:
        if self._tree is None:
            self._tree = _core.front_tree(self._order())
        return self._tree

    def restored(self, A: sp.csr_array | Summed) -> "Analysis":
        """Itself. A copy leaves the core's objects behind, and this makes them again."""
        if not hasattr(self, "_groups"):
            self.renew(A)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("symmetric", "_velocities", "needs_double")}

    def _order(self) -> _core.GroupOrder:
        """Minimum fill; or nested dissection, where that is worth its time and proves better."""
        groups, rule = self._groups, _DISSECTION
        greedy = _core.order_groups(groups, 0)
        saving = rule.saving * RATES.flop * greedy.flops * (1 if self.symmetric else 2)
        level = RATES.cut_edge * groups.edges + RATES.cut_vertex * groups.vertices
        if saving <= rule.depth * level:
            return greedy
        deep = saving > rule.full_margin * rule.full_depth * level
        dissected = _core.order_groups(groups, rule.full_depth if deep else rule.depth)
        return dissected if dissected.flops < greedy.flops else greedy

    def _as_cost(self, counts: tuple[float, float, float]) -> Cost:
        sides = 1 if self.symmetric else 2
        return Cost(self._size, self.symmetric, *(sides * count for count in counts))
