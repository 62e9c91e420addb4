"""The measures and the VTU file, from Python and from the command line."""

import json

import h5py
import meshio
import numpy as np
import pytest
from support.direct import direct_solution
from support.simplices import box
from support.tensor_mesh import tensor_cavity

from blockprec.assembly import Measures, Problem, generate, measure, write_vtu
from blockprec.assembly.reference import lagrange
from blockprec.errors import InputError
from blockprec.io import load
from blockprec.io.native import save_solution


def interpolated(dim, k):
    """u = (x, 2y, 3z) and p = x."""
    mesh = box(dim, 2, jitter=0)
    corners = mesh.points[mesh.cells]
    u = lagrange(dim, k).nodes @ corners * np.arange(1, dim + 1)
    p = (lagrange(dim, k - 1).nodes @ corners)[..., 0]
    return generate(mesh=mesh, degree=k, alpha=12 * k**2), {"u": u.ravel(), "p": p.ravel()}


def test_measures_of_known_fields():
    system, fields = interpolated(2, 2)
    result = measure(system, fields, Problem(exact_velocity=(0, 0), exact_pressure=1e3))
    assert result == Measures(*map(pytest.approx, (np.sqrt(5 / 3), np.sqrt(1 / 12), 3, 0)))
    fields["u"][:12] += np.tile([1, -1], 6)  # the first cell now leaks through its diagonal
    assert measure(system, fields).normal_jump == pytest.approx(np.sqrt(2))
    assert measure(system, fields).velocity_error is None


@pytest.mark.parametrize(("dim", "k"), [(2, 1), (2, 3), (3, 2), (3, 4)])
def test_vtu_holds_the_fields_on_positive_cells_that_fill_the_domain(tmp_path, dim, k):
    write_vtu(*interpolated(dim, k), tmp_path / "flow.vtu")
    grid = meshio.read(tmp_path / "flow.vtu")
    np.testing.assert_allclose(grid.point_data["velocity"], grid.points * [1, 2, 3], atol=1e-14)
    if k > 1:
        np.testing.assert_allclose(grid.point_data["pressure"], grid.points[:, 0] - 0.5, atol=1e-13)
    corners = grid.points[grid.cells[0].data, :dim]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / (2 if dim == 2 else 6)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1)


def test_foreign_systems_and_solutions_are_refused():
    system, fields = interpolated(2, 2)
    with pytest.raises(InputError, match="does not record its mesh"):
        measure(tensor_cavity(), fields)
    with pytest.raises(InputError, match="solution of this system"):
        measure(system, interpolated(2, 3)[1])
    with pytest.raises(InputError, match="no field p"):
        measure(system, {"u": fields["u"]})
    system.extras["generator"]["degree"] = 3
    with pytest.raises(InputError, match="do not match the blocks"):
        measure(system, fields)


def test_generate_then_measure_from_files(cli, tmp_path):
    system, solution, vtu = (tmp_path / name for name in ("system.h5", "solution.h5", "flow.vtu"))
    options = {"problem": "manufactured", "degree": 3, "method": "edg", "viscosity": 0.1}
    made = cli("generate", system, "--json", *(f"--{key}={v}" for key, v in options.items()))
    assert (options | {"cells": 176, "alpha": 36}).items() <= json.loads(made.stdout).items()
    with h5py.File(system) as file:
        assert {"cells", "rhs", "M", "Mbar"} < set(file)
        assert file["A_uu"].attrs["format"] == "csr"

    fields = direct_solution(load(system))
    save_solution(fields, solution)
    report = json.loads(cli("measure", system, solution, "--json", "--vtu", vtu).stdout)
    assert report == pytest.approx(vars(measure(generate(**options), fields)))
    assert len(meshio.read(vtu).points) == 176 * 10
    assert f"{report['velocity_error']:.3e}" in cli("measure", system, solution).stdout
    for source in (system, solution):
        refused = cli("measure", system, solution, "--vtu", source)
        assert (refused.exit_code, "overwrite an input" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("words", "message"), [(["--alpha", 2], "needs alpha > "), (["--refine", 20], "GB of memory")]
)
def test_a_refused_request_leaves_the_old_file(cli, tmp_path, words, message):
    (out := tmp_path / "out.h5").write_text("old")
    result = cli("generate", out, "--json", *words)
    assert (result.exit_code, result.stdout, out.read_text()) == (2, "", "old")
    assert message in result.stderr
