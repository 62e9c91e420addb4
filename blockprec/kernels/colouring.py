"""Cutting a graph into pieces: compact chunks that threads can sweep at once, and aggregates."""

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec import _core
from blockprec.kernels.groups import Groups, grouped, offsets
from blockprec.kernels.patterns import Pattern

Stages = list[list[int]]  # each cuts some rows into ranges that do not touch each other


def sweep_order(graph: Pattern, size: int) -> tuple[np.ndarray, Stages]:
    """Chunks of up to `size` rows, one colour after another (Iwashita, Nakashima and Takahashi,
    2012). Returns the order, and for each colour where its chunks begin and end in it."""
    count = graph.width
    # Within a chunk the sweep moves as a front. A user's order may put all vertices first, which
    # smooths badly in a hierarchical basis.
    front = reverse_cuthill_mckee(graph.tocsr(), True) if count else np.arange(0, dtype=np.int32)
    if count < 4 * size:
        return front.astype(np.int32), [[0, count]]
    _core.grow_chunks(graph, size, labels := np.empty(count, np.int32))
    chunks = grouped(labels)
    colour = _colour(graph, chunks, 1)
    # Knowing how many colours it takes, the second pass loads them evenly.
    colours = grouped(_colour(graph, chunks, int(colour.max()) + 1))
    cuts, ends = offsets(chunks.sizes[colours.members]).tolist(), colours.ptr.tolist()
    stages = [cuts[ends[c] : ends[c + 1] + 1] for c in range(len(ends) - 1)]
    return front[grouped(chunks.of[front]).in_order(colours.members)], stages


def aggregate(graph: Pattern) -> np.ndarray:
    """Label the rows of a symmetric graph as Vanek, Mandel and Brezina do: first whole
    neighbourhoods, which the remaining rows then join. A row with no neighbour gets -1."""
    _core.aggregate(graph, label := np.empty(graph.width, np.int32))
    return label


def _colour(graph: Pattern, chunks: Groups, colours: int) -> np.ndarray:
    """Each chunk takes the least used of the colours that no neighbour has, or else a new one."""
    _core.colour_chunks(graph, chunks, colours, colour := np.empty(chunks.ptr.size - 1, np.int32))
    return colour
