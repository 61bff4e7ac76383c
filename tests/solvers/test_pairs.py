"""Every method on every kind of scan: it gives the object, or it is refused with a way out.

docs/methods.md shows the same table. Run this file to write it there."""

import re

import numpy as np
import pytest

import space
from helpers import FAN, ROOT, error, fails, geometry, recon, run, tq

SLICE = {"detectors": 48, "count": 60}
VOLUME = {"detectors": 40, "rows": 40, "size": 32, "slices": 32, "count": 48}
CONE = {"beam": "cone", "source_to_axis": 80, "source_to_detector": 100}
SCANS = {
    "Parallel": SLICE,
    "Fan": SLICE | FAN,
    "Helix": SLICE
    | FAN
    | {"beam": "helical", "rows": 4, "row_spacing": 1, "table_feed": 2, "count": 360, "step": 5},
    "Narrow cone": SLICE | CONE | {"rows": 4, "source_to_axis": 400, "source_to_detector": 500},
    "Wide cone": VOLUME | CONE,
    "Laminography": VOLUME | {"lean": 12},
    "Poses on an orbit": space.wavering(space.circle(48)),
    "Other poses": space.everywhere(48),
}

# How many of those scans, from the left, each method takes.
TAKES = {"auto": 8, "direct": 4, "harmonic": 4, "fft-ml": 4, "art": 4, "fbp": 7}
TAKES |= dict.fromkeys(["lsqr", "sirt", "sart", "mlem", "osem", "mapem", "asd-pocs", "edges"], 8)


def table():
    groups = {}
    for method, count in TAKES.items():
        groups.setdefault(count, []).append(f"`{method}`")
    lines = ["| | " + " | ".join(SCANS) + " |", "|---" * (len(SCANS) + 1) + "|"]
    for count, methods in groups.items():
        cells = ["yes"] * count + ["no"] * (len(SCANS) - count)
        lines += ["| " + " | ".join([", ".join(methods), *cells]) + " |"]
    return "<!-- pairs -->\n" + "\n".join(lines) + "\n<!-- end -->"


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("method", TAKES)
def test_a_pair_works_or_is_refused(method, scan):
    if isinstance(SCANS[scan], dict):
        geometry(**SCANS[scan])
    else:
        space.described("parallel", SCANS[scan], size=32)
    tq("simulate --geometry g.ini --analytic --phantom disc --truth truth.npy -o s.npy")
    job = "--geometry g.ini --method", method
    if list(SCANS).index(scan) < TAKES[method]:
        image, truth = recon("s.npy", *job)[0], np.load("truth.npy")
        assert error(image, truth) < 0.33  # the truth is sampled at points, and so has steps
        assert np.median(image[truth > 0]) == pytest.approx(1, abs=0.05)
    else:
        fails("recon s.npy -o x.npy", *job, says="lsqr")


def test_the_table_has_every_method_and_is_in_the_docs():
    listed = re.search(r"--method expects (\S+)", run("recon s -o x --method none").stderr)
    assert set(re.findall(r"[a-z-]+", listed[1])) == set(TAKES)
    assert table() in (ROOT / "docs/methods.md").read_text()


if __name__ == "__main__":
    page = ROOT / "docs/methods.md"
    page.write_text(re.sub(r"(?s)<!-- pairs -->.*?<!-- end -->", table(), page.read_text()))
