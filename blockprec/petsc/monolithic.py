"""A user's own PETSc matrix, split into the slabs of its blocks."""

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr
from blockprec.errors import InputError
from blockprec.inner.petsc import MPI, PETSc
from blockprec.petsc.exchange import Lookup, bounds_of, compacted, together, transposed
from blockprec.petsc.slabs import Slabs, outline_of
from blockprec.system import BlockSystem, SaddleSystem
from blockprec.system.model import MASSES, PRESSURES, checked_name

Parts = dict[str, PETSc.Object]  # index sets by field, and masses

_KEY = "blockprec"
_SAME = 1e-11  # a row and a column this close are each other's transpose


def set_fields(
    A: PETSc.Mat,
    *,
    u: PETSc.IS | None = None,
    ubar: PETSc.IS | None = None,
    p: PETSc.IS | None = None,
    pbar: PETSc.IS | None = None,
    M: PETSc.Mat | None = None,
    Mbar: PETSc.Mat | None = None,
    **others: PETSc.IS,
) -> None:
    """Tell `CondensationPC` which rows of `A` belong to each field.

    Each index set holds the global numbers of rows that this rank owns, as for PCFIELDSPLIT.
    Fields may have any names: `p` and `pbar` are pressures, and those that end in `bar` are traces.
    `M` and `Mbar` are the optional pressure masses, numbered like `p` and `pbar`.
    """
    named = {"u": u, "ubar": ubar, "p": p, "pbar": pbar, "M": M, "Mbar": Mbar} | others
    parts = {checked_name(name): item for name, item in named.items() if item is not None}
    for name, item in parts.items():
        if not isinstance(item, kind := PETSc.Mat if name in MASSES else PETSc.IS):
            raise InputError(f"{name} is a {type(item).__name__}. Give a PETSc.{kind.__name__}.")
        if MASSES.get(name, name) not in parts:
            raise InputError(f"{name} is the mass of {MASSES[name]}. Give that field too.")
    A.setAttr(_KEY, parts)


def parts_of(A: PETSc.Mat, earlier: Parts | None) -> Parts:
    """What `set_fields` gave `A`. `earlier` restores it after a copy into `A` on PETSc 3.18."""
    if parts := A.getAttr(_KEY) or earlier:
        return dict(parts)
    for kind in (BlockSystem, SaddleSystem):
        if A.getType() == "nest" and A.getNestSize() == (len(kind.FIELDS),) * 2:
            return dict(zip(kind.FIELDS, A.getNestISs()[0], strict=True))
    raise InputError(
        "CondensationPC does not know the fields of this matrix. Call blockprec.petsc.set_fields "
        "on it, or give a MatNest in the order (u, ubar, p, pbar) or (u, p)."
    )


class Monolithic:
    """A = diag(signs) (K + E), where E is what `zeroRows` leaves in the columns of fixed unknowns.

    The signs make the divergence agree with the gradient.

    Attributes:
        rows: Where each field's unknowns lie among this rank's rows.
        fixed, pivots: The rows that hold only a diagonal entry, and those entries.
        symmetric: Whether K is.
    """

    def __init__(self, A: PETSc.Mat, parts: Parts) -> None:
        self._A, self._parts, self.comm = A, parts, A.comm.tompi4py()
        lo, hi = A.getOwnershipRange()
        self.rows = {f: item.getIndices() - lo for f, item in parts.items() if f not in MASSES}
        with together(self.comm):
            if not np.array_equal(np.sort(np.concatenate([*self.rows.values()])), range(hi - lo)):
                raise InputError(
                    f"on rank {self.comm.rank}, the index sets of {', '.join(self.rows)} must hold "
                    f"each of its rows {lo}..{hi - 1} once, and no others. Correct the call to "
                    "set_fields."
                )
        self._bounds, K = bounds_of(self.comm, hi - lo), _rows(A, "the matrix")
        diagonal = K.diagonal(lo) if hi > lo else np.empty(0)
        self._free = free = (np.diff(K.indptr) > 1) | (diagonal == 0)
        self.fixed, self.pivots = np.flatnonzero(~free), diagonal[~free]
        K, self._columns = compacted(K)
        self._lookup = Lookup(self.comm, self._bounds, self._columns)
        self._E = K @ sp.diags_array(1.0 * ~self._lookup.values(free))
        K = K - sp.diags_array(1.0 * free) @ self._E
        self.signs = self._signs(K)
        self._K = sp.csr_array(sp.diags_array(self.signs) @ K)
        x = np.random.default_rng(self.comm.rank).uniform(1, 2, hi - lo)
        skew = self._K @ (at_columns := self._lookup.values(x)) - self._from_columns(x @ self._K)
        fits = np.all(abs(skew) <= _SAME * (abs(self._K) @ at_columns))
        self.symmetric: bool = self.comm.allreduce(fits, MPI.LAND)

    def lifted(self, values: np.ndarray) -> np.ndarray:
        """What the fixed unknowns, with these values, add to each row."""
        x = np.zeros(self._free.size)
        x[self.fixed] = values
        return self._E @ self._lookup.values(x)

    def reactions(self, x: np.ndarray) -> np.ndarray:
        """The transpose of `lifted`, for the rows that are not fixed."""
        return self._from_columns((self._free * x) @ self._E)[self.fixed]

    def slabs(self, transpose: bool = False) -> Slabs:
        """Those of K, or of its transpose."""
        comm, K, columns, lookup = self.comm, self._K, self._columns, self._lookup
        if transpose:
            K = sp.csr_array((K.data, columns[K.indices], K.indptr), (K.shape[0], self._bounds[-1]))
            K, columns = compacted(transposed(comm, K, self._bounds, self._bounds))
            lookup = Lookup(comm, self._bounds, columns)
        bounds = {field: bounds_of(comm, rows.size) for field, rows in self.rows.items()}
        outline = outline_of(
            {field: int(ends[-1]) for field, ends in bounds.items()}, self.symmetric
        )
        slabs = Slabs(comm, outline, {field: bounds[field] for field in outline.FIELDS})
        number = np.empty(K.shape[0], np.int64)  # field after field
        for field, span in outline.slices.items():
            rows = self.rows[field]
            number[rows] = span.start + bounds[field][comm.rank] + np.arange(rows.size)
        shape = K.shape[0], self._bounds[-1]
        K = sp.csr_array((K.data, lookup.values(number)[K.indices], K.indptr), shape)
        for i, row in enumerate(outline.FIELDS):
            for column in outline.FIELDS[: i + 1] if self.symmetric else outline.FIELDS:
                name = f"the ({row}, {column}) block"
                if comm.allreduce((A := K[self.rows[row]][:, outline.slices[column]]).nnz):
                    slabs.blocks[name], slabs.places[name] = as_csr(A, name), (row, column)
        for name, field in ((name, f) for name, f in MASSES.items() if name in self._parts):
            slabs.blocks[name], slabs.places[name] = _rows(self._parts[name], name), (field, field)
            with together(comm):
                if slabs.blocks[name].shape != (self.rows[field].size, outline.sizes[field]):
                    raise InputError(
                        f"{name} must be spread over the ranks like the index set {field}."
                    )
        return slabs

    def _signs(self, K: sp.csr_array) -> np.ndarray:
        """A fixed row is apart from the others, and gets the sign that its field should have."""
        signs, rng = np.ones(K.shape[0]), np.random.default_rng(self.comm.rank)
        signs[self.fixed], moving = np.sign(self.pivots), self._free.copy()
        pressures = [rows for field, rows in self.rows.items() if field in PRESSURES]
        for rows in pressures:
            moving[rows] = False
        for rows in pressures:
            q = np.zeros(signs.size)
            q[rows] = rng.standard_normal(rows.size)
            gradient = moving * (K @ self._lookup.values(q))
            agrees = self.comm.allreduce(q @ (K @ self._lookup.values(gradient))) >= 0
            signs[rows] *= np.where(self._free[rows] & agrees, 1.0, -1.0)
        return signs

    def _from_columns(self, values: np.ndarray) -> np.ndarray:
        self._lookup.store(values, sums := np.zeros(self._free.size))
        return sums


def _rows(mat: PETSc.Mat, name: str) -> sp.csr_array:
    comm, shape = mat.comm.tompi4py(), (mat.getLocalSize()[0], mat.getSize()[1])
    if "aij" not in mat.getType() or "sbaij" in mat.getType():
        mat = mat.convert("aij", PETSc.Mat())
    with together(comm):
        A = as_csr(sp.csr_array(mat.getValuesCSR()[::-1], shape=shape), name)
    A.eliminate_zeros()
    return A
