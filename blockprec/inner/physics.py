"""Which unknowns of a coupled matrix belong to one physics: a flow, a temperature, a stage.

Multigrid coarsens each by itself, since the terms between them are no part of an energy. A label
says which physics an unknown has. Where the user's names do not tell, the matrix does: within one
physics two unknowns act on each other about equally, and between two physics they do not.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.condensation.cell_terms import no_cells
from blockprec.kernels import csr
from blockprec.kernels.groups import components, grouped, relabel, set_keys

SHARED = -1  # the label of a pressure that acts on every physics


class _Tuning(NamedTuple):
    skew: float = 0.5  # the most that a mutual link's skew part is, beside its symmetric part
    faint: float = 0.025  # a link, in natural units, that ties nothing together
    fewest: float = 0.02  # the share of the unknowns that a physics has at least
    rounds: int = 10  # layers of stray unknowns that join their neighbours


_TUNING = _Tuning()


def by_mutual_links(A: sp.csr_array, velocities: int) -> np.ndarray | None:
    """A label for each unknown, or None if there is one physics only."""
    root = np.sqrt(abs(A.diagonal()))
    through_A = csr.row_norms(A, root * (np.arange(root.size) < velocities))
    root[velocities:] = np.hypot(root, through_A)[velocities:]
    S = sp.diags_array(1 / np.where(root > 0, root, 1.0))
    A = sp.csr_array(S @ A @ S)
    A_T = sp.csr_array(A.T)
    mutual = abs(A + A_T) - abs(A - A_T) / _TUNING.skew > 2 * _TUNING.faint
    piece = components(root.size, [(sp.csr_array(mutual, dtype=np.float64), 0, 0)])
    large = np.flatnonzero(np.bincount(piece) > _TUNING.fewest * root.size)
    if large.size < 2:
        return None

    # Convection leaves strays. The product of a link's two entries is the same in any units.
    member, links = 1.0 * (piece[:, None] == large), abs(A.multiply(A_T))
    for _ in range(_TUNING.rounds):
        strays = np.flatnonzero(~member.any(axis=1))
        pull = links[strays] @ member
        member[strays, pull.argmax(axis=1)] = pull.any(axis=1)
    labels = member.argmax(axis=1)
    return np.where(np.isin(labels, labels[:velocities]), labels, SHARED)


def regrouped(name: str, A: sp.csr_array, velocities: int, labels: np.ndarray) -> Block:
    """A block whose groups are the nodes of one physics each."""
    part = 2 * (labels.astype(np.int64) - SHARED) + (np.arange(labels.size) >= velocities)
    groups = grouped(relabel(set_keys(A.indptr, A.indices, part)))
    return Block(name, A, no_cells(groups), 1.0, symmetric=False)
