"""Systems with nothing to condense, against dense least squares."""

import numpy as np
import pytest
import scipy.sparse as sp
from support.foreign import dense_solution
from support.small_systems import already_condensed
from support.stokes import full_residual, rounded, six_digits, small, staggered

from blockprec import InputError, SaddleSystem, condense, solve

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.mark.parametrize("outflow", [False, True])
@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize("stabilization", [None, "laplacian", "mass"])
def test_with_and_without_each_part(outflow, mass, stabilization):
    blocks = staggered(6, outflow)
    C = {None: None, "laplacian": 0.1 * blocks["B"] @ blocks["B"].T, "mass": 0.1 * blocks["M"]}
    system = SaddleSystem(**blocks | {"M": blocks["M"] if mass else None}, C=C[stabilization])
    reference = dense_solution(system)  # of least norm, which on this grid is of zero mean
    for name in ["auto", "lower", "cmbar", "bab", "bab:inner=direct"] + ["mbar"] * mass:
        result = solve(system, name, rtol=1e-11)
        assert result.converged
        assert result.nullity == (not outflow and stabilization != "mass")
        assert result.ubar.size == result.pbar.size == 0
        np.testing.assert_allclose(result.u, reference["u"], atol=1e-8)
        if mass or not result.nullity:
            np.testing.assert_allclose(result.p, reference["p"], atol=1e-7)
        else:
            assert np.ptp(result.p - reference["p"]) < 1e-7


@pytest.mark.parametrize("name", ["auto", "mbar", "bab"])
def test_a_matrix_that_is_already_condensed(name):
    system, b = already_condensed(small()), condense(small()).rhs()
    n = system.sizes["u"]
    result = solve(system, name, rhs={"u": b[:n], "p": b[n:]}, rtol=1e-10)
    whole = solve(small(), rtol=1e-10)
    assert result.nullity == 1
    np.testing.assert_allclose(result.u, whole.ubar, atol=1e-7)
    assert np.ptp(result.p - whole.pbar) < 1e-5


def test_auto_does_not_slow_down_with_the_grid():
    coarse, fine = (solve(SaddleSystem(**staggered(n))) for n in (16, 64))
    assert fine.converged
    assert fine.iterations <= min(40, 1.5 * coarse.iterations)


def test_a_null_vector_for_each_enclosed_piece():
    pieces = [staggered(3, outflow=i % 3 == 0) for i in range(12)]
    A, B = (sp.block_diag([piece[name] for piece in pieces]) for name in "AB")
    system = SaddleSystem(A=A, B=B, rhs={"u": np.cos(np.arange(A.shape[0]))})
    result = solve(system)
    assert result.nullity == 8
    assert full_residual(system, result.fields) < 1e-7


def test_rounded_entries_keep_the_null_space():
    system = already_condensed(small())
    system.rhs = {"u": np.cos(np.arange(system.sizes["u"]))}
    result, reference = solve(rounded(system, six_digits)), dense_solution(system)["u"]
    assert (result.converged, result.nullity) == (True, 1)
    np.testing.assert_allclose(result.u, reference, atol=1e-3 * abs(reference).max())


@pytest.mark.parametrize("name", ["auto", "bab"])
def test_a_dirichlet_penalty(name):
    blocks = staggered(6)
    held = 1.0 * (np.arange(blocks["A"].shape[0]) == 14)
    plain = SaddleSystem(**blocks)
    system = SaddleSystem(A=plain.A + sp.diags_array(1e30 * held), B=plain.B)
    result = solve(system, name, rhs={"u": 1e30 * held}, rtol=1e-10)
    assert result.u[14] == pytest.approx(1)
    assert abs(plain.B @ result.u).max() < 1e-9
    assert abs((1 - held) * (plain.A @ result.u + plain.B.T @ result.p)).max() < 1e-9


def test_refusals():
    blocks = staggered(4)
    system = SaddleSystem(**blocks)
    for name in ("3x3", "bab:gamma=1"):
        with pytest.raises(InputError, match="no cell fields"):
            solve(system, name)
    with pytest.raises(InputError, match="net flux"):
        solve(system, rhs={"p": np.ones(16)})
    with pytest.raises(InputError, match="check the sign of C"):
        solve(SaddleSystem(**blocks, C=-0.1 * blocks["M"]), "iterative")
    with pytest.raises(InputError, match="velocity block A is not positive definite"):
        solve(SaddleSystem(**blocks | {"A": -blocks["A"]}), "iterative")
    with pytest.raises(InputError, match=r"A is not symmetric.*convection"):
        SaddleSystem(**blocks | {"A": blocks["A"] + 0.1 * sp.triu(blocks["A"])})
