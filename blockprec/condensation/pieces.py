"""The condensed pieces of a system, each made once for a workspace."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import nullspace
from blockprec.condensation.block import Block, embedded, sparse_block
from blockprec.condensation.cells import Cells, check_local, find_cells
from blockprec.condensation.elimination import Elimination
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.kernels.groups import components, grouped, relabel
from blockprec.system import BlockSystem, SaddleSystem, System


class NullSpace(NamedTuple):
    """Null vectors by field, as columns, and their relative residual in the matrix."""

    basis: dict[str, sp.csc_array]
    defect: float
    spurious: bool = False  # whether there may be more than constants among them


def not_positive_definite(name: str) -> InputError:
    if name == "BAB":
        return InputError(
            "BAB is singular, because rows of B_pbar depend on each other. Check that block, or "
            "use 'auto', which allows spurious pressures."
        )
    if name[0] != "A":
        return InputError(f"{name} is not positive definite. Check its sign, and for empty rows.")
    return InputError(
        f"the velocity block {name} is not positive definite. The penalty alpha is likely too "
        "small; also check the block's sign, and that Dirichlet conditions are imposed."
    )


def required(system: System, name: str, user: str) -> sp.csr_array:
    """An optional block that `user` cannot do without."""
    if name not in system.blocks:
        raise InputError(
            f"{user} needs the pressure mass {name}, which this system lacks. "
            f"Add {name}, or use 'bab' or 'auto' with no gamma, which need no mass."
        )
    return system.blocks[name]


def cells(work: Workspace) -> Cells:
    system = _hybridized(work)
    return work.once("cells", "condense", lambda: find_cells(system))


def condensed(work: Workspace, keep_p: bool) -> tuple[Block, Elimination]:
    """The two-field matrix, or with `keep_p` the three-field one, and its cell factors."""
    s = _hybridized(work)

    def make() -> tuple[Block, Elimination]:
        couplings = [s.A_ubar, s.B_pu, s.B_pbar] if keep_p else [s.A_ubar, s.B_pbar]
        local = Elimination(s.A_uu, None if keep_p else s.B_pu, couplings, cells(work))
        size = sum(G.shape[0] for G in couplings)
        K = embedded(s.A_ubarubar, 0, 0, size)
        if s.B_pbarubar is not None:
            B = embedded(s.B_pbarubar, size - s.sizes["pbar"], 0, size)
            K = (K + B + B.T).tocsr()
        return Block("the reduced matrix", K, local.terms, -1.0), local

    return work.once(("condensed", keep_p), "condense", make)


def whole(work: Workspace) -> Block:
    """The matrix of a system that has nothing to condense."""
    sizes = list(work.system.sizes.values())
    return work.once("whole", "condense", lambda: sparse_block("K", work.system.matrix(), sizes))


def velocity_components(work: Workspace) -> tuple[np.ndarray, np.ndarray]:
    """Label the cell and the trace velocities that the viscous blocks connect."""
    s = work.system

    def make() -> tuple[np.ndarray, np.ndarray]:
        if isinstance(s, SaddleSystem):
            return np.empty(0, np.int32), components(s.sizes["u"], [(s.A, 0, 0)])
        n, links = s.sizes["u"], s.blocks
        labels = components(
            n + s.sizes["ubar"],
            [(links["A_uu"], 0, 0), (links["A_ubar"], n, 0), (links["A_ubarubar"], n, n)],
        )
        return labels[:n], labels[n:]

    return work.once("components", "setup", make)


def A_gamma(work: Workspace, gamma: float) -> Block:
    """The trace velocity block after eliminating u from A_uu + gamma B_pu^T M^-1 B_pu."""
    s = _hybridized(work)

    def make() -> Block:
        A, parts = s.A_uu, cells(work)
        if gamma == 0:
            parts = _by_component(parts, velocity_components(work)[0])
        else:
            M = required(s, "M", f"gamma={gamma:g}")
            check_local(M, "M", parts.p, parts.p, parts.names)
            B_T = s.B_pu.T.tocsr()
            A = A + gamma * _schur("M", M, B_T, parts._replace(u=parts.p)).matrix()
        terms = Elimination(A, None, [s.A_ubar], parts).terms
        return Block(f"A_{gamma:g}", s.A_ubarubar, terms, -1.0)

    return work.once(("A_gamma", gamma), "setup", make)


def BAB(work: Workspace) -> Block:
    """B_pbar A_uu^-1 B_pbar^T; with nothing to condense, B diag(A)^-1 B^T + C."""
    s = work.system

    def make() -> Block:
        if isinstance(s, SaddleSystem):
            X = through_diagonal(s.B, s.A.diagonal())
            return sparse_block("BAB", X if s.C is None else X + s.C)
        return _schur("A_uu", s.blocks["A_uu"], s.blocks["B_pbar"], cells(work))

    return work.once("BAB", "setup", make)


def null_space(work: Workspace) -> NullSpace:
    def make() -> NullSpace:
        if isinstance(work.system, SaddleSystem):
            layers, defect = nullspace.from_matrix(BAB(work).matrix())
            return NullSpace({"p": _joined(layers)}, defect)
        return _hybridized_null_space(work)

    return work.once("null space", "condense", make)


def _hybridized_null_space(work: Workspace) -> NullSpace:
    s = _hybridized(work)
    matrix, local = condensed(work, keep_p=False)
    first, B, diagonal = s.sizes["ubar"], s.B_pbarubar, s.A_ubarubar.diagonal()
    if not np.all(diagonal > 0):
        raise not_positive_definite("A_ubarubar")
    found = nullspace.from_cells(local.terms, first, B, diagonal)
    spurious = found is None
    if found is None:
        C = matrix.part("C", slice(first, matrix.shape[0]), -1.0).matrix()
        found = nullspace.from_matrix(C if B is None else C + through_diagonal(B, diagonal))
    layers, defect = found

    incidence = local.terms.incidence
    last = np.append(-1, incidence.trace)[incidence.trace_ptr[1:]] - first  # a pbar of each cell
    p = []
    for vector, piece in layers:
        values = local.solve(-(s.B_pbar.T @ vector), np.zeros(s.sizes["p"]))[1]
        of_cell = np.append(piece, -1)[np.maximum(last, -1)]
        columns = nullspace.Layer(values, of_cell[local.cells.p.of]).columns()
        columns.resize(s.sizes["p"], piece.max(initial=-1) + 1)
        p.append(columns)
    return NullSpace({"p": sp.hstack(p, format="csc"), "pbar": _joined(layers)}, defect, spurious)


def _joined(layers: list[nullspace.Layer]) -> sp.csc_array:
    return sp.hstack([layer.columns() for layer in layers], format="csc")


def through_diagonal(B: sp.csr_array, diagonal: np.ndarray) -> sp.csr_array:
    if not np.all(diagonal > 0):
        raise not_positive_definite("A")
    return (B @ sp.diags_array(1 / diagonal) @ B.T).tocsr()


def _schur(name: str, A: sp.csr_array, G: sp.csr_array, parts: Cells) -> Block:
    """G A^-1 G^T, for an A that is block diagonal by cell."""
    terms = Elimination(A, None, [G], parts, name).terms
    return Block("BAB", sp.csr_array((G.shape[0], G.shape[0])), terms, 1.0)


def _by_component(parts: Cells, component: np.ndarray) -> Cells:
    """Split cells where the velocity components do not couple, which leaves no zeros in W."""
    labels = relabel(parts.u.of.astype(np.int64) << 32 | component)
    names = np.empty(labels.max(initial=-1) + 1, parts.names.dtype)
    names[labels] = parts.names[parts.u.of]
    return Cells(grouped(labels), parts.p, names)


def _hybridized(work: Workspace) -> BlockSystem:
    if not isinstance(work.system, BlockSystem):
        raise InputError("this two-field system has no cell fields. Use 'mbar', 'bab' or 'auto'.")
    return work.system
