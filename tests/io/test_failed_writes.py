"""A full disk, a protected file or Ctrl-C, under every writer: the earlier output stays."""

import errno
import os
import runpy
import signal
import subprocess
import sys
import weakref
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.foreign import cavity, monolithic

import blockprec
from blockprec import InputError
from blockprec.assembly import write_vtu
from blockprec.io.convert import write_solution
from blockprec.io.convert.export import export
from blockprec.io.solution_file import save_solution

resource = pytest.importorskip("resource")
write_system = runpy.run_path(Path(__file__).parents[2] / "io/blockprec_writer.py")["write_system"]


def ones(system):
    return {field: np.ones(size) for field, size in system.sizes.items()}


def by_exporter(system, path):
    K, b, rows = monolithic(cavity(), seed=0)
    write_system(path, K, rows, b)


WRITERS = {
    "system.h5": blockprec.save,
    "solution.h5": lambda system, path: save_solution(ones(system), path),
    "exporter.h5": by_exporter,
    "flow.vtu": lambda system, path: write_vtu(system, ones(system), path),
    "petsc": lambda system, path: export(system, path, "petsc"),
    **dict.fromkeys(("blocks.mat", "blocks.dat", "folder"), export),
    **dict.fromkeys(
        ("x.npy", "x.mtx", "x.mat", "x.petsc"),
        lambda system, path: write_solution(system, ones(system), path),
    ),
}


@pytest.fixture(scope="module")
def systems():
    return [blockprec.generate(divisions=2, viscosity=nu) for nu in (1, 3)]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def room_for(nbytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (nbytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", WRITERS)
def test_a_disk_that_fills_at_any_point(tmp_path, systems, name):
    write, path = WRITERS[name], tmp_path / name
    write(systems[1], path)
    needed = max(len(data) for data in contents(tmp_path).values() if data)
    write(systems[0], path)
    before = contents(tmp_path)
    refusal = OSError if name == "exporter.h5" else InputError
    for room in np.linspace(0, needed - 1, 8, dtype=int).tolist():
        with pytest.raises(refusal, match=os.strerror(errno.EFBIG)), room_for(room):
            write(systems[1], path)
        assert contents(tmp_path) == before


def test_the_command_ends_in_order_on_a_full_disk(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "blockprec", "generate", tmp_path / "s.h5"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("\n"), contents(tmp_path)) == (2, 1, {})
    assert "s.h5: cannot write it" in done.stderr


@pytest.mark.parametrize("name", WRITERS)
def test_a_write_protected_file_stays(tmp_path, systems, name):
    WRITERS[name](systems[0], tmp_path / name)
    before = contents(tmp_path)
    max(before).chmod(0o444)
    with pytest.raises((InputError, PermissionError), match="write-protected"):
        WRITERS[name](systems[1], tmp_path / name)
    assert contents(tmp_path) == before


def test_a_failed_export_leaves_no_new_folder(tmp_path, systems):
    with pytest.raises(InputError, match="cannot write it"), room_for(1000):
        export(systems[0], tmp_path / "new")
    assert contents(tmp_path) == {}


def test_an_export_is_never_readable_as_a_mixture(tmp_path, systems, monkeypatch):
    export(systems[0], tmp_path)
    before, rename, calls = contents(tmp_path), Path.replace, []

    def failing_at_the_end(source, target):
        calls.append(source)
        if len(calls) == 2 * len(before):
            with pytest.raises(InputError, match="A_uu"):  # as a killed process would leave it
                blockprec.load(tmp_path)
            raise OSError(errno.EIO, "broken")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing_at_the_end)
    with pytest.raises(InputError, match="broken"):
        export(systems[1], tmp_path)
    assert contents(tmp_path) == before


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt_a_destructor():
    weakref.finalize(set(), signal.raise_signal, signal.SIGINT)


def interrupting(function):
    return lambda *args, **options: (interrupt_a_destructor(), function(*args, **options))[1]


@pytest.mark.parametrize("name", ["system.h5", "solution.h5", "exporter.h5"])
def test_ctrl_c_under_h5py_stops_a_write(tmp_path, systems, monkeypatch, name):
    (tmp_path / name).write_text("old")
    monkeypatch.setattr(h5py.Group, "create_dataset", interrupting(h5py.Group.create_dataset))
    with pytest.raises(KeyboardInterrupt):
        WRITERS[name](systems[0], tmp_path / name)
    assert contents(tmp_path) == {tmp_path / name: b"old"}
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_under_h5py_stops_a_read(tmp_path, systems, monkeypatch):
    blockprec.save(systems[0], tmp_path / "s.h5")
    monkeypatch.setattr(h5py.File, "close", interrupting(h5py.File.close))
    with pytest.raises(KeyboardInterrupt):
        blockprec.load(tmp_path / "s.h5")


def test_ctrl_c_in_any_destructor_stops_a_command(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("blockprec.assembly.generate", interrupting(blockprec.assembly.generate))
    done = cli("generate", tmp_path / "s.h5", "--divisions", 2)
    assert (done.exit_code, done.stderr, contents(tmp_path)) == (130, "interrupted\n", {})
