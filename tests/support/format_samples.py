"""One small matrix and one vector, in every layout that the readers know."""

import io
import json
import struct

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

A = np.array([[1500, 0, 0, -0.25], [0, 0, 0, 0], [2.5, 0.125, 0, 7]])
V = np.array([0.5, -1500, 0, 2.25, 1e-3])
CSR, CSC, COO = sp.csr_array(A), sp.csc_array(A), sp.coo_array(A)


def lines(template, base=1):
    """One line for each entry of A."""
    entries = zip(COO.row + base, COO.col + base, COO.data, strict=True)
    return "".join(template.format(*entry) + "\n" for entry in entries)


def column(values, template="{}"):
    return "".join(template.format(value) + "\n" for value in values)


TRIPLETS = lines("{} {} {:.14e}")
BANNER = "%%MatrixMarket matrix coordinate real general\n"

MATRIX_TEXTS = {
    "mtx": f"{BANNER}% a comment\n3 4 5\n{TRIPLETS}",
    "mtx array": "%%MatrixMarket matrix array real general\n3 4\n" + column(A.T.flat, "{:.8e}"),
    "mfem matlab": f"% size 3 4\n% Non Zeros 5\n{TRIPLETS}3 4 0.00000000000000e+00\n",
    "mfem old matlab": f"% size 3 4\n% Non Zeros 5\n{TRIPLETS}",
    "mfem operator": lines("{:+} {:+} {:+e}"),
    "mfem csr": column([3, *CSR.indptr + 1, *CSR.indices + 1, *CSR.data]),
    "mfem csr2": column([3, 4, *CSR.indptr, *CSR.indices, *CSR.data]),
    "mfem print": "[row 0]\n (3,-0.25) (0,1500)\n[row 1]\n[row 2]\n (3,7) (1,0.125)\n (0,2.5)\n",
    "ngsolve": "Row 0:   0: 1500   3: -0.25\nRow 1:\nRow 2:   0: 2.5   1: 0.125   3: 7\n",
    "zero-based": lines("{} {} {}", base=0),
    "size line": f"3 4 5\n{TRIPLETS}",
    "shape line": f"3 4\n{TRIPLETS}",
    "save -ascii": lines("   {:.7e}   {:.7e}   {:.7e}"),
    "dense": "".join(" ".join(f"{a:.7e}" for a in row) + "\n" for row in A),
    "deal.II": lines("({},{}) {}", base=0),
    "deal.II across": lines(" {},{}:{}", base=0).replace("\n", "") + "\n",
    "hypre": "0 2 0 3\n" + lines("{} {} {:.14e}", base=0),
    "petsc matlab": (
        "%Mat Object: 1 MPI process\n%  type: seqaij\n% Size = 3 4 \n% Nonzeros = 5 \n"
        f"zzz = zeros(5,3);\nzzz = [\n{TRIPLETS}];\n Mat_0x84000001_0 = spconvert(zzz);\n"
    ),
    "petsc view": (
        "Mat Object: A 2 MPI processes\n  type: mpiaij\nrow 0: (0, 1500.)  (3, -0.25) \n"
        "row 1:\nrow 2: (0, 2.5)  (1, 0.125)  (3, 7.) \n"
    ),
    "octave": (
        "# Created by Octave\n# name: A\n# type: sparse matrix\n# nnz: 5\n# rows: 3\n"
        f"# columns: 4\n{TRIPLETS}\n\n"
    ),
}

VECTOR_TEXTS = {
    "column": column(V),
    "row": " ".join(map(str, V)) + "\n",
    "wrapped": "0.5 -1500 0 2.25\n0.001\n",
    "counted": "5\n" + column(V, "{:.14e}"),
    "mtx vector": "%%MatrixMarket vector array real general\n5\n" + column(V),
    "hypre vector": "0 4\n" + "".join(f"{i} {v:.14e}\n" for i, v in enumerate(V)),
    "petsc vec": f"%Vec Object: v 1 MPI process\n%  type: seq\nv = [\n{column(V)}];\n",
    "petsc vec view": f"Vec Object: 1 MPI process\n  type: seq\nProcess [0]\n{column(V)}",
    "octave column": f"# name: v\n# type: matrix\n# rows: 5\n# columns: 1\n{column(V)}",
}


def saved(write, *arguments, **options):
    """The bytes that `write(file, ...)` produces."""
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def petsc(index=">i4", scalar=">f8"):
    integers = [1211216, 3, 4, 5, *np.diff(CSR.indptr), *CSR.indices]
    return np.array(integers, index).tobytes() + CSR.data.astype(scalar).tobytes()


def big_endian_mat():
    def element(kind, body):
        return struct.pack(">II", kind, len(body)) + body + bytes(-len(body) % 8)

    def integers(values):
        return element(5, np.array(values, ">i4").tobytes())

    flags, name = element(6, struct.pack(">II", 5, 5)), struct.pack(">HH4s", 1, 1, b"A")
    entries = integers(CSC.indices) + integers(CSC.indptr)
    values = element(7, CSC.data.astype(">f4").tobytes())
    array = flags + integers([3, 4]) + name + entries + values
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + element(14, array)


def hdf5(datasets, attributes=None, header=b""):
    """A file with the one group A."""
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512 if header else 0) as root:
        group = root.create_group("A")
        group.update(datasets)
        group.attrs.update(attributes or {})
    return header + file.getvalue()[len(header) :]


def binsparse(layout, shape=(3, 4), values_type="float64", extra=None, **arrays):
    description = {"version": "0.1", "format": layout, "shape": shape}
    description |= {"number_of_stored_values": 5, "data_types": {"values": values_type}}
    return hdf5(arrays, {"binsparse": json.dumps({"binsparse": description | (extra or {})})})


def scipy_arrays(matrix):
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def epetra(first_id=0, step=1):
    ids = {"ROW": first_id + step * COO.row, "COL": COO.col, "VAL": COO.data}
    counts = {"NumGlobalRows": 3, "NumGlobalCols": [4], "NumGlobalNonzeros": 5}
    return hdf5({"__type__": np.bytes_("Epetra_RowMatrix"), **ids, **counts})


BINARIES = {
    "petsc": petsc(),
    "petsc 64": petsc(">i8"),
    "petsc single": petsc(scalar=">f4"),
    "petsc dense": np.array([1211216, 3, 4, -1], ">i4").tobytes() + A.astype(">f8").tobytes(),
    "v4": saved(scipy.io.savemat, {"A": CSC}, format="4"),
    "v4 dense": saved(scipy.io.savemat, {"A": A}, format="4"),
    "v6": saved(scipy.io.savemat, {"A": CSC}),
    "v6 big-endian": big_endian_mat(),
    "v6 struct": saved(scipy.io.savemat, {"s": {"inner": {"A": CSC}}}),
    "v7": saved(scipy.io.savemat, {"A": CSC}, do_compression=True),
    "v7 struct": saved(scipy.io.savemat, {"s": {"A": A}}, do_compression=True),
    "npy": saved(np.save, np.asfortranarray(A.astype(">f4"))),
    "npz dense": saved(np.savez, A=A),
    "npz by hand": saved(np.savez, shape=(3, 4), **scipy_arrays(CSC)),
    "npz bsr": saved(sp.save_npz, CSR.tobsr((3, 2)), compressed=False),
    **{f"npz {f}": saved(sp.save_npz, CSR.asformat(f)) for f in ("csr", "csc", "coo", "dia")},
}

HDF5_FILES = {
    "v7.3": hdf5(
        {"data": CSC.data, "ir": CSC.indices.astype("u8"), "jc": CSC.indptr.astype("u8")},
        {"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": np.uint64(3)},
        header=b"MATLAB 7.3 MAT-file",
    ),
    "octave hdf5": hdf5(
        {"type": np.bytes_("sparse matrix"), "value/nr": 3, "value/nc": 4, "value/nz": 5}
        | {"value/cidx": CSC.indptr[:, None], "value/ridx": CSC.indices[:, None]}
        | {"value/data": CSC.data[:, None]},
        {"OCTAVE_NEW_FORMAT": 1},
    ),
    "octave hdf5 dense": hdf5({"type": "matrix", "value": A.T}, {"OCTAVE_NEW_FORMAT": 1}),
    "julia": hdf5(
        {"m": 3, "n": 4, "colptr": CSC.indptr + 1, "rowval": CSC.indices + 1, "nzval": CSC.data}
    ),
    "h5sparse": hdf5(scipy_arrays(CSC), {"h5sparse_format": "csc", "h5sparse_shape": (3, 4)}),
    "anndata": hdf5(scipy_arrays(CSR), {"encoding-type": "csr_matrix", "shape": (3, 4)}),
    "10x": hdf5(scipy_arrays(CSC) | {"shape": (3, 4)}),
    "format 1": hdf5({"data": COO.data, "row": COO.row, "col": COO.col}, {"shape": (3, 4)}),
    "libmesh": hdf5(
        {"row_offsets": CSR.indptr, "cols": CSR.indices, "vals": CSR.data},
        {"num_rows": 3, "num_cols": [4]},
    ),
    "epetra": epetra(),
    "binsparse CSR": binsparse(
        "CSR", pointers_to_1=CSR.indptr, indices_1=CSR.indices, values=CSR.data
    ),
    "binsparse CSC": binsparse(
        "CSC", pointers_to_1=CSC.indptr, indices_1=CSC.indices, values=CSC.data
    ),
    "binsparse DCSR": binsparse(
        "DCSR", indices_0=[0, 2], pointers_to_1=[0, 2, 5], indices_1=CSR.indices, values=CSR.data
    ),
    "binsparse COO": binsparse("COO", indices_0=COO.row, indices_1=COO.col, values=COO.data),
    "binsparse COOC": binsparse("COOC", indices_0=COO.col, indices_1=COO.row, values=COO.data),
    "binsparse DMATC": binsparse("DMATC", values=A.T.ravel()),
    "dataset": hdf5({"dense": A}),
}

TEXTS = MATRIX_TEXTS | VECTOR_TEXTS
FILES = {name: text.encode() for name, text in TEXTS.items()} | BINARIES | HDF5_FILES


def full(array):
    return array.toarray() if sp.issparse(array) else array


def matches(name, array):
    """Whether `array` is exactly what the sample `name` holds."""
    if name in VECTOR_TEXTS:
        return np.array_equal(array.ravel(), V)
    return np.array_equal(full(array), A)


def mutated(data, rng):
    """`data` with a few random faults."""
    data = bytearray(data)
    extremes = [b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\xff" * 8, bytes(4), b"\0\0\0\x01"]
    words = [b"99999999999", b"-1", b"1e400", b"nan", b"\n", b" ", b"0", b"1e30", b"2.5", b","]
    for _ in range(rng.randint(1, 3)):
        at, action = rng.randrange(len(data) + 1), rng.randrange(10)
        if action < 4:
            data[at : at + 1] = bytes([rng.randrange(256)])
        elif action < 6:
            extreme = rng.choice(extremes)
            data[at - at % 4 : at - at % 4 + len(extreme)] = extreme
        elif action < 8:
            data[at : at + rng.randrange(3)] = rng.choice(words)
        elif action == 8:
            del data[at : at + rng.randint(1, 20)]
        else:
            data[at:at] = data[rng.randrange(len(data) + 1) :][:30]
    return bytes(data)
