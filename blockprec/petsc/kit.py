"""PETSc's inner solvers and compositions, for the recipes that the native back end runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, NeedsNativeError, NotDefiniteError
from blockprec.inner.level import DENSE
from blockprec.inner.solvers import USUAL_CYCLES
from blockprec.kernels.operator import Operator
from blockprec.krylov.driver import Apply, Method
from blockprec.mpi import inner
from blockprec.mpi.exchange import Halo
from blockprec.mpi.runtime import has_options, has_package
from blockprec.petsc import multigrid
from blockprec.petsc.aggregation import Aggregation, Sweeps, aggregation
from blockprec.petsc.direct import held_unknowns, whole_direct
from blockprec.petsc.fieldsplit import FieldSplit, Shape
from blockprec.petsc.gmres import Gmres
from blockprec.petsc.krylov import Krylov
from blockprec.petsc.parts import ByPC, ByRecipe, Collective
from blockprec.petsc.reduced import DistributedSystem
from blockprec.petsc.subdomain import Subdomain
from blockprec.preconditioners.kit import Built, Kit, Part
from blockprec.preconditioners.parts import CHECKED_SIZE
from blockprec.preconditioners.spec import Spec

# Sweeps on a pressure; only an odd number is sure to be definite. Unlike the native ones they are
# not accelerated, so a continuous pressure takes more.
_ACROSS_RANKS, _CONTINUOUS = 3, 7
_NEARLY_EXACT = 10  # sweeps within a rank, on a block that the native back end inverts exactly


class PetscKit(Kit):
    """Every rank runs the recipe, on vectors of its local unknowns.

    PETSc's options reach the solver of a field through `prefix`, fieldsplit_ and the field's name.
    """

    reduced: DistributedSystem

    def __init__(self, work: Subdomain, spec: Spec, prefix: str = "") -> None:
        super().__init__(work, spec)
        self._work, self._prefix = work, prefix
        self._velocity, *self._pressures = self.reduced.slices
        self._made: list[Collective] = []

    def build(self) -> Built:
        self._made = []  # a kit that was switched must not keep the last recipe's solvers
        return super().build()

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
        facetwise = self._work.everywhere(self.reduced.C.is_facetwise() or not self.reduced.size)
        if facetwise and _aggregates(self._made):
            return Part(block, Sweeps(block, where[0]))
        # A sweep ignores the links between ranks, which MINRES feels much more than GMRES does.
        felt = self.spec.recipe.symmetric and where[0].comm.size > 1
        count = _CONTINUOUS if not facetwise else _ACROSS_RANKS if felt else 1
        local = _NEARLY_EXACT if self._work.count(fields) <= DENSE else 1
        return self._part(block, inner.sweeps(block, *where, count, local))

    def like_a_laplacian(self, block: Block, cycles: int = 1) -> Part:
        Z, block = self.reduced.null.constants(), self.anchored(block)
        halo, prefix = self._where(self._pressures)
        prefix += "laplacian_"
        if self.spec.inner == "direct":
            return self._part(block, inner.direct(block, halo, prefix))
        known = Z @ np.ones(1) if Z.shape[1] == 1 else None
        return self._part(block, multigrid.for_scalar(block, halo, prefix, known, cycles))

    def factorised(self, block: Block) -> Part:
        return self._part(block, inner.direct(block, *self._where(self._fields_of(block))))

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
        if "gmres" in name and isinstance(inverse, ByRecipe) and _aggregates(inverse.made):
            return Gmres(self.reduced, A, inverse.apply)
        return Krylov(name, self.reduced, A, inverse)

    def check_velocity(self, velocity: Part) -> None:
        block, inverse = velocity
        with _or_floating():
            if isinstance(inverse, ByPC):
                multigrid.check_velocity(block, inverse.solver)
            elif isinstance(inverse, Aggregation):  # conjugate gradients need a definite cycle
                where, components = self._where([self._velocity]), self.reduced.components()
                solver = multigrid.for_velocity(block, *where, components, self.spec)
                multigrid.check_velocity(block, solver)

    def _velocity_inverse(self, cycles: int | None) -> Operator:
        cycles = cycles or (USUAL_CYCLES if self.spec.inner == "amg" else None)
        reduced, self.spec = self.reduced, (spec := replace(self.spec, cycles=cycles))
        block, where = reduced.velocity_block(spec.weight), self._where([self._velocity])
        with _or_floating():
            if cycles and self._may_aggregate():
                inverse = aggregation(block, *where, reduced.components(), cycles)
                if inverse is not None:
                    self._made.append(inverse)
                    return inverse
            if spec.inner == "direct":
                solver = inner.direct(block, *where)
            else:
                solver = multigrid.for_velocity(block, *where, reduced.components(), spec)
            # MUMPS may take a zero pivot for a small one.
            if spec.inner == "direct" or self._work.count([self._velocity]) <= CHECKED_SIZE:
                multigrid.check_velocity(block, solver)
        return self._part(block, solver).inverse

    def _may_aggregate(self) -> bool:
        """Our own kernels are faster than PETSc's solvers, but its options reach only those."""
        spec, theirs = self.spec, ("ksp_", "pc_fieldsplit_", "fieldsplit_")
        suits = spec.inner == "amg" and spec.name in ("upper", "lower") and self.reduced.hybridized
        large = self._work.count([self._velocity]) > CHECKED_SIZE
        chosen = has_options(*(self._prefix + name for name in theirs))
        return self._work.everywhere(suits and large and has_package("hypre") and not chosen)

    def _reduced(self, work: Workspace, keep_p: bool, bubbles: bool) -> DistributedSystem:
        assert isinstance(work, Subdomain)
        return DistributedSystem(work, keep_p)

    def _part(self, block: Block, solver: inner.Inner) -> Part:
        self._made.append(ByPC(solver))
        return Part(block, self._made[-1])

    def _split(self, shape: Shape, parts: Sequence[Part]) -> Built | None:
        """PETSc's own composition, if each field has one plain PC."""
        fields, solvers = self.reduced.slices, {}
        for field, (_, inverse) in zip(fields, parts, strict=False):
            if isinstance(inverse, ByPC) and inverse.halo is self._halo([field]):
                solvers[field] = inverse.solver
        if not len(solvers) == len(fields) == len(parts):
            return None
        return self.whole(FieldSplit(self.reduced, shape, solvers, self._prefix), *parts)

    def _collective(self, part: Part) -> Part:
        if isinstance(part.inverse, Collective):
            return part
        return Part(part.block, ByRecipe(part.inverse, self._halo(self._fields_of(part.inverse))))

    def _fields_of(self, block: Operator) -> list[str]:
        """The fields that a block acts on, from its size on every rank."""
        sizes = self._work.system.sizes
        for fields in (self._pressures, *([field] for field in reversed(self.reduced.slices))):
            if self._work.everywhere(block.shape[0] == sum(sizes[field] for field in fields)):
                return fields
        raise InputError(
            f"a part of {self.spec.name} has the size of neither the velocity nor the pressure. "
            "Build it from the blocks of `kit.reduced`."
        )

    def _halo(self, fields: Sequence[str]) -> Halo:
        return self._work.layout.halo(fields)

    def _where(self, fields: Sequence[str]) -> tuple[Halo, str]:
        return self._halo(fields), f"{self._prefix}fieldsplit_{fields[-1]}_"


def _aggregates(made: Sequence[Collective]) -> bool:
    return any(isinstance(solver, Aggregation) for solver in made)


@contextmanager
def _or_floating() -> Iterator[None]:
    """The native back end would now search for motions, which this one cannot."""
    try:
        yield
    except NotDefiniteError as error:
        error.args = (
            f"{error} It is also singular if no wall holds the flow, as in a periodic box; "
            "that needs --backend native.",
        )
        raise
