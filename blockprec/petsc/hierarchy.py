"""PETSc's multigrid cycle, on coarse functions that each rank makes from its own unknowns."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.inner.boomeramg import hypre_options, interleaving, sites
from blockprec.inner.petsc import Options, PETSc, has_package, prefixed
from blockprec.inner.tuning import AGGREGATION
from blockprec.kernels.clock import library
from blockprec.petsc import matrices
from blockprec.petsc.exchange import Halo
from blockprec.petsc.inner import Inner, factorisation, null_space
from blockprec.petsc.matrices import placing, rank_by_rank

_COARSEST = 4000  # unknowns of a level that is factorised
_STALLED = 0.7  # and so is one that keeps this share of the unknowns above it
_LIFT = 1e-12  # on its unit diagonal, since a flow that no wall holds leaves it singular
_POWER_STEPS, _MARGIN = 8, 1.2  # the power method approaches a norm from below


class Hierarchy(Inner):
    """A block sweep each way, around coarser levels that hold the near-null vectors."""

    def __init__(self, block: Block, halo: Halo, prefix: str, omega: float = 1.0) -> None:
        self._omega, self._site = omega, sites(block, halo.owned)
        basis, self.T_inverse = matrices.whitening(block, halo, self._site)
        super().__init__(block, basis, prefix)

    def on_constants(self, constants: np.ndarray, cycles: int | None) -> "Hierarchy":
        """One level keeps each site's constants, and hypre takes it from there. On that level the
        constant velocities are ones in any basis, as hypre assumes."""
        count, (rows, colour) = constants.shape[1], np.nonzero(constants)
        nodes, node = np.unique(self._site[rows] * count + colour, return_inverse=True)
        N = sp.csr_array((constants[rows, colour], (rows, node)), (self._site.size, nodes.size))
        P = self.T_inverse @ N @ interleaving(nodes % count, count)
        interpolation, coarse = _galerkin(self.matrix, P, count)
        if has_package("hypre"):
            small = coarse.getSize()[0] < _STALLED * self.matrix.getSize()[0]
            below = hypre_options(count, None) | {"pc_hypre_boomeramg_max_iter": 2 if small else 1}
        else:  # GAMG's own Chebyshev smoother doubles the count on constants found by relaxation
            below = {"pc_type": "gamg", "pc_mg_multiplicative_cycles": 2}
            below |= {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
            ones = np.tile(np.eye(count), (coarse.getLocalSize()[0] // count, 1))
            coarse.setBlockSize(count)
            coarse.setNearNullSpace(null_space(coarse, ones))
        return self._cycling([(interpolation, coarse)], below, cycles)

    def on_vectors(self, vectors: np.ndarray, cycles: int | None) -> "Hierarchy":
        """For coupled components, which have no constants of their own: plain aggregation."""
        A, N, aggregate = self.matrix, self.T_inverse @ vectors, self._finest_aggregates
        levels: list[tuple[PETSc.Mat, PETSc.Mat]] = []
        while True:
            interpolation, coarse, site, N = _coarsened(A, aggregate, N)
            levels.append((interpolation, coarse))
            if not _COARSEST < coarse.getSize()[0] < _STALLED * A.getSize()[0]:
                break
            A, aggregate = coarse, _aggregates(coarse, site)
        coarse.shift(_LIFT)
        exact = factorisation(self.comm, True, "a velocity with coupled components")
        return self._cycling(levels, exact, cycles)

    @cached_property
    def _finest_omega(self) -> float:
        return _safe_omega(self.matrix, self._omega)

    @cached_property
    def _finest_aggregates(self) -> np.ndarray:
        return _aggregates(self.matrix, np.sort(self._site))

    def _cycling(
        self, levels: list[tuple[PETSc.Mat, PETSc.Mat]], coarsest: Options, cycles: int | None
    ) -> "Hierarchy":
        """`levels` are the interpolations and the coarse matrices, finest first."""

        def shape(pc: PETSc.PC) -> None:
            pc.setType("mg")
            pc.setMGLevels(len(levels) + 1)
            for number, (interpolation, coarse) in enumerate(reversed(levels)):
                pc.setMGInterpolation(number + 1, interpolation)
                pc.getMGSmoother(number).setOperators(coarse)

        sweep: Options = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
        omegas = [self._finest_omega, *(_safe_omega(A, 1.0) for _, A in levels[:-1])]
        sweep |= {"pc_sor_omega": min(omegas)}
        options: Options = {
            "pc_mg_multiplicative_cycles": cycles or 1,
            "pc_mg_cycle_type": "w",
            "pc_mg_distinct_smoothup": "",
            **prefixed("mg_levels_", sweep | {"pc_sor_local_forward": ""}),
            **prefixed("mg_levels_up_", sweep | {"pc_sor_local_backward": ""}),
            **prefixed("mg_coarse_", {"ksp_type": "preonly", **coarsest}),
        }
        self.set_up(options, shape)
        return self


def _safe_omega(A: PETSc.Mat, wanted: float) -> float:
    """A sweep ignores E, the entries between ranks, and diverges unless 2 / omega > 1 + |E|."""
    own, (x, y) = A.getDiagonalBlock(), A.createVecs()
    (x_own, y_own), norm = own.createVecs(), 0.0
    x.array[:] = np.random.default_rng(A.comm.rank).standard_normal(x.array.size)
    for _ in range(_POWER_STEPS if A.comm.size > 1 else 0):
        x_own.array[:] = x.array
        A.mult(x, y)
        own.mult(x_own, y_own)
        x.array[:] = y.array - y_own.array
        norm = x.normalize()
    return min(wanted, 2 / (1 + _MARGIN * norm))


def _galerkin(A: PETSc.Mat, P: sp.csr_array, count: int = 1) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The interpolation and the coarse matrix, whose empty rows get a unit diagonal."""
    comm = A.comm.tompi4py()
    if comm.allreduce(P.shape[0] - P.shape[1]) == 0:
        # PETSc tells P from its transpose by the shape, so it must not be square.
        P = matrices.shifted(P, 0, P.shape[1] + count)
    interpolation = rank_by_rank(comm, P)
    coarse = A.ptap(interpolation)
    padding = sp.diags_array(1.0 * (coarse.getDiagonal().array == 0)).tocsr()
    return interpolation, coarse + rank_by_rank(comm, padding)


def _coarsened(
    A: PETSc.Mat, aggregate: np.ndarray, N: np.ndarray
) -> tuple[PETSc.Mat, PETSc.Mat, np.ndarray, np.ndarray]:
    """The interpolation whose columns span N on each aggregate, the coarse matrix, the aggregate
    of each coarse unknown, and N there. Each aggregate's own block is the identity."""
    count, width = aggregate.max(initial=-1) + 1, N.shape[1]
    members = placing(aggregate, count).T
    gram = np.stack([members @ (N * column[:, None]) for column in N.T], axis=1)
    Q = _spread(N, aggregate, count) @ _inverse_roots(gram, AGGREGATION.dependent)[0]
    del gram
    kept = np.flatnonzero(abs(Q).sum(axis=0))
    interpolation, coarse = _galerkin(A, Q[:, kept])

    own, blocks = _own_block(coarse)[: kept.size, : kept.size].tocoo(), np.zeros((count, width**2))
    row, column = kept[own.row], kept[own.col]
    inside = row // width == column // width
    blocks.flat[row[inside] * width + column[inside] % width] = own.data[inside]
    Z, Z_inverse = _inverse_roots(blocks.reshape(count, width, width), _LIFT**2)
    used = np.flatnonzero(abs(Z).sum(axis=0))
    scaling = Z[kept][:, used]
    scaling.resize(coarse.getLocalSize()[0], used.size)
    scaling = rank_by_rank(A.comm.tompi4py(), scaling)
    return (
        interpolation.matMult(scaling),
        coarse.ptap(scaling),
        used // width,
        Z_inverse[used] @ (Q.T @ N),
    )


def _spread(N: np.ndarray, aggregate: np.ndarray, count: int) -> sp.csr_array:
    """N, with columns of its own for each aggregate."""
    width = N.shape[1]
    columns = (aggregate[:, None] * width + np.arange(width)).ravel()
    indptr = width * np.arange(len(N) + 1)
    return sp.csr_array((N.ravel(), columns, indptr), (len(N), count * width))


def _inverse_roots(blocks: np.ndarray, least: float) -> tuple[sp.csr_array, sp.csr_array]:
    """A block diagonal Z with Z^T blocks Z = I, and its inverse. Directions in which a block is
    below `least` times its norm are left out."""
    values, V = np.linalg.eigh(blocks)
    kept = values > least * values[:, -1:]
    roots = np.sqrt(np.where(kept, values, 1.0))[:, None, :]
    which, width = np.repeat(np.arange(len(V)), V.shape[1]), V.shape[1]
    Z, Z_inverse_T = (
        _spread((V * kept[:, None, :] * roots**power).reshape(-1, width), which, len(V))
        for power in (-1, 1)
    )
    return Z, sp.csr_array(Z_inverse_T.T)


def _aggregates(A: PETSc.Mat, site: np.ndarray) -> np.ndarray:
    """The aggregate of each of a rank's unknowns. Sites with no neighbours, at walls, share one."""
    if not site.size:
        return site
    R = placing(site, site[-1] + 1)
    G = sp.csr_array(R.T @ _own_block(A).power(2) @ R).sqrt().tocoo()
    largest = np.zeros(G.shape[0])
    np.maximum.at(largest, G.row, G.data * (G.row != G.col))
    least = AGGREGATION.unsmoothed_strength * np.minimum(largest[G.row], largest[G.col])
    strong = (G.data > least) & (G.row != G.col)
    links = G.row[strong].astype(np.int32), G.col[strong].astype(np.int32)
    graph = sp.csr_array((G.data[strong], links), G.shape)
    joined = library("pyamg.aggregation").standard_aggregation(graph)[0]
    return np.asarray(joined @ np.arange(1, joined.shape[1] + 1), int)[site]


def _own_block(A: PETSc.Mat) -> sp.csr_array:
    own = A.getDiagonalBlock()
    return sp.csr_array(own.getValuesCSR()[::-1], shape=own.getSize())
