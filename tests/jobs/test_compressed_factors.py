"""Format version 3: against the dense factor, and against the manual's account of its bytes."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import factor_file
import foams
import polar
from helpers import ROOT, error, fails, geometry, plain_build, recon, save, solve, tq

HARMONIC = "--geometry g.ini --method harmonic"
FAN = {"beam": "fan", "source_to_axis": 400, "source_to_detector": 800, "detector_spacing": 2}


def version_of(factor):
    return json.loads(Path(factor, "manifest.json").read_text())["version"]


@pytest.mark.parametrize(
    "keys,options,tolerance",
    [
        ({"count": 100, "detectors": 270}, "", 1e-3),
        ({"count": 9, "detectors": 150}, "--tile 70 --factor-tolerance 0.02", 0.02),
        ({"count": 90, "detectors": 141} | FAN, "--factor-tolerance 1e-5", 1e-5),
    ],
)
def test_the_stored_pieces_are_the_dense_panels_within_the_tolerance(keys, options, tolerance):
    geometry(**keys)
    assert tq("factor -o F", HARMONIC, options)["factor_tolerance"] == tolerance
    tq("factor -o dense --factor-tolerance 0", HARMONIC)
    assert (version_of("F"), version_of("dense")) == (3, 2)
    errors = []
    for (_, ring, panel), (_, _, exact) in zip(*map(factor_file.read, ("F", "dense")), strict=True):
        weight = 1 if ring is None else np.sqrt(ring + np.arange(exact.shape[1]) + 0.5)
        errors.append(error(panel * weight, exact * weight))
    assert tolerance / 100 < np.percentile(errors, 90) and max(errors) < 1.4 * tolerance + 1e-5


@pytest.mark.parametrize("kernels", ["", "avx2", "blas"])
@pytest.mark.parametrize("slices", [1, 7, 37])
def test_each_kernel_gives_the_dense_factors_image(kernels, slices):
    geometry(count=60, detectors=171)
    b = np.random.default_rng(slices).normal(size=(slices, 60, 171)).astype(np.float32)
    exact = recon(b, HARMONIC, "--lambda 0.03 --factor-tolerance 0")[0]
    tq("factor -o F --lambda 0.03", HARMONIC)
    tq("solve F scan.npy -o y.npy", env=os.environ | {"TOMOQR_KERNELS": kernels})
    assert 1e-5 < max(map(error, np.load("y.npy"), exact)) < 1.5e-3


@plain_build
@pytest.mark.parametrize("views", [360, 45])
def test_a_foam_keeps_its_image_in_about_half_the_bytes(views):
    angles = np.arange(views) * 180 / views
    geometry(angles=angles, detectors=400)
    clean = foams.project(foams.foam(400), angles, 400)
    b = np.array([clean, foams.with_noise(clean, 2000)])
    small, dense = tq("factor -o F", HARMONIC), tq("factor -o D --factor-tolerance 0", HARMONIC)
    assert small["disk_bytes"] < 0.55 * dense["disk_bytes"]
    assert tq("plan", HARMONIC)["disk_bytes"] == pytest.approx(small["disk_bytes"], rel=0.3)
    assert max(map(error, solve("F", b)[0], solve("D", b)[0])) < 1e-3


def test_double_precision_is_dense_and_a_released_factor_is_not_made_again():
    geometry(count=30, detectors=32)
    assert tq("factor -o D --precision double", HARMONIC)["factor_tolerance"] == 0
    tq("factor -o F --factor-tolerance 0", HARMONIC)
    assert tq("factor -o F", HARMONIC)["reused"] and version_of("F") == version_of("D") == 2
    fails("factor -o F --factor-tolerance 0.01", HARMONIC, says="another problem")


@pytest.mark.parametrize(
    "options,says",
    [
        (f"{HARMONIC} --factor-tolerance 0.5", "--factor-tolerance"),
        (f"{HARMONIC} --factor-tolerance 1e-3 --precision double", "--precision double"),
        ("--geometry g.ini --method fbp --factor-tolerance 1e-3", "takes no --factor-tolerance"),
        ("--geometry g.ini --method direct --factor-tolerance 0", "takes no --factor-tolerance"),
    ],
)
def test_a_tolerance_that_cannot_be_kept_is_refused(options, says):
    save("s.npy", polar.scan(np.arange(30) * 6.0, 16))
    fails("recon s.npy -o x.npy", options, says=says, code=2)


@plain_build
def test_a_factor_that_fits_is_read_once_and_one_that_does_not_is_streamed():
    b = polar.scan(np.arange(40) * 4.5, 500)
    size = tq("factor -o F", HARMONIC)["disk_bytes"]
    b = b * np.linspace(1, 2, 300, dtype=np.float32)[:, None, None]
    kept, once = solve("F", b, "--memory 400M")
    streamed, often = solve("F", b, "--memory 64M")
    assert once["bytes_read"] < 1.05 * size < 2 * size < often["bytes_read"]
    assert error(streamed, kept) < 1e-5


@pytest.mark.parametrize("name", ["parallel", "fan"])
def test_version_3_fixtures(name):
    shutil.unpack_archive(ROOT / "tests/fixtures/factors-v3.tar.gz", ".")
    assert version_of(name) == 3
    tq("simulate --geometry", f"{name}.ini", "-o s.npy --truth t.npy --phantom disc --analytic")
    x = solve(name, np.load("s.npy"))[0]
    assert error(x, np.load(f"{name}.npy")) < 1e-3 and error(x, np.load("t.npy")) < 0.3
    assert tq("verify", name)["error"] < 2e-3
