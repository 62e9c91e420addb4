"""Complex systems, against SuperLU in complex arithmetic."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner
from scipy.sparse.linalg import bicg
from support.loops import FORMS, Case, hybrid, pair, shuffled

import blockprec
from blockprec.cli import main
from blockprec.errors import InputError
from blockprec.io import read_matrix


def harmonic(case, frequency=1.0):
    """With a lumped mass on the velocities whose rows do not fix them."""
    moving = (case.names == "u") & (np.diff((case.K != 0).indptr) > 1)
    K = case.K + sp.diags_array(0.1j * frequency * moving * case.K.diagonal())
    z = np.random.default_rng(0).standard_normal((case.b.size, 2)) @ [1, 1j]
    return Case(sp.csr_array(K), K @ z, case.names)


@pytest.mark.parametrize("name", ["auto", "iterative"])
@pytest.mark.parametrize("wind", [0.0, 1.0])
@pytest.mark.parametrize("make", [pair, hybrid])
def test_stokes_and_oseen_flow(make, wind, name):
    case = shuffled(harmonic(make(wind)))
    solver = blockprec.Solver(case.K, name)
    case.check(result := solver.solve(case.b, rtol=1e-10))
    assert name == "auto" or ("direct" not in result.chosen and result.iterations < 60)
    assert solver.solve(case.b, x0=result).iterations == 0
    adjoint = case._replace(K=sp.csr_array(case.K.T))
    adjoint.check(solver.solve(case.b, transpose=True, rtol=1e-10))
    x, failed = bicg(case.K, case.b, M=solver.aspreconditioner(), rtol=1e-11, maxiter=150)
    assert not failed and np.allclose(x, result.x, atol=1e-5)
    assert np.allclose(case.K.conj().T @ (solver.asinverse().H @ case.b), case.b, atol=1e-4)


@pytest.mark.parametrize(
    "form", ["Dirichlet traces", "pinned pbar", "row factors", "mean pressure"]
)
def test_a_stored_system(form, tmp_path):
    case = harmonic(FORMS[form](0.0))
    blockprec.save(case.system(), tmp_path / "complex.h5")
    case.check(result := blockprec.solve(tmp_path / "complex.h5", rtol=1e-10))
    assert np.array_equal(result.u, result.x[case.names == "u"])


@pytest.mark.parametrize("how", ["matrix", "system", "own"])
@pytest.mark.parametrize("form", ["pair", "pinned p", "pinned pbar"])
def test_a_real_matrix_with_a_complex_right_hand_side(form, how):
    case = FORMS[form](0.0)
    b = case.b + 1j * np.roll(case.b, 1) * (case.names == "u")
    exact = case.answer() + 1j * case._replace(b=b.imag).answer()
    if how == "own":
        result = blockprec.solve(case._replace(b=b).system(), rtol=1e-10)
    else:
        result = blockprec.solve(case.K if how == "matrix" else case.system(), b, rtol=1e-10)
    case.check(result, exact=exact)


def test_an_imaginary_part_of_round_off_is_not_refused():
    case = pair(outflow=False)
    result = blockprec.solve(case.K, case.b + 1e-17j, fields=case.names)
    assert result.converged and np.allclose(case.K @ result.x, case.b)


def test_an_enclosed_flow_with_hints():
    case = harmonic(pair(1.0, outflow=False))
    p = case.names == "p"
    hints = {"fields": case.names, "nullspace": 1j * p, "M": np.ones(p.sum()), "local": []}
    result = blockprec.solve(case.K, {"u": case.b[~p], "p": case.b[p]}, **hints)
    assert result.converged and result.nullity == 1
    assert np.allclose(case.K @ result.x, case.b, atol=1e-5) and abs(result.p.mean()) < 1e-8


@pytest.mark.parametrize("as_system", [False, True])
def test_a_sweep_of_frequencies(as_system):
    first = harmonic(pair(1.0), 0.0)
    solver = blockprec.Solver(first.system() if as_system else first.K)
    for frequency in (1.0, 1.1, -30.0):
        case = harmonic(pair(1.0), frequency)
        solver.update(case.K, case.b)
        case.check(solver.solve(rtol=1e-10))


def test_what_is_refused():
    case = harmonic(pair())
    size = case.b.size
    with pytest.raises(InputError, match=f"there are {size} unknowns"):
        blockprec.solve(case.K, case.b[1:])
    with pytest.raises(InputError, match="NaN"):
        blockprec.solve(case.K.real, case.b + complex(0, np.nan))
    with pytest.raises(InputError, match="Hermitian"):
        blockprec.solve(sp.tril(case.K), case.b, mirror=True)


@pytest.mark.parametrize("suffix", ["npy", "mtx", "mat", "petsc", "h5"])
def test_from_files_to_a_file(suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = harmonic(pair(1.0))
    scipy.io.mmwrite("K.mtx", case.K)
    np.save("b.npy", case.b)
    n = np.sum(case.names == "u")
    for words in (
        f"convert K.h5 --matrix K.mtx --rhs b.npy --fields u=0:{n},p={n}:",
        f"solve K.h5 -o x.{suffix}",
        f"solve K.mtx --rhs b.npy --fields u=0:{n},p={n}: --x0 x.{suffix} -o y.npy",
    ):
        result = CliRunner().invoke(main, words.split())
        assert result.exit_code == 0, result.output
    assert np.allclose(read_matrix("y.npy"), case.answer(), atol=1e-6)
