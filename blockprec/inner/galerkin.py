"""The terms of one level of the non-symmetric cycle, and the coarse problem that they give.

Each physics has its own coarse functions, and the coarse matrix holds all the terms between them.
For [A G; D -C] it is a saddle point too. It holds the Schur complement on smooth pressures, which
is where convection changes it, so that no commutator is needed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.inner.balanced import Balanced
from blockprec.inner.modes import LIFT, Energy, product
from blockprec.inner.physics import SHARED
from blockprec.inner.repeated import repeated_constants
from blockprec.kernels import panels
from blockprec.kernels.groups import components
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.selection import (
    block_norms,
    block_rows,
    selected,
    skew_part,
    symmetric_part,
)
from blockprec.kernels.vectors import norm


class _Tuning(NamedTuple):
    vectors: int = 8  # three components need three; the others make up for rough vectors
    rank: int = 6
    scalar_vectors: int = 4  # and the degree of their relaxation, where components do not couple
    scalar_degree: int = 20
    scalar_size: float = 1.2  # the mean unknowns in a group that holds one component
    one_component: float = 0.6  # the largest share of a velocity that it has
    pressure_vectors: int = 4
    pressure_rank: int = 2
    # What the incomplete LU adds to the scaled diagonal. Without it, sweeps amplify smooth modes.
    velocity_shift: float = 0.05
    pressure_shift: float = 0.5
    early_shift: float = 1.5
    seam_shift: float = 0.3
    # Of the diffusion that upwinding would add: the share that shifts a velocity's pivot, and the
    # share that counts as its stiffness against a pressure.
    upwind_shift: float = 0.5
    upwind_stiffness: float = 0.6


_TUNING = _Tuning()


class Smooth(NamedTuple):
    """Near-null vectors as columns, where they are known. Each is zero on the other's unknowns."""

    velocity: np.ndarray | None = None
    pressure: np.ndarray | None = None


class Space(NamedTuple):
    """Coarse functions, as the columns of P."""

    P: Panels
    velocities: int  # its columns from here on are pressures
    labels: np.ndarray  # the physics of each column
    smooth: Smooth  # in terms of the columns
    W: Panels | None  # the gradients of its pressures, over the root of the stiffness

    def added(self) -> sp.csr_array:
        """What the coarse matrix gets beside P^T K P. Aggregates need not be inf-sup stable, and
        so that includes a term like Brezzi and Pitkaranta's."""
        lift = sp.diags_array(np.where(np.arange(self.P.shape[1]) < self.velocities, LIFT, -LIFT))
        if self.W is None:
            return sp.csr_array(lift)
        return sp.csr_array(lift - product(self.W.transposed(), self.W, np.float64).tocsr())


class Coarse(NamedTuple):
    space: Space
    P_T: Panels
    KP: Panels
    matrix: sp.csr_array


class Terms:
    """The parts of a balanced matrix that lie within one physics. `labels` are by unknown."""

    def __init__(self, level: Balanced, labels: np.ndarray) -> None:
        K, is_pressure = level.K, level.is_pressure
        self.level, self._labels = level, labels[level.S_T.rows[K.rptr[:-1]]]
        rows, columns = block_rows(K), K.indices
        row, column, within = is_pressure[rows], is_pressure[columns], np.True_
        self._coupled = np.unique(self._labels[~is_pressure]).size > 1
        if self._coupled:
            ours, theirs = self._labels[rows], self._labels[columns]
            within = (ours == theirs) | (ours == SHARED) | (theirs == SHARED)

        self.energy = Energy(symmetric_part(K, in_A := ~row & ~column & within))
        self._upwind = _upwinding(self.energy.E, skew_part(K, in_A))
        self._stiffness = 1 + _TUNING.upwind_stiffness * self._upwind
        self._D = selected(K, row & ~column & within)
        self._whole_D = selected(K, row & ~column) if self._coupled else self._D
        self._G = selected(K, in_G := ~row & column & within)
        self._D_T = selected(K, in_G, transposed=True)
        self._minus_C = symmetric_part(K, row & column & within)

    def shift(self, caution: float) -> np.ndarray:
        """What keeps the pivots of an incomplete LU away from zero, for each group.

        `caution` multiplies a velocity's. A pressure's is a share of D diag(A)^-1 D^T.
        One that comes before all its velocities gains no pivot from them, and needs more.
        """
        squares = block_norms(self._whole_D).power(2) @ sp.diags_array(1 / self._stiffness)
        total = squares.sum(axis=1)
        later = sp.triu(squares).sum(axis=1) / np.maximum(total, 1e-300)
        share = _TUNING.pressure_shift + _TUNING.early_shift * later**6
        pressure = total / np.diff(self._D.rptr) * share + _TUNING.seam_shift * self.level.in_seam
        velocity = caution * _TUNING.velocity_shift + _TUNING.upwind_shift * self._upwind
        return np.where(self.level.is_pressure, -pressure, velocity)

    def mismatch(self) -> float:
        """How far the gradient is from the transpose of the divergence, from 0 to 1."""
        q = np.random.default_rng(0).random(self._D.shape[0]) - 0.5
        by_D, by_G = self._D_T.multiply(q), self._G.multiply(q)
        return norm(by_D - by_G) / (norm(by_D) + norm(by_G) or 1.0)

    def coarsened(self, known: Smooth) -> Coarse:
        """`known` is in the numbering and the basis of the block."""
        space = self.space(self.smooth_vectors(known))
        KP, P_T = product(self.level.K, space.P), space.P.transposed()
        matrix = product(P_T, KP, np.float64).tocsr() + space.added()
        return Coarse(space, P_T, KP, sp.csr_array(matrix))

    def smooth_vectors(self, known: Smooth) -> Smooth:
        """In the scaled basis: those that are `known`, and what is found in place of the others."""
        level, energy, tuning = self.level, self.energy, _TUNING
        X, Y = (None if V is None else level.scaled(V[level.S_T.rows]) for V in known)
        if X is None and self._has_scalar_components:
            X = energy.smooth_vectors(tuning.scalar_vectors, 1, 1, tuning.scalar_degree)
        if X is None and not self._coupled:
            X = repeated_constants(level, energy)
        if X is None:
            X = energy.smooth_vectors(tuning.vectors, tuning.rank, 1)
        if not level.is_pressure.any():
            return Smooth(X)
        if Y is None:
            Y = self.laplacian.smooth_vectors(tuning.pressure_vectors, tuning.pressure_rank, 2)
        return Smooth(X, Y)

    def space(self, smooth: Smooth) -> Space:
        """The coarse functions for some `smooth_vectors`. A pressure has one on each aggregate."""
        assert smooth.velocity is not None
        rank = 1 if self._has_scalar_components else _TUNING.rank
        P, labels, X = self._space(self.energy, smooth.velocity, rank)
        if smooth.pressure is None:
            return Space(P, P.shape[1], labels, Smooth(X), None)
        velocities = P.shape[1]
        P_p, more, Y = self._space(self.laplacian, smooth.pressure, 1)
        P, P_p = _side_by_side(P, P_p)
        X, Y = np.pad(X, ((0, more.size), (0, 0))), np.pad(Y, ((velocities, 0), (0, 0)))
        W = product(self._D_T, P_p)
        W.data[:] *= np.repeat(self._stiffness**-0.5, np.diff(W.offset))
        return Space(P, velocities, np.append(labels, more), Smooth(X, Y), W)

    @cached_property
    def laplacian(self) -> Energy:
        """C + D D^T, the energy of a pressure."""
        D, D_T, minus_C = self._D, self._D_T, self._minus_C
        L = panels.zeros(D.blocks.times(D_T.blocks, plus=minus_C.blocks), D.rptr, D.rptr)
        return Energy(L.add(-1.0, minus_C).add_product(1.0, D, D_T))

    @cached_property
    def _has_scalar_components(self) -> bool:
        """Whether the largest physics falls apart into scalars, as in a Picard step."""
        E = self.energy.E
        linked = np.diff(E.indptr) > 1
        if not linked.any() or np.diff(E.rptr)[linked].mean() > _TUNING.scalar_size:
            return False
        piece = components(linked.size, [(E.blocks.tocsr(), 0, 0)])[linked]
        labels = self._labels[linked]
        sizes = np.bincount(piece[labels == np.bincount(labels).argmax()])
        return bool(sizes.max() < _TUNING.one_component * sizes.sum())

    def _space(
        self, energy: Energy, X: np.ndarray, rank: int
    ) -> tuple[Panels, np.ndarray, np.ndarray]:
        """A prolongator for X, the labels of its columns, and X in terms of them."""
        T = energy.tentative(X, rank)
        labels = np.empty(T.cptr.size - 1, self._labels.dtype)
        labels[T.indices] = self._labels[block_rows(T)]
        return energy.smoothed(T), np.repeat(labels, np.diff(T.cptr)), T.tocsr(False).T @ X


def _upwinding(symmetric: Panels, skew: Panels) -> np.ndarray:
    """For each group, by how much convection outweighs diffusion on its links."""
    excess = block_norms(skew)
    excess.data = np.maximum(excess.data - block_norms(symmetric).data, 0.0)
    total: np.ndarray = excess.sum(axis=1) / np.sqrt(np.diff(skew.rptr))
    return total


def _side_by_side(A: Panels, B: Panels) -> tuple[Panels, Panels]:
    """[A B] and [0 B]."""
    cptr, first = np.append(A.cptr, A.cptr[-1] + B.cptr[1:]), A.cptr.size - 1
    right = panels.zeros(Pattern(B.indptr, B.indices + first, cptr.size - 1), B.rptr, cptr)
    right.data[:] = B.data
    both = Pattern.identity(A.rptr.size - 1).times(right.blocks, plus=A.blocks)
    return panels.zeros(both, A.rptr, cptr).add(1.0, A).add(1.0, right), right
