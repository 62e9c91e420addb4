"""A non-symmetric block, put in the order of a sweep and scaled so that its basis drops out.

The result is K = S [A G; D -C] S^T, with S block diagonal. The diagonal blocks of sym(A), and of
sym(C) + D D^T, are then the identity, so K is safe to round to float32.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec import _core
from blockprec.condensation import assembling
from blockprec.condensation.block import Block
from blockprec.condensation.cell_terms import no_cells
from blockprec.errors import NotDefiniteError
from blockprec.kernels import panels
from blockprec.kernels.groups import grouped, offsets
from blockprec.kernels.ilu import Stages
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern

# Slabs let threads share a sweep, but weaken it. The matrix alone fixes their number.
_ENTRIES_PER_SLAB, _LAYERS_PER_SLAB, _MAX_SLABS = 400_000, 10, 16
_BEFORE = 0.6  # the share of a pressure's velocities that a sweep visits before it
_PIVOT = 1e-13


@dataclass
class Balanced:
    K: Panels  # its pattern is symmetric and sorted
    S: Panels  # S and S^T keep the numbering of the block on their outer side
    S_T: Panels
    is_pressure: np.ndarray  # for each group
    stages: Stages

    @property
    def in_seam(self) -> np.ndarray:
        """Marks the groups that lie between two slabs."""
        slabs, number = self.stages[len(self.stages) // 3], np.arange(self.is_pressure.size)
        return (number < slabs[0]) | (number >= slabs[-1])

    def scaled(self, X: np.ndarray) -> np.ndarray:
        """S^-T X in place, for solutions in the columns of X that are in the order of K."""
        _core.unscale(self.S, self.S.rows, X, X)
        return X


def balanced(block: Block, velocities: int) -> Balanced:
    """The first `velocities` unknowns of `block` are velocities, and the others pressures."""
    groups, graph = block.groups, block.graph(block).tocsr()
    graph = graph + graph.T + sp.eye_array(graph.shape[0], dtype=np.float32, format="csr")
    order, stages = _sweep_order(graph, groups.sizes)
    order = _pressures_deferred(graph, order, stages, groups.ptr[:-1] >= velocities)
    graph = graph[order][:, order]
    graph.sort_indices()
    ptr, is_pressure = offsets(groups.sizes[order]), groups.ptr[order] >= velocities

    R = panels.zeros(Pattern.of(graph), ptr, ptr, np.float64)
    assembling.fill(R, block.source(block, order, order))
    S, K = _scaling(R, is_pressure, block.name), panels.zeros(R.blocks, ptr, ptr)
    _core.balance(R, S, K)
    unknowns = groups.in_order(order)
    S_T = S.transposed().acting_on(unknowns, None)
    return Balanced(K, S.acting_on(None, unknowns), S_T, is_pressure, stages)


def balanced_coarse(A: sp.csr_array, ptr: np.ndarray, velocities: int) -> Balanced:
    """For a coarse matrix, whose aggregate I has the unknowns ptr[I]..ptr[I + 1]."""
    groups = grouped(np.repeat(np.arange(ptr.size - 1), np.diff(ptr)))
    return balanced(Block("the coarse matrix", A, no_cells(groups), 1.0, None, False), velocities)


def diagonal_scaling(block: Block) -> Panels:
    """S alone, for a block of velocities."""
    ptr, members = block.groups[:2]
    R = assembling.fill(panels.block_diagonal(ptr, np.float64), block.source(block))
    return _scaling(R, np.zeros(ptr.size - 1, bool), block.name).acting_on(members, members)


def _scaling(R: Panels, is_pressure: np.ndarray, name: str) -> Panels:
    S = panels.block_diagonal(R.rptr)
    for pressures in (False, True):
        if not _core.balancing_blocks(R, S, is_pressure, pressures, _PIVOT):
            raise NotDefiniteError(
                f"{name} has a zero on its diagonal that no velocity accounts for. Use 'direct'."
            )
    return S


def _sweep_order(graph: sp.csr_array, sizes: np.ndarray) -> tuple[np.ndarray, Stages]:
    """Reverse Cuthill-McKee, cut into slabs that threads can sweep at once.

    Slabs run forwards and backwards in turn, as in a twisted factorisation. The seams from which
    two of them start come first, and those at which two end come last.
    """
    order, count = reverse_cuthill_mckee(graph, symmetric_mode=True), sizes.size
    position = np.empty_like(order)
    position[order] = np.arange(count)
    furthest = np.maximum.reduceat(position[graph.indices], graph.indptr[:-1])
    reach = np.maximum.accumulate(furthest[order]) + 1  # where the neighbours so far end
    layers = count / np.mean(reach - np.arange(count))
    stored = sizes @ np.add.reduceat(sizes[graph.indices], graph.indptr[:-1])
    most = min(stored / _ENTRIES_PER_SLAB, max(layers / _LAYERS_PER_SLAB, 2), _MAX_SLABS)
    slabs = 2 ** int(np.log2(max(most, 1)))

    cuts = [0]  # slabs and seams alternate
    for middle in range(count // slabs, count - slabs, count // slabs or 1):
        start = max(middle - (reach[middle] - middle) // 2, reach[cuts[-1] - 1] * (cuts[-1] > 0), 1)
        if reach[start - 1] < count:
            cuts += [int(start), int(reach[start - 1])]
    parts = [order[lo:hi] for lo, hi in pairwise([*cuts, count])]
    parts[2::4] = [part[::-1] for part in parts[2::4]]
    stages: Stages = []
    ordered: list[np.ndarray] = []
    end = 0
    for stage in (parts[3::4], parts[::2], parts[1::4]):
        if stage:
            stages.append((end + offsets(np.array([part.size for part in stage]))).tolist())
            ordered, end = ordered + stage, stages[-1][-1]
    return np.concatenate(ordered), stages


def _pressures_deferred(
    graph: sp.csr_array, order: np.ndarray, stages: Stages, is_pressure: np.ndarray
) -> np.ndarray:
    """`order`, with each pressure behind most of its velocities, but still in its own slab.

    Its pivot comes from those before it. With too few of them, the sweep is unstable.
    """
    place = np.argsort(order)
    pressures = np.flatnonzero(is_pressure)
    D = graph[pressures][:, np.flatnonzero(~is_pressure)]
    D = sp.csr_array(
        (D.data, place[~is_pressure][D.indices], D.indptr), (len(pressures), len(order))
    )
    D.sort_indices()
    counts = np.diff(D.indptr)
    moved = pressures[counts > 0]
    target = D.indices[(D.indptr[:-1] + (_BEFORE * (counts - 1)).round().astype(int))[counts > 0]]
    cuts = np.unique(np.concatenate(stages))
    last = cuts[np.searchsorted(cuts, place[moved], "right")] - 1
    keys = 2 * place
    keys[moved] = 2 * np.clip(target, place[moved], last) + 1
    return np.argsort(keys, kind="stable")
