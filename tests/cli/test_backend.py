import sys
from pathlib import Path

import pytest

FILE = Path(__file__).parents[2] / "matrices" / "cavity-2d.h5"


@pytest.mark.parametrize(
    "words",
    [
        ("solve", "--backend", "petsc"),
        ("compare", "--backend", "petsc"),
        ("solve", "-p", "mbar:inner=boomeramg"),
    ],
)
def test_without_petsc4py_the_message_says_how_to_install_it(cli, monkeypatch, words):
    packages = "blockprec.petsc.", "blockprec.inner.petsc", "blockprec.inner.boomeramg"
    for name in [name for name in sys.modules if name.startswith(packages)]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    result = cli(*words, FILE)
    assert result.exit_code == 2
    assert "need petsc4py" in result.stderr
    assert "pip install '.[petsc]'" in result.stderr
