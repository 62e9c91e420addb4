import sys

import pytest

from blockprec.analysis.variants import one_variant, variants
from blockprec.errors import InputError


def labels(choices):
    return [variant.label for variant in variants(choices)]


def test_sweeps_multiply_and_repeats_are_dropped():
    assert labels("mbar/bab: gamma=0 / 0.1,cycles=2") == [
        f"{name}:gamma={gamma},cycles=2" for name in ("mbar", "bab") for gamma in ("0", "0.1")
    ]
    assert labels(["auto", "auto/3x3", "3x3:"]) == ["auto", "3x3"]


def test_functions_with_one_name_are_told_apart():
    assert labels([lambda reduced: 1, lambda reduced: 2]) == ["<lambda>", "<lambda> (2)"]
    assert labels({"mine": print, "theirs": "bab"}) == ["mine", "theirs"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_blocks.py").write_text("def make(reduced): return 7\nnumber = 3\n")
    (tmp_path / "my_fault.py").write_text("raise SystemExit('no licence')\n")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("my_blocks", None)


def test_a_module_in_the_working_folder_or_a_file(folder):
    path = list(sys.path)
    for text in ("my_blocks:make", "my_blocks.py:make", f"{folder}/my_blocks.py:make"):
        assert one_variant(text).preconditioner(None) == 7
    assert sys.path == path


def test_an_entry_point(folder, monkeypatch):
    record = folder / "mine-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "[blockprec.preconditioners]\nfancy = my_blocks:make\n"
    )
    monkeypatch.syspath_prepend(folder)
    assert one_variant("fancy").preconditioner(None) == 7
    with pytest.raises(InputError, match="Did you mean 'fancy'"):
        variants("fanzy")
    with pytest.raises(InputError, match="no options"):
        variants("fancy:gamma=1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mbr", "Did you mean 'mbar'"),
        ("mbar/bap:gamma=1", "'bap'"),
        ("", "unknown preconditioner"),
        ("bab:gamma=0/x", "gamma is 'x'"),
        ("bab:gamma=0/", "gamma is ''"),
        ("bab:gamma", "gamma=VALUE"),
        ("no_such_module:make", "No module named"),
        ("no_such_file.py:make", "No such file"),
        ("my_blocks:absent", "no attribute 'absent'"),
        ("my_blocks:number", "is a int"),
        ("my_fault:make", "no licence"),
    ],
)
def test_mistakes(folder, text, message):
    with pytest.raises(InputError, match=message):
        variants(text)


def test_a_sweep_is_not_one_preconditioner():
    with pytest.raises(InputError, match="is a sweep"):
        one_variant("bab:gamma=0/1")
