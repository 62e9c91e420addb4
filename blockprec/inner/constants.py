"""The constant velocities in the system's own basis, which multigrid must represent.

The components are the parts that the viscous blocks do not connect. For their constants, two
guesses cover the usual bases, and count only if the matrix confirms them. Any other basis gets
them from relaxation. Coupled components fall back on general smooth vectors.
"""

import logging
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from blockprec.condensation.block import Block
from blockprec.inner.level import Level
from blockprec.inner.multigrid import Multigrid
from blockprec.kernels.groups import Groups, relabel
from blockprec.krylov.cg import conjugate_gradients
from blockprec.krylov.driver import Apply

log = logging.getLogger(__name__)

GUESSED = ("nodal basis", "modal basis")

_MAX_COMPONENTS = 3
_CONFIRMED = 0.2  # share of groups that must see a constant; those near a wall cannot
_VECTORS = 7  # enough that they never all vanish in one place
_SWEEPS, _MAX_ROUNDS, _AGREED = 10, 4, 0.9  # relax until neighbours agree to this cosine
_STEPS = 4  # of conjugate gradients, in a step of inverse iteration


class Constants(NamedTuple):
    """Near-null vectors as columns, and in words how they were found."""

    vectors: np.ndarray
    how: str


def find_constants(
    block: Block, level: Level, component: np.ndarray | None, known: np.ndarray | None = None
) -> Constants:
    """`level` is the finest level of `block`. `component` labels its connected unknowns, and is
    None for a scalar field, whose constant may be `known`."""
    if known is not None and _annihilates(block, block.diagonal(), known):
        return Constants(known[:, None], "known")
    scalar = np.zeros(level.size, np.int64)
    colour = scalar if component is None else _colours(block.groups, component, level)
    if colour is None:
        log.info("the velocity components are coupled; using a slower, general multigrid")
        return Constants(_smooth_vectors(level), "coupled components, general smooth vectors")

    # A node is one component of one group.
    node = relabel(block.groups.of.astype(np.int64) * _MAX_COMPONENTS + colour)
    mask = colour[:, None] == np.arange(colour.max(initial=0) + 1)
    diagonal = block.diagonal()
    first = node > np.maximum.accumulate(np.append(-1, node))[:-1]
    for how, guess in zip(GUESSED, (np.ones(node.size), 1.0 * first), strict=True):
        if _annihilates(block, diagonal, guess):
            return Constants(mask * guess[:, None], how)
    if level.exact:
        return Constants(1.0 * mask, "one exact block")

    X, links = _random(level, _VECTORS), _links(block, node, colour)
    for _ in range(_MAX_ROUNDS):
        X = _relaxed(level, X)
        v, agreement = _aligned(_from_level(level, X), np.sqrt(diagonal), node, links)
        if agreement > _AGREED:
            break
    # Inverse iteration makes v smooth on all scales. One component at a time keeps its sign.
    N = level.scaled(mask * v[:, None])
    N = _relaxed(level, _inverse(level, N))
    return Constants(mask * _from_level(level, N), "found by relaxation")


def _colours(groups: Groups, component: np.ndarray, level: Level) -> np.ndarray | None:
    """Number the components within each piece of the mesh, or return None if they are coupled."""
    key = groups.of.astype(np.int64) << 32 | component
    pairs = np.empty((node := relabel(key)).max(initial=-1) + 1, np.int64)
    pairs[node] = key
    pairs.sort()
    group, label = pairs >> 32, pairs & 0xFFFFFFFF
    rank = np.arange(pairs.size) - np.searchsorted(group, group)
    colour = np.zeros(component.max(initial=0) + 1, np.int64)
    np.maximum.at(colour, label, rank)
    sizes = np.bincount(component)
    sizes = sizes[sizes > 1]  # leaves out Dirichlet unknowns
    coupled = not level.exact and sizes.max(initial=0) > 0.8 * sizes.sum()
    return None if coupled else np.minimum(colour, _MAX_COMPONENTS - 1)[component]


def _annihilates(block: Block, diagonal: np.ndarray, v: np.ndarray) -> bool:
    of = block.groups.of
    left, size = (np.bincount(of, w) for w in (block.apply(v) ** 2 / diagonal, v * v * diagonal))
    coupled = left < (1 - 1e-9) * size  # leaves out Dirichlet unknowns
    return bool(np.sum(left < 1e-9 * size) >= _CONFIRMED * np.sum(coupled) > 0)


def _random(level: Level, count: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((level.size, count))


def _relaxed(level: Level, X: np.ndarray) -> np.ndarray:
    """The columns of X after sweeps on A x = 0, which leave them locally almost constant."""
    smoother = Multigrid(level, cycles=_SWEEPS, scaled=True)
    return _each(lambda x: x - smoother.apply(level.multiply(x)), X)


def _from_level(level: Level, X: np.ndarray) -> np.ndarray:
    return _each(level.S_T.multiply, X)


def _each(function: Apply, X: np.ndarray) -> np.ndarray:
    return np.column_stack([function(x) for x in np.ascontiguousarray(X.T)])


def _links(block: Block, node: np.ndarray, colour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of nodes of one component in neighbouring groups."""
    table = np.full((block.groups.ptr.size - 1, _MAX_COMPONENTS), -1, np.int32)
    table[block.groups.of, colour] = node
    neighbours = sp.triu(block.graph(block).tocsr(), 1, format="coo")
    a, b = table[neighbours.row].ravel(), table[neighbours.col].ravel()
    present = (a >= 0) & (b >= 0)
    return a[present], b[present]


def _aligned(
    X: np.ndarray, root: np.ndarray, node: np.ndarray, links: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, float]:
    """On each node, the dominant combination of the columns of X.

    Signs are made to agree along the links between nodes that are most nearly parallel.
    Also returns the cosine of the weakest of those links, a few outliers aside.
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

    a, b = links
    doubt = 2 - abs(np.einsum("ij,ij->i", mix[a], mix[b]))
    tree = minimum_spanning_tree(sp.csr_array((doubt, (a, b)), shape=(count, count))).tocoo()

    # Two copies of each node, one for each sign; a link that flips the sign crosses over.
    flip = count * (np.einsum("ij,ij->i", mix[tree.row], mix[tree.col]) < 0)
    ends = np.r_[tree.row, tree.row + count], np.r_[tree.col + flip, tree.col + count - flip]
    cover = sp.csr_array((np.ones(ends[0].size), ends), shape=(2 * count, 2 * count))
    side = connected_components(cover, directed=False)[1]
    sign = np.where(side[:count] < side[count:], 1.0, -1.0)
    agreement = 2 - float(np.quantile(tree.data, 0.99)) if tree.nnz else 1.0
    return np.einsum("ij,ij->i", X, (mix * sign[:, None])[node]), agreement


def _smooth_vectors(level: Level) -> np.ndarray:
    """The lowest modes, by inverse iteration with a hierarchy built on the last estimate."""
    N = _relaxed(level, _random(level, 2 * _MAX_COMPONENTS))
    for _ in range(3):
        N = np.linalg.qr(_inverse(level, N))[0]
    return _from_level(level, N)


def _inverse(level: Level, N: np.ndarray) -> np.ndarray:
    """A step of inverse iteration on each column, with the multigrid that they define."""
    cycle = Multigrid(level, N, scaled=True).apply
    return _each(lambda x: conjugate_gradients(level.multiply, cycle, x, _STEPS), N)
