"""Files that use the less usual corners of their formats."""

import json
import os
import sys
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pydicom
import pytest
import tifffile

from helpers import DATA, fails, needs_data, run, save, tq

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 3000, (3, 20, 24)).astype("u2")
WITH_PACKAGES = os.environ | {"PATH": f"{Path(sys.executable).parent}:/usr/bin"}
WITHOUT = {"PATH": "/nonexistent", "HDF5_PLUGIN_PATH": "/nonexistent"}


def holds(name, expected, **kwargs):
    reference = save("expected.npy", np.asarray(expected, float))
    tq("compare", name, reference, "--difference d.npy --force", **kwargs)
    return not np.load("d.npy").any()


@pytest.mark.parametrize("codec", ["Zstd", "Blosc", "LZ4", "Bitshuffle", "BZip2"])
def test_filters_are_our_own_or_found_in_hdf5plugin(codec):
    with h5py.File("a.h5", "w") as f:
        f.create_dataset("data", data=STACK // 1000, **getattr(hdf5plugin, codec)())
    assert holds("a.h5", STACK // 1000, env=WITH_PACKAGES)
    if codec == "BZip2":
        fails("info a.h5", says=["filter", "pip install hdf5plugin"], env=WITHOUT)
    else:
        assert holds("a.h5", STACK // 1000, env=WITHOUT)


def test_a_virtual_dataset_names_the_filter_of_its_source():
    with h5py.File("source.h5", "w") as f:
        f.create_dataset("frames", data=STACK // 1000, **hdf5plugin.BZip2())
    layout = h5py.VirtualLayout(STACK.shape, "u2")
    layout[:] = h5py.VirtualSource("source.h5", "frames", STACK.shape)
    with h5py.File("a.h5", "w") as f:
        f.create_virtual_dataset("data", layout)
    fails("info a.h5", says=["source.h5", "filter 307"], env=WITHOUT)
    assert holds("a.h5", STACK // 1000, env=WITH_PACKAGES)


@pytest.mark.parametrize("link", [h5py.ExternalLink("lost.h5", "/d"), h5py.SoftLink("/lost")])
def test_a_broken_link_is_named(link):
    with h5py.File("a.nxs", "w") as f:
        f["entry/instrument/detector/data"] = link
        f["entry/sample/rotation_angle"] = np.arange(9.0)
    fails("recon a.nxs -o x.npy", says=["detector/data", "lost", "missing"])


def test_lost_flats_are_a_warning():
    with h5py.File("a.h5", "w") as f:
        f["exchange/data"] = STACK
        f["exchange/data_white"] = h5py.ExternalLink("lost.h5", "/d")
    assert any("lost.h5" in note for note in tq("info a.h5")["notes"])


@needs_data
def test_a_newer_hdf5_format_is_named():
    done = run("info", DATA / "odd_files/hdf5_2_latest.h5")
    assert done.returncode == 0 or "newer format" in done.stderr


def picture(pixels, syntax=pydicom.uid.ExplicitVRLittleEndian):
    d = pydicom.Dataset()
    d.file_meta = pydicom.dataset.FileMetaDataset()
    d.SOPClassUID, d.SOPInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    d.set_pixel_data(pixels, "MONOCHROME2", 16)
    d.file_meta.TransferSyntaxUID = syntax
    return d


def group(slope, intercept):
    scale, item = pydicom.Dataset(), pydicom.Dataset()
    scale.RescaleSlope, scale.RescaleIntercept = slope, intercept
    item.PixelValueTransformationSequence = [scale]
    return item


@pytest.mark.parametrize("shared", [False, True])
def test_an_enhanced_image_scales_each_frame(shared):
    d = picture(STACK)
    d.SOPClassUID = pydicom.uid.EnhancedCTImageStorage
    scales = np.array([(2, -1000)] * 3 if shared else [(1, -1024), (2, -1000), (0.5, 7)])
    if shared:
        d.SharedFunctionalGroupsSequence = [group(2, -1000)]
    else:
        d.PerFrameFunctionalGroupsSequence = [group(*scale) for scale in scales]
    d.save_as("a.dcm", enforce_file_format=True)
    assert holds("a.dcm", STACK * scales[:, :1, None] + scales[:, 1:, None])


@pytest.mark.parametrize("pixels", [STACK[0], np.tile(STACK[0], (20, 20))], ids=["small", "large"])
def test_deflated_dicom(pixels):
    d = picture(pixels, pydicom.uid.DeflatedExplicitVRLittleEndian)
    d.RescaleSlope, d.RescaleIntercept = 1, -1024
    d.save_as("a.dcm", enforce_file_format=True)
    assert holds("a.dcm", pixels - 1024.0)


@pytest.mark.parametrize("kind", ["u1", "u2"])
def test_white_is_zero(kind):
    tifffile.imwrite("a.tif", ~STACK.astype(kind), photometric="miniswhite")
    assert holds("a.tif", STACK.astype(kind))


@pytest.mark.parametrize("big", [False, True])
def test_big_endian_tiff_under_another_name(big):
    tifffile.imwrite("a.dat", STACK[0], byteorder=">", bigtiff=big)
    assert holds("a.dat", STACK[0])


@pytest.mark.parametrize("between", [";", "\t", "; "])
def test_decimal_commas_with_thousands_points(between):
    lines = ["Wert;Wert", "168,03;1.665,29", "-1.000;12.345.678,5", "3;0,25"]
    Path("a.csv").write_text("\r\n".join(lines).replace(";", between))
    assert holds("a.csv", [[168.03, 1665.29], [-1000, 12345678.5], [3, 0.25]])


@pytest.mark.parametrize(
    "text, says",
    [("1,2,3\n4,5\n6,7,8,9", "lengths"), ("1;2\n3", "lengths"), ("1,5;2.25\n3,5;4,5", "point")],
)
def test_tables_that_cannot_be_trusted(text, says):
    Path("a.csv").write_text(text)
    fails("info a.csv", says=["a.csv", says])


def test_a_name_in_latin_1():
    name = Path(os.fsdecode("größe.npy".encode("latin-1")))
    assert "größe.npy" in json.loads(run("info --json", name).stdout)["error"]
    assert tq("info", Path(save(name, STACK)))["projections"]["source"] == "größe.npy"


def test_decimal_commas_in_quotes():
    Path("a.csv").write_text('"168,03","1.665,29"\n4,"0,5"\n')
    assert holds("a.csv", [[168.03, 1665.29], [4, 0.5]])
