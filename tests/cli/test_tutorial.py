"""The analyst's pages, run as they stand."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.manual import ROOT, assert_shown, blocks


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env, output = os.environ | {"PATH": path}, ""
    for language, text in blocks("tutorial.md"):
        if language == "sh":
            done = subprocess.run(
                ["sh", "-ec", text], cwd=tmp_path, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
            output = done.stdout
        else:
            assert_shown(text, output)
    made = {"table.tex", "runs.csv", "counts.png", "study.html", "spectrum.html", "modes.npz"}
    assert made <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.parametrize("page", ["compare.md", "spectrum.md"])
def test_the_python_example(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (example,) = (text for language, text in blocks(page) if language == "python")
    exec(example, {})
    assert "176 cells" in capsys.readouterr().out
