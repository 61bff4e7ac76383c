"""--method edges, and the preconditioner of lsqr."""

import faults
import numpy as np
import pytest
from scipy.optimize import minimize

import oracles
from helpers import error, fails, geometry, matrix_of, noted, peak_bytes, plain_build, recon, save

EDGES = "--geometry g.ini --method edges"


def ellipses(degrees, size, seed=0, center=None, detectors=None, fan=None, pixel=1.0, curved=False):
    """Closed-form views of a random object, with rays one unit apart at the axis, and its image."""
    detectors = detectors or size
    center = (detectors - 1) / 2 if center is None else center
    zoom = fan[1] / fan[0] if fan else 1
    positions = (np.arange(detectors)[:, None] - center + (np.arange(4) - 1.5) / 4).ravel() * zoom
    rays = oracles.rays(degrees, positions, fan, curved)
    sinogram = image = 0
    for density, x, y, a, b, turn in faults.random_object(
        np.random.default_rng(seed), 0.42 * size * pixel
    ):
        shape = (a, b, x, y, np.degrees(turn))
        sinogram = sinogram + density * oracles.ellipse_chords(*rays, *shape)
        image = image + density * oracles.ellipse_image(size, pixel, *shape, samples=4)
    return sinogram.reshape(len(degrees), detectors, 4).mean(2), image


def noisy(clean, share=0.02, seed=1):
    return np.random.default_rng(seed).normal(clean, share * clean.max())


def band_limited_matrix(degrees, size):
    """The documented model: pixels are waves up to the detector's limit, averaged over a bin."""
    f = (np.arange(400) + 0.5) / 800
    table = np.arange(0, 1.5 * size, 0.01)
    kernel = np.mean(np.sinc(f) * np.cos(2 * np.pi * f * table[:, None]), axis=1)
    k = np.arange(size) - (size - 1) / 2
    angle = np.radians(degrees)[:, None, None, None]
    away = k[:, None, None] - (k * np.cos(angle) - k[:, None] * np.sin(angle))
    return np.interp(abs(away), table, kernel).reshape(-1, size * size)


def minimiser(a, b, inside, weights, nonnegative, used=1):
    """By L-BFGS-B. `b` is [slice, ray]."""
    rounding = weights["rounding"]

    def huber(t):
        return np.where(t < rounding, t * t / (2 * rounding), t - rounding / 2).sum()

    def objective(values):
        x = np.zeros((len(b), *inside.shape))
        x[:, inside] = values.reshape(len(b), -1)
        residual = used * (x.reshape(len(b), -1) @ a.T - b)
        steps = [np.diff(x, axis=k, append=x.take([-1], k)) for k in range(3)]
        sizes = [abs(steps[0]), *2 * [np.hypot(steps[1], steps[2])]]
        factors = [weights["across_slices"], *2 * [weights["in_plane"]]]
        slope = (residual @ a).reshape(x.shape)
        for k in range(3):
            flow = factors[k] * steps[k] / np.maximum(sizes[k], rounding)
            slope -= np.diff(flow, axis=k, prepend=0)
        value = (
            (residual**2).sum() / 2 + factors[0] * huber(sizes[0]) + factors[1] * huber(sizes[1])
        )
        return value, slope[:, inside].ravel()

    count = len(b) * inside.sum()
    limits = {"maxiter": 4000, "ftol": 1e-13, "gtol": 1e-10}
    bounds = [(0, None)] * count if nonnegative else None
    found = minimize(
        objective, np.zeros(count), jac=True, method="L-BFGS-B", bounds=bounds, options=limits
    )
    images = np.zeros((len(b), *inside.shape))
    images[:, inside] = found.x.reshape(len(b), -1)
    return images


@pytest.mark.parametrize(
    "size, slices, options", [(32, 1, ""), (33, 1, "--allow-negative"), (24, 3, "")]
)
def test_it_reaches_the_minimiser_of_its_objective(size, slices, options):
    degrees = np.arange(14) * 111.246
    geometry(angles=degrees, detectors=size)
    b = noisy(np.array([ellipses(degrees, size)[0]] * slices), 0.04)
    x, report = recon(b, EDGES, "--as-is --iterations 600", options)
    weights = report["variation"]
    assert (weights["across_slices"] > 0) == (slices > 1)
    problem = band_limited_matrix(degrees, size), b.reshape(slices, -1), oracles.disc(size)
    assert error(x, minimiser(*problem, weights, not options)) < 0.004
    assert (x.min() < 0) == bool(options)
    assert error(recon(b, EDGES, "--as-is", options)[0], x) < 0.03


def test_rays_without_a_logarithm_get_no_weight():
    degrees = np.arange(20) * 9.0
    geometry(angles=degrees, detectors=32)
    b = noisy(ellipses(degrees, 32)[0])
    used = np.random.default_rng(0).random(b.shape) > 0.1
    used[3:9, 12:20] = False
    x, report = recon(np.exp(-b) * used, EDGES, "--as-is --values transmission --iterations 900")
    problem = band_limited_matrix(degrees, 32), b.reshape(1, -1), oracles.disc(32)
    assert error(x, minimiser(*problem, report["variation"], True, used.ravel())[0]) < 0.004


FAN = (150, 300)
SCANS = {
    "few views": (np.arange(24) * 7.5, {}, 0.12),
    "golden angle": (np.arange(30) * 111.246, {}, 0.12),
    "random angles": (np.random.default_rng(0).uniform(0, 360, 40), {}, 0.12),
    "three turns": (np.arange(72) * 15.0, {}, 0.14),
    "120 degrees": (np.arange(60) * 2.0, {}, 0.14),
    "half acquisition": (np.arange(91) * 360 / 91, {"detectors": 60, "center": 10.3}, 0.1),
    "fan": (np.arange(45) * -8.0, {"fan": FAN, "detectors": 104, "center": 49.2}, 0.1),
    "wide curved fan": (
        np.arange(60) * 6.0,
        {"fan": (75, 150), "detectors": 110, "curved": True},
        0.1,
    ),
    "short fan": (np.arange(45) * 5.0, {"fan": FAN, "detectors": 104}, 0.1),
    "coarse pixels": (np.arange(30) * 6.0, {"detectors": 192, "pixel": 2.0}, 0.1),
    "fine pixels": (np.arange(30) * 6.0, {"detectors": 48, "pixel": 0.5}, 0.16),
}


@pytest.mark.parametrize("name", SCANS)
def test_it_beats_least_squares_on_any_scanner(name):
    degrees, how, bound = SCANS[name]
    clean, truth = ellipses(degrees, 96, seed=len(name), **how)
    keys = {"detectors": clean.shape[1], "center": how.get("center", (clean.shape[1] - 1) / 2)}
    if "fan" in how:
        keys |= {
            "beam": "fan",
            "source_to_axis": how["fan"][0],
            "source_to_detector": how["fan"][1],
        }
        keys |= {"detector_spacing": 2, "detector_shape": "curved" if "curved" in how else "flat"}
    geometry(angles=degrees, size=96, pixel_size=how.get("pixel", 1), **keys)
    x, report = recon(noisy(clean), EDGES)
    assert not noted(report, "tolerance") and "misfit" not in str(report["findings"])
    least_squares = recon(noisy(clean), "--geometry g.ini --method lsqr --iterations 40")[0]
    assert error(x, truth) < min(bound, 0.8 * error(least_squares, truth))
    assert error(recon(noisy(clean), EDGES, "--iterations 200")[0], truth) < bound


def test_a_small_image_is_the_middle_of_the_whole():
    b = noisy(ellipses(np.arange(40) * 4.5, 96)[0])
    geometry(count=40, detectors=96)
    whole = recon(b, EDGES)[0]
    geometry(count=40, detectors=96, size=40, pixel_size=1)
    assert error(recon(b, EDGES)[0], whole[28:68, 28:68] * oracles.disc(40)) < 1e-6


@pytest.mark.parametrize("values, length", [(1e-12, 1), (1e15, 1), (1, 1e-4)])
def test_units_do_not_matter(values, length):
    b = noisy(ellipses(np.arange(30) * 6.0, 64)[0])
    geometry(count=30, detectors=64)
    expected = recon(b, EDGES)[0]
    geometry(count=30, detectors=64, detector_spacing=length)
    assert (
        error(recon(b * values, EDGES, "--values integrals")[0] * length / values, expected) < 1e-4
    )


@pytest.mark.parametrize("slices", [1, 3])
def test_empty_data_give_sensible_images(slices):
    geometry(count=30, detectors=64)
    shape, options = (slices, 30, 64), f"{EDGES} --as-is --values integrals"
    assert not recon(np.zeros(shape), options)[0].any()
    flat = recon(np.ones(shape), options)[
        0
    ]  # Abel's pair of a constant is 1 / (pi radius) at the axis
    assert flat[:, 24:40, 24:40].mean() == pytest.approx(1 / (np.pi * 32), rel=0.1)
    noise = np.random.default_rng(0).normal(size=shape)
    assert (
        recon(noise, options)[0].std()
        < 0.2 * recon(noise, "--geometry g.ini --method fbp --as-is")[0].std()
    )


def test_beta_scales_the_smoothing():
    geometry(count=30, detectors=64)
    b = noisy(ellipses(np.arange(30) * 6.0, 64)[0])
    runs = [recon(b, EDGES, "--beta", beta) for beta in (0.25, 1, 4)]
    weights = [report["variation"]["in_plane"] for _, report in runs]
    assert np.divide(weights, weights[1]) == pytest.approx([0.25, 1, 4])
    variation = [abs(np.diff(x)).sum() for x, _ in runs]
    assert variation[0] > 1.1 * variation[1] > 1.2 * variation[2]


def test_neighbours_help_in_a_volume_and_only_there():
    degrees = np.arange(30) * 6.0
    geometry(count=30, detectors=64)
    clean, truth = ellipses(degrees, 64)
    b = noisy(np.array([clean] * 10), 0.04)
    together, apart = (recon(b, EDGES, option)[0] for option in ("", "--separate-slices"))
    assert error(together, np.array([truth] * 10)) < 0.8 * error(apart, np.array([truth] * 10))
    assert error(apart[4], recon(b[4], EDGES)[0]) < 0.05  # they share the choice of a weight

    b = noisy(np.array([ellipses(degrees, 64, seed)[0] for seed in range(4)]))
    x, report = recon(b, EDGES)
    assert noted(report, "each is solved alone")
    assert error(x[2], recon(b[2], EDGES)[0]) < 0.05


@plain_build
def test_a_volume_is_the_same_in_any_budget():
    geometry(count=20, detectors=400)
    clean = ellipses(np.arange(20) * 9.0, 400)[0]
    save("s.npy", noisy(np.array([clean] * 40)).astype(np.float32))
    peak, report = peak_bytes("recon s.npy -o small.npy --memory 64M --iterations 20", EDGES)
    assert peak < 64 * 2**20 and report["bytes_written"] > 0
    np.testing.assert_array_equal(
        np.load("small.npy"), recon("s.npy", EDGES, "--iterations 20 --threads 3")[0]
    )


def test_auto_suggests_it_for_few_views_or_much_noise():
    for views, noise, suggested in [(120, 0.005, False), (16, 0.005, True), (120, 0.2, True)]:
        geometry(count=views, detectors=96)
        b = noisy(ellipses(np.arange(views) * 180 / views, 96)[0], noise)
        assert noted(recon(b, "--geometry g.ini")[1], "--method edges") == suggested


def test_options_of_other_methods_are_refused():
    geometry(count=8, detectors=16)
    command = f"recon {save('s.npy', np.ones((8, 16)))} -o x.npy"
    fails(command, EDGES, "--start s.npy", says="--start", code=2)
    fails(command, EDGES, "--lambda 1", says="--lambda", code=2)
    fails(command, "--method fbp --separate-slices", says="--separate-slices", code=2)


@pytest.mark.parametrize("precision, bound", [("double", 1e-6), ("single", 2e-3)])
def test_preconditioned_lsqr_finds_the_same_minimiser_sooner(precision, bound):
    degrees = np.arange(81) * 2.25
    geometry(angles=degrees, detectors=64, center=30.2)
    b = noisy(np.array([ellipses(degrees, 64, seed, center=30.2)[0] for seed in (0, 1)]))
    options = f"--geometry g.ini --method lsqr --exact-rays --precision {precision}"
    x, quick = recon(b, options)
    tolerance = 1e-9 if precision == "double" else 1e-5
    y, plain = recon(b, options, "--iterations 500 --tolerance", tolerance)
    assert max(quick["iterations"]) < 0.6 * min(plain["iterations"]) and error(x, y) < bound
    geometry(angles=degrees[:-1], detectors=64, center=30.2)
    expected = oracles.tikhonov(matrix_of(), b[:1, :-1], oracles.disc(64), 0.03)
    assert error(recon(b[:1, :-1], options)[0], expected) < bound
