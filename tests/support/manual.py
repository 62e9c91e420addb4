"""The fenced blocks of the manual, and whether an output is the one that a page shows."""

import re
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


def guide_commands(folder):
    """Each command of the guide in words, with the guide's file saved in `folder`."""
    found = blocks("extending.md")
    file = folder / "mine.py"
    file.write_text("\n".join(text for kind, text in found if kind == "python"), encoding="utf-8")
    lines = (line for kind, text in found if kind == "sh" for line in text.splitlines())
    return [[word.replace("mine.py", str(file)) for word in line.split()] for line in lines]
