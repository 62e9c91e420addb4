"""Numbering the nodes of a distributed graph, and dealing them to the ranks."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec.inner.petsc import MPI, Options, PETSc, default_options, has_package
from blockprec.petsc import matrices
from blockprec.petsc.exchange import Post, bounds_of, collected

_FEW_NODES = 16  # to a rank; the partitioners fail on graphs that are nearly empty
_WEIGHT = 30  # of a link of mean strength, since the partitioners take whole numbers


def numbered(comm: MPI.Comm, keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the distinct keys of all ranks from 0, in ascending order, and count them."""
    keys, which = np.unique(keys, return_inverse=True)
    low = comm.allreduce(float(keys.min(initial=2**63 - 1)), MPI.MIN)
    high = comm.allreduce(float(keys.max(initial=-(2**63))), MPI.MAX)
    share = (keys - low) / max(high - low, 1.0)
    post = Post(comm, np.minimum(share * comm.size, comm.size - 1).astype(int))
    distinct, number = np.unique(post.send(keys), return_inverse=True)
    bounds = bounds_of(comm, distinct.size)
    return post.answer(number + bounds[comm.rank])[which], int(bounds[-1])


def dealt(
    comm: MPI.Comm, bounds: np.ndarray, links: tuple[np.ndarray, np.ndarray],
    strengths: np.ndarray | None = None,
) -> np.ndarray:  # fmt: skip
    """A rank for each node in our range of `bounds`, such that few `links` join two ranks.

    Any rank may give any link, and each is given in both directions. Their `strengths` keep lines
    of thin cells in one piece.
    """
    count = int(bounds[-1])
    if comm.size == 1 or count == 0:
        return np.zeros(count, int)
    values = np.ones(links[0].size) if strengths is None else strengths
    graph = collected(comm, bounds, (*links, values), count)
    graph.data = np.ones(graph.nnz) if strengths is None else _whole_weights(comm, graph.data)
    kinds = [kind for kind in ("parmetis", "ptscotch") if has_package(kind)]
    if not kinds or count < _FEW_NODES * comm.size:
        return _in_bands(comm, bounds, graph)
    partitioner, ranks = PETSc.MatPartitioning().create(comm), PETSc.IS()
    partitioner.setAdjacency(matrices.from_rows(comm, [graph], graph.shape[0]))
    options: Options = {"type": kinds[0], "use_edge_weights": strengths is not None}
    with default_options("mat_partitioning_", options):
        partitioner.setFromOptions()
    partitioner.apply(ranks)
    return ranks.getIndices().astype(int)


def _whole_weights(comm: MPI.Comm, strengths: np.ndarray) -> np.ndarray:
    total, count = comm.allreduce(np.array([strengths.sum(), strengths.size]))
    return np.ceil(np.clip(_WEIGHT * strengths * count / (total or 1.0), 1, _WEIGHT**2))


def _in_bands(comm: MPI.Comm, bounds: np.ndarray, graph: sp.csr_array) -> np.ndarray:
    """Equal bands of a breadth-first order, for which rank 0 gathers the graph."""
    parts, ranks = comm.gather(graph), None
    if comm.rank == 0:
        order = reverse_cuthill_mckee(sp.vstack(parts, format="csr"), symmetric_mode=True)
        ranks = np.split(np.argsort(order) * comm.size // order.size, bounds[1:-1])
    return comm.scatter(ranks)
