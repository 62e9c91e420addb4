"""Complex values, from files that SciPy, NumPy and h5py write, or that are built to the layout."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from blockprec.io import read_matrix

A = np.array([[2, 1 - 3j, 0], [1 + 3j, 5, 0.5j], [0, -0.5j, 7]])
SPARSE = sp.csc_array(A)
ENTRIES = list(zip(*np.nonzero(A.T)[::-1], SPARSE.data, strict=True))


def text(content):
    return lambda path: path.write_text(content)


def hdf5(values, **attributes):
    def write(path):
        with h5py.File(path, "w") as file:
            file["A"] = values
            file["A"].attrs.update(attributes)

    return write


def triplets(line):
    return "".join(line.format(i + 1, j + 1, z.real, z.imag) for i, j, z in ENTRIES)


WRITERS = {
    "a.npy": lambda path: np.save(path, A),
    "a.npz": lambda path: sp.save_npz(path, SPARSE),
    "general.mtx": lambda path: scipy.io.mmwrite(path, SPARSE, symmetry="general"),
    "hermitian.mtx": lambda path: scipy.io.mmwrite(path, SPARSE, symmetry="hermitian"),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, A, symmetry="hermitian"),
    "dense4.mat": lambda path: scipy.io.savemat(path, {"A": A}, format="4"),
    "sparse4.mat": lambda path: scipy.io.savemat(path, {"A": SPARSE}, format="4"),
    "dense5.mat": lambda path: scipy.io.savemat(path, {"A": A}),
    "sparse5.mat": lambda path: scipy.io.savemat(path, {"A": SPARSE}, do_compression=True),
    "h5py.h5": hdf5(A),
    "petsc.h5": hdf5(np.stack([A.real, A.imag], axis=-1), complex=1),
    "petsc.m": text(
        "% Size = 3 3\nzzz = zeros(7,4);\nzzz = [\n"
        + triplets("{} {} {} {}\n")
        + "];\nA = spconvert(zzz);\n"
    ),
    "octave.txt": text(
        "# name: A\n# type: sparse complex matrix\n# nnz: 7\n# rows: 3\n# columns: 3\n"
        + triplets("{} {} ({},{})\n")
    ),
    "a.cha": text(
        f"{'title':72}{'key':8}\n{3:14}{1:14}{1:14}{1:14}{0:14}\n"
        f"{'CHA':14}{3:14}{3:14}{5:14}{0:14}\n{'(4I2)':16}{'(5I2)':16}{'(10F5.1)':20}\n"
        " 1 3 5 6\n 1 2 2 3 3\n  2.0  0.0  1.0  3.0  5.0  0.0  0.0 -0.5  7.0  0.0\n"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_complex_matrix_is_read(name, tmp_path):
    WRITERS[name](tmp_path / name)
    found = read_matrix(tmp_path / name)
    assert np.array_equal(found.toarray() if sp.issparse(found) else found, A)
