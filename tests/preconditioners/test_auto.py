"""What the default promises: few iterations and an accurate velocity, whatever wrote the system."""

import functools

import numpy as np
import pytest
from support.simplices import box
from support.small_systems import changed
from support.stokes import (
    back,
    facets,
    full_residual,
    mixing,
    scrambling,
    stored,
    velocity_error,
    with_coupled_components,
)
from support.tensor_mesh import tensor_cavity
from support.variants import in_basis

from blockprec import BlockSystem, Solver, generate, solve
from blockprec.assembly import Mesh

pytestmark = pytest.mark.usefixtures("auto_iterates")

METHODS = ["hdg", "edg", "edg-hdg"]
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def count(system, name="auto"):
    result = solve(system, name)
    assert result.converged
    return result.iterations


def assert_alike(*counts):
    assert max(counts) <= 1.3 * min(counts), counts


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("dim", "degree", "refine", "most"),
    [(2, 2, 1, 40), (2, 4, 0, 50), (3, 2, 0, 50), slow(2, 4, 2, 50), slow(3, 2, 1, 50)],
)
def test_iteration_limits(method, dim, degree, refine, most):
    assert count(generate(dim=dim, degree=degree, refine=refine, method=method)) <= most


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_45000_cells_take_little_more_than_700(method):
    coarse, fine = (count(generate(refine=refine, method=method)) for refine in (1, 4))
    assert fine <= min(40, 1.25 * coarse)


@pytest.mark.parametrize("name", ["mbar", "bab"])
@pytest.mark.parametrize("refine", [1, slow(2)])
def test_multigrid_costs_the_papers_preconditioners_few_iterations(name, refine):
    system = generate(refine=refine)
    assert count(system, name) <= 1.35 * count(system, f"{name}:inner=direct")


@pytest.mark.parametrize(
    "name", ["cavity-2d", "cavity-2d-edg", "cavity-2d-edg-hdg", "channel-2d", slow("cavity-3d")]
)
def test_permuting_and_rescaling_over_four_decades(name):
    system = stored(name)
    T, reference = scrambling(system), solve(system, "bab:inner=direct", rtol=1e-12).fields
    result = solve(in_basis(system, T))
    assert_alike(result.iterations, count(system))
    assert velocity_error(system, back(T, result.fields), reference) < 1e-5


@pytest.mark.parametrize("fields", [("u", "p"), ("ubar", "pbar")])
def test_any_basis_on_each_cell_or_facet(fields):
    system = stored("cavity-2d")
    T = {f: mixing(system.cells[f] if f in system.cells else facets(system, f)) for f in fields}
    result = solve(in_basis(system, T))
    assert_alike(result.iterations, count(system))
    assert velocity_error(system, back(T, result.fields)) < 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", ["cavity", "manufactured", "channel"])
def test_viscosity(problem, method):
    counts = []
    for viscosity in (1e-6, 1e-3, 1, 1e3):
        system = generate(problem, method=method, viscosity=viscosity)
        result = solve(system)
        assert result.converged
        assert velocity_error(system, result.fields) < 1e-5
        counts.append(result.iterations)
    assert_alike(*counts[:3])  # at the last, the pressure is so faint that it may take a correction
    assert max(counts) <= 40


def test_a_dominant_pressure_is_predicted_in_any_basis():
    system = generate("manufactured", viscosity=1e-6)
    T = scrambling(system)
    result = solve(in_basis(system, T))
    assert result.residuals[1] < 0.1  # from zero, the first steps gain nothing
    assert velocity_error(system, back(T, result.fields)) < 1e-5


def test_a_prediction_is_kept_although_its_residual_is_larger():
    system = generate("manufactured", dim=3, refine=1, method="edg-hdg", viscosity=5e-4)
    solver = Solver(system)
    from_zero = Solver(system, solver.preconditioner)  # a user's own operator gets no prediction
    result = solver.solve()
    assert result.residuals[1] > 1 and result.iterations < from_zero.solve().iterations


def test_a_prediction_that_is_exact():
    I, Z = np.eye(3), np.zeros((3, 3))
    system = BlockSystem(A_uu=np.eye(6), A_ubar=np.c_[Z, -I], A_ubarubar=2 * I,
                         B_pu=np.zeros((0, 6)), B_pbar=np.c_[np.eye(3, k=-1) - I, Z],
                         rhs={"u": [1, 1, 1, 0, 0, 0]})  # fmt: skip
    result = solve(system)
    assert result.converged
    np.testing.assert_allclose(result.pbar, [-3, -2, -1])


@pytest.mark.parametrize("factor", [1e-8, 1e8, None])
def test_scaled_or_missing_masses(factor):
    system = stored("cavity-2d")
    other = changed(system, M=factor and factor * system.M, Mbar=factor and factor * system.Mbar)
    for name in ("auto", "bab"):
        result = solve(other, name)
        assert_alike(result.iterations, count(system, name))
        assert velocity_error(system, result.fields) < 1e-5


def test_coupled_components():
    system = with_coupled_components(stored("cavity-2d"))
    result = solve(system)
    assert result.iterations <= 40
    assert velocity_error(system, result.fields) < 1e-5


@pytest.mark.parametrize("mass", [0, 1e2, 1e4, 1e8])
@pytest.mark.parametrize(("dim", "n"), [(2, 16), (3, 3)])
def test_quadrilaterals_hexahedra_and_time_steps(dim, n, mass):
    system = tensor_cavity(dim, n, mass=mass)
    result = solve(system)
    assert result.converged
    assert result.iterations <= 40
    assert full_residual(system, result.fields) < 1e-6


def test_boundary_layers_cost_no_more_with_a_mass_than_without():
    mesh = box(2, 12, jitter=0)
    x, y = mesh.points.T
    for system in (
        generate(mesh=Mesh(np.c_[x, np.tanh(5 * y - 2.5) / 2], mesh.cells)),
        tensor_cavity(n=10, grading=30),
    ):
        assert count(system) <= min(60, count(changed(system, Mbar=None)) + 2)
