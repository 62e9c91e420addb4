"""All that a solver makes of one matrix before it sees a right-hand side."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.workspace import ChangedStructureError, Workspace
from blockprec.errors import InputError
from blockprec.kernels.clock import clock
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.spec import Spec, parse_spec
from blockprec.preconditioners.users import with_operator
from blockprec.solver import renumbering
from blockprec.solver.constraints import Border, Bordered, constraint_rows
from blockprec.solver.reuse import Reusing
from blockprec.system.derived import rescaled
from blockprec.system.model import Fields

_EXTREME = 50  # binary exponent of a field's scale, beyond which float32 cannot hold its blocks
_DRIFT = 20  # by which that exponent may move before the units are chosen again


class Setup:
    """A system in a good order and safe units, less its constraint rows, ready to iterate.

    Args:
        preconditioner: A recipe with its keys, or the user's own operator.
        earlier: The set-up of an earlier matrix, whose preconditioner is kept if it can be.
        inherit: Whether its structure is kept too. A misfit raises ChangedStructureError.
        renew: Whether that preconditioner is renewed, if the user says.
        renumber: Whether it may choose an order, where there is no earlier one.

    Attributes:
        given: The workspace of the system as the user gave it.
        work: That of the system in `order` and `units`.
        order: The numbering that the solver uses, or None for the user's own.
        seconds: What this set-up cost, by phase.
    """

    def __init__(
        self, given: Workspace, preconditioner: Any, kind: type[Kit],
        earlier: "Setup | None" = None, inherit: bool = False, renumber: bool = False,
        renew: bool | None = None,
    ) -> None:  # fmt: skip
        self.given, self.preconditioner, self.kind = given, preconditioner, kind
        self._renew = renew
        self.renumber: bool = earlier.renumber if earlier else renumber
        # A user's operator fits the system as it stands, and a distributed system is in parts.
        ours = isinstance(preconditioner, Spec) and not preconditioner.recipe.function
        self._ours = ours and kind is Kit
        start = clock()
        self.order: Fields | None = earlier.order if earlier else None
        if renumber and self._ours and not earlier and renumbering.is_built_in(preconditioner):
            self.order = renumbering.local_order(given.system)
        if self.order and not renumbering.is_plain_data(given.system):
            raise ChangedStructureError
        work = renumbering.renumbered(given, self.order) if self.order else given
        ordering = clock() - start
        self._shown: tuple[Built, Built] | None = None
        if not self._prepared(work, earlier, inherit):
            self.order, work = None, given
            self._prepare(work, None, False)  # for a message that names the user's own unknowns
        self.seconds["setup"] += ordering

    def right_hand_side(self, b: Fields) -> Fields:
        """From the user's order and units to the solver's."""
        return self._ordered(_times(b, self.units))

    def load(self, b: Fields) -> Fields:
        """The inverse of `right_hand_side`."""
        b = renumbering.as_given(b, self.order) if self.order else b
        return _times(b, {field: 1 / unit for field, unit in self.units.items()})

    def guess(self, x: Fields) -> Fields:
        return self._ordered(_times(x, {field: 1 / unit for field, unit in self.units.items()}))

    def solution(self, x: Fields) -> Fields:
        """From the solver's order and units to the user's."""
        return _times(renumbering.as_given(x, self.order) if self.order else x, self.units)

    def built(self) -> Built:
        """The preconditioner in the user's numbering. If the solver has another, it is made again
        when first asked for, since its blocks and inner solvers can all be reached."""
        built = self.iteration.built
        if self.order is None:
            return built
        if self._shown is None or self._shown[0] is not built:
            twin = Setup(self.given, built.spec, self.kind).iteration.built
            self._shown = built, replace(twin, stronger=built.stronger)
        return self._shown[1]

    def _ordered(self, x: Fields) -> Fields:
        return renumbering.in_order(x, self.order) if self.order else x

    def _prepared(self, work: Workspace, earlier: "Setup | None", inherit: bool) -> bool:
        """False in place of an error in a numbering that has just been chosen."""
        try:
            self._prepare(work, earlier, inherit)
        except InputError:
            if earlier or not self.order:
                raise
            return False
        return True

    def _prepare(self, work: Workspace, earlier: "Setup | None", inherit: bool) -> None:
        with work.billing("setup") as bill:
            self.units: dict[str, float] = dict.fromkeys(work.system.FIELDS, 1.0)
            if self._ours:
                self.units = _units(work, earlier.units if earlier else None)
            if any(factor != 1 for factor in self.units.values()):
                work = Workspace(rescaled(work.system, self.units))
            self.work: Workspace = work
            if earlier and inherit:
                work.inherit(earlier.work)

            rows = partial(constraint_rows, work)
            masks = work.lasting("constraint rows", "setup", rows) if self._ours else None
            # MPI ranks have found theirs already, when they shared the system out.
            border = work.found.get("border") if masks is None else Border(work, masks)
            core = border.core if border else work
            if earlier and inherit and border:
                core.inherit(earlier.iteration.reduced.work)
            before = earlier.iteration if earlier else None
            self.iteration: Reusing = self._iteration(core, before, inherit)
            self.bordered = Bordered(border, self.iteration) if border else None
        self.seconds = bill.by_phase()

    def _iteration(self, work: Workspace, earlier: Reusing | None, inherit: bool) -> Reusing:
        wanted = self.preconditioner
        if not isinstance(wanted, Spec):
            built = with_operator(kit := Kit(work, parse_spec("mbar")), wanted)
            return Reusing(kit, built, None)
        kit, build = self.kind(work, wanted), partial(_named, wanted)
        if earlier and wanted.recipe.function and earlier.reduced.size > kit.reduced.size:
            kit.reduced = ReducedSystem(work, keep_p="p" in earlier.reduced.slices)
        if earlier is None:
            return Reusing(kit, build(kit), build)
        return earlier.successor(kit, inherit, self._renew)


def _times(x: Fields, units: dict[str, float]) -> Fields:
    return {field: x[field] * units[field] if units[field] != 1 else x[field] for field in x}


def _named(spec: Spec, kit: Kit) -> Built:
    return kit.switched(spec).build()


def _units(work: Workspace, earlier: dict[str, float] | None) -> dict[str, float]:
    """Powers of two that bring each field near 1, if any field is too far from it."""
    exponents = {
        field: int(np.frexp(np.median(scale[:: 1 + scale.size // 100]))[1]) if scale.size else 0
        for field, scale in work.scales.items()
    }
    extreme = any(abs(exponent) > _EXTREME for exponent in exponents.values())
    units = {field: 2.0**-exponent if extreme else 1.0 for field, exponent in exponents.items()}
    if earlier and any(abs(np.log2(units[field] / earlier[field])) > _DRIFT for field in units):
        raise ChangedStructureError
    return earlier or units
