"""PETSc's inner solvers and compositions, for the recipes that the native back end runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, NeedsNativeError, not_positive_definite
from blockprec.inner.level import DENSE
from blockprec.inner.solvers import USUAL_CYCLES
from blockprec.kernels.operator import Operator
from blockprec.krylov.driver import Apply, Method
from blockprec.petsc import inner, multigrid, schwarz
from blockprec.petsc.aggregation import Aggregation, Sweeps, is_like_a_cavity
from blockprec.petsc.direct import held_unknowns, whole_direct
from blockprec.petsc.exchange import Halo
from blockprec.petsc.fieldsplit import FieldSplit, Shape
from blockprec.petsc.krylov import Krylov
from blockprec.petsc.last_resort import ByMumps
from blockprec.petsc.parts import ByPC, ByRecipe, Collective
from blockprec.petsc.reduced import DistributedSystem
from blockprec.petsc.subdomain import Subdomain
from blockprec.petsc.velocity import Velocity
from blockprec.petsc.voice import all_arrive, aside
from blockprec.preconditioners.kit import Built, Kit, Part
from blockprec.preconditioners.spec import Spec
from blockprec.solver.constraints import constraint_rows
from blockprec.system import SaddleSystem

# Sweeps on a pressure; only an odd number is sure to be definite. Unlike the native ones they are
# not accelerated, so a continuous pressure takes more.
_ACROSS_RANKS, _CONTINUOUS = 3, 7
_NEARLY_EXACT = 10  # sweeps within a rank, on a block that the native back end inverts exactly


class PetscKit(Kit):
    """Every rank runs the recipe, on vectors of its local unknowns.

    PETSc's options reach the solver of a field through `prefix`, fieldsplit_ and the field's name.
    """

    reduced: DistributedSystem
    last_resort = ByMumps

    def __init__(self, work: Subdomain, spec: Spec, prefix: str = "") -> None:
        aside(work.comm)
        super().__init__(work, spec)
        self._work, self._prefix, reduced = self.reduced.work, prefix, self.reduced
        self._velocities = reduced.fields_in(reduced.velocity)
        self._pressures = reduced.fields_in(reduced.pressure)
        self._velocity = Velocity(reduced, prefix)
        self._made: list[Collective] = []

    def build(self) -> Built:
        self._made, work = [], self._work  # a switched kit must not keep the last recipe's solvers
        if self.spec.name not in ("auto", "iterative", "direct"):
            if work.once("constraint rows", "setup", lambda: constraint_rows(work)):
                raise NeedsNativeError.because(f"constraint rows under {self.spec.name}")
            if not work.everywhere(self.reduced.A.diagonal().all()):
                raise not_positive_definite(self.reduced.A.name)
        try:
            return super().build()
        except InputError:  # the caller may go on with another recipe
            all_arrive(work.comm)
            raise

    def require_native(self) -> None:
        raise NeedsNativeError.because(f"the preconditioner {self.spec}")

    def anchored(self, block: Block) -> Block:
        if not (Z := self.reduced.null.constants()).shape[1]:
            return block
        diagonal = block.diagonal()
        diagonal[diagonal == 0] = 1.0
        held = held_unknowns(self._halo(self._pressures), Z, np.sqrt(abs(diagonal)))
        return block.plus(block.name, sp.diags_array(held * diagonal).tocsr())

    def like_a_mass(self, block: Block, field: str | None = None) -> Part:
        where = self._where(fields := self._fields_of(block) if field is None else [field])
        if self.spec.inner == "direct":
            return self._part(block, inner.direct(block, *where))
        block = self._symmetric(block)
        facetwise = self._work.everywhere(self.reduced.C.is_facetwise() or not self.reduced.size)
        if facetwise and any(isinstance(solver, Aggregation) for solver in self._made):
            return Part(block, Sweeps(block, where[0]))
        # A sweep ignores the links between ranks, which MINRES feels much more than GMRES does.
        felt = self.spec.recipe.symmetric and where[0].comm.size > 1
        count = _CONTINUOUS if not facetwise else _ACROSS_RANKS if felt else 1
        local = _NEARLY_EXACT if self._work.count(fields) <= DENSE else 1
        return self._part(block, inner.sweeps(block, *where, count, local))

    def like_a_laplacian(self, block: Block, cycles: int = 1) -> Part:
        Z, block = self.reduced.null.constants(), self._symmetric(self.anchored(block))
        halo, prefix = self._where(self._pressures)
        prefix += "laplacian_"
        if self.spec.inner == "direct":
            return self._part(block, inner.direct(block, halo, prefix))
        known = Z @ np.ones(1) if Z.shape[1] == 1 else None
        return self._part(block, multigrid.for_scalar(block, halo, prefix, known, cycles))

    def factorised(self, block: Block) -> Part:
        return self._part(block, inner.direct(block, *self._where(self._fields_of(block))))

    def two_level(
        self, block: Block, rows: np.ndarray, velocities: int, constant: np.ndarray | None = None,
        labels: np.ndarray | None = None,
    ) -> Operator:  # fmt: skip
        where = self.reduced.halo.part(rows), self._prefix, self.reduced.weights[rows]
        self._made.append(schwarz.two_level(block, *where, velocities, constant, labels))
        return self._made[-1]

    def diagonal(self, *parts: Part) -> Built:
        return self._split("diagonal", parts) or super().diagonal(*map(self._collective, parts))

    def triangular(self, velocity: Part, pressure: Part, lower: bool = False) -> Built:
        built = self._split("lower" if lower else "upper", (velocity, pressure))
        if built is None:
            return super().triangular(self._collective(velocity), self._collective(pressure), lower)
        return built

    def whole(self, inverse: Operator | Apply, *parts: Part) -> Built:
        built = super().whole(inverse, *parts)
        if isinstance(inverse, Collective):
            return built
        return replace(built, inverse=ByRecipe(built.inverse, self.reduced.halo, self._made))

    def direct(self) -> Built:
        inverse = ByPC(whole_direct(self.reduced, f"{self._prefix}direct_"))
        inverse.symmetric = False  # it is not definite, and so is for GMRES
        return self.whole(inverse)

    def method(self, name: str, A: Apply, inverse: Operator) -> Method:
        assert isinstance(inverse, Collective)
        return Krylov(name, self.reduced, A, inverse)

    def check_velocity(self, velocity: Part) -> None:
        self._velocity.check(self.spec, *velocity)

    def seems_like_a_cavity(self) -> bool:
        velocity = self._velocity.aggregation(self.spec)
        return velocity is not None and is_like_a_cavity(self.reduced, velocity)

    def _velocity_inverse(self, cycles: int | None) -> Operator:
        usual = USUAL_CYCLES if self.spec.inner == "amg" and self.reduced.symmetric else None
        measured = bool(usual) and not cycles and self.spec.schur == "permeability"
        self.spec = replace(self.spec, cycles=cycles or usual)
        self._made.append(self._velocity.inverse(self.spec, measured))
        return self._made[-1]

    def _reduced(self, work: Workspace, keep_p: bool, bubbles: bool) -> DistributedSystem:
        assert isinstance(work, Subdomain)
        if work.layout.narrow and isinstance(work.system, SaddleSystem) and not bubbles:
            work = work.with_bubbles_kept()
        return DistributedSystem(work, keep_p)

    def _part(self, block: Block, solver: inner.Inner) -> Part:
        self._made.append(ByPC(solver))
        return Part(block, self._made[-1])

    def _split(self, shape: Shape, parts: Sequence[Part]) -> Built | None:
        """PETSc's own composition, if each field has one plain PC."""
        fields, solvers = self.reduced.slices, {}
        for field, (_, inverse) in zip(fields, parts, strict=False):
            if type(inverse) is ByPC and inverse.halo is self._halo([field]):
                solvers[field] = inverse.solver
        if not len(solvers) == len(fields) == len(parts) > 1:
            return None
        return self.whole(FieldSplit(self.reduced, shape, solvers, self._prefix), *parts)

    def _collective(self, part: Part) -> Part:
        if isinstance(part.inverse, Collective):
            return part
        return Part(part.block, ByRecipe(part.inverse, self._halo(self._fields_of(part.inverse))))

    def _fields_of(self, block: Operator) -> list[str]:
        """The fields that a block acts on, from its size on every rank."""
        singles = ([field] for field in reversed(self.reduced.slices))
        for fields in (self._pressures, self._velocities, *singles):
            if fields and self._work.everywhere(block.shape[0] == self._halo(fields).numbers.size):
                return fields
        raise InputError(
            f"a part of {self.spec.name} has the size of neither the velocity nor the pressure. "
            "Build it from the blocks of `kit.reduced`."
        )

    def _halo(self, fields: Sequence[str]) -> Halo:
        return self.reduced.halo_of(fields)

    def _where(self, fields: Sequence[str]) -> tuple[Halo, str]:
        return self._halo(fields), f"{self._prefix}fieldsplit_{fields[-1]}_"
