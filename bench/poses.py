"""Back-projection under poses and a lean, and what a region saves and shifts cost. It takes about
eight minutes and 15 GB of disk. An argument names a raw scan to use in place of the foam."""

import importlib
import sys
from pathlib import Path

import numpy as np

from common import ROOT, Report, tomoqr, workspace
from fdk import scanner
from page import Row, publish
from small_factor import VIEWS, recon, write_foam

sys.path.append(str(ROOT / "tests"))
space = importlib.import_module("space")


def row(name: str, report: Report, updates: float) -> Row:
    return [name, report["wall"], updates / report["wall"] / 1e9, report["peak_mib"]]


def cones() -> list[Row]:
    """The time does not depend on the values, so one scan serves for all."""
    scanner(512, 720)
    np.savetxt("poses.txt", space.wavering(space.circle(720, source=1536)))
    Path("poses.ini").write_text(
        "[scanner]\nbeam = cone\ndetectors = 512\nrows = 512\n[views]\nposes = poses.txt\n"
        "[image]\nsize = 512\nslices = 512\npixel_size = 1\n"
    )
    job, updates = "s.npy --memory 512M --method fbp --geometry", 512**3 * 720
    return [
        row("512³ from 720 views, upright", recon(job, "g.ini"), np.pi / 4 * updates),
        row("Each detector moved and turned", recon(job, "poses.ini"), np.pi / 4 * updates),
        row(
            "A `--region` of 128², upright",
            recon(job, "g.ini --region 300:428,150:278"),
            updates / 16,
        ),
    ]


def laminography() -> Row:
    Path("g.ini").write_text(
        "[scanner]\ndetectors = 1024\nrows = 640\nlean = 30\n[views]\ncount = 1500\n"
        "[image]\nslices = 128\n"
    )
    tomoqr("simulate --geometry g.ini --phantom disc --scale 0.002 -o s.npy --force")
    report = recon("s.npy --geometry g.ini --memory 1G --method fbp")
    Path("s.npy").unlink()
    return row(
        "Laminography of 1024² x 128 from 1500 views, in 1G", report, np.pi / 4 * 2**27 * 1500
    )


def shifts(scan: Path) -> list[Row]:
    moves = np.random.default_rng(0).uniform(-3, 3, (VIEWS, 2))
    np.savetxt("columns.txt", moves[:, 0])
    np.savetxt("both.txt", moves)
    cases = {
        "None": "",
        "In columns": "--shifts columns.txt",
        "In columns and rows": "--shifts both.txt",
    }
    job = scan, "--method fbp --center 1034.8 --memory 2G"
    runs = [[recon(*job, options) for options in cases.values()] for _ in range(2)]
    wall, cpu = (np.min([[r[key] for r in run] for run in runs], 0) for key in ("wall", "cpu"))
    return [[name, wall[k], cpu[k], f"{cpu[k] / cpu[0] - 1:.0%}"] for k, name in enumerate(cases)]


def main() -> None:
    given = [Path(name).resolve() for name in sys.argv[1:]]
    with workspace():
        rows = [*cones(), laminography()]
        publish("poses", ["`fbp`", "Seconds", "G voxel updates a second", "Peak, MiB"], rows)
        if not given:
            write_foam("foam.h5")
        head = ["Shifts of up to 3 pixels", "Seconds", "Processor seconds", "Added"]
        publish("shifts", head, shifts(given[0] if given else Path("foam.h5")))


if __name__ == "__main__":
    main()
