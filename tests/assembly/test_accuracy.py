"""What the theory promises of the discrete solution."""

from dataclasses import replace

import numpy as np
import pytest
from support.direct import direct_solution
from support.simplices import box

from blockprec.assembly import Problem, generate, measure

METHODS = ["hdg", "edg", "edg-hdg"]


def measured(problem="manufactured", **options):
    system = generate(problem, **options)
    return measure(system, direct_solution(system), None if isinstance(problem, str) else problem)


def polynomial_flow(dim, k, viscosity):
    """A shear flow of degree k, oblique to every side, and a pressure of degree k - 1."""
    along, across, slope = np.array([[2, 1, 1], [1, -2, 0], [1, 2, -1]])[:, :dim] / 2

    def u(x):
        return np.outer(along, (across @ x) ** k)

    def force(x):
        laplacian = k * (k - 1) * (across @ across) * (across @ x) ** max(k - 2, 0)
        pressure_slope = (k - 1) * (slope @ x) ** max(k - 2, 0)
        return np.outer(slope, pressure_slope) - viscosity * np.outer(along, laplacian)

    return Problem(
        force=force,
        boundary_velocity=u,
        exact_velocity=u,
        exact_pressure=lambda x: (slope @ x) ** (k - 1),
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("dim", "k"), [*((2, k) for k in (1, 2, 3, 4, 5, 6, 9)), *((3, k) for k in (1, 2, 3, 4))]
)
def test_polynomial_flows_are_exact(dim, k, method):
    mesh = box(dim, 2 if dim == 2 or k < 3 else 1)
    options = {"degree": k, "method": method, "viscosity": 0.3, "alpha": 12 * k**2}
    result = measured(polynomial_flow(dim, k, 0.3), mesh=mesh, **options)
    assert max(result.velocity_error, result.divergence, result.normal_jump) < 1e-11
    assert result.pressure_error < 1e-9


@pytest.mark.parametrize(
    ("k", "method"),
    [*((k, "hdg") for k in range(1, 7)), (2, "edg"), (5, "edg"), (2, "edg-hdg"), (4, "edg-hdg")],
)
def test_orders_in_2d(k, method):
    options = {"mesh": box(2, 2), "degree": k, "method": method, "alpha": 8 * k**2}
    first = {1: 3, 2: 2, 3: 2}.get(k, 1)  # low degrees reach their order on finer meshes
    coarse, fine = (measured(refine=refine, **options) for refine in (first, first + 1))
    assert np.log2(coarse.velocity_error / fine.velocity_error) == pytest.approx(k + 1, abs=0.3)
    assert np.log2(coarse.pressure_error / fine.pressure_error) == pytest.approx(k, abs=0.3)
    assert fine.divergence < 1e-12
    assert method == "edg" or fine.normal_jump < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_pressure_robustness(method):
    viscous, inviscid = (measured(method=method, viscosity=nu) for nu in (1, 1e-6))
    if method == "edg":
        assert inviscid.velocity_error > 100 * viscous.velocity_error
        assert viscous.normal_jump > 1e-5
    else:
        assert inviscid.velocity_error == pytest.approx(viscous.velocity_error, rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_channel_is_poiseuille_flow(method):
    system = generate("channel", method=method, viscosity=0.5)
    solution = direct_solution(system)
    poiseuille = Problem(
        exact_velocity=lambda x: (1 - x[1] ** 2, 0), exact_pressure=lambda x: 1 - x[0]
    )
    for result in (measure(system, solution), measure(system, solution, poiseuille)):
        assert max(result.velocity_error, result.pressure_error) < 1e-11
    # The outflow fixes the pressure, so a constant counts as an error.
    shifted = replace(poiseuille, exact_pressure=lambda x: 2 - x[0])
    assert measure(system, solution, shifted).pressure_error == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_outflow_in_3d_beside_moving_walls(method):
    def u(x):
        return 1 + x[1] ** 2 + x[1] * x[2], 0, 0

    problem = Problem(
        boundary_velocity=u,
        outflow="right",
        exact_velocity=u,
        exact_pressure=lambda x: 2 * (x[0] - 1),
    )
    result = measured(problem, mesh=box(3, 2), method=method)
    assert max(result.velocity_error, result.pressure_error) < 1e-10
