"""MINRES and GMRES on dense matrices, against least squares on the Krylov space."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockprec.krylov.driver import iterate
from blockprec.krylov.gmres import Gmres
from blockprec.krylov.minres import Minres
from blockprec.krylov.stopping import StoppingRule, StopReason

METHODS = ["minres", "gmres"]


def run(method, A, b, d=None, **rule):
    """With P^-1 = diag(d), and weights that make both methods minimise the same norm."""
    d = np.ones(b.size) if d is None else d
    if method == "minres":
        krylov = Minres(A.dot, lambda r: d * r)
    else:
        krylov = Gmres(A.dot, lambda r: np.multiply(d, r, out=r), np.sqrt(abs(d)))
    with np.errstate(all="ignore"):
        return iterate(A.dot, b, krylov, StoppingRule(**rule))


def indefinite(n, seed=0):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = Q * (rng.choice([-1, 1], n) * rng.uniform(1, 5, n)) @ Q.T
    return A, rng.standard_normal(n), rng.uniform(0.5, 2, n)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("norm", ["true", "preconditioned"])
def test_every_step_minimises_over_the_krylov_space(method, norm):
    A, b, d = indefinite(40)
    _, history = run(method, A, b, d, norm=norm, maxiter=8)
    measure = np.sqrt(d) if norm == "preconditioned" else 1.0
    V, expected = (d * b)[:, None], [1.0]
    for _ in range(8):
        y = np.linalg.lstsq(np.sqrt(d)[:, None] * A @ V, np.sqrt(d) * b, rcond=None)[0]
        expected.append(np.linalg.norm(measure * (b - A @ V @ y)) / np.linalg.norm(measure * b))
        V = np.linalg.qr(np.c_[V, d * (A @ V[:, -1])])[0]
    np.testing.assert_allclose(history.residuals, expected, rtol=1e-5)
    assert history.reason is StopReason.MAXITER


@given(st.sampled_from(METHODS), st.integers(1, 60), st.integers(0, 99), st.integers(2, 13))
def test_converged_means_that_the_true_residual_is_small(method, n, seed, digits):
    A, b, d = indefinite(n, seed)
    x, history = run(method, A, b, d, rtol=10.0**-digits)
    assert history.reason is StopReason.CONVERGED
    assert history.residual == pytest.approx(np.linalg.norm(b - A @ x) / np.linalg.norm(b))
    assert history.residual <= 10.0**-digits


@pytest.mark.parametrize("method", METHODS)
class TestBothMethods:
    def test_a_large_right_hand_side_does_not_stop_it_early(self, method):
        x, _ = run(method, np.diag(np.arange(1.0, 11)), np.full(10, 1e10))
        np.testing.assert_allclose(x, 1e10 / np.arange(1, 11), rtol=1e-7)

    def test_one_step_for_each_distinct_eigenvalue(self, method):
        _, history = run(method, np.diag(np.tile([-1.0, 2, 3], 9)), np.arange(27.0), rtol=1e-5)
        assert history.iterations == 3

    def test_a_zero_right_hand_side(self, method):
        x, history = run(method, np.eye(3), np.zeros(3))
        assert (x.any(), history.iterations, history.reason) == (False, 0, StopReason.CONVERGED)

    def test_a_singular_system_converges_only_if_it_is_consistent(self, method):
        A = np.diag(np.arange(-3.0, 5))
        assert run(method, A, A @ np.ones(8))[1].reason is StopReason.CONVERGED
        for b in (np.ones(8), np.eye(8)[3]):
            x, history = run(method, A, b)
            assert history.reason is not StopReason.CONVERGED
            assert np.isfinite(x).all()

    def test_nan_is_a_breakdown(self, method):
        _, history = run(method, np.diag([1.0, np.nan, 2]), np.ones(3))
        assert history.reason is StopReason.BREAKDOWN
        assert history.iterations <= 2

    def test_the_right_hand_side_is_left_alone(self, method):
        A, b, d = indefinite(20)
        run(method, A, b, d)
        np.testing.assert_array_equal(b, indefinite(20)[1])


def test_minres_notices_an_indefinite_preconditioner():
    A, b, d = indefinite(20)
    d[::4] *= -1
    assert run("minres", A, b, d)[1].reason is StopReason.INDEFINITE


def test_gmres_restarts_its_way_through_a_nonsymmetric_system():
    n = 400
    A = np.diag(np.geomspace(1, 3e3, n)) + np.eye(n, k=1) / 2
    x, history = run("gmres", A, np.ones(n), rtol=1e-11, maxiter=5000)
    assert history.iterations > 200
    np.testing.assert_allclose(x, np.linalg.solve(A, np.ones(n)), atol=1e-8)


def test_a_fast_gmres_restarts_early_and_its_history_stays_true():
    rng = np.random.default_rng(0)
    A, b = np.diag(rng.uniform(1, 4, 300)), rng.standard_normal(300)
    _, history = run("gmres", A, b, rtol=1e-12)
    # Chebyshev's bound for a condition number of 4, over three cycles of eight steps and a rest.
    assert 16 < history.iterations <= np.log(1e-12 / 2**4) / np.log(1 / 3) + 1
    for steps in (9, 17):
        x, _ = run("gmres", A, b, rtol=1e-12, maxiter=steps)
        true = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
        assert history.residuals[steps] == pytest.approx(true, rel=1e-5)
