"""Two measures of an answer: its backward error, and the size of a correction to it.

The backward error is how much each equation must change for the answer to be exact:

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
from blockprec.solver.equations import Equations
from blockprec.solver.tuning import ACCURACY
from blockprec.system import is_trace


class Verdict(NamedTuple):
    error: float  # the backward error
    field: str  # whose equations are furthest from holding
    residual: np.ndarray


def judge(equations: Equations, x: np.ndarray, b: np.ndarray) -> Verdict:
    """Hold `x` against the matrix as the user gave it."""
    work, scales, rms = equations.work, equations.row_scales, equations.rms
    values, loads = equations.split(x), equations.split(b)
    typical = np.empty(x.size)
    for field, rows in equations.rows.items():
        typical[rows] = rms(field, values[field])
    sums = equations.terms(x, typical)

    natural = {field: rms(field, sums[field][1], scales[field], -1) for field in sums}
    least = ACCURACY.faint * max(natural.values())
    errors = {}
    for field, own in sums.items():
        floors = natural[field], rms(field, own[1]), least
        _core.equation_errors(
            equations.diagonals[field], values[field], loads[field], scales[field], floors, own
        )
        largest = own[1][work.owned(field)].max(initial=0.0)
        errors[field] = work.largest(float(largest) if largest < np.inf else np.inf)
    worst = max(errors, key=errors.__getitem__)
    if errors[worst] < ACCURACY.round_off:  # a plain residual would be mostly its own round-off
        return Verdict(errors[worst], worst, equations.precise_residual(x, b))
    return Verdict(errors[worst], worst, equations.joined({f: own[0] for f, own in sums.items()}))


def relative_change(equations: Equations, x: np.ndarray, step: np.ndarray) -> float:
    """The size of a correction beside the solution, in the field where that is largest.

    Each field is measured in the user's units and in natural ones, since either may hide a part of
    it; a trace only serves to find the others, and is measured in natural units alone.
    A field that is lost in the round-off of the others, as is the velocity of a fluid at rest,
    has no digits to count. It is measured against that round-off instead.
    """
    rms, sizes, steps = equations.rms, [], []
    for field, rows, scale in equations.answers():
        values, correction = x[rows], step[rows]
        powers = (1,) if is_trace(field) else (1, 0)
        sizes.append([rms(field, values, scale, power) for power in powers])
        steps.append([rms(field, correction, scale, power) for power in powers])
    largest, worst = max(size[0] for size in sizes), 0.0
    for size, change in zip(sizes, steps, strict=True):
        if max(size[0], change[0]) <= ACCURACY.round_off * largest / equations.imbalance**2:
            worst = max(worst, change[0] / (largest or 1.0))
        else:
            worst = max(worst, *(c / s if s else np.inf for c, s in zip(change, size, strict=True)))
    return worst if np.isfinite([change[0] for change in steps]).all() else np.inf
