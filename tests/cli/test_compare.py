import json
from pathlib import Path

import pytest
import scipy.io
from support.small_systems import already_condensed, changed
from support.stokes import MATRICES
from support.tensor_mesh import tensor_cavity

import blockprec

OWN = """
from blockprec.preconditioners import BlockDiagonal, pressure_solver, velocity_solver

def chatty(reduced):
    print("making it")
    return BlockDiagonal(velocity_solver(reduced), pressure_solver(reduced.bab_block()))

def broken(reduced):
    raise RuntimeError("no luck")

def interrupt(reduced):
    raise KeyboardInterrupt
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    system = tensor_cavity(n=3)
    blockprec.save(system, "a.h5")
    blockprec.save(changed(system, M=None, Mbar=None), "bare.h5")
    Path("own.py").write_text(OWN)


def test_json_is_a_list_of_solve_objects(cli):
    done = cli("compare", "a.h5", "-p", "bab:gamma=0/1", "-p", "own.py:chatty", "--json")
    rows = json.loads(done.stdout)
    assert done.exit_code == 0
    assert [row["preconditioner"] for row in rows] == [
        "bab:gamma=0",
        "bab:gamma=1",
        "own.py:chatty",
    ]
    alone = json.loads(cli("solve", "a.h5", "-p", "bab:gamma=1", "--json").stdout)
    assert {"file", *alone} <= set(rows[1])
    assert (rows[1]["file"], rows[1]["iterations"]) == ("a.h5", alone["iterations"])
    assert "making it" in done.stderr


def test_every_output_at_once(cli):
    words = ["compare", "a.h5", "-p", "auto", "--csv", "t.csv", "--latex", "t.tex"]
    words += ["--plot", "t.svg", "--report", "t.html"]
    done = cli(*words)
    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout.isascii()
    assert "\x1b" not in done.stdout
    assert all("auto" in Path(f"t.{suffix}").read_text() for suffix in ("csv", "tex", "svg"))
    assert " ".join(["blockprec", *words]) in Path("t.html").read_text()


def test_missing_masses_skip_only_what_needs_them(cli):
    done = cli("compare", "bare.h5", "--json")
    solved = [row["preconditioner"] for row in json.loads(done.stdout) if row["converged"]]
    assert (done.exit_code, solved) == (
        0,
        ["bab:velocity=ad", "bab", "auto", "iterative", "direct"],
    )
    done = cli("compare", "bare.h5", "-p", "mbar", "--plot", "p.png")
    assert done.exit_code == 2
    assert "error: bare.h5: this preconditioner needs the pressure mass Mbar" in done.stderr


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        (["-p", "own.py:broken"], 1, "failed: RuntimeError: no luck"),
        (["-p", "mbar", "--maxiter", 40], 1, "! mbar did not converge"),
        (["own.py"], 2, "not read: "),
        (["-p", "own.py:interrupt", "-p", "bab"], 130, "Interrupted"),
    ],
)
def test_trouble_keeps_the_good_rows(cli, words, status, text):
    done = cli("compare", "a.h5", "-p", "auto", *words, "--csv", "t.csv")
    assert done.exit_code == status
    assert "auto *" in done.stdout
    assert text in done.stdout
    assert "a.h5,auto," in Path("t.csv").read_text()


def test_solve_takes_your_own_preconditioner_too(cli):
    solved, compared = (
        json.loads(cli(command, "a.h5", "-p", "own.py:chatty", "--json").stdout)
        for command in ("solve", "compare")
    )
    assert (solved["preconditioner"], solved["converged"]) == ("own.py:chatty", True)
    assert solved["iterations"] == compared[0]["iterations"]


@pytest.mark.parametrize("command", ["solve", "spectrum"])
def test_an_exception_in_your_own_code_is_located(cli, command):
    done = cli(command, "a.h5", "-p", "own.py:broken")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "own.py, line 9: RuntimeError: no luck" in done.stderr


def test_a_notice_is_given_once_for_all_runs(cli):
    cli("export", MATRICES / "cavity-2d.h5", "traces.mat", "--condensed")
    assert cli("compare", "traces.mat").stderr.count("components are coupled") == 1


def test_a_folder_and_a_container_of_a_two_field_system(cli):
    blocks = already_condensed(tensor_cavity(n=3)).blocks
    Path("blocks").mkdir()
    for name, X in blocks.items():
        scipy.io.mmwrite(f"blocks/{name}.mtx", X)
    scipy.io.savemat("pair.mat", blocks)
    done = cli("compare", "blocks", "pair.mat", "--json")
    assert [row["converged"] for row in json.loads(done.stdout)] == [True] * 10
    assert "overwrite an input" in cli("compare", "blocks", "--csv", "blocks/A.mtx").stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a.h5", "absent.h5"], "absent.h5: no such file"),
        (["own.py"], "own.py: "),
        (["a.h5", "-p", "auto", "-p", "mbr"], "Did you mean 'mbar'"),
        (["a.h5", "--rtol", 3], "rtol is 3"),
        (["a.h5", "--csv", "a.h5"], "overwrite an input"),
        (["--csv", "a.h5", "bare.h5"], "End it in .csv"),
        (["a.h5", "--csv", "x", "--latex", "./x"], "both name it"),
        (["a.h5", "--report", "nowhere/x.html"], "does not exist"),
        (["a.h5", "--plot", "x.doc"], ".png, .pdf or .svg"),
    ],
)
def test_mistakes_are_refused_and_change_nothing(cli, tmp_path, words, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = cli("compare", *words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
