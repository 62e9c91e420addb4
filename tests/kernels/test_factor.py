"""The multifrontal factorisation, against dense solves."""

import pickle
import signal
import time

import numpy as np
import pytest
import scipy.sparse as sp

import blockprec
from blockprec import _core
from blockprec.inner.solvers import analysis_of
from blockprec.kernels import factor
from blockprec.kernels.factor import Factor
from blockprec.kernels.fronts import Analysis, Shares, Structure

KINDS = ["definite", "saddle", "hollow", "convected", "skew"]


@pytest.fixture(params=range(_core.best_isa() + 1))
def each_isa(request):
    before = _core.active_isa()
    _core.set_isa(request.param)
    yield
    _core.set_isa(before)


@pytest.fixture
def fronts_alone(monkeypatch):
    """No fallback may hide a fault, and small matrices take float32 too."""
    monkeypatch.setattr(factor, "_by_superlu", lambda *_: pytest.fail("SuperLU was called"))
    monkeypatch.setattr(factor, "_TUNING", factor._TUNING._replace(small=0))


def laplacian(*sizes):
    A = sp.csr_array((1, 1))
    for n in sizes:
        A = sp.kronsum(A, sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    return sp.csr_array(A)


def sample(kind, seed, most=14):
    """A shuffled matrix on a grid, with several unknowns at a node and some entries dropped."""
    rng = np.random.default_rng(seed)
    nodes, width = laplacian(*rng.integers(2, most, 2)), rng.integers(1, 5)
    R = sp.csr_array(sp.kron(nodes, np.ones((width, width))))
    R.data = rng.standard_normal(R.nnz) * (rng.random(R.nnz) > 0.2)
    R.eliminate_zeros()
    n = R.shape[0]
    S, beside = R + R.T, sp.triu(R, 1)
    A = S + sp.diags_array(abs(S).sum(axis=1) + 0.1)
    if kind == "saddle":
        B = sp.csr_array(0.1 * R + sp.eye_array(n))[::2]
        A = sp.block_array([[A, B.T], [B, None]])
    elif kind == "hollow":  # only blocks of order two can serve as pivots
        A = sp.block_array([[None, A + beside], [A + beside.T, None]])
    elif kind == "convected":
        A = R + 0.5 * sp.eye_array(n)
    elif kind == "skew":
        A = sp.block_array([[None, A], [-A - 0.1 * beside, None]])
    order = rng.permutation(A.shape[0])
    return sp.csr_array(sp.csr_array(A)[order][:, order])


def factorised(A, kind, **options):
    symmetric, definite = kind not in ("convected", "skew"), kind == "definite"
    scale = abs(A).max(axis=1).toarray().ravel() ** -0.5
    return Factor(A, scale, symmetric=symmetric, definite=definite, **options)


def error(x, exact):
    return abs(x - exact).max() / abs(exact).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.usefixtures("each_isa", "fronts_alone")
def test_solves_agree_with_dense_ones(kind, exact):
    for seed in range(6):
        A = sample(kind, seed, most=10)
        F, dense = factorised(A, kind, exact=exact), A.toarray()
        B = np.random.default_rng(seed).standard_normal((A.shape[0], seed + 1))
        assert F.single == (not exact)
        tolerance = 1e-9 if exact else 2e-2
        assert error(F.solve(B), np.linalg.solve(dense, B)) < tolerance
        assert error(F.solve(B[:, 0], True), np.linalg.solve(dense.T, B[:, 0])) < tolerance


@pytest.mark.parametrize("kind", ["symmetric", "hollow", "convected"])
@pytest.mark.usefixtures("each_isa", "fronts_alone")
def test_fronts_that_are_wider_than_a_window(kind):
    rng, n = np.random.default_rng(1), 310
    A = rng.standard_normal((3 * n, 3 * n))
    A = A if kind == "convected" else A + A.T
    A[:n, 2 * n :] = A[2 * n :, :n] = 0
    if kind == "hollow":
        np.fill_diagonal(A, 0)
    b = rng.standard_normal(3 * n)
    assert error(factorised(sp.csr_array(A), kind).solve(b), np.linalg.solve(A, b)) < 1e-7


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.usefixtures("fronts_alone")
def test_results_do_not_depend_on_the_threads(set_threads, symmetric):
    A = laplacian(22, 20, 18)
    B = sp.csr_array(A + sp.triu(A))[::3]
    K = sp.csr_array(sp.block_array([[A if symmetric else A + sp.triu(A), B.T], [B, None]]))
    b, solutions = np.random.default_rng(0).standard_normal((K.shape[0], 5)), []
    for count in (1, 2, 5):
        set_threads(count, 1)
        solutions.append(Factor(K, symmetric=symmetric).solve(b))
    assert error(K @ solutions[0], b) < 1e-9
    assert all(np.array_equal(x, solutions[0]) for x in solutions)


@pytest.mark.parametrize("part", ["operator", "A"])
@pytest.mark.usefixtures("each_isa", "fronts_alone")
def test_cells_feed_the_fronts_without_being_assembled(part):
    block = getattr(blockprec.condense(blockprec.generate(divisions=4)), part)
    dense, n = block.matrix().toarray(), block.shape[0]
    scale, shift = abs(np.diag(dense)) ** -0.5, -1.0 * (np.arange(n) == n - 1)
    b = np.random.default_rng(0).standard_normal(n)
    exact = np.linalg.solve(dense + np.diag(shift / scale**2), b)
    assert error(Factor(block, scale, shift=shift).solve(b), exact) < 1e-9


@pytest.mark.usefixtures("fronts_alone")
def test_a_dense_row_and_lone_unknowns_cost_little():
    A, n = laplacian(60, 60), 3600
    ones = sp.csr_array(np.ones((1, n)) / 60)
    K = sp.csr_array(
        sp.block_diag([sp.block_array([[A, ones.T], [ones, None]]), sp.eye_array(500)])
    )
    assert Analysis(K).cost().entries < 1.3 * Analysis(A).cost().entries
    b = np.random.default_rng(0).standard_normal(K.shape[0])
    assert error(K @ Factor(K).solve(b), b) < 1e-9


def test_float64_takes_over_where_float32_does_not_serve():
    A = laplacian(130, 130)
    nearly_singular = sp.csr_array(A - sp.diags_array(A.sum(axis=1) - 1e-10))
    assert Factor(A, exact=False).single
    F = Factor(nearly_singular, exact=False)
    assert not F.single
    assert error(F.solve(np.full(A.shape[0], 1e-10)), np.ones(A.shape[0])) < 1e-4


def test_superlu_takes_what_has_no_pivots_near_the_diagonal():
    cycle = sp.csr_array(np.roll(np.eye(7), 1, axis=1))
    F, b = Factor(cycle, symmetric=False), np.arange(7.0)
    np.testing.assert_allclose(cycle @ F.solve(b), b)
    np.testing.assert_allclose(cycle.T @ F.solve(b, transposed=True), b)


@pytest.mark.parametrize(
    ("entries", "options"),
    [
        ([[1, 1], [1, 1]], {}),
        ([[1, 0], [1, 0]], {"symmetric": False}),
        ([[1, 2], [2, 1]], {"definite": True}),
        ([[1, np.nan], [np.nan, 1]], {}),
    ],
)
def test_bad_pivots_are_reported(entries, options):
    with pytest.raises(np.linalg.LinAlgError):
        Factor(sp.csr_array(np.array(entries, float)), **options)


def test_an_analysis_serves_new_values_and_notices_a_new_pattern():
    A, b = laplacian(20, 20), np.ones(400)
    analysis = Analysis(A)
    tree = analysis.tree()
    for K, kept in [(3 * A, True), (sp.triu(A), True), (A @ A, False)]:
        F = Factor(sp.csr_array(K), symmetric=False, analysis=analysis)
        assert error(K @ F.solve(b), b) < 1e-9
        assert (analysis.tree() is tree) == kept


def test_an_update_keeps_the_analysis():
    solver = blockprec.Solver(blockprec.generate(), "direct")
    analysis = analysis_of(solver.reduced)
    solver.update(blockprec.generate(viscosity=3.0))
    assert solver.solve().converged
    assert analysis_of(solver.reduced) is analysis


def test_the_velocities_of_a_node_form_a_group_unless_only_a_multiplier_joins_them():
    A = laplacian(30, 30)
    for B, groups in [(A, 1800), (sp.csr_array(np.ones((1, 900))), 1801)]:
        K = sp.csr_array(sp.block_array([[A, None, B.T], [None, A, B.T], [B, B, None]]))
        assert _core.group_graph(Structure.of(K), 1800).vertices == groups


def test_the_counts_of_a_dense_matrix_are_the_textbook_ones():
    cost = Analysis(sp.csr_array(np.ones((150, 150))), symmetric=False).cost()
    assert cost.flops == pytest.approx(2 / 3 * 150**3)
    assert cost.entries == 150 * 151


@pytest.mark.parametrize("sizes", [(200, 200), (30, 30, 30), (2000, 20)])
def test_the_estimate_is_near_the_cost_and_the_fill_is_low(sizes):
    A = laplacian(*sizes)
    analysis = Analysis(A)
    estimate, cost = analysis.estimate(), analysis.cost()
    assert 1 / 3 < estimate.seconds() / cost.seconds() < 3
    band = A.shape[0] * np.prod(sizes[1:])
    assert cost.entries < max(band / 4, 30 * A.shape[0])
    assert 0.3 < Factor(A, analysis=analysis)._factors.nbytes / cost.nbytes(single=False) < 1


def test_a_copy_makes_its_own_factors():
    A, b = laplacian(9, 8), np.ones(72)
    F, analysis = pickle.loads(pickle.dumps((Factor(A), Analysis(A))))
    np.testing.assert_array_equal(F.solve(b), Factor(A, analysis=analysis).solve(b))


def test_the_bindings_check_shapes_and_indices():
    A, none = laplacian(3, 3), np.empty(0, np.int32)
    for structure in [
        Structure(A.indptr, A.indices + 1, none),
        Structure(A.indptr, A.indices - 1, none),
        Structure(A.indptr[::-1].copy(), A.indices, none),
        Structure(A.indptr, A.indices, np.arange(1, 10)),
    ]:
        with pytest.raises(ValueError, match=r"range|decrease"):
            _core.group_graph(structure, 0)
    with pytest.raises(ValueError, match="size"):
        Factor(A, np.ones(8))
    with pytest.raises(ValueError, match="size"):
        Factor(A).solve(np.ones(8))
    short = Shares(np.array([0, 2]), np.arange(2), np.array([0]), np.array([1]), *np.ones((2, 1)))
    operands = A, short, np.ones(9), np.empty(0)
    with pytest.raises(ValueError, match="range"):
        _core.factorise_fronts(Analysis(A).tree(), *operands, True, (False, 0.1, 0.0), False)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
@pytest.mark.parametrize("count", [1, 3])
def test_ctrl_c_ends_a_factorisation(set_threads, count):
    set_threads(count)
    A = laplacian(56, 56, 56)
    (analysis := Analysis(A)).tree()
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        start = time.process_time()
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            Factor(A, definite=True, analysis=analysis)
        assert time.process_time() - start < 0.6
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert np.float64(5e-324) * 2 > 0  # the processor takes tiny numbers again
    assert error(Factor(laplacian(5)).solve(np.ones(5)), np.array([2.5, 4, 4.5, 4, 2.5])) < 1e-12
