"""Systems that NGSolve and DOLFINx assembled, with iteration counts from exact block solves."""

import functools
import json

import pytest
from support.stokes import back, full_residual, scrambling, velocity_error
from support.variants import in_basis

import blockprec
from blockprec import Solver, solve
from blockprec.condensation.workspace import Workspace

pytestmark = pytest.mark.usefixtures("auto_iterates")

SMALL = [
    "dolfinx-square-hdg-k2",
    "ngsolve-channel-hdg-k2",
    "ngsolve-smallcube-edg-k2",
    "ngsolve-smallcube-hdg-k2",
    "ngsolve-square-edg-k2",
    "ngsolve-square-edghdg-k2",
    "ngsolve-square-hdg-k1",
    "ngsolve-square-hdg-k2",
    "ngsolve-square-hdg-k4",
]
MEDIUM = [
    "dolfinx-cube-hdg-k2",
    "dolfinx-square-r2-hdg-k2",
    "ngsolve-cube-edghdg-k2",
    "ngsolve-square-r2-hdg-k2",
]
LARGE = ["dolfinx-cube-r1-hdg-k2", "dolfinx-square-r3-hdg-k2"]


def slow(names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@functools.lru_cache(1)
def read(shared, name):
    return blockprec.load(shared / "systems" / f"{name}.h5")


@pytest.fixture(scope="module", params=SMALL + slow(MEDIUM + LARGE))
def name(request):
    return request.param


def test_every_system_is_listed(shared):
    assert {path.stem for path in (shared / "systems").glob("*.h5")} == {*SMALL, *MEDIUM, *LARGE}


@pytest.mark.parametrize("file", SMALL + slow(MEDIUM))
def test_iterations_with_exact_blocks(shared, file):
    system = read(shared, file)
    expected = json.loads((shared / "systems" / "expected.json").read_text())[f"{file}.h5"]
    assert system.sizes == expected["unknowns"]
    assert len(expected["iterations"]) == 7
    work = Workspace(system)  # shares the factorisations
    for spec, count in expected["iterations"].items():
        result = Solver(work, spec).solve()
        assert result.converged, spec
        assert abs(result.iterations - count) <= max(3, 0.05 * count), spec
        assert full_residual(system, result.fields) < 1e-6, spec


def test_the_papers_three_converge_with_multigrid(shared, name):
    system = read(shared, name)
    work = Workspace(system)
    for spec in ("mbar", "bab", "3x3"):
        result = Solver(work, spec).solve()
        assert result.converged, spec
        assert full_residual(system, result.fields) < 1e-6, spec


def test_auto_needs_few_iterations(shared, name):
    system = read(shared, name)
    result = solve(system)
    assert result.converged
    assert result.nullity == ("channel" not in name)
    assert result.iterations <= (50 if "cube" in name or "k4" in name else 40)
    assert full_residual(system, result.fields) < 1e-6


def test_mass_is_conserved_at_a_loose_tolerance(shared, name):
    system = read(shared, name)
    u = solve(system, rtol=1e-2).u
    assert abs(system.B_pu @ u - system.rhs["p"]).max() < 1e-13 * (abs(system.B_pu) @ abs(u)).max()


@pytest.mark.parametrize("mesh", ["square", *slow(["square-r2"])])
def test_the_basis_does_not_matter_to_auto(shared, mesh):
    counts = []
    for code in ("ngsolve", "dolfinx"):
        system = read(shared, f"{code}-{mesh}-hdg-k2")
        T, reference = scrambling(system), solve(system, "bab:inner=direct", rtol=1e-12).fields
        plain, scrambled = solve(system), solve(in_basis(system, T))
        assert velocity_error(system, plain.fields, reference) < 1e-5
        assert velocity_error(system, back(T, scrambled.fields), reference) < 1e-5
        counts += [plain.iterations, scrambled.iterations]
    assert max(counts) <= 1.3 * min(counts)


# The iterations of release 0.1.0, which later ones may lower, but not raise by more than two.
# A long run of MINRES may hover at the tolerance for several steps, and so gets 2%.
RELEASED_NAMES = ("auto", "mbar", "bab", "3x3", "cmbar", "upper", "lower")
RELEASED = {
    "dolfinx-cube-hdg-k2": (30, 201, 160, 284, 62, 30, 30),
    "dolfinx-square-hdg-k2": (22, 103, 85, 147, 44, 22, 24),
    "dolfinx-square-r2-hdg-k2": (21, 105, 88, 149, 41, 21, 23),
    "ngsolve-channel-hdg-k2": (27, 131, 128, 186, 52, 27, 27),
    "ngsolve-cube-edghdg-k2": (34, 224, 134, 344, 76, 34, 36),
    "ngsolve-smallcube-edg-k2": (23, 121, 85, 231, 47, 23, 23),
    "ngsolve-smallcube-hdg-k2": (25, 157, 114, 225, 52, 25, 26),
    "ngsolve-square-edg-k2": (30, 108, 69, 155, 52, 30, 30),
    "ngsolve-square-edghdg-k2": (30, 109, 71, 158, 55, 30, 31),
    "ngsolve-square-hdg-k1": (28, 160, 135, 226, 54, 28, 29),
    "ngsolve-square-hdg-k2": (21, 103, 85, 147, 44, 21, 23),
    "ngsolve-square-hdg-k4": (27, 180, 133, 211, 52, 27, 27),
    "ngsolve-square-r2-hdg-k2": (22, 105, 89, 149, 41, 22, 23),
}


@pytest.mark.parametrize("file", SMALL + slow(MEDIUM))
def test_no_more_iterations_than_released(shared, file):
    work = Workspace(read(shared, file))
    for spec, count in zip(RELEASED_NAMES, RELEASED[file], strict=True):
        assert Solver(work, spec).solve().iterations <= count + max(2, 0.02 * count), spec
