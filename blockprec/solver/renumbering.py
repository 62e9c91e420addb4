"""A numbering that follows the mesh, for a system whose own is scattered.

Every step of a solve reads the unknowns of a cell or a facet together. Where those lie far apart,
each step takes up to three times as long, so it pays to copy the matrix once.
"""

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from blockprec.condensation.workspace import Workspace
from blockprec.kernels.groups import components, grouped
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.permuting import inverse, permuted
from blockprec.limits import available_memory
from blockprec.preconditioners.registry import schur_approximations
from blockprec.preconditioners.spec import Spec
from blockprec.system import BlockSystem, System, is_trace
from blockprec.system.derived import with_blocks
from blockprec.system.model import Fields

_SMALL = 20_000  # cell velocities; so few stay in the cache, in any order
_SAMPLES, _LINE = 200, 8  # rows; and numbers in a cache line
_SCATTERED = 0.9  # share of a row's entries that lie in a cache line of their own
_CROWDED = 200  # cells at one trace pressure; each pair of them would be stored


def local_order(system: System) -> Fields | None:
    """For each field, its unknowns cell by cell across the mesh. None if that would not pay."""
    if not (isinstance(system, BlockSystem) and _is_scattered(system)):
        return None
    n_u, n_p = system.sizes["u"], system.sizes["p"]
    cell = components(n_u + n_p, [(system.A_uu, 0, 0), (system.B_pu, n_u, 0)])
    of_u = Pattern(np.arange(n_u + 1, dtype=np.int32), cell[:n_u], int(cell.max()) + 1)
    touched = {
        row: Pattern.of(system.blocks[name]).times(of_u)
        for name, (row, column) in system.BLOCKS.items()
        if is_trace(row) and column == "u"
    }
    if np.diff(touched["pbar"].indptr).max(initial=0) > _CROWDED:  # as at a constraint row
        return None
    neighbours = touched["pbar"].transposed().times(touched["pbar"]).tocsr()
    rank = inverse(reverse_cuthill_mckee(neighbours, symmetric_mode=True))
    order = {"u": grouped(rank[cell[:n_u]]).members, "p": grouped(rank[cell[n_u:]]).members}
    return {f: _by_cells(touched[f], rank) if is_trace(f) else order[f] for f in system.FIELDS}


def renumbered(work: Workspace, order: Fields) -> Workspace:
    """The workspace of a copy whose unknown i is the system's order[field][i]."""
    system, position = work.system, {field: inverse(rows) for field, rows in order.items()}
    blocks = {
        name: permuted(system.blocks[name], order[row], position[column])
        for name, (row, column) in system.BLOCKS.items()
        if name in system.blocks
    }
    other = with_blocks(system, {})
    cells = system.cells and {field: of[order[field]] for field, of in system.cells.items()}
    vars(other).update(blocks, blocks=blocks, cells=cells, path=system.path, _rhs=None)
    other.extras, other.repair = {}, None  # they are in the user's numbering
    if system.remainder is not None:
        rows = np.concatenate([order[f] + span.start for f, span in system.slices.items()])
        other.remainder = permuted(system.remainder, rows.astype(np.int32), inverse(rows))
    ordered = Workspace(other)
    if system.origin and system.origin.scales:
        ordered.scales = in_order(work.scales, order)
    return ordered


def in_order(x: Fields, order: Fields) -> Fields:
    return {field: values.take(order[field]) for field, values in x.items()}


def as_given(x: Fields, order: Fields) -> Fields:
    given = {field: np.empty_like(values) for field, values in x.items()}
    for field, values in x.items():
        given[field][order[field]] = values
    return given


def is_built_in(spec: Spec) -> bool:
    """A recipe from elsewhere may bring matrices of its own, in the user's numbering."""
    builds = spec.recipe.build, schur_approximations()[spec.schur].build
    return all(getattr(f, "__module__", "").startswith("blockprec.") for f in builds)


def is_plain_data(system: System) -> bool:
    """Whether the system carries nothing in its numbering but blocks, masses and cells."""
    extras = system.S, system.local, system.nullspace
    return (
        isinstance(system, BlockSystem) and not system.operators and all(x is None for x in extras)
    )


def _is_scattered(system: BlockSystem) -> bool:
    A, nbytes = system.A_uu, sum(12 * block.nnz for block in system.blocks.values())
    if A.shape[0] < _SMALL or not is_plain_data(system) or 8 * nbytes > available_memory():
        return False
    sample = A[:: A.shape[0] // _SAMPLES]
    apart = np.count_nonzero(abs(np.diff(sample.indices)) >= _LINE)
    return bool(apart > _SCATTERED * sample.nnz and np.median(np.diff(sample.indptr)) > 1)


def _by_cells(touched: Pattern, rank: np.ndarray) -> np.ndarray:
    """Traces by their first cell and then their last, which keeps those of a facet together."""
    ranks, starts = np.append(rank[touched.indices], 0), touched.indptr[:-1]
    ranks[-1] = ranks[-2 % ranks.size]  # for empty rows at the end
    first, last = np.minimum.reduceat(ranks, starts), np.maximum.reduceat(ranks, starts)
    order = grouped(last).members
    return order[grouped(first[order]).members]
