"""Several right-hand sides in step, against direct answers and against solves one by one."""

import gc
import signal
import sys
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from support.loops import Case, hybrid, pair

import blockprec
from blockprec import Solver
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator
from blockprec.krylov.stopping import StopReason
from blockprec.preconditioners.kit import Function
from blockprec.solver import api, iteration, lockstep, refinement, reuse
from blockprec.solver.job import Job

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    assert not [thread for thread in threading.enumerate() if "(run)" in thread.name]


@pytest.fixture
def groups(monkeypatch):
    """The number of columns in each group that has gone in step."""
    sizes = []
    monkeypatch.setattr(
        api, "in_step", lambda jobs: sizes.append(len(jobs)) or lockstep.in_step(jobs)
    )
    return sizes


def columns(case, count):
    return case.b[:, None] * np.random.default_rng(0).uniform(1, 2, (case.b.size, count))


def check(case, B, results):
    for b, result in zip(B.T, results, strict=True):
        case._replace(b=b).check(result)


def assert_as_alone(solver, B, **options):
    results = solver.solve_many(B, **options)
    for b, result in zip(B.T, results, strict=True):
        alone = solver.solve(b, **options)
        for name in ("reason", "chosen", "method", "notes", "nullity"):
            assert getattr(result, name) == getattr(alone, name)
        assert abs(result.iterations - alone.iterations) <= 2
        np.testing.assert_allclose(result.x, alone.x, rtol=0, atol=1e-6 * abs(alone.x).max())
    return results


@pytest.mark.parametrize(
    "name",
    ["mbar", "lower", "upper:krylov=fgmres", "upper:inner=direct", "lines",
     "upper:schur=permeability", "twolevel", "direct"],
)  # fmt: skip
def test_every_method(name):
    system = blockprec.generate("channel", divisions=6)
    B = np.random.default_rng(0).standard_normal((sum(system.sizes.values()), 3))
    assert all(r.converged for r in assert_as_alone(Solver(system, name), B, rtol=1e-9))


def test_conjugate_gradients():
    A = pair(n=24).system().A
    solver = Solver(blockprec.System({("u", "u"): A}))
    B = np.random.default_rng(0).standard_normal((A.shape[0], 3))
    assert {result.method for result in assert_as_alone(solver, B)} == {"CG"}


@pytest.mark.parametrize(("count", "sizes"), [(0, []), (1, []), (3, [3]), (9, [8]), (17, [8, 8])])
def test_any_number_of_columns_and_the_same_digits_again(groups, count, sizes):
    B = columns(hybrid(), count)
    results = Solver(hybrid().system()).solve_many(B, rtol=1e-10)
    check(hybrid(), B, results)
    assert groups == sizes
    again = Solver(hybrid().system()).solve_many(B, rtol=1e-10)
    assert all(np.array_equal(a.x, b.x) for a, b in zip(results, again, strict=True))


@pytest.mark.parametrize("options", [{}, {"maxiter": 3}, {"maxiter": 0}, {"atol": 1e-3}], ids=str)
def test_columns_end_when_they_would_alone(options):
    B = columns(hybrid(), 5) * [1.0, 0.0, 1e-200, 1e200, 1.0]
    results = assert_as_alone(Solver(hybrid().system(), "upper"), B, **options)
    assert results[1].converged and not results[1].x.any()


def test_a_first_guess_serves_every_column():
    solver, B = Solver(hybrid().system()), np.outer(hybrid().b, [1.0, 2.0, 1.0])
    results = assert_as_alone(solver, B, x0=hybrid().answer())
    assert [result.iterations > 0 for result in results] == [False, True, False]


def test_a_callback_or_a_lack_of_memory_makes_them_take_turns(groups, monkeypatch):
    solver, B, steps = Solver(hybrid().system()), columns(hybrid(), 4), []
    results = solver.solve_many(B, callback=lambda step, _: steps.append(step))
    assert steps == [k + 1 for result in results for k in range(result.iterations)]
    for room in (0, 3):
        monkeypatch.setattr(api, "available_memory", lambda n=room: n * 800 * len(B))
        check(hybrid(), B, solver.solve_many(B, rtol=1e-10))
    assert groups == [3]


@pytest.mark.parametrize(("value", "words"), [(np.nan, "NaN|finite"), (1.0, "net flux")])
def test_a_bad_column_is_named_and_leaves_the_solver_sound(value, words):
    case = hybrid(problem="cavity")
    solver, B = Solver(case.system()), np.outer(case.b, np.arange(1.0, 11.0))
    good = solver.solve_many(B[:, :4])
    for column in (2, 9):
        bad = B.copy()
        bad[-1, column] += value
        with pytest.raises(InputError, match=f"column {column} of B.*({words})"):
            solver.solve_many(bad)
    assert np.array_equal(solver.solve_many(B[:, :4])[3].x, good[3].x)
    if value == 1.0:
        results = assert_as_alone(solver, bad[:, 7:], project_rhs=True)
        assert ["net flux" in str(result.notes) for result in results] == [False, False, True]


@pytest.mark.parametrize("name", ["upper", "lower", "mbar", "lines", "direct"])
def test_products_in_bundles_are_those_alone_and_keep_nan_to_its_own_vector(name):
    solver = Solver(blockprec.generate(divisions=8), name)
    for operator in (solver.reduced.operator, solver.reduced.A, solver.preconditioner):
        xs = list(np.random.default_rng(0).standard_normal((6, operator.shape[0])))
        expected = [operator.apply(x) for x in xs]
        for spoiled in (1, 4, None):
            given = [np.full_like(x, np.nan) if k == spoiled else x for k, x in enumerate(xs)]
            for k, y in enumerate(operator.apply_many(given)):
                assert k == spoiled or abs(y - expected[k]).max() <= 1e-9 * abs(y).max()


def weakened(case):
    """`auto`, with a first rung that does nothing."""
    solver = Solver(case.system())
    state = solver._methods.setup.iteration
    nothing = Function(np.copy, state.reduced.size, symmetric=False)
    state.built = replace(state.built, inverse=nothing)
    return solver


def test_columns_that_stall_together_climb_one_rung(monkeypatch):
    monkeypatch.setattr(iteration, "_PATIENCE", 5)
    case = hybrid(problem="channel", n=6)
    B = columns(case, 3)
    alone = weakened(case).solve(B[:, 0], rtol=1e-10)
    assert "went on with" in alone.notes[0] and alone.chosen != "direct"
    results = weakened(case).solve_many(B, rtol=1e-10)
    check(case, B, results)
    assert {result.chosen for result in results} == {alone.chosen}


def test_a_column_reports_the_method_that_solved_it(monkeypatch):
    monkeypatch.setattr(iteration, "_PATIENCE", 5)
    case = hybrid(problem="channel", n=6)
    solver = weakened(case)
    state, first = solver._methods.setup.iteration, str(solver.built.spec)
    usual = state._iterate

    def moving_on_meanwhile(b, given, job, *rest):
        x = usual(b, given, job, *rest)
        while state.strengthen(Job(job.rule), "stalled"):
            pass
        return x

    monkeypatch.setattr(state, "_iterate", moving_on_meanwhile)
    results = solver.solve_many(np.zeros((case.b.size, 3)))
    assert [result.chosen for result in results] == [first, "direct", "direct"]


def test_columns_whose_corrections_stick_all_get_the_stronger_method(monkeypatch):
    """Only the last rung is let to satisfy the judgement."""
    case, usual = hybrid(), refinement.judge
    solver = Solver(case.system())
    state, mine = solver._methods.setup.iteration, threading.local()
    iterate = state._iterate

    def noting(*args):
        mine.name = state.built.spec.name
        return iterate(*args)

    def judge(*args):
        return usual(*args) if mine.name == "direct" else usual(*args)._replace(error=1.0)

    monkeypatch.setattr(state, "_iterate", noting)
    monkeypatch.setattr(refinement, "judge", judge)
    monkeypatch.setattr(refinement, "relative_change", lambda *_: float(mine.name != "direct"))
    B = np.outer(case.b, [1.0, 2.0, 4.0, 8.0])
    check(case, B, solver.solve_many(B))


@pytest.mark.parametrize("can_renew", [True, False])
def test_a_worn_preconditioner_is_renewed_once_or_serves_on(monkeypatch, can_renew):
    def refuse(*_):
        raise InputError("no room")

    case = hybrid()
    solver = Solver(case.system(), "upper")
    solver.solve()
    scale = sp.diags_array(np.random.default_rng(0).uniform(1, 2, case.b.size))
    later = Case(sp.csr_array(scale @ case.K @ scale), case.b, case.names)
    monkeypatch.setattr(reuse, "price_of_renewal", lambda *_: 5)
    assert solver.update(later.K) == "kept"
    if not can_renew:
        monkeypatch.setattr(reuse.Reusing, "_renewed", refuse)
    results = solver.solve_many(B := columns(case, 4), rtol=1e-10)
    check(later, B, results)
    assert sum("renew" in note for result in results for note in result.notes) == 1


def test_a_users_operator_runs_in_the_callers_thread_and_may_break_down_on_one_column():
    case, threads = hybrid(), set()
    inverse = Solver(case.system()).preconditioner

    def matvec(x):
        threads.add(threading.current_thread())
        return inverse @ x if np.count_nonzero(x) != 1 else np.full(x.size, np.nan)

    solver = Solver(case.system(), LinearOperator(inverse.shape, matvec, dtype=float))
    B = columns(case, 4)
    B[:, 0] = np.arange(len(B)) == len(B) - 1
    bad, *good = solver.solve_many(B, rtol=1e-10)
    check(case, B[:, 1:], good)
    assert bad.reason is StopReason.BREAKDOWN and threads == {threading.current_thread()}


class Doubling(Operator):
    def apply(self, x):
        return 2 * x


def doubling(operator, first=lambda: None):
    def solve(share):
        first()
        while True:
            share(operator).apply(np.ones(1))

    return solve


def interrupt(*_):
    raise KeyboardInterrupt


def test_an_interrupt_in_a_product_ends_every_solve():
    with pytest.raises(KeyboardInterrupt):
        lockstep.in_step([doubling(Function(interrupt, 1))] * 3)


def test_an_interrupt_while_the_threads_start_leaves_none(monkeypatch):
    start, threads = threading.Thread.start, []
    monkeypatch.setattr(threading.Thread, "start", lambda t: interrupt(start(t), threads.append(t)))
    with pytest.raises(KeyboardInterrupt):
        lockstep.in_step([doubling(Doubling(1))] * 3)
    assert not threads[0].is_alive()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal to a thread")
def test_a_second_interrupt_leaves_no_thread_waiting(monkeypatch):
    """The first comes while a solve is busy, and the second while the caller waits for that."""
    done, before = threading.Event(), set(threading.enumerate())

    def busy():
        while not done.wait(0.05):  # a signal just before the caller sleeps would not wake it
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    def once(*_):
        if not done.is_set():
            interrupt(done.set())

    handler = signal.signal(signal.SIGINT, once)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Thread, "join", interrupt)
        lockstep.in_step([doubling(Doubling(1), busy), *[doubling(Doubling(1))] * 2])
    for thread in set(threading.enumerate()) - before:
        thread.join(2)
        assert not thread.is_alive()
    signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_nothing_waits_for_the_garbage_collector(value):
    solver, B = Solver(hybrid().system()), columns(hybrid(), 4) * [1, 1, 1, value]
    held = weakref.ref(solver.reduced.operator)
    gc.disable()
    try:
        try:
            solver.solve_many(B)
        except InputError:
            assert value != 1.0
        del solver
        assert held() is None
    finally:
        gc.enable()
