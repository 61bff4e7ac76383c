"""FDK beside RTK's. With the argument `large` it adds 1024³, which takes 15 GB of disk."""

import importlib
import sys
from pathlib import Path

import numpy as np

from common import ROOT, gemm_rate, tomoqr, workspace
from page import Row, publish

PEER_VIEWS = 24  # all would take it most of an hour, at the same rate


def scanner(size: int, views: int) -> dict[str, float]:
    """Writes its geometry, and simulates it."""
    keys = {"source_to_axis": 3 * size, "source_to_detector": 6 * size, "detector_spacing": 2}
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    Path("g.ini").write_text(
        f"[scanner]\nbeam = cone\ndetectors = {size}\nrows = {size}\n{lines}"
        f"[views]\ncount = {views}\n[image]\nsize = {size}\nslices = {size}\npixel_size = 1\n"
    )
    tomoqr("simulate --geometry g.ini --scale 0.005 -o s.npy --force")
    return keys | {
        "count": views,
        "step": 360 / views,
        "size": size,
        "slices": size,
        "pixel_size": 1,
    }


def ours(size: int, views: int) -> Row:
    """Only the voxels inside the round image count."""
    scanner(size, views)
    report = tomoqr("recon s.npy --geometry g.ini -o x.tif --force --memory 512M --method fbp")
    rate = np.pi / 4 * size**3 * views / report["wall"] / 1e9
    return [f"tomoqr, {size}³ from {views} views", report["wall"], rate, report["peak_mib"]]


def peer(size: int) -> Row:
    sys.path.append(str(ROOT / "tests"))
    keys = scanner(size, PEER_VIEWS)
    _, seconds = importlib.import_module("rtk").fdk(np.load("s.npy"), keys)
    return [
        f"RTK, {size}³ from {PEER_VIEWS} views",
        seconds,
        size**3 * PEER_VIEWS / seconds / 1e9,
        None,
    ]


if __name__ == "__main__":
    with workspace():
        rows = [ours(512, 720), *([ours(1024, 720)] if "large" in sys.argv else []), peer(512)]
        head = f"Where sgemm gives {gemm_rate(np.float32) / 1e9:.0f} GFLOP/s"
        publish("cone", [head, "Seconds", "G voxel updates a second", "Peak, MiB"], rows)
