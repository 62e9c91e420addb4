"""Systems with no cells on several ranks, against dense least squares."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from support.small_systems import already_condensed
from support.stokes import small, staggered

import blockprec
from blockprec import SaddleSystem

RANKS = (1, 3)


def grid(n=10, outflow=False, C=lambda B, M: None):
    blocks = staggered(n, outflow)
    return SaddleSystem(**blocks, C=C(blocks["B"], blocks["M"]))


def with_force(**blocks):
    force = np.random.default_rng(0).standard_normal(blocks["A"].shape[0])
    return SaddleSystem(**blocks, rhs={"u": force})


def pieces():
    """Two enclosed flows, an open one, and a pressure that appears in no equation."""
    parts = staggered(6), staggered(5, outflow=True), staggered(4)
    A, B = (sp.block_diag([part[name] for part in parts], format="csr") for name in "AB")
    return with_force(A=A, B=sp.vstack([B, sp.csr_array((1, B.shape[1]))]))


def with_mean_pressure():
    blocks, n = staggered(22), 22**2
    C = sp.block_array([[None, np.ones((n, 1))], [np.ones((1, n)), None]])
    B = sp.vstack([blocks["B"], sp.csr_array((1, blocks["B"].shape[1]))])
    return with_force(A=blocks["A"], B=B, C=C)


def periodic(n=10):
    D, eye = sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=1 - n), sp.eye_array(n)
    A = sp.block_diag([sp.kronsum(D.T @ D, D.T @ D)] * 2)
    B = sp.hstack([sp.kron(D, eye), sp.kron(eye, D)])
    return SaddleSystem(A=A, B=B, rhs={"u": A @ np.sin(np.arange(2 * n * n))})


SYSTEMS = {
    "enclosed": (grid, 1),
    "open": (lambda: grid(outflow=True), 0),
    "stabilised": (lambda: grid(C=lambda B, M: 0.1 * B @ B.T), 1),
    "regularised": (lambda: grid(C=lambda B, M: 1e-6 * M), 0),
    "condensed": (lambda: with_force(**already_condensed(small(n=4)).blocks), 1),
    "pieces": (pieces, 3),
    "mean": (with_mean_pressure, 0),
    "tiny": (lambda: SaddleSystem(A=np.eye(2), B=[[1.0, -1.0]], rhs={"u": [1.0, 0.0]}), 0),
}
UNFIT = {"periodic": periodic, "wrong-sign": lambda: grid(C=lambda B, M: -0.1 * M)}
SOLVES = [
    *((name, spec) for name in SYSTEMS for spec in ("auto", "direct")),
    *(("enclosed", spec) for spec in ("mbar", "bab", "lower", "upper:inner=boomeramg")),
    *((name, "bab:inner=direct") for name in ("enclosed", "condensed")),
]
# On a few cells to a rank, no guess at the constants of a condensed velocity is confirmed.
COUNTED = [s for s in SOLVES if s[0] not in ("tiny", "pieces") and s != ("condensed", "auto")]
REFUSED = {
    ("periodic", "iterative"): "singular.*'auto'",
    ("periodic", "upper:inner=direct"): "no wall holds the flow.*'auto'",
    ("wrong-sign", "iterative"): "check the sign of C",
    ("enclosed", "3x3"): "has no cell fields",
    ("enclosed", "mbar:krylov=cg"): "krylov=cg needs a definite matrix",
}
FACTORISED = [(name, "auto") for name in UNFIT]
JOBS = {job: {"rtol": 1e-10} for job in sorted([*SOLVES, *FACTORISED, *REFUSED])}


@cache
def system(name):
    return SYSTEMS[name][0]() if name in SYSTEMS else UNFIT[name]()


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), SOLVES)
def test_solution_is_the_dense_one(solved, ranks, name, spec):
    result, K = solved(ranks)[name, spec], system(name).matrix().toarray()
    assert result.converged, result
    assert result.nullity == SYSTEMS[name][1]
    assert result.chosen.startswith("direct") == (spec == "direct")
    inverse = np.linalg.pinv(K, 1e-12, hermitian=True)
    exact = inverse @ np.concatenate(list(system(name).rhs.values()))
    np.testing.assert_allclose(inverse @ (K @ result.x), exact, atol=1e-6 * abs(exact).max())
    assert not any("rounded" in note for note in result.notes)
    if name == "enclosed":
        assert abs(result.p.mean()) < 1e-12 * abs(result.p).max()


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), COUNTED)
def test_the_count_is_near_the_native_one(solved, ranks, name, spec):
    native = blockprec.solve(system(name), spec.replace("auto", "iterative"), rtol=1e-10)
    assert solved(ranks)[name, spec].iterations <= 1.5 * native.iterations + 1


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), FACTORISED)
def test_auto_ends_in_mumps(solved, ranks, name, spec):
    result, K = solved(ranks)[name, spec], system(name).matrix().toarray()
    assert (result.converged, result.chosen) == (True, "direct")
    assert result.nullity == len(K) - np.linalg.matrix_rank(K)
    assert result.unknowns == len(K)
    b = np.concatenate(list(system(name).rhs.values()))
    np.testing.assert_allclose(K @ result.x, b, atol=1e-9 * abs(b).max())


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), REFUSED)
def test_what_cannot_run_says_why(solved, ranks, name, spec):
    with pytest.raises(blockprec.InputError, match=REFUSED[name, spec]):
        raise blockprec.InputError(solved(ranks)[name, spec])
