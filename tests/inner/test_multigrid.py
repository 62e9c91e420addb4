"""The inner solvers as MINRES needs them: fixed, linear, symmetric and positive definite."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import cg
from support.stokes import facets, mixing, scrambling, small, stored, with_coupled_components
from support.tensor_mesh import tensor_cavity
from support.variants import in_basis, rotated, with_dirichlet_rows

import blockprec
from blockprec import condense, solve
from blockprec.preconditioners import pressure_solver, velocity_solver

pytestmark = pytest.mark.usefixtures("auto_iterates")

SYSTEMS = {
    "hdg": lambda: small(n=5),
    "edg": lambda: small(n=7, method="edg"),
    "modal": lambda: tensor_cavity(n=6),
    "scrambled": lambda: in_basis(small(n=5), scrambling(small(n=5))),
    "rotated": lambda: rotated(small(n=5)),
    "coupled": lambda: with_coupled_components(small(n=5)),
    "Dirichlet rows": lambda: with_dirichlet_rows(small(n=5)),
}


def spectrum(block, inverse):
    """The eigenvalues of `inverse` times `block`, once the inverse has proved symmetric."""
    root = np.sqrt(block.diagonal())
    P = root[:, None] * (inverse @ np.diag(root))
    assert abs(P - P.T).max() < 1e-10 * abs(P).max()
    return eigvalsh(P, block.matrix().toarray() / np.outer(root, root), type=2)


@pytest.mark.parametrize("gamma", [0, np.inf])
@pytest.mark.parametrize("kind", SYSTEMS)
def test_cycles_are_symmetric_and_close_to_the_inverse(kind, gamma):
    reduced = condense(SYSTEMS[kind]())
    block = reduced.velocity_block(gamma)
    one, three = (spectrum(block, velocity_solver(reduced, gamma, cycles=n)) for n in (1, 3))
    assert one[0] > 0
    assert one[-1] / one[0] < 10
    assert three[-1] / three[0] < min(2.5, one[-1] / one[0])


@pytest.mark.parametrize("method", ["hdg", "edg"])
def test_pressure_sweeps_are_symmetric_and_close_to_the_inverse(method):
    reduced = condense(small(n=8 if method == "edg" else 5, method=method))
    for block in (reduced.mass_block(), reduced.mass_block("p"), reduced.bab_block()):
        values = spectrum(block, pressure_solver(block))
        assert 0.3 < values[0] <= values[-1] < 1.7


def test_direct_solves_are_exact():
    reduced = condense(small())
    A, BAB = reduced.velocity_block(0.1), reduced.bab_block()
    np.testing.assert_allclose(spectrum(A, velocity_solver(reduced, 0.1, "direct")), 1, rtol=1e-9)
    np.testing.assert_allclose(spectrum(BAB, pressure_solver(BAB, "direct")), 1, rtol=1e-9)


def test_a_cycle_is_linear_and_leaves_its_argument_alone():
    inverse = velocity_solver(condense(stored("cavity-2d")))
    x, y = np.random.default_rng(0).standard_normal((2, inverse.shape[0]))
    kept = x.copy()
    np.testing.assert_allclose(inverse @ (2 * x - y), 2 * (inverse @ x) - inverse @ y, atol=1e-9)
    np.testing.assert_array_equal(x, kept)


@pytest.mark.parametrize("basis", ["nodal", "scrambled"])
def test_the_rate_does_not_depend_on_the_mesh(basis):
    counts = []
    for refine in (0, 2):
        system = blockprec.generate(refine=refine)
        reduced = condense(system if basis == "nodal" else in_basis(system, scrambling(system)))
        A, steps = reduced.velocity_block(0), []
        b = A @ (np.random.default_rng(0).standard_normal(A.shape[0]) / np.sqrt(A.diagonal()))
        cg(A, b, M=velocity_solver(reduced, 0, cycles=1), rtol=1e-8, callback=steps.append)
        counts.append(len(steps))
    assert counts[1] <= min(1.5 * counts[0], 30)


def test_a_fallback_is_reported():
    system = stored("cavity-2d")
    result = solve(in_basis(system, {"ubar": mixing(facets(system, "ubar"))}))
    assert result.converged
    assert any("coupled components" in note for note in result.notes)


def test_smooth_vectors_that_are_locally_almost_dependent():
    system = small(n=24)
    result = solve(rotated(system))
    assert result.converged
    assert result.iterations <= 1.3 * solve(system).iterations
