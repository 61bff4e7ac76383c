"""Helical scans, and the FFT statistical method."""

import h5py
import numpy as np
import pytest

from helix import (
    HALF,
    path,
    pixel_means,
    positions,
    project,
    scanner,
    truth,
    with_path,
    worst_region,
)
from helpers import FAN, error, fails, geometry, noted, peak_bytes, plain_build, recon, save, tq

ROUTES = ["fft-ml", "direct"]


def simulate(keys, *options):
    tq("simulate --geometry", geometry(**keys), "-o s.npy --force", *options)


@pytest.mark.parametrize("shape", ["curved", "flat"])
def test_simulation_is_the_closed_form(shape):
    keys = scanner(5, 1, 2, z=30, size=24, detector_shape=shape, center=22.25, center_row=1.5)
    keys |= {"first": 40, "row_spacing": 9, "table_feed": 20, "slices": 3, "first_slice": 40}
    simulate(keys | {"slice_spacing": 4}, "--precision double --truth t.npy")
    assert error(np.load("s.npy"), project(keys)) < 1e-7
    assert np.allclose(np.load("t.npy"), truth(24, [40, 44, 48]))


@pytest.mark.parametrize("rows", [16, 64])
@pytest.mark.parametrize("method", ROUTES)
def test_uniform_regions_are_within_one_percent(method, rows):
    simulate(scanner(rows, z=-20, slices=3, slice_spacing=rows / 16))
    images, report = recon("s.npy", "--geometry g.ini --method", method)
    assert worst_region(images, positions(report)) < 0.01


@pytest.mark.parametrize("rows", [16, 64])
@pytest.mark.parametrize("method", ROUTES)
def test_features_lie_at_the_right_z(method, rows):
    """A ball 6 mm in radius, whose middle is 1 mm above that of the slices."""
    simulate(scanner(rows, turns=2.5 + 48 / rows, z=31, slices=19, slice_spacing=1))
    images, report = recon("s.npy", "--geometry g.ini --method", method)
    profile = images[:, 34:36, 31:33].mean((1, 2))
    profile -= profile.min()
    assert profile.max() == pytest.approx(0.1, rel=0.25)
    profile[profile < 0.02] = 0
    assert np.average(positions(report), weights=profile) == pytest.approx(0.25 * HALF, abs=0.2)


@pytest.mark.parametrize(
    "keys",
    [
        {"pitch": -0.6},
        {"step": -1.875, "first": 77},
        {"pitch": 1.4},
        {"pitch": 0.2, "turns": 7},
        {"detector_shape": "flat", "center": 65.25, "center_row": 3},
        {"rows": 1, "pitch": 1},
    ],
    ids=str,
)
def test_other_scanners(keys):
    keys = scanner(**{"rows": 8, "z": -20, "slices": 2} | keys)
    save("s.npy", project(keys))
    for method in ["fft-ml", "fbp"]:
        images, report = recon("s.npy", "--geometry", geometry(**keys), "--method", method)
        assert worst_region(images, positions(report)) < 0.015
        assert error(images, pixel_means(64, positions(report))) < 0.22


@pytest.mark.parametrize("method", ["fft-ml", "fbp"])
def test_a_listed_path_with_changing_speed(method):
    keys = scanner(16, turns=4, z=-80, size=32, first_slice=-85, slices=3, slice_spacing=10)
    keys |= {"row_spacing": 4.4, "table_feed": 23, "first_position": -126}
    degrees, z = path(keys)
    z = z + 6 * np.sin(degrees / 400)
    scan = project(keys, degrees, z)
    listed = recon(scan, "--geometry", with_path(keys, degrees % 360, z), "--method", method)[0]
    even = recon(project(keys), "--geometry", geometry(**keys), "--method", method)[0]
    mistaken = recon(scan, "--geometry g.ini --method", method)[0]
    assert error(listed, even) < error(mistaken, even) / 8


@plain_build
def test_noise_gives_a_lower_error_than_rebinned_fbp():
    simulate(scanner(size=96, slices=2), "--scale 0.02 --photons 200")
    errors = {}
    for options in ["", "--method fbp", "--method fbp --filter hann"]:
        images, report = recon("s.npy", "--geometry g.ini", options)
        errors[options] = error(images, 0.02 * pixel_means(96, positions(report)))
    assert min(errors, key=errors.get) == ""


def test_one_factor_solves_any_helical_study():
    keys = scanner(slices=4, size=32)
    tq("factor -o F --geometry", geometry(**keys))
    simulate(scanner(64, 1, z=-30, slices=5, size=32, first=123))
    tq("solve F s.npy --geometry g.ini -o solved.h5")
    images, report = recon("s.npy", "--geometry g.ini --method lsqr --tolerance 1e-6")
    with h5py.File("solved.h5") as file:
        assert error(file["data"], images) < 1e-3
    part, _ = recon("s.npy", "--geometry g.ini --method lsqr --tolerance 1e-6 --slices 1::2")
    assert error(part, images[1::2]) < 1e-3
    geometry(**scanner(64, 1, z=-30, size=32, source_to_axis=600))
    fails("solve F s.npy --geometry g.ini -o y.npy", says="F")


@plain_build
def test_rebinning_a_wide_detector_leaves_the_solver_its_memory():
    keys = scanner(4, z=-20, slices=1)
    simulate(keys | {"detectors": 1024, "detector_spacing": keys["detector_spacing"] / 8})
    images, report = recon("s.npy", "--geometry g.ini --memory 128M --method direct")
    assert worst_region(images, positions(report)) < 0.02


@plain_build
@pytest.mark.parametrize("method", ["fft-ml", "fbp"])
def test_projections_stream_inside_the_budget(method):
    keys = scanner(64, turns=3, size=128, slices=3, slice_spacing=9, detectors=512)
    geometry(**keys | {"detector_spacing": 1.05})
    assert peak_bytes("simulate --geometry g.ini -o s.npy --memory 64M")[0] < 64 << 20
    options = "--geometry g.ini --method", method
    assert peak_bytes("recon s.npy -o tight.npy --memory 64M", *options)[0] < 64 << 20
    assert np.load("s.npy", mmap_mode="r").nbytes > 128 << 20
    assert error(np.load("tight.npy"), recon("s.npy", *options)[0]) < 1e-4


@pytest.mark.parametrize("keys", [{}, FAN, FAN | {"arc": 230, "center": 45}], ids=str)
def test_fft_ml_takes_flat_scans(keys):
    spacing = 0.6 if keys else 0.33
    geometry(detectors=96, detector_spacing=spacing, count=200, size=64, pixel_size=0.4, **keys)
    tq("simulate --geometry g.ini --analytic -o s.npy")
    image, report = recon("s.npy", "--geometry g.ini --method fft-ml")
    assert worst_region(image[None], [0]) < 0.01 and report["iterations"][0] < 50


@plain_build
def test_the_default_beats_twenty_thousand_plain_iterations():
    geometry(detectors=96, count=144, size=48)
    tq("simulate --geometry g.ini --analytic -o s.npy")
    options = "--geometry g.ini --method fft-ml --lambda 0 --threads 1"
    solution, _ = recon("s.npy", options, "--iterations 1000")
    plain, slow = recon("s.npy", options, "--descent plain --iterations 20000")
    early, _ = recon("s.npy", options, "--descent plain --iterations 200")
    default, fast = recon("s.npy", options)
    assert slow["iterations"] == [20000] and fast["iterations"][0] <= 200
    assert error(default, solution) <= error(plain, solution) < error(early, solution) / 5


def test_a_wide_cone_is_noted_when_rebinned():
    simulate(scanner(16, size=24, row_spacing=16, table_feed=80, slices=1))
    assert noted(recon("s.npy", "--geometry g.ini --method fbp")[1], "rays tilt")
    assert not noted(recon("s.npy", "--geometry g.ini --iterations 3")[1], "rays tilt")


@pytest.mark.parametrize(
    "keys, says",
    [
        ({"rows": 9}, "detector rows"),
        ({"table_feed": 40}, "pitch"),
        ({"table_feed": 0}, "table"),
        ({"step": 20}, "degrees"),
        ({"first_slice": 500}, "slice"),
        ({"beam": "fan"}, "helical"),
    ],
    ids=str,
)
def test_bad_geometries_are_refused(keys, says):
    good = scanner(8, size=16)
    save("s.npy", project(good))
    fails("recon s.npy -o x.npy --geometry", geometry(**good | keys), says=["g.ini", says])


def test_a_table_that_turns_back_is_refused():
    keys = scanner(8, size=16)
    degrees, z = path(keys)
    fails("simulate -o s.npy --geometry", with_path(keys, degrees, abs(z)), says=["g.ini", "table"])
