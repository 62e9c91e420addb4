"""What a recipe works with: the blocks of a reduced system, and a back end's solvers for them."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block, sparse_block
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.inner import solvers
from blockprec.inner.by_pyamg import PyAmg
from blockprec.inner.cavity_like import has_even_cells, is_like_a_cavity
from blockprec.inner.near_null import Clues
from blockprec.inner.two_level import two_level
from blockprec.kernels.operator import Operator
from blockprec.krylov.driver import Apply, Method
from blockprec.krylov.methods import native_method
from blockprec.preconditioners import registry
from blockprec.preconditioners.composition import BlockDiagonal, BlockTriangular
from blockprec.preconditioners.cost import Costs
from blockprec.preconditioners.parts import SWEEPS, velocity_inverse
from blockprec.preconditioners.spec import Spec
from blockprec.system.scales import Role

# These start from the constant pressure, and search for null vectors only if it proves not enough.
_PRESUMING = "direct", "auto", "iterative"
_MINRES_CYCLES = 4  # it feels an inexact block much more than GMRES does
_CYCLING = ("amg", "pyamg")


class Part(NamedTuple):
    """A block, and an operator that stands for its inverse."""

    block: Block
    inverse: Operator


@dataclass(frozen=True)
class Built:
    """A preconditioner, with what it is made of.

    Attributes:
        spec: Its name, with every choice filled in.
        inverse: P^-1, on the vectors of `reduced`.
        parts: Its diagonal blocks, velocity first.
        stronger: What to move on to, in turn, if it converges too slowly.
        costs: What iterating and factorising were expected to cost, if the choice was by cost.
        warnings: What seemed wrong with the system, for the notes of each result.
    """

    spec: Spec
    reduced: ReducedSystem
    inverse: Operator
    parts: list[Part]
    stronger: tuple[Spec, ...] = ()
    costs: Costs | None = None
    warnings: tuple[str, ...] = ()


class Kit:
    """The native back end's kit. Another back end overrides the solvers and the compositions.

    Attributes:
        spec: The recipe's name and options.
        reduced: The system [A B^T; B -C] to precondition.
    """

    last_resort: Any = None  # another back end's, as a function of the equations

    def __init__(self, work: Workspace, spec: Spec) -> None:
        recipe, self.spec = spec.recipe, spec
        schur = registry.schur_approximations()[spec.schur]
        self.reduced = self._reduced(work, recipe.keep_p, recipe.bubbles and schur.bubbles)

    def build(self) -> Built:
        """Run the recipe."""
        spec, reduced = self.spec, self.reduced
        kinds = {reduced.work.roles[field] is Role.PRESSURE for field in reduced.slices}
        if spec.recipe.saddle and len(kinds) < 2:
            raise InputError(
                f"{spec.name} is for a saddle point, and the reduced system, in "
                f"{', '.join(reduced.slices) or 'no field'}, is not one. Use 'auto' or 'direct'."
            )
        separate = spec.pressure_inner != spec.inner
        if spec.get(registry.RESTART) or spec.inner == "pyamg" or separate:
            self.require_native()
        if spec.name not in _PRESUMING and reduced.null.presumed:
            reduced.null.complete(searching=not has_no_other_modes(self))
        return spec.recipe.build(self)

    def switched(self, spec: Spec) -> "Kit":
        """A kit for another recipe on the same reduced system."""
        kit = copy(self)
        kit.spec = spec
        return kit

    def require_native(self) -> None:
        """Call this first in a recipe that only the native back end can run. Any other back end
        then refuses it, and `auto` passes over it there."""

    def block(self, name: str, A: Any) -> Block:
        """A symmetric sparse matrix of your own, as a block."""
        return sparse_block(name, sp.csr_array(A))

    def anchored(self, block: Block) -> Block:
        """A block on the pressure that shares its null space, made definite."""
        return solvers.pinned(block, self.reduced.null.constants())

    # The inner solvers. Each obeys the key `inner`, or that of its own field.

    def velocity(self) -> Part:
        """The velocity block that the keys `velocity` and `gamma` name, by multigrid."""
        spec, reduced = self.spec, self.reduced
        usual = _MINRES_CYCLES if spec.recipe.symmetric and spec.inner in _CYCLING else None
        inverse = self._velocity_inverse(spec.cycles or usual)
        if spec.schur == "permeability" and not (spec.cycles or usual):
            inverse = solvers.measured(inverse)  # such a flow may also need more cycles
        self.spec = replace(spec, cycles=getattr(inverse, "cycles", self.spec.cycles))
        return Part(reduced.velocity_block(spec.weight), inverse)

    def like_a_mass(self, block: Block, field: str | None = None) -> Part:
        """A block on the pressure, or on one field of it, that a few sweeps invert."""
        if self.spec.pressure_inner == "direct":
            return self.factorised(block)
        block = self._symmetric(block)
        if self.spec.get(registry.PRESSURE_INNER) == "pyamg":
            return self._by_pyamg(block, None, 1)
        return Part(block, solvers.sweeps(block, 1 if self.reduced.C.is_facetwise() else SWEEPS))

    def like_a_laplacian(self, block: Block, cycles: int = 1) -> Part:
        """A block on the pressure that needs multigrid. It may share the pressure's null space."""
        Z = self.reduced.null.constants()
        block = solvers.pinned(block, Z)
        if self.spec.pressure_inner == "direct":
            return self.factorised(block)
        block = self._symmetric(block)
        known = Z @ np.ones(1) if Z.shape[1] == 1 else None
        if self.reduced.hybridized and self.reduced.null.constant is not None:
            known = self.reduced.null.constant
        if self.spec.pressure_inner == "pyamg":
            return self._by_pyamg(block, None if known is None else known[:, None], cycles)
        return Part(block, solvers.multigrid(block, Clues(constant=known), cycles))

    def factorised(self, block: Block) -> Part:
        """The exact inverse of a positive definite block."""
        return Part(block, solvers.Direct(block))

    def two_level(
        self, block: Block, rows: np.ndarray, velocities: int, constant: np.ndarray | None = None,
        labels: np.ndarray | None = None,
    ) -> Operator:  # fmt: skip
        """Incomplete LU around a coarse problem, for a block on the ascending `rows` of a reduced
        vector. `inner.two_level` explains the other arguments."""
        return two_level(block, velocities, constant, labels=labels)

    def schur(self, velocity: Part) -> Part:
        """The Schur approximation that the key `schur` names."""
        return registry.schur_approximations()[self.spec.schur].build(self, velocity)

    # The ways to join them.

    def diagonal(self, *parts: Part) -> Built:
        """diag(parts)."""
        return self.whole(BlockDiagonal(*(part.inverse for part in parts)), *parts)

    def triangular(self, velocity: Part, pressure: Part, lower: bool = False) -> Built:
        """[A B^T; 0 -S], or with `lower` [A 0; B -S]."""
        inverse = BlockTriangular(self.reduced, velocity.inverse, pressure.inverse, lower)
        return self.whole(inverse, velocity, pressure)

    def whole(self, inverse: Operator | Apply, *parts: Part) -> Built:
        """Any P^-1: an operator, or a function of a reduced vector that uses `parts`."""
        if not isinstance(inverse, Operator):
            inverse = Function(inverse, self.reduced.size, self.spec.recipe.symmetric)
        return Built(self.spec, self.reduced, inverse, list(parts))

    def direct(self) -> Built:
        """The inverse of the reduced matrix: exact, unless the key `precision` allows float32."""
        exact = "precision" not in self.spec.recipe.options or self.spec["precision"] == "double"
        return self.whole(solvers.WholeDirect(self.reduced, exact))

    # What the solver asks of a back end.

    def method(self, name: str, A: Apply, inverse: Operator) -> Method:
        return native_method(name, A, inverse, self.reduced.weights)

    def seems_like_a_cavity(self) -> bool:
        """Whether the flow can do without a measured permeability."""
        if not has_even_cells(self.reduced):  # on thin cells, this multigrid would be made in vain
            return False
        return is_like_a_cavity(self.reduced, self.velocity().inverse.near_null)

    def check_velocity(self, velocity: Part) -> None:
        """Raise if the block is not positive definite."""
        solvers.check_definite(*velocity)

    def _velocity_inverse(self, cycles: int | None) -> Operator:
        spec = self.spec
        pyamg = spec.pyamg if spec.inner == "pyamg" else None
        return velocity_inverse(self.reduced, spec.weight, spec.inner, cycles, pyamg)

    def _by_pyamg(self, block: Block, constants: np.ndarray | None, cycles: int) -> Part:
        method, options = self.spec.pyamg
        return Part(block, PyAmg(block, constants, cycles, method, dict(options)))

    def _symmetric(self, block: Block) -> Block:
        """Convection in the cells leaves a small skew part in C, which the sweeps cannot take."""
        if block.symmetric:
            return block
        return self.block(block.name, 0.5 * ((A := block.matrix()) + A.T))

    def _reduced(self, work: Workspace, keep_p: bool, bubbles: bool) -> ReducedSystem:
        return ReducedSystem(work, keep_p, bubbles, presume=self.spec.name in _PRESUMING)


def pair_laplacian(kit: Kit) -> Part:
    """C + B diag(A)^-1 B^T with two cycles. It is made once."""
    reduced = kit.reduced
    key = "pressure Laplacian", kit.spec.pressure_inner, reduced.null.constants().shape[1]
    return reduced.once(key, lambda: kit.like_a_laplacian(reduced.bab_block(), 2))


def has_no_other_modes(kit: Kit) -> bool:
    """Whether the presumed pressure modes are all, since that Laplacian is regular without them.

    The search that this spares takes a factorisation, whose cost outgrows that of the solve.
    """
    reduced, span = kit.reduced, kit.reduced.pressure
    if reduced.hybridized or not reduced.saddle:
        return False
    dot, refreshed = partial(reduced.dot, span=span), partial(reduced.refreshed, span=span)
    try:
        return solvers.is_regular(*pair_laplacian(kit), dot, refreshed)
    except InputError:
        return False


class Function(Operator):
    """A function of a vector, as an operator. Unless it is symmetric, adjoints need `transpose`."""

    def __init__(
        self, function: Apply, size: int, symmetric: bool = True, transpose: Apply | None = None
    ) -> None:
        super().__init__(size)
        self._function, self.symmetric, self._transposed = function, symmetric, transpose

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        return (self._transposed or super().apply_transposed)(x)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._function(x)
