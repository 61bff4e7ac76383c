"""Filtered back-projection, and what every method must get right about scale and place."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter
from skimage.transform import iradon

import oracles
import polar
from helpers import error, geometry, recon, save, tq

FAN = {"beam": "fan", "source_to_axis": 110, "source_to_detector": 200, "detector_spacing": 1.2}
METHODS = [
    "direct",
    "lsqr",
    "mlem",
    "osem",
    "mapem",
    "art",
    "sart",
    "sirt",
    "asd-pocs",
    "fbp",
    "harmonic",
]


@pytest.mark.parametrize(
    "keys,angles",
    [
        ({}, np.arange(180.0)),
        ({}, np.arange(181.0)),
        ({}, np.arange(0, -230, -1.0)),
        ({}, np.arange(400) * 137.50776),
        ({"center": 57.3}, np.arange(180.0)),
        ({"center": 14.3}, np.arange(361.0)),
        (FAN, np.arange(360.0)),
        (FAN | {"center": 100.4}, np.arange(720.0)),
        (FAN, 17 + np.arange(226.0)),
        (FAN | {"detector_shape": "curved"}, np.arange(360.0)),
        (FAN | {"detector_shape": "curved"}, 300 - np.arange(230.0)),
    ],
)
def test_closed_form_ellipses_come_back(keys, angles):
    keys = {"detector_spacing": 0.65} | keys
    geometry(angles=angles, detectors=128, size=64, pixel_size=1, **keys)
    positions = (np.arange(128) - keys.get("center", 63.5)) * keys["detector_spacing"]
    lines = oracles.rays(
        angles, positions, (110, 200) if "beam" in keys else None, "detector_shape" in keys
    )
    shapes = [(26, 19, 1, -2, 30), (6, 6, 9, 4, 0)]
    sinogram = sum(oracles.ellipse_chords(*lines, *s) for s in shapes)
    truth = sum(oracles.ellipse_image(64, 1, *s) for s in shapes)
    x = recon(
        np.array([sinogram] * 9) * np.arange(1, 10)[:, None, None], "--geometry g.ini --method fbp"
    )[0]
    assert error(x[8] / 9, truth) < 0.05 and error(x[2] / 3, x[8] / 9) < 1e-12
    flat = oracles.ellipse_image(64, 1, 6, 6, -10, -6) == 1
    assert x[0][flat].mean() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("name", ["ramp", "shepp-logan", "cosine", "hamming", "hann"])
def test_filters_agree_with_scikit_image(name):
    geometry(count=90, detectors=65)
    tq("simulate --geometry g.ini -o s.npy --precision double")
    expected = iradon(np.load("s.npy").T, 2.0 * np.arange(90), filter_name=name)
    x = recon("s.npy", "--geometry g.ini --method fbp --filter", name)[0]
    inner = oracles.ellipse_image(65, 1, 31, 31) == 1
    assert error(x[inner], expected[inner]) < (0.01 if name.startswith("ha") else 1e-6)
    assert recon("s.npy", "--geometry g.ini --method fbp --nonnegative")[0].min() == 0


@pytest.mark.parametrize("method", METHODS)
def test_scale_does_not_depend_on_the_number_of_views(method):
    square = np.pad(np.full((16, 16), 0.5), 8)
    for views in (90, 180, 360):
        geometry(count=views, detectors=32, detector_spacing=0.3)
        tq("simulate --geometry g.ini -o s.npy --force --images", save("i.npy", square))
        x = recon("s.npy", "--geometry g.ini --method", method)[0]
        assert x[11:21, 11:21].mean() == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("method", ["direct", "sirt", "fbp"])
def test_units_scale_the_image_exactly(method):
    images = []
    for mm in (1, 0.1):
        geometry(
            beam="fan",
            source_to_axis=100 * mm,
            source_to_detector=700 * mm,
            detectors=41,
            detector_spacing=5 * mm,
            count=60,
            size=32,
            pixel_size=mm * 25 / 32,
        )
        disc = "--phantom disc --analytic --precision double"
        tq("simulate --geometry g.ini -o s.npy --force", disc, "--scale", 0.02 / mm)
        assert np.load("s.npy")[:, 20] == pytest.approx(0.4)
        images.append(recon("s.npy", "--geometry g.ini --method", method)[0])
    assert error(images[1], 10 * images[0]) < 1e-10
    assert images[0][12:20, 12:20].mean() == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("method", ["direct", "mlem", "fbp"])
@pytest.mark.parametrize("detectors", [32, 33])
def test_a_centred_disc_stays_centred(method, detectors):
    geometry(count=48, detectors=detectors, size=32)
    chords = oracles.ellipse_chords(
        *oracles.rays(3.75 * np.arange(48), np.arange(detectors) - (detectors - 1) / 2), 9, 9
    )
    x = recon(chords, "--geometry g.ini --method", method)[0]
    np.testing.assert_allclose((np.mgrid[:32, :32] * x).sum(axis=(1, 2)) / x.sum(), 15.5, atol=1e-6)


@pytest.mark.parametrize("projector", ["joseph", "siddon", "strip"])
@pytest.mark.parametrize("method", ["direct", "sart", "fbp"])
def test_the_letter_f_is_never_flipped(projector, method):
    letter, angles = oracles.letter_f(32), 5.0 * np.arange(72)
    a = oracles.astra_matrix("line_fanflat", 32, 1, 64, 1.2, angles, fan=(110, 200))
    geometry(count=72, detectors=64, size=32, pixel_size=1, projector=projector, **FAN)
    x = recon((a @ letter.ravel()).reshape(72, 64), "--geometry g.ini --method", method)[0]
    assert ((x > 0.5) == letter).all()


WIDE_FAN = {"beam": "fan", "source_to_axis": 500, "source_to_detector": 1000, "detector_spacing": 2}


@pytest.mark.parametrize(
    "size,angles,keys,options",
    [
        (256, np.arange(300) * 0.6, {}, ""),
        (257, 70 - np.arange(181.0), {"center": 120.3}, "--filter hann"),
        (256, np.arange(300) * 137.508, {"support": "square"}, "--nonnegative"),
        (260, np.arange(500) * 0.72, {"detectors": 160, "center": 20.6}, ""),
        (256, np.arange(300) * 0.6, {"detectors": 100, "detector_spacing": 2.6}, ""),
        (256, np.arange(300) * 0.6, {"detectors": 380, "detector_spacing": 0.7}, ""),
        (256, np.arange(500) * 0.72, WIDE_FAN | {"detectors": 270}, "--filter cosine"),
        (256, np.arange(300) * 0.72, WIDE_FAN | {"detector_shape": "curved"}, ""),
    ],
)
def test_gridding_has_no_bias_or_cupping_against_direct_sums(size, angles, keys, options):
    b, command = polar.scan(angles, size, **keys), f"--geometry g.ini --method fbp {options}"
    x, report = recon(np.array([b, 0 * b, 3 * b]), command)
    sums, truth = recon(b, command, "--precision double")[0], polar.phantom(size)
    assert report["precision"] == "single" and not x[1].any() and error(x[2] / 3, x[0]) < 1e-5
    assert 0 < error(x[0], sums) < 0.04 and error(x[0], truth) < 1.1 * error(sums, truth)
    assert abs(uniform_filter(x[0] - sums, 24)).max() < (0.01 if "nonn" in options else 0.003)
