"""A stabilised pressure whose diagonal has the velocity's sign, as in [A B^T; -B C].

C is symmetric even under convection, so its links hold the pressures together. The links between a
pressure and a velocity are strong too, and few of them are symmetric.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.groups import components


class _Tuning(NamedTuple):
    round_off: float = 1e-8  # in natural units, and beside a link that is symmetric
    accidents: float = 0.2  # the largest share of a velocity's links that is symmetric by chance
    fewest: float = 0.05  # the pressures' share of the unknowns
    most: float = 0.45  # a half would be the imaginary part of a complex system
    coupled: float = 0.01  # the least that a pressure's links to the velocities add to its pivot
    apart: float = 0.1  # beside that, the most that two components do to each other


_TUNING = _Tuning()


def skew_coupled(K: sp.csr_array, root: np.ndarray) -> np.ndarray:
    """Marks such pressures. `root` is that of the diagonal, and zero on the rows to leave out."""
    none = np.zeros(root.size, bool)
    weight = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    x = weight * np.random.default_rng(0).random(root.size)
    if not abs(weight * (K @ x - x @ K)).max() > _TUNING.coupled:
        return none
    A = sp.csr_array(sp.diags_array(weight) @ K @ sp.diags_array(weight))
    A_T = sp.csr_array(A.T)
    symmetric = abs(A) - abs(A - A_T) / _TUNING.round_off > _TUNING.round_off
    piece = _pieces(sp.coo_array(symmetric), np.diff(A.indptr))
    share = np.bincount(piece) / np.count_nonzero(root)
    large = np.flatnonzero(share > _TUNING.fewest)
    if not large.size:
        return none

    member, gains = 1.0 * (piece[:, None] == large), abs(A.multiply(A_T))
    from_each = gains @ member
    from_outside = gains.sum(axis=1)[:, None] - from_each
    typical = [np.median(from_outside[piece == label, i]) for i, label in enumerate(large)]
    best = int(np.argmax(typical))
    # The stages of a Runge-Kutta method all act so on each other, and components do not.
    between = member.T @ from_each / member.sum(axis=0)[:, None]
    np.fill_diagonal(between, 0.0)
    among_others = np.delete(np.delete(between, best, 0), best, 1).max(initial=0.0)
    fits = typical[best] > max(_TUNING.coupled, among_others / _TUNING.apart)
    if not fits or share[large[best]] > _TUNING.most:
        return none
    # A velocity beside a wall may have slipped in. Few of its links to the piece are symmetric.
    inside = candidates = piece == large[best]
    for _ in range(2):  # the first pass may cast out a pressure for such neighbours
        ours, every = (M @ (1.0 * inside) - inside for M in (symmetric, A != 0))
        inside = candidates & (2 * ours >= every)
    return inside


def _pieces(links: sp.coo_array, lengths: np.ndarray) -> np.ndarray:
    """Label what the symmetric `links` connect, in a matrix with rows of these `lengths`.

    Where an entry of B vanishes, the streamline term leaves a symmetric link to a velocity. That
    velocity has much fewer such links than its pressure has.
    """
    i, j = links.row[links.row != links.col], links.col[links.row != links.col]
    share = np.bincount(i, minlength=lengths.size) / np.maximum(lengths - 1, 1)
    least, most = np.minimum(share[i], share[j]), np.maximum(share[i], share[j])
    real = (least > most / 2) | (least > _TUNING.accidents)
    graph = sp.csr_array((np.ones(real.sum()), (i[real], j[real])), links.shape)
    return components(lengths.size, [(graph, 0, 0)])
