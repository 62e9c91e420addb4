"""`diagnose` against dense matrices and textbook iterations."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres
from support import oseen

import blockprec
from blockprec.cli import main
from blockprec.preconditioners import BlockDiagonal, pressure_solver

MATRICES = Path(__file__).parents[2] / "matrices"


def minres_count(K, P, b):
    """The least residual in the norm of P^-1 over the Krylov space, by least squares."""
    V, H = [b / np.sqrt(b @ (P @ b))], np.zeros((1001, 1000))
    Z, first = [P @ V[0]], np.sqrt(b @ (P @ b))
    for k in range(1000):
        w = K @ Z[k]
        for _ in range(2):
            H[: k + 1, k] += (h := np.array(Z) @ w)
            w = w - h @ V
        z = P @ w
        H[k + 1, k] = np.sqrt(w @ z)
        V, Z = [*V, w / H[k + 1, k]], [*Z, z / H[k + 1, k]]
        Q, R = linalg.qr(H[: k + 2, : k + 1], mode="economic")
        x = linalg.solve_triangular(R, first * Q[0]) @ Z[:-1]
        if np.linalg.norm(b - K @ x) <= 1e-8 * np.linalg.norm(b):
            return k + 1
    return None


def gmres_count(K, P, b):
    residuals = []
    KP = LinearOperator(K.shape, lambda x: K @ (P @ x), dtype=float)
    gmres(KP, b, rtol=1e-8, restart=500, maxiter=1, callback=residuals.append,
          callback_type="pr_norm")  # fmt: skip
    return len(residuals)


def dense_counts(system, preconditioner, shape):
    solver = blockprec.Solver(system, preconditioner)
    reduced = solver.built.reduced
    K, b, u, p = reduced.matrix(), reduced.rhs(), reduced.velocity, reduced.pressure
    A, G, D = K[u, u].toarray(), K[u, p], K[p, u]
    A_inverse = linalg.inv(A)
    S = D @ (A_inverse @ G) - K[p, p].toarray()
    Z = reduced.nullspace.toarray()[p]
    S_inverse = linalg.inv(S + Z @ Z.T * np.trace(S) / len(S) / max((Z**2).sum(), 1e-300))
    A_hat, *pressures = solver.built.inverse.inverses
    S_hat = BlockDiagonal(*pressures)

    def count(Ai, Si):
        def apply(r):
            if shape == "diagonal":
                return np.r_[Ai @ r[u], Si @ r[p]]
            if shape == "upper":
                return np.r_[Ai @ (r[u] + G @ (Si @ r[p])), -(Si @ r[p])]
            return np.r_[Ai @ r[u], Si @ (D @ (Ai @ r[u]) - r[p])]

        P = LinearOperator(K.shape, apply, dtype=float)
        return (minres_count if shape == "diagonal" else gmres_count)(K, P, b)

    return count(A_inverse, S_hat), count(A_hat, S_inverse)


def check(system, preconditioner, shape):
    found = blockprec.diagnose(system, preconditioner)
    velocity, pressure = dense_counts(system, preconditioner, shape)
    ours = [found.counts[key].iterations for key in ("exact_velocity", "exact_pressure")]
    assert shape in found.shape
    assert ours == pytest.approx([velocity, pressure], rel=0.1, abs=2)
    assert found.limited_by == ("velocity" if velocity < pressure else "pressure")
    return found


def jacobi(reduced):
    return BlockDiagonal(
        sp.diags_array(1 / reduced.A.diagonal()), pressure_solver(reduced.bab_block())
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "preconditioner", "shape"),
    [
        ("cavity-2d", "mbar:inner=direct", "diagonal"),
        ("cavity-2d", "bab:velocity=ad", "diagonal"),
        ("cavity-2d-edg", "mbar", "diagonal"),
        ("cavity-2d-edg", "3x3", "diagonal"),
        ("cavity-2d-edg", jacobi, "diagonal"),
        ("cavity-2d-edg-hdg", "bab:gamma=0.1", "diagonal"),
        ("cavity-2d-edg-hdg", "lower:schur=mbar", "lower"),
        ("channel-2d", "upper:inner=direct", "upper"),
        ("channel-2d", "upper:velocity=agamma", "upper"),
        ("manufactured-2d", "cmbar:cycles=1", "diagonal"),
    ],
)
def test_stored_systems(file, preconditioner, shape):
    check(blockprec.load(MATRICES / f"{file}.h5"), preconditioner, shape)


def test_convection():
    found = check(oseen.system_of(oseen.cavity(6, 100, 0), local=[]), "upper:schur=lsc", "upper")
    assert found.counts["exact_both"].iterations == 2
    assert found.complex_blocks == ("velocity", "pressure")


@pytest.fixture(scope="module")
def small():
    return blockprec.generate(divisions=3)


def test_the_ranges_and_the_advice(small):
    found = check(small, "mbar:inner=direct", "diagonal")
    reduced = blockprec.condense(small)
    blocks = (reduced.velocity_block(gamma).matrix().toarray() for gamma in (np.inf, 0))
    values = linalg.eigvalsh(*blocks)
    assert found.blocks["velocity"].values == pytest.approx(values[[0, -1]], rel=0.02)
    better = "mbar:inner=direct,velocity=ad"
    assert found.alternatives[better].iterations == blockprec.solve(small, better).iterations
    assert better in found.advice


def test_a_black_box_is_taken_apart(small):
    P = blockprec.Solver(small, "upper:inner=direct").preconditioner
    box = blockprec.diagnose(small, LinearOperator(P.shape, lambda r: P @ r, dtype=float))
    named = blockprec.diagnose(small, "upper:inner=direct")
    assert box.summary()["iterations"] == named.summary()["iterations"]
    assert box.counts["exact_pressure"].iterations == 2


def test_a_recipe_with_its_own_composition_is_run_again(small):
    found = blockprec.diagnose(small, "simple")
    assert found.shape == "joined by its recipe"
    assert found.counts["exact_pressure"].iterations < found.counts["given"].iterations


def test_what_has_no_blocks_is_refused(small):
    with pytest.raises(blockprec.InputError, match="no separate blocks"):
        blockprec.diagnose(small, "direct")


def test_the_command(small, tmp_path):
    blockprec.save(small, file := tmp_path / "s.h5")
    words = ["diagnose", str(file), "-p", "mbar:velocity=ad,inner=direct", "--json"]
    done = CliRunner().invoke(main, [*words, "--csv", str(tmp_path / "d.csv")])
    assert (done.exit_code, json.loads(done.stdout)["limited_by"]) == (0, "pressure")
    assert "exact_pressure" in (tmp_path / "d.csv").read_text()
    assert CliRunner().invoke(main, [*words, "--maxiter", "3"]).exit_code == 1
