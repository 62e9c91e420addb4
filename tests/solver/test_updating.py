import gc
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu
from support.loops import FORMS, Case, hybrid, on_pattern, pair, scaled, with_fixed_rows
from support.stokes import small

import blockprec
from blockprec.condensation import condensed, locality, pressure_modes
from blockprec.errors import InputError
from blockprec.krylov.stopping import StoppingRule, StopReason
from blockprec.solver import setup
from blockprec.solver.job import Job
from blockprec.structure import monolithic

pytestmark = pytest.mark.usefixtures("auto_iterates")


def started(case, preconditioner="auto", **options):
    solver = blockprec.Solver(case.system(**options), preconditioner)
    return solver, solver.solve(rtol=1e-10)


def renewed(result):
    return any(note.startswith("renewed") for note in result.notes)


def roughened(case, decades):
    """The same pattern with other sizes everywhere, which no old preconditioner fits."""
    D = sp.diags_array(10 ** np.random.default_rng(0).uniform(0, decades, case.b.size))
    return case._replace(K=sp.csr_array(D @ case.K @ D), b=D @ case.b)


@pytest.mark.parametrize("form", FORMS)
def test_from_stokes_flow_into_a_wind_and_back(form):
    make = FORMS[form]
    solver, result = started(on_pattern(make(0.0), make(1.0)))
    for step, wind in enumerate([0.1, 0.2, 0.25, 0.0]):
        case = on_pattern(make(wind), make(1.0))
        if step == 0:  # the old right-hand side stays, and is mended for the new matrix
            case = case._replace(b=make(0.0).b)
        outcome = solver.update(case.K, case.b if step == 1 else None)
        result = solver.solve(case.b if step > 1 else None, x0=result, rtol=1e-10)
        case.check(result)
        assert outcome == "kept" or (step and outcome == "renewed")


@pytest.mark.parametrize("form", ["hybrid", "pinned pbar", "row factors", "mean pressure"])
def test_a_new_system(form):
    solver, _ = started(FORMS[form](1.0))
    case = FORMS[form](1.1)
    system = case.system()
    assert solver.update(system) == "kept"
    case.check(solver.solve(rtol=1e-10))
    solver.update(system, 2 * case.b)
    case._replace(b=2 * case.b).check(solver.solve(rtol=1e-10))
    solver.update(case.K)
    case._replace(b=2 * case.b).check(solver.solve(rtol=1e-10))
    case.check(blockprec.solve(system, rtol=1e-10))  # it was not changed


@pytest.mark.parametrize("kind", [sp.csc_matrix, sp.coo_array, lambda K: K.toarray()])
def test_any_format(kind):
    solver, _ = started(pair(1.0))
    assert solver.update(kind(pair(1.1).K), pair(1.1).b) == "kept"
    pair(1.1).check(solver.solve(rtol=1e-10))


def test_the_user_may_overwrite_the_matrix_in_place():
    case = pair(1.0)._replace(K=pair(1.0).K.copy())
    solver, _ = started(case)
    case.K.data *= 2
    pair(1.0).check(solver.solve(rtol=1e-10))
    solver.update(case.K)
    case.check(solver.solve(rtol=1e-10))


@pytest.mark.parametrize("name", ["mbar", "bab:gamma=0.1", "3x3", "cmbar", "direct"])
def test_named_preconditioners_on_a_system_of_blocks(name):
    old, new = (small("channel", mass=mass) for mass in (1.0, 1.5))
    solver = blockprec.Solver(old, name)
    first = solver.solve()
    assert solver.update(new.matrix(), new.rhs) == "kept"
    result = solver.solve(x0=first, rtol=1e-11)
    exact = splu(new.matrix().tocsc()).solve(np.concatenate(list(new.rhs.values())))
    np.testing.assert_allclose(result.x, exact, atol=1e-6)
    assert result.chosen == first.chosen


def test_blocks_are_not_mended():
    """Right-hand sides by field must go on meaning what they did."""
    case = scaled(pair(1.0), {"p": -1.0})
    u, p = (np.flatnonzero(case.names == name) for name in "up")
    grid = {("u", "u"): case.K[u][:, u], ("u", "p"): case.K[u][:, p], ("p", "u"): case.K[p][:, u]}
    solver = blockprec.Solver(blockprec.System(grid))
    solver.update(case.K)
    case.check(solver.solve({"u": case.b[u], "p": case.b[p]}, rtol=1e-10))


@pytest.mark.parametrize(
    "make",
    [
        lambda t: hybrid(1 + t, "cavity"),
        lambda t: pair(1 + t, outflow=False),
        lambda t: hybrid(0.0, "cavity")._replace(K=(1 + t) * hybrid(0.0, "cavity").K),
    ],
)
def test_no_search_is_repeated(make, monkeypatch):
    solver, _ = started(make(0.0))
    searches = {
        monolithic: ["partition", "simplest"],
        condensed: ["find_cells", "find_incidence", "touching", "sparse_block", "components"],
        locality: ["find_local", "cells_in"],
        pressure_modes: ["_find"],
        setup: ["constraint_rows"],
    }
    case = make(0.1)
    for module, names in searches.items():
        for name in names:
            monkeypatch.setattr(module, name, lambda *_, n=name: pytest.fail(f"called {n}"))
    inverse = solver.built.inverse
    assert solver.update(case.K, case.b) == "kept"
    result = solver.solve(rtol=1e-10)
    assert solver.built.inverse is inverse
    assert result.nullity == 1
    assert abs(case.K @ result.x - case.b).max() < 1e-7

    assert solver.update(case.K, renew=True) == "renewed"  # nor does a renewal search
    assert abs(case.K @ solver.solve(rtol=1e-10).x - case.b).max() < 1e-7


@pytest.mark.parametrize("name", ["auto", "direct"])
@pytest.mark.parametrize("make", [pair, hybrid])
def test_a_preconditioner_that_fails_is_renewed_within_the_solve(make, name):
    solver, _ = started(make(1.0), name)
    case, seen = roughened(make(1.0), 2.0), []
    assert solver.update(case.K, case.b) == "kept"
    result = solver.solve(rtol=1e-10, callback=lambda i, _: seen.append(i))
    case.check(result)
    assert renewed(result)
    assert ("direct" in result.chosen) == (name == "direct")
    assert result.iterations < started(case, name)[1].iterations + 200
    assert seen == list(range(1, result.iterations + 1))
    assert not renewed(solver.solve())


def test_a_small_limit_leaves_room_for_the_new_preconditioner():
    solver, _ = started(pair(1.0), "direct")
    case = roughened(pair(1.0), 1.0)
    solver.update(case.K, case.b)
    case.check(solver.solve(maxiter=12))


def test_a_callback_stops_a_solve_with_an_old_preconditioner():
    solver, _ = started(pair(1.0))
    solver.update(pair(2.0).K)
    result = solver.solve(callback=lambda i, _: i == 2)
    assert (result.reason, result.iterations, renewed(result)) == (StopReason.CALLBACK, 2, False)


def test_slow_change_brings_a_few_renewals():
    solver, result = started(pair(1.0), "direct")
    outcomes = []
    for wind in 1 + 0.1 * np.arange(1, 21):
        outcomes.append(solver.update(pair(wind).K))
        result = solver.solve(pair(wind).b, x0=result, rtol=1e-10)
        assert result.iterations < 25
    pair(wind).check(result)
    assert 1 <= outcomes.count("renewed") <= 5
    assert "rebuilt" not in outcomes


def test_the_user_may_say_whether_to_renew():
    solver, _ = started(pair(1.0), "direct")
    assert solver.update(pair(1.0).K, renew=True) == "renewed"
    for wind in (3.0, 6.0, 9.0):
        assert solver.update(pair(wind).K, pair(wind).b, renew=False) == "kept"
        pair(wind).check(result := solver.solve(rtol=1e-10))
        assert not renewed(result)
    with pytest.raises(InputError, match="renew"):
        solver.update(pair(1.0).K, renew="no")


def test_a_moving_obstacle_is_tried_once_with_the_old_preconditioner():
    def obstructed(step):
        inside = abs(np.arange(case.b.size) - 20 - 5 * step) < 15
        return case.K + sp.diags_array(1e6 * inside * case.K.diagonal())

    case, outcomes = pair(1.0), []
    solver = blockprec.Solver(obstructed(0), "direct")
    for step in range(1, 6):
        outcomes.append((solver.update(obstructed(step)), renewed(solver.solve(case.b))))
    assert outcomes == [("kept", True), *[("renewed", False)] * 4]
    assert solver.update(1.001 * obstructed(5)) == "kept"


def test_an_unchanged_matrix_brings_none():
    solver, _ = started(case := hybrid(1.0))
    for seed in range(12):
        assert solver.update(case.K) == "kept"
        assert not renewed(solver.solve(np.random.default_rng(seed).random(case.b.size)))


def test_a_solver_that_moved_on_to_direct_keeps_its_factor():
    solver = blockprec.Solver(pair(1.0).system())
    iteration = solver._methods.setup.iteration
    while solver.built.stronger:
        iteration.strengthen(Job(StoppingRule()), "")
    factor = solver.built.inverse
    solver.update(pair(1.05).K, pair(1.05).b)
    pair(1.05).check(result := solver.solve(rtol=1e-10))
    assert solver.built.inverse is factor
    assert result.iterations < 10
    case = roughened(pair(1.0), 1.0)
    solver.update(case.K, case.b)
    case.check(result := solver.solve(rtol=1e-10))
    assert renewed(result)
    assert "direct" in result.chosen


def test_the_users_function_is_called_again_and_an_operator_is_kept():
    calls = []

    def exact_inverse(reduced):
        calls.append(1)
        return LinearOperator((reduced.size,) * 2, splu(reduced.matrix().tocsc()).solve)

    solver, _ = started(pair(1.0), exact_inverse)
    assert solver.update(pair(1.1).K, pair(1.1).b) == "kept"
    pair(1.1).check(solver.solve(rtol=1e-10))
    assert len(calls) == 1
    case = roughened(pair(1.0), 2.0)
    solver.update(case.K, case.b)
    case.check(solver.solve(rtol=1e-10))
    assert len(calls) == 2

    solver, _ = started(pair(1.0), exact_inverse(blockprec.condense(pair(1.0).system())))
    assert solver.update(pair(2.0).K, pair(2.0).b) == "kept"
    pair(2.0).check(solver.solve(rtol=1e-10))


def linked(case, row, column, symmetric):
    extra = sp.csr_array(([0.01], ([row], [column])), shape=case.K.shape)
    return case._replace(K=case.K + extra + symmetric * extra.T)


@pytest.mark.parametrize("wind", [0.0, 1.0])
@pytest.mark.parametrize("names", [("u", "u"), ("ubar", "u"), ("u", "ubar")])
def test_one_entry_outside_the_cells_brings_a_full_set_up(wind, names):
    case = hybrid(wind)
    rows, columns = (np.flatnonzero(case.names == name) for name in names)
    solver, _ = started(case)
    case = linked(case, rows[0], columns[-1], symmetric=not wind)
    assert solver.update(case.K) == "rebuilt"
    case.check(solver.solve(rtol=1e-10))


def test_another_pattern_brings_a_full_set_up():
    solver, _ = started(case := pair(1.0))
    u = sp.diags_array(1.0 * (case.names == "u"))
    wider = case._replace(K=case.K + 1e-3 * (u @ case.K @ u @ case.K @ u) / abs(case.K).max())
    assert solver.update(wider.K) == "rebuilt"
    wider.check(solver.solve(rtol=1e-10))

    solver, _ = started(on_pattern(case, wider))  # but not if the zeros were stored
    assert solver.update(on_pattern(wider, case).K) == "kept"
    wider.check(solver.solve(rtol=1e-10))


def test_the_null_space_may_come_and_go():
    case = pair(1.0, outflow=False)
    pinned = with_fixed_rows(case, [case.b.size - 1], [2.0])
    compressible = case._replace(K=case.K - sp.diags_array(1e-3 * (case.names == "p")))
    leaking = linked(case, 0, case.b.size - 1, symmetric=True)
    for regular in (pinned, compressible, leaking):
        solver, _ = started(case)
        solver.update(regular.K, regular.b)
        regular.check(result := solver.solve(rtol=1e-11), 1e-5)
        assert result.nullity == 0
        solver.update(case.K, case.b)
        result = solver.solve(rtol=1e-10)
        assert result.nullity == 1
        assert abs(case.K @ result.x - case.b).max() < 1e-6


def test_rigid_motions_are_rechecked():
    n = 30
    ring = sp.diags_array([-1.0, -1, 2, -1, -1], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
    b = np.sin(2 * np.pi * np.arange(n) / n)
    solver, first = started(Case(sp.csr_array(ring), b, np.full(n, "u")))
    assert (first.nullity, solver.update(2 * ring)) == (1, "kept")
    np.testing.assert_allclose(solver.solve().x, first.x / 2, atol=1e-6)
    held = Case(sp.csr_array(ring + 0.1 * sp.eye_array(n)), b + 1, np.full(n, "u"))
    solver.update(held.K, held.b)
    held.check(solver.solve(rtol=1e-10))


def spoilt(K, value):
    K = K.copy()
    K.data[7] = value
    return K


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda K: (spoilt(K, np.nan),), "the matrix holds NaN or infinity"),
        (lambda K: (spoilt(K, np.inf),), "the matrix holds NaN or infinity"),
        (lambda K: (K[:-1, :-1],), r"has shape .* and the solver has \d+ unknowns"),
        (lambda K: (K[:-1],), "must be square"),
        (lambda K: (1j * K,), "complex"),
        (lambda K: (None,), "must be a sparse matrix"),
        (lambda K: (0 * K,), "is empty"),
        (lambda K: (2 * K, np.ones(3)), "the right-hand side has shape"),
        (lambda K: (2 * K, {"w": [1.0]}), "unknown right-hand side field"),
        (lambda K: (pair().system(),), "the same unknowns"),
    ],
)
def test_bad_input_leaves_the_solver_as_it_was(bad, message):
    solver, first = started(case := hybrid())
    with pytest.raises(InputError, match=message):
        solver.update(*bad(case.K))
    np.testing.assert_array_equal(solver.solve(rtol=1e-10).x, first.x)
    assert solver.update(hybrid(0.1).K, hybrid(0.1).b) == "kept"
    hybrid(0.1).check(solver.solve(rtol=1e-10))


def test_seconds_are_those_of_the_update():
    solver, _ = started(hybrid(1.0))
    solver._methods.setup.seconds["setup"] += 1e6
    assert solver.solve().seconds["setup"] > 1e6
    solver.update(hybrid(1.1).K)
    assert 0 <= solver.solve().seconds["setup"] < 1e6


@pytest.mark.parametrize("form", ["hybrid", "mean pressure", "huge units"])
def test_old_matrices_are_freed_without_the_garbage_collector(form):
    cases = [FORMS[form](wind) for wind in (1.0, 1.001)]  # too close for a renewal
    solver, result = started(cases[0])
    systems, sizes = [], []
    gc.disable()
    tracemalloc.start()
    try:
        for step in range(12):
            assert solver.update(cases[step % 2].K) == "kept"
            result = solver.solve(x0=result)
            systems.append(weakref.ref(solver.built.reduced.system))
            if step in (6, 11):  # arrays only, since Python's free lists take long to fill
                traces = tracemalloc.take_snapshot().traces
                sizes.append(sum(t.size for t in traces if t.domain == np.lib.tracemalloc_domain))
    finally:
        tracemalloc.stop()
        gc.enable()
    assert sum(system() is not None for system in systems) <= 2
    assert sizes[1] - sizes[0] < cases[0].K.data.nbytes


def test_a_solver_can_be_pickled_between_steps():
    solver, _ = started(hybrid(1.0))
    solver.update(hybrid(1.1).K)
    solver = pickle.loads(pickle.dumps(solver))
    solver.update(hybrid(1.2).K, hybrid(1.2).b)
    hybrid(1.2).check(solver.solve(rtol=1e-10))


def test_a_right_hand_side_that_was_edited_in_place_is_kept():
    system = pair(1.0).system()
    solver = blockprec.Solver(system)
    for values in system.rhs.values():
        values *= 2
    solver.update(pair(1.1).K)
    solver.update(pair(1.2).K)
    pair(1.2)._replace(b=2 * pair(1.0).b).check(solver.solve(rtol=1e-10))


@pytest.mark.parametrize("form", ["pair", "pinned p", "mean pressure", "huge units"])
def test_earlier_solutions_extrapolate_the_first_guess(form):
    """The solution is quadratic in time, so three earlier ones span it."""
    case = FORMS[form](1.0)
    solver, result, counts = blockprec.Solver(case.system()), None, []
    loads = case.b * np.random.default_rng(0).uniform(0.5, 1.5, (3, case.b.size))
    for t in range(5):
        solver.update(case.K)
        b = np.polyval(loads, 0.1 * t)
        result = solver.solve(b, x0=result, rtol=1e-11 if t < 3 else 1e-9)
        case._replace(b=b).check(result, 1e-5)
        counts.append(result.iterations)
    assert max(counts[3:]) <= 2 < min(counts[:3])


def test_a_method_for_stokes_flow_gives_way_once_there_is_a_wind():
    solver, first = started(hybrid())
    for wind in 1 + 0.01 * np.arange(12):
        solver.update(hybrid(wind).K)
        result = solver.solve(hybrid(wind).b, rtol=1e-10)
    assert result.chosen == started(hybrid(wind))[1].chosen != first.chosen


@pytest.mark.parametrize("form", ["shuffled", "Dirichlet traces", "row factors", "pinned pair"])
def test_a_system_from_a_file(form, tmp_path):
    first, case = FORMS[form](1.0), FORMS[form](1.1)
    blockprec.save(first.system(), tmp_path / "first.h5")
    solver = blockprec.Solver(tmp_path / "first.h5")
    assert solver.update(case.K) == "kept"
    case._replace(b=first.b).check(solver.solve(rtol=1e-10))
