"""The harmonic factor and gridding at 2048 x 1800, beside gridrec. It takes about ten minutes and
25 GB of disk. With the argument `long` it adds 2048 slices, which takes 60 GB."""

import os
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
from midas_tomo import run_tomo_from_sinos

from common import Array, Report, gemm_rate, paper, timed, tomoqr, workspace
from page import Row, publish

WIDTH, VIEWS, CENTER = 2048, 1800, 1019.3
LIMITS = "--memory 2G --threads 2 --force"


def write_geometry(name: str, width: int, views: int, center: float) -> None:
    Path(name).write_text(
        f"[scanner]\ndetectors={width}\ncenter={center}\n[views]\ncount={views}\n"
    )


def write_stack(sinogram: Array, slices: int) -> None:
    np.save("stack.npy", np.broadcast_to(sinogram, (slices, *sinogram.shape)))


def write_raw_scan(sinogram: Array, slices: int) -> None:
    """Data Exchange with 16-bit counts, as a camera writes them: one projection after the other."""
    noise = np.random.default_rng(0).standard_normal((slices + VIEWS, WIDTH), np.float32)
    with h5py.File("scan.h5", "w") as file:
        data = file.create_dataset("exchange/data", (VIEWS, slices, WIDTH), np.uint16)
        for view, counts in enumerate(20000 * np.exp(-sinogram)):
            data[view] = (100 + counts + np.sqrt(counts) * noise[view:][:slices]).astype(np.uint16)
        file["exchange/data_white"] = np.full((10, slices, WIDTH), 20100, np.uint16)
        file["exchange/data_dark"] = np.full((10, slices, WIDTH), 100, np.uint16)
        file["exchange/theta"] = np.arange(VIEWS) * 180 / VIEWS


def settled(*args: object) -> tuple[Report, float]:
    """A command on a quiet disk, and the sgemm rate around it."""
    Path("x.tif").unlink(missing_ok=True)
    os.sync()
    before = gemm_rate(np.float32)
    report = tomoqr(*args, LIMITS)
    return report, (before + gemm_rate(np.float32)) / 2


def solve_row(name: str, *args: object) -> Row:
    report, rate = settled(*args, "-o x.tif")
    assert report["method"] == "harmonic" and report.get("reused", True)
    each = report["wall"] / report["slices"]
    return [name, each, f"{each * rate / 6.8e9:.2f} x 6.8e9 / R", rate / 1e9, report["peak_mib"]]


def first_looks(sinogram: Array) -> list[Row]:
    square = np.ones((4096, 4096), np.complex64)
    fft = min(timed(lambda: scipy.fft.fft2(square)) for _ in range(5))
    np.save("one.npy", sinogram)
    rows: list[Row] = []
    for method in ("fbp", "auto"):
        report = tomoqr("recon one.npy --geometry g.ini -o x.tif --method", method, LIMITS)
        name = f"One slice, nothing cached: `{method}`"
        rows.append(
            [name, report["wall"], f"{report['wall'] / fft:.1f} FFTs", None, report["peak_mib"]]
        )
    return rows


def against_gridrec(sinogram: Array) -> list[Row]:
    write_stack(sinogram, 64)
    report, _ = settled("recon stack.npy --geometry g.ini -o x.tif --method fbp")
    stack, angles = np.load("stack.npy"), np.arange(VIEWS) * 180 / VIEWS
    peer = timed(
        lambda: run_tomo_from_sinos(stack, "midas", angles, n_cpus=2, auto_centering=False)
    )
    return [
        ["`fbp`, a slice among 64", report["wall"] / 64, None, None, report["peak_mib"]],
        ["gridrec of `midas-tomo`, unpadded, likewise", peer / 64, None, None, None],
    ]


def sweep_row() -> Row:
    report = tomoqr(f"center one.npy -o x.tif --range {CENTER - 25}:{CENTER + 25}:0.5", LIMITS)
    assert abs(report["sharpest"] - CENTER) <= 0.5
    return ["`center`, 100 candidates", report["wall"], None, None, report["peak_mib"]]


def factor_and_solve(sinogram: Array) -> list[Row]:
    report, rate = settled("recon one.npy --geometry g.ini -o x.tif --method harmonic")
    name = f"The factor, {report['disk_bytes'] / 1e9:.2f} GB, and one slice"
    cost = f"{report['wall'] * rate / 7e12:.2f} x 7e12 / R"
    rows: list[Row] = [[name, report["wall"], cost, rate / 1e9, report["peak_mib"]]]
    write_stack(sinogram, 256)
    rows.append(solve_row("A slice among 256 sinograms", "recon stack.npy --geometry g.ini"))
    small = tomoqr("recon stack.npy --geometry g.ini -o x.tif --force --slices :32 --memory 256M")
    rows.append(["A slice among 32, in 256M", small["wall"] / 32, None, None, small["peak_mib"]])
    os.remove("stack.npy")
    for slices in [256, 2048] if "long" in sys.argv else [256]:
        Path("x.tif").unlink()
        write_raw_scan(sinogram, slices)
        name = f"A slice among {slices} of a raw scan, centre found"
        rows.append(solve_row(name, "recon scan.h5 --lambda", report["lambda"]))
    os.remove("scan.h5")
    shutil.rmtree(report["factor"])
    return rows


def others() -> list[Row]:
    tomoqr("simulate --analytic --slices 1024 -o stack.npy --force --geometry", paper(512))
    made = tomoqr("factor --method harmonic -o F --geometry", paper(512), LIMITS)
    report, rate = settled("solve F stack.npy -o x.tif")
    write_geometry("wide.ini", 4096, 3600, 2047.5)
    plan = tomoqr("plan --method harmonic --geometry wide.ini --memory 2G")
    speed = f"{1024 / report['wall']:.0f} slices a second"
    forecast = f"{plan['disk_bytes'] / 1e9:.0f} GB, {plan['factor_seconds'] / 60:.0f} min"
    return [
        ["The paper's scanner, 512²: the factor", made["wall"], None, None, made["peak_mib"]],
        ["A slice of it among 1024", report["wall"] / 1024, speed, rate / 1e9, report["peak_mib"]],
        ["`plan` at 4096 x 3600", plan["wall"], forecast, None, plan["peak_mib"]],
    ]


def main() -> None:
    write_geometry("g.ini", WIDTH, VIEWS, CENTER)
    tomoqr("simulate --geometry g.ini --analytic --scale 0.004 -o one.npy")
    sinogram = np.load("one.npy")
    rows = [*first_looks(sinogram), sweep_row(), *against_gridrec(sinogram)]
    rows += factor_and_solve(sinogram) + others()
    publish("beamline", ["Work", "Seconds", "That is", "R, GFLOP/s", "Peak, MiB"], rows)


if __name__ == "__main__":
    with workspace():
        main()
