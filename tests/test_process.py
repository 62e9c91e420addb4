"""The library as a guest in someone else's process."""

import gc
import multiprocessing
import os
import pickle
import random
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.stokes import MATRICES, joined, scrambling, small, stored
from support.variants import in_basis
from threadpoolctl import threadpool_info

import blockprec
from blockprec import Solver, solve


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment,
                          capture_output=True, text=True, timeout=600)  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def threads(set_threads):
    """Set the number of threads, as BLOCKPREC_NUM_THREADS does."""
    return set_threads


def test_random_state_threads_and_error_settings_are_left_alone():
    def state():
        pools = [(pool["filepath"], pool["num_threads"]) for pool in threadpool_info()]
        _, keys, position, *_ = np.random.get_state()
        return pools, keys.tolist(), position, random.getstate(), np.geterr(), dict(os.environ)

    system = in_basis(stored("cavity-2d"), scrambling(stored("cavity-2d")))
    system.rhs = None
    solve(small(), "bab:inner=direct")  # loads every library
    before = state()
    for name in ("auto", "bab", "3x3:inner=direct"):
        assert solve(system, name).converged
    assert state() == before


@pytest.mark.parametrize(
    "name", ["auto", "iterative", "3x3:velocity=ad", "bab:gamma=0.1,inner=direct"]
)
def test_memory_is_freed_without_the_garbage_collector(name):
    system = stored("cavity-2d")
    solve(system, name)  # imports leave cycles of their own
    gc.disable()
    try:
        solver = Solver(system, name)
        held = [solver.reduced, solver.reduced.work, solver.reduced.operator, solver.preconditioner]
        held = [
            weakref.ref(each) for each in (*held, *getattr(solver.preconditioner, "inverses", ()))
        ]
        result = solver.solve()
        del solver
        assert result.converged
        assert not any(each() for each in held)
    finally:
        gc.enable()


@pytest.mark.parametrize("name", ["auto", "bab"])
def test_results_do_not_depend_on_the_number_of_threads(threads, name):
    system, results = stored("cavity-3d"), []
    for count in (1, 2, 5):
        threads(count)
        results.append(joined(solve(system, name, maxiter=8).fields))
    np.testing.assert_array_equal(results[1], results[0])
    np.testing.assert_array_equal(results[2], results[0])


@pytest.mark.parametrize("name", ["auto", "bab:inner=direct"])
def test_threads_may_share_a_solver(threads, name):
    threads(2)
    system = stored("cavity-2d")
    solver = Solver(system, name)
    forces = [{"u": f} for f in np.random.default_rng(0).standard_normal((4, system.sizes["u"]))]
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(solver.solve, forces))
        separate = list(pool.map(lambda rhs: solve(system, name, rhs=rhs), forces))
    for rhs, *results in zip(forces, shared, separate, strict=True):
        for result in results:
            np.testing.assert_allclose(result.u, solver.solve(rhs).u, atol=1e-12)
            assert min(result.seconds.values()) >= 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("name", ["auto", "direct"])
def test_a_forked_child_can_solve_after_its_parent_has(threads, name):
    threads(2)
    system = stored("cavity-3d")
    solver = Solver(system, name)
    expected = solver.solve(maxiter=3).u

    def solve_again():
        threads(3)
        for result in (solver.solve(maxiter=3), solve(system, name, maxiter=3)):
            np.testing.assert_array_equal(result.u, expected)

    child = multiprocessing.get_context("fork").Process(target=solve_again)
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


def test_a_solver_can_be_pickled():
    solver = Solver(stored("cavity-2d"))
    expected = solver.solve()
    assert expected.nullity == 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solver)).solve().u, expected.u)


INTERRUPTED = """
import random, signal, numpy as np, blockprec
solver = blockprec.Solver(blockprec.load({path!r}))
expected = solver.solve(maxiter=3).u
signal.signal(signal.SIGALRM, signal.default_int_handler)
random.seed(0)
for _ in range(1000):
    try:
        signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0005, 0.005))
        for _ in range(50):
            solver.solve(maxiter=3)
    except KeyboardInterrupt:
        pass
signal.setitimer(signal.ITIMER_REAL, 0)
np.testing.assert_array_equal(solver.solve(maxiter=3).u, expected)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="no interval timer here")
def test_a_solver_survives_interrupts_at_any_moment():
    python(INTERRUPTED.format(path=str(MATRICES / "cavity-3d.h5")), BLOCKPREC_NUM_THREADS="2")


def test_solving_is_silent_and_imports_neither_assembler_nor_plots():
    done = python(
        f"import sys, blockprec\nsystem = blockprec.load({str(MATRICES / 'cavity-2d.h5')!r})\n"
        "assert blockprec.solve(system).converged\nprint(*sys.modules)",
        BLOCKPREC_NUM_THREADS="2",
    )
    assert not done.stderr
    unwanted = {"blockprec.assembly", "blockprec.analysis", "matplotlib", "meshio", "petsc4py"}
    assert not unwanted & set(done.stdout.split())


def test_help_imports_no_numerical_library():
    done = python(
        "import sys\nfrom blockprec.cli import COMMANDS, main\n"
        "for words in [[], *([name] for name in COMMANDS)]:\n"
        "    main([*words, '--help'], standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    assert "--rtol" in done.stdout
    assert not {"numpy", "scipy", "h5py"} & set(done.stderr.split())


def test_every_public_name_exists_and_is_documented():
    for name in blockprec.__all__:
        assert getattr(blockprec, name).__doc__, name
    assert not hasattr(blockprec, "no_such_name")
