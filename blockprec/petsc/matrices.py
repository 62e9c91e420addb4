"""Condensed blocks as distributed PETSc matrices, each in the basis that suits its solver."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.block import Block
from blockprec.errors import not_positive_definite
from blockprec.inner.petsc import MPI, PETSc
from blockprec.kernels.groups import grouped, offsets
from blockprec.petsc.exchange import Halo, bounds_of, compacted, together

_BATCH = 4000  # rows assembled at a time, which bounds the scratch memory


class Basis:
    """The change of basis x = T y on each rank's own unknowns. Empty columns of T are padding."""

    def __init__(self, halo: Halo, T: sp.csr_array) -> None:
        self.halo, self.T, self.T_T = halo, T, T.T.tocsr()
        bounds = bounds_of(halo.comm, T.shape[1])
        self.first, self.sizes = int(bounds[halo.comm.rank]), (T.shape[1], int(bounds[-1]))

    def local_rows(self) -> tuple[sp.csr_array, np.ndarray]:
        """The rows of T for all local unknowns, and the global number of each column."""
        return compacted(self.halo.spread_rows(shifted(self.T, self.first, self.sizes[1])))


def shifted(A: sp.csr_array, first: int, columns: int) -> sp.csr_array:
    """`A` as the columns from `first` on of a wider matrix."""
    return sp.csr_array((A.data, A.indices + first, A.indptr), shape=(A.shape[0], columns))


def placing(position: np.ndarray, size: int, values: np.ndarray | None = None) -> sp.csr_array:
    """The matrix with one entry in each row i, in column position[i]."""
    data = np.ones(position.size) if values is None else values
    arrays = data, position.astype(np.int32), np.arange(position.size + 1, dtype=np.int32)
    return sp.csr_array(arrays, shape=(position.size, size))


def whitening(block: Block, halo: Halo, site: np.ndarray) -> tuple[Basis, sp.csr_array]:
    """The basis in which each site's block has a unit symmetric part, and the inverse of its T.

    There PETSc's pointwise relaxation is block relaxation, whatever the basis of the file.
    """
    groups = grouped(site)
    order = halo.owned[groups.members]
    with together(halo.comm):
        D = block.group_diagonal()[order][:, order]
        D = (D if block.symmetric else 0.5 * (D + D.T)).tocoo()
        which, sizes = np.repeat(np.arange(groups.sizes.size), groups.sizes), groups.sizes
        start, within = offsets(sizes**2), np.arange(order.size) - groups.ptr[which]
        indptr = offsets(sizes[which])
        dense = np.zeros(start[-1])
        dense[indptr[D.row] + within[D.col]] = D.data
        factor, inverse = np.empty_like(dense), np.empty_like(dense)
        for m in np.unique(sizes):
            where = start[:-1][sizes == m, None, None] + np.arange(m * m).reshape(m, m)
            try:
                factor[where] = L = np.linalg.cholesky(dense[where])
            except np.linalg.LinAlgError:
                raise not_positive_definite(block.name) from None
            inverse[where] = np.tril(np.linalg.inv(L))
    indices = np.arange(dense.size) - np.repeat(indptr[:-1] - groups.ptr[which], sizes[which])
    pattern = indices.astype(np.int32), indptr.astype(np.int32)
    L, L_inverse = (sp.csr_array((data, *pattern), shape=D.shape) for data in (factor, inverse))
    back = placing(groups.members, order.size)
    return Basis(halo, (L_inverse @ back).T.tocsr()), (L.T @ back).tocsr()


def rows_of(block: Block, unknowns: np.ndarray) -> sp.csr_array:
    """Some rows of a block, assembled."""
    groups = block.groups
    near, which = np.unique(groups.of[unknowns], return_inverse=True)
    A = block.some_rows(near, block, block.graph(block).tocsr()[near])
    rows = A.tocsr(False)[A.rptr[which] + groups.local[unknowns]]
    return sp.csr_array((rows.data, groups.members[rows.indices], rows.indptr), rows.shape)


def assembled(rows: Block, left: Basis, columns: Block, right: Basis) -> PETSc.Mat:
    """left^T A right, where A couples two parts of one matrix. Padding gets a unit diagonal."""
    T, numbers = right.local_rows()
    order = np.argsort(numbers)
    T, numbers = T[:, order][columns.groups.members], numbers[order].astype(PETSc.IntType)
    graph = rows.graph(columns).tocsr()
    batches = []
    with together(left.halo.comm):
        for lo, hi in pairwise([*range(0, left.sizes[0], _BATCH), left.sizes[0]]):
            R = left.T_T[lo:hi]
            unknowns = left.halo.owned[R.indices]
            groups, which = np.unique(rows.groups.of[unknowns], return_inverse=True)
            A = rows.some_rows(groups, columns, graph[groups])
            position = A.rptr[which] + rows.groups.local[unknowns]
            R = sp.csr_array((R.data, position.astype(np.int32), R.indptr), (hi - lo, A.shape[0]))
            A = R @ A.tocsr() @ T
            A = sp.csr_array((A.data, numbers[A.indices], A.indptr), (hi - lo, right.sizes[1]))
            if left is right and (padding := np.diff(R.indptr) == 0).any():
                A = A + placing(left.first + np.arange(lo, hi), A.shape[1], 1.0 * padding)
            A.sort_indices()
            batches.append(A)
    return from_rows(left.halo.comm, batches, right.sizes[0])


def from_rows(comm: MPI.Comm, batches: list[sp.csr_array], width: int) -> PETSc.Mat:
    """A matrix of which this rank has `width` columns, and the rows in `batches`, which it uses up.

    Their columns have global numbers.
    """
    lo, hi = bounds_of(comm, width)[comm.rank : comm.rank + 2]
    near, total = [np.empty(0, int)], [np.empty(0, int)]
    for A in batches:
        near.append(np.diff(offsets((A.indices >= lo) & (A.indices < hi))[A.indptr]))
        total.append(np.diff(A.indptr))
    inside, lengths = (np.concatenate(counts).astype(PETSc.IntType) for counts in (near, total))
    room = (inside, lengths - inside) if inside.size else (0, 0)
    mat = PETSc.Mat().createAIJ(((inside.size, None), (width, None)), nnz=room, comm=comm)
    row = mat.getOwnershipRange()[0]
    while batches:
        A = batches.pop(0)
        indptr, indices = (a.astype(PETSc.IntType, copy=False) for a in (A.indptr, A.indices))
        numbers = np.arange(row, row := row + A.shape[0], dtype=PETSc.IntType)
        mat.setValuesIJV(indptr, indices, A.data, rowmap=numbers)
    mat.assemble()
    return mat


def rank_by_rank(comm: MPI.Comm, A: sp.csr_array) -> PETSc.Mat:
    """The block diagonal matrix to which each rank gives its `A`."""
    bounds = bounds_of(comm, A.shape[1])
    return from_rows(comm, [shifted(A, int(bounds[comm.rank]), int(bounds[-1]))], A.shape[1])
