"""Container quotas, in the layouts of the Linux kernel's documents cgroup-v2 and sched-bwc."""

import os

import psutil
import pytest

from tailcap.core.machine import usable_cores, usable_memory

V1 = "4:memory:/pod/box\n2:cpu,cpuacct:/pod/box\n"
V1_QUOTA = {"cpu,cpuacct/cpu.cfs_quota_us": "300000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n", "memory.max": "1000\n"}, 2, 1000),
        ("0::/\n", {"cpu.max": "max 100000\n", "memory.max": "max\n"}, 64, None),
        ("0::/pod/box\n", {"pod/cpu.max": "50000 100000\n", "pod/box/cpu.max": "400000 100000\n"}, 1, None),
        (V1, V1_QUOTA | {"memory/pod/box/memory.limit_in_bytes": "2000\n"}, 3, 2000),
        (V1, V1_QUOTA | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, 64, None),
        (None, {}, 64, None),
    ],
)
def test_cores_and_memory_stay_within_the_quotas(tmp_path, monkeypatch, groups, files, cores, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (cores, memory or psutil.virtual_memory().total)
