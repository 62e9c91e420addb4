"""docs/extending.md, run from its text. tests/petsc/test_guide.py has the run on two ranks."""

import json

import pytest
from click.testing import CliRunner
from support.manual import ROOT, guide_commands

from blockprec.cli import main
from blockprec.preconditioners import registry


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(registry, "_schurs", dict(registry.schur_approximations()))

    def run(command, *more):
        (words,) = (words for words in guide_commands(tmp_path) if words[1] == command)
        done = CliRunner().invoke(main, [*words[1:], *more, "--json"])
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_one_step_is_lower_and_more_take_fewer_iterations(run, tmp_path):
    lumped = ["-p", f"{tmp_path}/mine.py:uzawa:schur=lumped", "-p", f"{tmp_path}/mine.py:lumped"]
    lower, one, two, three, *_ = (each["iterations"] for each in run("compare", *lumped))
    assert abs(lower - one) <= 1
    assert one > two > three


def test_exact_blocks_make_uzawa_an_inverse(run):
    assert run("diagnose")["iterations"]["exact_both"] == 1
