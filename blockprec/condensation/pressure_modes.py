"""The pressures that no velocity sees, such as the constant of an enclosed flow.

They depend on the divergence blocks alone, so no contrast in the viscosity can imitate them. Those
that the pressure block C does not see either are null vectors. The others are soft: only a
regularisation or a compressibility holds them, however small it is.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import locality, null_search, recheck
from blockprec.condensation.cell_constants import Layer, from_cells
from blockprec.condensation.cells import Cells
from blockprec.condensation.condensed import AnyCells, StokesCells, condensed
from blockprec.condensation.elimination import Elimination
from blockprec.condensation.tuning import NULL_SEARCH
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.kernels import csr
from blockprec.kernels.groups import grouped
from blockprec.system import BlockSystem, SaddleSystem, is_trace
from blockprec.system.model import Selection
from blockprec.system.scales import Role

Basis = dict[str, sp.csc_array]  # vectors as columns, by pressure field


class PressureModes(NamedTuple):
    null: Basis
    soft: Basis
    defect: float  # how far from null the null vectors are
    spurious: bool = False  # whether there may be more than constants among them
    constant: np.ndarray | None = None  # of a hybridized pressure's traces, null or not
    left: Basis | None = None  # the null vectors of the transpose, where they are others
    presumed: bool = False  # whether only the constant was tried, so that there may be more


def pressure_modes(work: Workspace, likely: Selection | None = None) -> PressureModes:
    """With `likely`, the unknowns of a constant pressure, the modes may be only `presumed`."""

    def fits(modes: PressureModes) -> bool:
        return recheck.same_pressure_modes(work, modes.null, modes.soft, modes.defect)

    if work.knows(key := "pressure modes"):
        likely = None
    key += ", presumed" * (likely is not None)
    return work.lasting(key, "condense", lambda: _find(work, likely), fits)


def _find(work: Workspace, likely: Selection | None) -> PressureModes:
    s = work.system
    P: Selection = {f: None for f in s.FIELDS if work.roles[f] is Role.PRESSURE}
    U: Selection = {f: None for f in s.FIELDS if f not in P}
    if not P:
        return PressureModes({}, {}, 0.0)
    found = _in_cells(work, P)
    if found and isinstance(s, BlockSystem):
        Z = found[0]
        return PressureModes(
            _by_field(work, P, Z), _by_field(work, P, Z[:, :0]), found[1], False, found[2]
        )

    C = _scaled(work, P, P, 0.0)
    if np.any(C.diagonal() > 1e-4) and s.symmetric and U:
        raise InputError(
            "C is not positive semidefinite. The matrix is [A B^T; B -C]: check the sign of C."
        )
    unit, presumed = sp.diags_array(1 / _sizes(work, P)), None
    if found:
        Z, defect = sp.csc_array(sp.diags_array(_sizes(work, P)) @ found[0]), found[1]
    else:
        G = _scaled(work, U, P, NULL_SEARCH.round_off)
        if C.nnz and np.quantile(abs(C.diagonal()), 0.9) > NULL_SEARCH.stabilising:
            G = sp.csr_array(sp.vstack([G, C]))
        if likely is not None and G.shape[1] > NULL_SEARCH.few:
            presumed = _constant(work, P, G, likely)
        Z, defect = presumed or null_search.kernel_of(G)
    null, soft = (_by_field(work, P, unit @ V) for V in _split(C, Z))
    spurious, left = found is None and len(P) > 1, _left(work, P, null, defect)
    return PressureModes(null, soft, defect, spurious, found and found[2], left, bool(presumed))


def _constant(
    work: Workspace, P: Selection, G: sp.csr_array, likely: Selection
) -> tuple[sp.csc_array, float] | None:
    """As `kernel_of`, if a constant is plainly null, or plainly leaks at an outflow alone."""
    marks = {field: np.zeros(work.system.sizes[field]) for field in P}
    for field in marks.keys() & likely.keys():
        marks[field][slice(None) if likely[field] is None else likely[field]] = 1.0
    z = np.concatenate(list(marks.values())) * _sizes(work, P)
    left, terms = abs(csr.product(G, z)), csr.row_norms(G, 1 / _sizes(work, P))
    leaks = left > NULL_SEARCH.leak * terms
    if (
        not z.any()
        or np.any((left > NULL_SEARCH.round_off * terms) & ~leaks)
        or leaks.sum() > NULL_SEARCH.rim * leaks.size
    ):
        return None
    if leaks.any():
        return sp.csc_array((z.size, 0)), 0.0
    return sp.csc_array(z[:, None] / np.sqrt(z @ z)), float(left.max(initial=0.0) / z.max())


def _left(work: Workspace, P: Selection, null: Basis, defect: float) -> Basis | None:
    """Rows that were scaled one by one, and not their columns, weigh the net flux differently."""
    Z = sp.csc_array(sp.vstack(list(null.values())))
    if work.system.symmetric or not Z.shape[1]:
        return None
    G = sp.csr_array(_scaled(work, P, dict.fromkeys(work.system.FIELDS), 0.0).T)
    Z = sp.csc_array(sp.diags_array(_sizes(work, P)) @ Z)
    if abs(G @ Z).max() <= max(1e-11, 100 * defect) * abs(Z).max():
        return None
    W = null_search.kernel_of(G[np.sqrt(G.power(2).sum(axis=1)) > NULL_SEARCH.round_off])[0]
    return _by_field(work, P, sp.diags_array(1 / _sizes(work, P)) @ W)


def _split(C: sp.csr_array, Z: sp.csc_array) -> tuple[sp.csc_array, sp.csc_array]:
    """The combinations of the columns of Z that C annihilates, and the rest."""
    if not (C.nnz and Z.shape[1]):
        return Z, Z[:, :0]
    norms = np.sqrt(C.power(2).sum(axis=1))
    C = sp.csr_array(sp.diags_array(1 / np.where(norms, norms, 1.0)) @ C)
    if 1 < Z.shape[1] <= null_search.MAX_NULLITY and np.diff(Z.tocsr().indptr).max() > 1:
        Q = np.linalg.qr(Z.toarray())[0]
        Z = sp.csc_array(Q @ np.linalg.svd(C @ Q, full_matrices=False)[2].T)
    null = null_search.defects(C, Z) < null_search.ROUNDED
    return Z[:, null], Z[:, ~null]


def _sizes(work: Workspace, fields: Selection) -> np.ndarray:
    return np.concatenate([np.empty(0), *(work.scales[field] for field in fields)])


def _scaled(work: Workspace, rows: Selection, columns: Selection, noise: float) -> sp.csr_array:
    """A part of the matrix in natural units, without the rows that are only `noise`."""
    left, right = _sizes(work, rows), _sizes(work, columns)
    A = work.system.submatrix(rows, columns)
    if noise:
        left = np.where(csr.row_norms(A, right) > noise * left, left, np.inf)
    values = A.data / (np.repeat(left, np.diff(A.indptr)) * right[A.indices])
    A = sp.csr_array((values, A.indices.copy(), A.indptr.copy()), shape=A.shape)
    A.eliminate_zeros()
    return A[np.isfinite(left)] if np.isinf(left).any() else A


def _by_field(work: Workspace, P: Selection, Z: sp.csc_array) -> Basis:
    ends = np.cumsum([0, *(work.system.sizes[field] for field in P)])
    return {field: sp.csc_array(Z[ends[i] : ends[i + 1]]) for i, field in enumerate(P)}


def _gradient(work: Workspace, field: str, rows: Selection) -> sp.csr_array:
    """The transpose of a pressure's columns, which its own rows need not be."""
    if work.system.symmetric:
        return work.system.submatrix({field: None}, rows)
    return sp.csr_array(work.system.submatrix(rows, {field: None}).T)


def _in_cells(work: Workspace, P: Selection) -> tuple[sp.csc_array, float, np.ndarray] | None:
    """For a hybridized pressure: the constant of each cell, joined to those of its neighbours.

    Returns the null vectors, their defect, and the constant on all traces.
    """
    s = work.system
    if isinstance(s, SaddleSystem) or [is_trace(field) for field in P] != [False, True]:
        return None
    p, pbar = P
    reduction = condensed(work)
    traces = {f: index for f, index in reduction.kept.items() if f != pbar}
    if isinstance(reduction, StokesCells):
        local, first, B_pbar = reduction.local, reduction.velocities, s.blocks["B_pbar"]
    else:
        assert isinstance(reduction, AnyCells)
        inside = {f: index for f, index in reduction.eliminated.items() if f != p}
        if not inside or p in traces or not all(map(is_trace, traces)):
            return None
        if s.submatrix({p: None}, traces).nnz:
            return None
        B, B_pbar = (_gradient(work, field, inside) for field in P)
        of = locality.cells_of(s, inside | {p: None}).of
        count, n = of.max() + 1, B.shape[1]
        cells = Cells(grouped(of[:n], count), grouped(of[n:], count), np.arange(count))
        try:  # any mass will do in place of A_uu
            D = sp.diags_array(_sizes(work, inside) ** 2, format="csr")
            local, first = Elimination(D, B, [B_pbar], cells), 0
        except InputError:  # a pressure of the velocity's degree
            return None
    outflow = _gradient(work, pbar, traces)
    root = np.sqrt(abs(np.concatenate([[], *(work.diagonals[f] for f in traces if outflow.nnz)])))
    found = from_cells(local.terms, first, outflow if outflow.nnz else None, root)
    if found is None:
        return None
    (vector, piece), defect = found

    incidence = local.terms.incidence
    last = np.append(-1, incidence.trace)[incidence.trace_ptr[1:]] - first  # a pbar of each cell
    csr.subtract_transposed(B_pbar, vector, force := np.zeros(B_pbar.shape[1]))
    values = local.solve(force, np.zeros(s.sizes[p]))[1]
    of_cell = np.append(piece, -1)[np.maximum(last, -1)]
    both = np.append(values, vector), np.append(of_cell[local.cells.p.of], piece)
    return Layer(*both).columns(), defect, vector
