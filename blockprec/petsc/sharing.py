"""From a system in slabs to each rank's subdomain."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import symmetrized
from blockprec.condensation import locality
from blockprec.petsc import cells
from blockprec.petsc.by_cells import by_cells
from blockprec.petsc.by_graph import by_graph
from blockprec.petsc.exchange import together
from blockprec.petsc.layout import Layout
from blockprec.petsc.slabs import OPERATORS, Slabs, Vectors
from blockprec.petsc.subdomain import Subdomain
from blockprec.system import System, is_trace, simplest
from blockprec.system.model import MASSES, Fields
from blockprec.system.scales import Role

Reader = Callable[[], Slabs]  # a subdomain uses its slabs up, to save memory, and may need new ones


def shared_out(read: Reader, layers: int = 1) -> Subdomain:
    """Partition a system, and return this rank's part."""
    slabs = read()
    layout = by_cells(slabs, layers) or by_graph(slabs)
    return _with_bubbles(read, _subdomain(slabs, layout, layout.blocks(slabs)))


def shared_as(read: Reader, layout: Layout) -> Subdomain | None:
    """Like `shared_out`, with the partition of a system of the same sizes, if that still serves."""
    slabs = read()
    entries = {name: slabs.comm.allreduce(A.nnz) for name, A in slabs.blocks.items()}
    blocks = layout.blocks(slabs)
    if all(layout.serves(A, slabs.places[name], entries[name]) for name, A in blocks.items()):
        return _with_bubbles(read, _subdomain(slabs, layout, blocks))
    return None


def _with_bubbles(read: Reader, work: Subdomain) -> Subdomain:
    """Eliminating unknowns inside the cells of a continuous field takes a wider overlap."""
    narrow = work.layout
    if narrow.cells or not (bubbles := _bubbles(work)):
        return work
    slabs, kinds = read(), work.roles.items()
    pressures = [field for field, role in kinds if role is Role.PRESSURE and not is_trace(field)]
    discontinuous = {field: np.ones(narrow.owners[field].size, bool) for field in pressures}
    for inside in (bubbles | discontinuous, bubbles):
        if labels := cells.found(slabs, inside, strict=True):
            break
    else:
        return work
    owned = {field: halo.numbers[halo.owned] for field, halo in narrow.halos.items()}
    del work
    numbers = cells.around(slabs, cells.cells_of(slabs, labels, inside), owned, layers=2)
    layout = Layout(slabs, numbers, narrow.owners, {}, 2, narrow)
    return _subdomain(slabs, layout, layout.blocks(slabs), layout.local(inside))


def _bubbles(work: Subdomain) -> Vectors:
    """Masks in slabs. Only the owner of a row has all that it takes to judge it."""
    masks = {}
    for field, role in work.roles.items():
        if role is not Role.PRESSURE and not is_trace(field):
            mask = locality.interior(work.system, field)
            share = work.total(mask[work.owned(field)].sum()) / max(work.count([field]), 1)
            if share > locality.WORTHWHILE:
                masks[field] = work.layout.in_slabs(field, mask) > 0
    return masks


def _subdomain(
    slabs: Slabs, layout: Layout, blocks: dict[str, sp.csr_array], inside: Fields | None = None
) -> Subdomain:
    comm, outline = slabs.comm, slabs.outline
    rhs, rest = layout.local(slabs.rhs), layout.remainder(slabs)
    with together(comm):
        system = _local_system(slabs, layout, blocks, rhs)
    system.path = outline.path
    system.extras = {"assumed": comm.bcast(outline.extras.get("assumed", {}))}
    parts = [A for A in (rest, system.remainder) if A is not None]
    if comm.allreduce(len(parts)):
        system.remainder = sum(parts, sp.csr_array((sum(system.sizes.values()),) * 2))
    return Subdomain(system, outline, layout, inside)


def _local_system(
    slabs: Slabs, layout: Layout, blocks: dict[str, sp.csr_array], rhs: Fields
) -> System:
    sizes = {field: layout.halos[field].numbers.size for field in slabs.outline.FIELDS}
    names = {place: name for name, place in slabs.of_the_matrix().items()}
    grid = {place: blocks.pop(name) for place, name in names.items()}
    rest: dict[str, Any] = {name: blocks.pop(name, None) for name in (*MASSES, "S")}
    rest["operators"] = {name.removeprefix(OPERATORS): A for name, A in blocks.items()}
    rest |= {"rhs": rhs, "cells": layout.cells or None}
    if not slabs.outline.symmetric:  # though its part on this rank may happen to be
        return simplest(sizes, grid, False, checked=True, **rest)
    system = simplest(sizes, grid, True, **rest)
    if type(system) is System:  # named blocks have been checked already
        diagonal = {(f, f): sp.csr_array((size, size)) for f, size in sizes.items()}
        for place in diagonal.keys() & grid.keys():
            diagonal[place] = grid[place] - symmetrized(grid[place], names[place])[0]
        if any(skew.nnz for skew in diagonal.values()):
            system.remainder = sp.csr_array(sp.block_diag(list(diagonal.values())))
    return system
