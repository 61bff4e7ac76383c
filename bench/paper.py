"""The paper's scanner: `paper.py 128`,  `paper.py 512`, `paper.py 512 double`."""

import shutil
import sys

import numpy as np
import pydicom
import scipy.io

from common import (
    DATA,
    IDEAL,
    Report,
    gemm_rate,
    lapack_factor,
    lapack_solve,
    paper,
    show,
    tomoqr,
    workspace,
)

SLICES = 2048


def simulate(size: int, slices: int) -> None:
    tomoqr(
        "simulate --geometry",
        paper(size),
        "--slices",
        slices,
        "--precision double --force -o s.npy --truth t.npy",
    )


def factor(size: int, options: str) -> Report:
    shutil.rmtree("F", ignore_errors=True)
    plan = tomoqr("plan --lambda 0 --geometry", paper(size), options)
    made = tomoqr("factor -o F --lambda 0 --geometry", paper(size), options)
    show(f"factor {options}", made["wall"], "s")
    show("  processor time", made["cpu"], "s")
    show("  planned", plan["factor_seconds"], "s")
    show("  stalled on the disk", made["stall_seconds"], "s")
    show("  resident peak", made["peak_mib"], "MiB")
    show("  on disk", made["disk_bytes"] / 1e9, "GB")
    show("  condition estimate", made["condition"])
    return made


def solve(options: str) -> Report:
    report = tomoqr("solve F s.npy -o x.npy --force", options)
    show(f"solve {report['slices']} slices {options}", report["wall"], "s")
    show("  processor time", report["cpu"], "s")
    show("  stalled on the disk", report["stall_seconds"], "s")
    show("  resident peak", report["peak_mib"], "MiB")
    show("  PSNR", tomoqr("compare x.npy t.npy")["psnr"], "dB")
    return report


def against_lapack() -> None:
    simulate(128, SLICES)
    ours = factor(128, "")["wall"], solve("")["wall"]
    tomoqr("matrix -o A.mtx --geometry", paper(128))
    a = scipy.io.mmread("A.mtx").toarray(order="F")
    factoring, tau = lapack_factor(a)
    solving = lapack_solve(a, tau, np.load("s.npy").reshape(SLICES, -1).T)
    show("dgeqrf, without reading or writing", factoring, "s")
    show("dormqr + dtrsm, likewise", solving, "s")
    show("factor speed-up", factoring / ours[0], "x")
    show("solve speed-up", solving / ours[1], "x")


def against_gemm(size: int, precision: str, memory: str, slices: int) -> None:
    dtype = np.float32 if precision == "single" else np.float64
    before = gemm_rate(dtype)
    made = factor(size, f"--precision {precision} --memory {memory}")
    simulate(size, slices)
    between = gemm_rate(dtype)
    solved = solve(f"--memory {memory}")
    after = gemm_rate(dtype)
    for name, rate in [("before", before), ("between", between), ("after", after)]:
        show(f"GEMM rate {name}", rate / 1e9, "GFLOP/s")
    rate = (before + between + after) / 3
    show(
        "factor time over ideal flops at the mean GEMM rate",
        made["wall"] * rate / IDEAL[size][0],
        "x",
    )
    show("solve time, likewise", solved["wall"] * rate / IDEAL[size][1] / slices, "x")


def full_size(precision: str) -> None:
    # Beside the 54 GB of a double factor, 2048 slices would take 13 GB more.
    against_gemm(512, precision, "2G", SLICES if precision == "single" else SLICES // 4)
    series = DATA / "dicom_philips_phantom"
    if series.is_dir():
        print("On the CT slices of", series.name)
        slices = np.array([pydicom.dcmread(f).pixel_array for f in sorted(series.iterdir())], float)
        np.save("t.npy", slices)
        tomoqr("simulate --images t.npy --force -o s.npy --geometry", paper(512))
    else:
        simulate(512, 12)
    solve("--memory 2G")
    solve("--memory 2G --refine 1")


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 128
    with workspace():
        if size == 512:
            full_size(sys.argv[2] if len(sys.argv) > 2 else "single")
        else:
            against_lapack()
