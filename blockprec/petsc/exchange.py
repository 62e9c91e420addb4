"""Moving arrays and sparse rows between ranks. Every call here is collective."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError, NoRoomError
from blockprec.inner.petsc import MPI
from blockprec.kernels.groups import offsets, relabel
from blockprec.kernels.vectors import dot


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """If the work inside, which must not communicate, refuses its input on one rank, all do."""
    fault: Exception | None = None
    try:
        yield
    except (InputError, np.linalg.LinAlgError, ArithmeticError) as error:
        fault = error.with_traceback(None)
    except MemoryError:
        fault = NoRoomError(f"rank {comm.rank} is out of memory. Use more ranks or machines.")
    first = comm.allreduce(comm.size if fault is None else comm.rank, MPI.MIN)
    if first < comm.size:
        raise comm.bcast(fault, first)


def bounds_of(comm: MPI.Comm, count: int) -> np.ndarray:
    """Where each rank's items begin, and the last end, if this rank has `count` of them."""
    return offsets(np.array(comm.allgather(int(count))))


def even_bounds(comm: MPI.Comm, total: int) -> np.ndarray:
    return np.arange(comm.size + 1, dtype=np.int64) * total // comm.size


def holders(bounds: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The rank whose range holds each number."""
    return np.searchsorted(bounds, numbers, side="right") - 1


def compacted(A: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
    """`A` without its empty columns, and the numbers of the others, in no order."""
    indices = relabel(A.indices)
    columns = np.empty(indices.max(initial=-1) + 1, np.int64)
    columns[indices] = A.indices
    return sp.csr_array((A.data, indices, A.indptr), shape=(A.shape[0], columns.size)), columns


class Post:
    """A route for items, of which number i goes to ranks[i], and for answers to come back."""

    def __init__(self, comm: MPI.Comm, ranks: np.ndarray) -> None:
        self.comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, values: np.ndarray) -> np.ndarray:
        """The items that arrive here, by sender."""
        return self._swap(values[self._order], self._sent, self._received)

    def answer(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each item that arrived. Gives the answers to our own items."""
        answers = np.empty((self._order.size, *values.shape[1:]), values.dtype)
        answers[self._order] = self._swap(values, self._received, self._sent)
        return answers

    def answer_rows(self, A: sp.csr_array) -> sp.csr_array:
        """Like `answer`, with a sparse row for each item."""
        indptr = offsets(self._swap(np.diff(A.indptr).astype(np.int64), self._received, self._sent))
        counts = np.diff(A.indptr[offsets(self._received)]), np.diff(indptr[offsets(self._sent)])
        data = self._swap(A.data, *counts)
        indices = self._swap(A.indices.astype(np.int32, copy=False), *counts)
        rows = sp.csr_array((data, indices, indptr.astype(np.int32)), (indptr.size - 1, A.shape[1]))
        return rows if np.all(np.diff(self._order) > 0) else rows[np.argsort(self._order)]

    def _swap(self, values: np.ndarray, out: np.ndarray, back: np.ndarray) -> np.ndarray:
        """An item is an entry of a vector, or a row of a matrix."""
        arrived = np.empty((back.sum(), *values.shape[1:]), values.dtype)
        sent, received = ((counts * math.prod(values.shape[1:])).tolist() for counts in (out, back))
        self.comm.Alltoallv([np.ascontiguousarray(values), sent], [arrived, received])
        return arrived


class Lookup:
    """Access to the entries `numbers` of arrays that are spread over ranks in ranges."""

    def __init__(self, comm: MPI.Comm, bounds: np.ndarray, numbers: np.ndarray) -> None:
        self._post = Post(comm, holders(bounds, numbers))
        self._asked = self._post.send(numbers.astype(np.int64)) - bounds[comm.rank]

    def values(self, ours: np.ndarray) -> np.ndarray:
        return self._post.answer(ours[self._asked])

    def rows(self, ours: sp.csr_array) -> sp.csr_array:
        return self._post.answer_rows(ours[self._asked])

    def store(self, values: np.ndarray, ours: np.ndarray, merge: np.ufunc = np.add) -> None:
        """Merge `values` into the entries, wherever they are held."""
        merge.at(ours, self._asked, self._post.send(values))


class Halo:
    """Local unknowns, of which this rank owns some; the others are copies from their owners.

    `numbers` are their global numbers, in ascending order, and `owners` their ranks.
    """

    def __init__(self, comm: MPI.Comm, numbers: np.ndarray, owners: np.ndarray) -> None:
        self.comm, self.numbers, self.owners = comm, numbers, owners
        self.owned = np.flatnonzero(owners == comm.rank)
        self.ghosts = np.flatnonzero(owners != comm.rank)
        self.counted = 1.0 * (owners == comm.rank)
        self._post = Post(comm, owners[self.ghosts])
        asked = self._post.send(numbers[self.ghosts].astype(np.int64))
        self._asked = np.searchsorted(numbers[self.owned], asked)
        self.shared = self.owned[self._asked]  # the unknowns of which others hold copies

    def part(self, rows: np.ndarray) -> "Halo":
        """For vectors that hold only the ascending `rows`."""
        return Halo(self.comm, self.numbers[rows], self.owners[rows])

    def dot(self, x: np.ndarray, y: np.ndarray) -> float:
        return float(self.comm.allreduce(dot(self.counted * x, y)))

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """Values for all local unknowns, from each rank's values for its own."""
        local = np.empty((self.numbers.size, *owned.shape[1:]), owned.dtype)
        local[self.owned], local[self.ghosts] = owned, self._post.answer(owned[self._asked])
        return local

    def refreshed(self, local: np.ndarray) -> np.ndarray:
        """`local` with the owners' values in place of its copies."""
        return self.update(local.copy())

    def update(self, local: np.ndarray) -> np.ndarray:
        """The same, in place."""
        local[self.ghosts] = self.fetched(local[self.shared])
        return local

    def fetched(self, shared: np.ndarray) -> np.ndarray:
        """Values for the copies, from each rank's values for its `shared` unknowns."""
        return self._post.answer(shared)

    def fetched_rows(self, shared: sp.csr_array) -> sp.csr_array:
        """Like `fetched`, with a sparse row for each unknown."""
        return self._post.answer_rows(shared)

    def spread_rows(self, owned: sp.csr_array) -> sp.csr_array:
        """Like `spread`, with a sparse row for each unknown."""
        rows = sp.vstack([owned, self._post.answer_rows(owned[self._asked])], format="csr")
        return sp.csr_array(rows)[np.argsort(np.concatenate([self.owned, self.ghosts]))]

    def gathered(self, local: np.ndarray, size: int) -> np.ndarray:
        """The whole vector on rank 0, and an empty one elsewhere."""
        post = Post(self.comm, np.zeros(self.owned.size, int))
        whole = np.empty(0 if self.comm.rank else size)
        whole[post.send(self.numbers[self.owned])] = post.send(local[self.owned])
        return whole


def collected(
    comm: MPI.Comm, bounds: np.ndarray, entries: tuple[np.ndarray, ...], width: int
) -> sp.csr_array:
    """This rank's range of rows of the matrix to which all give (rows, columns, values)."""
    post = Post(comm, holders(bounds, entries[0]))
    rows, columns = (post.send(numbers.astype(np.int32, copy=False)) for numbers in entries[:2])
    lo, hi = bounds[comm.rank : comm.rank + 2].tolist()
    return sp.coo_array((post.send(entries[2]), (rows - lo, columns)), (hi - lo, width)).tocsr()


def transposed(
    comm: MPI.Comm, A: sp.csr_array, rows: np.ndarray, columns: np.ndarray
) -> sp.csr_array:
    """This rank's rows of the transpose. `rows` and `columns` are the bounds of the ranges."""
    entries = A.tocoo()
    swapped = entries.col, entries.row + rows[comm.rank], entries.data
    return collected(comm, columns, swapped, int(rows[-1]))
