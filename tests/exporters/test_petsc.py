import os
from pathlib import Path

import pytest

ranks = pytest.mark.parametrize("ranks", [1, 2])


@pytest.fixture
def petsc(run, monkeypatch):
    if "PETSC_DIR" not in os.environ:  # Debian's petsc4py needs it without the -dev package
        monkeypatch.setenv("PETSC_DIR", str(max(Path("/usr/lib/petscdir").glob("*/*-real"))))
    monkeypatch.setenv("OMPI_ALLOW_RUN_AS_ROOT", "1")
    monkeypatch.setenv("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
    script = "{root}/.venv-petsc4py/bin/python", "{root}/tests/exporters/write_with_petsc.py"
    return lambda ranks, *words: run("mpiexec", "--oversubscribe", "-n", ranks, *script, *words)


@ranks
@pytest.mark.parametrize("matrix_type", ["aij", "baij", "sbaij", "nest"])
def test_the_exporter(petsc, reference, ranks, matrix_type):
    petsc(ranks, "exporter", matrix_type)
    reference.check("out.h5")


@ranks
@pytest.mark.parametrize("matrix_type", ["aij", "sbaij"])
def test_one_binary_file(petsc, reference, cli, ranks, matrix_type):
    petsc(ranks, "binary", matrix_type)
    fields = "u=out.dat:#2,ubar=out.dat:#3,p=out.dat:#4,pbar=out.dat:#5"
    done = cli(
        "convert", "s.h5", "--matrix", "out.dat:#0", "--rhs", "out.dat:#1", "--fields", fields
    )
    assert done.exit_code == 0, done.stderr
    reference.check("s.h5")


@ranks
@pytest.mark.parametrize(
    ("how", "tolerance"),
    [("blocks", 1e-7), ("ASCII_MATLAB", 1e-7), ("DEFAULT", 1e-3)],
)
def test_a_file_for_each_block(petsc, reference, ranks, how, tolerance):
    petsc(ranks, how, "aij")
    reference.check("out", tolerance)


def test_petsc_loads_what_we_write(petsc, reference, cli):
    path = reference.system.path
    assert cli("export", path, "exported.dat", "--monolithic").exit_code == 0
    assert cli("solve", path, "--rtol", "1e-11", "-o", "x.petsc").exit_code == 0
    residual, velocities = petsc(2, "load", "aij").split()
    assert float(residual) < 1e-9
    assert int(velocities) == reference.system.sizes["u"]
