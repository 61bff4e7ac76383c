"""The smallest fault that each check catches. With the argument `cost`, what the corrections cost
at 2048 x 1800 instead, which takes seven minutes and 15 GB of disk."""

import importlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from common import ROOT, tomoqr, workspace
from page import Row, publish

sys.path.append(str(ROOT / "tests"))
faults: Any = importlib.import_module("faults")

SEEDS = range(1, 9)
Maker = Callable[[int, float], Any]


def spoiled(fault: Callable[..., Any], *more: object, **scanner: object) -> Maker:
    return lambda seed, size: fault(faults.Scan(seed, **scanner), size, *more)


# What is wrong, the kind of finding, its sizes in falling order, and the scan.
CHECKS: list[tuple[str, str, list[float], Maker]] = [
    ("Beam dimmer than the flats, by", "beam", [0.1, 0.05, 0.03, 0.02], spoiled(faults.dim_beam)),
    ("Drift, by", "beam", [0.2, 0.1, 0.07, 0.05, 0.03], spoiled(faults.drifting_beam)),
    ("Spots, over the open beam", "zingers", [0.3, 0.2, 0.1, 0.05, 0.03], spoiled(faults.zingers)),
    ("Spots in flats", "zingers", [0.3, 0.2, 0.1, 0.05], spoiled(faults.zingers, "flats")),
    ("Dark margin, columns", "margins", [4, 2, 1], spoiled(faults.dark_margins)),
    ("Blank views", "views", [4, 2, 1], spoiled(faults.blank_views)),
    ("Stripes, in line integrals", "rings", [0.2, 0.1, 0.07, 0.05], spoiled(faults.stripes)),
    ("Light in the darks", "references", [0.1, 0.05, 0.03, 0.02], spoiled(faults.lit_darks)),
    (
        "Error of a full turn's angles",
        "angles",
        [0.2, 0.1, 0.05, 0.03, 0.02],
        spoiled(faults.stretched_angles, arc=360),
    ),
    (
        "Tilt over 48 rows, degrees",
        "tilt",
        [3, 2, 1.5, 1, 0.7],
        lambda seed, size: faults.Scan(seed, rows=48, tilt=size),
    ),
    (
        "Disc's width over the detector's",
        "truncated",
        [1.3, 1.1, 1.05, 1.02, 1.01],
        lambda seed, size: faults.Scan(seed, reach=size, kind="full", center=63.5),
    ),
]


def is_caught(kind: str, scan: Any) -> bool:
    return any(finding["kind"] == kind for finding in tomoqr("check", scan.save())["findings"])


def smallest_faults() -> list[Row]:
    rows: list[Row] = []
    for name, kind, sizes, make in CHECKS:
        smallest = None
        for size in sizes:
            if not all(is_caught(kind, make(seed, size)) for seed in SEEDS):
                break
            smallest = size
        rows.append([kind, name, smallest])
    return rows


def write_wide_scan(slices: int, faulty: bool) -> None:
    """The faults are a drifting beam, spots, a margin, and a tilt of half a degree."""
    rng = np.random.default_rng(0)
    offsets, angles = np.arange(2048) - 1019.3, np.arange(1800) / 10
    sinogram = faults.line_integrals(faults.random_object(rng, 850), angles, offsets)
    slanted = offsets - faulty * np.radians(0.5) * (np.arange(slices)[:, None] - slices / 2)
    with h5py.File("scan.h5", "w") as file:
        data = file.create_dataset("exchange/data", (1800, slices, 2048), np.uint16)
        for view, row in enumerate(sinogram):
            counts = 20000 * np.interp(slanted, offsets, np.exp(-row)) * (1 - faulty * view / 9000)
            counts += np.sqrt(counts) * rng.standard_normal(counts.shape, np.float32)
            if faulty:
                counts[rng.integers(0, slices, slices), rng.integers(0, 2048, slices)] = 60000
                counts[:, :30] = 0
            data[view] = (100 + counts).astype(np.uint16)
        file["exchange/data_white"] = rng.poisson(20100, (10, slices, 2048)).astype(np.uint16)
        file["exchange/data_dark"] = rng.poisson(100, (10, slices, 2048)).astype(np.uint16)
        file["exchange/theta"] = angles


def seconds(options: str) -> float:
    Path("x.tif").unlink(missing_ok=True)
    os.sync()
    common = "recon scan.h5 -o x.tif --method harmonic --lambda 0.016 --memory 2G --threads 2"
    return float(tomoqr(common, options)["wall"])


def costs() -> list[Row]:
    write_wide_scan(256, faulty=False)
    seconds("--slices 0")
    rows: list[Row] = [["`check`, sound", tomoqr("check scan.h5")["wall"], None]]
    sound = seconds("")
    rows.append(["`recon`, sound", sound, None])
    write_wide_scan(256, faulty=True)
    rows.append(["`check`, with all faults", tomoqr("check scan.h5")["wall"], None])
    for name, options in [
        ("but the tilt", "--tilt 0"),
        ("but the stripes", "--keep-rings"),
        ("", ""),
    ]:
        taken = seconds(options)
        rows.append(
            [f"`recon`, all corrections {name}".strip(), taken, f"{100 * (taken / sound - 1):.0f}%"]
        )
    return rows


if __name__ == "__main__":
    with workspace():
        if "cost" in sys.argv:
            publish("corrections", ["256 slices", "Seconds", "Added"], costs())
        else:
            for row in smallest_faults():
                print(*row, sep="; ")
