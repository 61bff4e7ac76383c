"""Quality against time, for tomoqr and its peers, on parallel beams that all of them take."""

from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter

import astra
import h5py
import numpy as np
import scipy.io
import svmbir
from scipy.ndimage import map_coordinates
from scipy.sparse.linalg import lsqr
from skimage.transform import iradon

from common import DATA, Array, tomoqr
from costs import Curves
from page import Row, publish

SIZE = 147  # odd, so that all agree on the middle
COPIES = 16
STEPS = (5, 20, 80)
Result = tuple[str, str, float, Array]  # family, variant, seconds for a slice, image
DISC = np.hypot(*(np.mgrid[:SIZE, :SIZE] - SIZE // 2)) <= SIZE / 2


def write_geometry(degrees: Array) -> None:
    np.savetxt("angles.txt", degrees)
    Path("g.ini").write_text(f"[scanner]\ndetectors = {SIZE}\n[views]\nfile = angles.txt\n")


def ours(sinogram: Array) -> Iterator[Result]:
    """Whole commands on a few copies of the slice. The factors are there already."""
    np.save("s.npy", np.array([sinogram] * COPIES, np.float32))
    command = "recon s.npy --geometry g.ini -o x.npy --force --method"
    tomoqr(command, "direct")
    tomoqr(command, "harmonic")
    variants = [("fbp", ""), ("fft-ml", ""), ("harmonic", ""), ("direct", ""), ("asd-pocs", "")]
    variants.append(("edges", ""))
    for method, steps in variants + [("lsqr", str(k)) for k in STEPS]:
        seconds = tomoqr(command, method, steps and f"--iterations {steps}")["wall"]
        yield f"tomoqr {method}", steps, seconds / COPIES, np.load("x.npy")[0]


def astra_projector(kind: str, degrees: Array) -> int:
    rays = astra.create_proj_geom("parallel", 1, SIZE, np.radians(degrees))
    return int(astra.create_projector(kind, rays, astra.create_vol_geom(SIZE, SIZE)))


def peers(sinogram: Array, degrees: Array) -> Iterator[Result]:
    """Calls in this process, with their matrices made beforehand."""
    tomoqr("matrix --geometry g.ini -o A.mtx --force")
    a, projector = scipy.io.mmread("A.mtx").tocsr(), astra_projector("linear", degrees)
    operator = astra.OpTomo(projector)

    def mbir(_: int) -> Array:

        image = svmbir.recon(sinogram[:, None], np.radians(degrees), svmbir_lib_path=".", verbose=0)
        return np.asarray(image[0].T)

    runs: list[tuple[str, tuple[int, ...], Callable[[int], Array]]] = [
        ("ASTRA FBP", (1,), lambda _: operator.reconstruct("FBP", sinogram)),
        ("ASTRA CGLS", STEPS, lambda k: operator.reconstruct("CGLS", sinogram, k)),
        ("SciPy LSQR", STEPS, lambda k: lsqr(a, sinogram.ravel(), 0, 0, 0, iter_lim=k)[0]),
        ("scikit-image iradon", (1,), lambda _: iradon(sinogram.T, degrees)),
        ("svMBIR", (1,), mbir),
    ]
    mbir(0)
    for name, counts, run in runs:
        for steps in counts:
            began = perf_counter()
            image = run(steps).reshape(SIZE, SIZE)
            yield name, str(steps) * (len(counts) > 1), perf_counter() - began, image * DISC


def noise_free() -> tuple[Array, Array, Callable[[Array], float]]:
    """Closed-form projections, which no method's model fits exactly, and the pixels' true means."""
    Path("fine.ini").write_text(f"[scanner]\ndetectors = {8 * SIZE}\n[views]\ncount = 1\n")
    tomoqr("simulate --geometry fine.ini -o s.npy --truth t.npy --force")
    truth = np.load("t.npy").reshape(SIZE, 8, SIZE, 8).mean(axis=(1, 3))
    degrees = np.arange(96) * 180 / 96
    write_geometry(degrees)
    tomoqr("simulate --geometry g.ini --analytic -o s.npy --force")
    return (
        np.load("s.npy"),
        degrees,
        lambda x: float(100 * np.linalg.norm(x - truth) / np.linalg.norm(truth)),
    )


def measured() -> tuple[Array, Array, Callable[[Array], float]]:
    """Every fourth view of the tooth, centred and binned by 4; the error is in the other views."""
    with h5py.File(DATA / "par_tooth/tooth.h5") as f:
        data, flat, dark = (f["exchange/data" + s][:, 0] for s in ("", "_white", "_dark"))
        degrees = f["exchange/theta"][:]
    lines = -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    grid = np.meshgrid(
        range(len(lines)), 295.8 + np.arange(4 * SIZE) - (4 * SIZE - 1) / 2, indexing="ij"
    )
    sinogram = map_coordinates(lines, grid).reshape(-1, SIZE, 4).mean(2).astype(np.float32)
    unused = np.arange(len(lines)) % 4 > 0
    judge, expected = astra.OpTomo(astra_projector("strip", degrees[unused])), sinogram[unused]
    write_geometry(degrees[::4])
    return (
        sinogram[::4].copy(),
        degrees[::4],
        lambda x: float(100 * np.linalg.norm(judge.FP(x) - expected) / np.linalg.norm(expected)),
    )


def against_time() -> list[Curves]:
    cases: list[Curves] = []
    table: dict[str, list[float]] = {}
    for case in [noise_free, measured] if DATA.is_dir() else [noise_free]:
        sinogram, degrees, error = case()
        cases.append({})
        for family, variant, seconds, image in [*ours(sinogram), *peers(sinogram, degrees)]:
            cases[-1].setdefault(family, []).append((1e3 * seconds, error(image)))
            table.setdefault(family + (variant and f", {variant} iterations"), []).extend(
                cases[-1][family][-1]
            )
    rows: list[Row] = [[name, *figures] for name, figures in table.items()]
    publish(
        "quality",
        ["Method", *["Noise-free: ms", "error, %", "Tooth: ms", "error, %"][: 2 * len(cases)]],
        rows,
    )
    return cases
