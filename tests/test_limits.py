"""Limits from the surroundings. Control groups are folders that the tests make."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from blockprec import InputError, limits

MB = 10**6
FREE = 9000 * MB


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Put the process in /job/step, with files {path: text} under the mount point."""
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=FREE))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def make(version, files, root="/"):
        point = tmp_path / "control groups"
        system = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,cpu,cpuacct,memory"
        escaped = str(point).replace(" ", r"\040")
        mounts = f"1 0 8:1 / / rw - ext4 disk rw\n2 1 0:3 {root} {escaped} rw shared:4 - {system}\n"
        (tmp_path / "mountinfo").write_text(mounts)
        own = "0::/job/step" if version == 2 else "4:cpu,cpuacct,memory:/job/step\n0::/"
        (tmp_path / "cgroup").write_text(f"5:cpuset:/elsewhere\n{own}\n")
        for name, text in files.items():
            (point / name).parent.mkdir(parents=True, exist_ok=True)
            (point / name).write_text(f"{text}\n")

    return make


def test_without_control_groups_the_machine_is_the_limit(groups):
    assert (limits.available_memory(), limits.allowed_threads(8)) == (FREE, 8)


@pytest.mark.parametrize(
    ("version", "limit", "usage", "none", "prefix"),
    [
        (1, "memory.limit_in_bytes", "memory.usage_in_bytes", 2**63 - 4096, "total_"),
        (2, "memory.max", "memory.current", "max", ""),
    ],
)
def test_the_tightest_group_limits_memory(groups, version, limit, usage, none, prefix):
    groups(version, {f"job/step/{limit}": none, f"job/step/{usage}": 100 * MB})
    assert limits.available_memory() == FREE
    groups(version, {f"job/step/{limit}": 800 * MB})
    assert limits.available_memory() == 700 * MB
    cached = f"{prefix}active_file {50 * MB}\n{prefix}inactive_file {150 * MB}"
    groups(
        version, {f"job/{limit}": 1000 * MB, f"job/{usage}": 900 * MB, "job/memory.stat": cached}
    )
    assert limits.available_memory() == 300 * MB
    with pytest.raises(InputError, match="0.3 GB is available"):
        limits.require_memory(400 * MB, "this")
    groups(version, {f"job/{usage}": 1300 * MB})
    assert limits.available_memory() == 0


def test_a_container_sees_its_own_group_at_the_mount_point(groups):
    files = {"memory.limit_in_bytes": 500 * MB, "memory.usage_in_bytes": 100 * MB}
    groups(1, files, root="/job/step")
    assert limits.available_memory() == 400 * MB
    groups(1, {"memory.stat": f"hierarchical_memory_limit {300 * MB}"}, root="/job/step")
    assert limits.available_memory() == 200 * MB
    groups(1, {}, root="/another")
    assert limits.available_memory() == FREE


@pytest.mark.parametrize(
    ("version", "files", "expected"),
    [
        (2, {"job/step/cpu.max": "max 100000"}, 8),
        (2, {"job/step/cpu.max": "400000 100000", "job/cpu.max": "125000 50000"}, 2),
        (2, {"cpu.max": "20000 100000"}, 1),
        (1, {"job/cpu.cfs_quota_us": -1, "job/cpu.cfs_period_us": 100000}, 8),
        (1, {"job/cpu.cfs_quota_us": 300000, "job/cpu.cfs_period_us": 100000}, 3),
    ],
)
def test_quotas_limit_threads(groups, version, files, expected):
    groups(version, files)
    assert limits.allowed_threads(8) == expected


@pytest.mark.parametrize(
    ("text", "expected"), [("3", 3), (" 4,2", 4), ("64", 8), ("", 8), ("0", 8), ("many", 8)]
)
def test_openmp_setting_limits_threads(groups, monkeypatch, text, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert limits.allowed_threads(8) == expected


def printed(code, **settings):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | settings
    return int(subprocess.check_output([sys.executable, "-c", code], env=environment))


def test_kernels_follow_openmp_unless_told_otherwise():
    code = "from blockprec.kernels.threads import thread_count; print(thread_count())"
    assert printed(code, OMP_NUM_THREADS="1") == 1
    for count in (os.cpu_count(), os.cpu_count() + 1):
        assert printed(code, OMP_NUM_THREADS="1", NUMBA_NUM_THREADS=str(count)) == count
    assert printed(code, NUMBA_NUM_THREADS="2", BLOCKPREC_NUM_THREADS="3") == 3


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit is read on Linux only")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_leaves_what_can_really_be_allocated(kind):
    code = (
        "import mmap, resource\nfrom blockprec.limits import available_memory\n"
        f"resource.setrlimit(resource.{kind}, ({400 * MB},) * 2)\n"
        f"held = mmap.mmap(-1, {100 * MB}, mmap.MAP_PRIVATE)\nroom = available_memory()\n"
        f"mmap.mmap(-1, room - {2 * MB}, mmap.MAP_PRIVATE).close()\nprint(room)"
    )
    assert 100 * MB < printed(code) < 300 * MB
