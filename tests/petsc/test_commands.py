"""The commands under mpiexec, as a user runs them."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support.ranks import BIN, mpiexec

import blockprec

FILE = Path(__file__).parents[2] / "matrices" / "channel-2d.h5"


def command(ranks, *words, options=""):
    return mpiexec(ranks, BIN / "blockprec", *words, "--backend", "petsc", options=options)


def test_rank_zero_prints_and_writes_the_serial_solution(tmp_path):
    run = command(2, "solve", FILE, "--json", "-o", tmp_path / "x.h5")
    assert run.returncode == 0, run.stderr
    summary, native = json.loads(run.stdout), blockprec.solve(blockprec.load(FILE), rtol=1e-12)
    assert summary.keys() == native.summary().keys()
    assert summary["converged"]
    assert all(seconds > 0 for seconds in summary["seconds"].values())
    for field, values in blockprec.io.load_solution(tmp_path / "x.h5").items():
        np.testing.assert_allclose(values, native.fields[field], atol=1e-5 * abs(values).max())


def test_compare_goes_on_past_a_bad_file(tmp_path):
    table, bad = tmp_path / "table.csv", tmp_path / "bad.h5"
    bad.write_bytes(FILE.read_bytes()[:3000])
    run = command(2, "compare", bad, FILE, "-p", "auto", "-p", "bab", "--json",
                  "--csv", table)  # fmt: skip
    assert run.returncode == 2
    assert run.stderr.count("error: ") == 1
    assert [entry["converged"] for entry in json.loads(run.stdout)][-2:] == [True, True]
    assert "bab" in table.read_text()


def test_options_pass_through_and_failure_to_converge_is_status_one(tmp_path):
    options = "-ksp_view -ksp_type gcr -fieldsplit_ubar_mg_coarse_pc_type jacobi"
    words = "-p", "upper", "--maxiter", 3, "-o", tmp_path / "x.npy"
    run = command(2, "solve", FILE, *words, options=options)
    assert run.returncode == 1
    assert run.stderr.count("did not converge") == 1
    for shown in ("type: gcr", "type: fieldsplit", "type: jacobi", "NO, after 3 GCR"):
        assert shown in run.stdout
    assert np.load(tmp_path / "x.npy").size == sum(blockprec.load(FILE).sizes.values())


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        (("-p", "mbr"), "", "Did you mean 'mbar'"),
        (("-o", FILE), "", "would overwrite an input"),
        ((), "-fieldsplit_ubar_pc_type nonsense", "Check PETSC_OPTIONS"),
    ],
)
def test_an_error_is_one_message(words, options, message):
    run = command(2, "solve", FILE, *words, options=options)
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr.count(message) == 1
    assert "Traceback" not in run.stderr


def test_a_failure_on_one_rank_alone_ends_all():
    script = (
        "from blockprec.petsc.voice import MPI, is_root, one_voice\n"
        "with one_voice():\n"
        "    MPI.COMM_WORLD.barrier() if is_root() else 1 / 0"
    )
    run = mpiexec(2, sys.executable, "-c", script)
    assert run.returncode == 2
    assert run.stderr.count("error: on rank 1") == 1


FAULTY = """
import sys
import numpy as np
from blockprec import InputError, cli
from blockprec.petsc import hierarchy, voice

voice._PATIENCE = voice._LONG_PATIENCE = 1.0
cycling = hierarchy.Hierarchy._cycling

def faulty(*arguments):
    made = cycling(*arguments)
    if voice.MPI.COMM_WORLD.rank in {ranks}:
        raise {error}
    return made

hierarchy.Hierarchy._cycling = faulty
cli.main(["solve", sys.argv[1], "--backend", "petsc"])
"""


@pytest.mark.parametrize(
    ("ranks", "error", "message"),
    [
        ([1], "InputError('no good')", "error: on rank 1: no good"),
        ([1, 2], "np.linalg.LinAlgError('no good')", "LinAlgError: no good"),
        ([2], "MemoryError", "error: on rank 2: out of memory"),
        ([0], "SystemExit(0)", "error: on rank 0"),
        ([0, 1, 2], "KeyError('no good')", "KeyError: 'no good'"),
    ],
)
def test_a_failure_in_the_set_up_ends_all_ranks_with_one_message(ranks, error, message):
    script = FAULTY.format(ranks=ranks, error=error)
    run = mpiexec(3, sys.executable, "-c", script, FILE, timeout=60)
    assert run.returncode == 2
    assert run.stderr.count(message) == 1
    assert sum(line.startswith("error: ") for line in run.stderr.splitlines()) == 1
