"""Which files and datasets are the scan, its flats and its darks."""

import h5py
import numpy as np
import pytest
import tifffile
from faults import Scan, as_camera

from findings import assert_corrected, found, text_of
from helpers import error, recon, tq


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
