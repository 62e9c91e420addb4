import gzip
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp

from blockprec.errors import InputError
from blockprec.io import read_matrix
from blockprec.io.convert.fields import read_labels
from blockprec.io.convert.sources import Source, discover

K = sp.csr_array(np.diag(np.arange(1.0, 11)) + np.eye(10, k=5) - np.eye(10, k=-1))
X = np.arange(20.0).reshape(10, 2)
LABELS = np.arange(10) % 3
# One rank is empty. Those that start at rows 4 and 8 have vectors that open as matrices do.
RANKS = list(pairwise([0, 4, 4, 8, 10]))


def words(*numbers):
    return np.array(numbers, "<i8").tobytes()


def matrix(start, stop, index=8, value=8, base=0):
    part = K[start:stop].tocoo()
    bounds = np.array([start, stop - 1] * 2) + base
    indices = np.r_[part.row + start, part.col] + base
    header = words(1, index, value, *K.shape, K.nnz, part.nnz, *bounds)
    return (
        header + indices.astype(f"<i{index}").tobytes() + part.data.astype(f"<f{value}").tobytes()
    )


def vector(start, stop, value=8, components=1, by_rows=0):
    values = X[start:stop, :components].astype(f"<f{value}").tobytes("FC"[by_rows])
    return words(1, value, start, stop, len(X), stop - start, components, by_rows) + values


def binary_map(start, stop):
    return words(stop - start) + LABELS[start:stop].astype("<i4").tobytes()


def text_map(start, stop):
    return "".join(f"{n}\n" for n in [stop - start, *LABELS[start:stop]]).encode()


def write(file, part, name="x", **options):
    suffix = "" if part is text_map else ".bin"
    return [file(part(*r, **options), f"{name}.{k:05d}{suffix}") for k, r in enumerate(RANKS)]


@pytest.mark.parametrize(("index", "value", "base"), [(8, 8, 0), (4, 8, 1), (4, 4, 0), (8, 4, 7)])
def test_a_matrix_by_any_of_its_names(file, tmp_path, index, value, base):
    for path in [*write(file, matrix, index=index, value=value, base=base), tmp_path / "x"]:
        assert np.array_equal(read_matrix(path).toarray(), K.toarray())


@pytest.mark.parametrize(("value", "components", "by_rows"), [(8, 1, 0), (4, 2, 0), (8, 2, 1)])
def test_vectors(file, value, components, by_rows):
    for path in write(file, vector, value=value, components=components, by_rows=by_rows):
        assert np.array_equal(read_matrix(path), X[:, :components].squeeze())


@pytest.mark.parametrize("name", ["renamed", "A.00000.bin.gz"])
def test_one_packed_file(file, name):
    assert read_matrix(file(gzip.compress(matrix(0, 10)), name)).nnz == K.nnz


@pytest.mark.parametrize("part", [matrix, vector])
@pytest.mark.parametrize("rank", range(len(RANKS)))
def test_a_missing_rank_is_refused(file, part, rank):
    paths = write(file, part)
    paths.pop(rank).unlink()
    with pytest.raises(InputError, match="rank is missing"):
        read_matrix(paths[0])


@pytest.mark.parametrize("part", [matrix, vector, binary_map])
def test_any_other_length_is_refused(file, part):
    paths = write(file, part)
    whole = paths[2].read_bytes()
    for data in [whole + bytes(8), *(whole[:length] for length in range(len(whole)))]:
        paths[2].write_bytes(data)
        with pytest.raises(InputError, match="x.00002.bin: .*truncated"):
            read_matrix(paths[0])


@pytest.mark.parametrize(("part", "length"), [(matrix, 11), (vector, 8)])
def test_a_wrong_word_in_a_header_is_refused_or_harmless(file, part, length):
    whole = part(0, 10)
    expected = read_matrix(file(whole, "x.00000.bin"))
    for k in range(length):
        for wrong in (-1, 0, 2, 16, 2**40, 2**63 - 1, -(2**63)):
            try:
                found = read_matrix(
                    file(whole[: 8 * k] + words(wrong) + whole[8 * k + 8 :], "x.00000.bin")
                )
            except InputError:
                continue
            assert found.shape == expected.shape, (k, wrong)
            assert not abs(found - expected).max(), (k, wrong)


@pytest.mark.parametrize(("start", "said"), [((2, 8), "version 2"), ((1, 16), "complex")])
def test_what_is_not_read_is_named(file, start, said):
    with pytest.raises(InputError, match=said):
        read_matrix(file(words(*start) + vector(0, 10)[16:], "b.00000.bin"))


@pytest.mark.parametrize("part", [text_map, binary_map])
def test_field_maps_are_joined(file, tmp_path, part):
    for path in [*write(file, part), tmp_path / "x"]:
        assert np.array_equal(read_matrix(path), LABELS)
        assert read_labels(Source(str(path)), 10, "u=0,u=1,p=2")["p"].tolist() == [2, 5, 8]


def test_a_cut_field_map_is_refused(file):
    with pytest.raises(InputError, match="promises 3 values"):
        read_matrix(file("3\n0\n1\n", "dofmap.00000"))


def test_a_folder_under_hypres_names(file, tmp_path):
    parts = {"matrix": (matrix, "IJ.out.A"), "rhs": (vector, "IJ.out.b")}
    parts["fields"] = text_map, "dofmap.out"
    first = {name: str(write(file, *part)[0]) for name, part in parts.items()}
    write(file, vector, "IJ.out.x0")
    assert {name: source.path for name, source in discover(tmp_path).items()} == first


def test_a_small_sample(shared):
    A, b, labels = (read_matrix(shared / "problems/inputs" / n) for n in ("IJ.A", "IJ.b", "dofmap"))
    assert A.toarray().tolist() == [[4, -1, 1], [-1, 3, -2], [1, -2, 0]]
    assert (b.tolist(), labels.tolist()) == ([5, -1, -3], [0, 0, 1])


def test_files_from_geos(shared):
    sources = discover(shared / "problems/public")
    A, b, labels = (sources[name].read().array for name in ("matrix", "rhs", "fields"))
    assert (A.shape, A.nnz, b.shape) == ((5625, 5625), 77475, (5625,))
    assert np.array_equal(labels, np.arange(5625) % 3)
