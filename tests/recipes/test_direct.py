"""`direct`: its precision, and the null vectors that it presumes."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import blockprec
from blockprec.condensation import null_search

pytestmark = pytest.mark.usefixtures("auto_iterates")


def staggered(n, pieces=1, outflow=False):
    """Stokes flow on n by n cells, in so many separate boxes, with a known solution."""
    D = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n, n - 1 + outflow))
    one = sp.eye_array(n)
    B = sp.block_diag([sp.hstack([sp.kron(one, D), sp.kron(D, one)])] * pieces)
    along, across = D.T @ D, sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.block_diag([sp.kronsum(along, across), sp.kronsum(across, along)] * pieces)
    rng = np.random.default_rng(0)
    u, p = rng.standard_normal(A.shape[0]), rng.standard_normal(B.shape[0])
    K = sp.csr_array(sp.block_array([[A, B.T], [B, None]]))
    fields = {"u": np.arange(u.size), "p": u.size + np.arange(p.size)}
    return blockprec.from_monolithic(K, fields, K @ np.append(u, p)), u


@pytest.mark.parametrize(
    ("pieces", "outflow", "nullity", "searches"),
    [(1, False, 1, 0), (1, True, 0, 0), (3, False, 3, 1)],
)
def test_it_searches_for_null_vectors_only_if_the_constant_is_not_all(
    monkeypatch, pieces, outflow, nullity, searches
):
    calls, kernel_of = [], null_search.kernel_of
    monkeypatch.setattr(null_search, "kernel_of", lambda G: calls.append(G) or kernel_of(G))
    system, u = staggered(48, pieces, outflow)
    solver = blockprec.Solver(system, "direct")
    result = solver.solve()
    assert (result.converged, result.nullity, len(calls)) == (True, nullity, searches)
    assert solver.preconditioner.factor.single
    np.testing.assert_allclose(result.u, u, atol=1e-5)


def test_double_precision_solves_in_one_step():
    system, u = staggered(48)
    mixed, double = (
        blockprec.solve(system, spec) for spec in ("direct", "direct:precision=double")
    )
    assert double.iterations == 1 < mixed.iterations
    np.testing.assert_allclose(double.u, u, atol=1e-9)


def test_the_operator_that_users_apply_is_exact_and_has_a_transpose():
    solver = blockprec.Solver(staggered(48, outflow=True)[0], "direct")
    K = sp.csc_array(solver.reduced.matrix())
    b = np.random.default_rng(1).standard_normal(K.shape[0])
    np.testing.assert_allclose(solver.preconditioner @ b, spsolve(K, b), atol=1e-7)
    np.testing.assert_allclose(solver.preconditioner.T @ b, spsolve(K.T, b), atol=1e-7)
