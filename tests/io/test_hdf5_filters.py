"""A filter that is not installed is named, and not taken for damage."""

import sys

import h5py
import numpy as np
import pytest
from support.foreign import cavity

import blockprec
from blockprec import InputError
from blockprec.io import read_matrix
from blockprec.io.solution_file import load_solution, save_solution

PRIVATE = 300  # in the range that HDF5 keeps for tests
SAID = "compressed with HDF5 filter 300, which is not installed.*hdf5plugin"


def refilter(path, name, skipped=False):
    with h5py.File(path, "a") as file:
        values = file.pop(name)[()]
        options = {"chunks": values.shape, "compression": PRIVATE, "allow_unknown_filter": True}
        node = file.create_dataset(name, values.shape, values.dtype, **options)
        node.id.write_direct_chunk((0,), values.tobytes(), filter_mask=int(skipped))


@pytest.fixture
def solution(tmp_path):
    save_solution({"u": np.ones(3), "p": np.ones(2)}, tmp_path / "x.h5")
    return tmp_path / "x.h5"


@pytest.mark.parametrize("name", ["A_uu/data", "A_uu/indptr", "rhs/u"])
def test_in_a_system(tmp_path, name):
    blockprec.save(cavity(), tmp_path / "s.h5")
    refilter(tmp_path / "s.h5", name)
    with pytest.raises(InputError, match=f"{name} is {SAID}"):
        blockprec.load(tmp_path / "s.h5")


@pytest.mark.parametrize("read", [load_solution, lambda path: read_matrix(path, "u")])
def test_in_other_files(solution, read):
    refilter(solution, "u")
    with pytest.raises(InputError, match=SAID):
        read(solution)
    assert read_matrix(solution, "p").tolist() == [1, 1]


def test_a_filter_that_the_writer_skipped_is_not_needed(solution):
    refilter(solution, "u", skipped=True)
    assert read_matrix(solution, "u").tolist() == [1, 1, 1]


def test_hdf5plugin_is_loaded_when_needed(solution, tmp_path, monkeypatch):
    (tmp_path / "hdf5plugin.py").write_text("raise SystemExit('loaded')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "hdf5plugin", raising=False)
    read_matrix(solution, "u")
    refilter(solution, "u")
    with pytest.raises(SystemExit, match="loaded"):
        read_matrix(solution, "u")
