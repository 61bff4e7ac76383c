"""LSQR and FBP against ASTRA's CPU code, which uses one thread, and scikit-image."""

from pathlib import Path
from typing import Any

import astra
import numpy as np
from skimage.transform import iradon

from common import Array, paper, show, timed, tomoqr, workspace


def astra_seconds(name: str, kind: str, rays: Any, volume: Any, data: Array, steps: int) -> float:
    """For `steps` more iterations, once the algorithm has been set up and has run."""
    config = astra.astra_dict(name)
    config["ProjectorId"] = astra.create_projector(kind, rays, volume)
    config["ProjectionDataId"] = astra.data2d.create("-sino", rays, data)
    config["ReconstructionDataId"] = astra.data2d.create("-vol", volume)
    algorithm = astra.algorithm.create(config)
    astra.algorithm.run(algorithm, 1)
    return timed(lambda: astra.algorithm.run(algorithm, steps))


def iteration_seconds(options: str, slices: int, few: int, many: int) -> tuple[float, float]:
    """For one slice, from the difference of two whole commands; and the longer one's peak."""
    command = f"recon s.npy -o x.npy --force --method lsqr --lambda 0 --slices :{slices} {options}"
    runs = [tomoqr(command, "--geometry", paper(512), "--iterations", k) for k in (few, many)]
    return (runs[1]["wall"] - runs[0]["wall"]) / (many - few) / slices, runs[1]["peak_mib"]


def lsqr() -> None:
    tomoqr("simulate --slices 64 -o s.npy --geometry", paper(512))
    g = tomoqr("info", paper(512))["geometry"]
    half = 256 * g["pixel_size"]
    rays = astra.create_proj_geom(
        "fanflat", g["detector_spacing"], 1025, np.radians(g["angles"]), 75, 75
    )
    volume = astra.create_vol_geom(512, 512, -half, half, -half, half)
    peer = astra_seconds("CGLS", "line_fanflat", rays, volume, np.load("s.npy")[32], 4) / 4
    batch, _ = iteration_seconds("", 64, 2, 12)
    tight, peak = iteration_seconds("--memory 256M", 64, 2, 12)
    single, _ = iteration_seconds("", 1, 2, 52)
    show("ASTRA CGLS, an iteration of one slice", peer, "s")
    show("LSQR, for each of 64 slices", batch, "s")
    show("  speed-up", peer / batch, "x")
    show("  with --memory 256M, against ample memory", tight / batch, "x")
    show("  its resident peak", peak, "MiB")
    show("LSQR, one slice", single, "s")
    show("  speed-up", peer / single, "x")


def fbp() -> None:
    Path("g.ini").write_text("[scanner]\ndetectors = 512\n[views]\ncount = 720\n")
    tomoqr("simulate --geometry g.ini --slices 32 -o s.npy --force")
    one, degrees = np.load("s.npy")[16], np.arange(720) / 4
    rays = astra.create_proj_geom("parallel", 1, 512, np.radians(degrees))
    peers = {
        "ASTRA": astra_seconds("FBP", "linear", rays, astra.create_vol_geom(512, 512), one, 1),
        "iradon": timed(lambda: iradon(one.T, degrees)),
    }
    for name, seconds in peers.items():
        show(f"{name}, FBP of 512 x 512 from 720 views", seconds, "s")
    for slices in (32, 1):
        command = f"recon s.npy --geometry g.ini --method fbp -o x.npy --force --slices :{slices}"
        ours = tomoqr(command)["wall"] / slices
        show(f"FBP as a whole command, for each of {slices}", ours, "s")
        show("  speed-up over the faster peer", min(peers.values()) / ours, "x")


if __name__ == "__main__":
    with workspace():
        lsqr()
        fbp()
