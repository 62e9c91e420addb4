import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support.format_samples import CSC, CSR, A, V, full, petsc

from blockprec.errors import InputError
from blockprec.io import read_matrix
from blockprec.io.formats import list_contents, write_matrices

rng = np.random.default_rng(0)
AWKWARD = rng.normal(size=(7, 5)) * 10.0 ** rng.integers(-300, 300, (7, 5))
ARRAYS = {
    "sparse": sp.coo_array(AWKWARD * (AWKWARD > 0)),
    "symmetric": sp.csr_array(np.ones((2, 2)) / 3),
    "zero": sp.csr_array((3, 2)),
    "dense": AWKWARD,
    "vector": AWKWARD[:, 0],
    "indices": np.array([3, 0, 2]),
}


@pytest.mark.parametrize("format", ["mtx", "mat", "npy", "petsc"])
def test_every_bit_comes_back(tmp_path, format):
    for name, array in ARRAYS.items():
        if format != "npy" or not sp.issparse(array):
            write_matrices(tmp_path / "out", {name: array}, format)
            read = full(read_matrix(tmp_path / "out"))
            assert np.array_equal(read.ravel() if array.ndim == 1 else read, full(array)), name
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_petsc_layout(tmp_path):
    write_matrices(tmp_path / "out", {"A": CSC, "b": V, "rows": np.arange(3)}, "petsc")
    assert (tmp_path / "out").read_bytes().startswith(petsc())
    assert [i.kind for i in list_contents(tmp_path / "out").items] == ["sparse", "dense", "index"]


def test_mat_keeps_names_and_stores_columns(tmp_path):
    write_matrices(tmp_path / "out.mat", {"A": CSR, "b": V}, "mat")
    stored = scipy.io.loadmat(tmp_path / "out.mat")
    assert np.array_equal(stored["A"].toarray(), A)
    assert np.array_equal(stored["b"], V[:, None])


@pytest.mark.parametrize(
    ("arrays", "format", "message"),
    [
        ({"A": CSR, "b": V}, "mtx", "holds one array"),
        ({"A": CSR}, "npy", "sparse"),
        ({"rhs/u": V}, "mat", "MATLAB name"),
        ({"b": V.astype(str)}, "petsc", "no numeric"),
        ({"b": V, "rows": np.array([2**31])}, "petsc", "32 bits"),
        ({"b": V}, "csv", "unknown format"),
    ],
)
def test_a_refusal_leaves_the_old_file(file, arrays, format, message):
    path = file("old")
    with pytest.raises(InputError, match=message):
        write_matrices(path, arrays, format)
    assert [other.read_text() for other in path.parent.iterdir()] == ["old"]


def test_an_input_is_not_overwritten(file):
    path = file("old")
    with pytest.raises(InputError, match="overwrite an input"):
        write_matrices(path, {"b": V}, "npy", inputs=[path])


def test_a_mat_variable_of_2_gb_is_refused_before_writing(tmp_path):
    just_under = np.broadcast_to(1.0, 2**28 - 1)  # its header takes it over the limit
    with pytest.raises(InputError, match="x takes 2.0 GB.*PETSc binary"):
        write_matrices(tmp_path / "x.mat", {"x": just_under}, "mat")
    assert not list(tmp_path.iterdir())
