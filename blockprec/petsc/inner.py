"""The inner solvers on PETSc: exact, multigrid for a velocity, sweeps for a pressure."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.errors import InputError, not_positive_definite
from blockprec.inner.boomeramg import hypre_options, interleaving, sites
from blockprec.inner.near_null import NearNull
from blockprec.inner.petsc import MPI, Options, PETSc, default_options, has_package
from blockprec.petsc import matrices
from blockprec.petsc.exchange import Halo, together
from blockprec.petsc.matrices import Basis

_CHECK_STEPS = 60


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
        self.near_null: NearNull | None = None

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
    """BoomerAMG on the block itself, whose constants must be ones, as BoomerAMG assumes."""
    order, count = np.argsort(sites(block, halo.owned), kind="stable"), constants.shape[1]
    T = interleaving(constants[order].argmax(axis=1), count)[np.argsort(order)]
    inner = Inner(block, Basis(halo, T), prefix)
    inner.set_up(hypre_options(count, cycles))
    return inner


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
