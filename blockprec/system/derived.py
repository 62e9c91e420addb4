"""Systems made from others: on fewer unknowns, or in other units, or with other values."""

from collections.abc import Callable, Mapping
from copy import copy

import numpy as np
import scipy.sparse as sp

from blockprec.system.model import MASSES, Selection, System
from blockprec.system.stokes import simplest

Change = Callable[[sp.csr_array, str, str], sp.csr_array]


def restricted(system: System, kept: Selection) -> System:
    """The system on some of its unknowns. It has no right-hand side or null vectors of its own."""
    index = {f: np.arange(system.sizes[f]) if i is None else i for f, i in kept.items()}
    by_field = {
        name: given and {f: values[index[f]] for f, values in given.items() if f in index}
        for name, given in (("cells", system.cells), ("local", system.local))
    }
    sizes = {field: rows.size for field, rows in index.items()}
    return _changed(system, sizes, lambda A, r, c: A[index[r]][:, index[c]], **by_field)


def rescaled(system: System, factors: Mapping[str, float]) -> System:
    """The system with the rows and the columns of each field multiplied by its factor."""
    scale = np.repeat([factors[field] for field in system.FIELDS], list(system.sizes.values()))
    Z = None if system.nullspace is None else system.nullspace / scale[:, None]
    rest = {"cells": system.cells, "local": system.local, "nullspace": Z}
    other = _changed(system, system.sizes, lambda A, r, c: A * factors[r] * factors[c], **rest)
    if system.remainder is not None:
        other.remainder = sp.diags_array(scale) @ system.remainder @ sp.diags_array(scale)
    return other


def with_blocks(system: System, grid: Mapping[tuple[str, str], sp.csr_array]) -> System:
    """The system with other entries in its stored blocks. They are neither checked nor copied."""
    blocks = {
        name: grid[at] if sign == 1 else -grid[at]
        for name, sign in system.SIGNS.items()
        if (at := system.BLOCKS[name]) in grid
    }
    other = copy(system)
    vars(other).update(blocks, blocks=system.blocks | blocks, remainder=None, path=None)
    other.origin = None
    return other


def transposed(system: System) -> System:
    """The system of the transpose of `matrix()` and of the remainder."""
    other = copy(system)
    if not system.symmetric:
        own = {name: sp.csr_array(A.T) for name, A in system.blocks.items() if name in system.SIGNS}
        places = {name: (column, row) for name, (row, column) in system.BLOCKS.items()}
        vars(other).update(own, blocks=system.blocks | own, BLOCKS=places)
    other.remainder = None if system.remainder is None else sp.csr_array(system.remainder.T)
    return other


def _changed(system: System, sizes: dict[str, int], change: Change, **rest: object) -> System:
    grid = {}
    for name in system.SIGNS.keys() & system.blocks.keys():
        r, c = system.BLOCKS[name]
        if r in sizes and c in sizes and (A := change(system.block(r, c), r, c)).nnz:
            grid[r, c] = A
    last = "pbar" if "pbar" in sizes else "p"

    def on(A: sp.csr_array | None, field: str) -> sp.csr_array | None:
        fits = A is not None and field in sizes and A.shape == (system.sizes[field],) * 2
        return change(A, field, field) if fits else A

    rest |= {name: on(system.blocks.get(name), field) for name, field in MASSES.items()}
    rest |= {"S": on(system.S, last), "description": system.description}
    rest["operators"] = {name: on(A, last) for name, A in system.operators.items()}
    other = simplest(sizes, grid, system.symmetric, False, **rest)
    other.path = system.path
    return other
