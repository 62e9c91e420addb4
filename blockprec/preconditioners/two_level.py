"""The default for convection and for coupled physics: one cycle on the whole reduced matrix."""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.inner.physics import SHARED, regrouped
from blockprec.inner.two_level import two_level
from blockprec.preconditioners.kit import Built, Function, Kit
from blockprec.preconditioners.registry import recipe
from blockprec.system.scales import Role

_ALIKE = 0.8  # fields whose sizes are as near as this may be components of one velocity


@recipe("twolevel", (), saddle=False, bubbles=True)
def twolevel(kit: Kit) -> Built:
    """Incomplete LU around a coarse problem of all fields. For convection and coupled physics."""
    kit.require_native()
    reduced = kit.reduced
    velocities, constant = reduced.velocity.stop, constant_pressure(reduced)
    labels, signs = physics_labels(reduced), row_signs(reduced)
    if labels.max(initial=0) == 0 and np.all(signs > 0):
        return kit.whole(two_level(reduced.operator, velocities, constant))
    A = sp.csr_array(sp.diags_array(signs) @ reduced.matrix())
    block = regrouped(reduced.operator.name, A, velocities, labels)
    cycle = two_level(block, velocities, constant, labels=labels)
    inverse = Function(
        lambda r: cycle.apply(signs * r), reduced.size, False,
        lambda r: signs * cycle.apply_transposed(r),
    )  # fmt: skip
    inverse.note = cycle.note
    return kit.whole(inverse)


def physics(reduced: ReducedSystem) -> dict[str, list[slice]]:
    """The fields but for the pressures, each together with its trace."""
    found: dict[str, list[slice]] = {}
    for field, span in reduced.slices.items():
        if span.start < span.stop <= reduced.velocity.stop:
            found.setdefault(field.removesuffix("bar"), []).append(span)
    return found


def is_coupled(reduced: ReducedSystem) -> bool:
    """Whether there are fields of different kinds beside the pressure."""
    sizes = [sum(s.stop - s.start for s in spans) for spans in physics(reduced).values()]
    return min(sizes) < _ALIKE * max(sizes)


def physics_labels(reduced: ReducedSystem) -> np.ndarray:
    labels = np.full(reduced.size, SHARED)
    for label, spans in enumerate(physics(reduced).values()):
        for span in spans:
            labels[span] = label
    return labels


def row_signs(reduced: ReducedSystem) -> np.ndarray:
    """Factors that give every field but the pressures a positive diagonal."""
    signs = np.ones(reduced.size)
    for field, span in reduced.slices.items():
        if reduced.work.roles[field] is Role.FLUX:
            signs[span] = -1.0
    return signs


def constant_pressure(reduced: ReducedSystem) -> np.ndarray | None:
    if reduced.hybridized and reduced.null.constant is not None:
        return reduced.null.constant
    Z = reduced.null.constants()
    return Z @ np.ones(1) if Z.shape[1] == 1 else None
