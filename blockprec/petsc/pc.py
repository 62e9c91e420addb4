"""Condensation and our preconditioners inside a user's own PETSc solver."""

import numpy as np

from blockprec.mpi.runtime import MPI, PETSc, one_thread
from blockprec.petsc.kit import PetscKit
from blockprec.petsc.layout import Layout, NarrowOverlapError
from blockprec.petsc.monolithic import kept_fields, set_fields, split
from blockprec.petsc.parts import Collective
from blockprec.petsc.slabs import Vectors
from blockprec.petsc.subdomain import Subdomain, shared_as, shared_out
from blockprec.preconditioners.kit import Built
from blockprec.preconditioners.spec import parse_spec

__all__ = ["CondensationPC", "set_fields"]


class CondensationPC:
    """A Python PC for a matrix whose fields `set_fields` has named.

    It eliminates any cell fields exactly, applies one of our preconditioners to what is left, and
    recovers the cell fields. The result is indefinite, so use it with GMRES. Options:

        -pc_type python -pc_python_type blockprec.petsc.CondensationPC [-pc_blockprec_spec auto]

    When the matrix changes, it is set up again, on the same partition if that still serves.
    """

    def __init__(self) -> None:
        self._spec = "auto"
        self._built: Built | None = None
        self._layout: Layout | None = None
        self._rows: Vectors = {}
        self._fields: dict[int, dict[str, PETSc.Object]] = {}  # by the handle of the matrix
        self._setups = self._partitions = 0

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(pc.getOptionsPrefix())
        self._spec = options.getString("pc_blockprec_spec", self._spec)

    def setUp(self, pc: PETSc.PC) -> None:
        spec, prefix = parse_spec(self._spec), f"{pc.getOptionsPrefix() or ''}blockprec_"
        A, self._built = pc.getOperators()[1], None  # the old one need not outlive the new set-up
        self._fields = {A.handle: kept_fields(A, self._fields.get(A.handle, {}))}
        with one_thread():
            try:
                self._built = PetscKit(self._subdomain(A), spec, prefix).build()
            except NarrowOverlapError:
                self._layout = None
            if self._built is None:
                self._built = PetscKit(self._subdomain(A, layers=2), spec, prefix).build()
        self._setups += 1

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        built, layout = self._built, self._layout
        assert built is not None and layout is not None
        if not layout.comm.allreduce(bool(np.isfinite(b.array_r).all()), MPI.LAND):
            x.set(np.nan)  # the KSP reports it
            return
        with one_thread():
            reduced = built.reduced
            rhs = layout.local({field: b.array_r[rows] for field, rows in self._rows.items()})
            traces = built.inverse.apply(reduced.compatible(reduced.condensed.rhs(rhs)))
            solution = reduced.expand(traces, rhs)
        for field, rows in self._rows.items():
            mine, slab = layout.halos[field].owners == layout.comm.rank, np.zeros(rows.size)
            layout.lookups[field].store(solution[field] * mine, slab)
            x.array[rows] = slab

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"static condensation, then {self._spec}\n")
        viewer.printfASCII(f"set-ups: {self._setups}, partitions: {self._partitions}\n")
        if self._built is not None and isinstance(self._built.inverse, Collective):
            self._built.inverse.view(viewer)

    def _subdomain(self, A: PETSc.Mat, layers: int = 1) -> Subdomain:
        slabs, rows = split(A)
        # The layout numbers unknowns within their fields, so only the counts must be as before.
        same = [(f, r.size) for f, r in rows.items()] == [
            (f, r.size) for f, r in self._rows.items()
        ]
        if self._layout is not None and slabs.comm.allreduce(same, MPI.LAND):
            if (work := shared_as(slabs, self._layout)) is not None:
                self._rows = rows
                return work
            slabs = split(A)[0]
        work = shared_out(slabs, layers)
        self._layout, self._rows, self._partitions = work.layout, rows, self._partitions + 1
        return work
