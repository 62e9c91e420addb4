import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

OCTAVE = "octave-cli", "--norc", "--quiet"
LOAD = """
s = load('plain.mat');
for name = fieldnames(s)'
    if strncmp(name{1}, 'rows', 4) || strncmp(name{1}, 'cells', 5)
        s.(name{1}) = double(s.(name{1})) + 1;
    end
end
whole = {'matrix', 'rhs', 'rows_u', 'rows_ubar', 'rows_p', 'rows_pbar'};
blocks = setdiff(fieldnames(s), whole);
"""


def test_the_example_finds_the_exact_solution(check_example):
    system = check_example(*OCTAVE, "{root}/io/example_octave.m", file="stokes.mat")
    assert system.sizes == {"u": 128 * 12, "ubar": 208 * 6, "p": 128 * 3, "pbar": 208 * 3}


@pytest.mark.parametrize("variables", ["blocks", "whole"])
@pytest.mark.parametrize("flags", ["-text", "-text', '-zip", "-v4", "-v6", "-v7", "-hdf5"])
def test_every_format_of_save(run, reference, flags, variables):
    run(*OCTAVE, "--eval", LOAD + f"save('{flags}', 'out.mat', '-struct', 's', {variables}{{:}});")
    reference.check("out.mat")


@pytest.mark.parametrize("flag", ["-text", "-v7", "-hdf5"])
def test_a_struct(run, reference, flag):
    run(*OCTAVE, "--eval", LOAD + f"stokes = rmfield(s, whole); save {flag} out.mat stokes")
    reference.check("out.mat")


@pytest.mark.parametrize(("flags", "tolerance"), [("-ascii -double", 1e-7), ("-ascii", 1e-5)])
def test_triplets(run, reference, flags, tolerance):
    script = f"""mkdir out;
    for name = blocks'
        part = s.(name{{1}});
        if issparse(part), [i, j, v] = find(part); part = [i, j, v]; end
        eval(['save {flags} out/' name{{1}} '.txt part']);
    end"""
    run(*OCTAVE, "--eval", LOAD + script)
    reference.check("out", tolerance)


def test_octave_solves_what_we_export(run, reference, cli):
    assert cli("export", reference.system.path, "c.mat", "--condensed").exit_code == 0
    run(*OCTAVE, "--eval", r"load c.mat; x = [A, B'; B, -C] \ [rhs_u; rhs_p]; save -v7 x.mat x")
    traces = np.concatenate([reference.answer["ubar"], reference.answer["pbar"]])
    np.testing.assert_allclose(scipy.io.loadmat("x.mat")["x"].ravel(), traces, atol=1e-7)


@pytest.mark.parametrize("lost", [1, 300, 20_000])
def test_a_full_disk_is_noticed_and_leaves_the_earlier_file(tmp_path, lost):
    script = f"""addpath('{Path(__file__).parents[2] / "io"}');
    export_blockprec('s.mat', sin(magic(99)), ones(99, 1), struct('u', 1:90, 'p', 91:99));"""
    command = [*OCTAVE, "--eval", script]
    subprocess.run(command, cwd=tmp_path, check=True)
    room = (tmp_path / "s.mat").stat().st_size - lost
    (tmp_path / "s.mat").write_text("old")
    limited = ["prlimit", f"--fsize={room}", *command]
    done = subprocess.run(limited, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "s.mat could not be written whole" in done.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"s.mat": b"old"}
