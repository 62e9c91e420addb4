"""The cycle for convection and coupled physics, with its coarse problem given to MUMPS.

Each rank sets up the native cycle on its subdomain, and keeps the rows that it owns of each sweep
and of each coarse function. That is restricted additive Schwarz (Cai and Sarkis, 1999).
"""

from copy import copy

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.inner.balanced import Balanced
from blockprec.inner.galerkin import Smooth, Space
from blockprec.inner.modes import Energy, product
from blockprec.inner.petsc import MPI, PETSc
from blockprec.inner.two_level import singular_coarse_problem, stable_sweep, terms_of
from blockprec.kernels.panels import Panels
from blockprec.petsc import direct, matrices
from blockprec.petsc.exchange import Halo, bounds_of, together
from blockprec.petsc.inner import make_pc
from blockprec.petsc.parts import Collective

_JOINING = 32, 3.0  # the degree and the damping of the relaxation that joins the ranks' vectors
_CONSTANTS = 3  # so few vectors are exact constants, or belong to a mass, and need no joining


def two_level(
    block: Block, halo: Halo, prefix: str, weights: np.ndarray, velocities: int,
    constant: np.ndarray | None = None, labels: np.ndarray | None = None, cycles: int = 1,
) -> Collective:  # fmt: skip
    """As the native `two_level`. `weights` are one over the natural sizes of the equations."""
    is_pressure, comm = np.arange(weights.size) >= velocities, halo.comm
    # A pressure at the edge meets few of its velocities, and would seem far too easy to move.
    edge = sp.diags_array(is_pressure * (halo.counted - 1) / weights**2).tocsr()
    held = block.plus(block.name, edge) if edge.count_nonzero() else block
    if constant is not None:
        constant = np.pad(constant, (weights.size - constant.size, 0))[:, None]
    if not all(busy := comm.allgather(weights.size > 0)):  # a field may fill a part of the domain
        team = comm.Split(busy[comm.rank])
        halo = Halo(team, halo.numbers, (np.cumsum(busy) - 1)[halo.owners])
    try:
        with together(comm):  # the ranks at work fail together, and the others then hear of it
            cycle: Collective = _Idle(halo)
            if weights.size:
                cycle = _Schwarz(block, held, halo, prefix, velocities, constant, labels, cycles)
    except np.linalg.LinAlgError as error:
        raise singular_coarse_problem(block) from error
    return cycle


class _Idle(Collective):
    """For a rank that has none of the block's unknowns."""

    symmetric = False

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x.copy()


class _Schwarz(Collective):
    """A sweep, a coarse correction and another sweep. Sweeps see `held` in place of `block`."""

    symmetric = False

    def __init__(
        self, block: Block, held: Block, halo: Halo, prefix: str, velocities: int,
        constant: np.ndarray | None, labels: np.ndarray | None, cycles: int,
    ) -> None:  # fmt: skip
        super().__init__(halo)
        with together(halo.comm):
            terms = terms_of(held, velocities, labels)
            sweep, (X, Y) = stable_sweep(terms)[1], terms.smooth_vectors(Smooth(None, constant))
        level = terms.level
        assert X is not None
        if halo.comm.allreduce(X.shape[1], MPI.MAX) > _CONSTANTS:
            X = _joined(halo, level, terms.energy, X)
        if constant is None and halo.comm.allreduce(Y is not None, MPI.LOR):
            joined = _joined(halo, level, terms.laplacian, 0 * X[:, :1] if Y is None else Y)
            Y = None if Y is None else joined
        space = terms.space(Smooth(X, Y))
        self._cycles, self._sweep = cycles, sweep
        self._S, self._S_T, self._P, self._P_T = level.S, level.S_T, space.P, space.P.transposed()

        matrix = _coarse_matrix(block, halo, level, space)
        del terms, level  # their matrices need not wait for the factorisation
        self._K = block.coupling(block, np.float32)
        self._pc = make_pc(matrix, f"{prefix}mg_coarse_", direct.options(halo.comm, False))
        if direct.has_failed(self._pc, "the coarse matrix"):
            raise np.linalg.LinAlgError("the coarse matrix is singular")
        self._e, self._r = matrix.createVecs()
        self.note = f"incomplete LU and {matrix.getSize()[0]} coarse unknowns"

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = self._cycle(x)
        for _ in range(self._cycles - 1):
            y += self._cycle(x - self._K.multiply(y))
        return y

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("incomplete LU on each subdomain, around:\n")
        self._pc.view(viewer)

    def _cycle(self, b: np.ndarray) -> np.ndarray:
        y = self._swept(b)
        y += self._correction(b - self._K.multiply(y))
        return y + self._swept(b - self._K.multiply(y))

    def _swept(self, r: np.ndarray) -> np.ndarray:
        y = self._sweep(self._S.multiply(self.halo.refreshed(r)))
        return self.halo.update(self._S_T.multiply(y))

    def _correction(self, r: np.ndarray) -> np.ndarray:
        ours = slice(self._P.shape[1])
        self._r.array[ours] = self._P_T.multiply(self._S.multiply(self.halo.counted * r))
        self._pc.apply(self._r, self._e)
        y = self._P.multiply(self._e.array[ours])
        return self.halo.update(self._S_T.multiply(y))


def _joined(halo: Halo, level: Balanced, energy: Energy, X: np.ndarray) -> np.ndarray:
    """Each rank's smooth vectors vanish at its edge. Relaxing them all together closes that dip."""
    comm, S_T, energy = halo.comm, level.S_T.tocsr(False), copy(energy)
    energy.radius = comm.allreduce(energy.radius, MPI.MAX)
    X = np.pad(X, ((0, 0), (0, comm.allreduce(X.shape[1], MPI.MAX) - X.shape[1])))
    X /= np.maximum(np.linalg.norm(X, axis=0), 1e-300)

    def refreshed(X: np.ndarray) -> np.ndarray:
        """Ranks scale a group in their own ways, so values travel in the basis of the system."""
        return level.scaled(halo.update(S_T @ X)[level.S_T.rows])

    return refreshed(energy.relaxed(X, *_JOINING, refreshed))


def _coarse_matrix(block: Block, halo: Halo, level: Balanced, space: Space) -> PETSc.Mat:
    """P^T K P, summed over the rows of K. Those on the rim meet other ranks' coarse functions."""
    K, P, W = level.K, space.P, space.W
    copies = np.add.reduceat(1 - halo.counted[level.S_T.rows], K.rptr[:-1]) > 0
    near = K.blocks.tocsr() @ copies > 0
    inside = product(_without(P, near).transposed(), product(K, P), np.float64).tocsr()
    inside += space._replace(W=None if W is None else _without(W, copies)).added()

    bounds = bounds_of(halo.comm, P.shape[1])
    first, total = int(bounds[halo.comm.rank]), int(bounds[-1])
    rim = level.S_T.rows[np.repeat(near, np.diff(K.rptr))]
    rim = rim[halo.counted[rim] > 0]
    ours = level.S_T.tocsr(False) @ P.tocsr(False)
    whole = halo.spread_rows(matrices.shifted(ours[halo.owned], first, total))
    across = ours[rim].T @ (matrices.rows_of(block, rim) @ whole)
    rows = sp.csr_array(matrices.shifted(inside, first, total) + across)
    if not total:  # MUMPS takes no empty matrix
        return matrices.rank_by_rank(halo.comm, sp.eye_array(1, format="csr"))
    return matrices.from_rows(halo.comm, [rows], P.shape[1])


def _without(A: Panels, groups: np.ndarray) -> Panels:
    """A, with zeros in the rows of the marked groups."""
    return A._replace(data=A.data * np.repeat(~groups, np.diff(A.offset)))
