import importlib
from pathlib import Path

import pytest
from click.testing import CliRunner

ROOT = Path(__file__).resolve().parents[2]
SMALL = ("--table", "direct", "--max-cells", "176", "--match", "k=2*mbar")


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return importlib.import_module("reproduce_paper")


@pytest.fixture
def tool(paper, tmp_path):
    return lambda *words: CliRunner().invoke(paper.main, [*words, "--results", str(tmp_path)])


def test_solves_are_kept_and_go_into_the_data_with_their_version(paper, tool, tmp_path):
    assert len(tool(*SMALL, "--list").stdout.splitlines()) == 3
    assert tool(*SMALL, "--budget", "-1").exit_code == 3
    assert "mbar:velocity=ad,inner=direct: 31; the paper has 31" in tool(*SMALL).stdout
    assert tool(*SMALL, "--list").stdout == ""
    assert tool("--page", str(tmp_path / "page.md")).exit_code == 0
    old, new = paper.read(paper.DATA), paper.read(tmp_path / "page.csv")
    assert new[3:] == old[3:]
    assert {row["version"] for row in new[:3]} == {paper.this_version()}


def test_the_page_sums_up_the_data(paper):
    assert paper.summary(paper.read(paper.DATA)) in paper.PAGE.read_text(encoding="utf-8")


def test_the_quick_check_fails_where_a_count_strays(paper):
    first = paper.read(paper.DATA)[0]
    assert paper.check([first]) == 0
    assert paper.check([first | {"paper_iterations": "20"}]) == 1


def test_a_choice_of_nothing_is_refused(tool):
    assert tool("--match", "k=9").exit_code == 2
