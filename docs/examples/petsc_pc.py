"""blockprec as the preconditioner of your own PETSc solver.

mpiexec -n 2 python docs/examples/petsc_pc.py -ksp_monitor -pc_blockprec_spec bab
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

import blockprec  # noqa: E402
import blockprec.petsc  # noqa: E402

# This stands for your assembly: a four-field matrix, with its unknowns in any order.
system = blockprec.generate("channel")
names = np.repeat(list(system.sizes), list(system.sizes.values()))
order = np.random.default_rng(0).permutation(names.size)
K, field = system.matrix()[order][:, order], names[order]

b = PETSc.Vec().createMPI(field.size)
lo, hi = b.getOwnershipRange()
b.array[:] = np.concatenate([system.rhs[name] for name in system.sizes])[order][lo:hi]
rows = K[lo:hi]
indptr, indices = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)
A = PETSc.Mat().createAIJ((b.getSizes(), b.getSizes()), csr=(indptr, indices, rows.data))

# Name the fields, by this rank's rows of each, as you would for PCFIELDSPLIT.
own = np.arange(lo, hi, dtype=PETSc.IntType)
sets = {name: PETSc.IS().createGeneral(own[field[lo:hi] == name]) for name in system.sizes}
blockprec.petsc.set_fields(A, **sets)

options = PETSc.Options()
options["pc_type"] = "python"
options["pc_python_type"] = "blockprec.petsc.CondensationPC"
ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setType("fgmres")
ksp.setGMRESRestart(200)
ksp.setTolerances(rtol=1e-8)
ksp.setFromOptions()
x = b.duplicate()
ksp.solve(b, x)

residual = (b - A * x).norm() / b.norm()
PETSc.Sys.Print(f"{ksp.getIterationNumber()} iterations, relative residual {residual:.1e}")
ksp.destroy()  # PETSc 3.18 cannot free a Python PC once Python has ended
