"""Matrices in 16 bits, and the multigrid that uses them."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from support.stokes import small

import blockprec
from blockprec.inner import solvers
from blockprec.inner.tuning import Cycles
from blockprec.kernels import panels
from blockprec.kernels.groups import offsets
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.rounding import rounded
from blockprec.preconditioners import velocity_solver

SIZES = [1, 2, 3, 5, 6, 9, 18, 30, 57]


def full(sizes):
    ptr = offsets(np.array(sizes))
    return panels.zeros(Pattern.of(sp.csr_array(np.ones((len(sizes),) * 2))), ptr, ptr)


def test_products_and_the_transpose_are_within_one_unit():
    A, identity = full(SIZES), np.eye(sum(SIZES))
    A.data[:] = np.random.default_rng(0).standard_normal(A.data.size)
    short = rounded(A)
    dense, transpose = (
        np.column_stack([M.multiply(e) for e in identity]) for M in (short, short.transposed())
    )
    assert short.data.dtype == np.int16
    assert abs(dense - A.tocsr().toarray()).max() < 1.01 * abs(A.data).max() / 32_000
    assert np.array_equal(dense, transpose.T)


@pytest.mark.parametrize("value", [0.3333, -0.01234])
def test_the_errors_of_equal_entries_average_out(value):
    A = full(4 * SIZES)
    A.data[:], A.data[0] = value, 1.0
    short = rounded(A)
    assert abs(short.data[1 : A.data.size].mean() - value / short.unit) < 0.01


def test_a_short_cycle_is_symmetric_and_close_to_the_long_one(monkeypatch):
    system = small(n=6)
    long = velocity_solver(blockprec.condense(system))
    monkeypatch.setattr(solvers, "CYCLES", Cycles(large=0))
    short = velocity_solver(blockprec.condense(system))
    assert (long.levels[0].L.data.itemsize, short.levels[0].L.data.itemsize) == (4, 2)
    x, y = np.random.default_rng(0).standard_normal((2, short.shape[0]))
    assert y @ (short @ x) == pytest.approx(x @ (short @ y), rel=1e-10)
    assert np.linalg.norm(short @ x - long @ x) < 1e-2 * np.linalg.norm(long @ x)
    np.testing.assert_allclose(short.apply_many([x, y]), [short @ x, short @ y], atol=1e-10)
    assert np.array_equal(pickle.loads(pickle.dumps(short)) @ x, short @ x)
