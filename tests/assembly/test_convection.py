"""Oseen systems, against exact solutions, the energy identity and published velocities."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support.simplices import box, box_arrays

import blockprec
from blockprec.assembly import Mesh, Problem, generate, measure, picard
from blockprec.assembly.reference import lagrange
from blockprec.errors import InputError

METHODS = ["hdg", "edg", "edg-hdg"]
FIELDS = "u", "ubar", "p", "pbar"

# U. Ghia, K. N. Ghia and C. T. Shin, J. Comput. Phys. 48 (1982) 387-411, tables I and II at
# Re = 1000: u along x = 1/2 by y, and v along y = 1/2 by x.
GHIA_U = {
    0.9766: 0.65928, 0.9688: 0.57492, 0.9609: 0.51117, 0.9531: 0.46604, 0.8516: 0.33304,
    0.7344: 0.18719, 0.6172: 0.05702, 0.5000: -0.06080, 0.4531: -0.10648, 0.2813: -0.27805,
    0.1719: -0.38289, 0.1016: -0.29730, 0.0703: -0.22220, 0.0625: -0.20196, 0.0547: -0.18109,
}  # fmt: skip
GHIA_V = {
    0.9688: -0.21388, 0.9609: -0.27669, 0.9531: -0.33714, 0.9453: -0.39188, 0.9063: -0.51550,
    0.8594: -0.42665, 0.8047: -0.31966, 0.5000: 0.02526, 0.2344: 0.32235, 0.2266: 0.33075,
    0.1563: 0.37095, 0.0938: 0.32627, 0.0781: 0.30353, 0.0703: 0.29012, 0.0625: 0.27485,
}  # fmt: skip


def solution(system):
    """By refinement on the LU of the whole matrix, shifted to make it quasi-definite."""
    K, b = system.matrix(), np.concatenate([system.rhs[field] for field in FIELDS])
    ends = np.cumsum([system.sizes[field] for field in FIELDS])
    shift = sp.block_diag([sp.csr_array((ends[1],) * 2), system.M, system.Mbar])
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    lu, x = splu(sp.csc_array(K - 1e-9 * shift), "MMD_AT_PLUS_A", **options), np.zeros_like(b)
    for _ in range(8):
        x += lu.solve(b - K @ x)
    assert np.linalg.norm(b - K @ x) <= 1e-10 * np.linalg.norm(b)
    return dict(zip(FIELDS, np.split(x, ends[:-1]), strict=True))


def errors(problem, **options):
    system = generate(problem, **options)
    found = measure(system, solution(system), None if isinstance(problem, str) else problem)
    return np.array([found.velocity_error, found.pressure_error])


def velocity_matrix(system):
    n = system.sizes["u"] + system.sizes["ubar"]
    return system.matrix()[:n, :n].toarray()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("outflow", [(), "right"])
def test_a_quadratic_flow_in_a_cross_wind_is_exact(dim, method, outflow):
    rest = [0] * (dim - 2)

    def u(x):
        return x[1] ** 2, 1, *rest

    problem = Problem(
        force=lambda x: (2 * x[1] * (x[0] - 0.4) - 0.02 + 1, 0, *rest),
        boundary_velocity=u,
        outflow=outflow,
        exact_velocity=u,
        exact_pressure=lambda x: x[0] - 1,
    )
    options = {"mesh": box(dim, 2), "method": method, "viscosity": 0.01}
    assert errors(problem, wind=lambda x: (x[1], x[0] - 0.4, *rest), **options).max() < 1e-10


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wind", [{"wind": lambda x: (x[1] - 0.5, 0.5 - x[0])}, {"picard": 1}])
def test_upwinding_only_takes_energy_away(method, wind):
    options = {"mesh": box(2, 3), "method": method, "viscosity": 1e-3}
    N = velocity_matrix(generate(**options, **wind)) - velocity_matrix(generate(**options))
    energies = np.linalg.eigvalsh(N + N.T)
    assert energies[0] > -1e-12 < 1e-2 < energies[-1]
    assert abs(N - N.T).max() > 1e-2


def test_nothing_travels_against_the_wind():
    mesh = box(2, 3)
    system = generate(Problem(), mesh=mesh, wind=(1, 0.3), viscosity=1e-100)
    A, n = velocity_matrix(system), system.sizes["u"]
    # Through the traces, a cell feels only those neighbours that the wind comes from.
    felt = abs(A[:n, n:]) @ abs(A[n:, :n])
    cell, source = np.nonzero(felt.reshape(18, 12, 18, 12).sum(axis=(1, 3)) > 1e-12)
    assert len(cell) == np.count_nonzero(~mesh.boundary)
    shared = (mesh.cell_facets[cell, :, None] == mesh.cell_facets[source, None]).any(axis=2)
    assert (mesh.normal[cell][shared] @ [1, 0.3] < 0).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "steps"), [(1, None), (2, None), (3, None), (2, 8)])
def test_kovasznay_flow_converges_at_order_k_plus_1(k, method, steps):
    options = {"degree": k, "method": method, "reynolds": 40, "picard": steps}
    n = 16 if k == 1 else 6
    coarse, fine = (errors("kovasznay", divisions=m, **options) for m in (n, 2 * n))
    velocity, pressure = np.log2(coarse / fine)
    assert velocity == pytest.approx(k + 1, abs=0.3)
    assert pressure > k - 0.3


@pytest.mark.parametrize("dim", [2, 3])
def test_kovasznay_flow_needs_no_force(dim):
    def u(x):
        rate = 20 - np.sqrt(400 + 4 * np.pi**2)
        wave = np.exp(rate * x[0] + 2j * np.pi * x[1])
        return (1 - wave.real, rate / (2 * np.pi) * wave.imag, 0)[:dim]

    named = generate("kovasznay", dim=dim, divisions=2)
    own = generate(Problem(boundary_velocity=u), dim=dim, divisions=2, wind=u, reynolds=40)
    for field in FIELDS:
        np.testing.assert_allclose(named.rhs[field], own.rhs[field], atol=1e-12)


@pytest.mark.parametrize("wind", [{"wind": (3, -1), "viscosity": 0.1}, {"reynolds": 10}])
def test_the_manufactured_force_allows_for_convection(wind):
    coarse, fine = (errors("manufactured", divisions=n, mass=2, **wind) for n in (5, 10))
    assert np.log2(coarse / fine)[0] == pytest.approx(3, abs=0.3)


def test_poiseuille_flow_is_steady_at_once():
    system = generate("channel", reynolds=50)
    assert (system.extras["generator"]["picard"], system.extras["generator"]["viscosity"]) == (
        1,
        0.04,
    )
    assert measure(system, solution(system)).velocity_error < 1e-10
    blown = generate("channel", divisions=2, wind=(0, 1))
    assert measure(blown, solution(blown)).velocity_error is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dim", [2, 3])
def test_another_solver_takes_the_same_steps(dim, method):
    options = {"dim": dim, "divisions": 2, "method": method, "reynolds": 100}
    seen = []

    def solver(system):
        seen.append(system)
        return solution(system)

    own, other = (generate(**options, picard=2, picard_solver=s) for s in (None, solver))
    assert len(seen) == 3
    assert abs(own.matrix() - other.matrix()).max() < 1e-9


def test_a_fluid_at_rest_is_steady():
    system = generate(Problem(force=(0, -1)), divisions=4, reynolds=1000)
    assert system.extras["generator"]["picard"] == 1


def test_picard_steps_that_fail_are_refused(monkeypatch):
    monkeypatch.setattr(picard, "_MAX_STEPS", 2)
    with pytest.raises(InputError, match="still changes.*after 2 Picard steps"):
        generate(divisions=4, reynolds=400)
    with pytest.raises(InputError, match="picard_solver did not converge"):
        generate(picard=0, picard_solver=lambda system: blockprec.solve(system, "bab", maxiter=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reynolds": 10, "viscosity": 1}, "both set the viscosity"),
        ({"wind": (1, 0), "picard": 0}, "both set the wind"),
        ({"wind": (1, 0, 0)}, "wind has 3 components"),
        ({"wind": (1, np.nan)}, "wind is NaN"),
        ({"reynolds": 0}, "reynolds is 0"),
        ({"picard": -1}, "picard is -1"),
        ({"picard": 1, "picard_solver": "direct"}, "no function"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        generate(divisions=2, **options)


def test_a_wind_that_is_no_vector_is_a_usage_error(cli, tmp_path):
    result = cli("generate", tmp_path / "a.h5", "--wind", "east")
    assert (result.exit_code, "one number for each direction" in result.stderr) == (2, True)


def velocity_at(mesh, k, u, points):
    offsets = points[:, None] - mesh.points[mesh.cells[:, 0]]
    local = np.einsum("cax,pcx->pca", mesh.inverse_jacobian, offsets)
    barycentric = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
    cell = barycentric.min(axis=2).argmax(axis=1)
    basis = lagrange(2, k).values(barycentric[np.arange(len(points)), cell])
    return np.einsum("pi,pix->px", basis, u.reshape(len(mesh.cells), -1, 2)[cell])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_cavity_at_re_1000_agrees_with_ghia_ghia_and_shin(method):
    points, cells = box_arrays(2, 24)
    mesh = Mesh((1 - np.cos(np.pi * points)) / 2, cells)
    lid = Problem(boundary_velocity={"top": (1, 0)})
    system = generate(lid, mesh=mesh, degree=3, method=method, reynolds=1000)
    u = solution(system)["u"]
    across = velocity_at(mesh, 3, u, np.array([(0.5, y) for y in GHIA_U]))[:, 0]
    upward = velocity_at(mesh, 3, u, np.array([(x, 0.5) for x in GHIA_V]))[:, 1]
    gaps = abs(across - [*GHIA_U.values()]).max(), abs(upward - [*GHIA_V.values()]).max()
    print(f"{method}: {gaps[0]:.4f} in u, {gaps[1]:.4f} in v; {system.description}")
    assert max(gaps) < 0.02
