"""The PETSc back end. It needs petsc4py and mpi4py; see docs/petsc.md."""
