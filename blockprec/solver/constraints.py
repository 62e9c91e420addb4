"""Constraint rows, such as a mean pressure: a few dense rows and columns around a sparse core.

    [ K  E ] [ x      ]   [ f ]       K may be singular, with null vectors Z. Then Z^T E lambda
    [ F  G ] [ lambda ] = [ g ]       = Z^T f, and the constraints fix x along Z.

They would spoil both the cells and the multigrid, so the core is solved alone, and the border by a
small dense system. A constraint that only fixes a null vector costs no further solve.
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.locality import selection
from blockprec.condensation.workspace import Workspace
from blockprec.krylov.stopping import StoppingRule
from blockprec.solver.iteration import Iteration
from blockprec.solver.job import Job
from blockprec.system import BlockSystem, is_trace
from blockprec.system.derived import restricted
from blockprec.system.model import PRESSURES, Fields
from blockprec.system.scales import Role

_MAX_CONSTRAINTS = 64
_DENSE, _SHORTEST = 10, 100  # times the entries of an ordinary long row; and at least
_INDEPENDENT = 1e-9


def constraint_rows(work: Workspace) -> Fields | None:
    """A mask for each field, or None if there are no such rows."""
    system, masks = work.system, Fields()
    sizes = {field: work.count([field]) for field in system.FIELDS}
    for field, size in system.sizes.items():
        masks[field] = np.zeros(size, bool)
        if not _may_hold_constraints(work, field):
            continue
        lengths = {other: _lengths(work, field, other) for other in system.FIELDS}
        total, empty = np.sum(list(lengths.values()), axis=0), work.diagonals[field] == 0
        whole = total[work.owned(field)]  # an MPI rank has only parts of the other rows
        ordinary = np.quantile(whole[:: 1 + whole.size // 2000], 0.9) if whole.size else 0
        masks[field] = total > max(_DENSE * ordinary, _SHORTEST)
        if work.roles[field] is not Role.PRESSURE:  # as the multiplier of a mean velocity
            masks[field] |= empty & (total > max(2 * ordinary, 4))
        elif field in PRESSURES or is_trace(field):  # a pressure that meets only pressures
            moving = [n for other, n in lengths.items() if work.roles[other] is not Role.PRESSURE]
            masks[field] |= empty & (total > 0) & (sum(moving) == 0)
        elif sizes[field] <= _MAX_CONSTRAINTS and 10 * sizes[field] < max(sizes.values()):
            masks[field][:] = True  # a field of multipliers
    count = work.total(sum(mask[work.owned(field)].sum() for field, mask in masks.items()))
    return masks if 0 < count <= _MAX_CONSTRAINTS else None


def _may_hold_constraints(work: Workspace, field: str) -> bool:
    """A quick test, which spares the paper's system the full one."""
    system = work.system
    if not isinstance(system, BlockSystem) or not system.sizes[field]:
        return True
    own = [name for name in system.SIGNS.keys() & system.blocks if system.BLOCKS[name][0] == field]
    lengths = [np.diff(system.blocks[name].indptr) for name in own]
    if any(n.max() > _DENSE * np.median(n[:: 1 + n.size // 500]) + _SHORTEST / 2 for n in lengths):
        return True
    return field not in PRESSURES and not work.diagonals[field].all()


def _lengths(work: Workspace, row: str, column: str) -> np.ndarray:
    system = work.system
    for name in system.SIGNS.keys() & system.blocks.keys():
        if system.BLOCKS[name] == (row, column):
            return np.diff(system.blocks[name].indptr)
        # Counting columns is dear, and only a row with no diagonal needs it.
        mirror = system.symmetric and system.BLOCKS[name] == (column, row)
        if mirror and not work.diagonals[row].all():
            return np.bincount(system.blocks[name].indices, minlength=system.sizes[row])
    return np.zeros(system.sizes[row], np.int32)


class Border:
    """The constraint rows and columns of a system. `core` is the system without them.

    Attributes:
        counted: Zero for the entries of a core vector that count on another MPI rank.
    """

    def __init__(self, work: Workspace, masks: Fields) -> None:
        system = work.system
        inner, outer = selection(masks, False), selection(masks)
        self.core = Workspace(restricted(system, inner))
        self._outer, self._slices = np.concatenate(list(masks.values())), system.slices
        self.E, self.F = system.submatrix(inner, outer), system.submatrix(outer, inner)
        self.G = system.submatrix(outer, outer).toarray()
        self.scale, outer_scale = self.split({field: work.scales[field] for field in system.FIELDS})
        self.unit, self.counted = 1 / outer_scale, np.ones(self.scale.size)

    def split(self, fields: Fields) -> tuple[np.ndarray, np.ndarray]:
        """A vector's entries in the core, and those of the constraints."""
        x = np.concatenate(list(fields.values()))
        return x[~self._outer], x[self._outer]

    def joined(self, core: np.ndarray, outer: np.ndarray) -> Fields:
        x = np.empty(self._outer.size)
        x[~self._outer], x[self._outer] = core, outer
        return {field: x[span] for field, span in self._slices.items()}

    def embedded(self, V: sp.csc_array) -> sp.csc_array:
        """Columns on the core, as columns on the whole system."""
        return sp.csc_array(sp.eye_array(self._outer.size, format="csc")[:, ~self._outer] @ V)

    def fields(self, core: np.ndarray) -> Fields:
        return {field: core[span] for field, span in self.core.system.slices.items()}

    def product(self, A: sp.sparray, X: Any) -> np.ndarray:
        """A X as an array, where the sum runs over the core."""
        Y = A @ (sp.diags_array(self.counted) @ X)
        return np.asarray(self.core.total(Y.toarray() if sp.issparse(Y) else Y))

    def transposed(self) -> "Border":
        other = copy(self)
        other.E, other.F, other.G = sp.csr_array(self.F.T), sp.csr_array(self.E.T), self.G.T
        return other


class Bordered:
    """Solves a system with constraint rows, as an `Iteration` solves its core."""

    def __init__(self, border: Border, iteration: Iteration) -> None:
        self._border, self._iteration = border, iteration

    def around(self, iteration: Iteration, transposed: bool) -> "Bordered":
        """The same border, or its transpose, around another way to solve the core."""
        return Bordered(self._border.transposed() if transposed else self._border, iteration)

    def null_vectors(self) -> sp.csc_array:
        """Those of the core that the constraints leave free."""
        border, Z = self._border, self._null[0]
        _, values, rotation = np.linalg.svd(border.unit[:, None] * border.product(border.F, Z))
        V = Z @ sp.csc_array(rotation[np.sum(values > _INDEPENDENT) :].T)
        return border.embedded(V)

    def unsolvable(self, given: Fields) -> Fields:
        border = self._border
        force, multipliers = self._balanced(border.split(given)[0])
        part = self._iteration.unsolvable(force)
        return border.joined(np.concatenate(list(part.values())), 0 * multipliers)

    def solve(
        self, given: Fields, job: Job, x0: Fields | None = None, gain: float | None = None
    ) -> Fields:
        border, (Z, _, free) = self._border, self._null
        f, g = border.split(given)
        force, multipliers = self._balanced(f)
        start = None if x0 is None else border.fields(border.split(x0)[0])
        x = self._iteration.solve(force, job, start, gain)
        x_core, N, Y = (
            np.concatenate(list(x.values())),
            border.unit[:, None] * free,
            self._responses,
        )
        small = np.hstack([border.G @ N - border.product(border.F, Y), border.product(border.F, Z)])
        rest = g - border.product(border.F, x_core) - border.G @ multipliers
        small, rest = border.unit[:, None] * small, border.unit * rest
        lengths = np.maximum(np.linalg.norm(small, axis=0), _INDEPENDENT * (abs(small).max() or 1))
        amounts = np.linalg.lstsq(small / lengths, rest, 1e-13)[0] / lengths
        mu, c = np.split(amounts, [N.shape[1]])
        if job.removed is not None:
            job.removed = border.joined(np.concatenate(list(job.removed.values())), 0 * g)
        return border.joined(x_core - Y @ mu + Z @ c, multipliers + N @ mu)

    def _balanced(self, f: np.ndarray) -> tuple[Fields, np.ndarray]:
        """The force on the core, and the multipliers that leave it none along the null vectors."""
        border, (Z, R, _) = self._border, self._null
        multipliers = border.unit * np.linalg.lstsq(R, border.product(Z.T, f), _INDEPENDENT)[0]
        return border.fields(f - border.E @ multipliers), multipliers

    @cached_property
    def _null(self) -> tuple[sp.csc_array, np.ndarray, np.ndarray]:
        """Z, in natural units of length 1; Z^T E; and the multipliers that it leaves free."""
        border, Z = self._border, self._iteration.reduced.null.on_all_fields()
        lengths = np.sqrt(border.product(Z.T.power(2), border.scale**2))
        Z = sp.csc_array(Z @ sp.diags_array(1 / lengths))
        R = border.product(Z.T, border.E) * border.unit
        _, values, rotation = np.linalg.svd(R)
        return Z, R, rotation[np.sum(values > _INDEPENDENT) :].T

    @cached_property
    def _responses(self) -> np.ndarray:
        """K^-1 E for the free multipliers. The last judgement corrects what error they have."""
        border, columns = self._border, []
        for multipliers in self._null[2].T:
            force = border.fields(border.E @ (border.unit * multipliers))
            x = self._iteration.solve(force, Job(StoppingRule(1e-10)))
            columns.append(np.concatenate(list(x.values())))
        return np.reshape(columns, (len(columns), border.scale.size)).T
