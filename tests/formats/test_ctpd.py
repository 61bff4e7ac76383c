"""DICOM-CT-PD series, written here with pydicom from the format's list of tags."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian, generate_uid

from helix import path, positions, project, scanner
from helpers import error, fails, geometry, noted, recon, tq

KEYS = scanner(8, 1, 2.5, z=-70, size=24, center=23.25, row_spacing=8, table_feed=30, first=200)
IMAGE = "--size 24 --method fbp"


def write(scan, syntax=ExplicitVRLittleEndian, keys=KEYS, changes=lambda view: {}):
    """`scan` is [row, view, detector]. File names are in another order than the views."""
    Path("scan").mkdir()
    series, slope = generate_uid(), scan.max() / 65000
    for view, (degrees, z) in enumerate(zip(*path(keys), strict=True)):
        d = pydicom.Dataset()
        d.file_meta = pydicom.dataset.FileMetaDataset()
        d.file_meta.TransferSyntaxUID = syntax
        d.SOPClassUID, d.SOPInstanceUID = pydicom.uid.RawDataStorage, generate_uid()
        d.SeriesInstanceUID, d.InstanceNumber, d.Modality = series, view + 1, "CT"
        d.set_pixel_data(np.round(scan[:, view].T / slope + 100).astype("u2"), "MONOCHROME2", 16)
        d.RescaleSlope, d.RescaleIntercept = f"{slope:.8g}", f"{-100 * slope:.8g}"
        tags = {
            0x70291010: ("US", keys["rows"]),
            0x70291011: ("US", keys["detectors"]),
            0x70291002: ("FL", keys["detector_spacing"]),
            0x70291006: ("FL", keys["row_spacing"]),
            0x7029100B: ("CS", "CYLINDRICAL"),
            0x70311001: ("FL", np.radians((degrees - 180) % 360)),
            0x70311002: ("FL", z),
            0x70311003: ("FL", keys["source_to_axis"]),
            0x70311031: ("FL", keys["source_to_detector"]),
            0x70311033: ("FL", [keys["center"] + 1, (keys["rows"] + 1) / 2]),
            0x70331013: ("US", round(360 / keys["step"])),
            0x7033100E: ("CS", "FFSNONE"),
        } | changes(view)
        for tag, element in tags.items():
            d.add_new((tag >> 16, 0x10), "LO", "CT-PD")
            if element:
                d.add_new(tag, *element)
        d.save_as(f"scan/{view * 7 % 1000:03}.dcm", enforce_file_format=True)


def from_array(scan, report, options):
    helix = {key: report["helix"][key] for key in ("slices", "first_slice", "slice_spacing")}
    pixel = {"pixel_size": report["geometry"]["pixel_size"]}
    return recon(scan, "--geometry", geometry(**KEYS | helix | pixel), options)[0]


@pytest.mark.parametrize(
    "syntax, options", [(ExplicitVRLittleEndian, IMAGE), (ImplicitVRLittleEndian, "--size 24")]
)
def test_a_series_needs_no_geometry_file(syntax, options):
    scan = project(KEYS)
    write(scan, syntax)
    images, report = recon("scan", options)
    assert report["helix"]["table_feed"] == pytest.approx(30, rel=1e-4)
    assert positions(report).mean() == pytest.approx(path(KEYS)[1].mean(), abs=0.01)
    assert error(images, from_array(scan, report, options)) < 1e-3
    assert not noted(report, "reversed")
    assert tq("info scan")["layout"] == "DICOM-CT-PD"


@pytest.mark.parametrize("axis, name", [(0, "rows"), (2, "columns")])
def test_a_detector_that_runs_the_other_way(axis, name):
    scan = project(KEYS)
    write(np.flip(scan, axis), keys=KEYS | ({"center": 47 - 23.25} if axis else {}))
    images, report = recon("scan", IMAGE)
    assert noted(report, f"{name} reversed")
    assert error(images, from_array(scan, report, IMAGE)) < 1e-3


@pytest.mark.parametrize(
    "changes, says",
    [
        (lambda view: {0x7033100E: ("CS", "FFSZ")}, "flying focal spot (FFSZ)"),
        (lambda view: {0x7029100B: ("CS", "SPHERICAL")}, "SPHERICAL"),
        (lambda view: {0x70371009: ("CS", "AXIAL")}, "not helical"),
        (lambda view: {0x70311003: None}, "(7031,1003)"),
        (lambda view: {0x70311031: ("FL", 1085 + (view == 9))}, "unlike the first"),
        (lambda view: {0x70311002: ("FL", 5.0)}, "table"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(changes, says):
    keys = KEYS | {"count": 100}
    write(project(keys), keys=keys, changes=changes)
    fails("recon scan -o x.npy", says=["scan", says])


def test_a_missing_run_of_views_is_refused():
    write(project(KEYS))
    for view in range(80, 90):
        Path(f"scan/{view * 7 % 1000:03}.dcm").unlink()
    fails("recon scan -o x.npy", says=["scan", "degrees"])


@pytest.mark.parametrize("offsets", [(0.012, 0, 0), (0, 5, 0), (0.004, -3, 8)])
def test_a_flying_focal_spot(offsets):
    """The offsets are several times a real scanner's, as these detectors are so wide."""
    keys = scanner(8, 1, 2.5, z=-70, size=48, row_spacing=8, table_feed=30)
    spot = np.outer(np.arange(keys["count"]) % 2, offsets)
    scan = project(keys, spot=spot)

    def tags(view):
        moved = {0x7033100B + k: ("FL", spot[view, k]) for k in range(3)}
        return moved | {0x7033100E: ("CS", "FFSXYZ")}

    write(scan, keys=keys | {"center": 47.5}, changes=tags)
    images, report = recon("scan", "--size 48 --method fbp")
    helix = {key: report["helix"][key] for key in ("slices", "first_slice", "slice_spacing")}
    described = geometry(**keys | helix | {"pixel_size": report["geometry"]["pixel_size"]})
    still, ignored = (
        recon(s, "--method fbp --geometry", described)[0] for s in (project(keys), scan)
    )
    assert error(images, still) < 0.6 * error(ignored, still)


@pytest.mark.parametrize("syntax", [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
def test_the_series_gives_the_value_of_water(syntax):
    write(project(KEYS), syntax, changes=lambda view: {0x70411001: ("DS", "0.25")})
    images = recon("scan", IMAGE)[0]
    tq("recon scan -o out.dcm", IMAGE)
    first = pydicom.dcmread("out.dcm/slice-00001.dcm")
    assert abs(first.pixel_array * first.RescaleSlope - (4000 * images[0] - 1000)).max() < 1
