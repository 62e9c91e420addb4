"""Condensation and our preconditioners inside a user's own PETSc solver."""

from functools import partial

import numpy as np

from blockprec.inner.petsc import MPI, PETSc, one_thread
from blockprec.petsc.kit import PetscKit
from blockprec.petsc.layout import Layout, NarrowOverlapError
from blockprec.petsc.monolithic import Monolithic, Parts, parts_of, set_fields
from blockprec.petsc.parts import Collective
from blockprec.petsc.sharing import shared_as, shared_out
from blockprec.petsc.subdomain import Subdomain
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

    _matrix: Monolithic
    _kit: PetscKit

    def __init__(self) -> None:
        self._spec, self._prefix = "auto", ""
        self._built: dict[bool, Built] = {}  # by whether it is for the transpose
        self._layout: Layout | None = None
        self._counts: dict[str, int] = {}
        self._parts: dict[int, Parts] = {}  # by the handle of the matrix
        self._setups = self._partitions = 0

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(pc.getOptionsPrefix())
        self._spec = options.getString("pc_blockprec_spec", self._spec)

    def setUp(self, pc: PETSc.PC) -> None:
        self._prefix, A = f"{pc.getOptionsPrefix() or ''}blockprec_", pc.getOperators()[1]
        self._built = {}  # the old one need not outlive the new set-up
        self._parts = {A.handle: parts_of(A, self._parts.get(A.handle))}
        with one_thread():
            self._matrix = Monolithic(A, self._parts[A.handle])
            self._built[False] = self._build(transpose=False)
        self._setups += 1

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix = self._matrix
        values = b.array_r[matrix.fixed] / matrix.pivots
        y = self._solve(self._built[False], matrix.signs * (b.array_r - matrix.lifted(values)))
        y[matrix.fixed] = values
        x.array[:] = y

    def applyTranspose(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix = self._matrix
        if True not in self._built:
            with one_thread():
                self._built[True] = self._transposed()
        y = matrix.signs * self._solve(self._built[True], b.array_r)
        y[matrix.fixed] = (b.array_r[matrix.fixed] - matrix.reactions(y)) / matrix.pivots
        x.array[:] = y

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"static condensation, then {self._spec}\n")
        viewer.printfASCII(f"set-ups: {self._setups}, partitions: {self._partitions}\n")
        if (built := self._built.get(False)) and isinstance(built.inverse, Collective):
            built.inverse.view(viewer)

    def _solve(self, built: Built, b: np.ndarray) -> np.ndarray:
        reduced, x = built.reduced, np.full(b.size, np.nan)  # which the KSP reports
        assert isinstance(reduced.work, Subdomain)
        layout, places = reduced.work.layout, self._matrix.rows
        if not layout.comm.allreduce(bool(np.isfinite(b).all()), MPI.LAND):
            return x
        with one_thread():
            rhs = layout.local({field: b[rows] for field, rows in places.items()})
            traces = built.inverse.apply(reduced.compatible(reduced.condensed.rhs(rhs)))
            solution = reduced.expand(traces, rhs)
        for field, rows in places.items():
            x[rows] = layout.in_slabs(field, solution[field])
        return x

    def _transposed(self) -> Built:
        """The same recipe for the transposed matrix. For a symmetric one, the parts are kept."""
        built = self._built[False]
        if not self._matrix.symmetric:
            return self._build(transpose=True)
        if built.spec.name not in ("upper", "lower", "lines"):
            return built
        velocity, pressure = built.parts
        return self._kit.triangular(velocity, pressure, lower=built.spec.name != "lower")

    def _build(self, transpose: bool, layers: int = 1) -> Built:
        try:
            work = self._subdomain(transpose, layers)
            self._kit = PetscKit(work, parse_spec(self._spec), self._prefix)
            return self._kit.build()
        except NarrowOverlapError:
            self._layout = None
        return self._build(transpose, layers=2)

    def _subdomain(self, transpose: bool, layers: int) -> Subdomain:
        matrix, read = self._matrix, partial(self._matrix.slabs, transpose)
        # The layout numbers unknowns within their fields, so only the counts must be as before.
        counts = {field: rows.size for field, rows in matrix.rows.items()}
        same = self._layout is not None and matrix.comm.allreduce(counts == self._counts, MPI.LAND)
        if same and self._layout and (work := shared_as(read, self._layout)):
            return work
        work = shared_out(read, layers)
        self._layout, self._counts = work.layout.narrow or work.layout, counts
        self._partitions += 1
        return work
