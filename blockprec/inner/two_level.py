"""A cycle for a non-symmetric or coupled block: incomplete LU around a coarse problem.

The block may be a velocity, a scalar, or a whole saddle-point matrix of several physics. The coarse
problem is factorised if that is cheap, and otherwise gets the same cycle.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from blockprec.condensation.block import Block
from blockprec.errors import NotDefiniteError
from blockprec.inner import physics
from blockprec.inner.balanced import balanced, balanced_coarse
from blockprec.inner.galerkin import Coarse, Smooth, Terms
from blockprec.inner.modes import cheap_factors
from blockprec.inner.nodes import by_nodes
from blockprec.kernels.factor import Factor
from blockprec.kernels.ilu import Factors, incomplete_lu, record_solve, record_transposed_solve
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels
from blockprec.kernels.program import Program
from blockprec.kernels.vectors import norm


class _Tuning(NamedTuple):
    definite: float = 0.005  # the lowest Ritz value of an energy; a Laplacian gives about 0.02
    mismatch: float = 0.25  # the most that stabilisation or a density usually causes
    trial_sweeps: int = 3
    unstable: float = 2.0  # by how much the last of those may amplify an error
    cautions: tuple[float, ...] = (
        1.0,
        2.0,
        4.0,
        10.0,
    )  # factors on the shifts, until one is stable
    coarse_cycles: int = 2  # a W-cycle: one cycle on a convected coarse level is too rough


_TUNING = _Tuning()


def two_level(
    block: Block, velocities: int | None = None, constant: np.ndarray | None = None,
    cycles: int = 1, labels: np.ndarray | None = None,
) -> "TwoLevel":  # fmt: skip
    """An approximate inverse of `block`, whose unknowns from `velocities` on are pressures.

    `constant` is the constant pressure, if it is known. `labels` tell each unknown's physics, if
    several are known; no group of the block may then hold two.
    """
    size = block.shape[0]
    velocities = size if velocities is None else velocities
    if constant is not None:
        constant = np.pad(constant, (size - constant.size, 0))[:, None]
    try:
        return TwoLevel(terms_of(block, velocities, labels), Smooth(pressure=constant), cycles)
    except np.linalg.LinAlgError as error:
        raise singular_coarse_problem(block) from error


def singular_coarse_problem(block: Block) -> NotDefiniteError:
    return NotDefiniteError(f"the coarse problem of {block.name} is singular. Use 'direct'.")


def terms_of(block: Block, velocities: int, labels: np.ndarray | None) -> Terms:
    """Two physics under one name show in an energy that is not definite, or in a gradient that is
    far from the divergence's transpose."""
    if labels is None:
        block, labels = _by_nodes(block, velocities), np.zeros(block.shape[0], int)
    terms = Terms(balanced(block, velocities), labels)
    lowest, mismatch = terms.energy.lowest, terms.mismatch()
    if lowest > _TUNING.definite and mismatch < _TUNING.mismatch:
        return terms
    if (found := physics.by_mutual_links(A := block.matrix(), velocities)) is None:
        return terms
    apart = Terms(balanced(physics.regrouped(block.name, A, velocities, found), velocities), found)
    mended = apart.energy.lowest > lowest + _TUNING.definite or apart.mismatch() < mismatch / 2
    return apart if mended else terms


def _by_nodes(block: Block, velocities: int) -> Block:
    """Coupled components are coarsened several times faster as one group."""
    A = block.part(block.name, slice(block.span.start, block.span.start + velocities))
    if (nodes := by_nodes(A)) is A:
        return block
    node, group = nodes.groups.of, block.groups.of[velocities:]
    return block.regrouped(np.append(node, group - A.groups.sizes.size + node.max() + 1))


class TwoLevel(Operator):
    """A sweep, a coarse correction and another sweep, `cycles` times.

    Attributes:
        coarse_sizes: The unknowns on each level below this one.
    """

    symmetric = False

    def __init__(self, terms: Terms, known: Smooth, cycles: int) -> None:
        self._level = level = terms.level
        super().__init__(level.K.shape[0])
        coarse, self._cycles = terms.coarsened(known), cycles
        self._P, self._P_T, self._KP = coarse.space.P, coarse.P_T, coarse.KP
        self._coarse = _coarse_inverse(coarse, level.K)
        self._factors, self._sweep = stable_sweep(terms)
        below = self._coarse.coarse_sizes if isinstance(self._coarse, TwoLevel) else []
        self.coarse_sizes: list[int] = [coarse.matrix.shape[0], *below]
        self.note = f"incomplete LU and {' + '.join(map(str, self.coarse_sizes))} coarse unknowns"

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
        correction = self._coarse.apply(self._P_T.multiply(r))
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
        restricted = KP_T.multiply(y, self._P_T.multiply(r), 1.0, -1.0)
        self._P.multiply(self._coarse.apply_transposed(restricted), y, 1.0)
        y += sweep(K_T.multiply(y, r, 1.0, -1.0))
        return y

    @cached_property
    def _transposes(self) -> tuple[Panels, Panels, Program]:
        """Of K, of K P and of the sweep. Panels multiply by rows only, so these are copies."""
        sweep = Program(self.shape[0])
        record_transposed_solve(sweep, self._factors, self._level.stages, sweep.input, sweep.output)
        return self._level.K.transposed(), self._KP.transposed(), sweep


class _Coarsest(Operator):
    symmetric = False

    def __init__(self, size: int, factor: Factor) -> None:
        super().__init__(size)
        self._factor = factor

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._factor.solve(x)

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        return self._factor.solve(x, transposed=True)


def stable_sweep(terms: Terms) -> tuple[Factors, Program]:
    """Small shifts smooth best, but may let a sweep amplify a few modes by any factor."""
    K, stages = terms.level.K, terms.level.stages
    for caution in _TUNING.cautions:
        factors, sweep = incomplete_lu(K, terms.shift(caution), stages), Program(K.shape[0])
        record_solve(sweep, factors, stages, sweep.input, sweep.output)
        error = np.random.default_rng(0).standard_normal(K.shape[0])
        with np.errstate(all="ignore"):
            for _ in range(_TUNING.trial_sweeps):
                error /= norm(error) or 1.0
                error -= sweep(K.multiply(error))
        if norm(error) < _TUNING.unstable:
            break
    return factors, sweep


def _coarse_inverse(coarse: Coarse, fine: Panels) -> Operator:
    if factor := cheap_factors(coarse.matrix, fine, symmetric=False):
        return _Coarsest(coarse.matrix.shape[0], factor)
    space = coarse.space
    level = balanced_coarse(coarse.matrix, space.P.cptr, space.velocities)
    return TwoLevel(Terms(level, space.labels), space.smooth, _TUNING.coarse_cycles)
