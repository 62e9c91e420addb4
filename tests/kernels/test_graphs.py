"""Patterns and groups against SciPy and NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from blockprec.kernels import csr, groups
from blockprec.kernels.patterns import Pattern


def graph(rows, columns, density=0.05, seed=0):
    return sp.csr_array(1.0 * (np.random.default_rng(seed).random((rows, columns)) < density))


def dense(pattern):
    """A repeated entry would give a 2."""
    return pattern.tocsr().toarray()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(0, 3, 2), (4, 0, 2), (1, 1, 1), (90, 40, 70)], ids=str)
def test_products_and_transposes(set_threads, threads, shape):
    set_threads(threads, 1)
    m, k, n = shape
    A, B, C = graph(m, k), graph(k, n, 0.2), graph(m, n, seed=1)
    product = Pattern.of(A).times(Pattern.of(B), plus=Pattern.of(C))
    assert np.array_equal(dense(product), (A @ B + C).toarray() > 0)
    assert product.indices.size == product.indptr[-1]
    assert np.array_equal(dense(product.transposed()), dense(product).T)


def test_the_lower_triangle_in_another_order():
    A, order = graph(50, 50, 0.2), np.random.default_rng(0).permutation(50)
    expected = np.tril(A.toarray()[np.ix_(order, order)], -1)
    assert np.array_equal(dense(Pattern.of(A).lower_in(order)), expected)


def test_groups_keep_their_members_in_order():
    labels = np.random.default_rng(0).integers(20, size=60)
    found = groups.grouped(labels, 25)
    assert np.array_equal(found.sizes, np.bincount(labels, minlength=25))
    assert np.array_equal(found.members, np.argsort(labels, kind="stable"))
    assert np.array_equal(found.members[found.ptr[labels] + found.local], np.arange(60))
    expected = np.concatenate([np.flatnonzero(labels == g) for g in (7, 24, 2)])
    assert np.array_equal(found.in_order(np.array([7, 24, 2])), expected)


def test_keys_are_numbered_as_they_first_appear():
    keys = groups.random_keys(40)[np.random.default_rng(0).integers(40, size=300)].repeat(2)
    numbers = {key: n for n, key in enumerate(dict.fromkeys(keys.tolist()))}
    assert groups.relabel(keys).tolist() == [numbers[key] for key in keys.tolist()]


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_components(index):
    A, B = graph(80, 80, 0.005), graph(30, 80, 0.01)
    A.indptr, A.indices = A.indptr.astype(index), A.indices.astype(index)
    whole = sp.block_array([[A, None], [B, sp.csr_array((30, 30))]])
    expected = connected_components(whole, directed=False)[1]
    assert np.array_equal(groups.components(110, [(A, 0, 0), (B, 80, 0)]), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda A: groups.grouped(np.array([0, -1])),
        lambda A: groups.ranges(np.array([0, 0]), np.array([5, -3])),
        lambda A: groups.components(9, [(A, 0, 0)]),
        lambda A: Pattern.of(A).lower_in(np.zeros(10, int)),
        lambda A: Pattern.of(A).times(Pattern.identity(3)),
        lambda A: Pattern.of(A)._replace(width=2).transposed(),
        lambda A: csr.product(A, np.ones(9)),
        lambda A: csr.product(A, np.ones(10, complex)),
        lambda A: csr.product(A.toarray(), np.ones(10)),
        lambda A: csr.subtract_transposed(A, np.ones(10), np.ones(10, np.float32)),
    ],
)
def test_malformed_arrays_are_refused(call):
    with pytest.raises((TypeError, ValueError)):
        call(graph(10, 10, 0.5))
