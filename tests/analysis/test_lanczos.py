"""The eigensolvers on diagonal pencils, whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockprec.analysis.arnoldi import arnoldi
from blockprec.analysis.dense import dense
from blockprec.analysis.lanczos import lanczos
from blockprec.analysis.pencil import Pencil
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator


class Diagonal(Operator):
    def __init__(self, entries):
        super().__init__(entries.size)
        self.entries = entries

    def apply(self, x):
        return self.entries * x


def pencil(values, seed=0):
    """Eigenvalues in a shuffled order, and in units that differ by twelve orders."""
    rng = np.random.default_rng(seed)
    values = rng.permutation(values)
    P = 10 ** rng.uniform(-6, 6, values.size)
    scale = np.sqrt(P * np.where(values == 0, 1, abs(values)))
    project = (values != 0).__mul__
    counts = int(np.sum(values < 0)), int(np.sum(values == 0))
    return Pencil("A", Diagonal(values * P), Diagonal(1 / P), scale, *counts, project, project)


def ends_of(values):
    sides = [side for side in (values[values < 0], values[values > 0]) if side.size]
    return [end for side in sides for end in (side.min(), side.max())]


def estimates(found):
    return [end for interval in found.ranges for end in interval]


@st.composite
def spectra(draw):
    """Two intervals and a null vector, with ends that are clustered, multiple or isolated."""
    sides = []
    for sign in draw(st.sampled_from([(1,), (-1, 1), (-1, 1)])):
        start, ratio = 10 ** draw(st.floats(-3, 1)), draw(st.floats(1, 30))
        shape = np.linspace(0, 1, draw(st.integers(1, 600))) ** draw(st.sampled_from([0.2, 1, 6]))
        extra = np.full(draw(st.sampled_from([1, 300])), draw(st.sampled_from([1, 0.97, 0.3])))
        sides.append(sign * start * np.append(1 + (ratio - 1) * shape, extra))
    return np.concatenate([*sides, [0.0]])


@given(spectra(), st.integers(0, 1000))
def test_every_end_is_within_its_error_and_the_tolerance(values, seed):
    found = lanczos(pencil(values, seed), 0.01, 5000)
    for estimate, exact in zip(estimates(found), ends_of(values), strict=True):
        assert estimate.converged
        assert abs(estimate.value - exact) <= estimate.error <= 0.01 * abs(exact)


@given(spectra(), st.integers(1, 60))
def test_errors_hold_when_the_run_is_cut_short(values, steps):
    found = lanczos(pencil(values), 0.01, steps)
    for estimate, exact in zip(estimates(found), ends_of(values), strict=True):
        assert not abs(estimate.value - exact) > estimate.error
        assert not estimate.converged or estimate.value == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_lone_end_beside_a_huge_cluster_is_not_missed(seed):
    """The cluster's Ritz value has a tiny residual long before the end shows."""
    values = np.concatenate([np.full(20_000, -0.1), [-0.097], np.ones(20_000), [0.97, 4.0]])
    values = np.append(values, np.linspace(1, 4, 500))
    found = lanczos(pencil(values, seed), 0.01, 5000)
    assert [end.value for end in estimates(found)] == pytest.approx(ends_of(values), rel=0.01)


def test_dense_sets_the_null_space_aside():
    values = np.array([-3, -2, -1e-3, 0, 0, 0.5, 7.0])
    found = dense(pencil(values), 0.01)
    assert found.values == pytest.approx(values[values != 0], rel=1e-10)
    assert [end.value for end in estimates(found)] == pytest.approx([-3, -1e-3, 0.5, 7])


def test_arnoldi_stops_at_an_invariant_subspace():
    found = arnoldi(pencil(np.repeat([-2, 0, 0.5, 3], 50)), 0.01, 100)
    assert found.steps == 3
    assert found.values == pytest.approx([0.5, -2, 3])


@pytest.mark.parametrize("solver", [lambda p: dense(p, 0.01), lambda p: lanczos(p, 0.01, 99)])
def test_indefinite_operands_are_refused(solver):
    mixed, ones = np.append(np.linspace(1, 2, 20), -1.0), np.ones(21)
    with pytest.raises(InputError, match="preconditioner of A .* not positive definite"):
        solver(Pencil("A", Diagonal(abs(mixed)), Diagonal(mixed), ones))
    with pytest.raises(InputError, match="velocity block A is not positive definite"):
        solver(Pencil("A", Diagonal(mixed), Diagonal(ones), ones))
