import json
import logging
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support.stokes import MATRICES

import blockprec
from blockprec.cli import COMMANDS
from blockprec.cli.common import print_json


def test_help_lists_every_command_and_the_exit_statuses(cli):
    done = cli("--help")
    assert done.exit_code == 0
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    assert "Exit status" in done.stdout
    assert "...\n" not in done.stdout.partition("Commands:")[2]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_offers_json(cli, name):
    assert "--json" in cli(name, "-h").stdout


def test_the_module_runs_as_a_program():
    done = subprocess.run([sys.executable, "-m", "blockprec", "--version"], capture_output=True)
    assert done.returncode == 0
    assert blockprec.__version__ in done.stdout.decode()


@pytest.mark.parametrize("words", [["slove"], ["common"], ["solve"], ["--jsno"]])
def test_bad_usage_is_status_2(cli, words):
    done = cli(*words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "Usage" in done.stderr


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(MemoryError, 2, "out of memory"), (KeyboardInterrupt, 130, "interrupted")],
)
def test_no_traceback_when_cut_short(cli, monkeypatch, error, status, message):
    def fail(*args, **options):
        raise error

    monkeypatch.setattr("blockprec.solver.solve", fail)
    done = cli("solve", MATRICES / "cavity-2d.h5")
    assert done.exit_code == status
    assert message in done.stderr
    assert not logging.getLogger("blockprec").handlers


@pytest.mark.parametrize("command", ["info", "solve", "spectrum"])
def test_ctrl_c_in_compiled_code(cli, monkeypatch, command):
    def fail(path):
        raise SystemError("a kernel returned a result with an exception set") from KeyboardInterrupt

    monkeypatch.setattr("blockprec.io.load", fail)
    done = cli(command, MATRICES / "cavity-2d.h5")
    assert (done.exit_code, done.stderr) == (130, "interrupted\n")


def test_json_is_strict(capsys):
    print_json({"x": np.array([1.5, np.nan]), "y": (np.float32("inf"), np.int8(2), np.True_)})
    assert json.loads(capsys.readouterr().out) == {"x": [1.5, None], "y": [None, 2, True]}


def test_long_work_reports_progress(cli, monkeypatch):
    monkeypatch.setattr("blockprec.krylov.driver._PROGRESS_SECONDS", 0.0)
    done = cli("solve", MATRICES / "cavity-2d.h5", "-p", "iterative", "--json")
    assert "iteration 5: residual" in done.stderr
    assert json.loads(done.stdout)["converged"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("generate mesh.msh", "End it in .h5"),
        ("solve a.h5 -o b.h5", "this is a system file"),
        ("compare --csv blocks.mat a.h5", "End it in .csv"),
        ("compare a.h5 --latex blocks.mat", "End it in .tex"),
        ("compare a.h5 -p own:f --report own.py", "End it in .html"),
        ("spectrum --eigenvalues blocks.mat a.h5", "End it in .csv"),
        ("measure a.h5 x.h5 --vtu b.h5", "End it in .vtu"),
        ("solve a.h5 -o ''", "after -o is empty"),
        ("export a.h5 ''", "after a.h5 is empty"),
        ("convert b.h5 a.h5 --rhs=", "after --rhs= is empty"),
        ("convert b.h5 a.h5 M=", "after M= is empty"),
    ],
)
def test_a_misplaced_or_empty_name_costs_no_file(cli, tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    for name in ("a.h5", "b.h5", "mesh.msh", "blocks.mat", "own.py"):
        shutil.copy(MATRICES / "cavity-2d.h5", name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = cli(*shlex.split(line))
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
