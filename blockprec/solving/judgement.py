"""The backward error: how much each equation must change for a solution to be exact.

    max over rows i of   |b - K x|_i / ((|K| |x| + |b|)_i + floor_i)

Without the floor this is the measure of Oettli and Prager, which no scaling changes. But an
iterative solution is not accurate relative to itself where it nearly vanishes, as in a corner. The
floor is the typical size of the terms in that field's rows, and the least of three estimates: in
natural units, in the units of the rows, and in those of the columns. Scaling both sides, the
columns or the rows leaves one of the three as it was, and so cannot flatter the result.
"""

from typing import NamedTuple

import numpy as np

from blockprec import _core
from blockprec.condensation.workspace import Workspace
from blockprec.kernels import vectors
from blockprec.system import is_trace
from blockprec.system.model import Fields

_ABSENT = 1e-6  # a field this far below the others is zero, as the velocity of a fluid at rest
# Ratios of scales: where the residual lies, and over a field. A hierarchical basis gives 4 and 25.
_UNEVEN, _SPREAD = 10.0, 40.0


class Verdict(NamedTuple):
    error: float
    field: str  # whose equations are furthest from holding
    residual: Fields
    hidden: float  # an error that uneven coefficients may hide from the residual, or 0


def judge(work: Workspace, x: Fields, b: Fields) -> Verdict:
    """Hold `x` against the matrix as the user gave it."""
    system, scales = work.system, work.scales
    typical = {field: _rms(work, field, values) for field, values in x.items()}
    # For each row, without its diagonal entry: the terms, their sizes, and those at typical values.
    sums = {field: np.zeros((3, size)) for field, size in system.sizes.items()}
    for name, sign in system.SIGNS.items():
        if (A := system.blocks.get(name)) is None:
            continue
        r, c = system.BLOCKS[name]
        _core.add_terms(A, sign, r == c, x[c], typical[c], sums[r])
        if system.symmetric and r != c:
            _core.add_transposed_terms(A, sign, x[r], typical[r], sums[c])
    if system.remainder is not None:
        rest = system.remainder @ np.concatenate(list(x.values()))
        for field, span in system.slices.items():
            sums[field][0] += rest[span]

    natural = {field: _rms(work, field, sums[field][1], -1) for field in x}
    residual, errors = {}, {}
    for field, scale in scales.items():
        floors = natural[field], _rms(work, field, sums[field][1]), _ABSENT * max(natural.values())
        operands = work.diagonals[field], x[field], b[field], scale, floors, sums[field]
        _core.equation_errors(*operands)
        residual[field], ratios = sums[field][0], sums[field][1][work.owned(field)]
        errors[field] = work.largest(float(np.nan_to_num(ratios.max(initial=0.0), nan=np.inf)))
    worst = max(errors, key=errors.__getitem__)
    return Verdict(errors[worst], worst, residual, _hidden(work, x, residual, typical))


def _hidden(work: Workspace, x: Fields, residual: Fields, typical: dict[str, float]) -> float:
    """Krylov methods see errors in natural units, and users in their own. In a field where the two
    differ much, as under high drag, a step of Jacobi's method shows what the residual may hide."""
    worst = 0.0
    for field, scale in work.scales.items():
        natural, own = (_rms(work, field, residual[field], power) for power in (-1, -2))
        size = _rms(work, field, x[field], 1)
        low, high = (
            np.quantile(scale[:: 1 + scale.size // 2000], [0.01, 0.9]) if scale.size else (1, 1)
        )
        uneven = work.largest(high / low) > _SPREAD
        uneven |= own * size > _UNEVEN * natural * typical[field]
        if uneven and typical[field]:
            worst = max(worst, own / typical[field])
    return worst


def relative_change(work: Workspace, x: Fields, step: Fields) -> float:
    """The size of a correction beside the solution, in the field where that is largest."""
    natural = max(_rms(work, field, x[field], 1) for field in x)
    changes = []
    for field, scale in _of_interest(work):
        absent = _ABSENT * natural / (_rms(work, field, scale) or 1.0)
        size = _rms(work, field, x[field]) + absent
        changes.append(_rms(work, field, step[field]) / size if size else 0.0)
    return max(changes)


def _of_interest(work: Workspace) -> list[tuple[str, np.ndarray]]:
    """The fields that are the answer, with their scales. Traces only serve to find the others."""
    inside = [(field, scale) for field, scale in work.scales.items() if not is_trace(field)]
    return inside or list(work.scales.items())


def _rms(work: Workspace, field: str, values: np.ndarray, power: int = 0) -> float:
    """Of the values times a power of their scales."""
    values, scale = values[work.owned(field)], work.scales[field][work.owned(field)]
    own = vectors.squares(values, scale, power) if power else vectors.dot(values, values)
    squares, count = work.total(np.array([own, values.size]))
    if 1e-200 < squares < 1e200:
        return float(np.sqrt(squares / count))
    for _ in range(abs(power)):
        values = values * scale if power > 0 else values / scale
    unit = work.largest(float(max(values.max(initial=0.0), -values.min(initial=0.0)))) or 1.0
    values = values / unit  # squares must not overflow
    squares, count = work.total(np.array([np.einsum("i,i", values, values), values.size]))
    return unit * float(np.sqrt(squares / max(count, 1)))
