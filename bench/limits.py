"""The paper's scanner at 256² in double, against the limits of the machine. About 20 minutes."""

import os
import shutil

import numpy as np

from common import IDEAL, command_line, paper, tomoqr, workspace
from machine import fma_peak, read_rate
from page import Row, publish
from turns import Job, in_turns

SLICES = 2000
MPIRUN = ["mpirun", "--mca", "ess_base_forward_signals", "none"]
MPIRUN += ["--allow-run-as-root"] * (os.getuid() == 0)
FACTOR = "factor --lambda 0 --geometry", paper(256)


def four_ways(suffix: str, *command: object) -> tuple[list[float], float]:
    """On two threads and on one, and on two one-thread ranks and on one."""

    def line(name: str, threads: int) -> list[str]:
        return command_line(*command, f"-o {name}{suffix} --threads {threads}")

    return in_turns(
        Job(line("two", 2), 4),
        Job(line("one", 1), 7.5),
        Job([*MPIRUN, "-n", "2", *line("ranks", 1)], 4),
        Job([*MPIRUN, "-n", "1", *line("rank", 1)], 7.5),
    )


def speed() -> list[Row]:
    runs = [four_ways("", *FACTOR)]
    for factor in ("one", "ranks", "rank"):
        shutil.rmtree(factor)
    runs.append(four_ways(".npy", "solve two s.npy"))
    two, one, ranks, rank = np.array([seconds for seconds, _ in runs]).T
    gemm, peak = np.array([rate for _, rate in runs]), fma_peak()
    ideal = np.multiply(IDEAL[256], [1, SLICES]) / two
    return [
        ["Two threads, s", *two],
        ["dgemm meanwhile, GFLOP/s", *(gemm / 1e9)],
        ["Ideal flops, % of that", *(100 * ideal / gemm)],
        [f"Ideal flops, % of the FMA peak of {peak / 1e9:.0f} GFLOP/s", *(100 * ideal / peak)],
        ["One thread, s", *one],
        ["Two threads, times as fast", *(one / two)],
        ["One one-thread MPI rank, s", *rank],
        ["Two ranks, times as fast", *(rank / ranks)],
    ]


def one_slice() -> list[Row]:
    solve = "solve two s.npy -o x.npy --force --slices 0"
    pairs = [(tomoqr(solve)["wall"], read_rate("two")) for _ in range(7)]
    seconds, disk = np.median(pairs, axis=0)
    share = 100 * tomoqr("info two")["disk_bytes"] / seconds / disk
    return [
        ["One slice, s", None, seconds],
        [f"The factor's bytes in that time, % of the disk's {disk / 1e9:.1f} GB/s", None, share],
    ]


def little_memory() -> list[Row]:
    solve = "solve F s.npy -o x.npy --force --memory 348M"
    tight = tomoqr(*FACTOR, "-o F --memory 256M"), tomoqr(solve)
    few = tomoqr(solve, f"--slices :{SLICES // 10}")
    return [
        ["With 256M to factor and 348M to solve, s", *(r["wall"] for r in tight)],
        ["Stalled on the disk, %", *(100 * r["stall_seconds"] / r["wall"] for r in tight)],
        ["Resident peak, MiB", *(r["peak_mib"] for r in tight)],
        ["A tenth of the slices: s; MiB", None, f"{few['wall']:.1f}; {few['peak_mib']:.0f}"],
    ]


if __name__ == "__main__":
    with workspace():
        tomoqr(f"simulate --slices {SLICES} --precision double -o s.npy --geometry", paper(256))
        rows = speed() + one_slice() + little_memory()
        publish("limits", ["", "Factor", f"Solve, {SLICES} slices"], rows)
