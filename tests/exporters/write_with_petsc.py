"""Write the system in plain.mat with PETSc, on any number of ranks: `HOW MATRIX_TYPE`."""

import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from export_petsc import export_petsc
from petsc4py import PETSc

how, matrix_type = sys.argv[1:]
plain = scipy.io.loadmat("plain.mat")
FIELDS = "u", "ubar", "p", "pbar"


def vec(values):
    v = PETSc.Vec().createMPI(len(values))
    v.array[:] = np.ravel(values)[slice(*v.owner_range)]
    return v


def index_set(values):
    return PETSc.IS().createGeneral(vec(values).array.astype(PETSc.IntType))


def mat(A):
    mine = sp.csr_matrix(A)[slice(*vec(np.zeros(A.shape[0])).owner_range)]
    return PETSc.Mat().createAIJ(A.shape, csr=(mine.indptr, mine.indices, mine.data))


fields = {field: index_set(plain[f"rows_{field}"]) for field in FIELDS}
K, b = mat(plain["matrix"] + 0 * sp.eye(len(plain["rhs"]))), vec(plain["rhs"])
if matrix_type == "sbaij":
    K.setOption(PETSc.Mat.Option.SYMMETRIC, True)
if matrix_type == "nest":
    rows = [plain[f"rows_{field}"].ravel() for field in FIELDS]
    K = PETSc.Mat().createNest([[mat(plain["matrix"][r][:, c]) for c in rows] for r in rows])
    fields = dict(zip(FIELDS, K.getNestISs()[0], strict=True))
    b = PETSc.Vec().createWithArray(np.concatenate([vec(plain["rhs"][r]).array for r in rows]))
else:
    K = K.convert(matrix_type)

if how == "exporter":
    export_petsc("out.h5", K, fields, b)
elif how == "binary":
    viewer = PETSc.Viewer().createBinary("out.dat", "w")
    for item in (K, b, *fields.values()):
        item.view(viewer)
    viewer.destroy()
elif how == "load":
    viewer = PETSc.Viewer().createBinary("exported.dat")
    K, b = PETSc.Mat().load(viewer), PETSc.Vec().load(viewer)
    x = PETSc.Vec().load(PETSc.Viewer().createBinary("x.petsc"))
    PETSc.Sys.Print((K * x - b).norm() / b.norm(), PETSc.IS().create().load(viewer).size)
else:
    Path("out").mkdir(exist_ok=True)
    for name, part in plain.items():
        if name.startswith(("__", "rows_")) or name in ("matrix", "rhs"):
            continue
        item = (mat if sp.issparse(part) else index_set if "cells" in name else vec)(part)
        item.setName(name)
        if how == "blocks":
            viewer = PETSc.Viewer().createBinary(f"out/{name}.dat", "w")
        else:
            viewer = PETSc.Viewer().createASCII(f"out/{name}.txt", "w")
            viewer.pushFormat(getattr(PETSc.Viewer.Format, how))
        item.view(viewer)
        viewer.destroy()
