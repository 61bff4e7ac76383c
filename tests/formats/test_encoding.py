"""Outputs that the workers compress, or turn into whole numbers."""

import resource
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from helpers import fails, noted, recon, tq
from raw_scans import counts, exchange

QUICK = "--method fbp --threads 3"


def read_series(name):
    return np.array([Image.open(file) for file in sorted(Path(name).parent.iterdir())])


READERS = {
    "x.tif": tifffile.imread,
    "out/x_%03d.tif": read_series,
    "x.h5": lambda name: h5py.File(name)["data"][:],
    "x.h5:/a/b": lambda name: h5py.File("x.h5")["a/b"][:],
    "x.zarr": lambda name: zarr.open(name, mode="r")["0"][:],
}


def bytes_below(folder):
    return sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())


@pytest.mark.parametrize("name", READERS)
def test_compression_loses_nothing(name):
    scan = exchange("scan.h5", counts(rows=5, columns=530))  # more than one chunk in a slice
    expected = recon(scan, QUICK)[0]
    before = bytes_below(".")
    tq("recon", scan, QUICK, "--compress -o", name)
    assert np.array_equal(READERS[name](name), expected)
    levels = 1.2 if name == "x.zarr" else 1
    assert bytes_below(".") - before < 0.85 * levels * expected.nbytes


def test_double_precision_and_vectors_are_compressed_too():
    a, b = np.random.default_rng(0).random((30, 7)), np.arange(30.0)
    np.save("a.npy", a)
    np.save("b.npy", b)
    tq("recon b.npy --matrix a.npy --lambda 0 --compress -o x.h5")
    with h5py.File("x.h5") as file:
        assert file["data"].compression == "gzip"
        assert np.allclose(file["data"], np.linalg.lstsq(a, b)[0], rtol=1e-10)


def test_other_formats_refuse_compression():
    fails("recon", exchange("scan.h5", counts()), "--compress -o x.npy", says="--compress", code=2)


def levels_of(image, window, bits):
    low, high = window
    return np.floor(0.5 + np.clip((image.astype(float) - low) / (high - low), 0, 1) * (2**bits - 1))


@pytest.mark.parametrize(
    "options", ["", "--compress", "--range 0:0.02", "--compress --range 0:0.02"]
)
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("name", ["x.tif", "out/x_%03d.tif"])
def test_whole_numbers_and_the_share_that_was_clipped(name, bits, options):
    scan = exchange("scan.h5", counts())
    image = recon(scan, QUICK)[0]
    report = tq("recon", scan, QUICK, "-o", name, "--bits", bits, options)
    low, high = report["range"]
    assert np.abs(READERS[name](name) - levels_of(image, report["range"], bits)).mean() < 1e-3
    assert report["clipped"] == pytest.approx(np.mean((image < low) | (image > high)), abs=1e-4)
    assert noted(report, "were clipped") == ("--range" in options)


@pytest.mark.parametrize("method", ["fbp", "harmonic", "edges"])
def test_eight_bits_need_no_more_room_than_their_own(method):
    scan = exchange("scan.h5", counts(views=160, rows=32, columns=256))
    options = f"--method {method} --cache factors"
    image = recon(scan, options)[0]
    room = image.size + 2**16

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    report = tq("recon", scan, options, "--bits 8 -o x.tif", preexec_fn=limit)
    assert np.abs(tifffile.imread("x.tif") - levels_of(image, report["range"], 8)).mean() < 1e-3
    assert report["clipped"] < 1e-3
    assert np.ptp(report["range"]) < 1.4 * np.ptp(np.quantile(image, [1e-4, 1 - 1e-4]))


@pytest.mark.parametrize("name", ["x.tif", "x.h5", "y.npy"])
def test_large_slices_are_the_same_past_the_page_cache(name):
    scan = exchange("scan.h5", counts(views=64, rows=3, columns=512))
    expected = recon(scan, QUICK, "--io buffered")[0]
    tq("recon", scan, QUICK, "-o", name)
    assert np.array_equal(READERS.get(name, np.load)(name), expected)
