"""What stripes cost a foam's image: kept, removed by default, and removed by algotom's filters."""

import importlib
import sys
from typing import Any

import h5py
import numpy as np
from algotom.prep.removal import remove_all_stripe
from scipy import ndimage

from common import ROOT, Array, tomoqr, workspace
from page import Row, publish

sys.path.append(str(ROOT / "tests"))
foams: Any = importlib.import_module("foams")

WIDTH, VIEWS, ROWS, PHOTONS, OFFSET = 768, 720, 4, 8000, 3.3
DEGREES = np.arange(VIEWS) * 180 / VIEWS
SAME = f"--method fbp --smooth 1.9 --center {(WIDTH - 1) / 2 + OFFSET} -o x.npy --force"
RADIUS = np.hypot(*(np.indices((WIDTH, WIDTH)) - (WIDTH - 1) / 2))


def errors(truth: Array, *args: str) -> Array:
    tomoqr("recon", *args, SAME)
    wrong = np.load("x.npy") - truth
    return np.array([np.linalg.norm(wrong[:, reach > RADIUS]) for reach in (60, 380)])


def write_scan(counts: Array, flats: Array) -> str:
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = counts.astype("f4"), flats.astype("f4")
        file["exchange/theta"] = DEGREES
    return "scan.h5"


def write_filtered(counts: Array, flats: Array) -> str:
    transmissions = (counts / flats.mean(0)).transpose(1, 0, 2)
    np.save("s.npy", -np.log([remove_all_stripe(row) for row in transmissions]))
    return "s.npy --keep-rings"


def main(seed: int = 11) -> None:
    rng = np.random.default_rng(seed)
    discs = foams.foam(WIDTH, seed, 4000)
    truth = foams.picture(discs, WIDTH)
    beam = PHOTONS * rng.normal(1, 0.03, (ROWS, WIDTH))
    counts = rng.poisson(beam * np.exp(-foams.project(discs, DEGREES, WIDTH, OFFSET))[:, None])
    flats = rng.poisson(beam, (10, ROWS, WIDTH))
    patches = ndimage.gaussian_filter(rng.standard_normal((ROWS, WIDTH)), 2.5)
    gains = rng.normal(1, 0.004, (ROWS, WIDTH)) + 0.002 * patches / patches.std()
    gains[:, rng.choice(WIDTH, 8)] *= rng.choice([0.97, 1.03], 8)
    detectors = {
        "An ideal detector": (counts, np.stack([beam] * 2)),
        "10 flats of 8000 counts": (counts, flats),
        "Also gains of 0.4%, patches of 0.2%, and 8 columns off by 3%": (counts * gains, flats),
    }
    ideal = errors(truth, write_scan(*detectors["An ideal detector"]), "--keep-rings")
    rows: list[Row] = []
    for name, scan in detectors.items():
        ways = [f"{write_scan(*scan)} --keep-rings", "scan.h5", write_filtered(*scan)]
        ratios = [errors(truth, way) / ideal for way in ways]
        rows.append([name, *(f"{near:.2f}, {overall:.2f}" for near, overall in ratios)])
    publish("rings", ["Detector", "`--keep-rings`", "Default", "algotom"], rows)


if __name__ == "__main__":
    with workspace():
        main(*map(int, sys.argv[1:]))
