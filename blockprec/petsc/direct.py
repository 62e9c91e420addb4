"""The whole reduced matrix, factorised by MUMPS."""

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError, NoRoomError
from blockprec.inner.petsc import MPI, Options, PETSc, has_package
from blockprec.inner.solvers import pins
from blockprec.limits import available_memory
from blockprec.petsc.exchange import Halo
from blockprec.petsc.inner import Inner, factorisation
from blockprec.petsc.matrices import Basis
from blockprec.petsc.reduced import DistributedSystem

_SINGULAR = 1e13  # growth of a random vector in natural units
_SHARE = 0.8  # of a machine's free memory, for the factors of all its ranks
_OUT_OF_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -17, -19, -20)  # values of MUMPS's INFOG(1)


def whole_direct(reduced: DistributedSystem, prefix: str) -> Inner:
    """The exact inverse, with one unknown held for each null vector."""
    w, halo, comm = reduced.weights, reduced.halo, reduced.comm
    held = held_unknowns(halo, sp.hstack([reduced.nullspace, reduced.null.soft]), 1 / w)
    K = reduced.operator.plus("the reduced matrix", sp.diags_array(held / -(w**2)).tocsr())
    solver = Inner(K, Basis(halo, sp.diags_array(w[halo.owned]).tocsr()), prefix)
    solver.set_up(options(comm, reduced.symmetric))
    failed, w = has_failed(solver.pc, "the reduced matrix"), w[halo.owned]
    x = solver.apply(np.random.default_rng(comm.rank).standard_normal(w.size) / w) / w
    if failed or not reduced.work.everywhere(np.all(abs(x) < _SINGULAR)):
        if reduced.null.complete():
            return whole_direct(reduced, prefix)
        raise InputError(
            "the reduced matrix is singular, beyond its constant pressures. Check the boundary "
            "conditions, or use 'auto', which solves singular systems."
        )
    return solver


def options(comm: MPI.Comm, symmetric: bool) -> Options:
    """With a limit, MUMPS refuses what will not fit, and has room for pivots that it must delay."""
    if not has_package("mumps"):
        raise InputError("a factorisation needs a PETSc with MUMPS. Use --backend native.")
    return factorisation(comm, symmetric, "direct") | {"mat_mumps_icntl_23": _megabytes(comm)}


def has_failed(pc: PETSc.PC, name: str) -> bool:
    """Whether MUMPS has found the matrix singular. The user may have chosen another PC."""
    status = pc.getFactorMatrix().getMumpsInfog(1) if pc.getFactorSolverType() == "mumps" else 0
    if status in _OUT_OF_MEMORY:
        raise NoRoomError(
            f"the factorisation of {name} does not fit in memory. Iterate, or use more machines."
        )
    return bool(status < 0)


def held_unknowns(halo: Halo, Z: sp.sparray, root: np.ndarray) -> np.ndarray:
    """Marks one unknown for each null vector. Each rank proposes some, and rank 0 chooses."""
    comm, held = halo.comm, np.zeros(root.size, bool)
    if not Z.shape[1]:
        return held
    weighted = sp.csr_array(sp.diags_array(root) @ Z)
    rows = halo.owned
    if rows.size:
        rows = rows[np.unique(pins(sp.csc_array(weighted[rows]), np.ones(rows.size)))]
    proposals, marks = comm.gather(weighted[rows]), None
    if comm.rank == 0:
        stack = sp.csc_array(sp.vstack(proposals))
        chosen = np.isin(np.arange(stack.shape[0]), pins(stack, np.ones(stack.shape[0])))
        marks = np.split(chosen, np.cumsum([each.shape[0] for each in proposals])[:-1])
    held[rows] = comm.scatter(marks)
    return held


def _megabytes(comm: MPI.Comm) -> int:
    """What each rank may take, if those on one machine share its memory evenly."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = _SHARE * available_memory() / machine.size
    machine.Free()
    return comm.allreduce(max(int(share / 1e6), 1), MPI.MIN)
