"""Static condensation of any cell-local fields.

On each cell, A is positive definite and B, which may have no rows, has full rank:

    [ A   B^T  G^T ]        A = U^T U,    U^-T B^T = Q [R; 0],    Q^T U^-T G^T = [V; W].
    [ B   0    0   ]
    [ G   0    K   ]        Eliminating the first two fields leaves  K - sum over cells of W^T W.

W has one row for each velocity that is free of divergence, so W^T W is the paper's
G P A^-1 G^T. It is kept in this form, which is a quarter of the size of the assembled matrix.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.cells import Cells, Incidence, find_incidence
from blockprec.condensation.terms import CellTerms, Csr, Factors, arrays
from blockprec.errors import InputError
from blockprec.kernels.dense import DEFINITE, INDEFINITE, SINGULAR, cholesky
from blockprec.kernels.groups import Groups, grouped, offsets
from blockprec.kernels.jit import kernel
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.simd import dot, gemv
from blockprec.kernels.threads import split
from blockprec.limits import require_memory

_DEPENDENT = 3  # a status beside those of `cholesky`: B lacks full rank
_PIVOT_TOLERANCE = 1e-13
_RANK_TOLERANCE = 1e-10


class _Local(NamedTuple):
    """From data[start[K]], the rows of [U Y]. Y holds the Householder vectors of Q, and R
    above them; the diagonal of R is in `pivots`, in the order of the cells."""

    start: np.ndarray
    data: np.ndarray
    pivots: np.ndarray


class Elimination:
    """The factors of all cells. `couplings` are the blocks of G, one for each remaining field."""

    def __init__(
        self,
        A: sp.csr_array,
        B: sp.csr_array | None,
        couplings: list[sp.csr_array],
        cells: Cells,
        name: str = "A_uu",
    ) -> None:
        if B is None:
            B = sp.csr_array((0, A.shape[0]))
            nothing = np.empty(0, np.int32)
            cells = cells._replace(p=Groups(np.zeros_like(cells.u.ptr), nothing, nothing, nothing))
        self.cells = cells
        groups, incidence = find_incidence(couplings, cells.u)
        n_u, n_p, n_t = cells.u.sizes, cells.p.sizes, np.diff(incidence.trace_ptr)
        local_start, start = offsets(n_u * (n_u + n_p)), offsets(n_u * n_t)
        require_memory(8 * (local_start[-1] + start[-1]), "condensing the system")
        self._local = _Local(local_start, large_zeros(local_start[-1]), np.empty(B.shape[0]))

        G, first = large_zeros(start[-1]), 0
        for block in couplings:
            lo, hi = np.searchsorted(groups.ptr, [first, first + block.shape[0]]).tolist()
            split(_spread, hi - lo, 32 * block.nnz,
                  lo, first, arrays(block), cells.u, groups, incidence, start, G)  # fmt: skip
            first += block.shape[0]
        status, squares = np.zeros(n_u.size, np.int64), np.empty(incidence.trace.size)
        factors = Factors(np.empty(n_u.size, np.int64), n_u - n_p, G)
        split(_factorise, n_u.size, 16 * G.nbytes, arrays(A), arrays(B), cells.u, cells.p,
              self._local, incidence.trace_ptr, start, factors, squares, status)  # fmt: skip
        if status.any():
            raise _failure(status, cells.names, name)
        diagonal = np.bincount(incidence.trace, squares, first).astype(np.float64)
        self.terms = CellTerms(
            groups, incidence, factors, diagonal, grouped(incidence.trace, first)
        )

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve [A B^T; B 0] [u; p] = [f; g] on every cell. B u = g holds to round-off."""
        u, p = np.zeros(f.size), np.zeros(g.size)
        split(_solve, self.cells.names.size, 4 * self._local.data.nbytes,
              self.cells.u, self.cells.p, self._local, f, g, u, p)  # fmt: skip
        return u, p


def _failure(status: np.ndarray, names: np.ndarray, name: str) -> InputError:
    failed = np.flatnonzero(status)
    where = f"cell {names[failed[0]]}"
    if failed.size > 1:
        where += f" (and {failed.size - 1} more)"
    if status[failed[0]] == _DEPENDENT:
        return InputError(
            f"{where} is singular: its rows of B_pu are zero or dependent. Check that block, "
            "and that the cell pressure has a lower degree than the velocity."
        )
    state = {SINGULAR: "singular", INDEFINITE: "not positive definite"}[status[failed[0]]]
    remedy = "The penalty alpha is likely too small; also check" if name == "A_uu" else "Check"
    return InputError(f"{name} is {state} on {where}. {remedy} its sign, and for empty rows.")


@kernel
def _spread(
    lo: int, hi: int, first_group: int, first_row: int, G: Csr, u: Groups,
    groups: Groups, incidence: Incidence, start: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Copy each entry of G into the dense G^T of its cell."""
    indptr, indices, data = G
    cell_of, local, trace_ptr = u.of, u.local, incidence.trace_ptr
    corner, width = np.empty(start.size, np.int64), np.empty(start.size, np.int64)
    for g in range(first_group + lo, first_group + hi):
        for k in range(incidence.ptr[g], incidence.ptr[g + 1]):
            K = incidence.cell[k]
            corner[K], width[K] = start[K] + incidence.slot[k], trace_ptr[K + 1] - trace_ptr[K]
        for i in range(groups.ptr[g + 1] - groups.ptr[g]):
            row = groups.members[groups.ptr[g] + i] - first_row
            for k in range(indptr[row], indptr[row + 1]):
                j = np.uint32(indices[k])
                K = np.uint32(cell_of[j])
                out[np.uint64(corner[K] + local[j] * width[K] + i)] = data[k]


@kernel
def _factorise(
    lo: int, hi: int, A: Csr, B: Csr, u: Groups, p: Groups, local: _Local, trace_ptr: np.ndarray,
    start: np.ndarray, factors: Factors, squares: np.ndarray, status: np.ndarray,
) -> None:  # fmt: skip
    """Turn each G^T into W in place, and close the gap that V leaves, so that W streams."""
    U, G, position = local.data, factors.data, u.local
    w = start[lo]
    for K in range(lo, hi):
        n, m = u.ptr[K + 1] - u.ptr[K], p.ptr[K + 1] - p.ptr[K]
        n_t = trace_ptr[K + 1] - trace_ptr[K]
        u0, g0, width = local.start[K], start[K], n + m
        for i in range(n):
            row = u.members[u.ptr[K] + i]
            for k in range(A[0][row], A[0][row + 1]):
                U[u0 + i * width + position[A[1][k]]] = A[2][k]
        for j in range(m):
            row = p.members[p.ptr[K] + j]
            for k in range(B[0][row], B[0][row + 1]):
                U[u0 + position[B[1][k]] * width + n + j] = B[2][k]

        status[K] = cholesky(U, u0, n, width, _PIVOT_TOLERANCE)
        if status[K] != DEFINITE:
            continue
        for i in range(n):
            scale = 1.0 / U[u0 + i * width + i]
            gemv(G, g0 + i * n_t, n_t, scale, -scale, G, g0, n_t, i, U, u0 + i, width)

        t0 = trace_ptr[K]  # this cell's share of `squares` is scratch until the end
        for j in range(m):
            local.pivots[p.ptr[K] + j] = pivot = _reflect_columns(U, u0 + n, n, m, width, j)
            if pivot == 0.0:
                status[K] = _DEPENDENT
                break
            v = u0 + j * width + n + j
            gemv(squares, t0, n_t, 0.0, 1.0, G, g0 + j * n_t, n_t, n - j, U, v, width)
            for i in range(n - j):
                gemv(G, g0 + (j + i) * n_t, n_t, 1.0, -1.0, squares, t0, 0, 1, U, v + i * width, 0)

        for j in range(n_t):
            squares[np.uint64(t0 + j)] = 0.0
        factors.start[K] = w
        for i in range(m, n):
            for j in range(n_t):
                G[np.uint64(w + j)] = value = G[np.uint64(g0 + i * n_t + j)]
                squares[np.uint64(t0 + j)] += value * value
            w += n_t


@kernel
def _reflect_columns(Y: np.ndarray, y0: int, n: int, m: int, width: int, j: int) -> float:
    """Step j of a Householder QR, with the reflector I - v v^T. Returns R_jj, or 0."""
    above, below = 0.0, 0.0
    for i in range(n):
        square = Y[y0 + i * width + j] ** 2
        if i < j:
            above += square
        else:
            below += square
    if below <= _RANK_TOLERANCE**2 * above:
        return 0.0
    jj = y0 + j * width + j
    pivot = -np.copysign(np.sqrt(below), Y[jj])
    scale = 1.0 / np.sqrt(below - pivot * Y[jj])
    Y[jj] -= pivot
    for i in range(n - j):
        Y[jj + i * width] *= scale
    for k in range(1, m - j):
        _reflect(Y, jj, width, n - j, Y, jj + k, width)
    return pivot


@kernel
def _reflect(V: np.ndarray, v0: int, width: int, n: int, x: np.ndarray, x0: int, step: int) -> None:
    product = 0.0
    for i in range(n):
        product += V[np.uint64(v0 + i * width)] * x[np.uint64(x0 + i * step)]
    for i in range(n):
        x[np.uint64(x0 + i * step)] -= product * V[np.uint64(v0 + i * width)]


@kernel
def _solve(
    lo: int, hi: int, u: Groups, p: Groups, local: _Local,
    f: np.ndarray, g: np.ndarray, u_out: np.ndarray, p_out: np.ndarray,
) -> None:  # fmt: skip
    U, R_diagonal = local.data, local.pivots
    z, a = np.empty(0), np.empty(0)
    one = np.int64(1)
    for K in range(lo, hi):
        n, m = u.ptr[K + 1] - u.ptr[K], p.ptr[K + 1] - p.ptr[K]
        u0, p0, width = local.start[K], p.ptr[K], n + m
        if z.size < n:
            z, a = np.empty(n), np.empty(n)
        loaded = False
        for i in range(n):
            z[i] = f[u.members[u.ptr[K] + i]]
            loaded |= z[i] != 0
        for j in range(m):
            a[j] = g[p.members[p0 + j]]
            loaded |= a[j] != 0
        if not loaded:  # as in most cells of a flow that its boundary drives
            continue
        for i in range(n):  # z = Q^T U^-T f
            total = z[i]
            for k in range(i):
                total -= U[np.uint64(u0 + k * width + i)] * z[k]
            z[i] = total / U[u0 + i * width + i]
        for j in range(m):
            _reflect(U, u0 + j * width + n + j, width, n - j, z, j, one)

        for j in range(m):  # R^T a = g
            total = a[j]
            for i in range(j):
                total -= U[u0 + i * width + n + j] * a[i]
            a[j] = total / R_diagonal[p0 + j]
        for j in range(m - 1, -1, -1):  # R p = z - a
            known = dot(m - j - 1, U, u0 + j * width + n + j + 1, z, j + 1)
            z[j] = (z[j] - a[j] - known) / R_diagonal[p0 + j]
        for j in range(m):
            p_out[p.members[p0 + j]] = z[j]
            z[j] = a[j]

        for j in range(m - 1, -1, -1):  # u = U^-1 Q z
            _reflect(U, u0 + j * width + n + j, width, n - j, z, j, one)
        for i in range(n - 1, -1, -1):
            ii = u0 + i * width + i
            z[i] = (z[i] - dot(n - i - 1, U, ii + 1, z, i + 1)) / U[ii]
            u_out[u.members[u.ptr[K] + i]] = z[i]
