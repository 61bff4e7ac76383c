"""Sound scans that draw a finding, which should be none, and the error of their centres."""

import sys
import tempfile
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from solids import FAMILIES, Solid

from helpers import tq

WIDTHS = [128] * 8 + [192] * 4 + [256] * 4 + [512, 512, 1024, 2048]


def settings(seed: int) -> dict[str, Any]:
    rng, width = np.random.default_rng(seed), WIDTHS[seed % len(WIDTHS)]
    views = int(width * rng.uniform(0.5, 1.4)) if width < 1000 else width * 3 // 4
    rows = int(np.clip(rng.choice([1, 3, 8, 16, 32]), 1, max(2, 1.2e6 // (views * width))))
    return {
        "family": FAMILIES[seed % 7 % len(FAMILIES)],
        "detectors": width,
        "views": views,
        "rows": rows,
        "arc": rng.choice([180, 180, 360]),
        "reach": rng.choice([0.5, 0.8, 0.9, 1.3]),
        "photons": rng.choice([1000, 8000, 40000]),
    }


def examine(seed: int) -> tuple[list[str], float, float]:
    scan = Solid(seed, **settings(seed))
    with tempfile.TemporaryDirectory() as folder:
        report = tq("check", Path(scan.save(f"{folder}/scan.h5")), "--threads 1")
    kinds = [f["kind"] for f in report["findings"]]
    is_wide = settings(seed)["reach"] > 1
    alarms = [kind for kind in kinds if not (is_wide and kind in ("truncated", "offset_axis"))]
    return alarms, abs(report["center"] - scan.center), report["center_confidence"]


def main(first: int = 2000, count: int = 200) -> None:
    seeds = range(first, first + count)
    with Pool() as pool:
        results = pool.map(examine, seeds, 1)
    for seed, (alarms, error, confidence) in zip(seeds, results, strict=True):
        if alarms or error > 0.25:
            print(seed, *settings(seed).values(), alarms, f"centre {error:.2f} at {confidence}")
    print(f"{sum(bool(r[0]) for r in results)} of {count} sound scans drew a finding")
    print(
        "centre's error: median, 95%, most", np.percentile([r[1] for r in results], [50, 95, 100])
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
