"""What the direct method costs: against image size and its peers, batch size, and memory."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import scipy.io

from common import ROOT, Array, lapack_factor, lapack_solve, paper, timed, tomoqr
from page import Row, publish

Curves = dict[str, list[tuple[float, float]]]
SLICES = 256


def scanner(size: int, slices: int) -> None:
    """The paper's scanner at another size, and a study from it."""
    reference = tomoqr("info", paper(128))["geometry"]
    Path("g.ini").write_text(
        f"[scanner]\nbeam = fan\nsource_to_axis = 75\nsource_to_detector = 150\n"
        f"detectors = {2 * size + 1}\n"
        f"detector_spacing = {reference['detector_spacing'] * 257 / (2 * size + 1)}\n"
        f"[views]\ncount = {size // 2 + 4}\n[image]\nsize = {size}\nsupport = square\n"
    )
    tomoqr(
        "simulate --geometry g.ini --precision double -o s.npy --truth t.npy --force --slices",
        slices,
    )


def factor(options: str = "--lambda 0") -> float:
    return float(tomoqr("factor --geometry g.ini -o F --force", options)["wall"])


def check(x: Array) -> None:
    """A peer's time counts only if it has solved the problem."""
    truth = np.load("t.npy").reshape(SLICES, -1).T
    assert np.abs(x[: len(truth)] - truth).max() < 1e-6


def dense_and_sparse_peers() -> dict[str, tuple[float, float]]:
    """The seconds to factor and to solve, in memory."""
    tomoqr("matrix --geometry g.ini -o A.mtx --force")
    a = scipy.io.mmread("A.mtx").tocsc()
    b = np.load("s.npy").reshape(SLICES, -1).T
    times = {}
    for name, library in [("LAPACK", "libopenblas.so.0"), ("libflame", "libflame.so.1")]:
        dense, x = a.toarray(order="F"), b.copy(order="F")
        factoring, tau = lapack_factor(dense, library)
        times[name] = factoring, lapack_solve(dense, tau, x, library)
        check(x)
    spqr, x = ctypes.CDLL("./spqr.so"), b.copy(order="F")
    arrays = [a.indptr.astype("i8"), a.indices.astype("i8"), a.data, x]
    *matrix, data = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
    rows, columns, count = map(ctypes.c_long, (*a.shape, SLICES))
    times["SuiteSparseQR"] = (
        timed(lambda: spqr.factor(rows, columns, *matrix)),
        timed(lambda: spqr.solve(rows, count, data)),
    )
    check(x)
    return times


def against_size() -> Curves:
    ctypes.CDLL("libblas.so.3", ctypes.RTLD_GLOBAL)  # libflame names no BLAS of its own
    link = ["-shared", "-fPIC", "-o", "spqr.so", "-lspqr", "-lcholmod"]
    subprocess.run(["cc", "-O2", ROOT / "bench/spqr.c", *link], check=True)
    curves: Curves = {name: [] for name in ["tomoqr", "LAPACK", "libflame", "SuiteSparseQR"]}
    rows: list[list[str]] = []
    for size in (16, 32, 48, 64, 80, 128, 192):
        scanner(size, SLICES)
        times = {"tomoqr": (factor(), tomoqr("solve F s.npy -o x.npy --force")["wall"])}
        check(np.load("x.npy").reshape(SLICES, -1).T)
        times |= dense_and_sparse_peers() if size <= 80 else {}
        for name, (factoring, _) in times.items():
            curves[name].append((size, factoring))
        pairs = [f"{f:.2g} s, {1e3 * s / SLICES:.2g} ms" for f, s in times.values()]
        rows.append([f"{size}²", *pairs, *[""] * (len(curves) - len(pairs))])
    publish("size", ["Image", *curves], rows)
    return curves


def against_batch() -> Curves:
    scanner(128, 1024)
    factoring = factor("")
    commands = {
        "direct": "solve F s.npy",
        "lsqr": "recon s.npy --geometry g.ini --method lsqr --tolerance 1e-5 --precision single",
        "fbp": "recon s.npy --geometry g.ini --method fbp",
    }
    counts = [1, 4, 16, 64, 256, 1024]
    curves: Curves = {
        name: [
            (k, k / tomoqr(command, f"--slices :{k} -o x.npy --force")["wall"])
            for k in counts[: 5 if name == "lsqr" else None]
        ]
        for name, command in commands.items()
    }
    gain = 1 / curves["lsqr"][4][1] - 1 / curves["direct"][4][1]
    rows = [[name, *(dict(curve).get(k) for k in counts)] for name, curve in curves.items()]
    publish("batch", ["Slices in the command", *counts], rows)
    publish(
        "payback",
        ["Factor, s", "Pays against `lsqr` from, slices"],
        [[factoring, round(factoring / gain)]],
    )
    return curves


def against_memory() -> Curves:
    scanner(160, 512)
    budgets = [64, 96, 128, 256, 1024]
    curves: Curves = {"factor": [], "solve": []}
    for budget in budgets:
        solve = f"solve F s.npy -o x.npy --force --memory {budget}M"
        curves["factor"].append((budget, factor(f"--lambda 0 --memory {budget}M")))
        curves["solve"].append((budget, tomoqr(solve)["wall"]))
    rows: list[Row] = [[f"{name}, s", *dict(curve).values()] for name, curve in curves.items()]
    publish("memory", ["`--memory`", *(f"{budget}M" for budget in budgets)], rows)
    return curves
