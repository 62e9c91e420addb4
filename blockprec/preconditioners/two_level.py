"""The default for convection and for coupled physics: one cycle on the whole reduced matrix."""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.inner.physics import SHARED, regrouped
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.kit import Built, Function, Kit
from blockprec.preconditioners.registry import recipe
from blockprec.system.scales import Role

_ALIKE = 0.8  # fields whose sizes are as near as this may be components of one velocity


@recipe("twolevel", (), saddle=False, bubbles=True)
def twolevel(kit: Kit) -> Built:
    """Incomplete LU around a coarse problem of all fields. For convection and coupled physics."""
    reduced, rows = kit.reduced, np.arange(kit.reduced.size)
    if len(physics(reduced)) > 1:
        return kit.whole(cycle_on(kit, reduced.matrix(), rows))
    velocities = reduced.velocity.stop
    return kit.whole(kit.two_level(reduced.operator, rows, velocities, _constant(reduced)))


def physics(reduced: ReducedSystem) -> dict[str, np.ndarray]:
    """The rows of each field but the pressures, together with those of its trace."""
    found: dict[str, np.ndarray] = {}
    for field, span in reduced.slices.items():
        if reduced.work.roles[field] is not Role.PRESSURE and reduced.count(span):
            name, rows = field.removesuffix("bar"), np.arange(span.start, span.stop)
            found[name] = np.append(found[name], rows) if name in found else rows
    return found


def is_coupled(reduced: ReducedSystem) -> bool:
    """Whether a saddle point has fields of different kinds beside its pressure."""
    sizes = [reduced.count(rows) for rows in physics(reduced).values()]
    return min(sizes) < _ALIKE * max(sizes)


def cycle_on(kit: Kit, A: sp.csr_array, rows: np.ndarray) -> Operator:
    """The cycle for A, the diagonal block of the reduced matrix on the ascending `rows`."""
    reduced = kit.reduced
    labels, signs = np.full(reduced.size, SHARED), np.ones(reduced.size)
    for label, members in enumerate(physics(reduced).values()):
        labels[members] = label
    for field, span in reduced.slices.items():
        signs[span] = -1.0 if reduced.work.roles[field] is Role.FLUX else 1.0
    labels, signs, constant = labels[rows], signs[rows], _constant(reduced)
    velocities = int(np.searchsorted(rows, reduced.velocity.stop))
    if not reduced.count(rows[:velocities]):  # pressures alone are a scalar with another sign
        velocities, signs, labels = rows.size, -signs, np.zeros_like(labels)
    if constant is not None:
        constant = np.pad(constant, (reduced.size - constant.size, 0))[rows]

    block = regrouped(reduced.operator.name, sp.diags_array(signs) @ A, velocities, labels)
    cycle = kit.two_level(block, rows, velocities, constant, labels)
    inverse = Function(
        lambda r: cycle.apply(signs * r), rows.size, False,
        lambda r: signs * cycle.apply_transposed(r),
    )  # fmt: skip
    inverse.note = cycle.note
    return inverse


def _constant(reduced: ReducedSystem) -> np.ndarray | None:
    if reduced.hybridized and reduced.null.constant is not None:
        return reduced.null.constant
    Z = reduced.null.constants()
    return Z @ np.ones(1) if Z.shape[1] == 1 else None
