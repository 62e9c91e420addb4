"""Between a system's fields and one vector in the order of the user's matrix."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from blockprec.checks import as_vector, whole_numbers
from blockprec.errors import InputError
from blockprec.system.model import Fields, System


class Ordering:
    """The rows that are on record for a system; without a record, field after field.

    The unknowns that the system leaves out, because they were fixed, come last in `rows`.
    A pin at zero stays as an empty row. `pinned` has the values that a right-hand side gives those.
    """

    def __init__(self, system: System) -> None:
        self._slices, self._repair = system.slices, system.repair
        rows, loads = system.origin.held if system.origin else ((), ())
        self._pins, self._loads = np.asarray(rows, np.int64), np.asarray(loads)
        self.pinned = np.zeros(self._pins.size)
        self._count = sum(system.sizes.values())
        self._record = system.extras.get("rows"), system.extras.get("fixed", {})

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The original row of each unknown, and the values of those left out."""
        by_field, fixed = self._record
        if by_field is None:
            return np.arange(self._count), np.empty(0)
        given = [*(by_field.get(field, ()) for field in self._slices), fixed.get("rows", ())]
        parts, values = [whole_numbers(p, "rows") for p in given], np.ravel(fixed.get("values", ()))
        sizes = [*(span.stop - span.start for span in self._slices.values()), values.size]
        rows = np.concatenate(parts).astype(np.int64)
        whole = rows.min(initial=0) >= 0 and rows.max(initial=-1) < rows.size
        if [part.size for part in parts] != sizes or not (whole and np.bincount(rows).all()):
            raise InputError(
                "the groups rows and fixed do not give each unknown one row of the original "
                "matrix. Export the system again, or write the solution as .h5."
            )
        return rows, values

    def vector(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """A solution as one vector, with the fixed unknowns put back."""
        rows, values = self.rows
        x = np.empty(rows.size)
        x[rows] = np.concatenate([*(fields[field] for field in self._slices), values])
        return x

    def with_pins(self, fields: Fields) -> Fields:
        """A solution with the values of `pinned` in their places."""
        if not self.pinned.any():
            return fields
        x = np.concatenate([fields[field] for field in self._slices])
        x[self._pins] = self.pinned
        return self._split(x)

    def fields(self, x: Any, name: str) -> Fields:
        """The fields of a solution that is one vector."""
        rows, _ = self.rows
        return self._split(as_vector(x, rows.size, name)[rows])

    def right_hand_side(self, b: Any) -> tuple[Fields, "Ordering"]:
        """The fields of a right-hand side of the user's matrix, and the ordering of its solution,
        whose fixed unknowns may have new values."""
        rows, _ = self.rows
        b = as_vector(b, rows.size, "the right-hand side")[rows]
        if self._repair is None:
            return self._split(b), self
        pinned, lost = self._loads * b[self._pins], (np.diff(self._repair.indptr) == 0) & (b != 0)
        lost[self._pins] = False
        if lost.any():
            raise InputError(
                f"row {rows[lost][0]} of the matrix, counting from 0, is empty or pins a pressure "
                "to zero, and its right-hand side is not zero. Correct that entry, or make the "
                "system again with this right-hand side."
            )
        b, other = self._repair @ b, copy(self)
        other.rows, other.pinned = (rows, b[self._count :].copy()), pinned
        return self._split(b), other

    def unsolvable_rows(self) -> np.ndarray:
        """The rows of the user's matrix in which `right_hand_side` refuses any value but zero."""
        if self._repair is None:
            return np.empty(0, np.int64)
        lost = np.diff(self._repair.indptr) == 0
        lost[self._pins] = False
        return self.rows[0][lost]

    def _split(self, x: np.ndarray) -> Fields:
        return {field: x[span] for field, span in self._slices.items()}


class TransposedOrdering(Ordering):
    """For K^T y = g. The system is S = T K, so that S^T z = g and y = T^T z.

    The fields are those of z. The row operations T, which `Ordering` applies on the way in, come
    last here. The entries of g at the unknowns that the system leaves out wait in `rows`.
    """

    def right_hand_side(self, b: Any) -> tuple[Fields, Ordering]:
        rows, _ = self.rows
        g = as_vector(b, rows.size, "the right-hand side")
        if (lost := self.unsolvable_rows()).size and g[lost].any():
            raise InputError(
                f"column {lost[g[lost] != 0][0]} of the matrix, counting from 0, is empty or "
                "belongs to a pressure that is pinned to zero, and its right-hand side is not "
                "zero. Correct that entry."
            )
        g, other = g[rows], copy(self)
        other.rows, other.pinned = (rows, g[self._count :].copy()), self._loads * g[self._pins]
        g[self._pins] = 0.0
        return self._split(g), other

    def with_pins(self, fields: Fields) -> Fields:
        return fields

    def vector(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        rows, values = self.rows
        z = np.concatenate([*(fields[field] for field in self._slices), values])
        z = z if self._repair is None else self._repair.T @ z
        z[self._pins] += self.pinned
        y = np.empty(rows.size)
        y[rows] = z
        return y

    def fields(self, x: Any, name: str) -> Fields:
        rows, T = self.rows[0], self._repair
        y = as_vector(x, rows.size, name)[rows]
        if T is None:
            return self._split(y)
        # Only the columns of fixed unknowns have more than a diagonal entry: two steps are exact.
        pivots = T.diagonal()
        pivots[pivots == 0] = np.inf
        z = y / pivots
        return self._split(z + (y - T.T @ z) / pivots)
