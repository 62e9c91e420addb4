import numpy as np
import pyamg
import pytest
import scipy.sparse as sp

import blockprec
from blockprec.spec import parse_spec


@pytest.fixture(scope="module")
def system():
    return blockprec.generate(divisions=4)


def is_exact(part):
    x = np.random.default_rng(0).standard_normal(part.block.shape[0])
    return np.allclose(part.inverse @ (part.block @ x), x, atol=1e-9)


def test_pyamg_is_called_with_its_own_method_and_options(system):
    keys = "pyamg=ruge_stuben,pyamg.strength=classical,pyamg.strength.theta=0.5,pyamg.cycle=W"
    solver = blockprec.Solver(system, f"bab:inner=pyamg,cycles=1,{keys}")
    block, inverse = solver.built.parts[0]
    theirs = pyamg.ruge_stuben_solver(sp.csr_matrix(block.matrix()), ("classical", {"theta": 0.5}))
    r = np.ones(block.shape[0])
    assert np.allclose(inverse @ r, theirs.aspreconditioner("W") @ r)
    result = solver.solve()
    assert (result.converged, result.method) == (True, "MINRES")
    assert parse_spec(result.chosen) == solver.built.spec


def test_pyamg_repeats_itself_and_leaves_the_random_state_alone(system):
    state = np.random.get_state()[1].copy()
    first, second = (blockprec.solve(system, "upper:inner=pyamg") for _ in range(2))
    assert first.converged
    assert np.array_equal(first.x, second.x)
    assert np.array_equal(state, np.random.get_state()[1])


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ("velocity_inner=direct", [True, False]),
        ("pressure_inner=direct", [False, True]),
        ("inner=direct,velocity_inner=pyamg", [False, True]),
    ],
)
def test_each_field_has_its_own_inner_solver(keys, exact):
    system = blockprec.generate(divisions=12)  # or a multigrid would have one exact level
    assert [*map(is_exact, blockprec.Solver(system, f"bab:{keys}").built.parts)] == exact


def test_theta_weights_the_mass(system):
    solver = blockprec.Solver(system, "cmbar:theta=0.25")
    wanted = solver.reduced.C.matrix() + 0.25 * system.Mbar
    assert abs(solver.built.parts[1].block.matrix() - wanted).max() < 1e-14


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bab:pyamg=air", "Add inner=pyamg"),
        ("bab:inner=pyamg,pyamg.colour=red", "colour"),
        ("bab:inner=pyamg,pyamg.strength.theta=0.1", "Give pyamg.strength too"),
        ("upper:schur=lsc,theta=1", "theta belongs to"),
    ],
)
def test_mistakes(system, name, message):
    with pytest.raises(blockprec.InputError, match=message):
        blockprec.Solver(system, name)
