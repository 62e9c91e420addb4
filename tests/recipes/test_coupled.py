import numpy as np
import pytest
import scipy.sparse as sp
from support import coupled, oseen
from support.coupled import error

import blockprec
from blockprec.inner import modes
from blockprec.inner.physics import by_mutual_links
from blockprec.structure.finding import find_fields

MODELS = ["heated", "stages", "stratified", "stabilised", "seepage", "consolidation"]


def solver_for(problem, preconditioner="iterative", **keywords):
    keywords = {"fields": problem.labels} | keywords
    return blockprec.Solver(problem.K, preconditioner=preconditioner, **keywords)


def assert_transposes(P):
    x, y = np.random.default_rng(0).standard_normal((2, P.shape[0]))
    Px = P.apply(x)
    assert abs(y @ Px - P.apply_transposed(y) @ x) < 1e-5 * np.linalg.norm(Px)


@pytest.mark.parametrize("model", MODELS)
def test_coupled_physics_needs_no_options(model):
    problem = getattr(coupled, model)()
    result = solver_for(problem).solve(problem.b)
    assert result.chosen == "twolevel" and result.iterations <= 35
    assert error(problem, result.x) < 1e-6


@pytest.mark.parametrize("model", ["heated", "stages", "stabilised", "seepage"])
def test_nor_labels_in_any_order_and_units(model):
    problem, rng = getattr(coupled, model)(), np.random.default_rng(0)
    n = problem.b.size
    scale = rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1, n)
    T = sp.csr_array((scale, (np.arange(n), rng.permutation(n))))
    result = blockprec.solve(T @ problem.K @ T.T, T @ problem.b, preconditioner="iterative")
    assert result.chosen == "twolevel" and result.iterations <= 40
    assert error(problem, T.T @ result.x) < 1e-6


def test_mutual_links_tell_the_stages_apart_and_leave_one_flow_whole():
    problem = coupled.stages()
    velocities = np.count_nonzero(problem.labels == "u")
    pressures = problem.b.size - velocities
    second = np.append(np.repeat([0, 1], velocities // 2), np.repeat([0, 1], pressures // 2))
    assert np.array_equal(by_mutual_links(problem.K, velocities), second)
    assert by_mutual_links(coupled.stratified().K, velocities // 2) is None


def test_a_pressure_shows_by_its_skew_coupling_and_a_stage_does_not():
    problem = coupled.stabilised()
    assert np.array_equal(find_fields(problem.K)["p"], np.flatnonzero(problem.labels == "p"))
    L = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    three_stages = sp.kron([[1, -0.5, -0.4], [0.6, 1, -0.3], [0.5, 0.7, 1]], L, format="csr")
    assert list(find_fields(sp.csr_array(three_stages))) == ["u"]


@pytest.mark.parametrize("model", ["heated", "stabilised"])
def test_more_levels_cost_few_iterations_and_have_a_transpose(model, monkeypatch):
    problem = getattr(coupled, model)()
    two = solver_for(problem).solve(problem.b).iterations
    monkeypatch.setattr(modes, "_SMALL", 100)
    monkeypatch.setattr(modes, "_FILL", 0.0)
    solver = solver_for(problem)
    result = solver.solve(problem.b)
    assert " + " in solver.preconditioner.note
    assert result.chosen == "twolevel" and result.iterations <= 1.5 * two
    assert error(problem, result.x) < 1e-6
    assert_transposes(solver.preconditioner)


@pytest.mark.parametrize(
    "name", ["twolevel", "split", "split:fields=u+p/head", "split:fields=HEAD,inner=direct"]
)
def test_solves_and_transposes_where_a_field_changes_sign(name):
    problem = coupled.seepage()
    solver = solver_for(problem, name)
    assert error(problem, solver.solve(problem.b).x) < 1e-6
    assert_transposes(solver.preconditioner)


def test_an_exact_split_inverts_a_block_triangle():
    flow = oseen.cavity(8, 100)  # enclosed, so that its block is singular
    n, velocities = flow.b.size, flow.rows["u"].size
    L = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(velocities,) * 2)
    K = sp.csr_array(sp.block_array([[flow.K, sp.eye_array(n, velocities)], [None, L]]))
    b, fields = np.append(flow.b, np.ones(velocities)), flow.rows | {"T": np.arange(n, K.shape[0])}

    def count(order):
        name = f"split:fields={order},inner=direct"
        return blockprec.solve(K, b, fields=fields, local=[], preconditioner=name).iterations

    assert (count("T/u+p"), count("velocity + pressure / T")) == (1, 2)


def test_a_field_beside_a_stated_velocity_keeps_its_name():
    problem = coupled.heated()
    names = np.select([problem.labels == "u", problem.labels == "p"], ["vel", "pres"], "heat")
    roles = {"vel": "velocity", "pres": "pressure"}
    result = solver_for(problem, "split:fields=heat", fields=names, roles=roles).solve(problem.b)
    assert error(problem, result.x) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("fields=T/salt", "salt"),
        ("fields=T//u", "lacks a name"),
        ("fields=", "lacks a name"),
        ("fields=T+u/u+p", "two blocks"),
        ("fields=p", "block p of the split is singular"),
        ("fields=p,inner=direct", "block p of the split is singular"),
    ],
)
def test_a_bad_split_is_explained(options, message):
    with pytest.raises(blockprec.InputError, match=message):
        solver_for(coupled.heated(), f"split:{options}", local=[])
