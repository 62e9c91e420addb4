"""Each kind of system through each command."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from support.foreign import cavity, monolithic, named, stabilized_pair
from support.kinds_of_files import KINDS, assert_solves, problem, write

import blockprec
from blockprec.io import load_solution
from blockprec.io.formats import write_matrices

every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        done = cli(*words)
        assert done.exit_code == status, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout + done.stderr

    return run


@every_kind
def test_convert_describe_and_solve(run, kind):
    K, names, b = problem(kind)
    assert "warning" not in run("convert", "s.h5", *write(kind))
    found = run("info", "s.h5", "--json")
    assert found["unknowns"] == {name: np.sum(names == name) for name in set(names)}
    assert found["symmetric"] == np.allclose(K, K.T)
    assert found["nullity"] == len(K) - np.linalg.matrix_rank(K)
    assert ("1 rigid motion" in run("info", "s.h5")) == (kind == "floating")
    run("solve", "s.h5", "-o", "x.npy")
    assert_solves(K, b, np.load("x.npy"))


@pytest.mark.parametrize("name", ["x.h5", "x.npy", "x.mat", "x.mtx", "x.petsc"])
def test_a_solution_serves_as_a_first_guess(run, name):
    run("convert", "s.h5", *write("gradient"))
    assert run("solve", "s.h5", "--rtol", "1e-11", "-o", name, "--json")["iterations"] > 0
    assert run("solve", "s.h5", "--x0", name, "--json")["iterations"] == 0


def test_solution_files_and_bad_guesses(run):
    run("convert", "s.h5", *write("gradient"))
    run("solve", "s.h5", "-o", "x.h5")
    assert list(load_solution("x.h5")) == ["L", "u", "p"]
    assert "this is a solution" in run("solve", "x.h5", status=2)
    assert "this is a system" in run("solve", "s.h5", "--x0", "s.h5", status=2)
    np.save("short.npy", np.ones(3))
    assert "short.npy: x0 has shape" in run("solve", "s.h5", "--x0", "short.npy", status=2)
    assert "gone.npy" in run("solve", "s.h5", "--x0", "gone.npy", status=2)


def test_atol(run):
    blockprec.save(cavity(), "s.h5")
    words = "solve", "s.h5", "-p", "iterative", "--json"
    counts = [run(*words, "--atol", a)["iterations"] for a in (0, 1e-3)]
    assert counts[0] > counts[1]
    assert "atol" in run("solve", "s.h5", "--atol", -1, status=2)


@every_kind
@pytest.mark.parametrize("out", ["e.mat", "folder"])
def test_an_export_reads_back(run, kind, out):
    run("convert", "s.h5", *write(kind))
    run("export", "s.h5", out)
    system, again = blockprec.load("s.h5"), blockprec.load(out)
    assert again.sizes == system.sizes
    for r, c in ((r, c) for r in system.FIELDS for c in system.FIELDS):
        assert abs(again.block(r, c) - system.block(r, c)).max() < 1e-14


def test_a_definite_system_is_exported_condensed(run):
    K, names, _ = problem("darcy")
    run("convert", "s.h5", *write("darcy"))
    run("export", "s.h5", "e.mat", "--condensed")
    kept = names == "pbar"
    exact = -K[kept][:, ~kept] @ np.linalg.solve(K[~kept][:, ~kept], K[~kept][:, kept])
    written = blockprec.io.read_matrix("e.mat", "matrix")
    np.testing.assert_allclose(written.toarray(), exact, atol=1e-12)


def test_optional_parts_through_convert_export_and_convert_again(run):
    K, names, b = problem("floating")
    K[names == "p"] *= -1
    words = write("floating")
    sp.save_npz("K.npz", sp.csr_array(K))
    np.save("S.npy", np.eye(8))
    np.save("Z.npy", 1.0 * (names == "u"))
    run("convert", "s.h5", *words, "S=S.npy", "nullspace=Z.npy", "--local", "none")
    run("convert", "t.h5", "s.h5", "operator_Fp=S.npy")
    run("export", "t.h5", "folder")
    for file in ("t.h5", "folder"):
        assert run("info", file, "--json")["given"] == ["S", "nullspace", "local", "operator_Fp"]
    b = K @ b
    assert_solves(K, b, blockprec.solve("t.h5", "upper:schur=given", rhs=b).x)


def test_local_rows(run):
    _, names, _ = problem("darcy")
    words, rows = write("darcy"), np.flatnonzero(names == "q")
    run("convert", "a.h5", *words, "--local", "q")
    np.savetxt("rows.txt", rows + 1, fmt="%d")
    assert "--index-base" in run("convert", "b.h5", *words, "--local", "rows.txt", status=2)
    run("convert", "b.h5", *words, "--local", "rows.txt", "--index-base", 1)
    for file in ("a.h5", "b.h5"):
        assert run("info", file, "--json")["eliminated"] == {"q": rows.size}
    assert "unknown local field 'r'" in run("convert", "b.h5", *words, "--local", "r", status=2)


def test_a_workspace_may_hold_an_unrelated_s(run):
    write_matrices("w.mat", named(stabilized_pair()) | {"S": np.ones((3, 3))}, "mat")
    assert "not used: S" in run("convert", "s.h5", "w.mat")
    assert "S has shape" in run("convert", "s.h5", "w.mat", "S=w.mat:S", status=2)


@pytest.mark.parametrize("kept", [0.6, 0.9, 0.99])
def test_triplets_that_are_cut_short_do_not_pass_silently(cli, run, kept):
    K = sp.coo_array(monolithic(stabilized_pair())[0])
    np.savetxt("K.txt", np.c_[K.row, K.col, K.data][: int(kept * K.nnz)], fmt="%d %d %.17g")
    done = cli("convert", "s.h5", "--matrix", "K.txt", "--fields", "u=0:14,p=14:")
    assert re.search("(warning|error): .*cut short", done.stderr)


@every_kind
def test_compare_has_a_default_for_each_kind(run, kind):
    run("convert", "s.h5", *write(kind))
    runs = {r["preconditioner"]: r for r in run("compare", "s.h5", "--json", "--csv", "c.csv")}
    assert runs["auto"]["backward_error"] < 1e-6
    assert runs["direct"]["backward_error"] < 1e-11
    assert all(r["converged"] or "pressure mass" in r["error"] for r in runs.values())
    assert "backward_error" in Path("c.csv").read_text()


@pytest.mark.parametrize("kind", ["darcy", "pair-wind"])
def test_spectrum_draws_a_definite_and_a_complex_case(run, kind):
    run("convert", "s.h5", *write(kind))
    run("convert", "t.h5", *write("gradient"))
    text = run("spectrum", "s.h5", "t.h5", "--report", "r.html", "--csv", "c.csv")
    assert ("CG iterations" if kind == "darcy" else "The matrix is not symmetric") in text


def test_a_plain_pair_hears_nothing_of_traces(run):
    blockprec.save(stabilized_pair(), "s.h5")
    for command in ("info", "compare", "spectrum"):
        assert not re.search("pbar|Mbar|condens", run(command, "s.h5"))
