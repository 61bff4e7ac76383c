"""Defaults on machines that are shared: control groups, Slurm, and a BLAS on OpenMP."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from helpers import TOMOQR, geometry, plain_build, preloaded, run, save, tq

pytestmark = [
    plain_build,
    pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores"),
]

FAKE_ROOT = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
FILE *fopen(const char *path, const char *mode) {
    char other[4096];
    snprintf(other, sizeof other, "%s%s", strstr(path, "/cgroup") ? "root" : "", path);
    return ((FILE *(*)(const char *, const char *))dlsym(RTLD_NEXT, "fopen"))(other, mode);
}
"""
VERSION_1 = {
    "proc/self/cgroup": "5:cpuset:/\n4:cpu,cpuacct:/job/step\n3:memory:/job/step\n0::/\n",
    "sys/fs/cgroup/cpu/job/step/cpu.cfs_quota_us": "-1",
    "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "100000",
    "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "100000",
    "sys/fs/cgroup/memory/job/step/memory.limit_in_bytes": "9223372036854771712",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": str(1 << 30),
}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/cpu.max": "100000 100000",
    "sys/fs/cgroup/job/step/memory.max": "max",
    "sys/fs/cgroup/job/memory.max": str(1 << 30),
}


def defaults(environment):
    name = geometry(detectors=8, count=8)
    report = tq("simulate -o s.npy --geometry", name, env=os.environ | environment)
    return report["threads"], report["memory"] >> 20


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups(files):
    for name, text in files.items():
        Path("root", name).parent.mkdir(parents=True, exist_ok=True)
        Path("root", name).write_text(text)
    assert defaults(preloaded(FAKE_ROOT)) == (1, 512)


@pytest.mark.parametrize(
    "variables, expected",
    [
        ({"SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_NODE": "1000"}, (1, 500)),
        ({"SLURM_CPUS_ON_NODE": "2", "SLURM_MEM_PER_CPU": "800"}, (2, 800)),
        ({"SLURM_CPUS_ON_NODE": "1", "SLURM_MEM_PER_NODE": "200"}, (1, 200)),
    ],
)
def test_slurm(variables, expected):
    assert defaults(variables) == expected


def test_workers_start_no_threads_of_openmp():
    libraries = list(Path("/usr/lib").glob("*/openblas-openmp"))
    if not libraries:
        pytest.skip("needs the package libopenblas0-openmp")
    save("a.npy", np.random.default_rng(0).normal(size=(1500, 1000)))

    def threads_started(**variables):
        command = (
            "-f -e trace=clone,clone3",
            TOMOQR,
            "factor --matrix a.npy -o F --force --threads 2",
        )
        environment = os.environ | {"LD_LIBRARY_PATH": str(libraries[0])} | variables
        done = run(*command, program="strace", env=environment)
        assert done.returncode == 0, done.stderr
        return len(re.findall(r"clone3?\(", done.stderr))

    assert threads_started(OMP_NUM_THREADS="4") == threads_started(OMP_NUM_THREADS="1")
