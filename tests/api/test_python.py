"""The Python package, over the library in the build directory."""

import ctypes
import os
import pickle
import re
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import astra
import faults
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import tifffile
from faults import Scan, lit_darks

import oracles
from helpers import FAN, ROOT, SANITIZED, error, geometry, recon
from raw_scans import counts, exchange

if SANITIZED:
    pytest.skip("Python cannot load a sanitized library", allow_module_level=True)

import cone
import tomoqr
from tomoqr._library import STRUCTS, WORDS

RNG = np.random.default_rng(0)
KEYS = {"detectors": 41, "count": 36, "size": 20, "support": "square"} | FAN


def test_structs_and_enums_are_the_header_s():
    lines = [
        f'_Static_assert(offsetof(tq_{name}, {field}) == {getattr(struct, field).offset}, "");'
        for name, struct in STRUCTS.items()
        for field, _ in struct._fields_
    ]
    lines += [
        f'_Static_assert(sizeof(tq_{n}) == {ctypes.sizeof(s)}, "");' for n, s in STRUCTS.items()
    ]
    for option, words in WORDS.items():
        prefix = {"eviction": "evict_", "precision": ""}.get(option, option + "_")
        for value, word in enumerate(words.split()):
            word = {"single": "float32", "double": "float64"}.get(word, word)
            constant = f"tq_{prefix}{word}".upper().replace("-", "_")
            lines += [f'_Static_assert({constant} == {value}, "");'] if word != "-" else []
    Path("check.c").write_text("\n".join(["#include <tomoqr.h>", *lines]))
    subprocess.run(["cc", "-fsyntax-only", "-I", ROOT / "include", "check.c"], check=True)


@pytest.mark.parametrize("kind", ["parallel", "fanflat"])
@pytest.mark.parametrize("shift", [None, 1.75])
def test_astra_s_geometry_gives_astra_s_sinogram(kind, shift):
    angles = np.sort(RNG.uniform(0, 6, 25))
    rays = astra.create_proj_geom(kind, 0.8, 50, angles, *([70, 30] if kind == "fanflat" else []))
    rays = astra.geom_postalignment(rays, shift) if shift else rays
    volume = astra.create_vol_geom(24, 24, -9, 9, -9, 9)
    projector = astra.create_projector("line" + "_fanflat" * (kind == "fanflat"), rays, volume)
    image = oracles.letter_f(24).astype(np.float32)
    ours = tomoqr.Geometry.from_astra(rays, volume, projector="siddon")
    assert error(tomoqr.project(image, ours), astra.create_sino(image, projector)[1]) < 1e-4
    with pytest.raises(ValueError, match="both even or both odd"):
        tomoqr.Geometry.from_astra(rays, astra.create_vol_geom(24, 31))


def test_factor_and_solve():
    scanner = pickle.loads(pickle.dumps(tomoqr.Geometry(**KEYS)))
    images = RNG.random((5, *scanner.image_shape))
    sinograms = tomoqr.project(images, scanner)
    assert sinograms.shape == (5, *scanner.sinogram_shape) and sinograms.dtype == float
    assert tomoqr.plan(scanner, lam=0)["group"] == "D4"
    tomoqr.factor(scanner, Path("F"), lam=0, precision="single", memory="128M", threads=1)
    factor, report = tomoqr.Factor.open("F"), {}
    assert factor.info["precision"] == "single"
    assert error(factor.solve(sinograms, refine=2, report=report), images) < 1e-10
    assert len(report["residuals"]) == 5
    one = factor.solve(sinograms[0].astype("f4"))
    assert one.dtype == "f4" and error(one, images[0]) < 1e-3
    out = np.zeros((20, 20, 5)).transpose(2, 0, 1)
    assert factor.solve(sinograms[::-1], out=out) is out and error(out, images[::-1]) < 1e-3
    factor.solve(sinograms, out="x.tif", slices=slice(1, None, 2))
    assert error(tifffile.imread("x.tif"), images[1::2]) < 1e-3


def test_reconstruct_equals_the_command():
    scanner = tomoqr.Geometry.load(geometry(**KEYS))
    sinograms = tomoqr.project(None, scanner, slices=2, scale=0.05)
    expected, _ = recon(sinograms, "--geometry g.ini --method osem --subsets 4 --iterations 3")
    options = {"method": "osem", "subsets": 4, "iterations": 3}
    assert error(tomoqr.reconstruct(sinograms, scanner, **options), expected) < 1e-6
    assert error(tomoqr.reconstruct("scan.npy", scanner, **options), expected) < 1e-6
    counts = (100 + 60000 * np.exp(-sinograms)).round().astype("u2")
    beam = {"flats": np.full((2, 3, 41), 60100), "darks": np.full((2, 3, 41), 100)}
    assert error(tomoqr.reconstruct(counts, scanner, **beam, **options), expected) < 1e-3


def mapped(a):
    np.save("a.npy", a)
    return np.load("a.npy", mmap_mode="r")


def wide_indices(a):
    a = sp.csr_array(a)
    a.indices, a.indptr = a.indices.astype("i8"), a.indptr.astype("i8")
    return a


@pytest.mark.parametrize("shape", [(90, 40), (40, 90)])
@pytest.mark.parametrize(
    "form",
    [np.array, np.asfortranarray, mapped, sp.csr_matrix, sp.csc_array, sp.coo_array, wide_indices],
)
def test_lstsq(form, shape, tmp_path):
    a = RNG.integers(-9, 9, shape) * (RNG.random(shape) < 0.4) * (1 if form is np.array else 1.0)
    b = RNG.normal(size=(shape[0], 3))
    assert error(tomoqr.lstsq(form(a), b), np.linalg.lstsq(a, b)[0]) < 1e-12
    x = tomoqr.lstsq(form(a), b[:, 1], method="lsqr", tolerance=1e-14)
    assert error(x, np.linalg.lstsq(a, b[:, 1])[0]) < 1e-10
    assert not (tmp_path / "cache").exists()


def test_arrays_are_not_copied():
    a, b = RNG.normal(size=(50, 40000)).T[::-1], RNG.normal(size=40000)
    tracemalloc.start()
    tomoqr.lstsq(a, b)
    assert tracemalloc.get_traced_memory()[1] < a.nbytes / 20
    tracemalloc.stop()


def test_the_projector_serves_scipy():
    angles = np.arange(30) * 6.0
    a = tomoqr.Projector(
        tomoqr.Geometry(detectors=32, angles=angles, size=20, pixel_size=1, support="square")
    )
    matrix = oracles.astra_matrix("linear", 20, 1, 32, 1, angles)
    x, y = RNG.random((400, 2)), RNG.random(960)
    assert error(a @ x, matrix @ x) < 1e-5 and error(a.T @ y, matrix.T @ y) < 1e-5
    assert error(spla.lsqr(a, y, iter_lim=5)[0], spla.lsqr(matrix, y, iter_lim=5)[0]) < 1e-3


def test_errors_are_exceptions():
    scanner = tomoqr.Geometry(**KEYS)
    b = np.ones((36, 41))
    for kind, says, work in [
        (TypeError, "lamda", lambda: tomoqr.reconstruct(b, scanner, lamda=1)),
        (ValueError, "lsqr", lambda: tomoqr.reconstruct(b, scanner, method="cgls")),
        (ValueError, "41", lambda: tomoqr.reconstruct(b[:, 1:], scanner)),
        (ValueError, "NaN", lambda: tomoqr.reconstruct(b * np.nan, scanner)),
        (ValueError, "real", lambda: tomoqr.reconstruct(b * 1j, scanner)),
        (ValueError, "20 x 20", lambda: tomoqr.reconstruct(b, scanner, out=np.zeros((3, 3)))),
        (ValueError, "overlaps", lambda: tomoqr.reconstruct(b, scanner, out=b[:20, :20])),
        (ValueError, "beam", lambda: tomoqr.Geometry(beam="fan\n[image]")),
        (ValueError, "remove", lambda: tomoqr.Geometry(angles=[0, 1], arc=180)),
        (ValueError, "row 1", lambda: tomoqr.lstsq(sp.csr_array([[1], [np.inf]]), [1, 2])),
        (ValueError, "not a factor", lambda: tomoqr.Factor.open("nothing")),
        (OSError, "memory", lambda: tomoqr.plan(scanner, memory="1M")),
        (np.linalg.LinAlgError, "rank", lambda: tomoqr.lstsq(np.ones((5, 2)), np.ones(5))),
    ]:
        with pytest.raises(kind, match=says):
            work()


def test_an_error_in_the_callback_stops_the_work():
    with pytest.raises(ZeroDivisionError):
        tomoqr.lstsq(np.eye(3), np.ones(3), progress=lambda stage, fraction: 1 / 0)


ENDLESS = """
import signal, threading, numpy, tomoqr
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
threading.Timer(3, signal.raise_signal, [signal.SIGINT]).start()
try:
    tomoqr.reconstruct(numpy.ones((36, 41)), method="sirt", iterations=10**8)
except KeyboardInterrupt:
    print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


def test_long_work_shows_progress_lets_threads_run_and_stops_at_ctrl_c():
    command = [sys.executable, "-c", ENDLESS]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "python")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert done.stdout == "True\n" and "iterate: 0%" in done.stderr


def test_the_harmonic_factor():
    g = tomoqr.Geometry(detectors=32, count=40)
    b = tomoqr.project(None, g, analytic=True, slices=3)
    planned = tomoqr.plan(g, method="harmonic")
    factor = tomoqr.factor(g, "F", method="harmonic")
    assert factor.info["method"] == "harmonic" and factor.info["model"] == planned["model"]
    x = tomoqr.reconstruct(b, g, method="harmonic", lam=planned["lambda"])
    assert error(factor.solve(b), x) < 1e-5
    assert error(x, tomoqr.reconstruct(b, g, method="lsqr", lam=planned["lambda"])) < 0.1


def test_check_and_the_options_of_the_examination():
    scan = faults.dim_beam(faults.Scan(1), 0.3)
    assert [f["kind"] for f in tomoqr.check(scan.save())["findings"]] == ["beam"]
    with pytest.raises(tomoqr.InputError, match="strict=True"):
        tomoqr.reconstruct("scan.h5", as_is=True, strict=True)
    options = {"arc": 180, "tilt": 0, "columns": slice(2, None), "skip_views": range(3, 5)}
    light = np.exp(-scan.integrals[:, 1])
    assert tomoqr.check(light, values="transmission", **options)["views"] == 148
    assert scan.error(tomoqr.reconstruct(light, values="transmission", **options)) < 0.08


def test_radians_are_warned_of_unless_stated():
    theta = np.linspace(0, np.pi, 20, endpoint=False)
    with pytest.warns(UserWarning, match="unit='radians'"):
        tomoqr.Geometry(detectors=16, angles=theta)
    stated = tomoqr.Geometry(detectors=16, angles=theta, unit="radians")
    assert stated.info["geometry"]["angles"] == pytest.approx(np.arange(20) * 9)


def test_errors_name_keywords():
    with pytest.raises(tomoqr.InputError, match=r"method='fbp' takes no `lam`"):
        tomoqr.reconstruct(np.ones((8, 8)), method="fbp", lam=0.1)


def test_flats_show_that_an_array_is_in_tomopys_order():
    g = tomoqr.Geometry(detectors=32, count=40)
    sinograms = tomoqr.project(None, g, slices=5, scale=0.03)
    counts = 1000 * np.exp(-sinograms.transpose(1, 0, 2))
    images = tomoqr.reconstruct(
        counts, g, flats=np.full((2, 5, 32), 1000), method="fbp", slices=slice(-2, None)
    )
    assert error(images, tomoqr.reconstruct(sinograms, g, method="fbp")[-2:]) < 1e-3


def test_the_page_for_users_of_tomopy_and_astra_runs():
    text = (ROOT / "docs" / "from-tomopy.md").read_text()
    blocks = re.findall(r"(?s)```python\n(.*?)```", text)
    g = tomoqr.Geometry(detectors=96, count=120, center=45.25, size=96)
    truth = tomoqr.reconstruct(sinograms := tomoqr.project(None, g, slices=6, scale=0.03), g)
    names = {
        "proj": (100 + 2e4 * np.exp(-sinograms.transpose(1, 0, 2))).astype("u2"),
        "flat": np.full((4, 6, 96), 20100, "u2"),
        "dark": np.full((2, 6, 96), 100, "u2"),
        "theta": np.linspace(0, np.pi, 120, endpoint=False),
    }
    assert len(blocks) == 4
    for block in blocks:
        exec(block, names)
    assert error(names["rec"], truth) < 0.05 and names["center"] == pytest.approx(45.25, abs=0.1)
    assert abs(names["sweep"]["sharpest"] - 45.25) < 0.5 and Path("page.html").exists()
    assert error(names["image"], names["phantom"]) < 0.2


def test_theta_in_degrees_is_refused():
    with pytest.raises(tomoqr.InputError, match="radians"):
        tomoqr.reconstruct(np.ones((180, 2, 8)), theta=np.arange(180))


def test_astras_cone():
    """ASTRA projects a cone only on a GPU, so its vectors give the rays here."""
    rays = astra.create_proj_geom("cone", 2, 1.5, 60, 72, np.linspace(0, 6.2, 90), 150, 120)
    volume = astra.create_vol_geom(40, 40, 30, -24, 24, -24, 24, -18, 18)
    source, middle, u, v = (
        astra.geom_2vec(rays)["Vectors"].reshape(-1, 4, 1, 3).transpose(1, 0, 2, 3)
    )
    ray = (
        middle
        + (np.arange(72)[:, None] - 35.5) * u
        + (np.arange(60) - 29.5)[:, None, None, None] * v
        - source
    )
    to_ball = np.array([7, -10, 5]) - source
    miss = (to_ball**2).sum(-1) - (to_ball * ray).sum(-1) ** 2 / (ray**2).sum(-1)
    found = tomoqr.reconstruct(
        2 * np.sqrt(np.maximum(0, 64 - miss)), tomoqr.Geometry.from_astra(rays, volume)
    )
    assert error(found, cone.truth((30, 40, 40), [(1, 8, (7, -10, 5))], 1.2)) < 0.12


def test_warnings_are_issued_even_when_quiet(capfd):
    name = lit_darks(Scan(1), 0.1).save()
    with pytest.warns(tomoqr.ScanWarning, match="darks") as caught:
        tomoqr.reconstruct(name, quiet=True)
    assert caught[0].filename == __file__ and capfd.readouterr().err == ""
    with warnings.catch_warnings(), pytest.raises(tomoqr.ScanWarning):
        warnings.simplefilter("error")
        tomoqr.reconstruct(name)


def test_theta_may_follow_the_golden_angle():
    scan = Scan(1, detectors=48, angles=np.arange(120) * 90 * (np.sqrt(5) - 1))
    images = tomoqr.reconstruct(scan.integrals, theta=np.radians(scan.angles), method="fbp")
    assert scan.error(images) < 0.17


def test_progress_runs_once_over_the_whole_job():
    scan, seen = exchange("scan.h5", counts(64, 32, 256), compression="gzip"), []
    tomoqr.reconstruct(
        scan, method="harmonic", out="x.zarr", progress=lambda *step: seen.append(step)
    )
    stages, fractions = zip(*seen, strict=True)
    assert list(fractions) == sorted(fractions) and fractions[-1] <= 1
    starts = [fractions[stages.index(name)] for name in ("unpack", "factor", "solve", "write")]
    assert starts[0] == 0 and np.all(np.diff(starts) > 0.01)


def test_an_open_factor_is_read_once_until_it_is_closed():
    scanner = tomoqr.Geometry(detectors=96, angles=np.arange(0, 180, 2.0))
    b = tomoqr.project(None, scanner, slices=2)
    factor = tomoqr.factor(scanner, "F", method="harmonic")
    first, second, third = {}, {}, {}
    x = factor.solve(b, report=first)
    np.testing.assert_array_equal(factor.solve(b, report=second), x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(factor)).solve(b), x)
    factor.close()
    factor.solve(b, report=third)
    assert second["bytes_read"] == 0 < first["bytes_read"] == third["bytes_read"]
