"""`edges` beside svMBIR and asd-pocs: `quality`, `unseen`, `arcs`, `speed` or `beamline`."""

import sys
from pathlib import Path

import numpy as np
import svmbir

from common import Array, gemm_rate, timed, tomoqr, workspace
from edge_cases import Case, cases, short_arc, unseen_cases
from measured import TOOTH
from page import Row, publish


def ours(case: Case, method: str) -> Array:
    tomoqr("recon", case.save(), "-o x.npy --force --method", method)
    return np.asarray(np.load("x.npy")).reshape(-1, case.size, case.size)


def mbir(case: Case, sharpness: int = 0) -> Array:
    settings = {"num_rows": case.size, "num_cols": case.size, "delta_pixel": 1.0, "verbose": 0}
    scanner = {}
    if case.fan:
        zoom = case.fan[1] / case.fan[0]
        scanner = {
            "geometry": "fan-flat",
            "dist_source_detector": case.fan[1],
            "magnification": zoom,
            "delta_channel": zoom,
        }
    views = case.sinograms.transpose(1, 0, 2)
    images = svmbir.recon(
        views,
        np.radians(case.degrees) * (-1 if case.fan else 1),  # its fan is our mirror image
        sharpness=sharpness,
        svmbir_lib_path=".",
        **settings,
        **scanner,
    )
    return np.asarray(images.transpose(0, 2, 1)[:, :, :: -1 if case.fan else 1])


def row_of(case: Case) -> Row:
    images = [
        ours(case, "edges"),
        *(mbir(case, sharpness) for sharpness in (0, -1, 1)),
        ours(case, "asd-pocs"),
    ]
    return [case.name, *map(case.error, images)]


HEAD = ["`edges`", "svMBIR", "sharpness −1", "+1", "`asd-pocs`"]


def quality() -> None:
    publish("edges", ["Error, %", *HEAD], [row_of(case) for case in cases()])


def unseen() -> None:
    rows: list[Row] = []
    for case in unseen_cases():
        tuned = [case.error(ours(case, f"edges --beta {2 ** (k / 2)}")) for k in range(-4, 5)]
        peers = [case.error(mbir(case, sharpness)) for sharpness in (0, -1, 1, 2)]
        rows.append([case.name, tuned[4], min(tuned), peers[0], min(peers)])
    head = ["Error, %", "`edges`", "With its best `--beta`", "svMBIR", "With its best sharpness"]
    publish("edges-unseen", head, rows)


def arcs() -> None:
    publish(
        "arcs", ["Matthews correlation, %", *HEAD], [row_of(short_arc(arc)) for arc in (90, 60)]
    )


def speed() -> None:
    """64 slices of the phantom, each with noise of its own."""
    Path("g.ini").write_text("[scanner]\ndetectors = 592\n[views]\ncount = 46\n")
    tomoqr(
        "simulate --geometry g.ini --analytic --slices 592 -o f.npy --force",
        "--scale 0.01 --photons 2e4",
    )
    case = Case("", np.load("f.npy")[200:264], np.arange(46) * 180 / 46, lambda _: 0)
    scan = case.save()
    seconds = tomoqr("recon", scan, "-o x.npy --force --method edges")["wall"]
    mbir(Case("", case.sinograms[:1], case.degrees, case.error))  # makes its matrix
    peer = timed(lambda: mbir(case))
    head = ["A slice of 592² from 46 views: `edges`, s", "svMBIR, s", "Ratio", "sgemm, GFLOP/s"]
    row = [seconds / 64, peer / 64, peer / seconds, gemm_rate(np.float32) / 1e9]
    publish("edges-speed", head, [row])


def beamline() -> None:
    """The factor is made before the harmonic solve is timed."""
    slices = 64
    Path("g.ini").write_text("[scanner]\ndetectors = 2048\n[views]\ncount = 1800\n")
    tomoqr("simulate --geometry g.ini --analytic --precision single --scale 0.003 -o f.npy --force")
    clean, random = np.load("f.npy"), np.random.default_rng(0)
    np.save(
        "s.npy",
        [clean + 0.02 * random.standard_normal(clean.shape, np.float32) for _ in range(slices)],
    )
    command = "recon s.npy --geometry g.ini --memory 2G -o x.npy --force --method"
    tomoqr(command, "harmonic")
    direct, report = tomoqr(command, "harmonic")["wall"], tomoqr(command, "edges")
    head = ["A slice of 2048² from 1800 views: `edges`, s", "`harmonic`, s", "Ratio", "Peak, MiB"]
    row = [report["wall"] / slices, direct / slices, report["wall"] / direct, report["peak_mib"]]
    publish("edges-beamline", head, [row])


def picture() -> None:
    """The README's: the tooth from all its views, and from a quarter of them."""
    from PIL import Image, ImageDraw, ImageFont

    from page import DOCS

    runs = {
        "181 views, no options": "",
        "45 views, --method fbp": "--views 0:180:4 --method fbp",
        "45 views, no options": "--views 0:180:4",
    }
    panels = []
    for options in runs.values():
        tomoqr("recon", TOOTH, "--slices 0 -o x.npy --force", options)
        panels.append(np.load("x.npy").squeeze()[140:500, 170:490])
    grey = np.hstack(panels) / np.quantile(panels[-1], 0.999) / 1.1
    image = Image.fromarray((255 * grey.clip(0, 1)).astype(np.uint8))
    pen = ImageDraw.Draw(image)
    for k, label in enumerate(runs):
        pen.rectangle((320 * k, 0, 320 * (k + 1), 26), 0)
        pen.text((320 * k + 160, 13), label, 255, ImageFont.load_default(16), "mm")
    image.save(DOCS / "tooth.png", optimize=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, unseen, arcs, speed, beamline, picture)}
    with workspace():
        for name in sys.argv[1:] or parts:
            parts[name]()
