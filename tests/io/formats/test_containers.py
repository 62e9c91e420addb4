import bz2
import gzip
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import format_samples as samples
from support.format_samples import COO, CSC, CSR, FILES, A, binsparse, full, hdf5, matches, saved

from blockprec.errors import InputError
from blockprec.io import read_matrix
from blockprec.io.formats import Item, list_contents


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_every_format_is_told_by_its_content(file, pack):
    for name, content in FILES.items():
        array = read_matrix(file(pack(content), "misleading.mtx"))
        assert matches(name, array), name
        assert array.dtype == np.float64
        assert isinstance(array, sp.csr_array) or array.flags.writeable


@pytest.fixture
def workspace(file):
    cell = np.array([1, "a"], object)
    variables = {"A_uu": CSC, "s": {"f": [1, 2]}, "note": "text", "Z": CSC * np.inf, "c": cell}
    return file(saved(scipy.io.savemat, variables | {"nan": [np.nan]}, do_compression=True))


def test_listing(workspace):
    contents = list_contents(workspace)
    assert contents.format == "MATLAB v5"
    assert contents.items[:2] == [Item("A_uu", "sparse", (3, 4), 5), Item("s/f", "dense", (1, 2))]
    for item, cause in zip(contents.items[2:], ["text", "infinity", "cell", "NaN"], strict=True):
        assert item.kind == "unreadable"
        assert cause in item.note


def test_choosing_a_variable(workspace):
    for variable in ("A_uu", "a_UU", "/A_uu", "#0"):
        assert np.array_equal(full(read_matrix(workspace, variable)), A)
    assert read_matrix(workspace, "s.f").tolist() == [[1, 2]]
    with pytest.raises(InputError, match=r"6 objects: A_uu \(sparse 3 x 4\), s/f"):
        read_matrix(workspace)
    with pytest.raises(InputError, match="unknown variable 'B'.* A_uu"):
        read_matrix(workspace, "B")
    with pytest.raises(InputError, match=f"{workspace}: Z: .*infinity"):
        read_matrix(workspace, "Z")


def test_paths_that_are_no_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_matrix(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_matrix(tmp_path)


def test_octave_writes_sparse_logicals_with_a_dense_class(file):
    content = bytearray(saved(scipy.io.savemat, {"L": CSC > 0}))
    assert content[144] == 5
    content[144] = 9
    assert np.array_equal(full(read_matrix(file(content))), A > 0)


ENDLESS = np.array((0, 1, np.inf), "f8,f8,f8")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([Trap()])), "save_npz"),
        (saved(np.savez, A=np.array([Trap()])), "save_npz"),
        (pickle.dumps(Trap(), 4), "save_npz"),
        (b"Octave-1-L\0", "-v7"),
        (bytes(range(256)), "any known format"),
        (hdf5({"type": "range", "value": ENDLESS}, {"OCTAVE_NEW_FORMAT": 1}), "infinity"),
        (hdf5({}), "no matrix or vector"),
        (hdf5(samples.scipy_arrays(CSR)), "no shape"),
        (samples.epetra(first_id=7), "Reindex"),
        (binsparse("custom"), "unknown binsparse format"),
        (binsparse("CSR", extra={"fill": True}, fill_value=[1.0]), "not zero"),
        (hdf5({"link": h5py.ExternalLink("other.h5", "/A")}), "not followed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(file, content, message):
    for read in (read_matrix, list_contents):
        with pytest.raises(InputError, match=message):
            read(file(content))


def test_binsparse_triangle_with_one_value(file):
    extra = {"structure": "skew_symmetric_lower", "number_of_stored_values": 2}
    arrays = {"indices_0": [1, 2], "indices_1": [0, 1], "values": [7]}
    read = read_matrix(file(binsparse("COO", (3, 3), "iso[int8]", extra, **arrays)))
    assert read.toarray().tolist() == [[0, -7, 0], [7, 0, -7], [0, 7, 0]]


def test_epetra_ids_may_start_anywhere_and_leave_gaps(file):
    counts = {"NumGlobalRows": 2, "NumGlobalCols": 2, "NumGlobalNonzeros": 2}
    entries = {"ROW": [1, 1], "COL": [1, 8], "VAL": [3.0, 4.0]}
    read = read_matrix(file(hdf5({"__type__": "Epetra_RowMatrix", **counts, **entries})))
    assert read.toarray().tolist() == [[3, 4], [0, 0]]


def test_links_that_form_a_loop_end(tmp_path):
    with h5py.File(tmp_path / "loop.h5", "w") as root:
        root["g/x"] = COO.data
        root["g/up"] = root
        root["g/soft"] = h5py.SoftLink("/g")
    assert [item.name for item in list_contents(tmp_path / "loop.h5").items] == ["g/x"]


def test_an_unknown_orientation_is_pointed_out(file, caplog):
    square = CSC[:, :3]
    arrays = {"data": square.data, "ir": square.indices, "jc": square.indptr}
    assert np.array_equal(full(read_matrix(file(hdf5(arrays, {"MATLAB_sparse": 3})))), A[:, :3])
    read_matrix(file(hdf5(samples.scipy_arrays(square), {"shape": (3, 3)})))
    assert caplog.text.count("transpose") == 2


def test_a_petsc_triangle_is_pointed_out(file, caplog):
    content = np.array([1211216, 2, 2, 3, 2, 1, 0, 1, 1], ">i4").tobytes()
    read = read_matrix(file(content + np.array([1, 2, 3], ">f8").tobytes()))
    assert read.toarray().tolist() == [[1, 2], [0, 3]]
    assert "SBAIJ" in caplog.text
