"""The examination of a scan: what it corrects, warns of, and leaves alone. The right
picture is the closed-form object, and the yardstick is the same scan without its fault."""

import os

import faults
import h5py
import numpy as np
import pytest
import tifffile
from faults import Scan, as_camera

from findings import SEEDS, assert_corrected, found, text_of
from helpers import DATA, FAN, error, fails, geometry, needs_data, noted, recon, save, solve, tq

# ---- Sound scans ----


@pytest.mark.parametrize("seed", range(24))
def test_a_sound_scan_has_no_findings_and_is_left_as_it_is(seed):
    rng = np.random.default_rng(seed)
    kind = ["body", "full", "tube", "grains"][seed % 4]
    detectors = rng.choice([96, 128, 161])
    fills = {"reach": 0.99, "center": (detectors - 1) / 2} if kind in ("full", "tube") else {}
    views, arc = rng.choice([90, 200]), rng.choice([180, 360])
    photons = rng.choice([800, 5000, 40000])
    scan = Scan(seed, detectors, views, 5, arc, photons=photons, kind=kind, **fills)
    name = scan.save()
    images, report = recon(name, "--strict --cache-limit 0")
    assert report["findings"] == [] and report["center_confidence"] > 0.5
    as_is = recon(name, "--as-is --cache-limit 0")[0]
    assert np.array_equal(as_is, recon(name, "--keep-rings --cache-limit 0")[0])
    assert scan.error(images) < 1.02 * scan.error(as_is)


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
    assert found(recon(moved.save(), "--no-align --method", method)[1])["misfit"] == "warned"
