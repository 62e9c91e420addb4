"""Which inverse a velocity block gets on ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from blockprec.condensation.block import Block
from blockprec.errors import InputError, NotDefiniteError, not_positive_definite
from blockprec.inner.petsc import has_options, has_package
from blockprec.inner.solvers import USUAL_CYCLES
from blockprec.petsc import inner, multigrid, schwarz
from blockprec.petsc.aggregation import Aggregation, aggregation
from blockprec.petsc.componentwise import Componentwise, componentwise
from blockprec.petsc.exchange import Halo
from blockprec.petsc.parts import Accelerated, ByPC, Collective
from blockprec.petsc.reduced import DistributedSystem
from blockprec.preconditioners.parts import CHECKED_SIZE
from blockprec.preconditioners.spec import Spec

_ENOUGH = 0.5  # a least eigenvalue at which components that share a cycle take only one


class Velocity:
    """The inverses for one reduced system. `prefix` begins the names of all PETSc's options."""

    def __init__(self, reduced: DistributedSystem, prefix: str) -> None:
        self._reduced, self._fields = reduced, reduced.fields_in(reduced.velocity)
        self._halo, self._options = reduced.halo_of(self._fields), prefix
        self._prefix = f"{prefix}fieldsplit_{''.join(self._fields[-1:])}_"
        self._large = reduced.count(reduced.velocity) > CHECKED_SIZE

    def inverse(self, spec: Spec, measured: bool) -> Collective:
        """With `measured`, multigrid takes as many cycles as it proves to need."""
        reduced, halo = self._reduced, self._halo
        block = reduced.velocity_block(spec.weight)
        if not block.symmetric and spec.inner == "boomeramg":
            raise InputError("inner=boomeramg needs a symmetric velocity block. Use inner=amg.")
        if not block.symmetric and spec.inner == "amg":
            where = halo, self._prefix, reduced.weights[reduced.velocity]
            return schwarz.two_level(block, *where, block.shape[0], cycles=spec.cycles or 1)
        if ours := self.aggregation(spec):
            return ours
        components = reduced.components()
        if not measured:
            return self._by_petsc(spec, block, halo, components)
        invert = partial(self._measured, spec)
        shared = componentwise(block, halo, components, invert) if self._large else None
        return shared or invert(block, halo, components)

    def aggregation(self, spec: Spec) -> Aggregation | None:
        """Our own kernels are far faster than PETSc's solvers, but its options reach only those."""
        reduced, cycles = self._reduced, spec.cycles or USUAL_CYCLES
        suits = spec.inner == "amg" and spec.name in ("upper", "lower") and reduced.hybridized
        suits = suits and reduced.symmetric and len(self._fields) == 1 and has_package("hypre")
        chosen = has_options(*(self._options + name for name in ("pc_fieldsplit_", "fieldsplit_")))
        if not reduced.work.everywhere(suits and self._large and not chosen):
            return None

        def make() -> Aggregation | None:
            block = reduced.velocity_block(spec.weight)
            with _or_floating():
                return aggregation(block, self._halo, self._prefix, reduced.components(), cycles)

        return reduced.once(("aggregation", spec.weight, cycles), make)

    def check(self, spec: Spec, block: Block, inverse: object) -> None:
        """Raise if the block is not positive definite."""
        if isinstance(inverse, Aggregation):  # conjugate gradients need a definite cycle
            inverse = self._by_petsc(spec, block, self._halo, self._reduced.components())
        if isinstance(inverse, Componentwise):
            block, inverse = inverse.block, inverse.scalar
        if isinstance(inverse, ByPC):
            with _or_floating():
                multigrid.check_velocity(block, inverse.solver)

    def _measured(
        self, spec: Spec, block: Block, halo: Halo, components: np.ndarray | None = None
    ) -> Accelerated:
        """Without `components`, the block is that of one."""
        cycle = self._by_petsc(replace(spec, cycles=1), block, halo, components)
        try:
            return Accelerated(block, cycle, _ENOUGH if components is None else 1.0)
        except np.linalg.LinAlgError:
            with _or_floating():
                raise not_positive_definite(block.name) from None

    def _by_petsc(
        self, spec: Spec, block: Block, halo: Halo, components: np.ndarray | None
    ) -> ByPC:
        with _or_floating():
            if spec.inner == "direct":
                solver = inner.direct(block, halo, self._prefix)
            else:
                solver = multigrid.for_velocity(block, halo, self._prefix, components, spec)
            # MUMPS may take a zero pivot for a small one.
            if block.symmetric and (spec.inner == "direct" or not self._large):
                multigrid.check_velocity(block, solver)
        return ByPC(solver)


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
