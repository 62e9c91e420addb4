"""That "converged" means a true answer, where a small residual could hide a wrong one."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu
from support import pairs
from support.pairs import error, hybridized, pair, solved

import blockprec
from blockprec import InputError, StopReason, _core, limits
from blockprec.kernels import factor

pytestmark = pytest.mark.usefixtures("auto_iterates")

SPECS = ["auto", "bab", "direct"]


def assert_true(p, result, nullity=None):
    assert result.converged, result.advice
    assert error(p, result.x) < 1e-5
    assert result.backward_error < 1e-5
    assert result.nullity == (p.null.shape[1] if nullity is None else nullity)


def mean_of(p, field):
    return p.gram @ (1.0 * (p.fields == field))


@settings(max_examples=40)
@given(
    kind=st.sampled_from(["taylor-hood", "crouzeix-raviart", "mini", "bubble", "hdg"]),
    contrast=st.sampled_from([-10, -8, -5, 0, 3, 6, 8, 10]),
    walls=st.sampled_from(["all", "open", "none"]),
    extra=st.sampled_from(["", "multiplier", "regularisation"]),
    seed=st.integers(0, 3),
    spec=st.sampled_from(SPECS),
)
def test_converged_implies_the_dense_answer(kind, contrast, walls, extra, seed, spec):
    if kind == "hdg":
        problem = "sinkers" if walls == "all" else "channel"
        p = hybridized(problem, divisions=5, degree=1, alpha=16, contrast=10.0**contrast)
    else:
        p = pair(kind, 8, contrast=10.0**contrast, walls=walls, sym=kind == "taylor-hood")
    if extra == "multiplier":
        p = pairs.constrained(p, mean_of(p, "p"), "p")
    elif extra and walls != "none":
        p = pairs.regularised(p, 1e-8)
    p = pairs.shuffled(p, seed) if seed else p
    result = solved(p, spec, maxiter=500)
    assert result.converged or (result.advice and (abs(contrast) > 5 or spec == "bab"))
    assert not result.converged or error(p, result.x) < 1e-5


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("contrast", [1e-8, 1e6])
def test_an_inclusion_is_no_null_vector(contrast, spec):
    p = pair(n=12, contrast=contrast, walls="open", sym=True)
    assert_true(p, solved(p, spec))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("label", ["p", "multiplier"])
@pytest.mark.parametrize("make", [lambda: pair(n=10), lambda: hybridized(divisions=4)])
def test_a_mean_pressure_costs_no_iterations(make, label, spec):
    p = pairs.constrained(make(), mean_of(make(), "p"), label, 0.7)
    result = solved(p, spec)
    assert_true(p, result)
    assert result.iterations <= solved(make(), spec).iterations + 2


@pytest.mark.parametrize("label", ["u", "p", "c"])
@pytest.mark.parametrize("walls", ["all", "open", "none"])
def test_any_few_dense_rows(walls, label):
    p = pair(n=10, walls=walls)
    rows = np.random.default_rng(0).uniform(size=(2, p.b.size)) * (p.fields == "u")
    p = pairs.constrained(p, rows, label, 0.1)
    assert_true(p, solved(p))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("epsilon", [1e-2, 1e-8, 1e-11])
@pytest.mark.parametrize("make", [lambda: pair(n=8), lambda: hybridized(divisions=4)])
def test_a_regularisation_is_part_of_the_problem(make, epsilon, spec):
    p = pairs.regularised(make(), epsilon)
    p = pairs.changed(p, b=p.b + epsilon * mean_of(p, "p"))  # which moves the mean pressure by -1
    result = solved(p, spec)
    assert result.converged
    assert result.nullity == 0
    assert error(p, result.x) < max(1e-5, 1e-14 / epsilon)


@pytest.mark.parametrize("spec", [*SPECS, "upper:inner=direct"])
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize(("sym", "n"), [(False, 4), (False, 12), (True, 4), (True, 12)])
def test_rigid_motions_are_found(sym, n, shuffle, spec):
    p = pair(n=n, walls="none", sym=sym)
    p = pairs.shuffled(p) if shuffle else p
    assert_true(p, solved(p, spec))


def test_a_floating_body_under_a_net_force():
    p = pair(walls="none", sym=True)
    system = blockprec.from_monolithic(p.K, p.fields, p.b + p.gram @ p.null[:, 0])
    with pytest.raises(InputError, match="net force"):
        blockprec.solve(system)
    result = blockprec.solve(system, project_rhs=True)
    assert result.converged
    assert result.backward_error > 1e-5
    assert f"distance of {result.backward_error:.1e}" in " ".join(result.notes)


def test_the_users_null_space_is_checked():
    p = pair(walls="none", sym=True)
    assert_true(p, solved(p, nullspace=p.null))
    enclosed = pair()
    assert_true(enclosed, solved(enclosed, nullspace=enclosed.null[:, 0]))
    with pytest.raises(InputError, match="column 0 of nullspace is not a null vector"):
        solved(enclosed, nullspace=1.0 * (enclosed.fields == "u"))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("factors", [(1e75, 1e75), (1e-75, 1e-75), (1e75, 1e-75), (1.0, 1e150)])
@pytest.mark.parametrize("make", [pair, lambda: hybridized(divisions=3)])
def test_extreme_units(make, factors, spec):
    p = make()
    scale = np.where(np.isin(p.fields, ["u", "ubar"]), *factors)
    result = solved(pairs.transformed(p, np.arange(scale.size), scale), spec)
    assert result.converged
    assert error(p, result.x * scale) < 1e-5


def test_no_scaling_flatters_the_backward_error():
    p = pair(walls="open")
    x = pairs.dense_answer(p) * (1 + 1e-4 * np.random.default_rng(0).standard_normal(p.b.size))
    scale = np.random.default_rng(1).permutation(np.logspace(-4, 4, x.size))

    def measured(left, right):
        K = sp.diags_array(left) @ p.K @ sp.diags_array(right)
        system = blockprec.from_monolithic(K, p.fields, left * p.b, local=[])
        return blockprec.solve(system, "direct", x0=x / right, maxiter=0).backward_error

    one = np.ones(x.size)
    strict = max(abs(p.b - p.K @ x) / (abs(p.K) @ abs(x) + abs(p.b)))
    assert strict / 5 < measured(one, one) <= strict
    for scalings in ((scale, scale), (scale, one), (one, scale)):
        assert strict / 5 < measured(*scalings) <= 1.001 * strict


def test_the_matrix_is_judged_before_it_is_made_symmetric():
    p = pair(walls="open")
    noise = 1 + 2e-6 * np.random.default_rng(0).uniform(-1, 1, p.K.nnz)
    p = pairs.changed(p, K=sp.csr_array((p.K.data * noise, p.K.indices, p.K.indptr)))
    system = blockprec.from_monolithic(p.K, p.fields, p.b)
    result = blockprec.solve(system, rtol=1e-12)
    assert system.symmetric
    assert result.converged
    assert error(p, result.x) < 1e-9


def test_a_tolerance_below_round_off_is_not_claimed():
    result = blockprec.solve(blockprec.generate(), rtol=1e-18)
    assert result.reason is StopReason.STAGNATED
    assert "round-off" in result.advice


def test_direct_refuses_what_will_not_fit(monkeypatch):
    solver = blockprec.generate(divisions=48)
    blockprec.condense(solver)
    monkeypatch.setattr(
        factor, "require_memory", lambda n, *why: limits.require_memory(1e6 * n, *why)
    )
    with pytest.raises(InputError, match=r"factorisation of the reduced matrix needs about .* GB"):
        blockprec.solve(solver, "direct")


def test_a_path_is_solved(tmp_path):
    p = pairs.shuffled(pair())
    blockprec.save(blockprec.from_monolithic(p.K, p.fields, p.b), tmp_path / "pair.h5")
    result = blockprec.solve(tmp_path / "pair.h5")
    assert_true(p, result)
    assert result.seconds["read"] > 0


@pytest.mark.parametrize("spec", ["auto", "direct"])
@pytest.mark.parametrize("make", [pair, lambda: hybridized(divisions=4)])
def test_rows_scaled_without_their_columns(make, spec):
    p = make()
    scale = 10 ** np.random.default_rng(0).uniform(-1, 1, p.b.size)
    result = solved(pairs.changed(p, K=sp.diags_array(scale) @ p.K, b=scale * p.b), spec)
    assert_true(p, result)


def test_an_unstable_factor_is_not_used(monkeypatch):
    p, factorise = hybridized(divisions=12), _core.factorise_fronts

    def perturbed(tree, sparse, cells, scale, shift, *rest):
        return factorise(tree, sparse, cells, scale, np.full(scale.size, 0.5), *rest)

    monkeypatch.setattr(_core, "factorise_fronts", perturbed)
    result = solved(p, "direct")
    assert (result.converged, result.iterations) == (True, 1)


@pytest.mark.parametrize("spec", ["bab", "cmbar", "upper:schur=cmbar", "auto"])
@pytest.mark.parametrize("drag", [1e8, 1e10])
def test_the_pressure_under_high_drag_is_not_overlooked(drag, spec):
    p = hybridized(divisions=14, drag=drag)
    result = solved(p, spec, maxiter=600)
    assert result.converged or spec != "auto"
    assert not result.converged or error(p, result.x, solved(p, "direct").x) < 1e-5


@pytest.mark.parametrize("kind", ["taylor-hood", "crouzeix-raviart", "bubble"])
def test_direct_takes_large_saddle_points_with_a_zero_block(kind):
    p = pair(kind, 24, contrast=1e6, walls="open", sym=kind != "crouzeix-raviart")
    result = solved(p, "direct")
    assert result.converged
    lu, x = splu(p.K.tocsc()), np.zeros(p.b.size, np.longdouble)
    for _ in range(8):
        x += lu.solve((p.b - p.K.astype(np.longdouble) @ x).astype(float))
    assert error(p, result.x, x.astype(float)) < 1e-5
