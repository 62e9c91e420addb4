"""The inner solvers on PETSc: exact, multigrid for a velocity, sweeps for a pressure."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.errors import InputError, not_positive_definite
from blockprec.inner.boomeramg import hypre_options, interleaving, sites, suits_hypre
from blockprec.inner.petsc import MPI, Options, PETSc, default_options, has_package, prefixed
from blockprec.kernels.clock import library
from blockprec.petsc import matrices
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.matrices import Basis

Coarse = tuple[sp.csr_array, int, np.ndarray]  # interpolation, block size, near-null vectors

_CHECK_STEPS, _POWER_STEPS = 60, 10
_WEAK = 0.25  # of a site's strongest link
_LIFT, _ILU_SHIFT = 1e-10, 0.05  # on the scaled diagonal; without the latter, sweeps may diverge
_DIRECTIONS = 3  # as many as a velocity can have components


def make_pc(
    matrix: PETSc.Mat, prefix: str, options: Mapping[str, object],
    shape: Callable[[PETSc.PC], None] | None = None,
) -> PETSc.PC:  # fmt: skip
    """A PC from `options`, which the user's own override."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(prefix)
    pc.setOperators(matrix)
    if shape is not None:
        shape(pc)
    with default_options(prefix, options):
        pc.setFromOptions()
        pc.setUp()
        pc.apply(*matrix.createVecs())  # nested solvers read their options now
    return pc


class Inner:
    """A block in some basis, and the PETSc PC that inverts it there."""

    def __init__(self, block: Block, basis: Basis, prefix: str) -> None:
        self.name, self.basis, self.prefix = block.name, basis, prefix
        self.comm = basis.halo.comm
        PETSc.garbage_cleanup(self.comm)  # PETSc frees what Python has dropped only when asked
        self.matrix = matrices.assembled(block, basis, block, basis)
        self._y, self._b = self.matrix.createVecs()
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, block.symmetric)
        self.note = ""

    def set_up(
        self, options: Mapping[str, object], shape: Callable[[PETSc.PC], None] | None = None
    ) -> None:
        self.pc = make_pc(self.matrix, self.prefix, options, shape)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """The approximate inverse, on the owned unknowns in the system's basis."""
        self._b.array[:] = self.basis.T_T @ x
        self.pc.apply(self._b, self._y)
        return self.basis.T @ self._y.array

    def conjugate_gradients(self, b: np.ndarray, steps: int) -> np.ndarray:
        """Some steps in the basis of the PC. Raises if they meet negative curvature."""
        ksp = PETSc.KSP().create(self.comm)
        ksp.setType("cg")
        ksp.setPC(self.pc)
        ksp.setTolerances(rtol=1e-5, divtol=1e30, max_it=steps)
        x, rhs = self.matrix.createVecs()
        rhs.array[:] = b
        ksp.solve(rhs, x)
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
            raise not_positive_definite(self.name)
        return x.array.copy()

    def check_definite(self) -> np.ndarray:
        """Raise unless CG can work on a random right-hand side. Returns where it has got to."""
        b = np.random.default_rng(self.comm.rank).standard_normal(self.basis.sizes[0])
        b *= abs(self.matrix.getDiagonal().array) ** 0.5
        return self.basis.T @ self.conjugate_gradients(b, _CHECK_STEPS)


def factorisation(comm: MPI.Comm, symmetric: bool, user: str) -> Options:
    """The options of a factorisation, which `user` needs."""
    kind = "cholesky" if symmetric else "lu"
    if has_package("mumps"):
        return {"pc_type": kind, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    if comm.size > 1:
        raise InputError(f"{user} needs a PETSc with MUMPS, or one rank.")
    return {"pc_type": kind, "pc_factor_mat_ordering_type": "nd"}


def direct(block: Block, halo: Halo, prefix: str) -> Inner:
    """The exact inverse: by MUMPS, or on one rank by PETSc's own factorisation."""
    options = factorisation(halo.comm, block.symmetric, "inner=direct")
    diagonal = block.diagonal()[halo.owned]
    with together(halo.comm):
        if not np.all(diagonal > 0):
            raise not_positive_definite(block.name)
    inner = Inner(block, Basis(halo, sp.diags_array(diagonal**-0.5).tocsr()), prefix)
    for_inertia = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1}
    inner.set_up(options | for_inertia if has_package("mumps") else options)
    if inner.pc.getType() == "cholesky":
        negative, zero, _ = inner.pc.getFactorMatrix().getInertia()
        finite = np.isfinite(inner.apply(diagonal)).all()  # a failed factorisation gives infinity
        if inner.comm.allreduce(negative or zero or not finite, MPI.LOR):
            raise not_positive_definite(block.name)
    return inner


def sweeps(block: Block, halo: Halo, prefix: str, count: int, local: int = 1) -> Inner:
    """Symmetric block Gauss-Seidel for a block like a mass: `count` times, `local` sweeps within
    each rank."""
    inner = Inner(block, matrices.whitening(block, halo, sites(block, halo.owned))[0], prefix)
    inner.set_up({"pc_type": "sor", "pc_sor_its": count, "pc_sor_lits": local})
    return inner


def boomeramg(
    block: Block, halo: Halo, prefix: str, constants: np.ndarray, cycles: int | None
) -> Inner:
    """BoomerAMG on the block itself, if its constants are ones as BoomerAMG assumes."""
    if not halo.comm.allreduce(suits_hypre(constants), MPI.LAND):
        return TwoLevel(block, halo, prefix).with_constants(constants, cycles)
    order, count = np.argsort(sites(block, halo.owned), kind="stable"), constants.shape[1]
    T = interleaving(constants[order].argmax(axis=1), count)[np.argsort(order)]
    inner = Inner(block, Basis(halo, T), prefix)
    inner.set_up(hypre_options(count, cycles))
    return inner


class TwoLevel(Inner):
    """A block sweep each way, around algebraic multigrid on the constants of each site.

    On those the constant velocities are ones in any basis, and the matrix is far smaller.
    """

    def __init__(self, block: Block, halo: Halo, prefix: str, omega: float = 1.0) -> None:
        self._sweep: Options = {
            "ksp_type": "richardson",
            "ksp_max_it": 1,
            "pc_type": "sor",
            "pc_sor_omega": omega,
        }
        self._site = sites(block, halo.owned)
        basis, self.T_inverse = matrices.whitening(block, halo, self._site)
        super().__init__(block, basis, prefix)

    def with_constants(self, constants: np.ndarray, cycles: int | None) -> "TwoLevel":
        """Set up for near-null vectors, which are the columns of `constants`."""
        general = self.comm.allreduce(overlapping(constants), MPI.LOR)
        P, count, near_null = (
            self._dominant(constants, np.sort(self._site))
            if general
            else self._by_component(constants)
        )
        interpolation, coarse = self._galerkin(P, count)
        near_null = np.pad(near_null, ((0, coarse.getLocalSize()[0] - len(near_null)), (0, 0)))
        if has_package("hypre") and not general:  # hypre takes no near-null vectors but ones
            below = hypre_options(count, None) | {"pc_hypre_boomeramg_max_iter": 2}
        else:
            below = {"pc_type": "gamg", "pc_mg_multiplicative_cycles": 2}
            # GAMG's own Chebyshev smoother doubles the count on constants found by relaxation,
            # but Gauss-Seidel breaks down on the levels that general vectors give.
            if not general:
                below |= {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
            coarse.setBlockSize(count)
            coarse.setNearNullSpace(null_space(coarse, near_null))
        self.set_up(
            {
                "pc_mg_multiplicative_cycles": cycles or 1,
                "pc_mg_distinct_smoothup": "",
                **prefixed("mg_levels_", self._sweep | {"pc_sor_local_forward": ""}),
                **prefixed("mg_levels_up_", self._sweep | {"pc_sor_local_backward": ""}),
                **prefixed("mg_coarse_", {"ksp_type": "preonly", **below}),
            },
            _two_levels(interpolation, coarse),
        )
        return self

    def for_convection(self, constants: np.ndarray, cycles: int | None) -> "TwoLevel":
        """As natively, incomplete LU around an exact solve on smoothed aggregates. Sweeps and
        deeper hierarchies both diverge once convection rules a cell."""
        site, own = np.sort(self._site), self.matrix.getDiagonalBlock()
        A = sp.csr_array(own.getValuesCSR()[::-1], shape=own.getSize())
        T, count, _ = self._dominant(constants, _aggregates(A, site)[site])
        viscous = self.matrix.transpose(PETSc.Mat())
        viscous.axpy(1.0, self.matrix)
        viscous.scale(-4 / 3 / _spectral_radius(viscous))
        viscous.shift(1.0)
        interpolation, coarse = self._galerkin(T, count, viscous)
        coarse.shift(_LIFT)
        shifted = self.matrix.copy()
        shifted.shift(_ILU_SHIFT)
        schwarz: Options = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "asm"}
        exact = factorisation(self.comm, False, "a non-symmetric system")
        self.set_up(
            {
                "pc_mg_multiplicative_cycles": cycles or 1,
                **prefixed("mg_levels_", schwarz | {"sub_pc_type": "ilu"}),
                **prefixed("mg_coarse_", {"ksp_type": "preonly", **exact}),
            },
            _two_levels(interpolation, coarse, (self.matrix, shifted)),
        )
        return self

    def _galerkin(
        self, P: sp.csr_array, count: int, smoother: PETSc.Mat | None = None
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The interpolation and the coarse matrix, whose empty rows get a unit diagonal."""
        if self.comm.allreduce(P.shape[0] - P.shape[1]) == 0:
            # PETSc tells P from its transpose by the shape, so it must not be square.
            P = matrices.shifted(P, 0, P.shape[1] + count)
        interpolation = matrices.rank_by_rank(self.comm, P)
        if smoother is not None:
            interpolation = smoother.matMult(interpolation)
        coarse = self.matrix.ptap(interpolation)
        padding = sp.diags_array(1.0 * (coarse.getDiagonal().array == 0)).tocsr()
        return interpolation, coarse + matrices.rank_by_rank(self.comm, padding)

    def _by_component(self, constants: np.ndarray) -> Coarse:
        count, (rows, colour) = constants.shape[1], np.nonzero(constants)
        nodes, node = np.unique(self._site[rows] * count + colour, return_inverse=True)
        N = sp.csr_array((constants[rows, colour], (rows, node)), (self._site.size, nodes.size))
        P = self.T_inverse @ N @ interleaving(nodes % count, count)
        return P, count, np.tile(np.eye(count), (P.shape[1] // count, 1))

    def _dominant(self, vectors: np.ndarray, site: np.ndarray) -> Coarse:
        """Coupled components have no constants of their own. On each site, the directions in
        which smooth vectors are largest stand in for them."""
        N = self.T_inverse @ vectors
        sites, count = site.max(initial=-1) + 1, min(_DIRECTIONS, N.shape[1])
        gram = np.zeros((sites, N.shape[1], N.shape[1]))
        np.add.at(gram, site, N[:, :, None] * N[:, None, :])
        values, V = np.linalg.eigh(gram)
        values, V = values[:, -count:], V[:, :, -count:]
        kept = values > 1e-12 * values[:, -1:]
        V = V * (kept / np.sqrt(np.where(kept, values, 1.0)))[:, None, :]
        columns = site[:, None] * count + np.arange(count)
        arrays = np.einsum("ij,ijk->ik", N, V[site]).ravel(), columns.ravel()
        P = sp.csr_array((*arrays, count * np.arange(site.size + 1)), (site.size, sites * count))
        return P, count, P.T @ N


def _two_levels(
    interpolation: PETSc.Mat, coarse: PETSc.Mat, fine: tuple[PETSc.Mat, ...] = ()
) -> Callable[[PETSc.PC], None]:
    def shape(pc: PETSc.PC) -> None:
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, interpolation)
        pc.getMGCoarseSolve().setOperators(coarse)
        if fine:
            pc.getMGSmoother(1).setOperators(*fine)

    return shape


def _aggregates(A: sp.csr_array, site: np.ndarray) -> np.ndarray:
    """The aggregate of each of a rank's sites. Those with no neighbours, at walls, share one."""
    if not site.size:
        return site
    R = matrices.placing(site, site[-1] + 1)
    G = sp.csr_array(R.T @ (A + A.T).power(2) @ R).sqrt().tocoo()
    largest = np.zeros(G.shape[0])
    np.maximum.at(largest, G.row, G.data * (G.row != G.col))
    strong = (G.data > _WEAK * np.minimum(largest[G.row], largest[G.col])) & (G.row != G.col)
    links = G.row[strong].astype(np.int32), G.col[strong].astype(np.int32)
    graph = sp.csr_array((G.data[strong], links), G.shape)
    joined = library("pyamg.aggregation").standard_aggregation(graph)[0]
    return np.asarray(joined @ np.arange(1, joined.shape[1] + 1), int)


def _spectral_radius(A: PETSc.Mat) -> float:
    """By the power method, which falls a little short."""
    x, y = A.createVecs()
    x.array[:] = np.random.default_rng(A.comm.rank).standard_normal(x.array.size)
    for _ in range(_POWER_STEPS):
        A.mult(x, y)
        radius, x, y = y.normalize(), y, x
    return 1.1 * float(radius)


def overlapping(vectors: np.ndarray) -> bool:
    """Whether the columns are general vectors, and not one constant for each component."""
    return bool(np.any(np.count_nonzero(vectors, axis=1) > 1))


def orthonormal(comm: MPI.Comm, V: np.ndarray) -> np.ndarray:
    """This rank's rows of an orthonormal basis for the columns of a distributed V."""
    Q, R = np.linalg.qr(V)
    factors = comm.allgather(R)
    first = sum(len(factor) for factor in factors[: comm.rank])
    return Q @ np.linalg.qr(np.vstack(factors))[0][first : first + len(R)]


def null_space(matrix: PETSc.Mat, V: np.ndarray) -> PETSc.NullSpace:
    """The span of the columns of V, of which each rank gives its rows."""
    vectors = []
    for column in orthonormal(matrix.comm.tompi4py(), V).T:
        vectors.append(matrix.createVecRight())
        vectors[-1].array[:] = column
    return PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
