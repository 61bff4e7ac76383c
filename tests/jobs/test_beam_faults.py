"""A beam that differs from the flats, bright spots, and parts that hold no data."""

import faults
import h5py
import numpy as np
import pytest
import tifffile
from faults import Scan, as_camera

from findings import SEEDS, assert_corrected, found, replace_datasets, sound_error, text_of
from helpers import error, fails, geometry, noted, recon, save, tq

FAULTS = {
    "dim": ("beam", lambda scan: faults.dim_beam(scan, 0.3)),
    "bright": ("beam", lambda scan: faults.dim_beam(scan, -0.2)),
    "drift": ("beam", lambda scan: faults.drifting_beam(scan, 0.15)),
    "flicker": ("beam", lambda scan: faults.flickering_beam(scan, 0.05)),
    "sloping": ("beam", lambda scan: faults.sloping_beam(scan, 0.06)),
    "layered": ("beam", lambda scan: faults.layered_beam(scan, 0.07)),
    "shaded flats": ("references", faults.shaded_flats),
    "gap": ("margins", faults.module_gap),
    "saturated": ("zingers", lambda scan: faults.zingers(scan, 5)),
    "faint": ("zingers", lambda scan: faults.zingers(scan, 0.3)),
    "in flats": ("zingers", lambda scan: faults.zingers(scan, 2, "flats", 0.01)),
    "in darks": ("zingers", lambda scan: faults.zingers(scan, 1, "darks", 0.01)),
    "margins": ("margins", lambda scan: faults.dark_margins(scan, 6)),
    "blank": ("views", lambda scan: faults.blank_views(scan, 3)),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_corrected_unless_as_is(seed, fault):
    kind, spoil = FAULTS[fault]
    scan = spoil(Scan(seed))
    assert_corrected(scan, scan.save(), kind, seed, "--strict")
    images, report = recon("scan.h5 --as-is")
    assert found(report)[kind] == "warned"
    assert error(images, recon("scan.h5")[0]) > (0.005 if fault == "flicker" else 0.03)
    fails("recon scan.h5 -o y.npy --as-is --strict", says="--strict")


def test_flats_of_ones_do_not_make_line_integrals_counts():
    scan = Scan(1)
    ones = np.ones_like(scan.flats)
    name = replace_datasets(scan.save(), data=scan.integrals, data_white=ones, data_dark=0 * ones)
    assert_corrected(scan, name, "values", 1)


def test_a_dark_that_caught_the_beam_is_left_out():
    scan = Scan(1)
    scan.darks[0] = scan.flats[0]
    assert_corrected(scan, scan.save(), "references", 1)


def test_a_slightly_dim_beam_matters_to_a_faint_object():
    scan = Scan(1, photons=60000)
    scan.integrals *= 0.03
    sound = recon(scan.relight(1).save())[0]
    images, report = recon(scan.relight(0.988).save())
    assert found(report) == {"beam": "corrected"}
    assert images.sum() == pytest.approx(sound.sum(), rel=0.1)


def test_inverted_pictures_are_a_warning():
    counts = Scan(1).counts
    tifffile.imwrite("s.tif", as_camera(30000 - counts), photometric="minisblack")
    assert "brighter behind the object" in text_of(tq("check s.tif"))


def test_least_squares_on_a_short_arc_suggests_edges():
    report = recon(Scan(1, arc=140).save(), "--smooth 2")[1]
    assert noted(report, "--method edges") and not found(report)


def test_many_spots_do_not_hide_a_dim_beam():
    scan = faults.zingers(faults.dim_beam(Scan(5, kind="grains"), 0.3), 1, share=0.006)
    images, report = recon(scan.save())
    assert found(report) == {"beam": "corrected", "zingers": "corrected"}
    assert scan.error(images) < sound_error(5, kind="grains") + 0.025


def test_an_object_in_a_few_slices_is_found():
    scan = Scan(2, rows=60, arc=360)
    scan.integrals[:, :33] = scan.integrals[:, 39:] = 0
    images, report = recon(scan.relight(1).save(with_angles=False))
    assert found(report) == {"angles": "corrected"}
    assert scan.error(images, row=35) < sound_error(2, arc=360) + 0.015


def test_views_that_a_small_object_turns_out_of_are_kept():
    scan = faults.moved_aside(Scan(1, arc=360, views=300, center=15.3, reach=0.4), 70)
    assert "views" not in found(tq("check", scan.save()))


def test_counts_with_dark_margins_are_still_counts():
    scan = Scan(1)
    counts = scan.rng.poisson(30000 * np.exp(-scan.integrals[:, 1]))
    counts[:, :6] = counts[:, -4:] = 3
    tifffile.imwrite("scan.tif", as_camera(counts))
    images, report = recon("scan.tif")
    assert found(report) == {"values": "corrected", "margins": "corrected"}
    assert scan.error(images) < sound_error(1) + 0.015


def test_logarithms_without_their_minus_are_a_warning():
    assert found(recon(save("scan.npy", -Scan(1).integrals[:, 1]))[1])["values"] == "warned"


def test_lambda_follows_noise_that_drowns_all_detail():
    scan = Scan(3, photons=500)
    scan.integrals *= 0.08
    scan.shapes = [(0.08 * density, *rest) for density, *rest in scan.shapes]
    options = f"{scan.relight(1).save()} --center {scan.center} --method harmonic"
    best = min(scan.error(recon(options, "--lambda", value)[0]) for value in (0.25, 0.5, 1))
    assert scan.error(recon(options)[0]) < 1.25 * best


def all_at_once(**kwargs):
    scan = faults.drifting_beam(Scan(3, **kwargs), 0.2)
    faults.zingers(faults.zingers(scan, 2), 2, "flats")
    return faults.blank_views(faults.dark_margins(scan, 6), 2)


@pytest.mark.parametrize("method", ["harmonic", "fft-ml", "fbp", "lsqr", "sart", "osem"])
def test_corrections_apply_to_every_method(method):
    scan, sound = all_at_once(), Scan(3)
    images, report = recon(scan.save(), "--method", method)
    assert set(found(report)) == {"beam", "zingers", "margins", "views"}
    assert scan.error(images) < sound.error(recon(sound.save(), "--method", method)[0]) + 0.025


@pytest.mark.parametrize("method", ["direct", "harmonic"])
def test_corrections_apply_to_solve(method):
    small = {"detectors": 64, "views": 96, "center": 31.5, "reach": 0.7}
    scan, sound = all_at_once(**small), Scan(3, **small)
    tq("factor -o F --method", method, "--geometry", geometry(count=96, detectors=64))
    report = tq("solve F", scan.save(), "-o x.npy")
    assert set(found(report)) == {"beam", "zingers", "margins", "views"}
    assert found(tq("solve F", sound.save(), "-o y.npy")) == {}
    assert scan.error(np.load("x.npy")) < sound.error(np.load("y.npy")) + 0.02


def test_removing_zingers_keeps_real_detail():
    scan = Scan(4, kind="grains")
    clean = recon(scan.save(), "--method fbp --center", scan.center)[0]
    scan.counts[70, :, 5] = 65535
    images, report = recon(scan.save(), "--method fbp --center", scan.center)
    assert found(report) == {"zingers": "corrected"} and error(images, clean) < 0.005


def test_flats_from_several_times_are_interpolated():
    """The beam's profile slides, which no scaling of whole views can undo."""
    scan = Scan(1)
    slide = 0.2 * np.sin(np.arange(128) / 9)
    scan.relight(1 + np.linspace(0, 1, 150)[:, None, None] * slide)
    after = scan.expose(np.ones((8, 3, 128)) + slide)
    with h5py.File("scan.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = as_camera(np.concatenate([scan.darks, scan.flats, scan.counts, after]))
        detector["image_key"] = [2] * 8 + [1] * 8 + [0] * 150 + [1] * 8
        file["entry/sample/rotation_angle"] = np.pad(scan.angles, (16, 8), "edge")
    assert "groups of flats" in text_of(assert_corrected(scan, "scan.nxs", "beam", 1))
    assert scan.error(recon("scan.nxs --as-is")[0]) > 0.12


@pytest.mark.parametrize(
    ("option", "code", "says"),
    [
        ("--skip-views 4;5", 2, "40:43,99"),
        ("--skip-views 7:3", 2, "40:43,99"),
        ("--skip-views 3,", 2, "40:43,99"),
        ("--skip-views 150", 1, "150 views"),
        ("--skip-views :", 1, "no view"),
        ("--columns 5:129", 1, "128 columns"),
        ("--columns ::2", 2, "without a step"),
        ("--tilt 50", 2, "--tilt"),
        ("--arc 0", 2, "--arc"),
        ("--raw --values integrals", 2, "only one"),
    ],
)
def test_bad_options_are_refused(option, code, says):
    fails("recon", Scan(1).save(), "-o x.npy", option, code=code, says=says)
