"""Taylor-Hood Stokes in PyMFEM, solved by blockprec: `python example_mfem.py`.

The exact solution u = (y^2, x^2), p = x + y - 1 lies in the spaces, so the errors are the solver's.
"""

import subprocess

import mfem.ser as mfem
import numpy as np
from export_mfem import export_mfem

mesh = mfem.Mesh(10, 10, "TRIANGLE")
quadratic, linear = mfem.H1_FECollection(2, 2), mfem.H1_FECollection(1, 2)
V, Q = mfem.FiniteElementSpace(mesh, quadratic, 2), mfem.FiniteElementSpace(mesh, linear)
offsets = mfem.intArray([0, V.GetVSize(), V.GetVSize() + Q.GetVSize()])


class Velocity(mfem.VectorPyCoefficient):
    def EvalValue(self, x: np.ndarray) -> tuple[float, float]:
        return x[1] ** 2, x[0] ** 2


class Pressure(mfem.PyCoefficient):
    def EvalValue(self, x: np.ndarray) -> float:
        return float(x[0] + x[1] - 1)


u_exact, p_exact = Velocity(2), Pressure()
minus_one = mfem.ConstantCoefficient(-1.0)
force = mfem.VectorConstantCoefficient(mfem.Vector([-1.0, -1.0]))

a, b, m = mfem.BilinearForm(V), mfem.MixedBilinearForm(V, Q), mfem.BilinearForm(Q)
a.AddDomainIntegrator(mfem.VectorDiffusionIntegrator())
b.AddDomainIntegrator(mfem.VectorDivergenceIntegrator(minus_one))
m.AddDomainIntegrator(mfem.MassIntegrator())
for form in a, b, m:
    form.Assemble()
    form.Finalize()
f = mfem.LinearForm(V)
f.AddDomainIntegrator(mfem.VectorDomainLFIntegrator(force))
f.Assemble()

matrix, mass = mfem.BlockMatrix(offsets), mfem.BlockMatrix(offsets)
gradient = mfem.Transpose(b.SpMat())
matrix.SetBlock(0, 0, a.SpMat())
matrix.SetBlock(0, 1, gradient)
matrix.SetBlock(1, 0, b.SpMat())
mass.SetBlock(1, 1, m.SpMat())

rhs, x = mfem.BlockVector(offsets), mfem.BlockVector(offsets)
rhs.Assign(0.0)
rhs.GetBlock(0).Assign(f)
u_h, p_h = mfem.GridFunction(), mfem.GridFunction()
u_h.MakeRef(V, x, offsets[0])
p_h.MakeRef(Q, x, offsets[1])
u_h.ProjectCoefficient(u_exact)
wall = mfem.intArray()
V.GetBoundaryTrueDofs(wall)

export_mfem("stokes.h5", matrix, rhs, ("u", "p"), essential=wall.ToList(), x=x, mass=mass)
subprocess.run(["blockprec", "solve", "stokes.h5", "--rtol", "1e-10", "-o", "x.npy"], check=True)
x.GetDataArray()[:] = np.load("x.npy")

p_h.GetDataArray()[:] -= p_h[0] + 1  # the exact pressure is -1 at the first vertex
print(f"velocity error {u_h.ComputeL2Error(u_exact):.1e}")
print(f"pressure error {p_h.ComputeL2Error(p_exact):.1e}")
