"""The pressures that no velocity sees, for a system that is spread over ranks.

The search is the native one: on each subdomain if there are cells, and otherwise on rank 0.
"""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.condensed import condensed
from blockprec.condensation.pressure_modes import PressureModes, pressure_modes
from blockprec.condensation.tuning import NULL_SEARCH
from blockprec.condensation.workspace import Workspace
from blockprec.petsc.exchange import together
from blockprec.petsc.gluing import null_combinations
from blockprec.petsc.subdomain import Subdomain
from blockprec.solver.equations import Equations
from blockprec.system import System, is_trace
from blockprec.system.scales import Role

_TELLING = 1e-4  # share of a vector's squares nearby; a smaller entry may be rounding alone
_MANY = 20_000  # stabilised pressures in cells, from which a plain constant spares the search


def distributed_modes(work: Subdomain, presume: bool = False) -> PressureModes:
    """Each mode is a column on every rank, with the rows of that rank's local unknowns.

    With `presume`, the constant may stand for all of them until a recipe has put it to the test.
    """
    return work.once(("distributed modes", presume), "condense", lambda: _found(work, presume))


def _found(work: Subdomain, presume: bool) -> PressureModes:
    P = [field for field in work.system.FIELDS if work.roles[field] is Role.PRESSURE]
    if not P:
        return PressureModes({}, {}, 0.0)
    if work.layout.cells and [is_trace(field) for field in P] == [False, True]:
        stabilised = any(work.system.block(P[0], field).nnz for field in P)
        if work.everywhere(not stabilised) and all(map(is_trace, work.remaining({}))):
            return _joined(work)
    if work.layout.cells:  # no recipe has a test for these
        return (work.count(P) > _MANY and _constant(work, P)) or _searched(work, P)
    if presume and work.count(P) > NULL_SEARCH.few and (modes := _constant(work, P)):
        return modes._replace(presumed=True)
    return _searched(work, P)


def _joined(work: Subdomain) -> PressureModes:
    """With cells, a null vector of the whole is a sum of the subdomain's own on every subdomain.

    The `constant` stays the subdomain's own, in its own scale.
    """
    with together(work.comm):
        local, reduction = pressure_modes(work), condensed(work)
    trace, span = list(reduction.slices.items())[-1]
    C, Z = reduction.operator.part("-C", span), sp.csr_array(local.null[trace])
    squares = Z.power(2).sum(axis=1) * work.scales[trace] ** 2
    nearby = C.graph(C).tocsr() @ np.bincount(C.groups.of, squares, C.groups.sizes.size)
    floor = NULL_SEARCH.round_off**2 * squares.max(initial=0.0)
    telling = squares > _TELLING * nearby[C.groups.of] + floor
    mix, defect = null_combinations(work.halos[trace], Z, telling)
    null = {
        field: work.halos[field].spread_rows(sp.csr_array(Z @ mix)[work.owned(field)]).tocsc()
        for field, Z in local.null.items()
    }
    # The joins are judged entry by entry, and the subdomains beside the size of a cell's vector.
    defect = work.largest(max(defect * _TELLING**0.5, local.defect) if mix.nnz else 0.0)
    soft = {field: Z[:, :0] for field, Z in null.items()}
    constant = local.constant if work.everywhere(local.constant is not None) else None
    return PressureModes(null, soft, defect, not work.everywhere(not local.spurious), constant)


def _constant(work: Subdomain, P: list[str]) -> PressureModes | None:
    """If ones are plainly null, or plainly leak at an outflow alone."""
    equations, sizes = Equations(work), work.system.sizes
    z = equations.joined({field: np.full(size, float(field in P)) for field, size in sizes.items()})
    unit, null = min(equations.rms(field, work.scales[field]) for field in P), True
    for field, (others, terms, _) in equations.terms(z, z).items():
        own, owned = work.diagonals[field] * (field in P), work.owned(field)
        left = (
            abs(others + own) / (terms + abs(own) + NULL_SEARCH.leak * unit * work.scales[field])
        )[owned]
        some, leaks = work.total(
            np.array([np.sum(left > NULL_SEARCH.round_off), np.sum(left > NULL_SEARCH.leak)])
        )
        if some > leaks or leaks > NULL_SEARCH.rim * work.count([field]):
            return None
        null &= not leaks
    ones = {field: sp.csc_array(np.ones((sizes[field], int(null)))) for field in P}
    return PressureModes(ones, {field: Z[:, :0] for field, Z in ones.items()}, 0.0)


def _searched(work: Subdomain, P: list[str]) -> PressureModes:
    """Rank 0 gets the columns of the pressures, as a two-field system with a diagonal A."""
    comm, system, (local, _) = work.comm, work.system, work.placed(P)
    blocks, scales, found = {}, {}, None
    for name, fields in (("u", [field for field in system.FIELDS if field not in P]), ("p", P)):
        if fields:
            own = work.placed(fields)[1].T
            A = system.submatrix(dict.fromkeys(fields), dict.fromkeys(P))
            blocks[name, "p"] = comm.reduce(sp.csr_array(own @ A @ local))
            scales[name] = comm.reduce(own @ np.concatenate([work.scales[f] for f in fields]))
    with together(comm):
        if comm.rank == 0:
            if "u" in scales:
                blocks["u", "u"] = sp.diags_array(scales["u"] ** 2)
                blocks["p", "u"] = blocks["u", "p"].T
            whole = Workspace(System(blocks))
            whole.scales = scales
            found = pressure_modes(whole)
    found, ends = comm.bcast(found), np.cumsum([0, *(system.sizes[field] for field in P)])
    null, soft = (
        {f: sp.csc_array(local[ends[i] : ends[i + 1]] @ Z["p"]) for i, f in enumerate(P)}
        for Z in (found.null, found.soft)
    )
    return PressureModes(null, soft, found.defect, len(P) > 1)
