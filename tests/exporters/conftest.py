"""These tests run real programs. `make test-exporters` installs them first."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support.direct import direct_solution
from support.foreign import named

import blockprec

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a program in a scratch folder, with the exporters and `blockprec` on its paths."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "io"))
    monkeypatch.setenv("OCTAVE_PATH", str(ROOT / "io"))

    def run(*words):
        words = [str(word).replace("{root}", str(ROOT)) for word in words]
        done = subprocess.run(words, capture_output=True, text=True, timeout=600, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def check_example(run):
    """Run an example, which prints its errors, and return the system that it exported."""

    def check(*words, file="stokes.h5"):
        errors = dict(re.findall(r"(\w+) error (\S+)", run(*words)))
        assert float(errors["velocity"]) < 1e-7
        assert float(errors["pressure"]) < 1e-6
        system = blockprec.load(file)
        assert blockprec.solve(system, "mbar:inner=direct", maxiter=150).converged
        return system

    return check


class Reference:
    """A stored system, which the programs get in plain.mat, and its answer by SciPy's LU."""

    def __init__(self, path):
        self.system = blockprec.load(path)
        self.answer = direct_solution(self.system)
        sizes = list(self.system.sizes.values())
        order = np.random.default_rng(0).permutation(sum(sizes))
        index = np.split(np.argsort(order), np.cumsum(sizes)[:-1])
        self.rows = dict(zip(self.system.FIELDS, index, strict=True))
        self.blocks = named(self.system)
        self.monolithic = {
            "matrix": sp.csr_array(self.system.matrix()[order][:, order]),
            "rhs": np.concatenate(list(self.system.rhs.values()))[order],
            **{f"rows_{field}": rows for field, rows in self.rows.items()},
        }

    def check(self, path, tolerance=1e-7):
        """Solve what is at `path`, and compare every field."""
        result = blockprec.solve(blockprec.load(path), rtol=1e-11)
        assert result.converged
        for field, exact in self.answer.items():
            error = np.linalg.norm(result.fields[field] - exact) / np.linalg.norm(exact)
            print(f"{path} {field}: relative error {error:.1e}")
            assert error < tolerance


@pytest.fixture(scope="session")
def _reference():
    # The channel has every block, and no null space to blur the comparison.
    shared = os.environ.get("BLOCKPREC_SHARED")
    foreign = shared and Path(shared) / "systems/ngsolve-channel-hdg-k2.h5"
    return Reference(foreign or ROOT / "matrices/channel-2d.h5")


@pytest.fixture
def reference(_reference, run):
    scipy.io.savemat("plain.mat", _reference.blocks | _reference.monolithic, oned_as="column")
    return _reference
