"""The examination of a scan: what it corrects, warns of, and leaves alone. The right
picture is the closed-form object, and the yardstick is the same scan without its fault."""

import os

import faults
import h5py
import numpy as np
import pytest
import tifffile
from faults import Scan, as_camera

from helpers import DATA, FAN, error, fails, geometry, needs_data, noted, recon, save, solve, tq

SEEDS = [1, 2]


def found(report):
    for finding in report["findings"]:
        assert finding["text"] in report["notes"]
    return {finding["kind"]: finding["action"] for finding in report["findings"]}


def text_of(report):
    return " ".join(finding["text"] for finding in report["findings"])


def sound_error(seed, **kwargs):
    scan = Scan(seed, **kwargs)
    return scan.error(recon(scan.save("sound.h5"))[0])


def assert_corrected(scan, name, kind, seed, *options, margin=0.015, **kwargs):
    images, report = recon(name, *options)
    assert found(report) == {kind: "corrected"}
    assert scan.error(images) < sound_error(seed, **kwargs) + margin
    return report


# ---- Sound scans ----


@pytest.mark.parametrize("seed", range(24))
def test_a_sound_scan_has_no_findings_and_is_left_as_it_is(seed):
    rng = np.random.default_rng(seed)
    kind = ["body", "full", "tube", "grains"][seed % 4]
    detectors = rng.choice([96, 128, 161])
    fills = {"reach": 0.99, "center": (detectors - 1) / 2} if kind in ("full", "tube") else {}
    views, arc = rng.choice([90, 200]), rng.choice([180, 360])
    photons = rng.choice([800, 5000, 40000])
    name = Scan(seed, detectors, views, 5, arc, photons=photons, kind=kind, **fills).save()
    images, report = recon(name, "--strict --cache-limit 0")
    assert report["findings"] == [] and report["center_confidence"] > 0.5
    assert np.array_equal(images, recon(name, "--as-is --cache-limit 0")[0])


@needs_data
@pytest.mark.parametrize(
    "name", ["field/sound.h5", "par_tooth/tooth.h5", "fan_htc2022/htc2022_ta_full.mat"]
)
def test_sound_public_scans_have_no_findings(name):
    assert recon(DATA / name)[1]["findings"] == []


# ---- Values ----


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", ["counts", "float counts", "transmission", "float stack"])
def test_values_are_told_apart_by_the_data(seed, form):
    scan = Scan(seed)
    counts = scan.rng.poisson(30000 * np.exp(-scan.integrals))
    values = {
        "counts": counts[:, 1].astype(np.uint16),
        "float counts": counts[:, 1].astype(np.float32),
        "transmission": counts[:, 1] / 30000,
        "float stack": counts.astype(np.float32),
    }[form]
    tifffile.imwrite("scan.tif", values, photometric="minisblack")
    assert_corrected(scan, "scan.tif", "values", seed)


def test_integer_line_integrals_are_no_counts():
    scan = Scan(1)
    tifffile.imwrite("scan.tif", as_camera(1000 * scan.integrals), photometric="minisblack")
    images, report = recon("scan.tif")
    assert found(report) == {"values": "corrected"} and scan.error(images / 1000) < 0.08


def test_what_is_stated_is_never_reinterpreted():
    scan = Scan(1, center=63.5)
    light = np.exp(-scan.integrals[:, 1])
    geometry(count=150, detectors=128)
    literal = recon(light, "--as-is --geometry g.ini --method lsqr")[0]
    images, report = recon(light, "--geometry g.ini --method lsqr")
    assert found(report)["values"] == "warned" and np.array_equal(images, literal)
    assert found(tq("check scan.npy --values integrals"))["values"] == "warned"
    images, report = recon(light, "--geometry g.ini --values transmission")
    assert found(report) == {} and scan.error(images) < 0.08


# ---- The beam, spots and empty parts ----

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


@pytest.mark.parametrize("frames", ["flats", "darks"])
def test_spots_in_a_lone_reference_go_and_hot_pixels_stay(frames):
    scan = faults.lone_references(Scan(4))
    for values in (scan.counts, scan.flats, scan.darks):
        values[..., 50] += 3000
    images, report = recon(scan.save())
    assert found(report) == {}
    spoilt, report = recon(faults.zingers(scan, 1, frames, 0.03).save())
    assert found(report) == {"zingers": "corrected"}
    assert scan.error(spoilt) < scan.error(images) + 0.015


def test_a_gap_of_stuck_columns_is_bridged():
    scan = faults.module_gap(Scan(1), 65535)
    assert scan.error(recon(scan.save())[0]) < sound_error(1) + 0.015


def without_rows(rows, value, height=12):
    scan = Scan(1, rows=height)
    for values in (scan.counts, scan.flats):
        shape = values[:, rows].shape
        values[:, rows] = scan.rng.normal(faults.DARK, 3, shape) if value is None else value
    return scan


@pytest.mark.parametrize("value", [None, 0, 65535], ids=["noise", "zero", "saturated"])
@pytest.mark.parametrize("storage", [{}, {"compression": "gzip"}], ids=["plain", "compressed"])
def test_dead_rows_are_bridged(value, storage):
    scan = without_rows(slice(5, 7), value)
    images, report = recon(scan.save(**storage))
    assert found(report) == {"rows": "corrected"} and "rows 5:7" in text_of(report)
    assert max(scan.error(images, row) for row in (5, 6)) < scan.error(images, 3) + 0.01
    assert found(tq("check scan.h5 --as-is"))["rows"] == "warned"


@pytest.mark.parametrize(
    "unlit, says, row",
    [
        (np.r_[16:24], "rows 16:24", 30),
        (np.r_[:22], "rows 22:40", 30),
        (np.r_[:12, 28:40], "rows 12:28", 20),
    ],
    ids=["gap", "top", "both"],
)
@pytest.mark.parametrize("with_flats", [True, False])
def test_unlit_rows_are_a_warning_and_mislead_no_check(unlit, says, row, with_flats):
    scan = without_rows(unlit, None, height=40)
    with h5py.File(scan.save(), "a") as file:
        if not with_flats:
            file["exchange/data"][...] = as_camera(
                (scan.counts - faults.DARK) / scan.gain + faults.DARK
            )
            del file["exchange/data_white"]
    images, report = recon("scan.h5")
    assert found(report) == {"rows": "warned"} and says in text_of(report)
    assert scan.error(images, row) < sound_error(1) + 0.015
    assert not found(tq(f"check scan.h5 --slices {row}:{row + 5}"))


def replace_datasets(name, **datasets):
    with h5py.File(name, "a") as file:
        for key, values in datasets.items():
            del file["exchange"][key]
            if values is not None:
                file["exchange"][key] = values
    return name


def test_saturation_is_a_warning_unless_the_scan_has_no_noise():
    scan = Scan(1, photons=75000)
    assert found(tq("check", scan.save())) == {"saturation": "warned"}
    exact = as_camera(65535 * np.exp(-scan.integrals))
    assert not found(
        tq("check", replace_datasets("scan.h5", data=exact, data_white=None, data_dark=None))
    )


@pytest.mark.parametrize("kind, mark", [("u4", 2**32 - 1), ("i4", -2)])
def test_masked_pixels_of_a_photon_counter_are_bridged(kind, mark):
    scan = Scan(1)
    data, flats = ((values - faults.DARK).astype(kind) for values in (scan.counts, scan.flats))
    data[..., [30, 77]] = flats[..., [30, 77]] = mark
    images, report = recon(
        replace_datasets(scan.save(), data=data, data_white=flats, data_dark=None)
    )
    assert report["repaired"] == 2 * 3 * 150 and not found(report)
    assert scan.error(images) < sound_error(1) + 0.01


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


def test_golden_angles_that_run_on_are_not_questioned():
    assert not found(tq("check", Scan(1, 160, angles=137.508 * np.arange(200)).save()))


@pytest.mark.parametrize("rows, layout", [(128, "save"), (5, "save"), (5, "save_pictures")])
def test_a_level_axis_turns_the_flats_and_darks_too(rows, layout):
    scan = faults.lone_references(Scan(1, rows=rows))
    options = "--slices 0:2 --arc 180"
    upright = recon(scan.save("upright.h5"), options)[0]
    scan.counts, scan.flats, scan.darks = (
        values.transpose(0, 2, 1) for values in (scan.counts, scan.flats, scan.darks)
    )
    level = recon(getattr(scan, layout)(), options, "--axes view,detector,slice")[0]
    assert error(level, upright) < 1e-5


@pytest.mark.parametrize("with_flats", [True, False])
def test_the_dark_corners_of_a_round_field_are_left_out(with_flats):
    scan = Scan(1, rows=41, reach=0.5)
    row, column = np.ogrid[-0.7:0.7:41j, -1:1:128j]
    scan.gain = 1.0 * (np.hypot(row, column) < 1.03)
    scan.flats = scan.expose(np.ones_like(scan.flats))
    name = scan.relight(1).save()
    images, report = recon(name if with_flats else replace_datasets(name, data_white=None))
    assert found(report) == {"margins": "corrected"}
    assert max(scan.error(images, k) for k in (0, 8, 40)) < scan.error(images, 20) + 0.015


def test_inverted_pictures_are_a_warning():
    counts = Scan(1).counts
    tifffile.imwrite("s.tif", as_camera(30000 - counts), photometric="minisblack")
    assert "brighter behind the object" in text_of(tq("check s.tif"))


def test_a_short_arc_suggests_edges():
    assert noted(recon(Scan(1, arc=140).save())[1], "--method edges")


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


@pytest.mark.parametrize("seed", range(6))
def test_a_small_object_beside_the_axis_shows_its_arc(seed):
    scan = faults.moved_aside(Scan(seed, arc=360, views=200, reach=0.24), 32)
    images, report = recon(scan.save(with_angles=False))
    assert found(report) == {"angles": "corrected"} and scan.error(images) < 0.15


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
    assert scan.error(images) < sound.error(recon(sound.save(), "--method", method)[0]) + 0.02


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


def test_listed_views_and_columns_are_left_out():
    scan = Scan(1)
    scan.counts[[40, 41, 42, 99]] = scan.counts[0]
    scan.counts[..., :4] *= scan.rng.uniform(0.3, 1, (150, 3, 4))
    options = "--method lsqr --center", scan.center
    images, report = recon(scan.save(), "--skip-views 40:43,99 --columns 4:", *options)
    kept = np.delete(np.arange(150), [40, 41, 42, 99])
    scan.counts, scan.angles = scan.counts[kept], scan.angles[kept]
    assert found(report) == {} and scan.error(images) < 0.1
    assert error(images, recon(scan.save(), "--columns 4:128", *options)[0]) < 1e-4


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


# ---- Angles ----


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


# ---- Rings ----

STRIPES = {
    "wide": lambda scan: faults.stripes(scan, 0.1),
    "partial": lambda scan: faults.stripes(scan, 0.25, views=slice(40, 110)),
    "dead": lambda scan: faults.dead_stripes(scan, 4),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", STRIPES)
def test_strong_stripes_are_a_warning_and_go_with_rings(seed, kind):
    scan = STRIPES[kind](Scan(seed))
    assert found(tq("check", scan.save()))["rings"] == "warned"
    images, report = recon("scan.h5 --rings")
    assert found(report) == {} and scan.error(images) < sound_error(seed) + 0.025


@pytest.mark.parametrize("seed", SEEDS)
def test_dense_grains_are_no_stripes(seed):
    scan = Scan(seed, kind="wires")
    images, report = recon(scan.save())
    assert "rings" not in found(report)
    assert scan.error(recon("scan.h5 --rings")[0]) < scan.error(images) + 0.02


# ---- Files ----


@pytest.mark.parametrize(
    "names",
    [
        ("scan/ct_{:03}", "scan/ob_{}", "scan/dc_{}"),
        ("scan/tomo/p{}", "scan/flats/f{}", "scan/darks/d{}"),
        ("scan/tiffs/p{}", "scan/flat_{}", "scan/dark_{}"),
        ("scan/p{}", "scan/OB/i{}", "scan/DC/i{}"),
        ("scan/dc_motor_{}", "scan/flat_{}", "scan/dark_{}"),
    ],
)
def test_flats_and_darks_are_known_by_their_names(names):
    scan = Scan(1)
    images, report = recon(scan.save_pictures(*names), "--cache-limit 0")
    assert found(report) == {} and error(images, recon(scan.save(), "--cache-limit 0")[0]) < 1e-5


def test_the_series_is_picked_and_the_rest_listed():
    scan = Scan(1)
    scan.save_pictures()
    tifffile.imwrite("scan/align_90.tif", as_camera(scan.counts[75]))
    tifffile.imwrite("scan/thumbnail.tif", np.zeros((9, 9), np.uint8))
    text = text_of(assert_corrected(scan, "scan", "extra_files", 1))
    assert "align_90.tif" in text and "thumbnail.tif" in text


@pytest.mark.parametrize("names", ["scan/{}_{{:03}}", "scan/{}/p{{:03}}"])
def test_several_scans_in_a_folder_are_named(names):
    Scan(1, views=100).save_pictures(names.format("small"))
    Scan(2).save_pictures(names.format("large"))
    report = tq("check scan")
    assert found(report) == {"several_scans": "warned"} and report["views"] == 150
    assert "small" in text_of(report) and "large" in text_of(report)


def test_several_scans_in_a_file_are_named():
    with h5py.File(Scan(1).save(), "a") as file:
        file.copy("exchange", "exchange_2")
    assert "scan.h5:/exchange_2/data" in text_of(tq("check scan.h5"))
    assert found(tq("check scan.h5:/exchange_2/data")) == {}


# ---- What cannot be corrected ----


def test_useless_references_and_angles_are_named():
    report = tq("check", faults.lit_darks(Scan(1), 0.2).save())
    assert found(report)["references"] == "warned" and "data_dark" in text_of(report)
    scan = Scan(1)
    scan.flats, scan.darks = scan.darks, scan.flats
    fails("recon", scan.save(), "-o x.npy", says=["data_dark", "swapped"])
    scan.darks = scan.flats
    fails("recon", scan.save(), "-o x.npy", says=["data_white", "--flats"])
    scan = faults.stretched_angles(Scan(1), -1)
    fails("recon", scan.save(), "-o x.npy", says=["theta", "--arc"])
    assert scan.error(recon("scan.h5 --arc 180")[0]) < 0.1


def test_unwritten_chunks_are_named():
    scan = Scan(1)
    with h5py.File(scan.save(), "a") as file:
        del file["exchange/data"]
        data = file.create_dataset("exchange/data", (150, 3, 128), "u2", chunks=(2, 3, 128))
        data[:120] = as_camera(scan.counts[:120])
    images, report = recon("scan.h5")
    assert found(report)["missing_data"] == "warned" and "120 to 149" in text_of(report)
    assert scan.error(images) < 0.25
    fails("recon scan.h5 -o y.npy --strict", says="120 to 149")


def test_missing_sources_are_named():
    scan = Scan(1)
    os.mkdir("data")
    layout = h5py.VirtualLayout((150, 3, 128), "u2")
    for part in range(3):
        views = slice(50 * part, 50 * part + 50)
        with h5py.File(f"data/part{part}.h5", "w") as file:
            file["frames"] = as_camera(scan.counts[views])
        layout[views] = h5py.VirtualSource(f"part{part}.h5", "frames", (50, 3, 128))
    with h5py.File(scan.save("data/scan.h5"), "a") as file:
        del file["exchange/data"]
        file.create_virtual_dataset("exchange/data", layout)
    assert found(tq("check data/scan.h5")) == {}
    os.remove("data/part1.h5")
    assert "50 to 99 from part1.h5" in text_of(tq("check data/scan.h5"))


def test_a_misfit_is_judged_against_the_noise():
    scan = Scan(1, center=63.5)
    tq("factor -o F --method harmonic --geometry", geometry(count=150, detectors=128))
    sinogram = scan.integrals[:, 1]
    _, noisy = solve("F", sinogram + scan.rng.normal(0, 0.15, sinogram.shape))
    assert noisy["residuals"][0] > 0.1 and found(noisy) == {}
    jolted = np.array([np.roll(view, scan.rng.integers(-2, 3)) for view in sinogram])
    _, report = solve("F", jolted)
    assert report["residuals"][0] < 0.08 and found(report)["misfit"] == "warned"
    fails("solve F", save("b.npy", jolted), "-o y.npy --strict", says="--strict")


# ---- Public data ----


def field_error(name, *options):
    images, report = recon(DATA / "field" / name, *options)
    large = name.startswith(("half", "truncated"))
    size = images.shape[-1]
    part = slice(128 - size // 2, 128 + size // 2)
    truth = np.load(DATA / "field" / ("truth_large.npy" if large else "truth.npy"))[part, part]
    inside = np.hypot(*(np.indices(truth.shape) - (size - 1) / 2)) < size / 2 - 1
    return max(error(x[inside], truth[inside]) for x in images.reshape(-1, size, size)), report


@needs_data
@pytest.mark.parametrize(
    "name",
    [
        "counts_in_one_page.tif",
        "dim_projections.h5",
        "drifting_beam.h5",
        "zingers.h5",
        "dark_margins.h5",
        "zingers_in_references.h5",
        "full_turn_without_angles",
        "angles_in_names",
        "half_acquisition.h5",
        "tilted_axis.h5",
        "truncated.h5",
        "extra_pictures",
        "wide_rings.h5",
    ],
)
def test_field_faults_come_out_like_the_sound_scan(name):
    wrong, report = field_error(name, "--rings" if "rings" in name else "")
    assert wrong < 0.11 and "warned" not in found(report).values()


@needs_data
def test_real_folders_need_no_options():
    neutron = DATA / "par_neutron_ct5s"
    report = tq("check", neutron)
    assert found(report) == {"zingers": "corrected", "angles": "corrected"}
    assert report["last_angle"] == 360 and report["center"] == pytest.approx(399.1, abs=0.3)
    images, report = recon(DATA / "par_savu_tiffs", "--slices 110:113")
    assert found(report) == {"beam": "corrected"} and noted(report, "angles.txt")
    assert report["center"] == pytest.approx(85.9, abs=0.2)
    assert abs(images[1, 135:145, 70:90].mean()) < 0.03 * images[1].max()


@pytest.mark.parametrize("method", ["auto", "fbp"])
def test_a_gross_misfit_is_caught_before_the_work(method):
    geometry(count=180, detectors=96, detector_spacing=0.5, **FAN)
    tq("simulate --geometry g.ini --analytic -o s.npy")
    assert found(tq("check s.npy --geometry g.ini")) == {}
    backwards = save("b.npy", np.load("s.npy")[::-1])
    assert found(recon(backwards, "--geometry g.ini --method", method)[1])["misfit"] == "warned"
    moved = Scan(1)
    moved.counts[60:] = np.roll(moved.counts[60:], 10, axis=2)
    assert found(recon(moved.save(), "--method", method)[1])["misfit"] == "warned"
