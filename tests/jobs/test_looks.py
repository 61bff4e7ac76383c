"""The sweep of centres, the page, and the summary on a terminal."""

import base64
import io
import shlex
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from helpers import FAN, TOMOQR, error, fails, geometry, noted, on_a_terminal, recon, run, save, tq


def scan(name="s.npy", center=50.5, noise="", **keys):
    geometry("true.ini", **{"detectors": 96, "count": 120, "size": 80, "center": center} | keys)
    tq("simulate --geometry true.ini --analytic --slices 5 --scale 0.03 -o", Path(name), noise)
    return Path(name)


@pytest.mark.parametrize("noise", ["", "--photons 3e4"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"arc": 360},
        FAN | {"source_to_axis": 100},
        {"detectors": 300, "size": 260, "center": 140},
    ],
    ids=str,
)
def test_the_sweep_names_the_true_centre(keys, noise):
    true = keys.get("center", 50.5)
    scan(noise=noise, **keys)
    geometry(**{"count": 120} | {k: v for k, v in keys.items() if k != "center"})
    report = tq(f"center s.npy --geometry g.ini -o sweep.tif --range {true - 4}:{true + 3}:0.5")
    assert report["centers"] == list(np.arange(true - 4, true + 3, 0.5))
    assert abs(report["sharpest"] - true) <= 0.5
    with tifffile.TiffFile("sweep.tif") as file:
        images, labels = file.asarray(), file.imagej_metadata["Labels"]
    assert [float(label.split()[1]) for label in labels] == report["centers"]
    options = "--geometry g.ini --method fbp --filter hann --slices 2 --as-is --center", true - 3
    assert error(images[2, 12:], recon("s.npy", *options)[0][0, 12:]) < 1e-3


def test_the_default_sweep_is_about_the_centre_that_is_found():
    report = tq("center", scan(), "-o sweep.png --bin 2")
    assert len(report["centers"]) == 41 and abs(report["sharpest"] - 50.5) <= 0.5
    assert noted(tq("center s.npy -o x.npy --range 44:49"), "widen --range")
    fails("center s.npy -o y.npy --range 200:210", says="off the detector", code=2)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], {}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.setdefault(self.tags[-1][0] if self.tags else "", []).append(text)


def test_the_page_stands_alone_and_its_command_runs():
    name = scan("-<img src=x onerror=alert(1)> '$(touch y)\" &amp;.npy")
    tq("check -o page.html --bin 2 --slices 1:", Path("./" + "x").parent / name.resolve())
    page = Page("page.html")
    assert name.name in page.texts["h1"][0]
    assert not {"script", "link", "iframe", "a"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    pictures = [Image.open(io.BytesIO(base64.b64decode(s.split("base64,")[1]))) for s in sources]
    assert [p.size for p in pictures] == [(48, 48)] * 5 + [(96, 4), (48, 120)]
    assert any(tag == "polyline" for tag, _ in page.tags)

    command = page.texts["pre"][0].replace("tomoqr", shlex.quote(TOMOQR), 1)
    subprocess.run(command, shell=True, check=True)
    images = tifffile.imread("images.tif")
    assert images.shape == (4, 48, 48) and not Path("y").exists()
    assert np.corrcoef(np.ravel(pictures[1]), images[2].ravel())[0, 1] > 0.95
    fails("check -o page.html", name.resolve(), says="--force")
    fails("check -o page.png", name.resolve(), says=".html", code=2)


def test_a_terminal_gets_a_summary_and_a_pipe_the_listing():
    counts = 1000 * np.exp(-np.load(scan(noise="--photons 1e4")))
    counts[:, :, 30] *= 0.7
    command = ["recon", save("c.npy", counts), "-o", "x.tif", "--force", "--method", "lsqr"]
    lines = on_a_terminal(*command)
    assert len(lines) <= 12
    for start, words in [
        ("Read", "120 views"),
        ("Found", "50."),
        ("Corrected", "values"),
        ("Warning", "--rings"),
        ("Wrote", "5 x 96 x 96"),
        ("Quality", "noise of"),
    ]:
        assert any(line.startswith(start) and words in line for line in lines), lines
    assert "method: lsqr" in on_a_terminal(*command, "--verbose")
    assert "method: lsqr" in run(*command).stdout


def test_the_help_starts_with_the_everyday_options():
    groups = run("recon --help").stdout.split("\n\n")[3:]
    assert (
        groups[0].startswith("Everyday") and "--center" in groups[0] and "--tile" not in groups[0]
    )
    assert len(groups) > 4
