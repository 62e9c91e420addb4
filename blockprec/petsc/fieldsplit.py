"""Block diagonal and triangular preconditioners as a PETSc fieldsplit."""

from typing import Any, Literal

import numpy as np

from blockprec.inner.petsc import PETSc, default_options
from blockprec.petsc import inner, matrices
from blockprec.petsc.parts import Collective
from blockprec.petsc.reduced import DistributedSystem

Shape = Literal["diagonal", "upper", "lower"]


class FieldSplit(Collective):
    """P^-1 for local vectors: into the bases of the inner solvers, PCFIELDSPLIT, and back.

    PETSc sees [A B^T; -B S], so that every diagonal block is positive definite.
    """

    def __init__(
        self, reduced: DistributedSystem, shape: Shape, solvers: dict[str, inner.Inner], prefix: str
    ) -> None:
        super().__init__(reduced.halo)
        self.symmetric = shape == "diagonal"
        self._bases = [solver.basis for solver in solvers.values()]
        self._spans = list(reduced.slices.values())
        grid: list[list[Any]] = [
            [s.matrix if s is t else None for t in solvers.values()] for s in solvers.values()
        ]
        order = list(range(len(solvers)))
        if not self.symmetric:
            A, C = reduced.A, reduced.operator.part("-C", reduced.pressure)
            if shape == "lower":
                grid[1][0] = matrices.assembled(C, self._bases[1], A, self._bases[0])
                grid[1][0].scale(-1.0)
            else:
                grid[0][1] = matrices.assembled(A, self._bases[0], C, self._bases[1])
                order.reverse()
        matrix = PETSc.Mat().createNest(grid, comm=reduced.comm)
        self._y = PETSc.Vec().createMPI(matrix.getSizes()[0], comm=reduced.comm)
        self._b = self._y.duplicate()

        self.pc, fields = PETSc.PC().create(reduced.comm), list(solvers)
        self.pc.setOptionsPrefix(prefix or None)
        self.pc.setOperators(matrix)
        self.pc.setType("fieldsplit")
        self.pc.setFieldSplitIS(*((fields[i], matrix.getNestISs()[0][i]) for i in order))
        kind = "additive" if self.symmetric else "multiplicative"
        with default_options(prefix, {"pc_fieldsplit_type": kind}):
            self.pc.setFromOptions()
        self.pc.setUp()
        for i, ksp in zip(order, self.pc.getFieldSplitSubKSP(), strict=True):
            ksp.setPC(solvers[fields[i]].pc)

    def apply(self, x: np.ndarray) -> np.ndarray:
        places = list(zip(self._bases, self._spans, strict=True))
        parts = [basis.T_T @ x[span][basis.halo.owned] for basis, span in places]
        if not self.symmetric:
            parts[1] *= -1.0
        self._b.array[:] = np.concatenate(parts)
        self.pc.apply(self._b, self._y)
        parts = np.split(self._y.array, np.cumsum([part.size for part in parts])[:-1])
        y = np.zeros(x.size)
        for (basis, span), part in zip(places, parts, strict=True):
            y[span][basis.halo.owned] = basis.T @ part
        return self.halo.refreshed(y)

    def view(self, viewer: PETSc.Viewer) -> None:
        self.pc.view(viewer)
