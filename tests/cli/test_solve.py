import json
import shutil

import h5py
import numpy as np
import pytest
from support.small_systems import changed
from support.stokes import MATRICES, full_residual, small, staggered

from blockprec import SaddleSystem, load, save
from blockprec.io import load_solution

CAVITY = MATRICES / "cavity-2d.h5"


@pytest.fixture
def saved(tmp_path):
    def write(system):
        save(system, tmp_path / "system.h5")
        return tmp_path / "system.h5"

    return write


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_default_says_what_it_picked(cli):
    done = cli("solve", CAVITY)
    assert done.exit_code == 0
    assert "auto, which picked" in done.stdout
    assert "yes, in" in done.stdout


@pytest.mark.parametrize("norm", ["true", "preconditioned"])
def test_json_and_the_solution_file(cli, tmp_path, norm):
    output = tmp_path / "solution.h5"
    done = cli("solve", CAVITY, "-p", "bab:gamma=0.1", "--rtol", "1e-10", "--norm", norm,
               "-o", output, "--json")  # fmt: skip
    report = strict(done.stdout)
    assert done.exit_code == 0
    assert (report["preconditioner"], report["norm"]) == ("bab:gamma=0.1", norm)
    assert report["converged"] is True
    assert report["residuals"][report["iterations"]] <= 1e-10 < report["residuals"][-2]
    assert all(report["seconds"][x] > 0 for x in ("read", "condense", "setup", "solve", "recover"))
    with h5py.File(output) as file:
        fields = {name: file[name][()] for name in ("u", "ubar", "p", "pbar")}
    assert full_residual(load(CAVITY), fields) < 1e-8
    np.testing.assert_equal(load_solution(output), fields)


def test_not_converging_is_status_1_with_the_history_kept(cli, tmp_path):
    done = cli("solve", CAVITY, "-p", "bab", "--maxiter", 3, "--json", "-o", tmp_path / "x.h5")
    report = strict(done.stdout)
    assert (done.exit_code, report["converged"], len(report["residuals"])) == (1, False, 4)
    assert "--maxiter" in done.stderr
    with h5py.File(tmp_path / "x.h5") as file:
        assert not file.attrs["converged"]


def test_warnings_stay_out_of_the_json(cli, saved):
    done = cli("solve", saved(changed(small(), rhs=None)), "--json")
    assert "random" in strict(done.stdout)["notes"][0]
    assert "warning: the system has no right-hand side" in done.stderr


def test_a_net_flux_and_its_flag(cli, saved):
    path = saved(changed(small(), rhs={"pbar": np.eye(small().sizes["pbar"])[0]}))
    refused, done = cli("solve", path), cli("solve", path, "--project-rhs")
    assert (refused.exit_code, done.exit_code) == (2, 0)
    assert refused.stderr.startswith(f"error: {path}: the right-hand side is incompatible")
    assert "removed a net flux" in done.stdout


def test_a_system_with_nothing_to_condense(cli, saved, tmp_path):
    system = SaddleSystem(**staggered())
    assert cli("solve", saved(system), "-o", tmp_path / "x.h5").exit_code == 0
    assert full_residual(system, load_solution(tmp_path / "x.h5")) < 1e-7


@pytest.mark.parametrize(
    ("block", "factor", "message"),
    [("A_uu", -1, "A_uu is not positive definite on cell 0"), ("B_pu", 0, "is singular"),
     ("A_ubarubar", 0.9, "penalty"), ("Mbar", -1, "Mbar is not positive definite")],
)  # fmt: skip
def test_a_bad_system_is_status_2_and_names_the_file(cli, saved, block, factor, message):
    path = saved(changed(small(), **{block: factor * small().blocks[block]}))
    done = cli("solve", path, "-p", "iterative", "--json", "-o", path.with_name("x.h5"))
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith(f"error: {path}: ")
    assert message in done.stderr
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "no such file"),
        (["-p", "bba"], "Did you mean 'bab'"),
        (["-p", "bab", "-p", "mbar"], "Give -p once"),
        (["-p", "bab:gamma=0/1"], "is a sweep"),
        (["-p", "own.py"], "own.py:NAME"),
        (["--rtol", "2"], "rtol is 2"),
        (["--rtol", "nan"], "rtol is nan"),
        (["--maxiter", "-1"], "maxiter is -1"),
        (["--norm", "energy"], "--norm"),
        (["--rtoll", "1e-3"], "--rtol"),
        (["-o", "absent/x.h5"], "does not exist"),
        (["-o", "x.docx"], ".mat"),
    ],
)
def test_options_are_checked_before_the_file_is_read(cli, words, message):
    done = cli("solve", "absent.h5", *words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_the_input_is_never_overwritten(cli, tmp_path):
    path = shutil.copy(CAVITY, tmp_path / "system.h5")
    done = cli("solve", path, "-o", tmp_path / ".." / tmp_path.name / "system.h5")
    assert (done.exit_code, path.read_bytes()) == (2, CAVITY.read_bytes())
    assert "overwrite an input" in done.stderr


def test_an_earlier_solution_is_replaced_even_if_damaged(cli, tmp_path):
    output = tmp_path / "x.h5"
    assert [cli("solve", CAVITY, "-o", output).exit_code for _ in range(2)] == [0, 0]
    output.write_bytes(output.read_bytes()[:2000])
    assert cli("solve", CAVITY, "-o", output).exit_code == 0
    assert full_residual(load(CAVITY), load_solution(output)) < 1e-6
