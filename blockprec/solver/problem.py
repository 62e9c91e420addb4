"""What a solver was given, a system or one matrix, and how vectors go in and come out."""

import logging
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr, as_vector, is_complex
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, unknown
from blockprec.result import Arrangement, Result
from blockprec.solver.equations import Equations, MatrixEquations
from blockprec.solver.job import Job
from blockprec.structure import hints, monolithic
from blockprec.structure.mend import mirrored, no_repairs
from blockprec.structure.splitting import Layout, is_canonical
from blockprec.structure.successor import successor
from blockprec.system import System, real_form
from blockprec.system.model import BY_FIELDS, Fields
from blockprec.system.ordering import Ordering, TransposedOrdering

log = logging.getLogger(__name__)

_RANDOM_RHS = "the system has no right-hand side; using a seeded random force"
_PARTS = (
    "M",
    "Mbar",
    "S",
    "nullspace",
    "local",
    "cells",
    "operators",
    "near_nullspace",
    "coordinates",
)


class Problem:
    """A system. Its own equations, with the remainder, are the truth."""

    def __init__(self, work: Workspace) -> None:
        self.work, self.equations = work, Equations(work)

    def transposed(self) -> "Problem":
        """The problem of K^T, on the same workspace."""
        return _TransposedProblem(self)

    @property
    def size(self) -> int:
        """The length of the user's vectors."""
        return int(Ordering(self.work.system).rows[0].size)

    @property
    def is_complex(self) -> bool:
        """If so, the system is the real form of the user's, and so are all vectors here."""
        return real_form.is_real_form(self.work.system)

    def rows(self) -> hints.Named:
        """Where the fields of a result lie in the user's vectors."""
        rows = Ordering(self.work.system).rows[0]
        return {field: rows[span] for field, span in self.work.system.slices.items()}

    def has_rhs(self) -> bool:
        return self.work.system.rhs is not None

    def right_hand_side(self, rhs: Any, job: Job) -> tuple[np.ndarray, Arrangement]:
        """The vector for `equations`, and how its solution is to be arranged."""
        system = self.work.system
        ordering = Ordering(system)
        if system.extras.get("assumed", {}).get("mirrored"):
            job.notes.append(monolithic.MIRRORED)
        if rhs is not None and not isinstance(rhs, Mapping):
            fields, ordering = ordering.right_hand_side(rhs)
        else:
            fields = self.work.right_hand_side(rhs)
            if rhs is None and system.rhs is None:
                job.note(_RANDOM_RHS, logging.WARNING)
            elif rhs is not None and rhs is not system.rhs and system.repair_changes(fields):
                job.note(BY_FIELDS, logging.WARNING)
        return self.equations.joined(fields), ordering

    def first_guess(self, x0: Any) -> np.ndarray:
        x0, system = x0.fields if isinstance(x0, Result) else x0, self.work.system
        if isinstance(x0, Mapping):
            return self.equations.joined(system.as_fields(x0, "x0"))
        return self.equations.joined(Ordering(system).fields(x0, "x0"))

    def fields(self, x: np.ndarray, arrangement: Any) -> Fields:
        fields: Fields = arrangement.with_pins(self.equations.split(x))
        return fields

    def next(self, new: Any, rhs: Any) -> "Problem":
        """The problem with new values, as `Solver.update` takes them."""
        return Problem(Workspace(_next_system(self.work.system, *self._in_our_form(new, rhs))))

    def _in_our_form(self, new: Any, rhs: Any) -> tuple[Any, Any]:
        if isinstance(new, System) and rhs is not None and real_form.is_real_form(new):
            return new, _paired(rhs, self.size // 2)
        if isinstance(new, System):
            return new, rhs
        if self.is_complex:
            if (shape := np.shape(new)) != (size := self.size // 2, size):
                raise InputError(
                    f"the matrix has shape {shape}, and the solver has {size} unknowns. Give new "
                    "values on the same unknowns."
                )
            return real_form.matrix(new, "the matrix"), None if rhs is None else _paired(rhs, size)
        if is_complex(new):
            raise InputError(
                "the new matrix is complex, and the solver is for a real one. Make a new Solver, "
                "or give the first matrix as K.astype(complex)."
            )
        return new, rhs


class _TransposedProblem(Problem):
    """Its unknowns belong to the rows of the repaired system, and its results to the user's."""

    def __init__(self, forward: Problem) -> None:
        self.work, self.equations = forward.work, forward.equations.transposed()
        self._plain = Ordering(self.work.system)
        self._ordering = TransposedOrdering(self.work.system)

    def right_hand_side(self, rhs: Any, job: Job) -> tuple[np.ndarray, Arrangement]:
        fields, ordering = self._ordering.right_hand_side(self._vector(rhs, "rhs"))
        return self.equations.joined(fields), _Adjoint(self._plain, ordering)

    def first_guess(self, x0: Any) -> np.ndarray:
        y = x0.x if isinstance(x0, Result) else self._vector(x0, "x0")
        return self.equations.joined(self._ordering.fields(y, "x0"))

    def fields(self, x: np.ndarray, arrangement: Any) -> Fields:
        fields: Fields = arrangement.users_fields(self.equations.split(x))
        return fields

    def _vector(self, given: Any, what: str) -> Any:
        if not isinstance(given, Mapping):
            return given
        plain = copy(self._plain)
        plain.rows = plain.rows[0], 0 * plain.rows[1]
        return plain.vector(self.work.system.as_fields(given, what))


class _Adjoint:
    """The arrangement of one transposed solution. Its fixed unknowns follow from the others."""

    def __init__(self, plain: Ordering, transposed: Ordering) -> None:
        self._plain, self._transposed = copy(plain), transposed

    def users_fields(self, z: Fields) -> Fields:
        y, (rows, fixed) = self._transposed.vector(z), self._plain.rows
        self._plain.rows = rows, y[rows[rows.size - fixed.size :]]
        return self._plain.fields(y, "the solution")

    def vector(self, fields: Mapping[Any, np.ndarray]) -> np.ndarray:
        return self._plain.vector(fields)


@dataclass(frozen=True)
class UsersFields:
    """The rows of a matrix's fields, under the user's names."""

    rows: hints.Named

    def vector(self, fields: Mapping[Any, Any], what: str = "the solution") -> np.ndarray:
        """One vector, which is zero on the fields that are not given."""
        x = np.zeros(sum(rows.size for rows in self.rows.values()))
        by_text = {str(name): rows for name, rows in self.rows.items()}  # as a file holds them
        for name, values in fields.items():
            if (rows := by_text.get(str(name))) is None:
                raise unknown(f"field of {what}", name, by_text)
            x[rows] = as_vector(values, rows.size, f"{what}/{name}")
        return x


class MatrixProblem(Problem):
    """One matrix, which is the truth as it stands. The system made from it only preconditions."""

    def __init__(
        self, K: sp.csr_array, system: System, named: UsersFields, mirror: bool,
        b: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        self.work, self._named, self._mirror, self._b = Workspace(system), named, mirror, b
        self.equations = MatrixEquations(self.work, K, named.rows)

    @classmethod
    def of(
        cls, matrix: Any, borrowed: bool, fields: Any = None, roles: Any = None,
        mirror: bool = False, **parts: Any,
    ) -> "MatrixProblem":  # fmt: skip
        """A `borrowed` matrix stays as it is while it is in use, and so needs no copy."""
        for name in parts.keys() - _PARTS:
            raise TypeError(f"unexpected keyword argument {name!r}")
        paired = is_complex(matrix)
        nullspace = parts.pop("nullspace", None) if paired else None
        K = _checked(
            real_form.likeness(matrix, "the matrix") if paired else matrix, borrowed, mirror
        )
        named = None if fields is None else hints.users_fields(fields, K.shape[0])
        layout = Layout(hints.solvers_fields(K, named, roles))
        if named is not None:
            parts = _in_our_names(parts, named, layout)
        rest = monolithic.optional_parts(layout, **parts)
        if paired:
            K, named = monolithic.paired_matrix(matrix, mirror), named and real_form.rows(named)
            layout, rest = monolithic.paired_parts(layout, rest, nullspace)
        # Given repairs to start from, it keeps quiet of them. They do not concern the answer.
        origin = monolithic.Origin(layout, rest, None, None, False, no_repairs(layout))
        system = monolithic.system_from(K, origin)
        if unused := int(system.origin.repairs.unused.sum()):
            log.warning("%d of the unknowns are in no equation: they are zero", unused)
        system.extras |= real_form.MARK if paired else {}
        for doubt in system.origin.doubts if named else ():
            log.info(doubt)
        return cls(K, system, UsersFields(named or dict(layout.rows)), mirror)

    def transposed(self) -> Problem:
        other = copy(self)
        other.equations = self.equations.transposed()
        return other

    @property
    def size(self) -> int:
        return self.equations.size

    def rows(self) -> hints.Named:
        return self._named.rows

    def has_rhs(self) -> bool:
        return self._b is not None

    def right_hand_side(self, rhs: Any, job: Job) -> tuple[np.ndarray, Arrangement]:
        b = self._b if rhs is None else self._vector(rhs, "the right-hand side")
        if b is None:
            job.note(_RANDOM_RHS, logging.WARNING)
            b = self.equations.unloaded(self.work.right_hand_side(None))
        if self.work.system.origin.repairs.unused.any():
            self.equations.load(b)  # this refuses an empty row that has a right-hand side
        return b, self._named

    def first_guess(self, x0: Any) -> np.ndarray:
        return self._vector(x0.x if isinstance(x0, Result) else x0, "x0")

    def fields(self, x: np.ndarray, arrangement: Any) -> Fields:
        return {name: x[rows] for name, rows in self._named.rows.items()}

    def next(self, new: Any, rhs: Any) -> Problem:
        if isinstance(new, System):
            return super().next(new, rhs)
        new, rhs = self._in_our_form(new, rhs)
        K = _checked(new, False, self._mirror)
        system = successor(self.work.system, K)
        b = self._b if rhs is None else self._vector(rhs, "the right-hand side")
        return MatrixProblem(K, system, self._named, self._mirror, b)

    def _vector(self, given: Any, what: str) -> np.ndarray:
        if isinstance(given, Mapping):
            return self._named.vector(given, what)
        return as_vector(given, self.size, what)


def _checked(matrix: Any, borrowed: bool, mirror: bool) -> sp.csr_array:
    K = monolithic.square(matrix)
    if not K.shape[0]:
        raise InputError("the matrix has no rows. Check that its file is whole.")
    if mirror or (K is matrix and not is_canonical(K)):
        K = as_csr(K, "the matrix")
    elif K is matrix:
        K = sp.csr_array(K, copy=not borrowed)
    return as_csr(mirrored(K, "the matrix"), "the matrix") if mirror else K


def _paired(rhs: Any, size: int) -> Any:
    if isinstance(rhs, Mapping):
        return {
            f: real_form.vector(b, max(np.shape(b), default=1), f"rhs/{f}") for f, b in rhs.items()
        }
    return real_form.vector(rhs, size, "the right-hand side")


def _in_our_names(parts: dict[str, Any], named: hints.Named, layout: Layout) -> dict[str, Any]:
    """`local` and `cells` may be given by the user's own fields."""
    parts = dict(parts)
    local, cells = parts.get("local"), parts.get("cells")
    local = [local] if isinstance(local, str) else local
    if isinstance(local, list | tuple) and local and all(isinstance(f, str) for f in local):
        local = dict.fromkeys(local, slice(None))
    if isinstance(local, Mapping) and local.keys() <= named.keys():
        parts["local"] = np.zeros(layout.size, bool)
        for name, chosen in local.items():
            parts["local"][named[name][chosen]] = True
    if isinstance(cells, Mapping) and cells.keys() <= named.keys():
        numbers = np.full(layout.size, -1.0)
        for name, given in cells.items():
            numbers[named[name]] = as_vector(given, named[name].size, f"cells/{name}")
        parts["cells"] = {f: numbers[i] for f, i in layout.rows.items() if numbers[i].min() >= 0}
    return parts


def _next_system(old: System, new: Any, rhs: Any) -> System:
    by_field = isinstance(rhs, Mapping)
    if isinstance(new, System):
        before, now = (Ordering(system).rows[0].size for system in (old, new))
        if (now, new.FIELDS) != (before, old.FIELDS):
            raise InputError(
                f"the new system is {new!r}, and the solver is for {old!r}. Give a system on the "
                "same unknowns, or make a new Solver."
            )
        new = new if rhs is None else copy(new)
        if rhs is not None and not by_field:
            _set_vector(new, as_vector(rhs, now, "the right-hand side"))
    else:
        new = successor(old, new, None if by_field else rhs)
    if by_field:
        new.rhs = rhs
    return new


def _set_vector(system: System, b: np.ndarray) -> None:
    fields, ordering = Ordering(system).right_hand_side(b)
    system.set_repaired_rhs(fields)
    if ordering.pinned.any():
        raise InputError(
            "the right-hand side moves a pressure that the system pins to zero. Give it to "
            "`from_monolithic` or to `solve` instead."
        )
    if (values := ordering.rows[1]).size:
        system.extras = system.extras | {"fixed": system.extras["fixed"] | {"values": values}}
    if system.origin:
        system.origin = system.origin._replace(b=b, rhs=np.concatenate(list(fields.values())))
