"""From the set-up for one matrix to that for the next, with as little work as is safe."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from blockprec.checks import as_vector
from blockprec.condensation import recheck
from blockprec.condensation.workspace import ChangedStructureError, Workspace
from blockprec.errors import InputError
from blockprec.kernels.clock import clock, library
from blockprec.solving.setup import Setup
from blockprec.system import System
from blockprec.system.ordering import Ordering

log = logging.getLogger(__name__)

_FEW = 0.1  # share of the entries that may come and go, as round-off and upwinding make them


def updated(setup: Setup, new: Any, rhs: Any) -> tuple[Setup, str]:
    """The set-up for a new matrix or system, and what became of the preconditioner.

    `setup` is not changed, and so still serves if this raises.
    """
    start, old = clock(), setup.given
    work = Workspace(_next_system(old.system, new, rhs))
    read, later = clock() - start, None
    if _same_equations(old, work):
        close = _change(old, work) <= _FEW
        if close or _same_storage(old.system, work.system):
            # What fails on the old structure may be sound on its own, so only that is reported.
            with suppress(ChangedStructureError, InputError):
                later = Setup(work, setup.preconditioner, setup.kind, setup, inherit=close)
    if later is None:
        log.debug("the structure of the matrix has changed: setting up in full")
        fresh, outcome = Workspace(work.system), "rebuilt"
        later = Setup(fresh, setup.preconditioner, setup.kind, renumber=setup.renumber)
    else:
        outcome = "renewed" if later.iteration.is_new else "kept"
    condensing = later.seconds.get("condense", 0.0)
    later.seconds = {"read": read, "condense": condensing}
    later.seconds["setup"] = max(clock() - start - read - condensing, 0.0)
    return later, outcome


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
        successor = library("blockprec.io.convert.successor").successor  # h5py is slow to import
        new = successor(old, new, None if by_field else rhs)
    if by_field:
        new.rhs = rhs
    return new


def _set_vector(system: System, b: np.ndarray) -> None:
    fields, ordering = Ordering(system).right_hand_side(b)
    system.rhs = fields
    if ordering.pinned.any():
        raise InputError(
            "the right-hand side moves a pressure that the system pins to zero. Give it to "
            "`from_monolithic` or to `solve` instead."
        )
    if (values := ordering.rows[1]).size:
        system.extras = system.extras | {"fixed": system.extras["fixed"] | {"values": values}}
    if system.origin:
        system.origin = system.origin._replace(b=b, rhs=np.concatenate(list(fields.values())))


def _same_equations(old: Workspace, new: Workspace) -> bool:
    """Whether the same rows fix an unknown, the same have a diagonal, and the pressure has lost no
    coupling. If not, a boundary condition has changed, and there may be new null vectors."""
    if (old.system.sizes, old.roles) != (new.system.sizes, new.roles):
        return False
    for name in ("local", "cells"):
        a, b = (vars(work.system)[name] or {} for work in (old, new))
        if a.keys() != b.keys() or not all(np.array_equal(a[field], b[field]) for field in a):
            return False
    return recheck.gradient_entries(new) >= recheck.gradient_entries(old) and all(
        np.array_equal(old.lengths[field] <= 1, new.lengths[field] <= 1)
        and np.array_equal(old.diagonals[field] == 0, new.diagonals[field] == 0)
        for field in old.system.FIELDS
    )


def _change(old: Workspace, new: Workspace) -> float:
    """The share of entries that have come or gone, as far as the lengths of the rows tell."""
    moved = sum(int(abs(new.lengths[field] - n).sum()) for field, n in old.lengths.items())
    return moved / max(sum(int(n.sum()) for n in old.lengths.values()), 1)


def _same_storage(old: System, new: System) -> bool:
    """Whether the user's pattern seems the same, so that only stored zeros have been filled."""
    return bool(old.origin and new.origin and old.origin.stored == new.origin.stored)
