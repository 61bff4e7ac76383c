"""The size of a voxel in each output, and where outputs go."""

import json
import os
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import tifffile
from faults import Scan

from helpers import DATA, fails, geometry, needs_data, noted, recon, tq

PIXEL = "measurement/instrument/detector/actual_pixel_size_"


def scan_file(rows=8, **pixels):
    name = Scan(1, detectors=48, views=40, rows=rows).save()
    with h5py.File(name, "a") as file:
        for axis, microns in pixels.items():
            file[PIXEL + axis] = microns
            file[PIXEL + axis].attrs["units"] = "microns"
    return name


def of_tiff(name):
    with tifffile.TiffFile(name) as file:
        count, length = file.pages[0].tags["XResolution"].value
        return file.imagej_metadata["spacing"], length / count, file.imagej_metadata["unit"]


def of_zarr(name):
    (pyramid,) = json.loads(Path(name, ".zattrs").read_text())["multiscales"]
    z, _, x = pyramid["datasets"][0]["coordinateTransformations"][0]["scale"]
    return z, x, pyramid["axes"][0].get("unit")


def of_dicom(name):
    first, second = (pydicom.dcmread(path) for path in sorted(Path(name).iterdir())[:2])
    step = second.ImagePositionPatient[2] - first.ImagePositionPatient[2]
    return step, first.PixelSpacing[0], "mm"


def of_hdf5(name):
    with h5py.File(name) as file:
        return [file["data"].attrs[key] for key in ("slice_spacing", "pixel_size", "length_unit")]


READERS = {"v.tif": of_tiff, "v.zarr": of_zarr, "v.dcm": of_dicom, "v.h5": of_hdf5}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("microns", [None, 6.5])
@pytest.mark.parametrize(
    "options, rows, columns", [("--bin 2", 1, 2), ("--size 20", 1, 2.4), ("--slices ::4", 4, 1)]
)
def test_a_voxel_has_the_rows_and_columns_that_it_covers(name, microns, options, rows, columns):
    report = tq("recon", scan_file(x=microns) if microns else scan_file(), "-o", name, options)
    expected = np.array([rows, columns]) * (microns / 1000 if microns else 1)
    assert READERS[name](name)[:2] == pytest.approx(expected, rel=1e-5)
    unit = "mm" if microns else "pixel"
    z, x = expected
    assert report["voxel_size"] == pytest.approx({"z": z, "y": x, "x": x, "unit": unit})


def test_a_unit_converts_the_lengths_and_leaves_the_values():
    plain, report = recon(scan_file())
    assert report["value_unit"] == "1/pixel"
    report = tq("recon", scan_file(x=6.5, y=13), "-o v.tif --unit um")
    assert of_tiff("v.tif") == (pytest.approx(13), pytest.approx(6.5), "micron")
    assert np.array_equal(tifffile.imread("v.tif"), plain)
    with tifffile.TiffFile("v.tif") as file:
        assert file.imagej_metadata["vunit"] == report["value_unit"] == "1/(6.5 um)"
    assert noted(recon(scan_file(), "--unit um")[1], "--pixel-pitch")


@pytest.mark.parametrize(
    "options, spacing, expected",
    [
        ("--pixel-pitch 0.02", None, (0.02, "mm", "1/(0.02 mm)")),
        ("--pixel-pitch 2 --unit um --bin 2", None, (4, "um", "1/(2 um)")),
        ("", 1, (0.0065, "mm", "1/(0.0065 mm)")),
        ("", 6.5, (0.0065, "mm", "1/um")),
        ("--unit mm", 0.01, (0.01, "mm", "1/mm")),
        ("", 0.01, (0.01, "unit", "1/unit")),
    ],
)
def test_an_option_or_a_geometry_overrides_the_file(options, spacing, expected):
    if spacing:
        options += " --geometry " + geometry(detector_spacing=spacing)
    report = recon(scan_file(x=6.5), options)[1]
    size = report["voxel_size"]
    assert (size["x"], size["unit"], report["value_unit"]) == pytest.approx(expected)


def test_solve_has_the_scale_of_its_scan():
    tq("factor --method harmonic --bin 2 -o F --geometry", geometry(detectors=48, count=40))
    size = tq("solve F", scan_file(x=6.5), "--bin 2 --center auto -o x.npy")["voxel_size"]
    assert (size["z"], size["x"]) == pytest.approx((0.0065, 0.013))


def test_hounsfield_units_follow_the_pixel():
    attenuation = recon(scan_file(x=500))[0][0] / 0.5
    tq("recon scan.h5 -o v.dcm")
    first = pydicom.dcmread(sorted(Path("v.dcm").iterdir())[0])
    stored = first.pixel_array * first.RescaleSlope + first.RescaleIntercept
    assert stored == pytest.approx(1000 * (attenuation / 0.02 - 1), abs=1)


@needs_data
def test_the_scale_of_public_scans():
    size = recon(DATA / "fan_htc2022/htc2022_ta_full.mat", "--method fbp")[1]["voxel_size"]
    assert (size["x"], size["unit"]) == (pytest.approx(0.1483, rel=0.01), "mm")
    size = recon(DATA / "traps/nexus/esrf.nx", "--unit um --bin 2")[1]["voxel_size"]
    assert size == pytest.approx({"z": 6.5, "y": 13, "x": 13, "unit": "um"})


def test_ranges_of_slices_share_a_folder():
    whole = recon(scan_file(), "--method fbp --center 24")[0]
    command = "recon scan.h5 --method fbp --center 24 -o a/b/s_{slice}.tif --slices"
    tq(command, "0:3")
    tq(command, "4::2")
    fails(command, "2:4", says=["s_0002.tif", "--force"])
    tq(command, "2:4 --force")
    assert sorted(os.listdir("a/b")) == [f"s_{k:04}.tif" for k in (0, 1, 2, 3, 4, 6)]
    for k in (0, 1, 2, 3, 4, 6):
        assert tifffile.imread(f"a/b/s_{k:04}.tif") == pytest.approx(whole[k], abs=1e-7)
    fails("recon scan.h5 -o s_{slice}.npy", says="TIFF", code=2)


@pytest.mark.parametrize("name", ["a/b/x.npy", "a/b/x.zarr", "a/b/s_%d.tif", "NaCl_5%diluted.tif"])
def test_an_output_appears_under_its_name_in_new_folders(name):
    tq("recon", scan_file(), "-o", name, "--cache c --trace t/t.json")
    assert Path(name.replace("%d.", "0.")).exists() and os.listdir("t") == ["t.json"]


def test_a_new_cache_keeps_the_factor():
    assert tq("recon", scan_file(), "-o x.npy --cache c --method harmonic")["factor"].startswith(
        "c/"
    )
    report = tq("recon", Scan(1, rows=40).save(), "-o y.npy --cache d")
    assert report["method"] == "harmonic" and os.listdir("d")


def test_a_failure_takes_its_new_folders_along():
    fails("recon", scan_file(), "-o a/b/x.npy --start none.npy", says="none.npy")
    fails("recon scan.h5 -o scan.h5/x.npy", says="no folder")
