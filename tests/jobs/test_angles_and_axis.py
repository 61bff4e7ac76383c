"""What the data show of the angles, the centre, the tilt and the object's width."""

import faults
import numpy as np
import pytest
import tifffile
from faults import Scan, as_camera

import foams
from findings import SEEDS, assert_corrected, found, sound_error, text_of
from helpers import geometry, recon, save, tq


def test_golden_angles_that_run_on_are_not_questioned():
    assert not found(tq("check", Scan(1, 160, angles=137.508 * np.arange(200)).save()))


@pytest.mark.parametrize("seed", range(6))
def test_a_small_object_beside_the_axis_shows_its_arc(seed):
    scan = faults.moved_aside(Scan(seed, arc=360, views=200, reach=0.24), 32)
    images, report = recon(scan.save(with_angles=False))
    assert found(report) == {"angles": "corrected"} and scan.error(images) < 0.15


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("views", "last"), [(180, 358), (181, 360), (145, 360 - 360 / 145), (300, 717.6), (200, 270)]
)
def test_the_data_give_the_arc(seed, views, last):
    scan = Scan(seed, angles=np.linspace(0, last, views), photons=3000)
    report = tq("check", scan.save(with_angles=False))
    assert found(report) == {"angles": "corrected"}
    assert report["last_angle"] == pytest.approx(last, abs=0.6 if last == 270 else 1e-6)
    assert scan.error(recon("scan.h5")[0]) < 0.14


def test_half_a_turn_without_angles_stays_that():
    report = tq("check", Scan(1).save_pictures())
    assert found(report) == {} and report["last_angle"] == pytest.approx(178.8)


def test_a_chance_match_near_the_end_of_half_a_turn_is_no_arc():
    """Its wires lie close together, and so nearly mirror themselves too soon."""
    scan = Scan(343, 211, 144, photons=2159, kind="wires", reach=0.56, center=101.17)
    report = tq("check", scan.save(with_angles=False))
    assert found(report).get("angles") != "corrected"


def test_a_chance_match_beside_an_offset_axis_is_no_warning():
    scan = Scan(1, 197, 344, arc=360, photons=2195, reach=0.81, center=158.25)
    assert "angles" not in found(tq("check", scan.save()))


def test_an_offset_detector_shows_its_turn_by_closing_it():
    scan = Scan(1, views=240, arc=360, center=15.3, reach=1.6)
    images, report = recon(scan.save(with_angles=False))
    assert found(report) == {"angles": "corrected", "offset_axis": "corrected"}
    assert scan.error(images) < 0.09


@pytest.mark.parametrize("pattern", ["p_{:04}_{angle:.3f}deg", "s_angle{angle:+.2f}"])
def test_angles_in_names_are_used(pattern):
    angles = np.arange(150) * 111.246 % 180 - 90
    scan = Scan(1, angles=angles)
    assert_corrected(scan, scan.save_pictures("scan/" + pattern), "angles", 1)


@pytest.mark.parametrize(("true", "stated"), [(360, 180), (180, 360), (360, 330)])
def test_angles_that_contradict_the_data_are_caught(true, stated):
    scan = faults.stretched_angles(Scan(1, arc=true), stated / true - 1)
    report = tq("check", scan.save())
    assert "warned" in (found(report).get("angles"), found(report).get("center"))
    assert "angles" in text_of(report)
    images, report = recon("scan.h5", "--arc", true)
    assert found(report) == {} and scan.error(images) < 0.1


def test_an_arc_that_overrides_stored_angles_is_noted():
    name = Scan(1, center=63.5).save()
    assert found(tq("check", name, "--geometry", geometry(arc=180))) == {}
    report = tq("check", name, "--geometry", geometry(arc=176))
    assert found(report)["angles"] == "warned" and "overrides" in text_of(report)


# ---- The axis ----


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("scanner", "tolerance"),
    [
        ({"photons": 300}, 0.35),
        ({"reach": 1.6}, 0.35),
        ({"reach": 1.6, "photons": 3000}, 0.6),
        ({"arc": 172}, 0.25),
        ({"arc": 176, "reach": 1.4}, 0.6),
        ({"arc": 360, "center": 4.2, "reach": 1.7}, 0.15),
        ({"arc": 360, "center": 118.6, "reach": 1.6, "photons": 2000}, 0.25),
    ],
)
def test_the_centre_is_found(seed, scanner, tolerance):
    scan = Scan(seed, **scanner)
    assert tq("check", scan.save())["center"] == pytest.approx(scan.center, abs=tolerance)


def test_the_centre_of_a_wide_noisy_foam_is_found_to_a_fraction_of_a_column():
    """Noise makes the match of its two end views jagged, unless they are smoothed."""
    views = foams.project(foams.foam(2048, 1500), np.arange(1800) / 10, 2048, 11.3)
    for seed in range(6, 9):
        rows = [foams.with_noise(views, 8000, 3 * seed + k) for k in range(3)]
        report = tq("check", save("s.npy", np.float32(rows)))
        assert report["center"] == pytest.approx(1034.8, abs=0.15)


def test_a_poor_centre_is_a_warning():
    report = tq("check", Scan(1, arc=140, reach=1.6).save())
    assert found(report)["center"] == "warned" and report["center_confidence"] < 0.5


def test_a_stated_centre_is_kept_but_questioned():
    scan = Scan(1)
    report = tq("check", scan.save(), "--center", scan.center + 2)
    assert found(report) == {"center": "warned"}
    assert report["center"] == pytest.approx(scan.center + 2)


@pytest.mark.parametrize("margin", [0, 6])
def test_the_image_grows_to_what_was_seen(margin):
    scan = faults.dark_margins(Scan(2, views=300, arc=360, center=20.4, reach=1.55), margin)
    images, report = recon(scan.save())
    assert found(report)["offset_axis"] == "corrected" and images.shape == (3, 216, 216)
    assert scan.error(images) < 0.08
    assert recon("scan.h5 --size 64")[0].shape == (3, 64, 64)


@pytest.mark.parametrize("tilt", [3, -2])
def test_a_tilt_is_found_and_corrected(tilt):
    scan = Scan(1, rows=48, tilt=tilt)
    images, report = recon(scan.save())
    assert found(report) == {"tilt": "corrected"}
    assert report["tilt"] == pytest.approx(tilt, abs=0.15)
    worst = max(scan.error(images, row) for row in (4, 24, 43))
    assert worst < sound_error(1) + 0.02 < scan.error(recon("scan.h5 --as-is")[0], 43) - 0.03
    for option in ("--tilt auto", f"--tilt {tilt}"):
        one = recon("scan.h5 --slices 43 --memory 64M", option)[0]
        assert scan.error(one[0], 43) < worst + 0.02


@pytest.mark.parametrize("method", ["auto", "fft-ml", "fbp", "lsqr"])
@pytest.mark.parametrize("reach", [1.3, 2, 2.8])
def test_a_wide_object_has_no_rim_or_cupping(method, reach):
    scan = Scan(1, reach=reach)
    images, report = recon(scan.save(), "--method", method)
    assert found(report)["truncated"] == "corrected" and "offset" in text_of(report)
    radius = np.hypot(*(np.indices((128, 128)) - 63.5))
    wrong = (images[1] - scan.truth(128)) / scan.shapes[0][0]
    rings = [wrong[(radius >= r) & (radius < r + 4)].mean() for r in range(8, 60, 4)]
    assert np.ptp(rings) < 0.15 and scan.error(images, within=0.9) < 0.25


@pytest.mark.parametrize(
    "kind, reach", [("body", 0.97), ("body", 1.5), ("full", 1.03), ("full", 1.15)]
)
@pytest.mark.parametrize("seed", SEEDS)
def test_counts_without_flats_of_an_object_that_covers_the_air(seed, kind, reach):
    scan = Scan(seed, kind=kind, reach=reach)
    counts = scan.rng.poisson(scan.photons * np.exp(-scan.integrals))
    tifffile.imwrite("s.tif", as_camera(counts), photometric="minisblack")
    images, report = recon("s.tif")
    assert ("beam" in found(report)) == (reach > 1)
    assert scan.error(images, within=0.9) < 0.12
