"""Truncated, lying and randomly damaged files end in our own error, and in nothing worse."""

import bz2
import gzip
import random
import struct
import tracemalloc
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pytest
from support.format_samples import (
    BANNER,
    BINARIES,
    FILES,
    HDF5_FILES,
    matches,
    mutated,
    saved,
)

from blockprec.errors import InputError
from blockprec.io import hdf5_trial, read_matrix
from blockprec.io.formats import list_contents, source

pytestmark = pytest.mark.filterwarnings("error")

COUNTED_TEXTS = ["mtx", "mtx array", "mfem old matlab", "petsc matlab", "octave", "hypre vector"]


@pytest.mark.parametrize("name", [*COUNTED_TEXTS, *BINARIES, "v7.3"])
def test_no_truncated_file_gives_other_numbers(file, caplog, name):
    content = FILES[name]
    for length in range(12, len(content), 1 + len(content) // (10 if name in HDF5_FILES else 100)):
        caplog.clear()
        with suppress(InputError):
            array = read_matrix(file(content[:length], "data.00000"))
            assert matches(name, array) or "truncated" in caplog.text, length


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_truncated_compression(file, pack):
    content = pack(FILES["mtx"])
    for length in range(3, len(content), 5):
        with pytest.raises(InputError, match="truncated"):
            read_matrix(file(content[:length]))


def test_doubles_cut_in_half_do_not_pass_for_singles(file):
    values = np.random.default_rng(0).normal(size=40).astype(">f8")
    with pytest.raises(InputError, match="truncated"):
        read_matrix(file(struct.pack(">ii", 1211214, 40) + values[:20].tobytes()))


def test_a_damaged_variable_spoils_the_listing(file):
    with pytest.raises(InputError, match="A: the header promises 5 entries"):
        list_contents(file(FILES["octave column"] + FILES["octave"].rsplit(b"\n", 4)[0] + b"\n"))


def packed_mat(element):
    body = zlib.compress(element)
    return FILES["v6"][:128] + struct.pack("<II", 15, len(body)) + body


LIES = {
    "mtx entries": BANNER + "9 9 900000000000\n1 1 1\n",
    "mtx shape": BANNER + "2000000000 2000000000 1\n1 1 1\n",
    "mtx array": "%%MatrixMarket matrix array real symmetric\n90000 90000\n1\n",
    "triplets": "1 1 1\n900000000 1 1\n",
    "octave matrix": "# name: A\n# type: matrix\n# rows: 90000\n# columns: 90000\n1\n",
    "octave range": "# name: r\n# type: range\n1 1e9 1\n",
    "hypre": "0 900000000 0 900000000\n0 0 1.5\n",
    "petsc": struct.pack(">4i", 1211216, 2 * 10**9, 5, 2 * 10**9),
    "petsc dense": struct.pack(">4i", 1211216, 10**5, 10**5, -1),
    "v4": struct.pack("<5i", 0, 10**5, 10**5, 0, 2) + b"A\0" + bytes(8),
    "v6": FILES["v6"][:128] + struct.pack("<II", 14, 4 * 10**9),
    "v7": packed_mat(struct.pack("<II", 14, 4 * 10**9) + FILES["v6"][136:]),
    "npy": FILES["npy"].replace(b"(3, 4), }" + b" " * 10, b"(300000, 400000), }"),
}


@pytest.mark.parametrize("name", LIES)
def test_a_lying_header_allocates_nothing(file, name):
    path = file(LIES[name])
    with pytest.raises(InputError, match="promises|too large|unpacks"):
        read_matrix(path)
    tracemalloc.start()
    try:
        with suppress(InputError):
            read_matrix(path)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_an_hdf5_dataset_that_is_declared_but_not_stored(tmp_path):
    with h5py.File(tmp_path / "hollow.h5", "w") as root:
        root.create_dataset("x", (10**9,), "f8", chunks=(1000,))
    with pytest.raises(InputError, match="unpacks to 8000 MB"):
        read_matrix(tmp_path / "hollow.h5")


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lambda data: saved(np.savez_compressed, x=bytearray(data))],
)
def test_a_decompression_bomb_is_stopped(file, monkeypatch, pack):
    monkeypatch.setattr(source, "_FREE_BYTES", 2**20)
    monkeypatch.setattr(source, "_STEP", 2**18)
    with pytest.raises(InputError, match="unpacks to"):
        read_matrix(file(pack(b"\n" * 2**23)))


def test_a_fault_that_makes_hdf5_loop_is_survived(file, monkeypatch):
    monkeypatch.setattr(hdf5_trial, "_CPU_SECONDS", 0.2)
    content = bytearray(FILES["h5sparse"])
    first_string = content.index(b"GCOL") + 16
    content[first_string : first_string + 16] = bytes(16)  # free space of length 0
    with pytest.raises(InputError, match="damaged"):
        read_matrix(file(content))


def fuzz(file, names, seeds):
    refused = 0
    for seed in seeds:
        rng = random.Random(seed)
        path = file(mutated(FILES[rng.choice(names)], rng))
        try:
            list_contents(path)
        except InputError as error:
            assert str(error).startswith(f"{path}: "), seed
            refused += 1
    assert 0 < refused < len(seeds)


@pytest.mark.parametrize(
    "seeds", [range(1000), pytest.param(range(1000, 8000), marks=pytest.mark.slow)]
)
def test_fuzzed_files(file, seeds):
    fuzz(file, [name for name in FILES if name not in HDF5_FILES], seeds)


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 400), marks=pytest.mark.slow)])
def test_fuzzed_hdf5_files(file, seeds):
    fuzz(file, list(HDF5_FILES), seeds)
