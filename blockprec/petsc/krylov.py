"""PETSc's KSP as a method for our driver, which keeps the stopping rule."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from blockprec.inner.petsc import PETSc, default_options
from blockprec.krylov.driver import Apply, IndefiniteError, Report
from blockprec.petsc.inner import null_space
from blockprec.petsc.parts import Collective
from blockprec.petsc.reduced import DistributedSystem

_RESTART = 100
_PARTED = 2.0  # the norm of a residual, over what the recurrence makes of it
_MAX_NULLITY = 16  # PETSc stores each null vector in full, and the iteration can do without them
_ORTHOGONALIZER = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"

# Flexible GMRES keeps the preconditioned vectors, so a true residual costs only a product.
_GMRES = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": _RESTART,
    "ksp_max_it": _RESTART,
    f"ksp_{_ORTHOGONALIZER}_cgs_refinement_type": "refine_ifneeded",
}
_SHORT = {  # the methods with short recurrences
    "minres": {"ksp_type": "minres", "ksp_max_it": 10**9},
    "cg": {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 10**9},
}


class Krylov:
    """MINRES, CG or GMRES on the equilibrated system, (w A w) y = w r."""

    def __init__(self, name: str, reduced: DistributedSystem, A: Apply, P: Collective) -> None:
        self.name, self._options = name.upper(), _SHORT.get(name, _GMRES)
        self._reduced, self._A, self._P, self._owned = reduced, A, P, reduced.halo.owned
        self._w = reduced.weights[self._owned]

    def norm(self, r: np.ndarray) -> float:
        z = self._reduced.weights**2 * r if self._options is _GMRES else self._P.apply(r)
        if (square := self._reduced.dot(r, z)) <= 0:
            raise IndefiniteError
        return math.sqrt(square)

    def improve(self, x: np.ndarray, r: np.ndarray, report: Report) -> None:
        own, first, done, reasons = self.norm(r), 1.0, 0, PETSc.KSP.ConvergedReason

        def judge(ksp: PETSc.KSP, steps: int, size: float) -> int:
            nonlocal first, done
            if steps == 0:
                first = size or 1.0
            if steps == done:
                return reasons.CONVERGED_ITERATING
            done = steps
            # Once round-off has parted the recurrence from the residual, only a restart helps.
            actual = ksp.buildResidual(residual).norm()
            parted = ksp.getType() == "fgmres" and actual > _PARTED * size
            residual.array[:] /= self._w
            stop = report(own * residual.norm(), own * size / first) or parted
            return reasons.CONVERGED_RTOL if stop else reasons.CONVERGED_ITERATING

        with self._solver() as ksp:
            y, b, residual = (PETSc.Vec().createMPI((self._w.size, None), comm=ksp.comm)
                              for _ in range(3))  # fmt: skip
            b.array[:] = self._w * r[self._owned] / own
            ksp.setConvergenceTest(judge)
            ksp.solve(b, y)
            reason = ksp.getConvergedReason()
        x += self._reduced.halo.spread(own * self._w * y.array)
        if reason in (reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_INDEFINITE_MAT):
            raise IndefiniteError

    @contextmanager
    def _solver(self) -> Iterator[PETSc.KSP]:
        """PETSc frees objects late, and these must go while Python is still running."""
        reduced, P, w, comm = self._reduced, self._P, self._w, self._reduced.comm
        matrix = PETSc.Mat().createPython(((w.size, None),) * 2, _Shell(reduced, self._A, w), comm)
        matrix.setUp()
        if 0 < reduced.nullspace.shape[1] <= _MAX_NULLITY:
            Z = reduced.nullspace[self._owned].toarray()
            matrix.setNullSpace(null_space(matrix, Z / w[:, None]))
        pc = PETSc.PC().createPython(_Shell(reduced, P.apply, 1 / w, P), comm)
        ksp = PETSc.KSP().create(comm)
        try:
            with default_options("", self._options):
                ksp.setFromOptions()
            ksp.setPC(pc)
            ksp.setOperators(matrix)
            yield ksp
        finally:
            for made in (ksp, pc, matrix):
                made.destroy()


class _Shell:
    """x -> s f(s x) on the owned unknowns, as the context of a Python Mat or PC."""

    def __init__(
        self, reduced: DistributedSystem, f: Apply, s: np.ndarray, shown: Collective | None = None
    ) -> None:
        self._f, self._s, self._shown = f, s, shown
        self._halo = reduced.halo

    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        local, owned = np.zeros(self._halo.numbers.size), self._halo.owned
        local[owned] = self._s * x.array_r
        y.array[:] = self._s * self._f(local)[owned]

    mult = apply

    def view(self, _: Any, viewer: PETSc.Viewer) -> None:
        if self._shown is not None:
            self._shown.view(viewer)
