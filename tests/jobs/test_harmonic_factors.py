"""Harmonic factors in the store and the cache, what they refuse, and what auto makes of them."""

import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import helix
import polar
from helpers import (
    ROOT,
    TOMOQR,
    error,
    fails,
    geometry,
    noted,
    plain_build,
    recon,
    save,
    solve,
    tq,
    words,
)

HARMONIC = "--geometry g.ini --method harmonic"
HALF = np.arange(60) * 3.0


def exchange(sinogram, angles):
    with h5py.File("scan.h5", "w") as f:
        f["exchange/data"], f["exchange/theta"] = sinogram[:, None], angles
    return "scan.h5"


def test_one_cached_factor_serves_an_instrument():
    truth, scans = (
        polar.phantom(64, 28),
        [(HALF, 31.5), (100 - HALF, 34.2), (np.delete(HALF, 7), 28)],
    )
    for k, (angles, center) in enumerate(scans):
        x, report = recon(polar.scan(angles, 64, 28, center=center), HARMONIC)
        assert report["reused"] == (k > 0) and error(x, truth) < 0.1
    assert recon("scan.npy", "--geometry g.ini")[1]["method"] == "harmonic"
    (listed,) = tq("cache")["factors"]
    assert listed["finished"] and listed["problem"]["model"]["views"] == 120
    assert tq("cache --clear")["freed_bytes"] > 0


def test_a_half_acquisition_keeps_its_factor_while_the_axis_drifts():
    made = 0
    for center in np.arange(8, 13, 0.7):
        b = polar.scan(np.arange(120) * 3.0, 64, detectors=48, center=center)
        x, report = recon(b, HARMONIC)
        made += not report["reused"]
        assert error(x, polar.phantom(64)) < 0.09
    assert made == 1


def test_solve_takes_the_scans_own_angles_and_centre():
    polar.scan(HALF, 64)
    made = tq("factor -o F", HARMONIC)
    assert made["precision"] == "single" and tq("factor -o F", HARMONIC)["reused"]
    assert made["disk_bytes"] == tq("info F")["disk_bytes"]
    assert made["disk_bytes"] == pytest.approx(tq("plan", HARMONIC)["disk_bytes"], rel=0.2)
    assert made["disk_bytes"] == next(Path("F").glob("*.tiles")).stat().st_size
    angles = np.linspace(90, -90, 61)
    scan = exchange(polar.scan(angles, 64, 28, "other.ini", center=34.4), angles)
    for center in (34.4, "auto"):
        tq("solve F", scan, "-o x.npy --force --center", center)
        assert error(np.load("x.npy")[0], polar.phantom(64, 28)) < 0.1
    fails("factor -o F --geometry other.ini --method harmonic", says="another problem")
    fails("factor -o F --geometry g.ini", says="another problem")


@pytest.mark.parametrize(
    "angles,detectors,options,says",
    [
        (HALF, 60, "", ["60 views of 60", "60 views of 64"]),
        (np.arange(90) * 2.0, 64, "", ["step between views", "is 2, ", "is 3;"]),
        (HALF / 2, 64, "", ["leave a gap", "use recon"]),
        (np.arange(120) * 3.0, 64, "--center 10", ["reach of its detector", "is 32;"]),
    ],
)
def test_a_scan_that_does_not_fit_is_refused_with_the_difference(angles, detectors, options, says):
    polar.scan(HALF, 64)
    tq("factor -o F", HARMONIC)
    scan = exchange(np.ones((len(angles), detectors)), angles)
    fails("solve F", scan, "-o x.npy", options, says=says)


@pytest.mark.parametrize(
    "command,says",
    [
        (f"recon s.npy -o x.npy {HARMONIC} --lambda 0", "0.0001"),
        (f"recon s.npy -o x.npy {HARMONIC} --refine 1", "takes no --refine"),
        (f"recon s.npy -o x.npy {HARMONIC} --exact-rays", "takes no --exact-rays"),
        (f"factor -o G {HARMONIC} --form qr", "takes no --form"),
        ("plan --matrix s.npy --method harmonic", "takes no --matrix"),
        ("plan --geometry g.ini --method lsqr", "direct and harmonic"),
        ("solve F s.npy -o x.npy --refine 1", "takes no --refine"),
    ],
)
def test_options_of_the_pixel_factor_are_refused(command, says):
    save("s.npy", polar.scan(HALF, 16))
    tq("factor -o F", HARMONIC)
    fails(command, says=says, code=2)


@pytest.mark.parametrize(
    "angles", [np.arange(60) * 2.5, np.random.default_rng(3).uniform(0, 180, 30)]
)
def test_views_that_cannot_be_made_even_are_iterated(angles):
    b = polar.scan(angles, 128)
    x, report = recon(b, HARMONIC)
    assert report["method"] in ("lsqr", "fft-ml") and noted(report, "iterating instead")
    pixels = recon(b, "--geometry g.ini --method lsqr --lambda", report["lambda"])[0]
    assert error(x, polar.phantom(128)) < 1.05 * error(pixels, polar.phantom(128))
    fails("factor -o F", HARMONIC, says=["uneven or leave a gap", "--method direct"])


def test_a_helical_scan_is_rebinned_for_it():
    geometry(**helix.scanner(size=24, slices=5))
    tq("simulate --geometry g.ini -o s.npy")
    x, report = recon("s.npy", HARMONIC)
    pixels = recon("s.npy", "--geometry g.ini --method lsqr --lambda", report["lambda"])[0]
    assert report["method"] == "harmonic" and error(x, pixels) < 0.1
    tq("factor -o F", HARMONIC, "--lambda", report["lambda"])
    tq("solve F s.npy --geometry g.ini -o y.npy")
    assert error(np.load("y.npy"), x) < 1e-5


@pytest.mark.parametrize("damage", ["byte", "short", "gone"])
def test_damage_is_found_and_repaired(damage):
    b = polar.scan(HALF, 48)
    tq("factor -o F", HARMONIC)
    expected, tiles = solve("F", b)[0], next(Path("F").glob("*.tiles"))
    assert tq("verify F")["records"] > 60
    content = bytearray(tiles.read_bytes())
    content[-9000] ^= damage == "byte"
    tiles.write_bytes(content[: -5000 if damage == "short" else None])
    if damage == "gone":
        tiles.unlink()
    fails("verify F", says="--repair")
    fails("solve F b.npy -o y.npy", says="--repair")
    assert tq("verify F --repair")["recomputed_columns"] in (
        (61,) if damage == "gone" else (1, 2, 3)
    )
    np.testing.assert_array_equal(solve("F", b)[0], expected)


@plain_build
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_factor_resumes(number):
    b = polar.scan(np.arange(300) * 0.6, 560)
    command, progress = f"factor {HARMONIC} --memory 64M --quiet -o", Path("F/progress.json")
    with subprocess.Popen([TOMOQR, *words(command, "F")], stderr=subprocess.DEVNULL) as job:
        while not (progress.exists() and json.loads(progress.read_text())["committed"]):
            assert job.poll() is None
            time.sleep(0.002)
        job.send_signal(number)
    fails("solve F", save("b.npy", b), "-o x.npy", says="unfinished")
    done = json.loads(progress.read_text())["committed"]
    report = tq(command, "F --threads 1")
    assert (
        report["resumed_columns"] == done and report["bytes_written"] < report["disk_bytes"] - 1e6
    )
    tq(command, "whole")
    np.testing.assert_array_equal(solve("F", b)[0], solve("whole", b)[0])


@pytest.mark.parametrize("name", ["parallel", "fan"])
def test_version_2_fixtures(name):
    shutil.unpack_archive(ROOT / "tests/fixtures/factors-v2.tar.gz", ".")
    assert json.loads(Path(name, "manifest.json").read_text())["version"] == 2
    tq("simulate --geometry", f"{name}.ini", "-o s.npy --truth t.npy --phantom disc --analytic")
    x = solve(name, np.load("s.npy"))[0]
    assert error(x, np.load(f"{name}.npy")) < 1e-3 and error(x, np.load("t.npy")) < 0.3
    assert tq("verify", name)["error"] < 1e-4


def test_a_plain_factor_is_still_version_1():
    geometry(count=8, detectors=8)
    tq("factor --geometry g.ini -o F")
    assert json.loads(Path("F/manifest.json").read_text())["version"] == 1


# ---- auto


@plain_build
def test_auto_iterates_for_a_few_slices_and_factors_for_many_with_one_picture():
    fan = {"beam": "fan", "source_to_axis": 900, "source_to_detector": 1800, "detector_spacing": 2}
    b = polar.scan(np.arange(720) * 0.5, 400, 190, center=197.3, **fan)
    few, first = recon(b, "--geometry g.ini")
    many, second = recon(np.array([b] * 40), "--geometry g.ini")
    assert (first["method"], second["method"]) == ("fft-ml", "harmonic")
    assert first["lambda"] == second["lambda"] and error(few, many[7]) < 0.02
    assert noted(recon(b, "--geometry g.ini")[1], "the cache holds its factor")


@pytest.mark.parametrize(
    "options,keys",
    [
        *((o, {}) for o in ("--lambda 0", "--refine 1", "--form qr", "--tile 8", "--symmetry off")),
        *((o, {}) for o in ("--exact-rays", "--precision double", "--iterations 9")),
        ("", {"support": "square"}),
        ("", {"projector": "joseph"}),
    ],
)
def test_options_of_the_pixel_model_keep_it(options, keys):
    report = recon(polar.scan(HALF, 12, detectors=18, **keys), "--geometry g.ini", options)[1]
    assert report["method"] in ("direct", "lsqr")
    assert report["lambda"] == (0 if "lambda" in options else 0.03)


@plain_build
def test_a_pixel_factor_of_hours_says_what_the_harmonic_one_costs():
    geometry(count=640, detectors=1024)
    assert noted(tq("plan --geometry g.ini --threads 1"), "that of --method harmonic takes")
    geometry(count=3600, detectors=4096)
    dense = tq("plan --factor-tolerance 0", HARMONIC)["disk_bytes"]
    assert dense == pytest.approx(0.8 * 4096**3, rel=0.05)
    assert tq("plan", HARMONIC)["disk_bytes"] < 8e9
