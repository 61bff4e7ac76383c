"""First looks and gridding at 2048 x 1800, beside gridrec, and the paper's scanner. It takes about
three minutes and 5 GB of disk."""

import os
from pathlib import Path

import numpy as np
import scipy.fft
from midas_tomo import run_tomo_from_sinos

from common import Array, Report, paper, timed, tomoqr, workspace
from page import Row, publish

WIDTH, VIEWS, CENTER = 2048, 1800, 1019.3
LIMITS = "--memory 2G --threads 2 --force"


def settled(*args: object) -> Report:
    """A command on a quiet disk."""
    Path("x.tif").unlink(missing_ok=True)
    os.sync()
    return tomoqr(*args, LIMITS)


def first_looks(sinogram: Array) -> list[Row]:
    square = np.ones((4096, 4096), np.complex64)
    fft = min(timed(lambda: scipy.fft.fft2(square)) for _ in range(5))
    np.save("one.npy", sinogram)
    rows: list[Row] = []
    for method in ("fbp", "auto"):
        report = tomoqr("recon one.npy --geometry g.ini -o x.tif --method", method, LIMITS)
        name = f"One slice, nothing cached: `{method}`"
        rows.append([name, report["wall"], f"{report['wall'] / fft:.1f} FFTs", report["peak_mib"]])
    return rows


def against_gridrec(sinogram: Array) -> list[Row]:
    np.save("stack.npy", np.broadcast_to(sinogram, (64, *sinogram.shape)))
    report = settled("recon stack.npy --geometry g.ini -o x.tif --method fbp")
    stack, angles = np.load("stack.npy"), np.arange(VIEWS) * 180 / VIEWS
    peer = timed(
        lambda: run_tomo_from_sinos(stack, "midas", angles, n_cpus=2, auto_centering=False)
    )
    return [
        ["`fbp`, a slice among 64", report["wall"] / 64, None, report["peak_mib"]],
        ["gridrec of `midas-tomo`, unpadded, likewise", peer / 64, None, None],
    ]


def sweep_row() -> Row:
    report = tomoqr(f"center one.npy -o x.tif --range {CENTER - 25}:{CENTER + 25}:0.5", LIMITS)
    assert abs(report["sharpest"] - CENTER) <= 0.5
    return ["`center`, 100 candidates", report["wall"], None, report["peak_mib"]]


def papers_scanner() -> list[Row]:
    tomoqr("simulate --analytic --slices 1024 -o stack.npy --force --geometry", paper(512))
    made = tomoqr("factor --method harmonic -o F --geometry", paper(512), LIMITS)
    report = settled("solve F stack.npy -o x.tif")
    speed = f"{1024 / report['wall']:.0f} slices a second"
    return [
        ["The paper's scanner, 512²: the factor", made["wall"], None, made["peak_mib"]],
        ["A slice of it among 1024", report["wall"] / 1024, speed, report["peak_mib"]],
    ]


def main() -> None:
    scanner = f"[scanner]\ndetectors={WIDTH}\ncenter={CENTER}\n[views]\ncount={VIEWS}\n"
    Path("g.ini").write_text(scanner)
    tomoqr("simulate --geometry g.ini --analytic --scale 0.004 -o one.npy")
    sinogram = np.load("one.npy")
    rows = [*first_looks(sinogram), sweep_row(), *against_gridrec(sinogram), *papers_scanner()]
    publish("beamline", ["Work", "Seconds", "That is", "Peak, MiB"], rows)


if __name__ == "__main__":
    with workspace():
        main()
