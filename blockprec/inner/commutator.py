"""The factors of a least-squares commutator, S^-1 ~ L^-1 (middle) L^-1, for [A G; D -C]."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.errors import InputError
from blockprec.inner.balanced import diagonal_scaling
from blockprec.kernels.groups import components, grouped
from blockprec.limits import MAX_CELL_UNKNOWNS

# L; and the product of the middle factor, or if told so of its transpose, with a vector
Commutator = tuple[sp.csr_array, Callable[[np.ndarray, bool], np.ndarray]]

_FACET = 128  # unknowns; a larger block of A_ubarubar means that the trace is continuous


def gradient(reduced: ReducedSystem) -> sp.csr_array:
    """G, assembled."""
    return reduced.A.coupling(reduced.operator.part("-C", reduced.pressure)).tocsr()


def velocity_weights(A: Block) -> sp.csr_array:
    """Q^-1, where Q is the symmetric part of the diagonal blocks of A."""
    S = diagonal_scaling(A).tocsr()
    return sp.csr_array(S.T @ S)


def commutator(reduced: ReducedSystem) -> Commutator:
    """L = D W + C, and in the middle W^T A W + C, where W = Q^-1 D^T.

    Q is the diagonal of the velocity mass `Mu`, if the system's operators hold one.
    """
    A, C, D, Q_inverse = reduced.A, reduced.C, reduced.B, velocity_weights(reduced.A)
    if (given := reduced.system.operators.get("Mu")) is not None:
        fits = given.shape == (reduced.system.sizes.get("u"),) * 2
        mass = (reduced.on_kept(given, "u") if fits else given).diagonal()
        if mass.size != A.shape[0] or not np.all(mass > 0):
            raise InputError(
                f"Mu, of shape {given.shape}, is not a mass on the {A.shape[0]} velocities that "
                "remain. Give one with a positive diagonal, or leave it out."
            )
        # Beside C, the units of Q do not cancel.
        Q_inverse = sp.diags_array(np.median(mass * Q_inverse.diagonal()) / mass, format="csr")
    W = Q_inverse @ D.T

    def middle(q: np.ndarray, transposed: bool) -> np.ndarray:
        if transposed:
            return W.T @ A.apply_transposed(W @ q) + C.apply_transposed(q)
        return W.T @ reduced.refreshed(A.apply(W @ q), reduced.velocity) + C.apply(q)

    return D @ W + C.matrix(), middle


def commutator_in_cells(reduced: ReducedSystem) -> Commutator | None:
    """For the paper's HDG method, the commutator of u and pbar; for any other system, None.

    The velocity that a pressure drives lies in the cells, so this is nearer to S than a commutator
    of the traces. W takes pbar to a velocity that is free of divergence in each cell.
    """
    s = reduced.system
    if not (reduced.hybridized and set(s.FIELDS) == {"u", "ubar", "p", "pbar"}):
        return None
    if s.block("pbar", "pbar").nnz or s.block("p", "pbar").nnz:  # a stabilised method
        return None
    A, A_bar, B = s.block("u", "u"), s.block("ubar", "ubar"), s.block("p", "u")
    if (A_bar_inverse := _inverse_by_blocks(A_bar, _FACET)) is None:
        return None
    cells = sp.block_array([[0.5 * (A + A.T), B.T], [B, None]], format="csr")
    if (Z := _inverse_by_blocks(cells, MAX_CELL_UNKNOWNS)) is None:
        return None
    n, jump, outflow = A.shape[0], s.block("pbar", "u"), s.block("pbar", "ubar")
    W, W_bar = Z[:n, :n] @ jump.T, sp.diags_array(1 / abs(A_bar.diagonal())) @ outflow.T
    to_trace, from_trace = A_bar_inverse @ s.block("ubar", "u"), s.block("u", "ubar")

    def middle(q: np.ndarray, transposed: bool) -> np.ndarray:
        u = W @ q
        if transposed:
            return W.T @ (u @ A - u @ from_trace @ to_trace) + W_bar.T @ (W_bar @ q @ A_bar)
        trace = reduced.refreshed(to_trace @ u, reduced.velocity)
        force: np.ndarray = W.T @ (A @ u - from_trace @ trace)
        return force + W_bar.T @ (A_bar @ (W_bar @ q))

    return jump @ W + outflow @ W_bar, middle


def _inverse_by_blocks(A: sp.csr_array, largest: int) -> sp.csr_array | None:
    """The inverse of a matrix that falls apart into small regular blocks, or else None."""
    blocks = grouped(components(A.shape[0], [(A, 0, 0)]))
    if blocks.sizes.max(initial=0) > largest:
        return None
    inverse = sp.csr_array(A.shape)
    for size in np.unique(blocks.sizes):
        members = blocks.in_order(np.flatnonzero(blocks.sizes == size)).reshape(-1, size)
        entries, dense = A[members.ravel()].tocoo(), np.zeros((members.size, size))
        dense[entries.row, blocks.local[entries.col]] = entries.data
        try:
            values = np.linalg.inv(dense.reshape(-1, size, size)).ravel()
        except np.linalg.LinAlgError:
            return None
        rows, columns = np.repeat(members, size), np.tile(members, size).ravel()
        inverse += sp.csr_array((values, (rows, columns)), shape=A.shape)
    return inverse
