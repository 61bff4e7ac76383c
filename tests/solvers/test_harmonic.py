"""The harmonic method's images: against its own model solved densely, closed forms, and LSQR."""

import numpy as np
import pytest
import scipy.linalg
from scipy.ndimage import binary_erosion

import oracles
import polar
from helpers import error, geometry, noted, peak_bytes, plain_build, recon, save, solve, tq

HARMONIC = "--geometry g.ini --method harmonic"
HALF, FULL = np.arange(60) * 3.0, np.arange(144) * 2.5
FAN = {"beam": "fan", "source_to_axis": 130, "source_to_detector": 260, "detector_spacing": 2}
RNG = np.random.default_rng(0)


def dense_matrix(model, angles, bins, fan, curved):
    positions = np.arange(bins) - (bins - 1) / 2
    spacing = fan[1] / fan[0] if fan else 1
    lines = (oracles.rays(angles, (positions + d) * spacing, fan, curved) for d in (-0.25, 0.25))
    return sum(polar.matrix(model, *np.broadcast_arrays(*line)) for line in lines) / 2


@pytest.mark.parametrize(
    "views,arc,fan,penalty,options",
    [
        (12, 180, None, "gradient", ""),
        (5, -180, None, "identity", "--precision double"),
        (3, 180, None, "gradient", "--tile 2"),
        (15, 360, "flat", "gradient", "--tile 4"),
        (8, -360, "curved", "identity", ""),
    ],
)
def test_it_solves_its_model_as_one_dense_problem_does(views, arc, fan, penalty, options):
    angles, distances = 11 + np.arange(views) * arc / views, fan and (30, 60)
    keys = {"beam": "fan", "source_to_axis": 30, "source_to_detector": 60, "detector_spacing": 2}
    keys = keys | {"detector_shape": fan} if fan else {}
    geometry(angles=angles, detectors=12, size=11, pixel_size=1, **keys)
    b = np.random.default_rng(views).random((3, views, 12))
    tq("factor -o F --lambda 0.1", HARMONIC, "--penalty", penalty, options)
    x, report = solve("F", b)
    model = report["model"]
    a = dense_matrix(model, angles, 12, distances, fan == "curved")
    p = scipy.linalg.block_diag(*polar.penalty(model, penalty == "gradient"))
    c = np.linalg.solve(a.T @ a + model["weight"] * model["views"] * p, a.T @ b.reshape(3, -1).T)
    rows, columns = np.mgrid[-5:6, -5:6]
    expected = (polar.values(model, columns, -rows) @ c).T.reshape(3, 11, 11) * oracles.disc(11)
    expected[:, 5, 5] = x[:, 5, 5]  # the angle has no value there
    assert error(x, expected) < 4e-3
    misfit = np.linalg.norm(a @ c - b.reshape(3, -1).T, axis=0) / np.linalg.norm(b, axis=(1, 2))
    assert np.mean(report["residuals"]) == pytest.approx(misfit.mean(), rel=0.25)


@pytest.mark.parametrize("keys,arc", [({}, 180), (FAN, 360)])
def test_a_strong_penalty_leaves_the_adjoint_of_the_projection(keys, arc):
    """(A'A + mu)^-1 A' tends to A' / mu, so <A f, b> = mu <f, x> for a smooth f."""
    angles = np.arange(90) * arc / 90
    geometry(angles=angles, detectors=64, size=64, pixel_size=1, **keys)
    fan, positions = keys and (130, 260), (np.arange(64) - 31.5) * keys.get("detector_spacing", 1)
    point, direction = oracles.rays(angles, positions, fan or None)
    away = point - [9, -5]
    distance = away[..., 0] * direction[..., 1] - away[..., 1] * direction[..., 0]
    projection = 4 * np.sqrt(2 * np.pi) * np.exp(-(distance**2) / 32)
    rows, columns = np.mgrid[:64, :64] - 31.5
    f = np.exp(-((columns - 9) ** 2 + (rows - 5) ** 2) / 32)
    b = RNG.normal(size=(90, 64)) + np.sin(np.radians(3 * angles))[:, None] + 0.2
    x, report = recon(b, HARMONIC, "--penalty identity --lambda 300")
    mu = report["model"]["weight"] * report["model"]["views"]
    assert mu * (f * x).sum() == pytest.approx((projection * b).sum(), rel=5e-3)


SCANS = {
    "half a turn": (HALF, {}),
    "few views": (HALF[::3], {}),
    "backwards from 37": (37 - HALF, {"center": 29.3}),
    "repeated end": (np.linspace(0, 180, 61), {}),
    "full turn": (FULL, {"center": 33.5}),
    "odd full turn": (np.arange(75) * 4.8, {}),
    "three turns": (np.arange(300) * 3.6, {}),
    "half acquisition": (FULL, {"detectors": 40, "center": 6.3}),
    "odd half acquisition": (np.arange(125) * -2.88, {"detectors": 40, "center": 34.2}),
    "jitter": (HALF + RNG.normal(0, 0.25, 60), {}),
    "a little short": (np.linspace(0, 175, 60), {}),
    "missing views": (np.delete(HALF, [9, 31]), {}),
    "shuffled": (RNG.permutation(HALF), {}),
    "200 degrees": (np.arange(87) * 2.3, {}),
    "coarse detector": (HALF, {"detectors": 40, "detector_spacing": 1.6}),
    "fine detector": (HALF[::2], {"detectors": 150, "detector_spacing": 0.43}),
    "fan": (FULL, FAN | {"detectors": 68}),
    "curved fan": (20 - FULL, FAN | {"detectors": 70, "center": 36.5, "detector_shape": "curved"}),
    "short fan": (FULL[:86], FAN | {"detectors": 68}),
    "offset fan": (FULL, FAN | {"detectors": 44, "center": 8.2}),
}


@pytest.mark.parametrize("name", SCANS)
def test_the_phantom_comes_back_as_well_as_by_lsqr(name):
    angles, keys = SCANS[name]
    b, truth = polar.scan(angles, 64, **keys), polar.phantom(64)
    x, report = recon(b, HARMONIC)
    pixels = recon(b, "--geometry g.ini --method lsqr --exact-rays --lambda", report["lambda"])[0]
    assert report["method"] == "harmonic" and error(x, truth) < 1.05 * error(pixels, truth)
    assert x[binary_erosion(truth == 1, iterations=3)].mean() == pytest.approx(1, abs=0.005)
    assert report["residuals"][0] < 0.03


@pytest.mark.parametrize("size", [1, 2, 17, 50, 129])
def test_any_image_size_keeps_the_scale_and_the_place(size):
    geometry(count=90, detectors=64, detector_spacing=0.5)
    lines = oracles.rays(np.arange(90) * 2.0, (np.arange(64) - 31.5) / 2)
    x = recon(0.3 * oracles.ellipse_chords(*lines, 9, 9, 4, 2), HARMONIC, "--size", size)[0]
    truth = 0.3 * oracles.ellipse_image(size, 32 / size, 9, 9, 4, 2)
    assert x.shape == (size, size) and np.isfinite(x).all()
    if size > 2:
        assert error(x, truth) < 0.12 and x.sum() == pytest.approx(truth.sum(), rel=0.01)


def test_a_square_support_and_a_small_region():
    geometry(count=120, detectors=92, size=64, pixel_size=1, support="square")
    b = oracles.ellipse_chords(*oracles.rays(np.arange(120) * 1.5, np.arange(92) - 45.5), 40, 38)
    assert error(recon(b, HARMONIC)[0], oracles.ellipse_image(64, 1, 40, 38)) < 0.04
    geometry(count=120, detectors=92, size=30, pixel_size=1)
    np.testing.assert_allclose(recon(b, HARMONIC)[0][oracles.disc(30)], 1, atol=0.01)


def test_an_object_wider_than_the_detector_gets_no_bright_rim():
    b, inside = polar.scan(np.arange(120) * 1.5, 64, radius=53), oracles.disc(64)
    truth = polar.phantom(64, radius=53)
    x, report = recon(b, HARMONIC)
    assert report["model"]["rings"] > report["model"]["shown_rings"]
    assert error(x[inside], truth[inside]) < 0.1
    assert error(recon(b, "--geometry g.ini --method lsqr")[0][inside], truth[inside]) > 0.3


@plain_build
@pytest.mark.parametrize("size", [301, 420])
def test_no_spot_at_the_axis_and_no_seam_between_belts(size):
    angles = np.radians(np.arange(size) * 180 / size)[:, None]
    geometry(count=size, detectors=size)
    at, width = np.arange(size) - (size - 1) / 2, size / 9
    b = width * np.sqrt(2 * np.pi) * np.exp(-((at - 20 * np.cos(angles)) ** 2) / (2 * width**2))
    truth = np.exp(-((at - 20) ** 2 + at[:, None] ** 2) / (2 * width**2))
    inner = oracles.ellipse_image(size, 1, 0.48 * size, 0.48 * size, samples=1) == 1
    assert abs(recon(b, HARMONIC)[0] - truth)[inner].max() < 1e-3


def test_lambda_holds_the_resolution_and_follows_the_noise():
    for size in (147, 588):
        geometry(count=size, detectors=size)
        assert tq("plan", HARMONIC)["lambda"] == 0.03 * (147 / size) ** 0.5
    b, truth = polar.scan(np.arange(150) * 1.2, 147), polar.phantom(147)
    assert recon(b, HARMONIC)[1]["lambda"] == 0.03
    b += RNG.normal(0, 0.05 * b.max(), b.shape)
    x, report = recon(b, HARMONIC)
    errors = {
        k: error(recon(b, HARMONIC, "--lambda", 0.03 * k)[0], truth) for k in (1, 2, 4, 8, 16)
    }
    assert report["lambda"] / 0.03 in (4, 8) and error(x, truth) < 1.05 * min(errors.values())
    assert recon(1e-6 * b, HARMONIC)[1]["lambda"] == report["lambda"]


def test_a_wrong_centre_shows_in_the_residual_of_a_full_turn():
    b = polar.scan(FULL, 64)
    assert noted(recon(b, HARMONIC, "--center 34")[1], "fit their data badly")
    assert not recon(np.zeros_like(b), HARMONIC)[0].any()


def test_every_slice_of_many_batches_is_its_own():
    b = polar.scan(HALF[::2], 24)
    scales = np.arange(1, 601, dtype=np.float32)[:, None, None]
    x, report = recon(b * scales, HARMONIC, "--lambda 0.05")
    np.testing.assert_allclose(x / scales, x[[0] * 600], atol=2e-5)
    np.testing.assert_allclose(report["residuals"], report["residuals"][0], rtol=1e-3)


@plain_build
@pytest.mark.parametrize("threads", [1, 64])
def test_a_factor_and_a_study_larger_than_the_budget(threads):
    b = polar.scan(np.arange(40) * 4.5, 680)
    save("s.npy", np.array([b] * 150))
    peak, report = peak_bytes("recon s.npy -o x.npy --memory 96M", HARMONIC, "--threads", threads)
    assert peak < 96 << 20 < report["disk_bytes"]
    last = np.load("x.npy", mmap_mode="r")[-1].copy()
    assert error(last, recon(b, HARMONIC, "--memory 1G")[0]) < 1e-5
    assert error(last, polar.phantom(680)) < 0.15
