"""Folders as laboratory scanners leave them, with simulated projections."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from cone import SPECKLED, project, truth
from helpers import DATA, error, fails, needs_data, noted, tq

KEYS = {
    "detectors": 72,
    "rows": 60,
    "detector_spacing": 2,
    "source_to_axis": 150,
    "source_to_detector": 300,
    "count": 120,
    "center": 37.5,
}
NIKON = """[XTekCT]\nName=a b\nInputSeparator=_\nSrcToObject=150.0\nSrcToDetector=300.0
DetectorPixelsX=72\nDetectorPixelsY=60\nDetectorPixelSizeX=2.0\nDetectorPixelSizeY=2.0\nUnits=mm
Projections=120\nInitialAngle=0.0\nAngularStep=3.0\nWhiteLevel=50000\nObjectOffsetX=2.0\nNote=µ\n"""
BRUKER = """[Acquisition]\nFilename Prefix=a~00\nNumber Of Files=  120\nNumber of Rows=60
Number of Columns=72\nObject to Source (mm)=150.0\nCamera to Source (mm)=300.0
Image Pixel Size (um)=1000.0\nRotation Step (deg)=3.000\nRotation Direction=CC
Reference Intensity=50000\nOptical Axis (line)=30\n"""
GE = """[Geometry]\nFDD=300.0\nFOD=150.0\nMagnification=2.0\nVoxelSizeX=1.0\nCalibValue=-2.0
cx=35.5
cy=29.5\n[CT]\nNumberImages=120\nRotationSector=360.0\n[CalibValue]\nNumberImages=18\n[Image]
DimX=72\nDimY=60\nFreeRay=50000\n[Detector]\nPixelsizeX=2.0\nName=µCT\n"""
TESCAN = """COR : 38.0\nVC : 30.0\nSDD : 300.0\nSOD : 150.0\nBinning value : 2
Binned pixel size : 2.0
ROI (LTRB) : 0,12,143,131\n# projections: 120\nStart angle : 0.0\nLast angle : 360.0\n"""
VENDORS = {
    "nikon": ("a b.xtekct", NIKON, "a b_{:04}.tif", []),
    "bruker": ("a~00.log", BRUKER, "a~00{:08}.tif", ["a~00arc.tif", "a~0100000000.tif"]),
    "ge": ("dark.pca", GE, "dark{:05}.tif", ["dark_bright_90kV.tif", "dark_Dark_500.tif"]),
    "tescan": ("scan settings.txt", TESCAN, "scan_{:06}.tif", ["io000000.tif"]),
}


# As other readers turn each vendor's scans. Tescan's last view is at its last angle.
STEPS = {"nikon": -3, "bruker": 3, "ge": 3, "tescan": 360 / 119}


def folder(vendor, change=str, encoding="utf-8", degrees=None, balls=SPECKLED, **keys):
    keys = {"step": 3 if (vendor, keys.get("count")) == ("tescan", 121) else STEPS[vendor]} | keys
    name, text, pattern, others = VENDORS[vendor]
    Path("scan").mkdir()
    Path("scan", name).write_bytes(change(text).replace("\n", "\r\n").encode(encoding))
    counts = (5e4 * np.exp(-project(KEYS | keys, balls, degrees))).round().astype("u2")
    for view in range(counts.shape[1]):
        tifffile.imwrite(Path("scan", pattern.format(view)), counts[:, view])
    for other in others:
        tifffile.imwrite(Path("scan", other), np.full((60, 72), 5e4, "u2"))


def is_the_object(name="scan", balls=SPECKLED, bound=0.14):
    report = tq("recon -o v.tif --force", Path(name))
    with tifffile.TiffFile("v.tif") as file:
        volume, described = file.asarray(), file.imagej_metadata
    assert (described["unit"], described["spacing"]) == ("mm", pytest.approx(1))
    assert error(volume, truth(volume.shape, balls)) < bound
    return report


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.parametrize("views", [120, 121])
def test_a_folder_needs_no_options(vendor, views):
    folder(vendor, count=views)
    assert is_the_object()["findings"] == []
    is_the_object(f"scan/{VENDORS[vendor][0]}")


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.parametrize(
    "change, encoding", [(str.upper, "utf-16"), (lambda t: t.replace(".", ","), "latin-1")]
)
def test_other_cases_encodings_and_decimal_commas(vendor, change, encoding):
    name, text, *_ = VENDORS[vendor]
    Path(name).write_text(text)
    expected = tq("info", Path(name))["geometry"]
    Path(name).write_bytes(change(text).encode(encoding))
    assert tq("info", Path(name))["geometry"] == expected


def test_the_data_overrule_the_sense_and_the_offset():
    folder("nikon", step=3, center=33.5)
    report = is_the_object()
    assert noted(report, "other way") and report["center"] == pytest.approx(33.5, abs=0.1)


@pytest.mark.parametrize(
    "vendor, name, head, line",
    [
        (
            "nikon",
            "_ctdata.txt",
            "Projections\tFrames\n120\t1\nProjection\tAngle\n",
            "{}\t{:08.4f}\t1.0",
        ),
        ("nikon", "a b.ang", "Proj:\tAngle\n", "{}:\t{:+08.3f}"),
        (
            "ge",
            "dark.pcj",
            "[Info]\nNumImages=120\n[Data]\n;ImgNr\n",
            "{}\t0.0\t2.5\t-150\t{:.7f}\t0.2",
        ),
    ],
)
def test_measured_angles_are_used(vendor, name, head, line):
    degrees = 3 * np.arange(120) + 12 * np.sin(np.arange(120) * np.pi / 60)
    folder(vendor, degrees=np.sign(STEPS[vendor]) * degrees)
    listed = -degrees if name.endswith(".ang") else degrees
    Path("scan", name).write_text(head + "\n".join(map(line.format, range(1, 121), listed)))
    assert is_the_object()["findings"] == []


def test_a_list_of_angles_that_nikon_does_not_use():
    folder("nikon", lambda text: text + "AngleFile_Use=False\n")
    Path("scan/a b.ang").write_text("\n".join(f"{k + 1}:\t{-k}" for k in range(120)))
    is_the_object()


@pytest.mark.parametrize("vendor", VENDORS)
def test_an_object_above_the_plane_of_the_source(vendor):
    balls = [(0.02, 6, (11, -7, 16)), (0.03, 4, (-13, 9, 18))]
    folder(vendor, balls=balls)
    assert noted(is_the_object(balls=balls, bound=0.25), "may be mirrored")


@pytest.mark.parametrize("row", [24, 35.5])
@pytest.mark.parametrize("count", [120, 72])
def test_the_data_say_from_which_end_the_optical_axis_counts(row, count):
    def change(text):
        return text.replace("(line)=30", "(line)=24").replace("=  120", f"={count}")

    folder("bruker", change, center_row=row, count=count)
    assert is_the_object(bound=0.2)["geometry"]["center_row"] == row


def test_connected_scans_are_named():
    folder("bruker", lambda text: text + "Number of connected scans=3\n")
    assert is_the_object()["findings"] == []
    Path("scan/a.log").write_bytes(Path("scan/a~00.log").read_bytes())
    (finding,) = is_the_object()["findings"]
    assert finding["kind"] == "several_scans" and "a~02.log" in finding["text"]


def test_a_unit_converts_the_lengths_of_a_scanner():
    folder("ge")
    report = tq("recon scan -o v.npy --unit um --bin 2")
    assert report["voxel_size"] == pytest.approx({"z": 2e3, "y": 2e3, "x": 2e3, "unit": "um"})
    assert report["value_unit"] == "1/mm"


@pytest.mark.parametrize(
    "vendor, old, new, says",
    [
        ("nikon", "SrcToObject=150.0\n", "", "SrcToObject"),
        ("nikon", "=300.0", "=100", "SrcToDetector (100)"),
        ("nikon", "Units=mm", "Projections=90", "Projections as both"),
        ("nikon", "AngularStep=3.0", "AngularStep=x", "AngularStep"),
        ("nikon", "X=72", "X=144", "DetectorPixelsX"),
        ("bruker", "=  120", "=130", "Number of Files"),
        ("bruker", "Camera to", "Other", "Camera to Source"),
        ("ge", "Magnification=2.0", "Magnification=2.5", "Magnification"),
        ("tescan", "SOD : 150.0\n", "", "SOD"),
    ],
)
def test_a_missing_or_contradictory_key_is_named(vendor, old, new, says):
    folder(vendor, lambda text: text.replace(old, new))
    fails("recon scan -o v.tif", says=[VENDORS[vendor][0], says])


def test_the_geometry_that_info_writes_serves():
    folder("nikon")
    tq("info scan -o g.ini")
    tq("recon scan -o a.npy")
    tq("recon scan -o b.npy --geometry g.ini")
    assert error(np.load("b.npy"), np.load("a.npy")) < 1e-4


@needs_data
@pytest.mark.parametrize(
    "name, expected",
    [
        ("nikon/axitom/radiogram.xtekct", (76.7512, 1127.464, 1500, 2000, 3142, 0.01361484)),
        ("nikon/lego/Lego_alignment test_1.xtekct", (33.97571, 679.5143, 1000, 1000, 1570, 0.02)),
        ("bruker/DRP_P21_3.log", (200.709, 270.98833, 1075, 896, 471, 0.019797722)),
        ("ge/FEG230530_409.pca", (41.52975, 807.13535, 2014, 2024, 1300, 0.01029065)),
        ("ge/FEG230530_412.pcr", (81.199, 807.13535, 2014, 2024, 900, 0.02012029)),
        ("tescan/scan settings.txt", (150, 600, 960, 948, 1440, 0.075)),
        ("tescan/data set settings.ini", (150, 600, 960, 948, 1440, 0.075)),
        ("tescan", (150, 600, 960, 948, 1440, 0.075)),
    ],
)
def test_real_descriptions(name, expected):
    """The last figure is the voxel that the file itself states."""
    g = tq("info -o g.ini", DATA / "vendor_metadata" / name)["geometry"]
    keys = ["source_to_axis", "source_to_detector", "detectors", "rows", "count", "pixel_size"]
    assert g["beam"] == "cone" and [g[key] for key in keys] == pytest.approx(expected, rel=1e-5)
    assert tq("info g.ini")["geometry"]["slices"] == g["slices"]
