"""Partitions of unknowns into groups, and the index arithmetic that goes with them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core


class Groups(NamedTuple):
    """Group g is members[ptr[g]:ptr[g + 1]]; unknown i is number local[i] of group of[i]."""

    ptr: np.ndarray
    members: np.ndarray
    of: np.ndarray
    local: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.ptr)

    def in_order(self, order: np.ndarray) -> np.ndarray:
        """The members of the groups `order`, end to end."""
        return self.members[ranges(self.ptr[order], self.sizes[order])]


def grouped(labels: np.ndarray, count: int | None = None) -> Groups:
    """The groups that `labels`, numbered from 0, define."""
    of = labels.astype(np.int32)
    ptr = np.empty(max(count or 0, int(of.max(initial=-1)) + 1) + 1, np.int64)
    members, local = np.empty_like(of), np.empty_like(of)
    _core.sort_into_groups(of, ptr, members, local)
    return Groups(ptr, members, of, local)


def relabel(keys: np.ndarray) -> np.ndarray:
    """Number the distinct integers in `keys` from 0, in order of first appearance."""
    labels = np.empty(keys.size, np.int32)
    runs = 1 + int(np.count_nonzero(keys[1:] != keys[:-1]))
    table = np.empty(1 << (2 * runs + 1).bit_length(), np.int32)
    _core.number_keys(keys.astype(np.int64, copy=False), table, labels)
    return labels


def random_keys(count: int) -> np.ndarray:
    """Fixed random integers. Their wrapping sum over a set identifies the set."""
    return np.random.default_rng(0).integers(-(2**63), 2**63, count, dtype=np.int64)


def set_keys(indptr: np.ndarray, indices: np.ndarray, part: np.ndarray) -> np.ndarray:
    """A key for each row of a square pattern, equal for rows that, with their diagonal, have the
    same columns within their own `part`."""
    keys = np.empty(part.size, np.int64)
    _core.sum_keys(indptr, indices, part, random_keys(part.size), keys)
    return keys


def offsets(sizes: np.ndarray) -> np.ndarray:
    """0, and the running sum of `sizes`."""
    ptr = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=ptr[1:])
    return ptr


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The ranges starts[i]..starts[i] + sizes[i], end to end."""
    out = np.empty(sizes.sum(), np.int32)
    _core.concatenate_ranges(starts, sizes, out)
    return out


def pattern(indptr: np.ndarray, indices: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
    """A CSR matrix of ones. Sums and products of such matrices never cancel."""
    arrays = np.ones(indices.size, np.float32), indices.astype(np.int32), indptr.astype(np.int32)
    return sp.csr_array(arrays, shape=shape)


def pattern_of(A: sp.csr_array) -> sp.csr_array:
    return pattern(A.indptr, A.indices, A.shape)


def components(count: int, links: list[tuple[sp.csr_array, int, int]]) -> np.ndarray:
    """Label the connected parts of a graph given as (block, first row, first column).

    It reads the blocks in place; scipy.sparse.csgraph would first join and transpose them,
    which takes ten times as long.
    """
    parent = np.arange(count, dtype=np.int32)
    for A, row0, column0 in links:
        _core.join_trees(parent, A, row0, column0)
    _core.number_trees(parent)
    return parent
