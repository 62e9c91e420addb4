"""Smoothed aggregation across ranks: the native kernels on the finest level, and hypre below it.

Each rank sweeps its own unknowns. With the scaled matrix omega I + L + L^T + E, where E joins the
ranks, a cycle is the native one with two more terms:

    (I + L^T)^-1 ((2 - omega) I - E + Q A_c^-1 Q^T) (I + L)^-1,    Q = (L + E + (omega - 1) I) P.

E can cost it its definiteness, so it is for GMRES.
"""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.inner.boomeramg import hypre_options
from blockprec.inner.cavity_like import only_walls_hold
from blockprec.inner.coarsening import _aggregate, _spectral_radius
from blockprec.inner.level import Level
from blockprec.inner.multigrid import Multigrid, chebyshev
from blockprec.inner.near_null import _colours, _confirmed
from blockprec.inner.petsc import MPI, PETSc
from blockprec.inner.tuning import CYCLES
from blockprec.kernels import panels
from blockprec.kernels.groups import relabel
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.petsc import matrices
from blockprec.petsc.exchange import Halo, Lookup, bounds_of, collected
from blockprec.petsc.gluing import joined_labels
from blockprec.petsc.inner import make_pc
from blockprec.petsc.parts import Collective
from blockprec.petsc.reduced import DistributedSystem
from blockprec.petsc.seams import Seam, as_panels, own_level

_OMEGA = 1.1
_HELD_BY_WALLS = 1e-7  # a constant with less energy, on a unit diagonal, is beyond float32


class Aggregation(Collective):
    """`cycles` cycles, for the constants in the columns of N, in the scaled basis."""

    energy: float  # the least of those constants
    components: int

    def __init__(
        self, block: Block, halo: Halo, level: Level, aggregates: Pattern, N: np.ndarray,
        cycles: int, prefix: str,
    ) -> None:  # fmt: skip
        super().__init__(halo)
        self._level, self._seam = level, Seam(block, halo, level)
        self._weights = chebyshev(cycles, 0.7 / cycles)
        bounds = bounds_of(halo.comm, aggregates.width * N.shape[1])
        self._Q, A, columns = _coarsened(level, self._seam, aggregates, N, bounds, halo.comm)
        self._Q_T, self._coarse = self._Q.transposed(), Lookup(halo.comm, bounds, columns)
        rows = collected(halo.comm, bounds, (columns[A.row], columns[A.col], A.data), bounds[-1])
        self._pc = _hypre(halo.comm, rows, int(bounds[halo.comm.rank]), N.shape[1], prefix)
        self._e, self._r = self._pc.getOperators()[0].createVecs()

    def apply(self, x: np.ndarray) -> np.ndarray:
        level, seam, gain = self._level, self._seam, 2 - self._level.omega
        b, t = level.S.multiply(x), np.empty(level.size)
        x, y = np.zeros(level.size), np.zeros(level.size)  # y stands for (I + L^T) x
        for number, weight in enumerate(self._weights):
            if number == 0:
                level.L.sweep(t, -1.0, t, (1.0, b))
            else:
                np.subtract(b, y, out=t)
                seam.subtract(1.0, x, t)
                level.L.sweep(t, -1.0, t, (1.0, t), (gain, x))
                t -= x
            e = self._correction(t)
            self._Q.sweep(y, weight, e, (weight * gain, t), (1.0, y))
            seam.subtract(weight, t, y)
            level.L_T.sweep(x, -1.0, x, (1.0, y))
        return self.halo.update(level.S_T.multiply(x))

    def view(self, viewer: PETSc.Viewer) -> None:
        self._pc.view(viewer)

    def _correction(self, t: np.ndarray) -> np.ndarray:
        self._r.set(0.0)
        self._coarse.store(self._Q_T.multiply(t), self._r.array)
        self._pc.apply(self._r, self._e)
        return self._coarse.values(self._e.array_r)


class Sweeps(Collective):
    """Symmetric block Gauss-Seidel within each rank, for a block like a mass."""

    def __init__(self, block: Block, halo: Halo) -> None:
        super().__init__(halo)
        self._cycle = Multigrid(own_level(block, halo, 1.0))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.halo.update(self._cycle.apply(x))


def aggregation(
    block: Block, halo: Halo, prefix: str, components: np.ndarray, cycles: int
) -> Aggregation | None:
    """Returns None, on all ranks, unless each has discontinuous traces in a nodal or modal basis,
    on an even mesh. With continuous ones in 3D, GMRES has stalled on this cycle."""
    comm, fit = halo.comm, block.is_facetwise() and np.all(block.diagonal() > 0)
    if not comm.allreduce(bool(fit and halo.owned.size), MPI.LAND):
        return None
    labels, level = joined_labels(halo, components), own_level(block, halo, _OMEGA)
    how, V = _plain_constants(block, level, labels)
    aggregates = _aggregate(level)
    found = set(comm.allgather(aggregates is not None and how and (how, V.shape[1])))
    if len(found) > 1 or not found.pop() or aggregates is None:
        return None
    if not (energy := _least_energy(block, halo, V)) > _HELD_BY_WALLS:
        return None
    V[halo.ghosts] = 0.0
    N = level.scaled(V)
    N /= comm.allreduce(abs(N).max(), MPI.MAX)  # whatever the viscosity, it then fits float32
    solver = Aggregation(block, halo, level, aggregates, N, cycles, prefix)
    solver.note, solver.energy, solver.components = how, energy, V.shape[1]
    return solver


def is_like_a_cavity(reduced: DistributedSystem, velocity: Aggregation) -> bool:
    """As natively: whether the domain is compact, and has no drag."""
    work, C = reduced.work, reduced.C
    touched = np.diff(reduced.operator.terms.incidence.ptr)[reduced.A.groups.sizes.size :]
    facets = np.unique(C.groups.of[reduced.halo_of(reduced.fields_in(reduced.pressure)).owned])
    field, cell = next(iter(work.layout.cells.items()))
    counts = np.unique(cell[work.owned(field)]).size, np.sum(touched[facets] == 1)
    cells, walls = work.total(np.array(counts))
    return only_walls_hold(velocity.components, cells, walls, velocity.energy)


def _plain_constants(block: Block, level: Level, labels: np.ndarray) -> tuple[str, np.ndarray]:
    """The native solver's two guesses, without the search that follows them there."""
    if (colour := _colours(block.groups, labels, level)) is not None:
        mask, diagonal = colour[:, None] == np.arange(colour.max() + 1), block.diagonal()
        node = relabel(block.groups.of.astype(np.int64) * mask.shape[1] + colour)
        first = node > np.maximum.accumulate(np.append(-1, node))[:-1]
        for how, guess in (("nodal basis", np.ones(node.size)), ("modal basis", 1.0 * first)):
            if (seen := _confirmed(block, diagonal, guess, labels)) and seen[1] < CYCLES.even:
                return how, mask * guess[:, None]
    return "", np.empty((0, 0))


def _least_energy(block: Block, halo: Halo, V: np.ndarray) -> float:
    """Of any combination of the constants. It vanishes if no wall holds them."""
    own = V * (halo.owners == halo.comm.rank)[:, None]
    images = np.column_stack([block.apply(np.ascontiguousarray(v)) for v in V.T])
    root = np.sqrt(halo.comm.allreduce(block.diagonal() @ own**2))
    energies = halo.comm.allreduce(own.T @ images) / np.outer(root, root)
    return float(np.linalg.eigvalsh(energies)[0])


def _coarsened(
    level: Level, seam: Seam, aggregates: Pattern, N: np.ndarray, bounds: np.ndarray, comm: MPI.Comm
) -> tuple[Panels, sp.coo_array, np.ndarray]:
    """Q, this rank's share of P^T A P, and the global numbers of their columns.

    Aggregates stay within a rank, and smoothing reaches into those of others. The tentative
    prolongator T is N itself, so that the coarse constants are ones, as hypre assumes.
    """
    L, L_T, omega, ptr, width = level.L, level.L_T, level.omega, level.L.rptr, N.shape[1]
    columns = np.arange(*bounds[comm.rank : comm.rank + 2])

    def across(P: Panels) -> Panels:
        """E P. The aggregates that it newly reaches join `columns`."""
        nonlocal columns
        W = seam.times(P, columns, int(bounds[-1]))
        new = np.setdiff1d(W.col // width, columns[::width] // width)
        columns = np.append(columns, width * new[:, None] + np.arange(width))
        order = np.argsort(columns)
        W = sp.coo_array((W.data, (W.row, order[np.searchsorted(columns[order], W.col)])), W.shape)
        return as_panels(W, ptr, np.arange(0, columns.size + 1, width))

    def room(blocks: Pattern, indexed: bool = False) -> Panels:
        cptr = np.arange(0, columns.size + 1, width)
        return panels.zeros(blocks, ptr, cptr, indexed=indexed)

    def wide(blocks: Pattern) -> Pattern:
        return blocks._replace(width=columns.size // width)

    T, sizes = room(aggregates), np.diff(ptr)
    rows = np.flatnonzero(np.repeat(np.diff(aggregates.indptr), sizes))
    first, m = (np.repeat(values, sizes)[rows] for values in (T.offset[:-1] - ptr[:-1], sizes))
    for component in range(width):
        T.data[first + rows + component * m] = N[rows, component]

    ET, damping = across(T), 4 / 3 / _spectral_radius(level)
    in_T = wide(aggregates)
    in_P = Pattern.identity(sizes.size).times(in_T, plus=ET.blocks)
    P = room(L_T.blocks.times(in_T, plus=L.blocks.times(in_T, plus=in_P)))
    P.add(1 - damping * omega, T).add(-damping, ET)
    P.add_product(-damping, L, T).add_product(-damping, L_T, T)

    EP = across(P)
    in_P = wide(P.blocks)
    in_Q = L.blocks.times(in_P, plus=Pattern.identity(sizes.size).times(in_P, plus=EP.blocks))
    Q = room(in_Q, indexed=True).add(omega - 1, P).add(1.0, EP).add_product(1.0, L, P)
    AP = room(L_T.blocks.times(in_P, plus=in_Q)).add(1.0, Q).add(1.0, P).add_product(1.0, L_T, P)
    P_T = P._replace(cptr=Q.cptr).transposed()
    A = panels.zeros(P_T.blocks.times(AP.blocks), Q.cptr, Q.cptr, np.float64)
    return Q, A.add_product(1.0, P_T, AP).tocsr().tocoo(), columns


def _hypre(comm: MPI.Comm, rows: sp.csr_array, first: int, width: int, prefix: str) -> PETSc.PC:
    """An aggregate that lacks a component has an empty row for it, which gets a unit diagonal."""
    empty = 1.0 * (rows.diagonal(first) == 0)
    rows = rows + matrices.placing(first + np.arange(empty.size), rows.shape[1], empty)
    matrix = matrices.from_rows(comm, [rows], empty.size)
    return make_pc(matrix, f"{prefix}mg_coarse_", hypre_options(width, None))
