import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

NOISY = """
import atexit, os, click
from blockprec.cli.common import json_option, print_json
@click.command()
@json_option
def command(as_json):
    os.write(1, b"before ")
    atexit.register(os.write, 1, b"after")
    print_json([as_json])
command()
"""


def run(*words, **options):
    command = [sys.executable, "-c", NOISY, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True, **options)


def test_what_a_library_prints_goes_to_standard_error_with_json_only():
    done = run("--json")
    assert (json.loads(done.stdout), done.stderr) == ([True], "before after")
    assert run().stdout.split() == ["before", "[", "false", "]", "after"]


@pytest.mark.skipif(sys.platform == "win32", reason="no preexec_fn here")
def test_standard_error_may_be_closed():
    assert json.loads(run("--json", preexec_fn=lambda: os.close(2)).stdout) == [True]


def test_reserving_twice_keeps_standard_output():
    code = "from blockprec.cli.stdout import reserve_stdout as r; r(); r(); print('kept')"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "kept\n"


def into_a_full_disk(stream, *words):
    if not Path("/dev/full").exists():
        pytest.skip("no device that is always full")
    with Path("/dev/full").open("w") as full:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: full}
        return subprocess.run([sys.executable, "-m", "blockprec", *words], text=True, **streams)


@pytest.mark.parametrize("words", ["list --json", "list", "--version", "solve --help"])
def test_a_full_standard_output_is_one_line_of_error(words):
    done = into_a_full_disk("stdout", *words.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot write to standard output (No space" in done.stderr


@pytest.mark.parametrize("words", ["info absent.h5", "info --unknown"])
def test_a_full_standard_error_keeps_the_exit_status(words):
    assert into_a_full_disk("stderr", *words.split()).returncode == 2
