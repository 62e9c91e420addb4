import json

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import linalg
from support.small_systems import already_condensed, changed, eliminated
from support.tensor_mesh import tensor_cavity

import blockprec
from blockprec.analysis import block_pencils, dense
from blockprec.errors import InputError
from blockprec.preconditioners import BlockDiagonal, pressure_solver, velocity_solver

METHODS = pytest.mark.parametrize(("method", "rel"), [("dense", 1e-8), ("lanczos", 0.01)])
EXACT = "mbar:inner=direct"


@pytest.fixture(scope="module")
def cavity():
    return tensor_cavity(n=4, grading=2.0)


def nonzero(A, P, nullity=0):
    values = linalg.eigh(A, P, eigvals_only=True)
    return np.sort(values[np.argsort(abs(values))[nullity:]])


def span(values):
    return values.min(), values.max()


def ends(result):
    return result.negative.values + result.positive.values


def A_gamma(s, gamma):
    A_uu = s.A_uu + gamma * s.B_pu.T @ np.linalg.solve(s.M.toarray(), s.B_pu.toarray())
    return s.A_ubarubar - s.A_ubar @ np.linalg.solve(A_uu, s.A_ubar.T.toarray())


@METHODS
def test_ends_and_equivalences_agree_with_dense_algebra(cavity, method, rel):
    K, n = eliminated(cavity, ("u", "p")), cavity.sizes["ubar"]
    BAB = cavity.B_pbar @ np.linalg.solve(cavity.A_uu.toarray(), cavity.B_pbar.T.toarray())
    S = -eliminated(cavity, ("u", "ubar", "p"))
    values = nonzero(K, linalg.block_diag(A_gamma(cavity, 0.5), BAB), 1)
    expected = {
        "schur_vs_mbar": nonzero(S, cavity.Mbar.toarray(), 1),
        "schur_vs_bab": nonzero(S, BAB, 1),
        "ad_vs_a0": nonzero(K[:n, :n], A_gamma(cavity, 0)),
        "ad_vs_agamma": nonzero(K[:n, :n], A_gamma(cavity, 0.5)),
    }

    result = blockprec.spectrum(cavity, "bab:gamma=0.5,inner=direct", method=method)
    assert (result.method, result.nullity, result.converged) == (method, 1, True)
    assert ends(result) == pytest.approx(span(values[values < 0]) + span(values[values > 0]), rel)
    assert list(result.equivalence) == list(expected)
    for key, exact in expected.items():
        assert result.equivalence[key].values == pytest.approx(span(exact), rel)
    condition, inf_sup = abs(values).max() / abs(values).min(), expected["schur_vs_mbar"][0] ** 0.5
    assert abs(result.condition.value - condition) <= result.condition.error + 1e-9
    assert abs(result.inf_sup.value - inf_sup) <= result.inf_sup.error + 1e-12
    assert result.iterations["preconditioned"] <= result.bound <= result.textbook_bound
    assert all(found.values == pytest.approx((1, 1)) for found in result.inner.values())
    if method == "dense":
        assert result.eigenvalues == pytest.approx(values, rel)


@METHODS
def test_three_fields(cavity, method, rel):
    P = linalg.block_diag(A_gamma(cavity, 0), cavity.M.toarray(), cavity.Mbar.toarray())
    values = nonzero(eliminated(cavity, ("u",)), P, 1)
    result = blockprec.spectrum(cavity, "3x3:inner=direct", method=method)
    assert ends(result) == pytest.approx(span(values[values < 0]) + span(values[values > 0]), rel)
    assert len(result.inner) == 3


@pytest.mark.parametrize("name", ["mbar", "bab:velocity=ad", "cmbar"])
def test_lanczos_agrees_with_dense_for_multigrid(name):
    system = tensor_cavity(n=6)
    exact, found = (blockprec.spectrum(system, name, method=m) for m in ("dense", "lanczos"))
    pairs = [(exact.negative, found.negative), (exact.positive, found.positive)]
    for truth, estimate in [*pairs, *zip(exact.inner.values(), found.inner.values(), strict=True)]:
        for a, b in zip(truth, estimate, strict=True):
            assert abs(a.value - b.value) <= a.error + b.error <= 0.01 * abs(a.value)


@pytest.mark.parametrize("method", ["hdg", "edg", "edg-hdg"])
@pytest.mark.parametrize(
    ("name", "levels"),
    [("bab:gamma=0.1,inner=direct", 1), (EXACT, 1), pytest.param(EXACT, 2, marks=pytest.mark.slow)],
)
def test_the_ends_stay_bounded_under_refinement(method, name, levels):
    """The paper's theorem. A factor h in any end would show as 2 for each level."""
    systems = [blockprec.generate(method=method, refine=level) for level in (0, levels)]
    options = {"method": "lanczos", "tol": 0.03, "rtol": 0.01, "ends_only": True}
    coarse, fine = (blockprec.spectrum(system, name, **options) for system in systems)
    assert fine.converged
    assert ends(fine) == pytest.approx(ends(coarse), rel=0.25)


def test_a_mass_without_its_factor_h_is_seen_to_fail():
    systems = [tensor_cavity(n=n) for n in (3, 6)]
    coarse, fine = (
        blockprec.spectrum(changed(s, Mbar=n * s.Mbar), EXACT, ends_only=True)
        for n, s in zip((3, 6), systems, strict=True)
    )
    assert fine.negative.max.value / coarse.negative.max.value == pytest.approx(0.5, rel=0.1)


@METHODS
def test_viscosity_and_kept_dirichlet_rows_change_nothing(cavity, method, rel):
    s = tensor_cavity(n=4, grading=2.0, viscosity=1e-9)
    kept = changed(
        s,
        A_ubarubar=sp.block_diag([1e20 * sp.eye_array(5), s.A_ubarubar]),
        A_ubar=sp.vstack([sp.csr_array((5, s.sizes["u"])), s.A_ubar]),
        rhs=None,
    )
    plain, result = (blockprec.spectrum(x, EXACT, method=method) for x in (cavity, kept))
    assert (result.fixed, result.nullity) == (5, 1)
    assert ends(result) == pytest.approx(ends(plain), rel)
    assert result.inf_sup.value == pytest.approx(plain.inf_sup.value, rel)


@METHODS
def test_each_enclosed_piece_has_a_null_vector(cavity, method, rel):
    twice = {name: sp.block_diag([X, X]) for name, X in cavity.blocks.items()}
    one, two = (
        blockprec.spectrum(s, EXACT, method=method)
        for s in (cavity, blockprec.BlockSystem(**twice))
    )
    assert two.nullity == 2
    assert ends(two) == pytest.approx(ends(one), rel)


@pytest.mark.parametrize("method", ["dense", "lanczos"])
def test_six_printed_digits_leave_no_eigenvalue_near_zero(cavity, method):
    def rounded(X):
        return sp.csr_array(
            (np.char.mod("%.5e", X.data).astype(float), X.indices, X.indptr), X.shape
        )

    system = changed(cavity, **{name: rounded(X) for name, X in cavity.blocks.items()})
    result = blockprec.spectrum(system, EXACT, method=method)
    assert result.converged
    assert ends(result) == pytest.approx(ends(blockprec.spectrum(cavity, EXACT)), rel=0.01)


@METHODS
def test_a_condensed_system_has_the_same_spectrum(cavity, method, rel):
    whole = blockprec.spectrum(cavity, "mbar:velocity=ad,inner=direct")
    result = blockprec.spectrum(already_condensed(cavity), EXACT, method=method)
    assert ends(result) == pytest.approx(ends(whole), rel)
    assert result.inf_sup.value == pytest.approx(whole.inf_sup.value, rel)
    assert result.summary()["equivalence"]["ad_vs_a0"] is None


def test_without_masses_the_default_is_bab(cavity, caplog):
    for system in (changed(cavity, M=None, Mbar=None), already_condensed(cavity, mass=False)):
        result = blockprec.spectrum(system)
        assert (result.preconditioner, result.inf_sup, result.converged) == ("bab", None, True)
        with pytest.raises(InputError, match="needs the pressure mass"):
            blockprec.spectrum(system, "mbar")
    assert "using bab" in caplog.text


def test_a_triangular_preconditioner_gives_complex_values(cavity):
    """With exact Ad, the eigenvalues are 1 and those of S against the pressure block."""
    name = "upper:schur=bab,inner=direct"
    exact, found = (blockprec.spectrum(cavity, name, method=m) for m in ("dense", "lanczos"))
    low, high = exact.equivalence["schur_vs_bab"].values
    for result in (exact, found):
        assert (result.symmetric, result.negative, result.bound) == (False, None, None)
        assert np.iscomplexobj(result.eigenvalues)
        assert result.modulus.values == pytest.approx((low, high), rel=1e-3)
    assert found.method == "arnoldi"
    assert len(found.summary()["ritz_values"]["imag"]) == found.steps


def test_a_users_own_preconditioner(cavity):
    def mine(reduced):
        velocity = velocity_solver(reduced, 0.0, "direct")
        return BlockDiagonal(velocity, pressure_solver(reduced.mass_block(), "direct"))

    result = blockprec.spectrum(cavity, mine)
    assert (result.preconditioner, result.inner) == ("mine", {})
    assert ends(result) == pytest.approx(ends(blockprec.spectrum(cavity, EXACT)))


def test_blocks_too_large_to_factorise_are_iterated(cavity, monkeypatch):
    exact = blockprec.spectrum(cavity, "mbar")
    monkeypatch.setattr(block_pencils, "available_memory", lambda: 0)
    found = blockprec.spectrum(cavity, method="lanczos")
    for key, truth in exact.equivalence.items():
        for a, b in zip(truth, found.equivalence[key], strict=True):
            assert abs(a.value - b.value) <= b.error <= 0.01 * a.value


def test_the_verdict_gives_the_spreads_and_blames_no_block(cavity):
    found = blockprec.spectrum(cavity, EXACT)
    assert f"{found.negative.ratio:.3g}" in found.verdict
    assert not {"velocity", "pressure"} & {*found.verdict.split()}


@pytest.mark.parametrize(("viscosity", "word"), [(1e-4, "small"), (1e5, "large")])
def test_a_mass_that_lacks_the_viscosity_is_pointed_out(viscosity, word):
    system = tensor_cavity(n=3, viscosity=viscosity)
    result = blockprec.spectrum(changed(system, Mbar=viscosity * system.Mbar), EXACT)
    assert f"far too {word}" in result.verdict


@pytest.mark.parametrize("steps", [1, 2, 8])
def test_too_few_steps_are_marked_and_give_no_bound(cavity, steps):
    result = blockprec.spectrum(cavity, "mbar", method="lanczos", steps=steps)
    assert (result.converged, result.condition.converged, result.bound) == (False, False, None)
    assert "not converged" in result.verdict


def test_dense_is_refused_before_any_work(cavity, monkeypatch):
    monkeypatch.setattr(dense, "MAX_SIZE", 100)
    broken = changed(cavity, A_uu=-cavity.A_uu)  # condensing it would raise another error
    with pytest.raises(InputError, match="at most 100 unknowns.*method='lanczos'"):
        blockprec.spectrum(broken, method="dense")


@pytest.mark.parametrize(
    "options",
    [{"method": "qr"}, {"tol": 0}, {"tol": np.nan}, {"steps": 0}, {"steps": 2.5}, {"rtol": 2}],
)
def test_bad_options(cavity, options):
    with pytest.raises(InputError, match=next(iter(options))):
        blockprec.spectrum(cavity, **options)


def test_one_cell_leaves_a_definite_pressure_block():
    system = tensor_cavity(n=1)
    exact = np.linalg.eigvals(
        np.linalg.solve(system.Mbar.toarray(), -eliminated(system, ("u", "p")))
    )
    found = blockprec.spectrum(system, EXACT)
    assert found.negative is None
    np.testing.assert_allclose(found.positive.values, np.sort(exact.real)[[1, -1]])


@pytest.mark.parametrize(
    ("method", "rel", "most"),
    [
        ("dense", 1e-8, 400),
        ("lanczos", 0.01, 400),
        pytest.param("dense", 1e-8, 1700, marks=pytest.mark.slow),
        pytest.param("lanczos", 0.01, np.inf, marks=pytest.mark.slow),
    ],
)
def test_reference_systems(shared, method, rel, most):
    expected = json.loads((shared / "systems/expected.json").read_text())
    checked = 0
    for name, facts in expected.items():
        if "spectrum" not in facts or facts["unknowns"]["ubar"] + facts["unknowns"]["pbar"] > most:
            continue
        system = blockprec.load(shared / "systems" / name)
        for index, (spec, want) in enumerate(facts["spectrum"].items()):
            got = blockprec.spectrum(system, spec, method=method, ends_only=index > 0).summary()
            for key in want:
                assert got[key] == pytest.approx(want[key], rel), (name, spec, key)
            for key, pair in facts["equivalence"].items() if index == 0 else ():
                assert got["equivalence"][key] == pytest.approx(pair, rel), (name, key)
            checked += 1
    assert checked
