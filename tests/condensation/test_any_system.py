"""Systems beyond the paper's: what is found to be local, and the answers, against dense ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import pairs
from support.pairs import error, hybridized, pair, solved

import blockprec
from blockprec import InputError, System

pytestmark = pytest.mark.usefixtures("auto_iterates")


def part(p, *fields):
    kept = np.isin(p.fields, fields)
    K, gram = (A[kept][:, kept] for A in (p.K, p.gram))
    b = np.cos(np.arange(kept.sum()))
    return pairs.changed(p, K=K, gram=gram, b=b, fields=p.fields[kept], null=p.null[kept][:, :0])


def darcy(n=8):
    """Without ubar, A_uu stands for a velocity mass. One trace pressure is given."""
    p = part(hybridized(divisions=n, degree=1, alpha=16), "u", "p", "pbar")
    fields = p.fields.copy()
    fields[-1] = ""
    return part(pairs.changed(p, fields=fields), "u", "p", "pbar")


def with_a_flux(p):
    """Half of the diagonal of A_uu, moved into a field L as LDG-H does with the gradient."""
    u = np.flatnonzero(p.fields == "u")
    G = sp.csr_array((np.sqrt(p.K.diagonal()[u] / 2), (np.arange(u.size), u)), (u.size, p.b.size))
    K = sp.block_array([[p.K - G.T @ G, G.T], [G, -sp.eye_array(u.size)]])
    gram, null = (
        sp.block_diag([p.gram, sp.eye_array(u.size)]),
        np.pad(p.null, ((0, u.size), (0, 0))),
    )
    fields, b = np.append(p.fields, ["L"] * u.size), np.pad(p.b, (0, u.size))
    return pairs.changed(p, K=sp.csr_array(K), gram=gram.tocsr(), null=null, fields=fields, b=b)


KINDS = {
    "darcy": (darcy, ["pbar"], "CG"),
    "diffusion": (lambda: part(hybridized(divisions=6), "u", "ubar"), ["ubar"], "CG"),
    "flux": (lambda: with_a_flux(hybridized(divisions=4)), ["ubar", "pbar"], "GMRES"),
    "oseen": (lambda: hybridized(divisions=4, reynolds=50, picard=1), ["ubar", "pbar"], "GMRES"),
}


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_other_hybridized_systems(kind, shuffle):
    make, kept, method = KINDS[kind]
    p = pairs.shuffled(make()) if shuffle else make()
    system, exact = blockprec.from_monolithic(p.K, p.fields, p.b), pairs.dense_answer(p)
    reduced = blockprec.condense(system)
    assert list(reduced.slices) == kept

    K, rows = (
        system.matrix().toarray(),
        np.isin(np.repeat(*zip(*system.sizes.items(), strict=True)), kept),
    )
    S = K[rows][:, rows] - K[rows][:, ~rows] @ np.linalg.solve(
        K[~rows][:, ~rows], K[~rows][:, rows]
    )
    np.testing.assert_allclose(reduced.matrix().toarray(), S, atol=1e-10 * abs(S).max())
    np.testing.assert_allclose(reduced.operator @ S[0], S @ S[0], atol=1e-10 * abs(S).max() ** 2)

    for spec in ("auto", "direct"):
        result = blockprec.solve(system, spec)
        assert result.converged
        assert result.nullity == p.null.shape[1]
        assert error(p, result.x, exact) < 1e-5
    assert blockprec.solve(system).method in (method, "F" + method)


@pytest.mark.parametrize(
    ("kind", "per_cell"), [("taylor-hood", 0), ("crouzeix-raviart", 0), ("mini", 2), ("bubble", 4)]
)
def test_bubbles_and_the_pressures_that_they_determine(kind, per_cell):
    p = pairs.shuffled(pair(kind, 8))
    solver = blockprec.Solver(blockprec.from_monolithic(p.K, p.fields, p.b))
    result = solver.solve()
    assert result.unknowns == p.b.size - per_cell * 2 * 8**2
    assert error(p, result.x) < 1e-5
    assert solver.preconditioner.shape == solver.reduced.operator.shape == p.K.shape


def test_local_unknowns_by_name():
    p = hybridized(divisions=3)
    counts = {field: np.sum(p.fields == field) for field in ("u", "p")}
    for local, gone in (
        ([], 0),
        (["u"], counts["u"]),
        (np.flatnonzero(p.fields == "u"), counts["u"]),
    ):
        result = solved(p, "direct", local=local)
        assert result.unknowns == p.b.size - gone
        assert error(p, result.x) < 1e-8
    with pytest.raises(InputError, match="cell that holds unknown 0 of p is singular"):
        solved(p, "iterative", local=["p"])
    result = solved(p, "direct", local=["p"])
    assert error(p, result.x) < 1e-8
    assert "unknown 0 of p is singular" in result.notes[0]


@pytest.mark.parametrize("krylov", ["minres", "gmres", "fgmres"])
def test_each_krylov_method(krylov):
    p = pair()
    result = solved(p, f"cmbar:krylov={krylov}")
    assert result.method == krylov.upper()
    assert error(p, result.x) < 1e-5


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("upper:krylov=minres", "needs symmetry"),
        ("bab:krylov=cg", "is a saddle point"),
        ("amg", "is a saddle point"),
        ("upper:schur=given", "needs your matrix S"),
    ],
)
def test_methods_that_do_not_suit(spec, message):
    with pytest.raises(InputError, match=message):
        solved(pair(), spec)


def test_the_exact_schur_complement_needs_two_iterations():
    p = pair(walls="open")
    u, K = p.fields == "u", p.K.toarray()
    S = K[~u][:, u] @ np.linalg.solve(K[u][:, u], K[u][:, ~u])
    assert solved(p, "upper:schur=given,inner=direct", S=S).iterations <= 4  # B^T is in float32


def test_a_system_from_blocks():
    A, B = np.array([[2.0, 1.0], [0.0, 2.0]]), np.array([[1.0, 1.0]])
    system = System({("w", "w"): A, ("p", "w"): B, ("w", "p"): B.T}, {"w": [1.0, 0.0]})
    assert not system.symmetric
    exact = np.linalg.solve(np.block([[A, B.T], [B, 0.0]]), [1.0, 0.0, 0.0])
    np.testing.assert_allclose(blockprec.solve(system).w, exact[:2])
    with pytest.raises(InputError, match="no block holds the equations of p"):
        System({("w", "w"): A, ("w", "p"): B.T})


def test_separate_pieces_are_not_cells():
    p = pair(n=12)
    K, fields = sp.block_diag([p.K, p.K]), np.tile(p.fields, 2)
    result = blockprec.solve(blockprec.from_monolithic(K, fields, np.tile(p.b, 2)))
    assert (result.unknowns, result.nullity) == (fields.size, 2)
    assert error(p, result.x[p.b.size :]) < 1e-5


def test_one_field():
    result = blockprec.solve(blockprec.from_monolithic([[2, 1], [1, 2]], ["u", "u"], [3, 3]))
    np.testing.assert_allclose(result.x, 1.0)
