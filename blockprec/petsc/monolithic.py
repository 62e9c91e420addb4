"""A user's own four-field PETSc matrix, split into the slabs of its blocks."""

import numpy as np
import scipy.sparse as sp

from blockprec.checks import SYMMETRY_TOLERANCE, as_csr
from blockprec.errors import InputError
from blockprec.petsc.exchange import bounds_of, together
from blockprec.petsc.runtime import MPI, PETSc
from blockprec.petsc.slabs import Outline, Slabs, Vectors
from blockprec.system import BlockSystem

FIELDS = BlockSystem.FIELDS
_MASSES = ("M", "Mbar")
_PREFIX = "blockprec_"


def set_fields(
    A: PETSc.Mat,
    *,
    u: PETSc.IS,
    ubar: PETSc.IS,
    p: PETSc.IS,
    pbar: PETSc.IS,
    M: PETSc.Mat | None = None,
    Mbar: PETSc.Mat | None = None,
) -> None:
    """Tell `CondensationPC` which rows of `A` belong to each field.

    Each index set holds the global numbers of rows that this rank owns, as for PCFIELDSPLIT.
    `M` and `Mbar` are the optional pressure masses, numbered like `p` and `pbar`.
    """
    for name, item in zip((*FIELDS, *_MASSES), (u, ubar, p, pbar, M, Mbar), strict=True):
        kind = PETSc.Mat if name in _MASSES else PETSc.IS
        if not (isinstance(item, kind) or (item is None and name in _MASSES)):
            raise InputError(f"{name} is a {type(item).__name__}. Give a PETSc.{kind.__name__}.")
        A.compose(_PREFIX + name, item)


def split(A: PETSc.Mat) -> tuple[Slabs, Vectors]:
    """The slabs of `A`, and where each field's unknowns lie among this rank's rows."""
    comm, sets = A.comm.tompi4py(), _index_sets(A)
    lo, hi = A.getOwnershipRange()
    rows = {field: sets[field].getIndices() - lo for field in FIELDS}
    with together(comm):
        if not np.array_equal(np.sort(np.concatenate([*rows.values()])), np.arange(hi - lo)):
            raise InputError(
                f"on rank {comm.rank}, the index sets of u, ubar, p and pbar must hold each of "
                f"its rows {lo}..{hi - 1} once, and no others. Correct the call to set_fields."
            )
    mats = {name: _block(A, sets[row], sets[column]) for name, (row, column) in
            BlockSystem.BLOCKS.items() if name not in _MASSES}  # fmt: skip
    mats |= {name: A.query(_PREFIX + name) for name in _MASSES}
    mats = {name: mat for name, mat in mats.items() if mat}
    outline = Outline({name: mat.getSize() for name, mat in mats.items()})
    arrays = {name: _rows(mat) for name, mat in mats.items()}
    with together(comm):
        blocks = {name: as_csr(block, name) for name, block in arrays.items()}
        for name, block in blocks.items():
            if block.shape[0] != rows[field := BlockSystem.BLOCKS[name][0]].size:
                raise InputError(
                    f"{name} must be spread over the ranks like the index set {field}."
                )
    _check_structure(A, mats, rows)
    if not comm.allreduce(blocks["B_pbarubar"].nnz if "B_pbarubar" in blocks else 0):
        blocks.pop("B_pbarubar", None)
    return Slabs(comm, outline, {f: bounds_of(comm, rows[f].size) for f in FIELDS}, blocks), rows


def _index_sets(A: PETSc.Mat) -> dict[str, PETSc.IS]:
    sets = [A.query(_PREFIX + field) for field in FIELDS]
    if sets[0] is None and A.getType() == "nest" and A.getNestSize() == (4, 4):
        sets = A.getNestISs()[0]
    if sets[0] is None:
        raise InputError(
            "CondensationPC does not know the fields of this matrix. Call "
            "blockprec.petsc.set_fields on it, or give a 4 x 4 MatNest in the order "
            "u, ubar, p, pbar."
        )
    return dict(zip(FIELDS, sets, strict=True))


def _block(A: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS) -> PETSc.Mat:
    if A.getType() != "nest":
        return A.createSubMatrix(rows, columns)
    comm, place = A.comm.tompi4py(), []
    for wanted, own in zip((rows, columns), A.getNestISs(), strict=True):
        same = [np.array_equal(wanted.getIndices(), other.getIndices()) for other in own]
        place += np.flatnonzero(comm.allreduce(np.array(same, int)) == comm.size)[:1].tolist()
    if len(place) < 2:
        raise InputError(
            "each field must be one block of the MatNest. Pass set_fields the index sets from "
            "getNestISs, or convert the matrix to AIJ."
        )
    return A.getNestSubMatrix(*place)


def _rows(mat: PETSc.Mat) -> sp.csr_array:
    if "aij" not in mat.getType() or "sbaij" in mat.getType():
        mat = mat.convert("aij", PETSc.Mat())
    shape = mat.getLocalSize()[0], mat.getSize()[1]
    return sp.csr_array(mat.getValuesCSR()[::-1], shape=shape)


def _check_structure(A: PETSc.Mat, mats: dict[str, PETSc.Mat], rows: Vectors) -> None:
    """Only the lower blocks are read, so test the others with a random vector on each field."""
    comm = A.comm.tompi4py()
    lower = {BlockSystem.BLOCKS[name]: mats[name] for name in BlockSystem.SIGNS if name in mats}
    x, y = (PETSc.Vec().createMPI(A.getSizes()[0], comm=comm) for _ in range(2))
    for column in FIELDS:
        x.set(0.0)
        x.array[rows[column]] = np.random.default_rng(comm.rank).uniform(1, 2, rows[column].size)
        A.mult(x, y)
        for row in (field for field in FIELDS if (field, column) not in lower):
            found, expected = y.array[rows[row]], np.zeros(rows[row].size)
            if mirror := lower.get((column, row)):
                product, part = mirror.createVecs()
                part.array[:] = x.array[rows[column]]
                mirror.multTranspose(part, product)
                expected = product.array
            error, size = (comm.allreduce(abs(v).max(initial=0.0), MPI.MAX)
                           for v in (found - expected, expected))  # fmt: skip
            if not error <= 10 * SYMMETRY_TOLERANCE * size:
                raise InputError(
                    f"the ({row}, {column}) block of the matrix must be "
                    + (f"the transpose of the ({column}, {row}) block" if mirror else "zero")
                    + ". Check the index sets and the signs, impose Dirichlet conditions with "
                    "zeroRowsColumns, and leave the pressure unpinned."
                )
