import numpy as np
import pytest
import scipy.sparse as sp
from support.small_systems import already_condensed, changed
from support.tensor_mesh import tensor_cavity

import blockprec
from blockprec.analysis import timed_solves
from blockprec.errors import InputError
from blockprec.preconditioners import BlockDiagonal, pressure_solver, velocity_solver


@pytest.fixture(scope="module")
def cavity():
    return tensor_cavity(n=4)


def jacobi(reduced):
    velocity = sp.diags_array(1 / reduced.A.diagonal())
    return BlockDiagonal(velocity, pressure_solver(reduced.mass_block()))


def test_each_default_run_is_the_solve_it_names(cavity):
    (case,) = blockprec.compare(cavity, rtol=1e-6).cases
    assert len(case.runs) == 10
    for run in case.runs:
        alone = blockprec.solve(cavity, run.preconditioner, rtol=1e-6)
        assert run.converged
        assert run.result.residuals == pytest.approx(alone.residuals)
        # Only the two-field system eliminates the cell continuity equations exactly.
        assert (run.divergence > 1e-13) == (run.preconditioner == "3x3")
    assert case.winner.seconds["total"] == min(run.seconds["total"] for run in case.runs)


def test_shared_work_is_done_once_and_charged_to_each(cavity, monkeypatch):
    """The clock moves only while the shared piece is made."""
    now, made = [0.0], []
    for module in ("condensation.workspace", "solver.setup"):
        monkeypatch.setattr(f"blockprec.{module}.clock", lambda: now[0])

    def slow_piece():
        now[0] += 5.0
        made.append(True)

    def user(reduced):
        reduced.work.once("piece", "setup", slow_piece)
        return BlockDiagonal(velocity_solver(reduced), pressure_solver(reduced.mass_block()))

    (case,) = blockprec.compare(cavity, {"a": user, "b": user, "c": "bab"}).cases
    assert [run.seconds["setup"] for run in case.runs] == [5, 5, 0]
    assert (len(made), case.winner.preconditioner) == (1, "c")

    memory = iter([100, 100, 10])  # when it runs short, the piece is freed and made again
    monkeypatch.setattr(timed_solves, "available_memory", lambda: next(memory))
    (case,) = blockprec.compare(cavity, {"a": user, "b": user}).cases
    assert ([run.seconds["setup"] for run in case.runs], len(made)) == ([5, 5], 3)


def test_failures_say_why_and_the_rest_go_on(cavity):
    def broken(reduced):
        return 1 / 0

    system = changed(cavity, Mbar=None)
    comparison = blockprec.compare(system, ["mbar", broken, "bab", "auto"], maxiter=40)
    lacking, crashed, slow, good = comparison.cases[0].runs
    assert lacking.skipped
    assert "needs the pressure mass Mbar" in lacking.error
    assert (crashed.skipped, crashed.error) == (False, "ZeroDivisionError: division by zero")
    assert (slow.converged, slow.result.iterations) == (False, 40)
    assert comparison.cases[0].winner is good
    assert [row["winner"] for row in comparison.summary()] == [False, False, False, True]


@pytest.mark.parametrize("from_compiled_code", [False, True])
def test_ctrl_c_keeps_the_finished_runs(cavity, from_compiled_code):
    def interrupt(reduced):
        if from_compiled_code:
            raise SystemError from KeyboardInterrupt()
        raise KeyboardInterrupt

    comparison = blockprec.compare([cavity, cavity], ["auto", interrupt, "bab"])
    assert comparison.interrupted
    assert [row["preconditioner"] for row in comparison.summary()] == ["auto"]


def test_growth_is_flagged_on_a_ladder_in_any_order():
    systems = {f"n={n}": tensor_cavity(n=n) for n in (12, 6)}
    comparison = blockprec.compare(systems, ["mbar:velocity=ad,inner=direct", jacobi])
    assert [case.file for case in comparison.ladder] == ["n=6", "n=12"]
    assert [comparison.grows(name) for name in comparison.preconditioners] == [False, True]

    limit = comparison.ladder[0].run("jacobi").result.iterations + 1
    assert blockprec.compare(systems, jacobi, maxiter=limit).grows("jacobi")


def test_different_elements_are_no_ladder(cavity):
    for other in (tensor_cavity(n=5, degree=3), cavity, already_condensed(cavity)):
        comparison = blockprec.compare([cavity, other], "auto")
        assert len(comparison.cases) == 2
        assert (comparison.ladder, comparison.growth("auto")) == ([], None)


def test_a_two_field_system_gets_the_preconditioners_that_apply(cavity, caplog):
    comparison = blockprec.compare(already_condensed(cavity))
    assert comparison.preconditioners == ["mbar", "bab", "auto", "iterative", "direct"]
    assert all(run.converged and run.divergence < 1e-6 for run in comparison.cases[0].runs)
    assert caplog.text.count("random force") == 1


def test_divergence_allows_for_a_source(cavity):
    u = np.random.default_rng(0).standard_normal(cavity.sizes["u"])
    system = changed(cavity, rhs={"p": cavity.B_pu @ u, "pbar": cavity.B_pbar @ u})
    (run,) = blockprec.compare(system, "auto").cases[0].runs
    assert run.converged
    assert run.divergence < 1e-13


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"systems": []}, "nothing to compare"),
        ({"systems": 3}, "int is not a system"),
        ({"preconditioners": []}, "nothing to compare"),
        ({"preconditioners": ["auto", "mbr"]}, "unknown preconditioner"),
        ({"rtol": 0}, "rtol"),
        ({"backend": "gpu"}, "unknown back end"),
        ({"backend": "petsc"}, "on files"),
    ],
)
def test_bad_arguments(cavity, arguments, message):
    with pytest.raises(InputError, match=message):
        blockprec.compare(**{"systems": cavity, **arguments})
