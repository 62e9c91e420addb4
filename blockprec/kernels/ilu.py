"""Incomplete LU with no fill (Meijerink and van der Vorst, 1977), on dense blocks.

A + diag(shift) ~ D (I + L) (I + U), where D is block diagonal. Pivoting stays within a block.
"""

from typing import NamedTuple

import numpy as np

from blockprec import _core
from blockprec.kernels import panels
from blockprec.kernels.panels import Panels
from blockprec.kernels.program import Program, Slot
from blockprec.kernels.selection import block_rows, kept

_PIVOT = 1e-6  # the matrix is scaled to a unit diagonal, and rounded to float32

Stages = list[list[int]]  # each cuts some groups into ranges that do not touch each other


class Factors(NamedTuple):
    D_inverse: Panels
    L: Panels
    U: Panels


def incomplete_lu(A: Panels, shift: np.ndarray, stages: Stages) -> Factors:
    """A has sorted blocks, the diagonal ones among them. `shift` has an entry for each group."""
    rows = block_rows(A)
    L, U = (panels.zeros(kept(A, k), A.rptr, A.rptr) for k in (A.indices < rows, A.indices > rows))
    U = U._replace(offset=U.data.size - np.roll(U.offset, -1), backward=True)
    factors = Factors(panels.block_diagonal(A.rptr), L, U)
    for cuts in stages:
        _core.incomplete_lu(A, shift, np.array(cuts), _PIVOT, factors)
    return factors


def record_solve(program: Program, factors: Factors, stages: Stages, b: Slot, x: Slot) -> None:
    """Record x = (I + U)^-1 (I + L)^-1 D^-1 b."""
    program.multiply(x, 1.0, factors.D_inverse, b)
    for cuts in stages:
        program.multiply(x, -1.0, factors.L, x, (1.0, x), cuts=cuts)
    for cuts in reversed(stages):
        program.multiply(x, -1.0, factors.U, x, (1.0, x), cuts=cuts)


def record_transposed_solve(
    program: Program, factors: Factors, stages: Stages, b: Slot, x: Slot
) -> None:
    """Record x = D^-T (I + L)^-T (I + U)^-T b, on transposed copies of the factors."""
    y = program.vector(b.size)
    lower, upper = factors.U.transposed(), factors.L.transposed(backward=True)
    for cuts in stages:
        program.multiply(y, -1.0, lower, y, (1.0, b), cuts=cuts)
    for cuts in reversed(stages):
        program.multiply(y, -1.0, upper, y, (1.0, y), cuts=cuts)
    program.multiply(x, 1.0, factors.D_inverse.transposed(), y)
