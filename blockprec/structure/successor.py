"""The system that follows another in a loop: a new matrix, and all else as it was."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from blockprec.errors import InputError
from blockprec.structure.mend import no_repairs
from blockprec.structure.monolithic import Origin, flat_rhs, square, system_from
from blockprec.structure.splitting import Layout
from blockprec.system import System
from blockprec.system.model import MASSES
from blockprec.system.ordering import Ordering

_NEEDS_RHS = (
    "the matrix needs repairs, and the stored system does not tell what its right-hand side was "
    "before them. Give `update` the right-hand side too."
)


def successor(system: System, matrix: Any, b: Any = None) -> System:
    """`system` with a matrix, and perhaps a right-hand side, in the order of its solutions' `x`."""
    origin: Origin = system.origin or _origin(system)
    K, size = square(matrix), origin.layout.size
    if K.shape[0] != size:
        raise InputError(
            f"the matrix has shape {K.shape}, and the solver has {size} unknowns. Give new values "
            "on the same unknowns, or a system from `from_monolithic`."
        )
    new = system_from(K, origin if b is None else origin._replace(b=b), system)
    own: Any = flat_rhs(system), origin.rhs
    if b is None and not np.array_equal(*own):  # the user has changed it
        new.set_repaired_rhs(system.rhs)
    elif b is None and system.rhs and origin.b is None:
        raise InputError(_NEEDS_RHS)
    elif (
        b is None
        and system.rhs
        and not system.origin
        and system.repair is None
        and new.repair is not None
    ):
        raise InputError(_NEEDS_RHS)  # format 1 may have lost the record of its repairs
    new.extras = {k: v for k, v in system.extras.items() if k != "assumed"} | new.extras
    new.source, new.description = system.source, system.description
    return new


def _origin(system: System) -> Origin:
    """For a system that was read from a file, or made of blocks."""
    rows, fixed = Ordering(system).rows
    if fixed.size:
        raise InputError(
            f"the stored system leaves out {fixed.size} fixed unknowns of its matrix. Give "
            "`update` a system, or start from `from_monolithic`."
        )
    layout = Layout({field: rows[span] for field, span in system.slices.items()})
    rest = {name: system.blocks.get(name) for name in MASSES}
    rest |= {name: vars(system)[name] for name in ("S", "operators", "nullspace", "local", "cells")}
    b = rhs = flat_rhs(system)
    if rhs is not None and (T := system.repair) is not None:
        b = spsolve(T.tocsc(), rhs) if np.diff(T.indptr).all() else None
    # Blocks are the user's own equations. Repairs would change what a right-hand side means.
    repairs = no_repairs(layout, wanted="rows" in system.extras or system.repair is not None)
    return Origin(layout, rest, None if b is None else b[np.argsort(rows)], rhs, None, repairs)
