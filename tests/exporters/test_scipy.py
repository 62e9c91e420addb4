from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

LAYOUTS = pytest.mark.parametrize("layout", ["blocks", "monolithic"])


def write_folder(parts, write_matrix, write_vector):
    Path("out").mkdir()
    for name, part in parts.items():
        (write_matrix if sp.issparse(part) else write_vector)(f"out/{name}", part)


@LAYOUTS
@pytest.mark.parametrize("storage", ["csr", "csc", "coo", "bsr"])
def test_npz(reference, layout, storage):
    parts = getattr(reference, layout)
    write_folder(parts, lambda file, A: sp.save_npz(file, A.asformat(storage)), np.save)
    reference.check("out")


@LAYOUTS
@pytest.mark.parametrize("symmetric", [False, True])
def test_matrix_market(reference, layout, symmetric):
    def write(file, A):
        half = symmetric and A.shape[0] == A.shape[1]
        scipy.io.mmwrite(file, A, symmetry="symmetric" if half else "general")

    write_folder(getattr(reference, layout), write, lambda f, v: scipy.io.mmwrite(f, v[:, None]))
    reference.check("out")


@LAYOUTS
@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_mat(reference, layout, options):
    scipy.io.savemat("out.mat", getattr(reference, layout), **options)
    reference.check("out.mat")
