"""The null space found from the matrices, against a dense eigensolver."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import subspace_angles
from support.simplices import box
from support.small_systems import changed, eliminated
from support.stokes import facets, mixing, scrambling, small, without
from support.tensor_mesh import tensor_cavity
from support.variants import in_basis, side_by_side, with_dirichlet_rows

import blockprec
from blockprec import condense
from blockprec.assembly import Mesh


def mixed(system):
    labels = system.cells | {field: facets(system, field) for field in ("ubar", "pbar")}
    return in_basis(system, {field: mixing(labels[field]) for field in labels})


def with_a_repeated_pressure(system):
    n = system.sizes["pbar"]
    T = sp.hstack([sp.eye_array(n), sp.eye_array(n, 1)])
    return changed(in_basis(system, {"pbar": T}), Mbar=None)


CASES = {
    "hdg": (1, lambda: small(n=2)),
    "edg": (1, lambda: small(n=2, method="edg")),
    "k = 1": (1, lambda: small(n=2, degree=1, alpha=12)),
    "3D": (1, lambda: small(dim=3, n=1, alpha=40)),
    "modal": (1, lambda: tensor_cavity(n=2, grading=10)),
    "mixed bases": (1, lambda: mixed(small(n=2))),
    "scrambled": (1, lambda: in_basis(small(n=2), scrambling(small(n=2)))),
    "Dirichlet rows": (1, lambda: with_dirichlet_rows(small(n=2), count=4)),
    "outflow": (0, lambda: small("channel", n=2)),
    "edg outflow": (0, lambda: small("channel", n=2, method="edg")),
    "pinned": (0, lambda: without(small(n=2), pbar=[3])),
    "pieces": (2, lambda: side_by_side(small(n=1), small("channel", n=1), tensor_cavity(n=2))),
    "a repeated pressure": (2, lambda: with_a_repeated_pressure(small(n=2))),
}


@pytest.mark.parametrize("fields", [("u", "p"), ("u",)])
@pytest.mark.parametrize("case", CASES)
def test_the_null_space_is_that_of_the_dense_matrix(case, fields):
    nullity, make = CASES[case]
    system = make()
    S, Z = eliminated(system, fields), condense(system, fields).nullspace.toarray()
    root = np.sqrt(abs(np.diag(S)))
    values, vectors = np.linalg.eigh(S / np.outer(root, root))
    dense = vectors[:, abs(values) < 1e-10]
    assert Z.shape[1] == dense.shape[1] == nullity
    if nullity:
        assert subspace_angles(root[:, None] * Z, dense).max() < 1e-7


@pytest.mark.parametrize("viscosity", [1e-9, 1e9])
@pytest.mark.parametrize("stretch", [1e-2, 1, 1e2])
@pytest.mark.parametrize(("problem", "nullity"), [("cavity", 1), ("channel", 0)])
def test_neither_units_nor_thin_cells_mislead_it(problem, nullity, stretch, viscosity):
    mesh = Mesh(box(2, 4).points * [stretch, 1], box(2, 4).cells)
    system = blockprec.generate(problem, mesh=mesh, viscosity=viscosity)
    assert condense(system).nullspace.shape[1] == nullity


def test_hundreds_of_pieces():
    system = side_by_side(*[small(n=1), small("channel", n=1)] * 100)
    assert condense(system).nullspace.shape[1] == 100
