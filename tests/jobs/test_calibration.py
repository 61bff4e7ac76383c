"""Faults that are fitted on the pilot, on solid objects of several families."""

from pathlib import Path

import numpy as np
import pytest
from faults import DARK
from scipy import ndimage
from solids import Solid, without_motion_of_object

from findings import found, text_of
from helpers import (
    DATA,
    error,
    fails,
    geometry,
    needs_data,
    plain_build,
    recon,
    save,
    start,
    tq,
    wait_for,
)


def jitter(views, columns, rows):
    return np.random.default_rng(views).normal(0, 1, (views, 2)) * [columns, rows]


def drift(views, columns, rows):
    time = np.linspace(-1, 1, views)
    return np.c_[columns * (time**3 + time**2 / 2), rows * time]


def cone(distance):
    return geometry(beam="cone", source_to_axis=distance, source_to_detector=distance)


# ---- Shifts


@pytest.mark.parametrize(
    "keys, shifts, limit",
    [
        ({"family": "foam"}, jitter(120, 1.5, 0.8), 0.05),
        ({"family": "box", "rows": 48, "reach": 0.5}, jitter(120, 6, 4), 0.1),
        ({"family": "tube"}, drift(120, 3, 2), 0.1),
        ({"family": "grains", "source": 200, "arc": 360}, jitter(200, 1, 0.7), 0.15),
        ({"family": "foam", "reach": 1.6, "detectors": 128}, jitter(240, 1.5, 0), 0.35),
    ],
    ids=["jitter", "large", "drift", "cone", "wide"],
)
def test_shifts_are_fitted(keys, shifts, limit):
    scan = Solid(2, **{"rows": 20} | keys, views=len(shifts), shifts=shifts)
    assert found(tq("check --save-shifts s.txt", scan.save()))["shifts"] == "corrected"
    assert without_motion_of_object(np.loadtxt("s.txt") - shifts, scan.angles).std(0).max() < limit


def test_saved_shifts_give_the_same_images_and_the_options_decide():
    shifts = without_motion_of_object(jitter(120, 1.5, 0.5), np.arange(120) * 1.5)
    scan = Solid(3, shifts=shifts)
    images = recon(scan.save(), "--save-shifts s.txt")[0]
    again, report = recon("scan.h5 --shifts s.txt")
    assert scan.error(images) < 0.04 and np.array_equal(images, again) and not found(report)
    one, report = recon("scan.h5 --slices 8:9")
    assert found(report) == {"shifts": "corrected"} and error(one[0], images[8]) < 0.02
    assert found(tq("check scan.h5 --as-is"))["shifts"] == "warned"
    assert "shifts of the views" not in text_of(tq("check scan.h5 --no-align"))
    assert scan.error(recon("scan.h5 --no-align")[0]) > 0.08
    fails("check scan.h5 --save-shifts s.txt", says=["s.txt", "--force"])
    fails("check scan.h5 --save-shifts scan.h5 --force", says="scan.h5")
    fails("check scan.h5 --align --no-align", code=2, says="not both")


def test_align_fits_what_is_too_small_to_be_a_finding():
    shifts = jitter(120, 0.08, 0)
    scan = Solid(4, rows=3, shifts=shifts)
    assert not found(tq("check", scan.save()))
    tq("check scan.h5 --align --save-shifts s.txt")
    assert without_motion_of_object(np.loadtxt("s.txt") - shifts, scan.angles).std() < 0.03


@plain_build
@pytest.mark.parametrize("change", [None, "options", "scan", "damage"])
def test_an_interrupted_job_keeps_its_calibration(change):
    Solid(5, rows=16, shifts=jitter(120, 1, 0.5)).save()
    with start("recon scan.h5 --method sirt --iterations 100000 --threads 1 -o x.npy") as job:
        wait_for(lambda: any(f.stat().st_size for f in Path().glob(".*.calibration")), job)
        job.kill()
    if change == "scan":
        Solid(6, rows=16, shifts=jitter(120, 2, 0)).save()
    if change == "damage":
        kept = next(Path().glob(".*.calibration"))
        kept.write_bytes(kept.read_bytes()[:-1] + b"!")
    command = f"recon scan.h5 --method fbp {'--keep-rings' * (change == 'options')} -o"
    again, fresh = tq(command, "x.npy"), tq(command, "fresh.npy")
    assert ("interrupted run" in " ".join(again["notes"])) == (change is None)
    assert again["findings"] == fresh["findings"] and found(again)["shifts"] == "corrected"
    assert np.array_equal(np.load("x.npy"), np.load("fresh.npy")) and not any(Path().glob(".*"))


def test_calibration_does_not_depend_on_the_threads():
    Solid(5, rows=8, source=200, arc=360, shifts=jitter(120, 1, 0)).save()
    one, many = (recon("scan.h5", "--threads", count)[0] for count in (1, 5))
    assert np.array_equal(one, many)


# ---- The beam and the detector


def beam_pattern(scan, moved):
    rows, columns = scan.gain.shape
    rough = np.random.default_rng(9).normal(0, 1, (rows + 20, columns + 20))
    pattern = ndimage.gaussian_filter(rough, (2, 5))
    pattern = 1 + 0.1 * pattern / pattern.std()
    return np.stack([ndimage.shift(pattern, (dz, du))[10:-10, 10:-10] for du, dz in moved])


def test_a_vibrating_beam_gets_a_flat_field_for_each_view():
    scan = Solid(1, "foam")
    sound = scan.error(recon(scan.save("sound.h5"))[0])
    scan.flats = scan.expose(beam_pattern(scan, jitter(24, 1.5, 0.7)))
    scan.relight(beam_pattern(scan, jitter(120, 1.5, 0.7)))
    images, report = recon(scan.save())
    assert "flat field to each view" in text_of(report)
    assert scan.error(images) < sound + 0.008 < scan.error(recon("scan.h5 --as-is")[0])


def test_flats_from_before_and_after_in_two_folders():
    scan = Solid(2)
    ends = beam_pattern(scan, [(0, 0), (4, 2)])
    scan.relight(ends[0] + np.linspace(0, 1, 120)[:, None, None] * (ends[1] - ends[0]))
    scan.save_pictures("scan/tomo/p_{:04}", "unused/{}", "scan/dark/d_{}")
    for name, beam in zip(("before", "after"), ends, strict=True):
        scan.flats = scan.expose(np.stack([beam] * 6))
        scan.save_pictures("unused/p{}", f"scan/flat_{name}/f_{{}}", "unused/d{}")
    images, report = recon("scan --arc 180")
    assert found(report) == {"beam": "corrected"} and scan.error(images) < 0.04


@pytest.mark.parametrize("exposure", [0.4, 2.5])
def test_flats_of_another_exposure_with_no_air_in_view(exposure, monkeypatch):
    parts = [(0.012, 0, 0, 0, 53, 53, 999, 0)]
    parts += [(-0.012, k * np.cos(k), k * np.sin(k), 0, 2, 2, 9, 0) for k in range(8, 46, 4)]
    monkeypatch.setattr("solids.random_solid", lambda *_: np.array(parts))
    scan = Solid(1, rows=3, offset=0)
    sound = recon(scan.save("sound.h5"))[0]
    scan.flats = (scan.flats - DARK) * exposure + DARK
    images, report = recon(scan.save())
    assert "exposure" in text_of(report) and error(images, sound) < 0.15


@pytest.mark.parametrize("seed", [1063, 1085])
def test_a_wide_object_that_is_no_cylinder_keeps_its_flats(seed):
    scan = Solid(seed, detectors=128, views=170, rows=3, reach=1.3)
    assert found(tq("check", scan.save())) == {"truncated": "corrected"}


def test_pixels_that_flicker_are_bridged():
    scan = Solid(3)
    sound = scan.error(recon(scan.save("sound.h5"))[0])
    scan.counts[:, 7:10, 56:58] *= scan.rng.uniform(0.5, 1.5, (120, 3, 2))
    images, report = recon(scan.save())
    assert found(report)["pixels"] == "corrected" and scan.error(images) < sound + 0.01


# ---- The geometry


@pytest.mark.parametrize(
    "keys, with_angles",
    [
        ({"source": 200, "arc": 360}, True),
        ({"source": -200, "arc": 360}, True),
        ({"source": 200, "arc": 220, "views": 160, "family": "box"}, False),
        ({"source": 200, "arc": 760, "views": 380, "rows": 8}, False),
        ({"source": 250, "arc": 360, "views": 240, "reach": 1.4, "offset": 30}, False),
    ],
    ids=["stated", "reversed", "short", "two turns", "offset"],
)
def test_a_cone_that_nobody_declared(keys, with_angles):
    scan = Solid(6, **keys)
    images, report = recon(scan.save(with_angles=with_angles))
    assert found(report)["cone"] == "corrected" and "pixels at the axis" in text_of(report)
    assert report["geometry"]["source_to_axis"] == pytest.approx(abs(keys["source"]), rel=0.1)
    assert ("mirror" in text_of(report).split("source")[-2]) == (keys["source"] < 0)
    assert scan.error(images[:, :: np.sign(keys["source"])]) < 0.05


def test_a_method_for_slices_is_warned_of_a_cone():
    Solid(6, source=200, arc=360).save()
    assert found(recon("scan.h5 --method harmonic")[1])["cone"] == "warned"


@pytest.mark.parametrize("arc, views", [(360, 150), (755, 302)])
def test_turns_are_found_although_opposite_views_differ(arc, views):
    scan = Solid(7, "grains", rows=3, arc=arc, views=views)
    near = np.cos(np.radians(scan.angles))[:, None, None]
    scan.integrals *= 1 + 0.3 * near * np.linspace(-1, 1, 96) ** 2  # as depth of field does
    report = tq("check --no-align", scan.relight(1).save(with_angles=False))
    assert report["last_angle"] == pytest.approx(scan.angles[-1], abs=1)


@pytest.mark.parametrize(
    "keys",
    [{"arc": 360}, {"arc": 215}, {"arc": 360, "offset": 30, "reach": 1.4, "views": 240}],
    ids=["turn", "short", "offset"],
)
def test_the_roll_of_a_declared_cone(keys):
    Solid(1, source=250, rows=40, roll=1.5, **keys).save()
    report = tq("check scan.h5 --center auto --geometry", cone(250))
    assert report["tilt"] == pytest.approx(1.5, abs=0.25)


def test_the_row_in_the_plane_of_the_source():
    Solid(1, source=200, arc=360, rows=48, level=7).save()
    report = recon("scan.h5", "--center auto --geometry", cone(200))[1]
    assert report["geometry"]["center_row"] == pytest.approx(30.5, abs=1.5)


def test_a_small_object_on_a_round_stub_gets_no_tilt(monkeypatch):
    parts = np.array([(0.03, 0, 0, -30, 25, 25, 28, 0), (0.05, 6, 3, 3, 9, 5, 7, 1)])
    monkeypatch.setattr("solids.random_solid", lambda *_: parts)
    Solid(1, source=200, arc=210, rows=48).save()
    assert not found(tq("check scan.h5 --center auto --geometry", cone(200)))


def test_a_level_axis():
    scan = Solid(8, rows=32)
    upright = recon(scan.save("upright.h5"))[0]
    scan.counts, scan.flats, scan.darks = (
        a.swapaxes(1, 2) for a in (scan.counts, scan.flats, scan.darks)
    )
    images, report = recon(scan.save())
    assert found(report) == {"axes": "corrected"} and np.array_equal(images, upright)


@pytest.mark.parametrize("rows", [4, 32])
def test_an_array_of_pictures_is_no_stack_of_sinograms(rows):
    scan = Solid(9, rows=rows)
    images, report = recon(scan.integrals)
    assert found(report) == {"axes": "corrected"} and scan.error(images) < 0.04
    assert not found(tq("check", save("s.npy", scan.integrals.swapaxes(0, 1).copy())))


@pytest.mark.parametrize("rows", [1, 3])
def test_the_centre_of_a_wide_detector(rows):
    scan = Solid(10, "foam", detectors=1024, views=700, rows=rows, photons=4000)
    report = tq("check", scan.save())
    assert report["center"] == pytest.approx(scan.center, abs=0.1) and not found(report)


# ---- Warnings


def hardened(scan):
    scan.integrals = -np.log((np.exp(-2.4 * scan.integrals) + np.exp(-0.6 * scan.integrals)) / 2)
    return scan.relight(1)


@pytest.mark.parametrize("family", ["body", "box"])
def test_hardening_is_named_and_can_be_fitted(family):
    scan = hardened(Solid(1, family))
    report = tq("check", scan.save())
    assert found(report) == {"hardening": "warned"} and "--hardening auto" in text_of(report)
    images, report = recon("scan.h5 --hardening auto")
    truth = scan.truth(96, 8)
    assert scan.error(images * truth.sum() / images[8].sum()) < 0.03 and report["hardening"] > 0.2


def test_a_round_centred_object_shows_no_hardening(monkeypatch):
    monkeypatch.setattr(
        "solids.random_solid", lambda *_: np.array([(0.016, 0, 0, 0, 38, 38, 999, 0)])
    )
    hardened(Solid(1, rows=3)).save()
    assert not found(tq("check scan.h5")) and not found(tq("check scan.h5 --hardening auto"))


def test_metal_is_named(monkeypatch):
    parts = [
        (0.012, 0, 0, 0, 40, 30, 999, 1),
        (1, 12, 3, 0, 4, 4, 999, 0),
        (1, -9, 8, 0, 4, 4, 999, 0),
    ]
    monkeypatch.setattr("solids.random_solid", lambda *_: np.array(parts))
    report = tq("check", hardened(Solid(1, rows=3)).save())
    assert found(report)["metal"] == "warned" and "--method edges" in text_of(report)


@pytest.mark.parametrize("family, lean, rows", [("body", 12, 40), ("plate", -30, 64)])
def test_a_leaning_axis_is_named_with_its_lean(family, lean, rows):
    report = tq("check", Solid(1, family, rows=rows, arc=360, lean=lean).save())
    assert found(report)["lean"] == "warned" and "misfit" not in found(report)
    assert report["fitted_lean"] == pytest.approx(lean, abs=0.5)


def test_an_offset_detector_needs_a_full_turn():
    scan = Solid(1, rows=3, arc=230, offset=30, reach=1.4)
    assert found(tq("check", scan.save(), "--center", scan.center))["offset_axis"] == "warned"


def test_a_misfit_says_what_was_ruled_out():
    scan = Solid(1, "grains")
    scan.integrals[60:] = Solid(2, "grains").integrals[60:]
    report = tq("check", scan.relight(1).save())
    assert found(report)["misfit"] == "warned" and "Ruled out" in text_of(report)
    assert "beam hardening" in text_of(report) and "corrected" not in found(report).values()


def test_the_page_plots_the_shifts_and_shows_a_slice_without_them():
    Solid(3, shifts=jitter(120, 1.5, 0.5)).save()
    tq("check scan.h5 -o page.html")
    with open("page.html") as file:
        page = file.read()
    assert "Shifts of the views" in page and "Without corrections" in page and "correlation" in page


# ---- Public data


@needs_data
@pytest.mark.parametrize(
    "name, kind, limit",
    [
        ("jitter.h5", "shifts", 0.04),
        ("vibrating_beam.h5", "beam", 0.04),
        ("flats_before_and_after", "beam", 0.04),
        ("bad_patches.h5", "pixels", 0.04),
        ("cone_without_angles.h5", "angles", 0.04),
        ("cone_taken_for_parallel.h5", "cone", 0.04),
        ("level_axis.h5", "axes", 0.04),
        ("many_rings.h5", "rings", 0.051),
        ("layered_pipe.h5", None, 0.02),
        ("interlaced_turns.h5", None, 0.02),
    ],
)
def test_the_second_set_of_field_scans(name, kind, limit):
    images, report = recon(DATA / "field2" / name, "--strict")
    truth = np.load(DATA / "field2" / f"{name.removesuffix('.h5')}_truth.npz")["truth"]
    middle = slice(len(truth) // 4, -len(truth) // 4) if "cone" in name else slice(None)
    blurred = (ndimage.gaussian_filter(a[middle], (0, 1, 1)) for a in (images, truth))
    assert (kind in found(report) if kind else not found(report)) and error(*blurred) < limit


@needs_data
def test_a_measured_cone_with_no_options():
    report = tq("check", DATA / "cone_bones", "--strict")
    assert report["last_angle"] == pytest.approx(239.8, abs=0.5)
    assert report["center"] == pytest.approx(75.1, abs=0.2)


@needs_data
def test_a_measured_drift():
    tq("check --save-shifts s.txt", DATA / "par_drifting" / "projections.tif")
    theirs = np.c_[-np.load(DATA / "par_drifting" / "shifts.npy"), np.zeros(451)]
    left = without_motion_of_object(np.loadtxt("s.txt") - theirs, np.arange(451) * 0.4)
    assert left[:, 0].std() < 0.3
