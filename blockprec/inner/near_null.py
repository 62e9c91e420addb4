"""The near-null space of a block, in the system's own basis, which multigrid must represent.

The components are the parts that the viscous blocks do not connect. For their constants, two
guesses cover the usual bases, and count only if the matrix confirms them. Any other basis gets
them from relaxation. Coupled components get general smooth vectors, and a mass needs none.
"""

import logging
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from blockprec.condensation import ReducedSystem, evenness
from blockprec.condensation.block import Block
from blockprec.inner.alignment import Nodes
from blockprec.inner.coarsening import Coarsening
from blockprec.inner.level import Level
from blockprec.inner.multigrid import Multigrid
from blockprec.inner.smooth_vectors import random_vectors, relaxed, smooth_vectors
from blockprec.inner.tuning import CYCLES, GUESSES, SEARCH
from blockprec.kernels.groups import Groups, offsets, relabel
from blockprec.kernels.vectors import dot
from blockprec.krylov.cg import conjugate_gradients

log = logging.getLogger(__name__)

_MAX_COMPONENTS = 3


class NearNull(NamedTuple):
    """Near-null vectors, and what finding them has shown of the block."""

    vectors: np.ndarray  # as columns
    how: str  # in words, for the user
    energy: float = 1.0  # the least of them, relative to the diagonal; zero if A is singular
    spread: float = math.inf  # of the diagonal over the mesh, where a guess was confirmed
    cycle: Multigrid | None = None  # the multigrid on them, if that was made on the way
    like_a_mass: bool = False  # if so, no vector is near null, and sweeps invert the block


class Clues(NamedTuple):
    """What is known of a block beside its entries."""

    component: np.ndarray | None = None  # labels the connected unknowns of a velocity
    constant: np.ndarray | None = None  # of a scalar field, unconfirmed
    flow: ReducedSystem | None = None  # with the user's vectors, and how even its mesh is
    start: np.ndarray | None = None  # smooth vectors from an earlier search, as scaled rows


def find_near_null(block: Block, level: Level, clues: Clues) -> NearNull:
    """`level` is the finest level of `block`. The cheapest means are tried first."""
    diagonal, scalar = block.diagonal(), np.zeros(level.size, np.int64)
    component, known = clues.component, clues.constant
    if known is not None:
        size = abs(known) * np.sqrt(diagonal)
        known = np.where(size > GUESSES.noise * size.max(initial=0.0), known, 0.0)
        if seen := _confirmed(block, diagonal, known, scalar, guessed=False):
            return NearNull(known[:, None], "known", *seen)
    colour = scalar if component is None else _colours(block.groups, component, level)
    if colour is None:
        return _of_a_mass(level, np.ones((level.size, 1))) or _of_coupled(level, clues)

    mask = np.eye(colour.max(initial=0) + 1).take(colour, axis=0)
    parts = scalar if component is None else component
    if seen := _confirmed(block, diagonal, np.ones(colour.size), parts):
        return NearNull(mask, "nodal basis", *seen)
    # A node is one component of one group.
    node = relabel(block.groups.of.astype(np.int64) * _MAX_COMPONENTS + colour)
    first = 1.0 * (node > np.maximum.accumulate(np.append(-1, node))[:-1])
    if seen := _confirmed(block, diagonal, first, parts):
        return NearNull(mask * first[:, None], "modal basis", *seen)
    if level.exact:
        return NearNull(mask, "one exact block")
    if component is not None and not block.by_cells and (found := _of_a_mass(level, mask)):
        return found

    nodes = Nodes(node, block.groups.of, colour, block.graph(block))
    spread = evenness.spread(clues.flow) if clues.flow else math.inf
    return _by_relaxation(level, nodes, diagonal, mask, spread)


def are_coupled(component: np.ndarray) -> bool:
    """Whether one connected part holds nearly all velocities, those of Dirichlet rows aside."""
    sizes = np.bincount(component)
    return bool(sizes.max(initial=0) > 0.8 * sizes[sizes > 1].sum() > 0)


def _of_a_mass(level: Level, vectors: np.ndarray) -> NearNull | None:
    """None unless the smoother alone damps every mode."""
    sweep = Multigrid(level, scaled=True)
    if sweep.lowest() < SEARCH.like_a_mass:
        return None
    return NearNull(vectors, "sweeps alone, on a block like a mass", cycle=sweep, like_a_mass=True)


def _of_coupled(level: Level, clues: Clues) -> NearNull:
    log.info("the velocity components are coupled; using a slower, general multigrid")
    how, start = "coupled components, general smooth vectors", clues.start
    given = clues.flow.given_near_null() if clues.flow else None
    if given is not None and given.any():
        how = "coupled components, from the given near-null space"
        if start is None:
            start = np.ascontiguousarray(level.scaled(given[:, given.any(axis=0)]).T)
            start /= np.linalg.norm(start, axis=1)[:, None]
    cycle, X, energy = smooth_vectors(level, start)
    return NearNull(np.ascontiguousarray(level.unscaled(X).T), how, energy, cycle=cycle)


def _by_relaxation(
    level: Level, nodes: Nodes, diagonal: np.ndarray, mask: np.ndarray, spread: float
) -> NearNull:
    """The constant of each component, from the signs on which smooth vectors agree."""
    how, even = "found by relaxation", spread < CYCLES.even
    X = random_vectors(level, SEARCH.samples_if_even if even else SEARCH.samples)
    relax = partial(relaxed, level)
    for _ in range(SEARCH.alignments):
        X = relaxed(level, X, SEARCH.aligning)
        v, agreement = nodes.aligned(level.unscaled(X), diagonal)
        if agreement > SEARCH.agreed:
            break
    even &= agreement > SEARCH.agreed
    if even:  # the constant has about one size on all nodes, and relaxing corrects the rest
        v /= np.maximum(nodes.lengths(v, diagonal), 1e-300)[nodes.groups.of]
        (v,) = level.unscaled(relax(level.scaled(v[:, None]).T))
    vectors = mask * v[:, None]
    N = level.scaled(vectors)
    finest = Coarsening(level)
    cycle = Multigrid(level, N, scaled=True, finest=finest)
    inverse = partial(conjugate_gradients, level.multiply, cycle.apply)
    if even:
        w = inverse(N @ np.ones(N.shape[1]), 2)
        energy, d = dot(w, level.multiply(w)) / dot(w, w), N.shape[1]
        if energy * (level.size / d) ** (2 / d) < SEARCH.walls:
            return NearNull(vectors, how, energy, spread, cycle)

    # Inverse iteration makes v smooth on all scales. One component at a time keeps its sign.
    X = relax(np.array([inverse(x, 4) for x in np.ascontiguousarray(N.T)]))
    lengths, energies = (X * X).sum(axis=1), (X * level.multiply_many(X)).sum(axis=1)
    energy = (energies[lengths > 0] / lengths[lengths > 0]).min(initial=1.0)
    vectors = mask * level.unscaled(X).T
    cycle = Multigrid(level, level.scaled(vectors), scaled=True, finest=finest)
    return NearNull(vectors, how, energy, cycle=cycle)


def _colours(groups: Groups, component: np.ndarray, level: Level) -> np.ndarray | None:
    """Number the components within each piece of the mesh, or return None if they are coupled."""
    sizes = np.bincount(component)
    linked = np.flatnonzero(sizes > 1)  # leaves out Dirichlet unknowns
    if not level.exact and are_coupled(component):
        return None
    # Where one group holds all components, it numbers them for the whole mesh.
    rows: np.ndarray | slice = slice(None)
    if linked.size:
        members = groups.in_order(groups.of[[np.argmax(component == linked[0])]])
        rows = members if np.isin(linked, component[members]).all() else rows
    key = groups.of[rows].astype(np.int64) << 32 | component[rows]
    pairs = np.empty((node := relabel(key)).max(initial=-1) + 1, np.int64)
    pairs[node] = key
    pairs.sort()
    group, label = pairs >> 32, pairs & 0xFFFFFFFF
    rank = np.arange(pairs.size) - np.searchsorted(group, group)
    colour = np.zeros(sizes.size, np.int32)
    np.maximum.at(colour, label, rank)
    return np.minimum(colour, _MAX_COMPONENTS - 1).take(component)


def _confirmed(
    block: Block, diagonal: np.ndarray, v: np.ndarray, component: np.ndarray, guessed: bool = True
) -> tuple[float, float] | None:
    """If the block annihilates v away from the walls: v's energy and the diagonal's spread."""
    Av, count = block.apply(v), block.groups.ptr.size - 1
    sample = np.sort(
        np.random.default_rng(0).choice(count, min(count, GUESSES.sample), replace=False)
    )
    left, size = _by_group(block.groups, sample, diagonal, v, Av)
    seen, coupled = left < 1e-9 * size, left < (1 - 1e-9) * size  # Dirichlet unknowns are neither
    if not seen.sum() >= GUESSES.confirmed * coupled.sum() > 0:
        return None
    if guessed and not block.by_cells and seen.sum() < GUESSES.certain * coupled.sum():
        # On a regular mesh a row may cancel by symmetry, as a vertex does in a hierarchical basis.
        # A true constant is seen in whole regions, by most neighbours too.
        lefts, wholes = _by_group(block.groups, np.arange(count), diagonal, v, Av)
        everywhere = lefts < 1e-9 * wholes
        if everywhere[block.graph(block).tocsr()[sample[seen]].indices].mean() < GUESSES.certain:
            return None
    energies, sizes = np.bincount(component, v * Av), np.bincount(component, v * v * diagonal)
    low, high = np.quantile(size[coupled], [0.005, 0.995])
    return float(np.min(energies[sizes > 0] / sizes[sizes > 0])), float(high / low)


def _by_group(
    groups: Groups, chosen: np.ndarray, diagonal: np.ndarray, v: np.ndarray, Av: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The squares of Av and of v on some groups, in natural units."""
    rows, starts = groups.in_order(chosen), offsets(groups.sizes[chosen])[:-1]
    left = np.add.reduceat(Av[rows] ** 2 / diagonal[rows], starts)
    return left, np.add.reduceat(v[rows] ** 2 * diagonal[rows], starts)
