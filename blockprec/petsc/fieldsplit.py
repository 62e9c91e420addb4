"""The preconditioner behind each name, as a PETSc fieldsplit."""

from dataclasses import replace
from typing import Any

import numpy as np

from blockprec.condensation import pieces
from blockprec.kernels.operator import Operator
from blockprec.petsc import inner, matrices
from blockprec.petsc.exchange import together
from blockprec.petsc.reduced import DistributedSystem, distributed_system
from blockprec.petsc.runtime import MPI, PETSc, default_options
from blockprec.petsc.subdomain import Subdomain
from blockprec.petsc.velocity import velocity_multigrid
from blockprec.preconditioners.named import Named
from blockprec.preconditioners.parts import CHECKED_SIZE, SWEEPS
from blockprec.preconditioners.schur import schur_block
from blockprec.spec import Spec


class Part(Operator):
    """An inner solver, for vectors of local unknowns."""

    def __init__(self, solver: inner.Inner) -> None:
        super().__init__(solver.basis.halo.numbers.size)
        self.solver, self.note = solver, solver.note

    def apply(self, x: np.ndarray) -> np.ndarray:
        halo = self.solver.basis.halo
        return halo.spread(self.solver.apply(x[halo.owned]))


def build(work: Subdomain, spec: Spec, prefix: str = "") -> Named:
    """The same blocks as in the native back end, with PETSc's solvers for them."""
    if spec.name == "auto":
        spec = replace(spec, name="upper")
    reduced = distributed_system(work, keep_p=spec.name == "3x3")
    with together(work.comm):  # so that schur_block meets no fault between its exchanges
        blocks = {"ubar": reduced.velocity_block(spec.weight)}
        if spec.name == "3x3":
            blocks["p"] = reduced.mass_block("p")
        if spec.schur == "mbar" and not np.all(reduced.mass_block().diagonal() > 0):
            raise pieces.not_positive_definite("Mbar")
        if spec.schur == "bab":
            reduced.bab_block()

    name = f"{prefix}fieldsplit_ubar_"
    if spec.inner == "direct":
        velocity = inner.direct(blocks["ubar"], work.halos["ubar"], name)
    else:
        velocity = velocity_multigrid(work, blocks["ubar"], spec, name)
        if work.outline.sizes["ubar"] <= CHECKED_SIZE:
            velocity.check_definite()
    parts = {"ubar": Part(velocity)}
    blocks["pbar"] = schur_block(reduced, spec.schur, parts["ubar"], scale=spec.triangular)
    facetwise = work.comm.allreduce(reduced.C.is_facetwise() or not reduced.size, MPI.LAND)
    for field in list(blocks)[1:]:
        where = blocks[field], work.halos[field], f"{prefix}fieldsplit_{field}_"
        if spec.inner == "direct":
            parts[field] = Part(inner.direct(*where))
        else:
            once = facetwise and spec.schur != "bab"
            parts[field] = Part(inner.sweeps(*where, 1 if once else SWEEPS))
    inverse = FieldSplit(reduced, spec, {f: part.solver for f, part in parts.items()}, prefix)
    return Named(spec, reduced, inverse, [(blocks[field], parts[field]) for field in blocks])


class FieldSplit(Operator):
    """P^-1 for local vectors: into the bases of the inner solvers, PCFIELDSPLIT, and back.

    PETSc sees [A B^T; -B S], so that every diagonal block is positive definite.
    """

    def __init__(
        self, reduced: DistributedSystem, spec: Spec, solvers: dict[str, inner.Inner], prefix: str
    ) -> None:
        super().__init__(reduced.size)
        self.symmetric, self._halo = not spec.triangular, reduced.halo
        self._bases = [solver.basis for solver in solvers.values()]
        self._spans = list(reduced.slices.values())
        grid: list[list[Any]] = [
            [s.matrix if s is t else None for t in solvers.values()] for s in solvers.values()
        ]
        order = list(range(len(solvers)))
        if spec.triangular:
            A, C = reduced.A, reduced.local.operator.part("-C", reduced.pressure)
            if spec.name == "lower":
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
        kind = "multiplicative" if spec.triangular else "additive"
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
        return y
