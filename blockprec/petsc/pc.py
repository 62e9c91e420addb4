"""Condensation and our preconditioners inside a user's own PETSc solver."""

import numpy as np

from blockprec.petsc import fieldsplit
from blockprec.petsc.monolithic import set_fields, split
from blockprec.petsc.runtime import MPI, PETSc, one_thread
from blockprec.petsc.subdomain import Subdomain
from blockprec.spec import parse_spec

__all__ = ["CondensationPC", "set_fields"]


class CondensationPC:
    """A Python PC for a four-field matrix whose fields `set_fields` has named.

    It eliminates the cell fields exactly, applies one of our preconditioners to what is left, and
    recovers the cell fields. The result is indefinite, so use it with GMRES. Options:

        -pc_type python -pc_python_type blockprec.petsc.CondensationPC [-pc_blockprec_spec auto]
    """

    _spec = "auto"

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(pc.getOptionsPrefix())
        self._spec = options.getString("pc_blockprec_spec", self._spec)

    def setUp(self, pc: PETSc.PC) -> None:
        spec, prefix = parse_spec(self._spec), pc.getOptionsPrefix() or ""
        with one_thread():
            slabs, self._rows = split(pc.getOperators()[1])
            self._work = Subdomain(slabs)
            self._named = fieldsplit.build(self._work, spec, f"{prefix}blockprec_")

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        work, reduced = self._work, self._named.reduced
        if not work.comm.allreduce(bool(np.isfinite(b.array_r).all()), MPI.LAND):
            x.set(np.nan)  # the KSP reports it
            return
        with one_thread():
            rhs = work.local({field: b.array_r[rows] for field, rows in self._rows.items()})
            traces = self._named.inverse.apply(reduced.compatible(reduced.rhs(rhs)))
            solution = reduced.recover(traces, rhs)
        for field, rows in self._rows.items():
            halo, slab = work.halos[field], np.zeros(rows.size)
            work.lookups[field].store(solution[field] * (halo.owners == work.comm.rank), slab)
            x.array[rows] = slab

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"static condensation, then {self._spec}\n")
        if named := getattr(self, "_named", None):
            named.inverse.pc.view(viewer)
