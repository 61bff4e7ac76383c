"""--smooth, and the picture that stays the same whichever way auto makes it."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

import foams
import oracles
import polar
from helpers import (
    error,
    fails,
    geometry,
    noted,
    on_a_terminal,
    plain_build,
    recon,
    save,
    solve,
    tq,
)

HARMONIC = "--geometry g.ini --method harmonic"
FAN = {"beam": "fan", "source_to_axis": 300, "source_to_detector": 600, "detector_spacing": 2}


def width_at_half_height(image, row, column):
    radii, turn = np.arange(0, 12, 0.02), np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
    at = [row + radii * np.sin(turn), column + radii * np.cos(turn)]
    profile = map_coordinates(image.astype(float), at, order=5).mean(0)
    return 2 * radii[np.argmax(profile < profile[0] / 2)]


@pytest.mark.parametrize("pixels", [2.2, 5])
@pytest.mark.parametrize(
    "method,keys",
    [("harmonic", {}), ("fbp", {}), ("fft-ml", {}), ("harmonic", FAN), ("fbp", FAN)],
    ids=["harmonic", "fbp", "fft-ml", "harmonic of a fan", "fbp of a fan"],
)
def test_a_point_comes_out_as_wide_as_asked(method, keys, pixels):
    angles = np.arange(300) * 1.2 if keys else np.arange(200) * 0.9
    geometry(angles=angles, detectors=129, size=129, pixel_size=1, **keys)
    rays = ((np.arange(8 * 129) + 0.5) / 8 - 64.5) * keys.get("detector_spacing", 1)
    lines = oracles.rays(angles, rays, (300, 600) if keys else None)
    b = oracles.ellipse_chords(*lines, 0.3, 0.3, 21, 13).reshape(-1, 129, 8).mean(2)
    x, report = recon(b.astype(np.float32), "--geometry g.ini --smooth", pixels, "--method", method)
    assert report["smooth"] == pytest.approx(pixels, rel=0.01)
    assert width_at_half_height(x, 64 - 13, 64 + 21) == pytest.approx(pixels, rel=0.1)


def test_one_factor_serves_every_level_of_noise_and_every_sharpness():
    angles = np.arange(180.0)
    geometry(angles=angles, detectors=192)
    clean, widths = foams.project(foams.foam(192), angles, 192), []
    inside = np.pad(oracles.disc(180), 6)  # the two treat the noise of the last rings differently
    for photons in (1e6, 3000, 100):
        b = foams.with_noise(clean, photons)
        x, report = recon(b, HARMONIC)
        widths.append(report["smooth"])
        tq("factor -o own --force --lambda", report["lambda"], HARMONIC)
        assert error(x[inside], solve("own", b)[0][inside]) < 0.01
    assert widths[0] < widths[1] < widths[2]
    assert recon(b, HARMONIC, "--smooth 3")[1]["reused"] and len(tq("cache")["factors"]) == 1
    summary = on_a_terminal(*f"recon scan.npy -o y.npy --smooth 3 {HARMONIC}".split())
    assert any("3.00 pixels wide" in line for line in summary)


@pytest.mark.parametrize(
    "angles,radius,keys",
    [
        (np.arange(24) * 7.5, None, {}),
        (np.arange(240) * 1.5, None, FAN | {"detectors": 132}),
        (np.arange(32) * 11.25, None, FAN | {"detectors": 132}),
        (np.arange(240) * 1.5, None, {"detectors": 80, "center": 11.3}),
        (np.arange(180.0), 100, {}),
    ],
    ids=["few views", "fan", "sparse fan", "half acquisition", "wide object"],
)
def test_smoothing_the_views_does_as_well_as_a_factor_for_that_lambda(angles, radius, keys):
    b, inside = polar.scan(angles, 128, radius, **keys), oracles.disc(128)
    b += np.random.default_rng(0).normal(0, 0.03 * b.max(), b.shape)
    x, report = recon(b, HARMONIC, "--smooth 3")
    own = recon(b, HARMONIC, "--lambda", report["lambda"])[0]
    truth = polar.phantom(128, radius)[inside]
    assert error(x[inside], truth) < 1.03 * error(own[inside], truth)


@plain_build
@pytest.mark.parametrize("photons", [20000, 1500])
def test_auto_grids_where_no_factor_would_pay_and_gives_the_same_picture(photons):
    angles = np.arange(720) * 0.25
    geometry(angles=angles, detectors=640, center=323.2)
    b = foams.with_noise(foams.project(foams.foam(640, seed=5), angles, 640, 3.7), photons)
    gridded, first = recon(b, "--geometry g.ini")
    assert first["method"] == "fbp" and noted(first, "no factor would pay")
    assert not tq("cache")["factors"]
    factored, second = recon(b, HARMONIC)
    assert first["smooth"] == second["smooth"] and error(gridded, factored) < 0.01


def test_solve_smooths_further_but_cannot_sharpen():
    b = polar.scan(np.arange(90) * 2.0, 64)
    assert tq("factor -o F --smooth 2", HARMONIC)["smooth"] == pytest.approx(2, rel=0.01)
    x, report = solve("F", b, "--smooth 3.5")
    tq("factor -o G --smooth 3.5", HARMONIC)
    assert report["smooth"] == pytest.approx(3.5, rel=0.01) and error(x, solve("G", b)[0]) < 0.01
    fails("solve F b.npy -o y.npy --smooth 1.6", says="no point narrower than 2.0", code=2)


@pytest.mark.parametrize(
    "options,says",
    [
        ("--smooth 0.5", "no point narrower than"),
        ("--smooth 500", "from 1 to 100"),
        ("--smooth 2 --lambda 0.1", "only one of them"),
        ("--smooth 2 --method fbp --filter hann", "only one of them"),
        ("--smooth 2 --method mlem", "takes no --smooth"),
    ],
)
def test_a_sharpness_that_cannot_be_given_is_refused(options, says):
    save("s.npy", polar.scan(np.arange(30) * 6.0, 16))
    fails("recon s.npy -o x.npy --geometry g.ini", options, says=says, code=2)
