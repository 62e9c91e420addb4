"""The set-up for coupled components and for a mass, and the proof that spares the null search."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem as fem
from scipy.sparse.linalg import spsolve
from skfem.helpers import ddot, div, dot, sym_grad

import blockprec
from blockprec.condensation import null_search
from blockprec.condensation.block import sparse_block
from blockprec.inner import smooth_vectors, solvers
from blockprec.inner.near_null import Clues
from blockprec.inner.nodes import by_nodes

DIVERGENCE = fem.BilinearForm(lambda u, q, _: -div(u) * q)


def saddle(A, B, free):
    """An outflow or a free side makes it regular. Returns K, b and the labels."""
    K = sp.block_array([[A[free][:, free], B[:, free].T], [B[:, free], None]], format="csr")
    fields = np.repeat(["u", "p"], [free.size, B.shape[0]])
    return K, np.random.default_rng(0).standard_normal(fields.size) * (fields == "u"), fields


@pytest.fixture(scope="module")
def inclusion():
    """Taylor-Hood with the symmetric gradient and a stiff core, and the point of each row."""
    V = fem.Basis(fem.MeshTri().refined(4), fem.ElementVector(fem.ElementTriP2()))
    Q = V.with_element(fem.ElementTriP1())

    @fem.BilinearForm
    def viscous(u, v, w):
        return np.where(abs(w.x - 0.5).max(axis=0) < 0.25, 1e3, 1) * ddot(sym_grad(u), sym_grad(v))

    free = V.complement_dofs(
        V.get_dofs(V.mesh.facets_satisfying(lambda x: x[1] < 1, boundaries_only=True))
    )
    K, b, fields = saddle(viscous.assemble(V), DIVERGENCE.assemble(V, Q), free)
    return K, b, fields, np.vstack([V.doflocs.T[free], Q.doflocs.T])


def solved(K, b, fields, **hints):
    result = blockprec.solve(K, b, fields=fields, preconditioner="iterative", **hints)
    exact = spsolve(K.tocsc(), b)
    assert result.converged
    assert "direct" not in result.chosen
    np.testing.assert_allclose(result.x, exact, atol=1e-6 * abs(exact).max())
    return result


def test_coordinates_spare_the_search(inclusion, monkeypatch):
    *flow, points = inclusion
    searched = solved(*flow)
    monkeypatch.delattr(smooth_vectors, "relaxed")
    given = solved(*flow, coordinates=points)
    assert any("given near-null space" in note for note in given.notes)
    assert max(given.iterations, searched.iterations) <= 45


def test_a_wrong_near_null_space_is_improved(inclusion):
    K, b, fields, _ = inclusion
    wrong = np.random.default_rng(1).standard_normal((b.size, 2))
    assert solved(K, b, fields, near_nullspace=wrong[:, [0, 1, 1]]).iterations <= 60


def test_a_file_keeps_the_near_null_space(inclusion, tmp_path):
    K, b, fields, points = inclusion
    blockprec.save(blockprec.from_monolithic(K, fields, b, coordinates=points), tmp_path / "f.h5")
    result = blockprec.solve(blockprec.load(tmp_path / "f.h5"), "iterative")
    assert any("given near-null space" in note for note in result.notes)


def test_bad_hints_are_refused(inclusion):
    K, b, fields, points = inclusion
    for hints, message in [
        ({"coordinates": points[:, :1]}, "2D or 3D"),
        ({"coordinates": points[1:]}, "coordinates has shape"),
        ({"near_nullspace": np.ones((b.size, 30))}, "Give 1 to 24"),
        ({"near_nullspace": points, "coordinates": points}, "not both"),
    ]:
        with pytest.raises(blockprec.InputError, match=message):
            blockprec.solve(K, b, fields=fields, **hints)


@pytest.mark.parametrize("layout", ["interleaved", "stacked"])
def test_nodes_are_found_where_vanishing_entries_are_dropped(layout):
    V = fem.Basis(fem.MeshHex().refined(3), fem.ElementVector(fem.ElementHex1()), intorder=2)
    A = sp.csr_array(fem.BilinearForm(lambda u, v, _: ddot(sym_grad(u), sym_grad(v))).assemble(V))
    A.data[abs(A.data) < 1e-12] = 0
    A.eliminate_zeros()
    order = V.nodal_dofs.ravel() if layout == "stacked" else V.nodal_dofs.T.ravel()
    A = A[order][:, order].sorted_indices()
    groups = by_nodes(sparse_block("A", A, [V.N])).groups
    assert np.all(groups.sizes == 3)
    assert not np.ptp(V.doflocs.T[order][groups.members].reshape(-1, 3, 3), axis=1).any()


def test_a_mass_gets_no_coarse_level():
    V = fem.Basis(fem.MeshTri().refined(4), fem.ElementTriRT0())
    A = fem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(V)
    B = DIVERGENCE.assemble(V, V.with_element(fem.ElementTriP0()))
    result = solved(*saddle(A, B, np.arange(V.N)))
    assert any("sweeps alone" in note for note in result.notes)
    assert result.iterations <= 25


@pytest.mark.parametrize(("pieces", "searches"), [(1, 0), (2, 1)])
def test_null_vectors_are_searched_for_only_if_the_constant_is_not_all(
    pieces, searches, monkeypatch
):
    V = fem.Basis(fem.MeshTri().refined(5), fem.ElementVector(fem.ElementTriCR()))
    A = fem.BilinearForm(lambda u, v, _: ddot(u.grad, v.grad)).assemble(V)
    B = DIVERGENCE.assemble(V, V.with_element(fem.ElementTriP0()))
    K, b, fields = saddle(A, B, V.complement_dofs(V.get_dofs()))
    K, b = sp.block_diag([K] * pieces, format="csr"), np.tile(b, pieces)
    calls, search = [], null_search.kernel_of
    monkeypatch.setattr(null_search, "kernel_of", lambda G: calls.append(G) or search(G))
    solver = blockprec.Solver(K, "iterative", fields=np.tile(fields, pieces))
    assert (solver.reduced.nullspace.shape[1], len(calls)) == (pieces, searches)
    assert np.linalg.norm(K @ solver.solve(b).x - b) < 1e-6 * np.linalg.norm(b)


@pytest.mark.parametrize("pinned", [False, True])
def test_a_laplacian_is_regular_only_once_it_is_pinned(pinned):
    path = sp.csr_array(np.diff(np.eye(40), axis=0))
    L = sp.csr_array(sp.kronsum(path.T @ path, path.T @ path))
    singular = sparse_block("L", L)
    regular = solvers.pinned(singular, sp.csc_array(np.ones((1600, 1))))
    inverse = solvers.multigrid(regular, Clues(), 2)
    assert solvers.is_regular(regular if pinned else singular, inverse) == pinned
