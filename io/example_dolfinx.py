"""HDG Stokes in DOLFINx 0.11, solved by blockprec: `python example_dolfinx.py`.

The exact solution u = (y^2, x^2), p = x + y - 1 lies in the spaces, so the errors are the solver's.
"""

import subprocess

import numpy as np
import ufl
from dolfinx import fem, mesh
from export_dolfinx import export_dolfinx
from mpi4py import MPI
from ufl import div, dot, grad, inner

k = 2
alpha = 4 * k**2
domain = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
domain.topology.create_connectivity(1, 2)
facets = np.arange(domain.topology.index_map(1).size_local, dtype=np.int32)
skeleton, facet_map, *_ = mesh.create_submesh(domain, 1, facets)
x, y = ufl.SpatialCoordinate(domain)
u_exact, p_exact, force = ufl.as_vector((y**2, x**2)), x + y - 1, ufl.as_vector((-1.0, -1.0))

spaces = {
    "u": fem.functionspace(domain, ("DG", k, (2,))),
    "ubar": fem.functionspace(skeleton, ("DG", k, (2,))),
    "p": fem.functionspace(domain, ("DG", k - 1)),
    "pbar": fem.functionspace(skeleton, ("DG", k)),
}
product = ufl.MixedFunctionSpace(*spaces.values())
(u, ubar, p, pbar), (v, vbar, q, qbar) = ufl.TrialFunctions(product), ufl.TestFunctions(product)
n = ufl.FacetNormal(domain)
h = 2 * ufl.CellVolume(domain) / ufl.FacetArea(domain)

# Cell boundaries are integrated as exterior facets, listed as pairs (cell, local facet).
sides = np.indices((domain.topology.index_map(2).size_local, 3), dtype=np.int32)
dK = ufl.Measure("ds", domain, subdomain_data=[(1, sides.transpose(1, 2, 0).ravel())])(1)
dx, ds = ufl.dx(domain), ufl.ds(domain)

a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
a += alpha / h * inner(u - ubar, v - vbar) * dK
a -= (inner(dot(grad(u), n), v - vbar) + inner(dot(grad(v), n), u - ubar)) * dK
a += (pbar * dot(v, n) + qbar * dot(u, n)) * dK
L = inner(force, v) * dx + dot(u_exact, n) * qbar * ds
mass = p * q * dx + h * pbar * qbar * dK
a, L, mass = (fem.form(ufl.extract_blocks(form), entity_maps=[facet_map]) for form in (a, L, mass))

u_h, ubar_h, p_h, _ = functions = [fem.Function(V) for V in spaces.values()]
ubar_h.interpolate(lambda X: np.vstack((X[1] ** 2, X[0] ** 2)))
wall = facet_map.sub_topology_to_topology(mesh.exterior_facet_indices(domain.topology), True)
skeleton.topology.create_connectivity(1, 1)
bc = fem.dirichletbc(ubar_h, fem.locate_dofs_topological(spaces["ubar"], 1, wall))

export_dolfinx("stokes.h5", spaces, a, L, [bc], mass=mass)
subprocess.run(["blockprec", "solve", "stokes.h5", "--rtol", "1e-10", "-o", "x.npy"], check=True)
ends = np.cumsum([function.x.array.size for function in functions])
for function, values in zip(functions, np.split(np.load("x.npy"), ends[:-1]), strict=True):
    function.x.array[:] = values

p_h.x.array[:] -= fem.assemble_scalar(fem.form(p_h * dx))
for name, error in ("velocity", u_h - u_exact), ("pressure", p_h - p_exact):
    print(f"{name} error {fem.assemble_scalar(fem.form(inner(error, error) * dx)) ** 0.5:.1e}")
