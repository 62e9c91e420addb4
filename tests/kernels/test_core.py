"""What the compiled core does with wrong arguments, and with Ctrl-C."""

import signal
import time

import numpy as np
import pytest
import scipy.sparse as sp
from support.stokes import small

import blockprec
from blockprec.kernels import panels, processor, vectors
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.program import Program, Slot

pytestmark = pytest.mark.usefixtures("auto_iterates")

MALFORMED = {
    "short": lambda n: np.ones(n - 1),
    "empty": lambda n: np.ones(0),
    "a table": lambda n: np.ones((n, 2)),
    "text": lambda n: np.full(n, "a"),
    "none": lambda n: None,
}


def full(count, size):
    ptr = size * np.arange(count + 1, dtype=np.int64)
    return panels.zeros(Pattern.of(sp.csr_array(np.ones((count, count)))), ptr, ptr)


@pytest.mark.parametrize("kind", MALFORMED)
def test_kernels_refuse_malformed_vectors(kind):
    A, good, bad = full(4, 3), np.ones(12), MALFORMED[kind](12)
    program = Program(12)
    program.multiply(program.output, 1.0, A, program.input)
    for call in (
        lambda: A.multiply(bad),
        lambda: A.multiply_many([good], [bad], 0.0, 1.0),
        lambda: A.sweep(good, 1.0, good, (1.0, bad)),
        lambda: program.many([good, bad], [good, good]),
        lambda: vectors.dot(good, bad),
        lambda: vectors.add_and_dot(bad, 1.0, good, good),
        lambda: vectors.project(np.ones((2, 12)), good, (good, bad)),
        lambda: vectors.add_combination(np.ones((2, 12)), np.ones(2), bad),
    ):
        with pytest.raises((TypeError, ValueError)):
            call()


def test_results_are_not_written_to_a_copy_or_to_read_only_memory():
    A, locked = full(4, 3), np.ones(12)
    locked.flags.writeable = False
    for y in (locked, np.ones(24)[::2], np.ones(12, np.float32)):
        with pytest.raises(TypeError):
            A.multiply(np.ones(12), y)
        A.multiply(y)


def test_matrices_that_do_not_fit_are_refused():
    A, other = full(4, 3), full(4, 2)
    program = Program(12)
    program.multiply(Slot(2, 0, 12), 1.0, A, program.input)  # beyond the work space
    for call in (
        lambda: A.add(1.0, other),
        lambda: A.add_product(1.0, A, other),
        lambda: panels.block_diagonal(A.rptr).add(1.0, A),
        lambda: A._replace(data=A.data[:-1]).multiply(np.ones(12)),
        lambda: program(np.ones(12)),
    ):
        with pytest.raises(ValueError):
            call()


@pytest.mark.parametrize("options", [{}, {"wind": (10.0, 3.0)}], ids=str)
def test_the_operators_of_a_solver_refuse_malformed_vectors(options):
    solver = blockprec.Solver(small(n=6, **options))
    P = solver.preconditioner
    for operator in (solver.reduced.operator, P, *getattr(P, "inverses", ())):
        for kind in ("short", "empty", "text"):
            bad = MALFORMED[kind](operator.shape[1])
            for call in (operator.matvec, getattr(operator, "apply", operator.matvec)):
                with pytest.raises((TypeError, ValueError, IndexError)):
                    call(bad)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="no interval timer here")
@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_ends_a_long_kernel_within_a_second(set_threads, threads):
    set_threads(threads)
    A = full(60, 30)
    program, x = Program(1800), np.ones(1800)
    for _ in range(20_000):  # 260 GB to read
        program.multiply(program.output, 1.0, A, program.input)
    program._recording  # noqa: B018
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        start = time.perf_counter()
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            program(x)
        assert time.perf_counter() - start < 1.1
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert not A.multiply(x).any()  # the threads still work


def test_an_unknown_instruction_set_is_ignored_with_a_warning(monkeypatch, set_threads):
    set_threads(1)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="baseline"):
        patch.setenv("BLOCKPREC_ISA", "sse9")
        processor.configure()
    assert processor.instruction_set() == processor.instruction_sets()[-1]
    processor.configure()
