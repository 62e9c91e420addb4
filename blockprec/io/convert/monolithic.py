"""A system from one matrix that holds all the fields."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr, as_vector, whole_numbers
from blockprec.errors import InputError
from blockprec.io.convert.mend import ROUNDOFF, Mended, diagonal, largest_entry, mend, mirrored
from blockprec.io.convert.names import MASSES, VELOCITIES, Kind
from blockprec.io.convert.partition import partition
from blockprec.system import BlockSystem, SaddleSystem, System

log = logging.getLogger(__name__)

REGULARIZATION = (
    1e-6  # a pressure block this small against the Schur complement only fixes the mean
)


def from_monolithic(
    matrix: Any,
    fields: Any,
    rhs: Any = None,
    *,
    M: Any = None,
    Mbar: Any = None,
    cells: Mapping[str, Any] | None = None,
) -> System:
    """Split a matrix into a system, mending what has one meaning.

    `fields` is one name per row, or maps names to indices, masks or slices. A mass is as large
    as its field or as `matrix`. The rows are kept on record for `write_solution`.
    """
    return _Split(matrix, fields).system(rhs, M, Mbar, cells)


class _Split:
    """A monolithic matrix, sorted by field and mended."""

    def __init__(self, matrix: Any, fields: Any) -> None:
        K = as_csr(matrix, "the matrix")
        self.size = K.shape[0]
        if K.shape[1] != self.size:
            raise InputError(
                f"the matrix has shape {K.shape}, and must be square. Check that the file is whole."
            )
        self.rows = partition(fields, self.size)
        self.kind: Kind = BlockSystem if "ubar" in self.rows else SaddleSystem
        self._order = np.concatenate(list(self.rows.values()))
        ends = np.cumsum([len(rows) for rows in self.rows.values()])
        self._parts = {
            field: slice(int(end) - len(rows), int(end))
            for (field, rows), end in zip(self.rows.items(), ends, strict=True)
        }
        K = mirrored(K, "the matrix")[self._order][:, self._order]
        self._mended = mend(K + diagonal(self._find_unused(K)), self._parts)

        # A four-field system has no pressure block to hold a pin.
        self._pinned = np.zeros(self.size, dtype=bool)
        for field in self._parts.keys() - VELOCITIES:
            part = self._parts[field]
            if count := np.sum(self._mended.known[part] & ~self._unused[part]):
                log.info(
                    "%d of the %s unknowns are pinned, and keep their values. A pin that only "
                    "fixes the constant is not needed, and costs iterations.", count, field,
                )  # fmt: skip
            self._pinned[part] = self._mended.known[part] & (self.kind is BlockSystem)

    def _find_unused(self, K: sp.csr_array) -> np.ndarray:
        """Marks the unknowns in no equation, except the last field's, which may stay empty."""
        self._unused = (np.diff(K.indptr) == 0) & (np.bincount(K.indices, minlength=self.size) == 0)
        for field, part in self._parts.items():
            if count := self._unused[part].sum():
                log.warning("%d of the %s unknowns are in no equation: they are zero", count, field)
        return self._unused & (np.arange(self.size) < list(self._parts.values())[-1].start)

    def _mended_rhs(self, b: Any) -> tuple[np.ndarray, np.ndarray]:
        """The right-hand side in sorted order, zero at the pins, and the pinned values."""
        b = as_vector(b, self.size, "the right-hand side")[self._order]
        if (lost := self._unused & (b != 0)).any():
            raise InputError(
                f"row {self._order[lost][0]} of the matrix, counting from 0, is empty and its "
                "right-hand side is not zero. Check that no file is cut short, and put a 1 on the "
                "diagonal of a Dirichlet row."
            )
        b = self._mended.T @ b
        values = b[self._pinned] / self._mended.K.diagonal()[self._pinned]
        return np.where(self._pinned, 0.0, b), values

    def system(self, rhs: Any, M: Any, Mbar: Any, cells: Mapping[str, Any] | None) -> System:
        """The system, with the right-hand side given in the order of the matrix."""
        b, values = self._mended_rhs(np.zeros(self.size) if rhs is None else rhs)
        # A pbar pinned to zero stays as an empty row, so that the numbering holds. Other pins go.
        kept = ~self._pinned
        if "pbar" in self._parts:
            kept[self._pinned] = values == 0
            kept[self._parts["p"]] = ~self._pinned[self._parts["p"]]
        keep = {field: np.flatnonzero(kept[part]) for field, part in self._parts.items()}
        if not kept.all():
            log.info("the system leaves out %d fixed pressure unknowns", np.sum(~kept))

        content: dict[str, Any] = _blocks(self._mended, self._pinned, self._parts, self.kind)
        if self.kind is SaddleSystem and M is None:
            M, Mbar = Mbar, None  # the mass of a condensed system
        for name, mass in (("M", M), ("Mbar", Mbar)):
            if mass is not None:
                content[name] = self._mass(mass, name)
        if not kept.all():
            for name, block in content.items():
                r, c = self.kind.BLOCKS[name]
                content[name] = block[keep[r]][:, keep[c]]
        if rhs is not None:
            content["rhs"] = {field: b[part][keep[field]] for field, part in self._parts.items()}
        if cells:
            content["cells"] = {f: numbers[keep[f]] for f, numbers in self._cells(cells).items()}
        record = {
            "rows": {field: rows[keep[field]] for field, rows in self.rows.items()},
            "fixed": {"rows": self._order[~kept], "values": values[~kept[self._pinned]]},
        }
        return self.kind(**content, extras=record)

    def _mass(self, mass: Any, name: str) -> sp.csr_array:
        if name not in self.kind.BLOCKS:
            raise InputError(f"a two-field system has one mass. Give M or {name}, not both.")
        rows = self.rows[MASSES[name]]
        if is_vector(mass):
            log.info("%s is a vector: took it as the diagonal", name)
            mass = diagonal(as_vector(mass, max(np.shape(mass)), name))
        mass = as_csr(mass, name)
        if mass.shape == (self.size, self.size):
            mass = mass[rows][:, rows]
        if mass.shape != (len(rows), len(rows)):
            raise InputError(
                f"{name} has shape {mass.shape}, and {MASSES[name]} has {len(rows)} unknowns. "
                "Check that it is the pressure mass and that its file is whole, or leave it out."
            )
        mass = mirrored(mass, name)
        # Through the mass, taking out the mean pressure would move the pinned values.
        alone = (self._mended.known | self._unused)[self._parts[MASSES[name]]]
        if not alone.any():
            return mass
        pivots = np.where(mass.diagonal() > 0, mass.diagonal(), mass.diagonal().max())
        return diagonal(~alone) @ mass @ diagonal(~alone) + diagonal(alone * pivots)

    def _cells(self, cells: Mapping[str, Any]) -> dict[str, np.ndarray]:
        if self.kind is SaddleSystem:
            raise InputError("a two-field system has no cells. Leave the cell numbers out.")
        numbers = {}
        for field, given in cells.items():
            name = f"cells/{field}"
            size = len(self.rows.get(field, ()))
            numbers[field] = whole_numbers(as_vector(given, size, name), name)
        if min(values.min() for values in numbers.values()) == 1:
            log.info("the cell numbers count from 1: subtracted 1")
            return {field: values - 1 for field, values in numbers.items()}
        return numbers


def is_vector(value: Any) -> bool:
    """Whether `value` is flat, a row or a column."""
    shape = np.shape(value)
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape)


def _blocks(
    mended: Mended, pinned: np.ndarray, parts: Mapping[str, slice], kind: Kind
) -> dict[str, sp.csr_array]:
    """The blocks on and below the diagonal. Those that the format lacks must be negligible."""
    K = diagonal(~pinned) @ mended.K if pinned.any() else mended.K
    names = {kind.BLOCKS[name]: name for name in kind.SIGNS}
    blocks = {}
    for i, r in enumerate(parts):
        for c in list(parts)[: i + 1]:
            block, name = K[parts[r], parts[c]], names.get((r, c))
            size = largest_entry(block, mended.weights[parts[r]], mended.weights[parts[c]])
            if name and (name in kind.REQUIRED or size > ROUNDOFF):
                blocks[name] = kind.SIGNS[name] * block
            elif size > (REGULARIZATION if r == c else ROUNDOFF):
                raise InputError(
                    f"the ({r}, {c}) block is not zero (relative size {size:.1e}), as it is in a "
                    "hybridized Stokes system. Check which rows are which. To solve without "
                    "condensing, name both velocities u and both pressures p in --fields."
                )
            elif size > ROUNDOFF:
                log.warning("dropped a (%s, %s) block of relative size %.0e", r, c, size)
    return blocks
