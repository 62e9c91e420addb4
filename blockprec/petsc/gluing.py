"""Making what each rank finds on its subdomain agree across ranks, through their overlaps."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from blockprec.condensation.null_search import kernel_of
from blockprec.petsc.exchange import Halo, bounds_of, together
from blockprec.petsc.matrices import shifted


def null_combinations(
    halo: Halo, Z: sp.csr_array, telling: np.ndarray
) -> tuple[sp.csr_array, float]:
    """Coefficients for the columns of Z, such that the ranks' sums join into global vectors, and
    how well they join. They are compared on the unknowns that `telling` marks on either side.

    Each column of the result stands for one such vector, on every rank.
    """
    ours, owners, span = _overlap(halo, Z)
    rows = np.flatnonzero((telling | halo.refreshed(telling))[halo.ghosts])
    mismatches, found = halo.comm.gather(sp.csr_array(ours - owners)[rows]), None
    with together(halo.comm):
        if halo.comm.rank == 0:  # one judge, so that all ranks agree
            G = sp.csr_array(sp.vstack(mismatches))
            found = kernel_of(G) if G.shape[1] else (sp.csr_array((0, 0)), 0.0)
    combinations, defect = halo.comm.bcast(found)
    return sp.csr_array(combinations)[span], defect


def joined_labels(halo: Halo, labels: np.ndarray) -> np.ndarray:
    """Relabel the connected parts of a subdomain: from 0, and in an order that all ranks share."""
    several = np.bincount(labels)[labels] > 1  # leaves out the many Dirichlet unknowns
    Z, part = _by_part(labels, several, np.ones(labels.size))
    ours, owners, span = _overlap(halo, Z)
    whole = connected_components(halo.comm.allreduce(ours.T @ owners), directed=False)[1]
    keys = whole.size + np.arange(labels.size)
    keys[several] = whole[span][part]
    return np.unique(keys, return_inverse=True)[1].astype(np.int32)


def joined_signs(halo: Halo, v: np.ndarray, labels: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`v`, with each connected part scaled by a factor that fits it to its neighbours."""
    several = np.bincount(labels)[labels] > 1
    Z, part = _by_part(labels, several, v * scale)
    lengths = np.sqrt(np.bincount(part, (v * scale)[several] ** 2) / np.bincount(part))
    lengths[lengths == 0] = 1.0
    ours, owners, span = _overlap(halo, sp.csr_array(Z @ sp.diags_array(1 / lengths)))
    G = sp.csr_array(halo.comm.allreduce(ours.T @ owners + owners.T @ ours))
    sign = np.zeros(G.shape[0])
    tree = minimum_spanning_tree(-abs(G))  # of the firmest links between parts
    for seed in range(sign.size):
        if sign[seed] == 0:
            order, parent = breadth_first_order(tree, seed, directed=False)
            sign[seed] = 1.0
            for node in order[1:]:
                sign[node] = sign[parent[node]] * np.sign(G[node, parent[node]])
    v = v.copy()
    v[several] *= (sign[span] / lengths)[part]
    return v


def _by_part(
    labels: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    """`values` on `rows`, with a column for each label there; and the column of each row."""
    names, part = np.unique(labels[rows], return_inverse=True)
    entries = values[rows], (np.flatnonzero(rows), part)
    return sp.csr_array(entries, shape=(labels.size, names.size)), part


def _overlap(halo: Halo, Z: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array, slice]:
    """With the columns of all ranks side by side: our ghost rows, their owners', our columns."""
    bounds = bounds_of(halo.comm, Z.shape[1])
    lo, hi = bounds[halo.comm.rank : halo.comm.rank + 2].tolist()
    Z = shifted(Z, lo, int(bounds[-1]))
    return Z[halo.ghosts], halo.spread_rows(Z[halo.owned])[halo.ghosts], slice(lo, hi)
