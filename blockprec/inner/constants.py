"""The constant velocities in the system's own basis, which multigrid must represent.

The components are the parts that the viscous blocks do not connect. For their constants, two
guesses cover the usual bases, and count only if the matrix confirms them. Any other basis gets
them from relaxation. Coupled components fall back on general smooth vectors.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from blockprec.condensation.block import Block
from blockprec.inner.coarsening import to_level
from blockprec.inner.level import Level
from blockprec.inner.multigrid import Multigrid
from blockprec.kernels.groups import Groups, relabel
from blockprec.krylov.cg import conjugate_gradients

log = logging.getLogger(__name__)

T = dict(vectors=5, sweeps=4, steps=4, rounds=1, guess=True)
_MAX_COMPONENTS = 3
_CONFIRMED = 0.2  # share of groups that must see a constant; those near a wall cannot


class Constants(NamedTuple):
    """Near-null vectors as columns, and in words how they were found."""

    vectors: np.ndarray
    how: str


def find_constants(block: Block, level: Level, component: np.ndarray) -> Constants:
    """`level` is the finest level of `block`, and `component` labels its connected unknowns."""
    groups = block.groups
    colour = _colours(groups, component, level)
    if colour is not None:
        node = relabel(groups.of.astype(np.int64) * _MAX_COMPONENTS + colour)
        mask = colour[:, None] == np.arange(colour.max(initial=0) + 1)
        diagonal = block.diagonal()
        for how, guess in _guesses(node):
            if T['guess'] and _annihilates(block, diagonal, guess):
                return Constants(mask * guess[:, None], how)
        start = _aligned(_relaxed(level, T['vectors']), np.sqrt(diagonal), node, colour, block)
        return Constants(_improved(level, start, mask), "constants found by relaxation")
    log.info("the velocity components could not be told apart; using a slower, general multigrid")
    return Constants(_smooth_vectors(level), "general smooth vectors")


def _colours(groups: Groups, component: np.ndarray, level: Level) -> np.ndarray | None:
    """Number the components within each piece of the mesh, or return None if they are coupled."""
    pairs = np.unique(groups.of.astype(np.int64) << 32 | component)
    group, label = pairs >> 32, pairs & 0xFFFFFFFF
    rank = np.arange(pairs.size) - np.searchsorted(group, group)
    colour = np.zeros(component.max(initial=0) + 1, np.int64)
    np.maximum.at(colour, label, rank)
    largest = np.bincount(component).max(initial=0)
    free = np.count_nonzero(np.bincount(component)[component] > 1)
    coupled = largest > 0.8 * free and level.L.indices.size > 0
    return None if coupled else np.minimum(colour, _MAX_COMPONENTS - 1)[component]


def _guesses(node: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "nodal basis", np.ones(node.size)
    first = node > np.maximum.accumulate(np.append(-1, node[:-1]))
    yield "modal basis", first.astype(np.float64)


def _annihilates(block: Block, diagonal: np.ndarray, v: np.ndarray) -> bool:
    of = block.groups.of
    left, size = (np.bincount(of, w) for w in (block.apply(v) ** 2 / diagonal, v * v * diagonal))
    coupled = left < (1 - 1e-9) * size  # leaves out Dirichlet unknowns
    return np.count_nonzero(left < 1e-9 * size) >= _CONFIRMED * np.count_nonzero(coupled) > 0


def _relaxed(level: Level, count: int) -> np.ndarray:
    """Random vectors after some symmetric sweeps on A x = 0. Locally they are nearly constant."""
    smoother, rng = Multigrid(level), np.random.default_rng(0)
    columns = []
    for _ in range(count):
        x = rng.standard_normal(level.size)
        for _ in range(T['sweeps']):
            x -= smoother.cycle(level.multiply(x))
        columns.append(level.S_T.multiply(x))
    return np.column_stack(columns)


def _aligned(
    X: np.ndarray, root: np.ndarray, node: np.ndarray, colour: np.ndarray, block: Block
) -> np.ndarray:
    """On each node, one component of one group, the dominant combination of the columns of X.

    Signs are made to agree along the links between nodes that are most nearly parallel.
    """
    n, count = node.size, node.max(initial=-1) + 1
    total = sp.csr_array((np.ones(n), (node, np.arange(n))), shape=(count, n))
    Y = X * root[:, None]
    heaviest = np.zeros(count)
    np.maximum.at(heaviest, node, weight := np.einsum("ij,ij->i", Y, Y))
    mix = np.zeros((count, X.shape[1]))
    mix[node[weight == heaviest[node]]] = Y[weight == heaviest[node]]
    for _ in range(2):  # power iteration
        mix = total @ (Y * np.einsum("ij,ij->i", Y, mix[node])[:, None])
        mix /= np.maximum(np.linalg.norm(mix, axis=1), 1e-300)[:, None]

    table = np.full((block.groups.ptr.size - 1, _MAX_COMPONENTS), -1)
    table[block.groups.of, colour] = node
    links = sp.triu(block.graph(block), 1, format="coo")
    a, b = table[links.row].ravel(), table[links.col].ravel()
    a, b = (end[(a >= 0) & (b >= 0)].astype(np.int32) for end in (a, b))
    doubt = 2 - abs(np.einsum("ij,ij->i", mix[a], mix[b]))
    tree = minimum_spanning_tree(sp.csr_array((doubt, (a, b)), shape=(count, count))).tocoo()

    # Two copies of each node, one for each sign; a link that flips the sign crosses over.
    flip = count * (np.einsum("ij,ij->i", mix[tree.row], mix[tree.col]) < 0)
    ends = np.r_[tree.row, tree.row + count], np.r_[tree.col + flip, tree.col + count - flip]
    cover = sp.csr_array((np.ones(ends[0].size), ends), shape=(2 * count, 2 * count))
    side = connected_components(cover, directed=False)[1]
    sign = np.where(side[:count] < side[count:], 1.0, -1.0)
    return np.einsum("ij,ij->i", X, (mix * sign[:, None])[node])


def _improved(level: Level, v: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Inverse iteration makes `v` smooth on all scales, and keeps its sign in each component."""
    for _ in range(T['rounds']):
        multigrid = Multigrid(level, to_level(level, mask * v[:, None]))
        v = level.S_T.multiply(_inverse(multigrid, level.S_inverse_T.multiply(v)))
    return mask * v[:, None]


def _smooth_vectors(level: Level) -> np.ndarray:
    """The lowest modes, by inverse iteration with a hierarchy built on the last estimate."""
    N = to_level(level, _relaxed(level, 2 * _MAX_COMPONENTS))
    for _ in range(3):
        multigrid = Multigrid(level, N)
        N = np.linalg.qr(np.column_stack([_inverse(multigrid, v.copy()) for v in N.T]))[0]
    return np.column_stack([level.S_T.multiply(v.copy()) for v in N.T])


def _inverse(multigrid: Multigrid, b: np.ndarray) -> np.ndarray:
    level = multigrid.levels[0]
    return conjugate_gradients(level.multiply, lambda r: multigrid.cycle(r.copy()), b, T['steps'])
