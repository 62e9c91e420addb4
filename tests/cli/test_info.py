import json

import pytest
from support.small_systems import changed
from support.stokes import MATRICES, small, staggered
from support.variants import side_by_side, with_dirichlet_rows

from blockprec import SaddleSystem, save


@pytest.fixture
def info(cli, tmp_path):
    """The document and the text that describe a system."""

    def describe(system):
        path = tmp_path / "system.h5"
        save(system, path)
        return json.loads(cli("info", path, "--json").stdout), cli("info", path).stdout

    return describe


def test_a_cavity(info):
    document, text = info(small(n=2))
    assert document["unknowns"] == {"u": 8 * 12, "ubar": 8 * 6, "p": 8 * 3, "pbar": 16 * 3}
    assert document["cell_sizes"] == [{"u": 12, "p": 3, "cells": 8}]
    assert {field: set(others) for field, others in document["coupling"].items()} == {
        "u": {"u", "ubar", "p", "pbar"},
        "ubar": {"u", "ubar"},
        "p": {"u"},
        "pbar": {"u"},
    }
    assert document["eliminable"] == [["u"], ["u", "p"]]
    assert (document["nullity"], document["symmetric"]) == (1, True)
    assert "8 with 12 u and 3 p" in text
    assert "{u} or {u, p}" in text


def test_pieces_of_two_degrees_with_cells_left_to_be_found(info):
    pieces = side_by_side(small(n=2), small("channel", n=1), small(n=1, degree=3))
    document, text = info(with_dirichlet_rows(pieces, count=5))
    assert document["cell_sizes"] == [{"u": 12, "p": 3, "cells": 10}, {"u": 20, "p": 6, "cells": 2}]
    assert (document["nullity"], document["dirichlet_unknowns"]) == (2, 5)
    assert "ubar" in document["coupling"]["pbar"]
    assert "found from the sparsity" in text


@pytest.mark.parametrize(
    ("suffix", "traces"),
    [("", "ubar discontinuous, pbar discontinuous"), ("-edg", "ubar continuous, pbar continuous"),
     ("-edg-hdg", "ubar continuous, pbar discontinuous")],
)  # fmt: skip
def test_the_kind_of_traces(cli, suffix, traces):
    assert traces in cli("info", MATRICES / f"cavity-2d{suffix}.h5").stdout


def test_a_system_with_nothing_to_condense(info):
    document, text = info(SaddleSystem(**staggered(4, outflow=True) | {"rhs": None}))
    assert (document["kind"], document["eliminable"], document["nullity"]) == ("two-field", [], 0)
    assert "seeded random force" in text


def test_control_characters_do_not_reach_the_terminal(info):
    document, text = info(changed(small(n=1), description="red\x1b[31m\nline"))
    assert document["description"] == "red\x1b[31m\nline"
    assert "red [31m line" in text


@pytest.mark.parametrize("name", ["absent.h5", "", "a" * 5000], ids=["absent", "empty", "long"])
def test_a_path_that_leads_nowhere(cli, name):
    done = cli("info", name, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ")
