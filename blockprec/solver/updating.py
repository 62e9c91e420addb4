"""From the set-up for one matrix to that for the next, with as little work as is safe."""

import logging
from contextlib import suppress

import numpy as np

from blockprec.condensation import recheck
from blockprec.condensation.workspace import ChangedStructureError, Workspace
from blockprec.errors import InputError
from blockprec.kernels.clock import clock
from blockprec.solver.setup import Setup
from blockprec.system import System

log = logging.getLogger(__name__)

_FEW = 0.1  # share of the entries that may come and go, as round-off and upwinding make them


def updated(setup: Setup, work: Workspace, renew: bool | None) -> tuple[Setup, str]:
    """The set-up for a new system, and what became of the preconditioner.

    `setup` is not changed, and so still serves if this raises.
    """
    start, old, later = clock(), setup.given, None
    if _same_equations(old, work):
        close = _change(old, work) <= _FEW
        if close or _same_storage(old.system, work.system):
            # What fails on the old structure may be sound on its own, so only that is reported.
            with suppress(ChangedStructureError, InputError):
                later = Setup(work, setup.preconditioner, setup.kind, setup, close, renew=renew)
    if later is None:
        log.debug("the structure of the matrix has changed: setting up in full")
        fresh, outcome = Workspace(work.system), "rebuilt"
        later = Setup(fresh, setup.preconditioner, setup.kind, renumber=setup.renumber)
    else:
        outcome = "renewed" if later.iteration.is_new else "kept"
    condensing = later.seconds.get("condense", 0.0)
    later.seconds = {"condense": condensing}
    later.seconds["setup"] = max(clock() - start - condensing, 0.0)
    return later, outcome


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
