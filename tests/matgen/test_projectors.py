import numpy as np
import pytest
import scipy.stats
from skimage.data import shepp_logan_phantom

import oracles
from helpers import FAN, error, geometry, matrix_of, noted, save, tq

PROJECTORS = ["joseph", "siddon", "strip"]


def project(image, *options):
    tq("simulate --geometry g.ini -o s.npy --force --images", save("i.npy", image), *options)
    return np.load("s.npy")


@pytest.mark.parametrize("size,center", [(16, None), (17, 9.3)])
@pytest.mark.parametrize(
    "ours,theirs,fan",
    [
        ("joseph", "linear", None),
        ("siddon", "line", None),
        ("strip", "strip", None),
        ("siddon", "line_fanflat", (60, 110)),
    ],
)
def test_matrix_and_sinogram_agree_with_astra(ours, theirs, fan, size, center):
    rng = np.random.default_rng(size)
    angles, spacing = rng.uniform(-200, 400, 23), 1.5 if fan else 0.83
    keys = (FAN if fan else {}) | ({"center": center} if center else {})
    geometry(
        angles=angles, detectors=22, detector_spacing=spacing, size=size, pixel_size=0.9,
        support="square", projector=ours, **keys,
    )  # fmt: skip
    expected = oracles.astra_matrix(theirs, size, 0.9, 22, spacing, angles, center, fan)
    assert error(matrix_of().toarray(), expected.toarray()) < 1e-4  # ASTRA works in float32
    image = rng.random((size, size))
    assert error(project(image).ravel(), expected @ image.ravel()) < 1e-5


@pytest.mark.parametrize("projector", PROJECTORS)
@pytest.mark.parametrize("beam", ["parallel", "flat", "curved"])
def test_ellipse_agrees_with_closed_form(projector, beam):
    fan = None if beam == "parallel" else (60, 110)
    keys = FAN | {"detector_shape": beam} if fan else {}
    spacing, shape = 0.8 if fan else 0.4, (14, 7, 4, -3, 25)
    geometry(
        count=30, arc=-360, first=7, detectors=140, detector_spacing=spacing, center=66.3,
        size=200, pixel_size=0.25, projector=projector, **keys,
    )  # fmt: skip
    lines = oracles.rays(
        7 - 12 * np.arange(30), (np.arange(140) - 66.3) * spacing, fan, beam == "curved"
    )
    sinogram = project(oracles.ellipse_image(200, 0.25, *shape))
    assert error(sinogram, oracles.ellipse_chords(*lines, *shape)) < 0.01


def test_analytic_disc_is_the_closed_form():
    geometry(count=9, detectors=40, detector_spacing=1.5, size=32, pixel_size=1, **FAN)
    tq("simulate --geometry g.ini --phantom disc --analytic --precision double -o s.npy")
    lines = oracles.rays(40 * np.arange(9), (np.arange(40) - 19.5) * 1.5, (60, 110))
    assert error(np.load("s.npy"), oracles.ellipse_chords(*lines, 12.8, 12.8)) < 1e-12


def test_shepp_logan_matches_scikit_image_and_its_own_closed_form():
    geometry(count=12, detectors=400)
    tq("simulate --geometry g.ini -o s.npy --truth t.npy")
    tq("simulate --geometry g.ini -o a.npy --analytic")
    assert np.mean(np.abs(np.load("t.npy") - shepp_logan_phantom()) < 0.01) > 0.98
    assert error(np.load("s.npy"), np.load("a.npy")) < 0.02


def test_stack_has_different_slices_that_project_to_its_sinograms():
    geometry(count=12, detectors=32)
    tq("simulate --geometry g.ini --slices 40 -o s.npy --truth t.npy")
    truth, sinograms = np.load("t.npy"), np.load("s.npy")
    assert truth.shape == (40, 32, 32) and sinograms.dtype == np.float32
    assert truth[0].sum() < 0.7 * truth[20].sum()
    assert error(sinograms.reshape(40, -1), truth.reshape(40, -1) @ matrix_of().T) < 1e-7


@pytest.mark.parametrize("photons", [6, 40, 10000])
def test_noise_is_poisson(photons):
    geometry(count=400, detectors=250, size=4)
    counts = photons * np.exp(-project(np.zeros((4, 4)), "--photons", photons)).ravel()
    counts = np.floor(counts + 1e-6)  # half a photon stands for none
    edges = np.unique(scipy.stats.poisson.ppf(np.linspace(0.01, 0.99, 30), photons))
    expected = np.diff(np.r_[0, scipy.stats.poisson.cdf(edges, photons), 1]) * counts.size
    seen = np.bincount(np.searchsorted(edges, counts))
    assert scipy.stats.chisquare(seen, expected).pvalue > 1e-3


def test_noise_follows_the_seed_and_warns_of_starved_rays():
    geometry(count=8, detectors=64)
    first, same, other = (
        project(np.full((2, 64, 64), 0.01), "--photons 100 --seed", seed) for seed in (1, 1, 2)
    )
    assert (first == same).all() and (first != other).any() and (first[0] != first[1]).any()
    assert noted(tq("simulate --geometry g.ini --photons 10 -o dark.npy"), "no photon")


@pytest.mark.parametrize("detectors", [8, 9])
def test_axis_parallel_rays_have_their_chord_lengths(detectors):
    tiny = np.degrees(1e-9)
    geometry(
        angles=[0, 45, 90, tiny, -tiny, 135], detectors=detectors, size=12, pixel_size=1,
        support="square", projector="siddon",
    )  # fmt: skip
    t = np.arange(detectors) - (detectors - 1) / 2
    straight, diagonal = np.full(detectors, 12), 12 * np.sqrt(2) - 2 * np.abs(t)
    expected = [straight, diagonal, straight, straight, straight, diagonal]
    np.testing.assert_allclose(project(np.ones((12, 12))), expected, rtol=1e-9)


def test_ray_along_a_pixel_edge_is_shared_evenly():
    geometry(count=1, detectors=1, size=2, pixel_size=1, support="square", projector="siddon")
    np.testing.assert_array_equal(matrix_of().toarray(), [[0.5] * 4])


@pytest.mark.parametrize("projector", PROJECTORS)
def test_wide_fan_has_no_negative_weights_or_jumps(projector):
    geometry(
        beam="fan", source_to_axis=40, source_to_detector=80, detectors=61, detector_spacing=1.514,
        count=81, first=44, step=0.025, size=32, projector=projector,
    )  # fmt: skip
    assert matrix_of().data.min() > 0
    y, x = np.mgrid[:32, :32] - 15.5
    sinogram = project(np.exp(-((x - 3) ** 2 + y**2) / 30))
    assert np.abs(np.diff(sinogram, axis=0)).max() < 0.004 * sinogram.max()
