import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from support.oseen import cavity, error, system_of, transport

import blockprec
from blockprec.inner import balanced

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.mark.parametrize(
    ("reynolds", "options", "most"),
    [(100, {}, 15), (100, {"newton": True}, 15), (100, {"mass": 1e3}, 25), (500, {}, 45)],
)
def test_auto_solves_a_cavity_without_a_factorisation(reynolds, options, most):
    problem = cavity(16, reynolds, **options)
    result = blockprec.solve(system_of(problem))
    assert result.converged and result.chosen == "twolevel" and result.iterations <= most
    assert error(problem, result.x) < 1e-6


def test_newton_with_an_indefinite_symmetric_part():
    problem = cavity(16, 500, newton=True)
    A = problem.K[problem.rows["u"]][:, problem.rows["u"]].toarray()
    assert np.linalg.eigvalsh(A + A.T)[0] < 0
    result = blockprec.solve(system_of(problem))
    assert result.chosen == "twolevel" and error(problem, result.x) < 1e-6


def test_the_count_hardly_grows_with_the_mesh():
    coarse, fine = (blockprec.solve(system_of(cavity(n, 100))).iterations for n in (16, 32))
    assert fine <= 1.5 * coarse


@pytest.mark.parametrize("method", ["hdg", "edg-hdg", "edg"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_hybridized_methods_in_any_basis(method, shuffle):
    system = blockprec.generate(method=method, divisions=8, reynolds=200, picard=1)
    K, b = system.matrix(), np.concatenate(list(system.rhs.values()))
    names, rng = (
        np.repeat(list(system.sizes), list(system.sizes.values())),
        np.random.default_rng(0),
    )
    exact = spsolve(K[:-1][:, :-1].tocsc() + sp.diags_array(-1e-12 * (names[:-1] == "p")), b[:-1])
    order, scale = np.arange(b.size), np.ones(b.size)
    if shuffle:
        order = rng.permutation(b.size)
        scale = rng.choice([-1, 1], b.size) * 10 ** rng.uniform(-1, 1, b.size)
    T = sp.csr_array((scale, (np.arange(b.size), order)))
    result = blockprec.solve(blockprec.from_monolithic(T @ K @ T.T, names[order], T @ b))
    assert result.chosen == "twolevel" and result.iterations <= 30
    u = slice(0, system.sizes["u"])
    assert np.linalg.norm((T.T @ result.x)[u] - exact[u]) < 1e-5 * np.linalg.norm(exact[u])


@pytest.mark.parametrize(("diffusion", "chosen"), [(1e-2, "twolevel"), (1e-6, "direct")])
def test_a_scalar_and_the_fallback_where_the_mesh_is_far_too_coarse(diffusion, chosen):
    K, b = transport(24, diffusion)
    result = blockprec.solve(blockprec.from_monolithic(K, {"T": np.arange(b.size)}, b))
    exact = spsolve(K.tocsc(), b)
    assert result.chosen == chosen
    assert np.linalg.norm(result.x - exact) < 1e-6 * np.linalg.norm(exact)


def test_a_zero_on_the_diagonal_goes_to_the_factorisation():
    K, b = np.array([[0.0, 1.0], [2.0, 0.0]]), np.array([1.0, 2.0])
    system = blockprec.System({("u", "u"): K}, {"u": b}, local=[])
    result = blockprec.solve(system)
    assert result.chosen == "direct"
    np.testing.assert_allclose(result.x, [1.0, 1.0])


def test_slabs_are_independent_and_cost_few_iterations(monkeypatch):
    problem = cavity(32, 100)
    serial = blockprec.solve(system_of(problem)).iterations
    monkeypatch.setattr(balanced, "_ENTRIES_PER_SLAB", 1000)
    monkeypatch.setattr(balanced, "_LAYERS_PER_SLAB", 4)
    solver = blockprec.Solver(system_of(problem))
    level = balanced.balanced(solver.reduced.operator, solver.reduced.velocity.stop)
    assert len(level.stages) == 3
    for cuts in level.stages:
        within = level.K.blocks.tocsr()[cuts[0] : cuts[-1], cuts[0] : cuts[-1]].tocoo()
        piece = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        assert np.array_equal(piece[within.row], piece[within.col])
    result = solver.solve()
    assert result.iterations <= serial + 5 and error(problem, result.x) < 1e-6
