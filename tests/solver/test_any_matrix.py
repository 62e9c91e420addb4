"""`solve(K, b)` on matrices that are no flows, against planted solutions and LAPACK."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import blockprec
from blockprec import InputError, solve
from blockprec.preconditioners import auto, cost

KINDS = ["triangular", "permuted", "indefinite", "nearly symmetric", "saddle", "general"]
LABELS = [None, ["u"], ["u", "p"], ["u", "ubar", "p", "pbar"], ["a", "b", "cbar"], [0, 1, 2]]


@pytest.fixture(scope="module", params=["by cost", "iterating first"], autouse=True)
def either_way(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param != "by cost":
            patch.setattr(auto, "costs", lambda _: cost.Costs(200.0, 1e3, 0.0, 1.0, 0))
        yield


def sparse(rng, rows, columns):
    return rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < 3 / columns)


def regular(kind, n, rng):
    """A matrix with a modest condition number."""
    A = sparse(rng, n, n)
    A = {"triangular": np.tril(A), "permuted": A, "general": A}.get(kind, A + A.T)
    signs = rng.choice([-1.0, 1.0], n) if kind in ("indefinite", "general") else 1.0
    np.fill_diagonal(A, 0.0)
    A += np.diag(signs * (abs(A).sum(axis=1) + rng.uniform(0.1, 1, n)))
    if kind == "permuted":
        return A[rng.permutation(n)]
    if kind == "nearly symmetric":
        return A * (1 + 10.0 ** rng.uniform(-14, -4) * rng.standard_normal((n, n)))
    if kind == "saddle":
        m = n // 3
        A[n - m :, n - m :] = 0.0
        A[n - m :, :m] = A[:m, n - m :] = 9 * np.eye(m)
    return A


def labels(choices, n, rng):
    return None if choices is None else rng.choice(choices, n)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(KINDS), n=st.integers(1, 60), choices=st.sampled_from(LABELS),
    decades=st.sampled_from([0, 0, 2, 6]), name=st.sampled_from(["auto", "auto", "direct"]),
    seed=st.integers(0, 2**32),
)  # fmt: skip
def test_a_regular_matrix_is_solved_whatever_its_labels(kind, n, choices, decades, name, seed):
    rng = np.random.default_rng(seed)
    left, right = 10.0 ** rng.uniform(-decades, decades, (2, n))
    A, y = regular(kind, n, rng), rng.standard_normal(n)
    K = sp.csr_array(left[:, None] * A * right)
    result = solve(K, left * (A @ y), fields=labels(choices, n, rng), preconditioner=name)
    assert result.converged
    error = np.linalg.norm(result.x - y / right) / np.linalg.norm(y / right)
    assert error < min(1e-5, max(30 * result.error_estimate, 1e-9))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(KINDS), n=st.integers(6, 40), nullity=st.integers(1, 3),
    choices=st.sampled_from(LABELS), share=st.sampled_from([0.0, 1e-5, 1.0]),
    seed=st.integers(0, 2**32),
)  # fmt: skip
def test_a_singular_matrix_is_solved_if_it_can_be(kind, n, nullity, choices, share, seed):
    rng = np.random.default_rng(seed)
    A, mix = regular(kind, n, rng), np.eye(n, n - nullity)
    mix[n - nullity :] = sparse(rng, nullity, n - nullity) + np.eye(nullity, n - nullity)
    K = mix @ A[: n - nullity, : n - nullity] @ mix.T
    U, values, V = np.linalg.svd(K)
    rank = np.sum(values > 1e-12 * values[0])
    x = rng.standard_normal(n)
    b = K @ x
    b += share * np.linalg.norm(b) * U[:, -1]
    fields = labels(choices, n, rng)
    if share:
        with pytest.raises(InputError, match="no solution|is empty"):
            solve(K, b, fields=fields)
        return
    result = solve(K, b, fields=fields)
    assert result.converged
    assert np.linalg.norm(V[:rank] @ (result.x - x)) < 1e-5 * np.linalg.norm(x)


def laplacian(n):
    """With insulated ends."""
    d = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    return d.T @ d, d


def insulated(n=15, wind=0.35):
    """Convection and diffusion. The constant is a null vector of K, and not of its transpose."""
    L, d = laplacian(n)
    return sp.csr_array(sp.kronsum(L + wind * sp.eye_array(n, n - 1, k=-1) @ d, L))


@pytest.mark.parametrize("name", ["auto", "direct"])
@pytest.mark.parametrize("declared", [False, True])
def test_left_and_right_null_vectors_may_differ(name, declared):
    K = insulated()
    x, hints = np.cos(np.arange(K.shape[0]) ** 2.0), {"preconditioner": name}
    hints["nullspace"] = np.ones(x.size) if declared else None
    result = solve(K, K @ x, **hints)
    assert result.converged
    assert np.ptp(result.x - x) < 1e-5
    with pytest.raises(InputError, match="no solution"):
        solve(K, K @ x + 1e-5, **hints)
    projected = solve(K, K @ x + 1e-5, project_rhs=True, **hints)
    assert projected.converged and np.ptp(projected.x - x) < 1e-2


@pytest.mark.parametrize("name", ["auto", "iterative", "bab"])
@pytest.mark.parametrize("leak", [1e-3, 1e-4])
def test_a_nearly_null_pressure_is_part_of_the_answer(name, leak):
    G = np.eye(40, 10) - np.pad(np.roll(np.eye(10), 1, axis=1), ((0, 30), (0, 0)))
    G[0, 0] += leak
    A = laplacian(40)[0].toarray() + np.eye(40)
    K = np.block([[A, G], [G.T, np.zeros((10, 10))]])
    x = np.cos(np.arange(50) ** 2.0) + 5 * (np.arange(50) >= 40)
    result = solve(K, K @ x, fields={"u": 40, "p": 10}, preconditioner=name)
    assert (result.converged, result.nullity) == (True, 0)
    np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_a_small_skew_part_decides_a_long_channel():
    along = sp.diags_array([-1.05, 2.0, -0.95], offsets=[-1, 0, 1], shape=(60, 60))
    K = sp.kronsum(1e5 * laplacian(8)[0], along).tocsr()
    expected = np.linalg.solve(K.toarray(), b := np.ones(480))
    stored = blockprec.from_monolithic(K, ["u"] * 480, b)
    assert stored.symmetric
    for result in (solve(K, b), solve(stored)):
        assert result.converged
        np.testing.assert_allclose(result.x, expected, rtol=1e-5)


def test_a_triangle_is_mirrored_only_on_request(caplog, tmp_path):
    K = sp.diags_array([2.0, -1.0], offsets=[0, -1], shape=(30, 30)).toarray()
    b, whole = np.ones(30), K + np.tril(K, -1).T
    np.testing.assert_allclose(K @ blockprec.spsolve(K, b), b)
    np.testing.assert_allclose(whole @ blockprec.spsolve(K, b, mirror=True), b, rtol=1e-5)
    as_it_stands = solve(blockprec.from_monolithic(K, ["u"] * 30, b, mirror=False))
    np.testing.assert_allclose(K @ as_it_stands.x, b)
    assert "triangular" not in caplog.text

    blockprec.save(blockprec.from_monolithic(K, ["u"] * 30, b), tmp_path / "s.h5")
    result = solve(tmp_path / "s.h5")
    np.testing.assert_allclose(whole @ result.x, b, rtol=1e-5)
    assert "mirror=False" in caplog.text and "triangular" in result.notes[0]


def test_a_weak_penalty_is_a_warning(caplog):
    stored = blockprec.generate()
    blocks = stored.blocks | {"A_ubarubar": 0.93 * stored.A_ubarubar}
    system = blockprec.BlockSystem(**blocks, rhs=stored.rhs)
    result = solve(system)
    assert result.converged
    assert abs(system.matrix() @ result.x - np.concatenate([*stored.rhs.values()])).max() < 1e-7
    assert "penalty" in caplog.text and any("penalty" in note for note in result.notes)
    assert not any("penalty" in note for note in solve(stored).notes)
