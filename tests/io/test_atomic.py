import errno
import os
import subprocess
import sys

import pytest

from blockprec import InputError
from blockprec.io.atomic import atomic, check_output


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    return path


def test_a_finished_write_replaces_the_file_and_keeps_its_mode(old):
    old.chmod(0o640)
    with atomic(old) as scratch:
        scratch.write_text("new")
        assert (old.read_text(), scratch.suffix) == ("old", ".txt")
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("error", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "disk full"), InputError)],
)
def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(old, error, seen):
    with pytest.raises(seen), atomic(old) as scratch:
        scratch.write_text("ne")
        raise error
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_process_that_dies_leaves_the_old_file(old):
    code = (
        "import os, sys\nfrom blockprec.io.atomic import atomic\n"
        "with atomic(sys.argv[1]) as scratch:\n    scratch.write_text('ne')\n    os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code, old]).returncode == 9
    assert old.read_text() == "old"


def test_a_symbolic_link_is_written_through(old):
    link = old.with_name("link.txt")
    link.symlink_to(old)
    with atomic(link) as scratch:
        scratch.write_text("new")
    assert (link.is_symlink(), old.read_text()) == (True, "new")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_recognised_under_another_name(old, link):
    link(old, old.with_name("alias"))
    with pytest.raises(InputError, match="would overwrite an input"):
        check_output(old.with_name("alias"), [None, old])


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "is a folder"), ("absent/out", "does not exist"), ("out.txt/out", "does not exist"),
     ("a" * 300, "too long")],
    ids=["folder", "no folder", "under a file", "long"],
)  # fmt: skip
def test_places_that_cannot_be_written(old, name, message):
    with pytest.raises(InputError, match=message):
        check_output(old.parent / name)
