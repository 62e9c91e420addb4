"""Work on one system that several solvers can share, with what each piece cost."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from blockprec.kernels import csr
from blockprec.kernels.clock import clock
from blockprec.kernels.memory import warm_heap
from blockprec.system import System
from blockprec.system.model import Fields, Selection
from blockprec.system.scales import Role, natural_sizes, roles

T = TypeVar("T")


class ChangedStructureError(Exception):
    """A piece that was inherited from an earlier matrix does not fit this one."""


@dataclass
class Bill:
    """The seconds that some work took, by piece. A shared piece counts in full for each user."""

    pieces: dict[Hashable, tuple[str, float]] = field(default_factory=dict)
    waited: float = 0.0  # on pieces that were made during this work

    def by_phase(self) -> dict[str, float]:
        seconds: dict[str, float] = defaultdict(float)
        for phase, amount in self.pieces.values():
            seconds[phase] += amount
        return dict(seconds)


class Workspace:
    """Makes each piece once. `found` holds what solvers learn of the system on the way.

    Pieces from `once` depend on the values. Those from `lasting` depend on the structure alone,
    and the workspace of a later matrix can `inherit` them.
    """

    def __init__(self, system: System) -> None:
        warm_heap()
        self.system = system
        self.found: dict[str, Any] = {}
        self._made: dict[Hashable, tuple[Any, Bill]] = {}
        self._structure: dict[Hashable, Any] = {}
        self._open_by_thread: dict[int, list[Bill]] = {}

    @cached_property
    def diagonals(self) -> Fields:
        return {
            field: csr.diagonal(self.system.block(field, field)) for field in self.system.FIELDS
        }

    @cached_property
    def roles(self) -> dict[str, Role]:
        return roles(self.diagonals)

    @cached_property
    def scales(self) -> Fields:
        """The root of the natural size of every equation."""
        known: Fields | None = self.system.origin and self.system.origin.scales
        return known or natural_sizes(self.system.block, self.diagonals, csr.row_norms)

    @cached_property
    def lengths(self) -> Fields:
        """The number of entries in every row."""
        system = self.system
        lengths = {field: np.zeros(size, np.int32) for field, size in system.sizes.items()}
        for name in system.SIGNS.keys() & system.blocks.keys():
            (row, column), A = system.BLOCKS[name], system.blocks[name]
            lengths[row] += np.diff(A.indptr)
            if system.symmetric and row != column:
                lengths[column] += np.bincount(A.indices, minlength=A.shape[1])
        return lengths

    def right_hand_side(self, fields: Mapping[str, Any] | None) -> Fields:
        """`fields`, or else the system's own right-hand side, or else a seeded random force."""
        system = self.system
        if fields is not None:
            return system.as_fields(fields)
        if system.rhs is not None:
            return system.rhs
        forced = min(system.FIELDS, key=lambda f: (self.roles[f] is not Role.VELOCITY, f != "u"))
        return system.as_fields({forced: self.scales[forced] * self.noise(forced)})

    # A workspace that is spread over MPI ranks overrides these.

    def count(self, fields: Iterable[str]) -> int:
        return sum(self.system.sizes[field] for field in fields)

    def noise(self, field: str) -> np.ndarray:
        return np.random.default_rng(0).standard_normal(self.system.sizes[field])

    def owned(self, field: str) -> slice | np.ndarray:
        """The unknowns of a field that count on this rank."""
        return slice(None)

    def total(self, value: Any) -> Any:
        return value

    def largest(self, value: float) -> float:
        return value

    def products(self, Z: sp.csc_array, X: Any, field: str | None) -> Any:
        """Z^T X, on one field or else on reduced vectors."""
        return Z.T @ X

    def remaining(self, kept: Selection) -> Selection:
        """The unknowns that condensation keeps, with the same fields on every rank."""
        return kept

    @property
    def _open(self) -> list[Bill]:
        """The bills that this thread has open, innermost last."""
        return self._open_by_thread.setdefault(threading.get_ident(), [])

    def once(self, key: Hashable, phase: str, make: Callable[[], T], keep: bool = True) -> T:
        """The piece called `key`, from `make` if it is new. It goes on the open bill.

        Do not `keep` a piece that refers to the workspace: in a cycle, gigabytes would outlive
        their last user until the garbage collector ran.
        """
        if key in self._made:
            value, bill = self._made[key]
        else:
            with self.billing(phase, key) as bill:
                value = make()
            if keep:
                self._made[key] = value, bill
        if self._open:
            self._open[-1].pieces.update(bill.pieces)
        return value

    def lasting(
        self, key: Hashable, phase: str, make: Callable[[], T],
        fits: Callable[[T], bool] | None = None,
    ) -> T:  # fmt: skip
        """Like `once`, for a piece that later matrices inherit if it `fits` them.

        It must not refer to the system or to its values, or they would outlive their matrix.
        """

        def found() -> T:
            if key not in self._structure:
                self._structure[key] = make()
            elif fits is not None and not fits(self._structure[key]):
                raise ChangedStructureError(key)
            value: T = self._structure[key]
            return value

        return self.once(key, phase, found)

    def knows(self, key: Hashable) -> bool:
        """Whether a lasting piece has been made or inherited."""
        return key in self._structure

    def inherit(self, earlier: "Workspace") -> None:
        """Take over the lasting pieces of a matrix on the same unknowns."""
        self._structure = dict(earlier._structure)

    @contextmanager
    def billing(self, phase: str, key: Hashable = None) -> Iterator[Bill]:
        """Time the work inside as `phase`, and add the pieces that it uses."""
        bill, start = Bill(), clock()
        self._open.append(bill)
        try:
            yield bill
        finally:
            self._open.pop()
            elapsed = clock() - start
            bill.pieces[key] = phase, elapsed - bill.waited
            if self._open:
                self._open[-1].waited += elapsed

    def release(self, phase: str) -> None:
        """Free the pieces of one phase. They are made again if they are needed again."""
        for key in [key for key, (_, bill) in self._made.items() if bill.pieces[key][0] == phase]:
            del self._made[key]
            self._structure.pop(key, None)
