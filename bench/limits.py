"""The paper's scanner at 256² in double, against the limits of the machine. About ten minutes."""

import os
import shutil

import numpy as np

from common import IDEAL, Report, gemm_rate, paper, tomoqr, workspace
from machine import fma_peak, read_rate
from page import Row, publish

MPIRUN = "mpirun -n 2" + " --allow-run-as-root" * (os.getuid() == 0)


def factor(options: str, launcher: str = "") -> Report:
    shutil.rmtree("F", ignore_errors=True)
    return tomoqr("factor -o F --lambda 0 --geometry", paper(256), options, launcher=launcher)


def solve(slices: int, options: str = "", launcher: str = "") -> Report:
    return tomoqr(f"solve F s.npy -o x.npy --force --slices :{slices}", options, launcher=launcher)


def main() -> None:
    tomoqr("simulate --slices 2000 --precision double -o s.npy --geometry", paper(256))
    rates = [gemm_rate(np.float64)]
    made = factor("")
    rates.append(gemm_rate(np.float64))
    solved = solve(2000)
    gemm, peak = np.mean([*rates, gemm_rate(np.float64)]), fma_peak()
    ideal = np.array([IDEAL[256][0] / made["wall"], 2000 * IDEAL[256][1] / solved["wall"]])
    rows: list[Row] = [
        ["Two threads, 4G; 2000 slices, s", made["wall"], solved["wall"]],
        [f"Ideal flops, % of dgemm's {gemm / 1e9:.0f} GFLOP/s", *(100 * ideal / gemm)],
        [
            f"Flops done, % of the FMA peak of {peak / 1e9:.0f}",
            *(100 * r["flops"] / r["wall"] / peak for r in (made, solved)),
        ],
    ]
    one = np.median([solve(1)["wall"] for _ in range(5)])
    disk = np.median([read_rate("F") for _ in range(5)])
    rows += [
        ["One slice, s", None, one],
        [
            f"Its factor bytes, % of the disk's {disk / 1e9:.1f} GB/s",
            None,
            100 * made["disk_bytes"] / one / disk,
        ],
    ]

    tight = [factor("--memory 256M"), solve(2000, "--memory 348M")]
    few = solve(200, "--memory 348M")
    rows += [
        ["256M to factor and 348M to solve, s", *(r["wall"] for r in tight)],
        ["Stalled on the disk, %", *(100 * r["stall_seconds"] / r["wall"] for r in tight)],
        ["Resident peak, MiB", *(r["peak_mib"] for r in tight)],
        ["A tenth of the slices: s; MiB", None, f"{few['wall']:.1f}; {few['peak_mib']:.0f}"],
    ]

    alone = [factor("--threads 1")["wall"], solve(1000, "--threads 1")["wall"]]
    threads = [made["wall"], solve(1000)["wall"]]
    ranks = [factor("--threads 1", MPIRUN)["wall"], solve(1000, "--threads 1", MPIRUN)["wall"]]
    rows += [
        ["One thread; 1000 slices, s", *alone],
        ["Two threads, times as fast", *np.divide(alone, threads)],
        ["Two one-thread MPI ranks, times as fast", *np.divide(alone, ranks)],
    ]
    publish("limits", ["", "Factor", "Solve"], rows)


if __name__ == "__main__":
    with workspace():
        main()
