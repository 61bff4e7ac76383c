"""Pixels, columns and rows that measure nothing or wrongly, and the rings that they make."""

import faults
import h5py
import numpy as np
import pytest
from faults import Scan, as_camera

from findings import SEEDS, found, replace_datasets, sound_error, text_of
from helpers import error, recon, tq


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
    images, report = recon("scan.h5 --keep-rings")
    assert found(report) == {"rows": "warned"} and says in text_of(report)
    assert scan.error(images, row) < sound_error(1) + 0.015
    assert not found(tq(f"check scan.h5 --keep-rings --slices {row}:{row + 5}"))


def test_saturation_is_a_warning_unless_the_scan_has_no_noise():
    scan = Scan(1, photons=75000)
    assert found(tq("check --keep-rings", scan.save())) == {"saturation": "warned"}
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


# ---- Rings ----

STRIPES = {
    "wide": lambda scan: faults.stripes(scan, 0.1),
    "partial": lambda scan: faults.stripes(scan, 0.25, views=slice(40, 110)),
}


@pytest.mark.parametrize("seed", range(1, 7))
def test_columns_that_do_not_follow_the_object_are_bridged_before_the_centre_is_found(seed):
    scan = faults.dead_stripes(Scan(seed), 4)
    assert found(tq("check --as-is", scan.save()))["pixels"] == "warned"
    images, report = recon("scan.h5")
    assert (
        found(report) == {"pixels": "corrected"} and scan.error(images) < sound_error(seed) + 0.03
    )
    assert report["center"] == pytest.approx(scan.center, abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", STRIPES)
def test_strong_stripes_are_a_finding_and_go(seed, kind):
    scan = STRIPES[kind](Scan(seed))
    assert found(tq("check --as-is", scan.save()))["rings"] == "warned"
    images, report = recon("scan.h5")
    assert found(report) == {"rings": "corrected"} and scan.error(images) < sound_error(seed) + 0.03
    images, report = recon("scan.h5 --rings")
    assert found(report) == {} and scan.error(images) < sound_error(seed) + 0.025


@pytest.mark.parametrize("seed", SEEDS)
def test_dense_grains_are_no_stripes(seed):
    scan = Scan(seed, kind="wires")
    images, report = recon(scan.save())
    assert "rings" not in found(report)
    assert scan.error(recon("scan.h5 --rings")[0]) < scan.error(images) + 0.02
