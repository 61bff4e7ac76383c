"""blas.py LIBRARY...: builds tomoqr on each BLAS, and compares them with the system's."""

import os
import subprocess
import sys
from pathlib import Path

import common
from common import ROOT, tomoqr, workspace
from costs import factor, scanner
from page import Row, publish


def best_of_three(options: str, kernels: str = "") -> float:
    os.environ["TOMOQR_KERNELS"] = kernels
    return min(factor(options) for _ in range(3))


def main(libraries: list[Path]) -> None:
    scanner(128, 1024)
    rows: list[Row] = []
    for library in [None, *libraries]:
        build = ROOT / "build" / "other-blas"
        make = ["make", "-s", "-j2", f"BUILD={build}", f"BLAS={library or ''}", f"{build}/tomoqr"]
        subprocess.run(make, cwd=ROOT, check=True)
        common.TOMOQR = str(build / "tomoqr")
        times = [
            best_of_three("--lambda 0"),
            best_of_three("--lambda 0", "blas"),
            best_of_three(""),
        ]
        times.append(min(tomoqr("solve F s.npy -o x.npy --force")["wall"] for _ in range(3)))
        tomoqr("verify F")
        rows.append([library.name if library else "The system's OpenBLAS", *times])
    publish("blas", ["Seconds", "QR", "QR without our kernel", "Gram", "Gram, 1024 slices"], rows)


if __name__ == "__main__":
    paths = [Path(name).absolute() for name in sys.argv[1:]]
    with workspace():
        main(paths)
