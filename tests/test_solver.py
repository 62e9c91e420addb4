"""Whole solves, against SciPy's LU."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support.simplices import box
from support.small_systems import changed
from support.stokes import (
    back,
    exact,
    full_residual,
    joined,
    rounded,
    scrambling,
    single,
    six_digits,
    small,
    stored,
    velocity_error,
    without,
)
from support.tensor_mesh import tensor_cavity
from support.variants import in_basis, side_by_side, with_dirichlet_rows

import blockprec
from blockprec import InputError, Solver, StopReason, solve
from blockprec.assembly import Mesh
from blockprec.preconditioners.parts import CHECKED_SIZE

pytestmark = pytest.mark.usefixtures("auto_iterates")

NAMES = ["auto", "lower", "cmbar", "mbar", "bab", "3x3"]
KINDS = ["auto", "bab", "3x3:inner=direct"]  # GMRES, MINRES on two fields, and on three


def assert_solves(system, result, rhs=None):
    assert result.converged
    assert full_residual(system, result.fields, rhs) < 1e-6


def assert_close(fields, reference, tolerance=1e-6):
    for field, x in reference.items():
        np.testing.assert_allclose(fields[field], x, atol=tolerance * abs(x).max(), err_msg=field)


@pytest.mark.parametrize("method", ["hdg", "edg", "edg-hdg"])
@pytest.mark.parametrize("inner", ["amg", "direct"])
@pytest.mark.parametrize("name", NAMES)
def test_every_field_is_that_of_lu(name, inner, method):
    system = small("channel", n=4, method=method)
    result = solve(system, f"{name}:inner={inner}", rtol=1e-10)
    assert result.converged
    assert result.nullity == 0
    assert_close(result.fields, exact(system))


@pytest.mark.parametrize("method", ["hdg", "edg", "edg-hdg"])
@pytest.mark.parametrize("name", KINDS)
def test_an_enclosed_flow_in_3d_has_pressure_of_zero_mean(name, method):
    system = small("manufactured", dim=3, n=2, method=method, alpha=40)
    result, reference = solve(system, name, rtol=1e-10), dict(exact(system))
    weights = system.M.sum(axis=0)  # the basis is nodal, so the constant is all ones
    mean = weights @ reference["p"] / weights.sum()
    assert result.nullity == 1
    assert_close(result.fields, reference | {f: reference[f] - mean for f in ("p", "pbar")})


@pytest.mark.parametrize("name", KINDS)
def test_each_piece_of_a_mesh_has_its_own_mean(name):
    pieces = [small(), small("channel"), small("manufactured", degree=3), small(viscosity=1e-2)]
    result = solve(side_by_side(*pieces), name, rtol=1e-11)
    alone = [solve(piece, "bab:inner=direct", rtol=1e-11).fields for piece in pieces]
    assert result.nullity == 3
    assert_close(result.fields, {f: np.concatenate([x[f] for x in alone]) for f in result.fields})


@pytest.mark.parametrize("name", ["auto", "mbar", "bab"])
def test_mass_is_conserved_to_round_off_at_a_loose_tolerance(name):
    system = small("channel")
    source = np.random.default_rng(0).standard_normal(system.sizes["p"])
    result = solve(system, name, rhs=system.rhs | {"p": source}, rtol=1e-2)
    assert result.residual > 1e-6
    assert abs(system.B_pu @ result.u - source).max() < 1e-13 * abs(result.u).max()


@given(seed=st.integers(0, 999), name=st.sampled_from(["mbar", "bab", "3x3"]))
def test_scrambling_the_unknowns_changes_only_the_numbering(seed, name):
    system, spec = small(n=2), f"{name}:inner=direct"
    T = scrambling(system, seed)
    plain, other = (
        solve(s, spec, norm="preconditioned", rtol=1e-10) for s in (system, in_basis(system, T))
    )
    assert abs(other.iterations - plain.iterations) <= 3
    np.testing.assert_allclose(other.residuals[:10], plain.residuals[:10], rtol=1e-6)
    assert_close(back(T, other.fields), plain.fields)


@pytest.mark.parametrize("method", ["hdg", "edg", "edg-hdg"])
@pytest.mark.parametrize("mesh", [Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]), box(2, 1)], ids=str)
def test_one_cell_and_two(mesh, method):
    system = blockprec.generate("manufactured", mesh=mesh, method=method)
    for name in NAMES:
        assert_solves(system, solve(system, name))
    assert_solves(system, solve(changed(system, Mbar=None)))


@pytest.mark.parametrize("empty", [("p",), ("pbar",), ("ubar",), ("p", "pbar"), ("ubar", "pbar")])
def test_empty_fields(empty):
    system = without(small(n=2), **dict.fromkeys(empty, slice(None)))
    for name in NAMES:
        assert_solves(system, solve(system, name))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("field", ["p", "pbar"])
def test_a_pinned_pressure_leaves_no_null_space(field, name):
    system = without(small(), **{field: [5]})
    result = solve(system, name, rtol=1e-10)
    assert result.nullity == 0
    assert_close(result.fields, exact(system))


@pytest.mark.parametrize("name", KINDS)
def test_a_pressure_pinned_by_an_empty_row(name):
    system = small()
    kept = sp.diags_array(1.0 * (np.arange(system.sizes["pbar"]) != 5))
    result = solve(changed(system, B_pbar=kept @ system.B_pbar), name)
    assert result.converged
    assert velocity_error(system, result.fields) < 1e-6


@pytest.mark.parametrize("pinned", [[], [7]])
def test_spurious_pressure_modes_do_not_spoil_the_solution(pinned):
    system = without(small(n=2), u=[0, 13], pbar=pinned)
    system.rhs = {"u": system.rhs["u"]}
    for result in (solve(system), solve(changed(system, Mbar=None)), solve(system, "3x3")):
        assert result.nullity == 3 - len(pinned)
        assert_solves(system, result)
    with pytest.raises(InputError, match=r"BAB is singular.*use 'auto'"):
        solve(system, "bab")


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("rounding", [six_digits, single])
@pytest.mark.parametrize("problem", ["manufactured", "channel"])
def test_rounded_entries(problem, rounding, name):
    system = small(problem)
    result = solve(rounded(system, rounding), name)
    assert result.converged
    assert result.nullity == (problem == "manufactured")
    assert any("nearest singular" in note for note in result.notes) == bool(result.nullity)
    assert velocity_error(system, result.fields) < 2e-4


class TestDirichletRows:
    @pytest.mark.parametrize("name", KINDS)
    def test_rows_that_are_kept_change_nothing_else(self, name):
        result = solve(with_dirichlet_rows(small(), count=40), name)
        np.testing.assert_allclose(result.ubar[:40], 3.0, rtol=1e-14)
        assert velocity_error(small(), result.fields | {"ubar": result.ubar[40:]}) < 1e-6

    @pytest.mark.parametrize("name", KINDS)
    @pytest.mark.parametrize("penalty", [1e10, 1e16, 1e30])
    def test_a_penalty_does_not_hide_the_other_rows(self, penalty, name):
        system = small("channel")
        held = 1.0 * (np.arange(system.sizes["ubar"]) < 12)
        K, b, rows = system.matrix().tolil(), joined(system.rhs), system.sizes["u"] + np.arange(12)
        K[rows], b[rows] = sp.eye_array(b.size, format="csr")[rows], 1.0
        penalized = changed(
            system,
            A_ubarubar=system.A_ubarubar + sp.diags_array(penalty * held),
            rhs=system.rhs | {"ubar": system.rhs["ubar"] + penalty * held},
        )
        result, x = solve(penalized, name), sp.linalg.spsolve(K.tocsc(), b)
        assert result.converged
        np.testing.assert_allclose(joined(result.fields), x, atol=1e-5 * abs(x).max())

    def test_dirichlet_values_alone(self):
        system = with_dirichlet_rows(small(), count=40)
        result = solve(system, rhs={"ubar": 1e6 * (np.arange(system.sizes["ubar"]) < 40)})
        assert result.converged
        np.testing.assert_allclose(result.ubar[:40], 1.0)
        assert not result.u.any()


class TestRightHandSides:
    @pytest.mark.parametrize("name", KINDS)
    def test_one_set_up_serves_many(self, name):
        system, rng = small("channel"), np.random.default_rng(0)
        solver = Solver(system, name)
        first = solver.solve()
        for field, n in system.sizes.items():
            rhs = {field: rng.standard_normal(n)}
            kept = rhs[field].copy()
            assert_solves(system, solver.solve(rhs, rtol=1e-10), rhs)
            np.testing.assert_array_equal(rhs[field], kept)
        np.testing.assert_array_equal(joined(solver.solve().fields), joined(first.fields))

    @pytest.mark.parametrize("name", KINDS)
    def test_sources_that_balance_in_an_enclosed_flow(self, name):
        system = small()
        x = np.random.default_rng(0).standard_normal(sum(system.sizes.values()))
        ends = np.cumsum(list(system.sizes.values()))[:-1]
        rhs = dict(zip(system.FIELDS, np.split(system.matrix() @ x, ends), strict=True))
        result = solve(system, name, rhs=rhs, rtol=1e-11)
        np.testing.assert_allclose(result.u, x[: ends[0]], atol=1e-6)

    @pytest.mark.parametrize("name", KINDS)
    def test_zero(self, name):
        result = solve(small(), name, rhs={"u": np.zeros(small().sizes["u"])})
        assert (result.converged, result.iterations, result.residual) == (True, 0, 0.0)
        assert not joined(result.fields).any()

    def test_none_gives_the_same_random_one_and_says_so(self, caplog):
        system = changed(small(), rhs=None)
        first, second = (solve(system, name, rtol=1e-10) for name in ("auto", "3x3"))
        assert first.converged
        assert first.u.any()
        assert_close(second.fields, first.fields)
        assert "random" in first.notes[0]
        assert "random" in caplog.text

    @pytest.mark.parametrize("name", KINDS)
    @pytest.mark.parametrize("unit", [1e-200, 1e200])
    def test_units_do_not_overflow(self, unit, name):
        result = solve(small(), name, rhs={f: unit * b for f, b in small().rhs.items()})
        assert velocity_error(small(), {f: x / unit for f, x in result.fields.items()}) < 1e-6

    @pytest.mark.parametrize("name", KINDS)
    @pytest.mark.parametrize("field", ["p", "pbar"])
    def test_a_net_flux_is_refused_or_on_request_removed(self, field, name):
        system = small()
        solver, rhs = Solver(system, name), system.rhs | {field: np.full(system.sizes[field], 1e-4)}
        with pytest.raises(InputError, match=r"incompatible.*net flux.*project_rhs=True"):
            solver.solve(rhs)
        result = solver.solve(rhs, project_rhs=True)
        assert result.converged
        assert "removed a net flux" in result.notes[0]
        assert full_residual(system, result.fields, rhs) < 1e-2

    def test_a_flux_of_round_off_is_removed_silently(self, caplog):
        system = small()
        rhs = system.rhs | {"pbar": system.rhs["pbar"] + 1e-13}
        assert_solves(system, solve(system, "bab", rhs=rhs, rtol=1e-13))
        assert not caplog.text

    def test_fluxes_of_two_pieces_do_not_cancel(self):
        system, n = side_by_side(small(), small()), small().sizes["pbar"]
        with pytest.raises(InputError, match="net flux"):
            solve(system, rhs={"pbar": np.repeat([1.0, -1.0], n)})


class TestResult:
    @pytest.mark.parametrize("name", ["auto", "bab"])
    @pytest.mark.parametrize("maxiter", [0, 5, 1000])
    def test_the_residual_is_that_of_the_fields(self, name, maxiter):
        reduced, result = blockprec.condense(small()), solve(small(), name, maxiter=maxiter)
        b = reduced.rhs()
        r = b - reduced.matrix() @ np.r_[result.ubar, result.pbar]
        assert result.residual == pytest.approx(np.linalg.norm(r) / np.linalg.norm(b), rel=1e-4)
        assert result.residuals[[0, -1]] == pytest.approx([1, result.residual])
        assert len(result.residuals) == len(result.times) == result.iterations + 1
        if maxiter < 1000:
            assert (result.reason, result.iterations) == (StopReason.MAXITER, maxiter)
        assert result.converged == (result.residual <= 1e-8)

    @pytest.mark.parametrize("name", ["auto", "bab"])
    def test_a_tolerance_below_round_off_stagnates(self, name):
        result = solve(small(), name, rtol=1e-18)
        assert result.reason is StopReason.STAGNATED
        assert result.iterations < 400
        assert result.residual < 1e-13

    def test_auto_says_what_it_picked_under_a_name_that_works(self):
        result = solve(small())
        assert result.preconditioner == "auto"
        assert not result.chosen.startswith("auto")
        np.testing.assert_array_equal(solve(small(), result.chosen).residuals, result.residuals)

    def test_every_phase_is_timed(self):
        seconds = solve(small()).summary()["seconds"]
        assert list(seconds) == ["read", "condense", "setup", "solve", "recover"]
        assert all(seconds[phase] > 0 for phase in list(seconds)[1:])


class TestRefusals:
    @pytest.mark.parametrize(
        "name", [*NAMES[1:], "iterative", "auto:inner=direct", "bab:inner=direct"]
    )
    def test_a_penalty_that_leaves_only_the_cells_definite(self, name):
        system = stored("cavity-2d")
        weak = changed(system, A_ubarubar=0.93 * system.A_ubarubar)
        with pytest.raises(InputError, match=r"not positive definite.*penalty"):
            solve(weak, name)

    @pytest.mark.parametrize("name", ["iterative", "bab"])
    def test_the_same_on_a_mesh_too_large_to_check_beforehand(self, name):
        system = small(n=40)
        assert system.sizes["ubar"] > CHECKED_SIZE
        with pytest.raises(InputError, match=r"not positive definite.*penalty"):
            solve(changed(system, A_ubarubar=0.97 * system.A_ubarubar), name, maxiter=50)

    def test_a_penalty_too_small_for_the_cells(self):
        with pytest.raises(InputError, match=r"A_uu is not positive definite on cell 0.*penalty"):
            solve(tensor_cavity(n=2, alpha=1), "iterative")

    @pytest.mark.parametrize(
        ("name", "mass"), [("mbar", "Mbar"), ("3x3", "M"), ("3x3", "Mbar"), ("bab:gamma=1", "M")]
    )
    def test_a_missing_or_negative_mass(self, name, mass):
        with pytest.raises(InputError, match=f"needs the pressure mass {mass},.*'bab' or 'auto'"):
            solve(changed(small(), **{mass: None}), name)
        with pytest.raises(InputError, match=f"^{mass} is not positive definite"):
            solve(changed(small(), **{mass: -small().blocks[mass]}), name)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"rtol": 0}, "rtol is 0"),
            ({"rtol": 1}, "rtol is 1"),
            ({"rtol": np.nan}, "rtol is nan"),
            ({"maxiter": -1}, "maxiter is -1"),
            ({"maxiter": 2.5}, "maxiter is 2.5"),
            ({"norm": "ture"}, "Did you mean 'true'"),
            ({"rhs": np.ones(3)}, "right-hand side has shape"),
            ({"rhs": {"u": np.ones(3)}}, "rhs/u has shape"),
            ({"rhs": {"ubarr": np.ones(3)}}, "Did you mean 'ubar'"),
        ],
    )
    def test_options(self, options, message):
        with pytest.raises(InputError, match=message):
            solve(small(), **options)

    def test_a_matrix_is_not_a_system(self):
        with pytest.raises(InputError, match=r"not a system.*from_monolithic"):
            blockprec.condense(sp.eye_array(3))
