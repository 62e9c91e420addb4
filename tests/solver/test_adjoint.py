"""Transposed solves, and the solver as SciPy operators, against SuperLU and SciPy's own methods."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import newton_krylov
from scipy.sparse.linalg import LinearOperator, bicg, gmres, splu
from support.loops import FORMS, Case, hybrid, pair, shuffled
from support.oseen import cavity

import blockprec
from blockprec.errors import InputError, NotConvergedError
from blockprec.kernels.factor import Factor
from blockprec.solver.setup import Setup

METHODS = ["direct", "twolevel", "upper:schur=lsc", "lower:schur=lsc", "simple", "al", "cmbar"]


def adjoint_of(case):
    """With a solution that has the units of the rows, and no special form."""
    y = np.random.default_rng(2).standard_normal(case.b.size)
    y = y if case.units is None else y / case.units
    return Case(sp.csr_array(case.K.T), case.K.T @ y, case.names, case.units)


def assert_transposes(M):
    x, y = np.random.default_rng(0).standard_normal((2, M.shape[0]))
    assert abs(y @ (M @ x) - x @ (M.T @ y)) <= 1e-5 * np.linalg.norm(y * (M @ x))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("wind", "as_system"), [(0.0, True), (1.0, False), (1.0, True)])
def test_every_repair_is_undone(form, wind, as_system, monkeypatch):
    case = FORMS[form](wind)
    hints = {} if as_system else {"fields": case.names}
    solver = blockprec.Solver(case.system() if as_system else case.K, "iterative", **hints)
    for made in (Setup, Factor):
        monkeypatch.setattr(made, "__init__", lambda *_, **__: pytest.fail("a second set-up"))
    adjoint = adjoint_of(case)
    adjoint.check(result := solver.solve(adjoint.b, transpose=True, rtol=1e-10))
    assert solver.solve(adjoint.b, x0=result, transpose=True).iterations <= 1
    if case.units is None:
        assert_transposes(solver.aspreconditioner())


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("make", [pair, hybrid])
def test_every_method_has_a_transpose(make, name):
    case = shuffled(make(1.0))
    solver, adjoint = blockprec.Solver(case.K, name, fields=case.names), adjoint_of(case)
    forward = solver.solve(case.b, rtol=1e-10)
    adjoint.check(result := solver.solve(adjoint.b, transpose=True, rtol=1e-10))
    assert result.iterations <= 1.3 * forward.iterations + 3
    assert_transposes(solver.aspreconditioner())


def test_pcd_has_one_too():
    flow = cavity(8, 50)
    solver = blockprec.Solver(flow.K, "upper:schur=pcd", fields=flow.rows, operators=flow.operators)
    assert_transposes(solver.aspreconditioner())


@pytest.mark.parametrize("name", ["direct", "iterative"])
@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_an_enclosed_flow_whose_left_null_vector_may_be_another(name, spread):
    case = pair(1.0, outflow=False)
    factors = 10 ** (spread * np.random.default_rng(0).random(case.b.size) * (case.names == "p"))
    K = sp.csr_array(sp.diags_array(factors) @ case.K)
    solver, g = blockprec.Solver(K, name, fields=case.names), K.T @ case.b
    result = solver.solve(g, transpose=True, rtol=1e-10)
    assert result.converged and result.nullity == 1
    assert np.allclose(result.u, case.b[case.names == "u"], atol=1e-6 * abs(case.b).max())
    assert_transposes(solver.aspreconditioner())
    with pytest.raises(InputError, match="incompatible"):
        solver.solve(g + abs(g).max() * (case.names == "p"), transpose=True)


@pytest.mark.parametrize("rank", [30, 27])
def test_a_matrix_that_is_no_flow(rank):
    rng = np.random.default_rng(0)
    K = rng.standard_normal((30, rank)) @ rng.standard_normal((rank, 30))
    solver, g = blockprec.Solver(K), K.T @ rng.standard_normal(30)
    assert solver.solve(K @ g).converged
    result = solver.solve(g, transpose=True)
    assert result.converged and np.allclose(K.T @ result.x, g)
    assert np.allclose(K @ (solver.aspreconditioner() @ (K @ g)), K @ g)


def test_an_update_serves_both_directions():
    solver = blockprec.Solver(pair(1.0).K, "iterative")
    for wind, renew in ((1.2, False), (2.0, True)):
        solver.update(pair(wind).K, renew=renew)
        adjoint = adjoint_of(pair(wind))
        adjoint.check(solver.solve(adjoint.b, transpose=True, rtol=1e-10))
    for result in solver.solve_many(np.tile(adjoint.b, (3, 1)).T, transpose=True, rtol=1e-10):
        adjoint.check(result)


def test_a_users_operator_needs_a_transpose_of_its_own():
    case, adjoint = pair(1.0), adjoint_of(pair(1.0))
    lu = splu(blockprec.condense(case.system()).matrix().tocsc())
    both = LinearOperator(lu.shape, lu.solve, lambda x: lu.solve(x, "T"))
    adjoint.check(blockprec.solve(case.system(), both, rhs=adjoint.b, transpose=True))
    with pytest.raises(InputError, match="rmatvec"):
        one = LinearOperator(lu.shape, lu.solve)
        blockprec.solve(case.system(), one, rhs=adjoint.b, transpose=True)
    with pytest.raises(InputError, match="no right-hand side"):
        blockprec.solve(case.system(), transpose=True)


@pytest.mark.parametrize("form", ["Dirichlet traces", "row factors", "mean pressure"])
@pytest.mark.parametrize("wind", [0.0, 1.0])
def test_scipys_methods_take_the_preconditioner(form, wind):
    case = shuffled(FORMS[form](wind))
    solver = blockprec.Solver(case.K, "iterative", fields=case.names)
    M, exact = solver.aspreconditioner(), case.answer()
    before = M @ case.b
    solver.update(2 * case.K, renew=True)
    assert np.array_equal(M @ case.b, before)
    for x, failed in (
        gmres(case.K, case.b, M=M, rtol=1e-11, restart=60, maxiter=2),
        bicg(case.K, case.b, M=M, rtol=1e-11, maxiter=100),
    ):
        assert not failed and np.allclose(x, exact, rtol=0, atol=1e-6 * abs(exact).max())


def test_newton_krylov_takes_it():
    case = shuffled(pair(1.0))
    M = blockprec.Solver(case.K, "iterative").aspreconditioner()

    def residual(x):
        return case.K @ x + 0.1 * (case.names == "u") * x**3 - case.b

    x = newton_krylov(residual, np.zeros(case.b.size), inner_M=M, f_tol=1e-8, maxiter=15)
    assert abs(residual(x)).max() < 1e-8


def test_the_inverse_raises_if_a_solve_fails():
    case = pair(1.0)
    solver = blockprec.Solver(case.K, "iterative")
    assert np.allclose(solver.asinverse(rtol=1e-10).T @ case.b, splu(case.K.T).solve(case.b))
    with pytest.raises(NotConvergedError):
        solver.asinverse(maxiter=1) @ case.b
