"""A two-level cycle for a non-symmetric block: incomplete LU around a small, exact coarse solve.

The block may be a velocity, a scalar, or a whole saddle-point matrix [A G; D -C]. In the last case
the coarse problem is a saddle point too. It holds the Schur complement on smooth pressures, which
is where convection changes it, so that no commutator is needed.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.errors import NotDefiniteError
from blockprec.inner.balanced import Balanced, balanced
from blockprec.inner.modes import LIFT, Energy, product
from blockprec.inner.repeated import repeated_constants
from blockprec.kernels import panels
from blockprec.kernels.factor import Factor
from blockprec.kernels.ilu import incomplete_lu, record_solve, record_transposed_solve
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.program import Program
from blockprec.kernels.selection import block_norms, block_rows, selected, symmetric_part

_VECTORS, _RANK = 8, 6  # three components need three; the others make up for rough vectors
_PRESSURE_VECTORS, _PRESSURE_RANK = 4, 2

# What the incomplete LU adds to the scaled diagonal. Without it, sweeps amplify some smooth modes.
_VELOCITY_SHIFT = 0.05
_PRESSURE_SHIFT, _EARLY_SHIFT, _SEAM_SHIFT = 0.5, 1.5, 1.0


def two_level(
    block: Block, velocities: int | None = None, constant: np.ndarray | None = None, cycles: int = 1
) -> "TwoLevel":
    """An approximate inverse of `block`, whose unknowns from `velocities` on are pressures.

    `constant` is the constant pressure, if it is known.
    """
    try:
        return TwoLevel(
            balanced(block, block.shape[0] if velocities is None else velocities), constant, cycles
        )
    except np.linalg.LinAlgError as error:
        raise NotDefiniteError(
            f"the coarse problem of {block.name} is singular. Use 'direct'."
        ) from error


class TwoLevel(Operator):
    symmetric = False

    def __init__(self, level: Balanced, constant: np.ndarray | None, cycles: int) -> None:
        super().__init__(size := level.K.shape[0])
        K, is_pressure = level.K, level.is_pressure
        in_row, in_column = is_pressure[block_rows(K)], is_pressure[K.indices]

        velocity = Energy(symmetric_part(K, ~in_row & ~in_column))
        X = repeated_constants(level, velocity)
        X = velocity.smooth_vectors(_VECTORS, _RANK, steps=1) if X is None else X
        P = velocity.smoothed(velocity.tentative(X, _RANK))
        del velocity, X
        shift, lift = np.full(is_pressure.size, _VELOCITY_SHIFT), np.full(P.shape[1], LIFT)
        if is_pressure.any():
            D = selected(K, in_row & ~in_column)
            D_T = selected(K, ~in_row & in_column, transposed=True)
            C = symmetric_part(K, in_row & in_column)
            P_p = _pressure_space(level, D, D_T, C, constant)
            lift = np.append(lift, np.full(P_p.shape[1], -LIFT))
            P, P_p = _side_by_side(P, P_p)
            shift[is_pressure] = -(_pressure_shift(D) + _SEAM_SHIFT * level.in_seam)[is_pressure]

        KP, P_T = product(K, P), P.transposed()
        coarse = product(P_T, KP, np.float64).tocsr() + sp.diags_array(lift)
        if is_pressure.any():
            # Aggregates need not be inf-sup stable: add a term like Brezzi and Pitkaranta's.
            W = product(D_T, P_p)
            coarse -= product(W.transposed(), W, np.float64).tocsr()
        self.coarse_size = coarse.shape[0]
        self._coarse = None
        if self.coarse_size:
            self._coarse = Factor(coarse, symmetric=False, name="the coarse matrix", exact=False)
        self._cycles = cycles
        self._level, self._P, self._P_T, self._KP = level, P, P_T, KP
        self._sweep = program = Program(size)
        self._factors = factors = incomplete_lu(K, shift, level.stages)
        record_solve(program, factors, level.stages, program.input, program.output)
        self.note = f"incomplete LU and {self.coarse_size} coarse unknowns"

    def apply(self, x: np.ndarray) -> np.ndarray:
        b = self._level.S.multiply(x)
        y = self._cycle(b.copy())
        for _ in range(self._cycles - 1):
            y += self._cycle(self._level.K.multiply(y, b.copy(), 1.0, -1.0))
        return self._level.S_T.multiply(y)

    def _cycle(self, r: np.ndarray) -> np.ndarray:
        """One cycle from zero. It destroys r."""
        y = self._sweep(r)
        self._level.K.multiply(y, r, 1.0, -1.0)
        if self._coarse is not None:
            correction = self._coarse.solve(self._P_T.multiply(r))
            self._P.multiply(correction, y, 1.0)
            self._KP.multiply(correction, r, 1.0, -1.0)
        y += self._sweep(r)
        return y

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        b, K_T = self._level.S.multiply(x), self._transposes[0]
        y = self._transposed_cycle(b.copy())
        for _ in range(self._cycles - 1):
            y += self._transposed_cycle(K_T.multiply(y, b.copy(), 1.0, -1.0))
        return self._level.S_T.multiply(y)

    def _transposed_cycle(self, r: np.ndarray) -> np.ndarray:
        """The steps of `_cycle` transposed, last first. It destroys r."""
        K_T, KP_T, sweep = self._transposes
        y = sweep(r)
        if self._coarse is not None:
            restricted = KP_T.multiply(y, self._P_T.multiply(r), 1.0, -1.0)
            self._P.multiply(self._coarse.solve(restricted, transposed=True), y, 1.0)
        y += sweep(K_T.multiply(y, r, 1.0, -1.0))
        return y

    @cached_property
    def _transposes(self) -> tuple[Panels, Panels, Program]:
        """Of K, of K P and of the sweep. Panels multiply by rows only, so these are copies."""
        sweep = Program(self.shape[0])
        record_transposed_solve(sweep, self._factors, self._level.stages, sweep.input, sweep.output)
        return self._level.K.transposed(), self._KP.transposed(), sweep


def _pressure_space(
    level: Balanced, D: Panels, D_T: Panels, minus_C: Panels, constant: np.ndarray | None
) -> Panels:
    """One function for each aggregate of C + D D^T, which is like a Laplacian."""
    L = panels.zeros(D.blocks.times(D_T.blocks, plus=minus_C.blocks), D.rptr, D.rptr)
    pressure = Energy(L.add(-1.0, minus_C).add_product(1.0, D, D_T))
    if constant is None:
        X = pressure.smooth_vectors(_PRESSURE_VECTORS, _PRESSURE_RANK, steps=2)
    else:
        X = level.scaled(np.pad(constant, (L.shape[0] - constant.size, 0))[level.S_T.rows, None])
    return pressure.smoothed(pressure.tentative(X, 1))


def _pressure_shift(D: Panels) -> np.ndarray:
    """What keeps the pivots of the pressures away from zero, as a share of D D^T.

    A pressure that comes before all its velocities gains no pivot from them, and needs more.
    """
    squares = block_norms(D).power(2)
    total = squares.sum(axis=1)
    later = sp.triu(squares).sum(axis=1) / np.maximum(total, 1e-300)
    shift: np.ndarray = total / np.diff(D.rptr) * (_PRESSURE_SHIFT + _EARLY_SHIFT * later**6)
    return shift


def _side_by_side(A: Panels, B: Panels) -> tuple[Panels, Panels]:
    """[A B] and [0 B]."""
    cptr, first = np.append(A.cptr, A.cptr[-1] + B.cptr[1:]), A.cptr.size - 1
    right = panels.zeros(Pattern(B.indptr, B.indices + first, cptr.size - 1), B.rptr, cptr)
    right.data[:] = B.data
    both = Pattern.identity(A.rptr.size - 1).times(right.blocks, plus=A.blocks)
    return panels.zeros(both, A.rptr, cptr).add(1.0, A).add(1.0, right), right
