"""PETSc's inner solvers and compositions, for the recipes that the native back end runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, NeedsNativeError, NotDefiniteError, not_positive_definite
from blockprec.inner.level import DENSE
from blockprec.inner.petsc import has_options, has_package
from blockprec.inner.solvers import USUAL_CYCLES
from blockprec.inner.tuning import CYCLES
from blockprec.kernels.operator import Operator
from blockprec.krylov.driver import Apply, Method
from blockprec.petsc import inner, multigrid, schwarz
from blockprec.petsc.aggregation import Aggregation, Sweeps, aggregation, is_like_a_cavity
from blockprec.petsc.componentwise import componentwise
from blockprec.petsc.direct import held_unknowns, whole_direct
from blockprec.petsc.exchange import Halo
from blockprec.petsc.fieldsplit import FieldSplit, Shape
from blockprec.petsc.krylov import Krylov
from blockprec.petsc.last_resort import ByMumps
from blockprec.petsc.parts import Accelerated, ByPC, ByRecipe, Collective
from blockprec.petsc.reduced import DistributedSystem
from blockprec.petsc.subdomain import Subdomain
from blockprec.petsc.voice import all_arrive, aside
from blockprec.preconditioners.kit import Built, Kit, Part
from blockprec.preconditioners.parts import CHECKED_SIZE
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
        reduced = self.reduced
        halo = Halo(reduced.comm, reduced.halo.numbers[rows], reduced.halo.owners[rows])
        where = halo, self._prefix, reduced.weights[rows]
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
        block, inverse = velocity
        if isinstance(inverse, Aggregation):  # conjugate gradients need a definite cycle
            inverse = self._by_multigrid(block, inverse.halo, self.reduced.components(), self.spec)
        if isinstance(inverse, ByPC):
            with _or_floating():
                multigrid.check_velocity(block, inverse.solver)

    def seems_like_a_cavity(self) -> bool:
        velocity = self._aggregation(self.spec.cycles or USUAL_CYCLES)
        return velocity is not None and is_like_a_cavity(self.reduced, velocity)

    def _velocity_inverse(self, cycles: int | None) -> Operator:
        block = self.reduced.velocity_block(self.spec.weight)
        if not block.symmetric and self.spec.inner == "boomeramg":
            raise InputError("inner=boomeramg needs a symmetric velocity block. Use inner=amg.")
        usual = USUAL_CYCLES if self.spec.inner == "amg" and block.symmetric else None
        self.spec, fields = replace(self.spec, cycles=cycles or usual), self._velocities
        if inverse := self._aggregation(self.spec.cycles or USUAL_CYCLES):
            self._made.append(inverse)
            return inverse
        if usual and not cycles and self.spec.schur == "permeability":
            return self._measured(block)
        if block.symmetric or self.spec.inner == "direct":
            return self._by_multigrid(
                block, self._halo(fields), self.reduced.components(), self.spec
            )
        where = *self._where(fields), self.reduced.weights[self.reduced.velocity]
        self._made.append(schwarz.two_level(block, *where, block.shape[0], cycles=cycles or 1))
        return self._made[-1]

    def _aggregation(self, cycles: int) -> Aggregation | None:
        """Our own kernels are far faster than PETSc's solvers, but its options reach only those."""
        spec, reduced, fields = self.spec, self.reduced, self._velocities
        suits = spec.inner == "amg" and spec.name in ("upper", "lower") and reduced.hybridized
        suits = suits and reduced.symmetric and len(fields) == 1 and has_package("hypre")
        chosen = has_options(*(self._prefix + name for name in ("pc_fieldsplit_", "fieldsplit_")))
        if not self._work.everywhere(
            suits and self._work.count(fields) > CHECKED_SIZE and not chosen
        ):
            return None

        def make() -> Aggregation | None:
            block, where = reduced.velocity_block(spec.weight), self._where(fields)
            with _or_floating():
                return aggregation(block, *where, reduced.components(), cycles)

        return reduced.once(("aggregation", spec.weight, cycles), make)

    def _measured(self, block: Block) -> Operator:
        """As many cycles as the block proves to need."""
        spec, halo = replace(self.spec, cycles=1), self._halo(self._velocities)

        def invert(block: Block, halo: Halo, components: np.ndarray | None = None) -> ByPC:
            cycle = self._by_multigrid(block, halo, components, spec, definite=True)
            with suppress(np.linalg.LinAlgError):  # `check_velocity` tells if the block is at fault
                return Accelerated(block, cycle, CYCLES.enough if components is None else 1.0)
            return cycle

        large, components = (
            self._work.count(self._velocities) > CHECKED_SIZE,
            self.reduced.components(),
        )
        shared = componentwise(block, halo, components, invert) if large else None
        return shared or invert(block, halo, components)

    def _by_multigrid(
        self,
        block: Block,
        halo: Halo,
        components: np.ndarray | None,
        spec: Spec,
        definite: bool = False,
    ) -> ByPC:
        where = halo, self._where(fields := self._velocities)[1]
        with _or_floating():
            if spec.inner == "direct":
                solver = inner.direct(block, *where)
            else:
                solver = multigrid.for_velocity(block, *where, components, spec, definite)
            # MUMPS may take a zero pivot for a small one.
            doubtful = spec.inner == "direct" or self._work.count(fields) <= CHECKED_SIZE
            if doubtful and block.symmetric:
                multigrid.check_velocity(block, solver)
        self._made.append(inverse := ByPC(solver))
        return inverse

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


@contextmanager
def _or_floating() -> Iterator[None]:
    """The native back end would now search for motions, which this one cannot."""
    try:
        yield
    except NotDefiniteError as error:
        error.args = (
            f"{error} It is also singular if no wall holds the flow, as in a periodic box; "
            "'auto' then factorises it.",
        )
        raise
