"""Whole solves, divided as finely as a large system's would be on many cores."""

import numpy as np
import pytest
from support.stokes import full_residual, small

from blockprec import Solver
from blockprec.inner import level
from blockprec.kernels import program

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.mark.parametrize("options", [{}, {"wind": (10.0, 3.0)}], ids=str)
def test_solves_are_right_and_repeat_on_any_number_of_threads(monkeypatch, set_threads, options):
    monkeypatch.setattr(program, "_BYTES_PER_PIECE", 2000)
    monkeypatch.setattr(level, "_CHUNK", 4000)
    system, counts = small("channel", n=10, **options), []
    B = np.outer(np.concatenate(list(system.rhs.values())), np.ones(3))
    for count in (1, 2, 7):
        set_threads(count, 20_000)
        first, solver = Solver(system).solve(), Solver(system)
        assert np.array_equal(solver.solve().x, first.x)
        for result in (first, *solver.solve_many(B)):
            assert result.converged and full_residual(system, result.fields) < 1e-7
            counts.append(result.iterations)
    assert max(counts) - min(counts) <= 2
