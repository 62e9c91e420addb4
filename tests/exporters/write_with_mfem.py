"""Write the blocks in plain.mat to the folder `out`, by the two methods named as arguments."""

import sys
from pathlib import Path

import mfem.ser as mfem
import numpy as np
import scipy.io
import scipy.sparse as sp

matrix_method, vector_method, digits = sys.argv[1], sys.argv[2], int(sys.argv[3])
Path("out").mkdir()
for name, part in scipy.io.loadmat("plain.mat").items():
    if name.startswith(("__", "rows_")) or name in ("matrix", "rhs"):
        continue
    file = f"out/{name}.txt"
    if sp.issparse(part):
        csr = sp.csr_matrix(part)
        getattr(mfem.SparseMatrix(csr), matrix_method)(file, digits)
    elif name.startswith("cells"):
        array = mfem.intArray(part.ravel().tolist())
        (array.Print if vector_method == "Print" else array.Save)(file, digits)
    else:
        values = np.ascontiguousarray(part.ravel())
        getattr(mfem.Vector(values), vector_method)(file, digits)
