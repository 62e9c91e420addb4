import numpy as np
import pytest
from support.direct import direct_solution
from support.simplices import box, box_arrays
from support.tensor_mesh import Line, tensor_cavity

from blockprec.assembly import Mesh, Problem, generate, measure
from blockprec.assembly.benchmarks import cavity, channel
from blockprec.assembly.mesh_files import built_in_mesh
from blockprec.assembly.problem import facets_of
from blockprec.errors import InputError


def two_squares():
    points, cells = box_arrays(2, 2, 0.1)
    return Mesh(np.r_[points, np.add(points, [2, 0])], np.r_[cells, cells + len(points)])


def net_flux(system):
    return system.rhs["pbar"].sum() / abs(system.rhs["pbar"]).sum()


def test_lids_and_inflow_are_the_stated_profiles():
    x = np.array([[0.25], [0.9], [1.0]])
    lid = cavity(built_in_mesh(2), 1).boundary_velocity["top"](x[[0, 2]])
    np.testing.assert_allclose(lid.ravel(), [1 - 0.25**4, 0], atol=1e-15)
    lid = cavity(built_in_mesh(3), 1).boundary_velocity["top"](x)
    np.testing.assert_allclose(lid.ravel(), [1 - 0.5**4, (1 - 0.8**4) / 10, 0], atol=1e-15)
    inflow = channel(built_in_mesh(3), 1).boundary_velocity["left"](x[[2, 0, 1]])
    np.testing.assert_allclose(inflow.ravel(), [(1 - 0.5**2) * (1 - 0.8**2), 0, 0], atol=1e-15)


def test_cavity_agrees_with_the_tensor_grid_assembler():
    system = generate(degree=3)
    norm = measure(system, direct_solution(system), Problem(exact_velocity=(0, 0))).velocity_error
    u = direct_solution(tensor_cavity(n=6, degree=3))["u"].reshape(2, -1)
    mass = Line(6, 3, alpha=1, grading=1).mass.diagonal()
    assert norm == pytest.approx(np.sqrt((u**2 @ np.kron(mass, mass)).sum()), rel=1e-3)


def test_a_tagged_lid_may_be_tilted_but_not_bent():
    upright = box(2, 3)
    tags = {"lid": upright.facets[facets_of(upright, "top")]}
    tilted = Mesh(upright.points @ [[0.8, 0.6], [-0.6, 0.8]], upright.cells, tags)
    first, second = (direct_solution(generate(mesh=mesh))["p"] for mesh in (upright, tilted))
    np.testing.assert_allclose(first - first.mean(), second - second.mean(), atol=1e-10)
    bent = Mesh(upright.points, upright.cells, {"lid": upright.facets})
    with pytest.raises(InputError, match="'lid' is not flat"):
        generate(mesh=bent)


@pytest.mark.parametrize("method", ["hdg", "edg", "edg-hdg"])
def test_a_small_net_flux_is_removed_and_walls_stay_tight(method, caplog):
    through = Problem(boundary_velocity={"left": (1, 0), "right": (1.001, 0)})
    system = generate(through, mesh=box(2, 2), method=method)
    assert abs(net_flux(system)) < 1e-15
    assert np.count_nonzero(abs(system.rhs["pbar"]) > 1e-15) == (10 if method == "edg" else 12)
    assert "net outward flux of 0.001" in caplog.text


def test_quadrature_leaves_no_net_flux(caplog):
    def u(x):
        return np.exp(6 * x[0]) * np.sin(6 * x[1]), np.exp(6 * x[0]) * np.cos(6 * x[1])

    system = generate(Problem(boundary_velocity=u), mesh=box(2, 1), degree=1, alpha=8)
    assert abs(net_flux(system)) < 1e-15
    assert not caplog.text


def test_each_piece_balances_its_own_flux_and_pressure():
    crossing = Problem(boundary_velocity={"left": (1, 0), "right": (1, 0)})
    with pytest.raises(InputError, match="net outward flux"):
        generate(crossing, mesh=two_squares())

    at_rest = Problem(force=(1, 0), outflow="right", exact_pressure=lambda x: x[0] - 3)
    system = generate(at_rest, mesh=two_squares())
    solution = direct_solution(system)
    solution["p"][: system.sizes["p"] // 2] += 5
    assert measure(system, solution, at_rest).pressure_error < 1e-12


def test_parts_by_side_and_by_function_agree_and_the_later_wins():
    by_side = Problem(boundary_velocity={"left": (1, 0)}, outflow=["right", "top"])
    by_function = Problem(
        boundary_velocity={"left": (7, 7), lambda x: x[0] < 1e-9: lambda x: (1 + 0 * x[1], 0)},
        outflow=lambda x: x.max(axis=0) > 1 - 1e-9,
    )
    first, second = (generate(problem, mesh=box(2, 2)) for problem in (by_side, by_function))
    np.testing.assert_equal(first.rhs, second.rhs)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"boundary_velocity": {"left": (1, 0)}}, "net outward flux of -1 "),
        ({"boundary_velocity": {"lefft": (1, 0)}}, "Did you mean 'left'"),
        ({"boundary_velocity": {"top": (1, 0)}, "outflow": "top"}, "is an outflow"),
        ({"boundary_velocity": lambda x: x.T}, "components"),
        ({"outflow": lambda x: True}, "not unique"),
        ({"outflow": lambda x: x[0] > 5}, "holds no boundary facet"),
        ({"force": 1.0}, "1 components"),
        ({"force": lambda x: (x[0, :3], 0)}, "shape"),
        ({"force": lambda x: (np.where(x[0] > 0.5, np.nan, 0), 0)}, "NaN or infinite at"),
        ({"force": (1j, 0)}, "complex"),
        ({"force": lambda x, y: (x, y)}, "one argument x"),
        ({"force": lambda x: (x[2], 0)}, "whose 2 rows"),
        ({"force": lambda x: (1 if x[0] > 0 else 0, 0)}, "arrays of coordinates"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        generate(Problem(**data), mesh=box(2, 2))


def test_an_outflow_without_unknowns_is_refused():
    with pytest.raises(InputError, match="nothing can leave"):
        generate("channel", mesh=box(2, 1), degree=1, method="edg", alpha=8)
