"""Navier-Stokes in a driven cavity, by Newton's method in DOLFINx 0.10 or later.

mpiexec -n 2 python docs/examples/dolfinx_snes.py
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

import blockprec.petsc

REYNOLDS = 100

square = mesh.create_unit_square(MPI.COMM_WORLD, 24, 24)
velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
pressure = basix.ufl.element("Lagrange", "triangle", 1)
W = fem.functionspace(square, basix.ufl.mixed_element([velocity, pressure]))

V = W.sub(0).collapse()[0]
lid = fem.Function(V)
lid.interpolate(lambda x: (4 * x[0] * (1 - x[0]) * np.isclose(x[1], 1), 0 * x[0]))
square.topology.create_connectivity(1, 2)
walls = fem.locate_dofs_topological((W.sub(0), V), 1, mesh.exterior_facet_indices(square.topology))

w = fem.Function(W)
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
momentum = ufl.inner(ufl.grad(u), ufl.grad(v)) / REYNOLDS + ufl.inner(ufl.grad(u) * u, v)
residual = (momentum - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx

problem = NonlinearProblem(
    residual,
    w,
    bcs=[fem.dirichletbc(lid, walls, W.sub(0))],
    petsc_options_prefix="cavity_",
    petsc_options={
        "snes_rtol": 1e-8,
        "snes_error_if_not_converged": True,
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 100,
        "pc_type": "python",
        "pc_python_type": "blockprec.petsc.CondensationPC",
    },
)

# Name the fields by this rank's rows of each. The pressure needs no pin.
first, last = W.dofmap.index_map.local_range
sets = {}
for i, name in enumerate("up"):
    rows = first + np.unique(W.sub(i).dofmap.list)
    sets[name] = PETSc.IS().createGeneral(rows[rows < last].astype(PETSc.IntType))
blockprec.petsc.set_fields(problem.A, **sets)

problem.solve()
snes = problem.solver
PETSc.Sys.Print(
    f"{snes.getIterationNumber()} Newton steps, {snes.getLinearSolveIterations()} iterations, "
    f"residual {snes.getFunctionNorm():.1e}"
)
