import numpy as np
import pytest
from support.foreign import assert_same

import blockprec

PYTHON = "{root}/.venv-ngsolve/bin/python"


def test_the_example_finds_the_exact_solution(check_example):
    system = check_example(PYTHON, "{root}/io/example_ngsolve.py")
    assert system.blocks.keys() == {*system.REQUIRED, "M", "Mbar"}


def test_symmetric_storage_and_the_answer_of_ngsolve_itself(run):
    script = """
import numpy as np
from example_ngsolve import *
halved = ng.BilinearForm(space, symmetric=True, symmetric_storage=True)
for integrator in a.integrators:
    halved += integrator
export_ngsolve("halved.h5", halved.Assemble(), f, solution, mass=mass)
assert halved.mat.nze < a.mat.nze

a += -1e-10 * p * q * dx
ours = u_h.vec.FV().NumPy().copy()
u_h.vec[:] = 0
inverse = a.Assemble().mat.Inverse(space.FreeDofs(), inverse="umfpack")
solution.vec.data += inverse * (f.vec - a.mat * solution.vec)
np.save("both.npy", [ours, u_h.vec.FV().NumPy()])
"""
    run(PYTHON, "-c", script)
    assert_same(blockprec.load("halved.h5"), blockprec.load("stokes.h5"), 1e-12)
    np.testing.assert_allclose(*np.load("both.npy"), atol=1e-7)


PRODUCT_SPACES = """
import subprocess, sys
import ngsolve as ng
import numpy as np
from export_ngsolve import export_ngsolve, import_solution

kind, condense = sys.argv[1], sys.argv[2] == "True"
mesh = ng.Mesh(ng.unit_square.GenerateMesh(maxh=0.25))
n, h, dx, dK = ng.specialcf.normal(2), ng.specialcf.mesh_size, ng.dx, ng.dx(element_boundary=True)
trace = ng.FacetFESpace(mesh, order=2, dirichlet="left|top")
if kind == "darcy":  # written with the signs that make it skew
    flux = ng.Discontinuous(ng.HDiv(mesh, order=2))
    space, fields = ng.FESpace([flux, ng.L2(mesh, order=1), trace]), ("q", "p", "pbar")
    (q, p, pbar), (r, w, wbar) = space.TnT()
    form = (q * r - p * ng.div(r) + ng.div(q) * w) * dx + (pbar * (r * n) - (q * n) * wbar) * dK
    load = ng.x * w * dx
elif kind == "wind":
    space, fields = ng.L2(mesh, order=2) * trace, ("T", "Tbar")
    (u, ubar), (v, vbar) = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    form = (du * dv + 3 * du[0] * v) * dx + 40 / h * (u - ubar) * (v - vbar) * dK
    form += (-du * n * (v - vbar) - dv * n * (u - ubar)) * dK
    load = ng.x * v * dx
else:
    pressures = ng.L2(mesh, order=1), ng.FacetFESpace(mesh, order=2)
    space = ng.FESpace([ng.VectorL2(mesh, order=2), trace, trace, *pressures])
    fields = ("u", "ubar", "ubar", "p", "pbar")
    (u, u1, u2, p, pbar), (v, v1, v2, q, qbar) = space.TnT()
    ubar, vbar, du, dv = ng.CF((u1, u2)), ng.CF((v1, v2)), ng.Grad(u), ng.Grad(v)
    form = (ng.InnerProduct(du, dv) - p * ng.div(v) - q * ng.div(u)) * dx
    form += (40 / h * (u - ubar) * (v - vbar) - (du * n) * (v - vbar) - (dv * n) * (u - ubar)) * dK
    form += (pbar * ((v - vbar) * n) + qbar * ((u - ubar) * n)) * dK
    load = ng.CF((ng.y, 0)) * v * dx

f, ours, theirs = ng.LinearForm(load).Assemble(), ng.GridFunction(space), ng.GridFunction(space)
for solution in (ours, theirs):
    solution.components[2 if kind == "darcy" else 1].Set(ng.x + ng.y, ng.BND)
whole = ng.BilinearForm(form).Assemble()
theirs.vec.data += whole.mat.Inverse(space.FreeDofs(), "umfpack") * (f.vec - whole.mat * theirs.vec)

a = ng.BilinearForm(form, condense=condense).Assemble()
export_ngsolve("s.h5", a, f, ours, fields=fields)
subprocess.run(["blockprec", "solve", "s.h5", "--rtol", "1e-11", "-o", "x.npy"], check=True)
import_solution("x.npy", a, f, ours)
np.save("both.npy", [ours.vec.FV().NumPy(), theirs.vec.FV().NumPy()])
"""


@pytest.mark.parametrize("condense", [False, True])
@pytest.mark.parametrize("kind", ["darcy", "wind", "stokes"])
def test_any_product_space_gives_the_answer_of_ngsolve_itself(run, kind, condense):
    run(PYTHON, "-c", PRODUCT_SPACES, kind, condense)
    assert blockprec.load("s.h5").symmetric == (kind != "wind")
    np.testing.assert_allclose(*np.load("both.npy"), atol=1e-6)


def test_the_time_loop_agrees_with_the_direct_solver(run):
    script = """
import runpy, numpy as np
example = runpy.run_path("{root}/docs/examples/ngsolve_cylinder.py")
flows = [example[name](maxh=0.12, steps=8) for name in ("with_blockprec", "with_direct_solver")]
for i, field in enumerate(["u", "ubar", "p", "pbar"]):
    np.save(field, [flow.components[i].vec.FV().NumPy() for flow in flows])
"""
    assert "step 8" in run(PYTHON, "-c", script)
    for field in ("u", "ubar", "p", "pbar"):
        ours, direct = np.load(f"{field}.npy")
        assert np.linalg.norm(ours - direct) < 1e-5 * np.linalg.norm(direct)


def test_the_loop_benchmark_runs(run):
    report = run(PYTHON, "{root}/tools/benchmark.py", "loop", "--steps", 4, "--maxh", 0.12)
    assert "ratio" in report
    assert "rebuilt" not in report
