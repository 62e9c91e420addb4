"""The recipe of docs/extending.md, on two ranks."""

import json
import sys

from support.manual import ROOT, guide_commands
from support.ranks import mpiexec


def test_the_guides_recipe_runs_on_two_ranks(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (words,) = (words for words in guide_commands(tmp_path) if words[0] == "mpiexec")
    assert words[:4] == ["mpiexec", "-n", "2", "blockprec"]
    done = mpiexec(2, sys.executable, "-m", "blockprec", *words[4:], "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert "mine.py:uzawa:" in result["chosen"]
    assert result["backward_error"] < 1e-6
    assert result["iterations"] < 30
