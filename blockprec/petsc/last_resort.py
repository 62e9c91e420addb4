"""The last resort on ranks: MUMPS factorises the user's matrix itself."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.kernels.factor import Solve
from blockprec.petsc import direct
from blockprec.petsc.exchange import collected, even_bounds
from blockprec.petsc.inner import make_pc
from blockprec.petsc.matrices import from_rows
from blockprec.petsc.subdomain import Subdomain
from blockprec.petsc.voice import all_arrive
from blockprec.solver.equations import Equations
from blockprec.solver.job import Job
from blockprec.solver.last_resort import LastResort


class ByMumps(LastResort):
    """The matrix and its factors are spread over the ranks. Inside, each has whole vectors."""

    def __init__(self, equations: Equations) -> None:
        work = equations.work
        assert isinstance(work, Subdomain)
        all_arrive(work.comm)
        self._comm, (self._local, own) = work.comm, work.placed(work.system.FIELDS)
        self._own = sp.csr_array(own.T)
        super().__init__(sp.csr_array(self._own @ equations.matrix() @ self._local))

    def solve(
        self, b: np.ndarray, job: Job, x0: np.ndarray | None = None, gain: float | None = None
    ) -> np.ndarray:
        job.removed = self._whole(job.removed)
        x = super().solve(self._whole(b), job, self._whole(x0), gain)
        job.removed = None if job.removed is None else self._local @ job.removed
        return self._local @ x

    def share(self, part: np.ndarray, b: np.ndarray) -> float:
        return super().share(self._whole(part), self._whole(b))

    def _whole(self, x: np.ndarray | None) -> Any:
        return None if x is None else self._total(self._own @ x)

    def _total(self, value: Any) -> Any:
        return self._comm.allreduce(value)

    def _factorised(self, A: sp.csr_array) -> Solve:
        comm, size, A = self._comm, A.shape[0], A.tocoo()
        bounds = even_bounds(comm, size)
        rows = collected(comm, bounds, (A.row, A.col, A.data), size)
        pc = make_pc(from_rows(comm, [rows], rows.shape[0]), "direct_", direct.options(comm, False))
        if direct.has_failed(pc, "the matrix"):
            raise np.linalg.LinAlgError("the matrix is singular")
        y, b = pc.getOperators()[0].createVecs()

        def solve(r: np.ndarray) -> np.ndarray:
            if r.ndim == 2:
                return np.column_stack([solve(column) for column in r.T])
            b.array[:] = r[bounds[comm.rank] : bounds[comm.rank + 1]]
            pc.apply(b, y)
            return np.concatenate(comm.allgather(y.array_r))

        return solve

    def _pivoted(self, whole: sp.csr_array) -> Solve:
        """With its block rows exchanged, the pivots that MUMPS tries first are not all tiny."""
        order = np.roll(np.arange(whole.shape[0]), whole.shape[0] // 2)
        solve = self._factorised(whole[order])
        return lambda r: solve(r[order])
