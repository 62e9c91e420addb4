"""The pages on compare and spectrum, run as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?!\w)")


def blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)


def assert_shown(shown, output):
    """The same words in the same order, and numbers within what round-off can change."""
    words = [" ".join(part.split()) for part in NUMBER.split(shown)]
    pattern = rf"\s*({NUMBER.pattern})\s*".join(map(re.escape, words))
    found = re.search(pattern, " ".join(output.split()))
    assert found, f"not in the output:\n{shown}\n{output}"
    got, want = (
        [float(n.replace(",", "")) for n in x] for x in (found.groups(), NUMBER.findall(shown))
    )
    assert got == pytest.approx(want, rel=0.05)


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
    assert sorted(page.name for page in tmp_path.glob("*.html")) == [
        "compare.html",
        "spectrum.html",
    ]


@pytest.mark.parametrize("page", ["compare.md", "spectrum.md"])
def test_the_python_example(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (example,) = (text for language, text in blocks(page) if language == "python")
    exec(example, {})
    assert "176 cells" in capsys.readouterr().out
