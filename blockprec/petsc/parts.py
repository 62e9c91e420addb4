"""Operators on local vectors that all ranks apply together."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from blockprec.condensation.block import Block
from blockprec.inner.chebyshev import Chebyshev
from blockprec.inner.petsc import PETSc
from blockprec.kernels.operator import Operator
from blockprec.petsc.exchange import Halo
from blockprec.petsc.inner import Inner


class Collective(Operator):
    """It reads the owned entries of a vector, and the copies in its result are up to date."""

    def __init__(self, halo: Halo) -> None:
        super().__init__(halo.numbers.size)
        self.halo = halo

    def view(self, viewer: PETSc.Viewer) -> None:
        """Describe it for -ksp_view."""


class ByPC(Collective):
    """One PETSc PC."""

    def __init__(self, solver: Inner) -> None:
        super().__init__(solver.basis.halo)
        self.solver, self.note, self.near_null = solver, solver.note, solver.near_null

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.halo.spread(self.solver.apply(x[self.halo.owned]))

    def view(self, viewer: PETSc.Viewer) -> None:
        self.solver.pc.view(viewer)


class Accelerated(ByPC):
    """Chebyshev steps with one, unless its least eigenvalue is `enough`."""

    def __init__(self, block: Block, cycle: ByPC, enough: float) -> None:
        super().__init__(cycle.solver)
        self._steps = Chebyshev(block, cycle, dot=self.halo.dot, enough=enough)
        self.cycles = self._steps.cycles

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._steps.apply(x)


class ByRecipe(Collective):
    """Any operator that a recipe has put together from the PCs `made`, and from local work."""

    def __init__(
        self, operator: LinearOperator, halo: Halo, made: Sequence[Collective] = ()
    ) -> None:
        super().__init__(halo)
        self.made = list(made)
        if isinstance(operator, Operator):
            self._apply, self.symmetric = operator.apply, operator.symmetric
        else:
            self._apply = operator.matvec
            self.symmetric = self._seems_symmetric()

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.halo.refreshed(np.asarray(self._apply(self.halo.refreshed(x)), np.float64))

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("a recipe's own composition of:\n")
        for part in self.made:
            part.view(viewer)

    def _seems_symmetric(self) -> bool:
        comm, owned = self.halo.comm, self.halo.owned
        x, y = np.random.default_rng(comm.rank).standard_normal((2, self.shape[0]))
        Px, Py = self.apply(x)[owned], self.apply(y)[owned]
        skew, size = comm.allreduce(np.array([y[owned] @ Px - x[owned] @ Py, Px @ Px + Py @ Py]))
        return bool(skew**2 <= 1e-12 * size)
