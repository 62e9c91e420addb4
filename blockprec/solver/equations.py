"""The user's own equations, which every answer is held against.

Vectors are flat here. For a system they run field after field; for a matrix, in its own order.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.workspace import Workspace
from blockprec.kernels import vectors
from blockprec.kernels.residual import Residual
from blockprec.structure.splitting import largest_entry
from blockprec.system.derived import transposed
from blockprec.system.model import Fields
from blockprec.system.ordering import Ordering, TransposedOrdering

Rows = slice | np.ndarray


class Equations:
    """Those of a system: its blocks, and the remainder that they leave out.

    Attributes:
        work: The workspace of the system that the preconditioner is made from.
        rows: Where each of its fields lies in a vector.
    """

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.rows: Mapping[str, Rows] = work.system.slices
        self.size = sum(work.system.sizes.values())

    @property
    def diagonals(self) -> Fields:
        return self.work.diagonals

    @property
    def scales(self) -> Fields:
        """A value times its scale is in natural units, which no scaling of the matrix changes."""
        return self.work.scales

    @property
    def row_scales(self) -> Fields:
        """A residual over its row's scale is in natural units too."""
        return self.work.scales

    @cached_property
    def imbalance(self) -> float:
        """The largest entry within a field, in natural units. Those scale rows and columns alike,
        and cannot undo a scaling of one side, which shows as a value far above 1."""
        work, largest = self.work, 1.0
        for field, scale in () if work.system.symmetric else work.scales.items():
            A = work.system.block(field, field)
            largest = max(largest, largest_entry(A, 1 / scale, 1 / scale, np.inf))
        return work.largest(largest)

    def split(self, x: np.ndarray) -> Fields:
        return {field: x[rows] for field, rows in self.rows.items()}

    def joined(self, fields: Fields) -> np.ndarray:
        x = np.empty(self.size)
        for field, rows in self.rows.items():
            x[rows] = fields[field]
        return x

    def answers(self) -> Iterator[tuple[str, Rows, np.ndarray]]:
        """The parts of a solution that must each be accurate: names, rows and scales."""
        for field, rows in self.rows.items():
            yield field, rows, self.scales[field]

    def terms(self, x: np.ndarray, typical: np.ndarray) -> Fields:
        """For each row, without its diagonal entry: K x, |K| |x| and |K| typical."""
        system, values, typicals = self.work.system, self.split(x), self.split(typical)
        sums = {field: np.zeros((3, size)) for field, size in system.sizes.items()}
        for name, sign in system.SIGNS.items():
            if (A := system.blocks.get(name)) is None:
                continue
            r, c = system.BLOCKS[name]
            _core.add_terms(A, sign, r == c, values[c], typicals[c], sums[r])
            if system.symmetric and r != c:
                _core.add_transposed_terms(A, sign, values[r], typicals[r], sums[c])
        if system.remainder is not None:
            for field, rest in self.split(system.remainder @ x).items():
                sums[field][0] += rest
        return sums

    def precise_residual(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """b - K x, with none of the round-off that cancelling terms would leave."""
        system, residual = self.work.system, Residual(b)
        for name, sign in system.SIGNS.items():
            if (A := system.blocks.get(name)) is None:
                continue
            r, c = (system.slices[field] for field in system.BLOCKS[name])
            residual.subtract(r, A, sign * x[c])
            if system.symmetric and r != c:
                residual.subtract(c, A, sign * x[r], transposed=True)
        if system.remainder is not None:
            residual.subtract(slice(None), system.remainder, x)
        return residual.rounded()

    def matrix(self) -> sp.csr_array:
        K, remainder = self.work.system.matrix(), self.work.system.remainder
        return K if remainder is None else sp.csr_array(K + remainder)

    def transposed(self) -> "Equations":
        work = copy(self.work)
        work.scales, work.diagonals = self.work.scales, self.work.diagonals
        work.system = transposed(work.system)
        return Equations(work)

    def rms(self, field: str, values: np.ndarray, scale: Any = None, power: int = 0) -> float:
        """The root mean square of values on one field, each times a power of its scale."""
        work, owned = self.work, self.work.owned(field)
        values, scale = values[owned], scale[owned] if power else None
        own = vectors.squares(values, scale, power) if power else vectors.dot(values, values)
        squares, count = work.total(np.array([own, values.size]))
        if 1e-200 < squares < 1e200:
            return float(np.sqrt(squares / count))
        values = values * scale**power if power else values
        unit = work.largest(float(abs(values).max(initial=0.0))) or 1.0
        values = values / unit  # squares must not overflow
        squares, count = work.total(np.array([np.einsum("i,i", values, values), values.size]))
        return unit * float(np.sqrt(squares / max(count, 1)))

    def residual_norm(self, r: np.ndarray) -> float:
        """Its 2-norm in natural units."""
        parts = [
            self.rms(field, values, self.row_scales[field], -1) * self.work.count([field]) ** 0.5
            for field, values in self.split(r).items()
        ]
        return float(np.hypot.reduce(parts))

    # The way to the system that the preconditioner is made from, and back.

    def load(self, b: np.ndarray) -> tuple[Fields, Any]:
        """A right-hand side for that system, and what `solution` needs to know of it."""
        return self.split(b), None

    def guess(self, x: np.ndarray) -> Fields:
        return self.split(x)

    def solution(self, fields: Fields, fixed: Any) -> np.ndarray:
        return self.joined(fields)

    def unloaded(self, fields: Fields) -> np.ndarray:
        """The inverse of `load`, for a right-hand side that vanishes on the fixed rows."""
        return self.joined(fields)


class MatrixEquations(Equations):
    """Those of one matrix K, exactly as it was given.

    Args:
        work: The workspace of the system that was made from K.
        named: The rows of the user's own fields, if those are not the system's.
    """

    def __init__(self, work: Workspace, K: sp.csr_array, named: Mapping[Any, np.ndarray]) -> None:
        self.work, self.size, self._K = work, K.shape[0], K
        self._ordering = Ordering(work.system)
        ours = work.system.origin.layout.rows
        self.rows = {field: _compact(rows) for field, rows in ours.items()}
        self._others = {
            str(name): _compact(rows)
            for name, rows in named.items()
            if not any(np.array_equal(rows, own) for own in ours.values())
        }

    @cached_property
    def diagonals(self) -> Fields:  # type: ignore[override]
        return self.split(self._K.diagonal())

    @cached_property
    def scales(self) -> Fields:  # type: ignore[override]
        return self.split(self._scale)

    @cached_property
    def row_scales(self) -> Fields:  # type: ignore[override]
        if self.work.system.repair is None:
            return self.scales
        return self.split(self._scale / abs(self._row_factors))

    @cached_property
    def _scale(self) -> np.ndarray:
        """The system has none for the pins that it leaves out, so those get a usual one."""
        system = self.work.system
        scale = np.empty(self.size)
        for field, rows in system.extras["rows"].items():
            own = self.work.scales[field]
            if rows.size < system.origin.layout.rows[field].size:
                scale[self.rows[field]] = np.median(own) if own.size else 1.0
            scale[rows] = own
        return scale

    @cached_property
    def _row_factors(self) -> np.ndarray:
        factors, T = np.ones(self.size), self.work.system.repair
        if T is not None:
            factors[self._ordering.rows[0]] = T.diagonal()
        return np.where(factors, factors, 1.0)

    def answers(self) -> Iterator[tuple[str, Rows, np.ndarray]]:
        yield from super().answers()
        for name, rows in self._others.items():
            yield name, rows, self._scale[rows]

    def terms(self, x: np.ndarray, typical: np.ndarray) -> Fields:
        sums = np.zeros((3, self.size))
        _core.add_terms(self._K, 1, True, x, typical, sums)
        return {field: np.ascontiguousarray(sums[:, rows]) for field, rows in self.rows.items()}

    def precise_residual(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        residual = Residual(b)
        residual.subtract(slice(None), self._K, x)
        return residual.rounded()

    def matrix(self) -> sp.csr_array:
        return self._K

    def transposed(self) -> Equations:
        return _TransposedMatrixEquations(self)

    def load(self, b: np.ndarray) -> tuple[Fields, Ordering]:
        return self._ordering.right_hand_side(b)

    def guess(self, x: np.ndarray) -> Fields:
        return self._ordering.fields(x, "x0")

    def solution(self, fields: Fields, fixed: Ordering) -> np.ndarray:
        return fixed.vector(fixed.with_pins(fields))

    def unloaded(self, fields: Fields) -> np.ndarray:
        b = np.zeros(self.size)
        for field, rows in self.work.system.extras["rows"].items():
            b[rows] = fields[field]
        return b if self.work.system.repair is None else b / self._row_factors


class _TransposedMatrixEquations(MatrixEquations):
    """Those of K^T. What scaled the rows of K now scales the unknowns."""

    def __init__(self, forward: MatrixEquations) -> None:
        self.work, self.size, self._K = forward.work, forward.size, sp.csr_array(forward._K.T)
        self.rows, self._others = forward.rows, forward._others
        self._ordering = TransposedOrdering(self.work.system)
        self.diagonals, self.scales = forward.diagonals, forward.row_scales
        self.row_scales, self._scale = forward.scales, forward.joined(forward.row_scales)
        self._row_factors = np.ones(self.size)


def _compact(rows: np.ndarray) -> Rows:
    """A slice where one will do, since that takes no copy."""
    consecutive = rows.size and np.all(np.diff(rows) == 1)
    return slice(int(rows[0]), int(rows[-1]) + 1) if consecutive else rows
