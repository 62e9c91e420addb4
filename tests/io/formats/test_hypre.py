import gzip

import pytest

from blockprec.errors import InputError
from blockprec.io import read_matrix

RANKS = ["{0} {0} {0} {0}\n{0} {0} 9\n{0} {2} 2\n{0} {0} 1\n", "{1} {0} {1} {0}\n"]
RANKS += ["{1} {1} {1} {1}\n{1} {1} 3\n{0} {0} 4\n", "{2} {2} {2} {2}\n{2} {2} 6\n"]


def write_ranks(file, base=0):
    texts = (text.format(base, base + 1, base + 2) for text in RANKS)
    return [file(text, f"A.{rank:05d}") for rank, text in enumerate(texts)]


@pytest.mark.parametrize("base", [0, 1, 100])
def test_own_rows_are_set_and_others_added(file, base):
    paths = write_ranks(file, base)
    for path in [*paths, paths[0].with_suffix("")]:
        assert read_matrix(path).toarray().tolist() == [[5, 0, 2], [0, 3, 0], [0, 0, 6]]


@pytest.mark.parametrize("rank", range(4))
def test_a_missing_rank_is_refused(file, rank):
    paths = write_ranks(file)
    paths.pop(rank).unlink()
    with pytest.raises(InputError, match="rank is missing"):
        read_matrix(paths[0])


def test_a_file_left_from_another_run_is_refused(file):
    write_ranks(file)
    with pytest.raises(InputError, match="do not follow"):
        read_matrix(file("2 2 2 2\n2 2 1\n", "A.00004"))


def test_vectors_are_joined_and_counted(file):
    first = file(gzip.compress(b"0 1\n0 1.5\n1 2.5\n"), "b.00000.gz")
    file(gzip.compress(b"2 3\n2 3.5\n3 4.5\n"), "b.00001.gz")
    assert read_matrix(first).tolist() == [1.5, 2.5, 3.5, 4.5]
    file(gzip.compress(b"2 3\n2 3.5\n"), "b.00001.gz")
    with pytest.raises(InputError, match=r"b.00001.gz: the header promises 2 values"):
        read_matrix(first)


def test_empty_last_rows_are_pointed_out(file, caplog):
    assert read_matrix(file("0 1 0 1\n0 0 1.5\n", "A.00000")).shape == (2, 2)
    assert "truncated" in caplog.text


def test_par_vector(file):
    file("3\n0\n2\n", "x.INFO.0")
    first = file("2\n1.5\n2.5\n", "x.0")
    with pytest.raises(InputError, match="rank is missing"):
        read_matrix(first)
    file("1\n3.5\n", "x.1")
    assert read_matrix(first.with_suffix("")).tolist() == [1.5, 2.5, 3.5]
