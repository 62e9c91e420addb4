"""A solver may renumber a scattered system, and nothing that a user sees may show it."""

import pickle
import re
import traceback
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import gmres
from support.loops import FORMS, Case, hybrid, shuffled
from support.small_systems import changed
from support.stokes import joined, rounded, scrambling, single, small, without
from support.variants import in_basis, permuted

import blockprec
from blockprec import Solver
from blockprec.errors import InputError
from blockprec.krylov.stopping import StoppingRule
from blockprec.preconditioners import BlockDiagonal, pressure_solver, registry, velocity_solver
from blockprec.solver import renumbering
from blockprec.solver.job import Job

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.fixture(autouse=True)
def small_systems_count(monkeypatch):
    monkeypatch.setattr(renumbering, "_SMALL", 200)
    monkeypatch.setattr(renumbering, "_SCATTERED", 0.5)


def scattered(problem="cavity", **options):
    system = small(problem, n=4, **options)
    return in_basis(system, scrambling(system, decades=1))


def renumbering_solver(system, name="auto"):
    solver = Solver(system, name)
    assert solver._methods.setup.order is not None
    return solver


def plain_solver(system, name="auto"):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(renumbering, "_SMALL", np.inf)
        return Solver(system, name)


def assert_close(x, y, tolerance=1e-7):
    np.testing.assert_allclose(x, y, rtol=0, atol=tolerance * abs(y).max())


def with_mean_velocity(case):
    """A multiplier that is filed with the trace pressures, and touches every cell."""
    row = sp.csr_array(1.0 * (case.names == "u")[None])
    K = sp.csr_array(sp.block_array([[case.K, row.T], [row, None]]))
    return Case(K, np.append(case.b, 3.0), np.append(case.names, "pbar"))


def in_any_order(case):
    order = np.random.default_rng(1).permutation(case.b.size)
    return shuffled(case)._replace(units=None if case.units is None else case.units[order])


CASES = {
    name: lambda name=name: in_any_order(FORMS[name](0.0))
    for name in ("hybrid", "continuous traces", "Dirichlet traces", "huge units")
} | {"constraint": lambda: shuffled(with_mean_velocity(hybrid()))}


def test_the_order_gathers_each_cell_and_leaves_a_good_one_alone():
    system = small(n=4)
    assert renumbering.local_order(system) is None
    mixed = permuted(system)
    order = renumbering.local_order(mixed)
    assert all(np.array_equal(np.sort(order[f]), np.arange(n)) for f, n in mixed.sizes.items())
    A = sp.coo_array(mixed.A_uu[order["u"]][:, order["u"]])
    assert abs(A.row - A.col).max() < np.bincount(system.cells["u"]).max()


@pytest.mark.parametrize("name", CASES)
def test_vectors_go_in_and_out_in_the_users_order(name):
    case = CASES[name]()
    system, exact = case.system(), case.answer()
    solver = renumbering_solver(system)
    first = solver.solve(rtol=1e-10)
    case.check(first, exact=exact)
    case.check(solver.solve(system.rhs, rtol=1e-10), exact=exact)
    for x0 in (exact, first, first.fields):
        again = solver.solve(x0=x0)
        case.check(again, exact=exact)
        assert again.iterations == 0 or name == "constraint"
    B = case.b[:, None] * np.random.default_rng(0).uniform(1, 2, (case.b.size, 3))
    for b, result in zip(B.T, solver.solve_many(B, rtol=1e-10), strict=True):
        case._replace(b=b).check(result)


SYSTEMS = {
    "masses": scattered,
    "no masses": lambda: changed(scattered(), M=None, Mbar=None),
    "no right-hand side": lambda: changed(scattered(), rhs=None),
    "rounded": lambda: rounded(scattered("channel"), single),
    "no trace pressure": lambda: without(scattered(), pbar=slice(None)),
    "nearly symmetric": lambda: changed(s := scattered(), A_uu=s.A_uu + 1e-9 * sp.triu(s.A_uu, 1)),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_fields_are_those_without_renumbering_with_the_same_mean(name):
    system = SYSTEMS[name]()
    result, expected = (s(system).solve(rtol=1e-11) for s in (renumbering_solver, plain_solver))
    assert result.converged and result.nullity == expected.nullity
    assert_close(joined(result.fields), joined(expected.fields))


@pytest.mark.parametrize("name", CASES)
def test_the_reduced_system_and_its_preconditioner_fit_each_other(name):
    system = CASES[name]().system()
    solver, plain = renumbering_solver(system), plain_solver(system)
    x = np.random.default_rng(0).standard_normal(plain.reduced.size)
    b, w = plain.reduced.operator @ x, plain.reduced.weights
    assert_close(w * (solver.reduced.operator @ x), w * b, 1e-12)
    found, failed = gmres(solver.reduced.operator, b, M=solver.preconditioner, rtol=1e-11,
                          restart=100, maxiter=2)  # fmt: skip
    assert not failed
    assert_close(found, x, 1e-5)
    assert solver.reduced is solver.reduced and solver.preconditioner is solver.preconditioner


@pytest.mark.parametrize("name", ["mbar:inner=direct", "3x3:inner=direct"])
def test_the_parts_of_the_preconditioner_are_in_the_users_order(name):
    system = scattered()
    solver, plain = renumbering_solver(system, name), plain_solver(system, name)
    for ours, theirs in zip(solver.built.parts, plain.built.parts, strict=True):
        x = np.random.default_rng(0).standard_normal(ours.block.shape[0])
        assert_close(ours.block @ x, theirs.block @ x)
        assert_close(ours.inverse @ x, theirs.inverse @ x)
    assert len(solver.preconditioner.inverses) == len(plain.preconditioner.inverses)


def test_the_preconditioner_that_is_shown_follows_the_solver():
    solver = renumbering_solver(scattered())
    assert solver.built.spec.name == "upper"
    while solver._methods.setup.iteration.built.stronger:
        solver._methods.setup.iteration.strengthen(Job(StoppingRule()), "")
    assert solver.built.spec.name == "direct"


def test_updates():
    first, windy = shuffled(hybrid()), shuffled(hybrid(1.0))
    solver = renumbering_solver(first.system())
    before = solver.reduced.operator @ (x := np.ones(solver.reduced.size))
    scale = sp.diags_array(np.random.default_rng(0).uniform(1, 1.01, first.b.size))
    later = first._replace(K=sp.csr_array(scale @ first.K @ scale))
    assert solver.update(later.K) == "kept" and solver._methods.setup.order
    later.check(solver.solve(rtol=1e-10))
    assert solver.update(2 * first.K) == "kept"
    assert_close(solver.reduced.operator @ x, 2 * before)
    for case in (windy, first, hybrid()):  # the last has the same sizes in another numbering
        solver.update(case.system())
        case.check(solver.solve(rtol=1e-10))


def test_a_users_matrices_stay_with_their_unknowns():
    system = scattered()
    Z = blockprec.condense(system).null.on_all_fields().toarray()
    for extra, name in (({"S": system.Mbar}, "upper:schur=given"), ({"nullspace": Z}, "auto")):
        given = changed(system, **extra)
        expected = plain_solver(given, name).solve()
        assert np.array_equal(Solver(given, name).solve().x, expected.x)
    solver = renumbering_solver(system)
    assert solver.update(given) == "rebuilt"
    assert np.array_equal(solver.solve().x, expected.x)


def test_a_users_preconditioner_sees_the_users_order(monkeypatch):
    system, seen = scattered(), []

    def function(reduced):
        seen.append(reduced.system)
        return BlockDiagonal(velocity_solver(reduced), pressure_solver(reduced.bab_block()))

    def schur(kit, _):
        seen.append(kit.reduced.system)
        return kit.factorised(kit.block("mine", system.Mbar))

    def recipe(kit):
        return kit.diagonal(kit.velocity(), schur(kit, None))

    registry.recipes()
    for name in ("_recipes", "_schurs"):
        monkeypatch.setattr(registry, name, dict(getattr(registry, name)))
    registry.recipe("mine")(recipe), registry.schur("mine")(schur)
    for preconditioner in (function, "mine", "upper:schur=mine"):
        assert blockprec.solve(system, preconditioner).converged
        assert seen.pop() is system
    assert blockprec.solve(system, renumbering_solver(system).preconditioner).iterations < 60


def test_a_pickled_solver_gives_the_same_answer():
    solver = renumbering_solver(scattered())
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve().x, solver.solve().x)


def test_compare_and_spectrum(monkeypatch):
    def figures():
        (run,) = blockprec.compare(system, ["bab"]).cases[0].runs
        return run.result.x, blockprec.spectrum(system, "bab").eigenvalues

    system = scattered()
    found = figures()
    monkeypatch.setattr(renumbering, "_SMALL", np.inf)
    for ours, expected in zip(found, figures(), strict=True):
        assert_close(ours, expected, 1e-6)


def test_errors_name_the_users_unknowns_and_no_others():
    system = scattered()
    flip = sp.diags_array(np.where(np.arange(system.sizes["u"]) == 123, -2.0, 0.0))
    broken = changed(system, A_uu=system.A_uu + flip * system.A_uu.diagonal()[123])
    with pytest.raises(InputError, match=r"\d") as expected:
        plain_solver(broken, "iterative")
    for fail in (lambda s: Solver(s, "iterative"), renumbering_solver(system, "iterative").update):
        with pytest.raises(InputError, match=re.escape(str(expected.value))) as caught:
            fail(broken)
        shown = re.findall("InputError: (.*)", "".join(traceback.format_exception(caught.value)))
        assert set(shown) == {str(expected.value)}


def test_a_row_that_touches_every_cell_takes_no_room_for_every_pair():
    system = permuted(small(n=24, degree=1, alpha=8))
    row = sp.csr_array(np.ones((1, system.sizes["u"])))
    blocks = {name: system.blocks[name] for name in system.REQUIRED}
    dense = blockprec.BlockSystem(**blocks | {"B_pbar": sp.vstack([system.B_pbar, row])})
    renumbering.local_order(system)  # loads the kernels
    tracemalloc.start()
    try:
        renumbering.local_order(dense)
        assert tracemalloc.get_traced_memory()[1] < (2 * 24**2) ** 2
    finally:
        tracemalloc.stop()
