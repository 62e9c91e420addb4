"""What a new process imports, and `blockprec warm`."""

import json
import subprocess
import sys

from support.stokes import MATRICES

CAVITY = MATRICES / "cavity-2d.h5"
SCRIPT = """
import atexit, sys
from blockprec.cli import main
atexit.register(lambda: print("imported:", *sys.modules, file=sys.stderr))
if __name__ == "__main__":
    main()
"""


def command(*words):
    """Its JSON document, its messages and the modules that it imported."""
    words = [sys.executable, "-c", SCRIPT, *map(str, words), "--json"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages, _, modules = done.stderr.partition("imported:")
    return json.loads(done.stdout), messages, set(modules.split())


def test_a_solve_imports_little_and_repeats_to_the_last_digit():
    (first, said, loaded), (later, _, _) = command("solve", CAVITY), command("solve", CAVITY)
    assert first["converged"] and not said
    assert first | {"seconds": None} == later | {"seconds": None}
    assert not {"rich", "matplotlib", "numpy.f2py.f2py2e", "blockprec.io.convert"} & loaded


def test_warm_has_nothing_to_do(cli):
    document, said, loaded = command("warm")
    assert document == {"seconds": 0.0} and not said and "scipy" not in loaded
    assert cli("warm").stdout.startswith("nothing to do")
