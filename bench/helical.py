"""A clinical helical scan at 512²: time, and the error of both routes as the cone opens."""

import ctypes
import re
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_erosion

from common import ROOT, Array, show, timed, tomoqr, workspace

SCANNER = (ROOT / "examples" / "helical-64.ini").read_text()


def simulate(options: str = "", **keys: float) -> None:
    text = SCANNER
    for key, value in keys.items():
        text, found = re.subn(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        text += "" if found else f"{key} = {value}\n"
    Path("g.ini").write_text(text)
    tomoqr("simulate --geometry g.ini -o s.npy --truth t.npy --force", options)


def recon(options: str) -> float:
    return float(tomoqr("recon s.npy --geometry g.ini -o x.npy --force", options)["wall"])


def bare_ffts(side: int) -> float:
    """Two real transforms each way of the padded grid, as an iteration needs, by FFTW's measured
    plans on one thread."""
    fftw = ctypes.CDLL("libfftw3f.so.3")
    fftw.fftwf_malloc.restype = ctypes.c_void_p
    grid, waves = (ctypes.c_void_p(fftw.fftwf_malloc(4 * side * (side + 2))) for _ in range(2))
    plans = []
    for make, arrays in [
        (fftw.fftwf_plan_dft_r2c_2d, (grid, waves)),
        (fftw.fftwf_plan_dft_c2r_2d, (waves, grid)),
    ]:
        make.restype = ctypes.c_void_p
        plans.append(ctypes.c_void_p(make(side, side, *arrays, 0)))
    ctypes.memset(grid, 0, 4 * side * side)
    times = [timed(lambda: [fftw.fftwf_execute(p) for p in 2 * plans]) for _ in range(200)]
    return float(np.median(times))


def speed() -> None:
    simulate()
    whole = recon("")
    slices = len(np.load("x.npy", mmap_mode="r"))
    show(f"whole command, for each of {slices} slices", whole / slices, "s")
    show("whole command for one slice", recon("--slices 64"), "s")

    Path("g.ini").write_text("[scanner]\ndetectors = 512\n[views]\ncount = 576\n")
    tomoqr("simulate --geometry g.ini --analytic -o s.npy --force")
    each = []
    for _ in range(3):
        runs = [
            tomoqr(
                "recon s.npy --geometry g.ini -o x.npy --force --method fft-ml --lambda 0",
                f"--threads 1 --iterations {count}",
            )
            for count in (1, 200)
        ]
        steps = runs[1]["iterations"][0] - 1
        each.append((runs[1]["wall"] - runs[0]["wall"]) / steps)
    iteration, bare = float(np.median(each)), bare_ffts(1024)
    show("an iteration, on one thread", 1e3 * iteration, "ms")
    show("its bare FFTs", 1e3 * bare, "ms")
    show("  ratio", iteration / bare, "x")


def errors(images: Array, truth: Array) -> tuple[float, float]:
    """In percent of the brain's value: the worst slice's mean error in it, and the RMS error."""
    brain = np.array([binary_erosion(np.isclose(t, 0.2), iterations=4) for t in truth])
    wrong = 100 * (images / 0.2 - 1)
    bias = max(abs(w[inside].mean()) for w, inside in zip(wrong, brain, strict=True))
    return bias, float(np.sqrt(np.mean(wrong[brain] ** 2)))


def cones() -> None:
    """At half the resolution, on slices from the middle of the head to where the skull slants."""
    print("cone angle; then bias and RMS error in percent, of fft-ml and of rebinned lsqr")
    for rows in (8, 32, 64, 128, 256):
        feed = 0.6 * 1.2 * rows
        simulate(
            detectors=368,
            detector_spacing=2.5716,
            center=183.5,
            rows=rows,
            row_spacing=2.1894,
            table_feed=feed,
            size=256,
            pixel_size=1.8,
            slices=3,
            first_slice=40,
            slice_spacing=40,
            step=1,
            count=round(360 * (240 / feed + 3)),
        )
        figures: list[float] = [np.degrees(np.arctan(0.6 * rows / 595))]
        for method in ("fft-ml", "lsqr"):
            recon(f"--method {method}")
            figures += errors(np.load("x.npy"), np.load("t.npy"))
        print(*(f"{figure:8.2f}" for figure in figures), flush=True)


if __name__ == "__main__":
    with workspace():
        speed()
        cones()
