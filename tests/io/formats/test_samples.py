"""Public files written by other codes, against checksums computed independently."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp

from blockprec.errors import InputError
from blockprec.io import read_matrix
from blockprec.io.formats import list_contents


@pytest.fixture(scope="module")
def index(shared):
    with (shared / "formats" / "index.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [row | {"path": shared / "formats" / row["path"]} for row in rows]


def test_every_sample_reads_to_its_checksum(index):
    readable = [row for row in index if row["kind"] != "refuse"]
    assert len(readable) > 100
    for row in readable:
        array = read_matrix(row["path"], row["variable"] or None)
        assert sp.issparse(array) == (row["kind"] == "sparse"), row
        assert array.dtype == np.float64, row
        A = sp.coo_array(array[:, None] if array.ndim == 1 else array)
        assert A.shape == (int(row["rows"]), int(row["cols"])), row
        assert np.count_nonzero(A.data) == int(row["nnz_nonzero"]), row
        weighted = A.data * (A.row + 1.0) * (2.0 * A.col + 1)
        for terms, key in [(A.data, "sum"), (abs(A.data), "sum_abs"), (weighted, "checksum")]:
            assert abs(terms.sum() - float(row[key])) <= 1e-13 * abs(terms).sum(), row


def test_complex_samples_are_read_and_quadruple_ones_refused(index):
    others = [row for row in index if row["kind"] == "refuse"]
    assert others
    for row in others:
        if "float128" not in row["path"].name:
            A = read_matrix(row["path"], row["variable"] or "#0")
            assert A.data.imag.any()
            assert "hpd" not in row["path"].name or not (A - A.conj().T).count_nonzero()
            continue
        with pytest.raises(InputError, match="quadruple") as caught:
            read_matrix(row["path"], row["variable"] or None)
        assert str(caught.value).startswith(f"{row['path']}: ")


def test_listing_agrees_with_the_index(index):
    named = [row for row in index if row["variable"] and "complex.mat" not in row["path"].name]
    for path in {row["path"] for row in named if row["kind"] != "refuse"}:
        kinds = {item.name: item.kind for item in list_contents(path).items}
        for row in (row for row in named if row["path"] == path):
            assert kinds[row["variable"]] == row["kind"].replace("refuse", "sparse"), row
