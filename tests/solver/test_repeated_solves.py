"""The options of `Solver.solve` that a loop uses."""

import numpy as np
import pytest
import scipy.sparse as sp
from support.loops import FORMS, hybrid, pair, with_fixed_rows

import blockprec
from blockprec.errors import InputError
from blockprec.krylov.stopping import StopReason

pytestmark = pytest.mark.usefixtures("auto_iterates")

every_form = pytest.mark.parametrize("form", FORMS)
either_wind = pytest.mark.parametrize("wind", [0.0, 1.0])


@every_form
@either_wind
def test_vectors_as_right_hand_sides(form, wind):
    case = FORMS[form](wind)
    solver = blockprec.Solver(case.system())
    B = case.b[:, None] * np.random.default_rng(0).uniform(1, 2, (case.b.size, 3))
    for b, result in zip(B.T, solver.solve_many(sp.csc_array(B), rtol=1e-10), strict=True):
        case._replace(b=b).check(result)


@every_form
@either_wind
def test_a_first_guess_saves_iterations(form, wind):
    case = FORMS[form](wind)
    solver, exact = blockprec.Solver(case.system()), case.answer()
    cold = solver.solve(rtol=1e-10)
    for x0 in (exact, cold, cold.fields):
        result = solver.solve(case.b, x0=x0, rtol=1e-9)
        case.check(result, exact=exact)
        assert result.iterations == 0
    near = exact * (1 + 1e-6 * np.random.default_rng(0).standard_normal(exact.size))
    warm = solver.solve(x0=near, rtol=1e-10)
    case.check(warm, exact=exact)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("name", ["auto", "bab", "direct"])
@pytest.mark.parametrize("size", [1e3, 1e12, 1e200])
def test_a_wild_guess_does_no_harm(name, size):
    case = hybrid()
    solver = blockprec.Solver(case.system(), name)
    x0 = size * np.random.default_rng(0).standard_normal(case.b.size)
    result = solver.solve(x0=x0, rtol=1e-10)
    case.check(result)
    assert result.iterations <= solver.solve(rtol=1e-10).iterations + 10


def test_the_guess_and_the_right_hand_side_are_left_alone():
    case = pair(1.0)
    solver, b = blockprec.Solver(case.system()), case.b.copy()
    rough = solver.solve(b, rtol=1e-2)
    before = rough.u.copy()
    solver.solve(b, x0=rough)
    np.testing.assert_array_equal(rough.u, before)
    np.testing.assert_array_equal(b, case.b)
    assert not solver.solve(0 * b, x0=rough).x.any()


def test_the_mean_pressure_of_a_guess_is_dropped():
    case = hybrid(0.0, "cavity")
    solver = blockprec.Solver(case.system())
    first = solver.solve(rtol=1e-10)
    shifted = first.x + 5.0 * solver.reduced.null.on_all_fields().toarray()[:, 0]
    assert abs(case.K @ shifted - case.b).max() < 1e-7
    np.testing.assert_allclose(solver.solve(x0=shifted).x, first.x, atol=1e-7)


@pytest.mark.parametrize("name", ["p", "pbar"])
@pytest.mark.parametrize("first", [None, 0.0, 2.0])
def test_a_pin_takes_new_values(name, first):
    row = np.flatnonzero(hybrid(0.0, "cavity").names == name)[:1]
    cases = [with_fixed_rows(hybrid(0.0, "cavity"), row, [v]) for v in (first or 0.0, -3.0, 0.0)]
    start = cases[0]._replace(b=None) if first is None else cases[0]
    solver, result = blockprec.Solver(start.system()), None
    for case in cases:
        case.check(result := solver.solve(case.b, x0=result, rtol=1e-11))


@pytest.mark.parametrize("form", ["pair", "tiny units"])
def test_atol_bounds_the_residual(form):
    case = FORMS[form](1.0)
    solver, size = blockprec.Solver(case.system()), np.linalg.norm(case.b)
    loose = solver.solve(atol=1e-3 * size, rtol=1e-12)
    assert loose.converged
    assert np.linalg.norm(case.b - case.K @ loose.x) <= 1e-3 * size
    assert 0 < loose.iterations < solver.solve(rtol=1e-12).iterations / 2
    result = solver.solve(atol=1e3 * size)
    assert (result.converged, result.iterations) == (True, 0)


@pytest.mark.parametrize("form", ["hybrid", "pair", "mean pressure", "huge units"])
@either_wind
def test_a_callback_sees_each_iteration_and_can_stop(form, wind):
    case, seen = FORMS[form](wind), []
    solver = blockprec.Solver(case.system())
    result = solver.solve(callback=lambda *state: seen.append(state) or 1)  # 1 is not True
    assert result.converged
    assert [i for i, _ in seen] == list(range(1, result.iterations + 1))
    np.testing.assert_allclose([r for _, r in seen], result.residuals[1:], rtol=1e-2)

    stopped = solver.solve(callback=lambda i, _: i == 3)
    assert (stopped.iterations, stopped.reason) == (3, StopReason.CALLBACK)
    case.check(solver.solve(x0=stopped, rtol=1e-10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rhs": np.ones(3)}, r"the right-hand side has shape \(3,\)"),
        ({"x0": np.ones(3)}, r"x0 has shape \(3,\)"),
        ({"x0": {"u": np.full(1, np.nan)}}, "x0/u holds NaN"),
        ({"x0": {"w": [1.0]}}, "unknown field of x0 'w'"),
        ({"atol": -1.0}, "atol is -1"),
        ({"callback": 3}, "callback is 3"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        blockprec.Solver(pair().system()).solve(**options)


def test_solve_many_needs_columns():
    solver = blockprec.Solver(pair().system())
    with pytest.raises(InputError, match="Give a column for each"):
        solver.solve_many(pair().b)
    with pytest.raises(InputError, match="Give a column for each"):
        solver.solve_many(np.array([pair().b] * 2))
    assert solver.solve_many(np.empty((pair().b.size, 0))) == []
