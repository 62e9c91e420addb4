"""Preconditioners against their dense definitions, users' own parts, and SciPy's solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, gmres, minres, splu
from support.small_systems import eliminated
from support.stokes import full_residual, small

from blockprec import InputError, Solver, StopReason, condense, solve
from blockprec.preconditioners import (
    BlockDiagonal,
    BlockTriangular,
    pressure_solver,
    velocity_solver,
)

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.fixture(scope="module")
def system():
    return small("channel")


def by_lu(A):
    return LinearOperator(A.shape, splu(sp.csc_array(A)).solve, dtype=float)


@pytest.mark.parametrize("name", ["mbar", "bab", "3x3"])
@pytest.mark.parametrize("velocity", ["gamma=0", "gamma=0.1", "velocity=ad"])
def test_the_papers_preconditioners_are_as_it_defines_them(system, name, velocity):
    s, n = system, system.sizes["ubar"]
    A, G, B, B_bar, M = (X.toarray() for X in (s.A_uu, s.A_ubar, s.B_pu, s.B_pbar, s.M))
    if velocity == "velocity=ad":
        first = eliminated(s, ("u", "p"))[:n, :n]
    else:
        augmented = A + float(velocity.split("=")[1]) * B.T @ np.linalg.solve(M, B)
        first = s.A_ubarubar.toarray() - G @ np.linalg.solve(augmented, G.T)
    others = {
        "mbar": [s.Mbar.toarray()],
        "bab": [B_bar @ np.linalg.solve(A, B_bar.T)],
        "3x3": [M, s.Mbar.toarray()],
    }
    P = block_diag(first, *others[name])
    inverse = Solver(s, f"{name}:{velocity},inner=direct").preconditioner
    np.testing.assert_allclose(inverse @ P, np.eye(len(P)), atol=1e-9)


@pytest.mark.parametrize("lower", [False, True])
def test_a_triangular_one_inverts_its_triangle(system, lower):
    reduced, K = condense(system), eliminated(system, ("u", "p"))
    u, p = reduced.velocity, reduced.pressure
    S = K[p, u] @ np.linalg.solve(K[u, u], K[u, p]) - K[p, p]
    inverse = BlockTriangular(reduced, np.linalg.inv(K[u, u]), np.linalg.inv(S), lower=lower)
    K[p, p], K[(u, p) if lower else (p, u)] = -S, 0
    np.testing.assert_allclose(inverse @ K, np.eye(len(K)), atol=1e-3)  # B is held in float32
    result = solve(system, inverse, rtol=1e-4)
    assert result.method == "GMRES"
    assert result.iterations <= 3  # two, but for that rounding


@pytest.mark.parametrize("fields", [("u", "p"), ("u",)])
def test_a_whole_preconditioner_of_the_users(system, fields):
    reduced, three = condense(system, fields), "p" not in fields
    P = sp.block_diag([reduced.velocity_block(0).matrix(), *[system.M] * three, system.Mbar])
    own = solve(system, by_lu(P))
    ours = solve(system, "3x3:inner=direct" if three else "mbar:inner=direct")
    assert (own.method, own.preconditioner) == ("MINRES", "custom")
    assert abs(own.iterations - ours.iterations) <= 3
    assert full_residual(system, own.fields) < 1e-6


def test_our_parts_and_the_users_together(system):
    def mine(reduced):
        return BlockDiagonal(velocity_solver(reduced, 0), by_lu(system.Mbar))

    result = solve(system, mine)
    assert (result.converged, result.preconditioner) == (True, "mine")
    assert abs(result.iterations - solve(system, "mbar").iterations) <= 3


@pytest.mark.parametrize("inner", ["amg", "direct"])
def test_a_pressure_solver_for_the_users_matrix(system, inner):
    x = np.cos(np.arange(system.sizes["pbar"]))
    np.testing.assert_allclose(
        pressure_solver(system.Mbar, inner) @ (system.Mbar @ x), x, atol=1e-5
    )


def test_an_operator_that_overwrites_its_argument(system):
    inverse = Solver(system, "bab").preconditioner

    def in_place(x):
        x[:] = inverse @ x
        return x

    result = solve(system, LinearOperator(inverse.shape, in_place, dtype=float))
    assert result.iterations == solve(system, "bab").iterations


@pytest.mark.parametrize(
    ("factor", "reason"), [(-1, StopReason.INDEFINITE), (np.nan, StopReason.BREAKDOWN)]
)
def test_a_useless_preconditioner_does_not_converge(system, factor, reason):
    result = solve(system, lambda reduced: factor * sp.eye_array(reduced.size))
    assert (result.converged, result.reason) == (False, reason)
    assert np.isfinite(result.u).all()


@pytest.mark.parametrize(("name", "method"), [("bab", minres), ("3x3", minres), ("auto", gmres)])
def test_our_operators_in_scipys_solvers(system, name, method):
    solver = Solver(system, name)
    reduced = solver.reduced
    x, info = method(reduced.operator, reduced.rhs(), M=solver.preconditioner, rtol=1e-12)
    assert info == 0
    assert full_residual(system, reduced.recover(x)) < 1e-6


MISTAKES = {
    "cannot serve as a preconditioner": lambda r: None,
    "must be square": lambda r: sp.eye_array(r.size, 3),
    r"has size 3.*blockprec.condense": lambda r: sp.eye_array(3),
    "velocity block, then": lambda r: BlockTriangular(r, r.bab_block(), velocity_solver(r)),
    "Did you mean 'direct'": lambda r: velocity_solver(r, inner="dirct"),
    "cycles is 0": lambda r: velocity_solver(r, cycles=0),
    "sweeps is 1.5": lambda r: pressure_solver(r.bab_block(), sweeps=1.5),
    "needs a reduced system": lambda r: velocity_solver(r.system),
    "Give a square matrix": lambda r: pressure_solver(r.system.B_pu),
    "pressure block is not positive definite": lambda r: pressure_solver(-r.system.M),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_explained(system, message):
    with pytest.raises(InputError, match=message):
        solve(system, MISTAKES[message])


@pytest.mark.parametrize(
    "make",
    [lambda r: 1j * sp.eye_array(r.size), lambda r: np.ones((2, 2, 2)), lambda r: BlockDiagonal(),
     lambda r: LinearOperator((r.size, r.size), lambda x: x[1:], dtype=float)],
    ids=["complex", "three axes", "no parts", "short product"],
)  # fmt: skip
def test_a_misshapen_preconditioner_is_refused(system, make):
    with pytest.raises(InputError):
        solve(system, make)


def test_a_function_of_the_residual_is_told_apart(system):
    with pytest.raises(InputError, match="wrap it in a LinearOperator"):
        solve(system, lambda r: 2 * r)
