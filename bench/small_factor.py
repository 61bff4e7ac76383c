"""The compressed harmonic factor beside the dense one and beside gridding. It takes about ten
minutes and 20 GB of disk. An argument names a raw scan to use in place of the foam."""

import importlib
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.fft

from common import ROOT, Report, timed, tomoqr, workspace
from page import Row, publish

sys.path.append(str(ROOT / "tests"))
foams: Any = importlib.import_module("foams")

WIDTH, VIEWS, ROWS, PHOTONS = 2048, 1800, 256, 8000

# The detector and the views of each, and any more options.
OTHERS = {
    "A fan, 768 x 1200": (
        "beam=fan\ndetectors=768\nsource_to_axis=2000\nsource_to_detector=4000\n"
        "[views]\ncount=1200",
        "",
    ),
    "Few views, 768 x 90": ("detectors=768\n[views]\ncount=90", ""),
    "Half acquisition, 400 x 1200": (
        "detectors=400\ncenter=30.3\n[views]\ncount=1200\narc=360",
        "",
    ),
    "A wide object, 768 x 720": ("detectors=768\n[views]\ncount=720", "[image]\nsize=1000\n"),
}


def write_foam(name: str) -> None:
    degrees = np.arange(VIEWS) * 180 / VIEWS
    light = PHOTONS * np.exp(-foams.project(foams.foam(WIDTH, tries=4000), degrees, WIDTH, 11.3))
    noise = np.random.default_rng(0).standard_normal((ROWS + VIEWS, WIDTH), np.float32)
    with h5py.File(name, "w") as file:
        data = file.create_dataset("exchange/data", (VIEWS, ROWS, WIDTH), np.uint16)
        for view, mean in enumerate(light):
            data[view] = (100 + mean + np.sqrt(mean) * noise[view:][:ROWS]).astype(np.uint16)
        file["exchange/data_white"] = np.full((10, ROWS, WIDTH), 100 + PHOTONS, np.uint16)
        file["exchange/data_dark"] = np.full((10, ROWS, WIDTH), 100, np.uint16)
        file["exchange/theta"] = degrees


def recon(*args: object) -> Report:
    """On a quiet disk."""
    Path("x.npy").unlink(missing_ok=True)
    os.sync()
    return tomoqr("recon", *args, "-o x.npy")


def factors(scan: Path) -> None:
    rows: list[Row] = []
    dense = None
    for name, options in (("Dense", "--factor-tolerance 0"), ("Compressed", "")):
        report = recon(scan, "--method harmonic --slices 8:9 --memory 2G", options)
        image = np.load("x.npy")
        if dense is None:
            dense = image
            shutil.rmtree(report["factor"])
        apart = float(np.linalg.norm(image - dense) / np.linalg.norm(dense))
        rows.append([name, report["disk_bytes"] / 1e9, report["wall"], 100 * apart])
    head = ["Factor", "GB", "Making it, and one slice, s", "Image apart from the dense one's, %"]
    publish("small-factor", head, rows)


def solves(scan: Path) -> None:
    square = np.ones((4096, 4096), np.complex64)
    fft = min(timed(lambda: scipy.fft.fft2(square)) for _ in range(5))
    rows: list[Row] = []
    for name, options in (
        ("`--method harmonic`, with the factor in the cache", "--memory 2G --method harmonic"),
        ("The same in 512M", "--memory 512M --method harmonic"),
        ("The default, with an empty cache", "--memory 2G --cache empty"),
        ("`--method fbp`", "--memory 2G --method fbp"),
    ):
        report = min((recon(scan, options) for _ in range(2)), key=lambda r: r["wall"])
        each = report["cpu"] / report["slices"]
        rows.append([name, f"`{report['method']}`", report["wall"], each / fft, report["peak_mib"]])
    head = ["256 slices", "Method", "Seconds", "Processor time a slice, in FFTs", "Peak, MiB"]
    publish("small-factor-solves", head, rows)


def others() -> None:
    rows: list[Row] = []
    for name, (scanner, object_size) in OTHERS.items():
        Path("g.ini").write_text(f"[scanner]\n{scanner}\n")
        Path("object.ini").write_text(f"[scanner]\n{scanner}\n{object_size}")
        tomoqr("simulate --geometry object.ini --analytic --scale 0.003 -o one.npy --force")
        one = np.load("one.npy").astype(np.float32)
        np.save("stack.npy", np.broadcast_to(one, (ROWS, *one.shape)))
        row: list[str | float] = [name]
        for options in ("--factor-tolerance 0", ""):
            job = "stack.npy --geometry g.ini --method harmonic --memory 2G", options
            report = min((recon(*job) for _ in range(3)), key=lambda r: r["wall"])
            row += [report["disk_bytes"] / 1e9, report["wall"]]
            shutil.rmtree(report["factor"])
        rows.append(row)
    publish("small-factor-others", ["Scan", "Dense: GB", "s", "Compressed: GB", "s"], rows)


def main() -> None:
    given = [Path(name).resolve() for name in sys.argv[1:]]
    with workspace():
        if not given:
            write_foam("foam.h5")
        scan = given[0] if given else Path("foam.h5")
        factors(scan)
        solves(scan)
        others()


if __name__ == "__main__":
    main()
