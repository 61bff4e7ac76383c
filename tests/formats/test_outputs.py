"""Outputs for viewers, read back by the libraries that those use."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from helpers import error, fails, geometry, recon, save, tq

RECON = "recon s.npy --geometry g.ini --method fbp"


@pytest.fixture
def images():
    geometry(detectors=40, count=48, detector_spacing=0.5)
    tq("simulate --geometry g.ini --analytic --slices 5 -o s.npy")
    return recon("s.npy", "--geometry g.ini --method fbp")[0]


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("given", ["", "--range -0.1:0.5"])
def test_whole_numbers_share_one_window(images, bits, given):
    low, high = tq(RECON, "-o x.tif --bits", bits, given)["range"]
    assert (low, high) == ((-0.1, 0.5) if given else pytest.approx((images.min(), images.max())))
    with tifffile.TiffFile("x.tif") as file:
        levels, calibration = file.asarray(), file.imagej_metadata
    assert levels.dtype == f"uint{bits}"
    values = calibration["c0"] + calibration["c1"] * levels
    assert abs(values - images.clip(low, high)).max() <= 0.501 * (high - low) / (2**bits - 1)


@pytest.mark.parametrize("folder_exists", [False, True])
def test_a_file_for_each_slice(images, folder_exists):
    if folder_exists:
        Path("out").mkdir()
        Path("out/s_mine.tif").write_text("mine")
    tq(RECON, "-o out/s_%04d.tif")
    names = [f"s_{k:04}.tif" for k in range(5)]
    assert sorted(os.listdir("out")) == names + ["s_mine.tif"] * folder_exists
    np.testing.assert_array_equal([tifffile.imread(f"out/{name}") for name in names], images)

    fails(RECON, "-o out/s_%04d.tif", says="--force")
    tq(RECON, "-o out/s_%04d.tif --force --slices :2 --bits 16")
    assert sorted(os.listdir("out")) == names[:2] + ["s_mine.tif"] * folder_exists
    assert tifffile.imread("out/s_0001.tif").dtype == "uint16" and not any(Path().glob(".*"))


def test_the_name_of_a_series_is_no_format(images):
    tq(RECON, "-o %s%n_%d_%d.tif")
    assert Path("%s%n_4_%d.tif").exists()


@pytest.mark.parametrize(
    "options, says",
    [
        ("-o x.h5 --bits 8", "TIFF"),
        ("-o x.tif --bits 12", "8 or 16"),
        ("-o x.tif --range 0:1", "--bits"),
        ("-o x.tif --bits 8 --range 1:0", "rising"),
        ("-o y.csv", "not a stack"),
    ],
)
def test_what_a_format_cannot_hold(images, options, says):
    fails(RECON, options, says=says, code=2)


def halved(a):
    a = np.pad(a, [(0, n % 2) for n in a.shape], mode="edge")
    return a.reshape([k for n in a.shape for k in (n // 2, 2)]).mean(tuple(range(1, 2 * a.ndim, 2)))


@pytest.mark.parametrize("slices", ["--slices 19", ""])
def test_ome_zarr(slices):
    """The checks of the metadata are the MUSTs of sections 3.1 to 3.4 in OME-NGFF 0.4."""
    geometry(detectors=301, count=8, detector_spacing=0.5)
    tq("simulate --geometry g.ini --analytic -o s.npy", slices)
    expected = recon("s.npy", "--geometry g.ini --method fbp")[0]
    for _ in range(2):
        tq(RECON, "-o x.zarr --unit um --force")
    group = zarr.open_group("x.zarr", mode="r")
    (pyramid,) = group.attrs["multiscales"]
    assert pyramid["version"] == "0.4" and len(pyramid["datasets"]) == 3
    axes = [{"name": n, "type": "space", "unit": "micrometer"} for n in "zyx"[-expected.ndim :]]
    assert pyramid["axes"] == axes
    for k, level in enumerate(pyramid["datasets"]):
        scale, shift = level["coordinateTransformations"]
        assert scale == {"type": "scale", "scale": [0.5 * 2**k] * len(axes)}
        assert shift == {"type": "translation", "translation": [0.25 * (2**k - 1)] * len(axes)}
        assert json.loads(Path(f"x.zarr/{k}/.zarray").read_text())["dimension_separator"] == "/"
        assert error(group[level["path"]][:], expected) < 1e-6
        expected = halved(expected)
    assert not any(Path().glob(".*"))
    Path("x.zarr/0/notes").write_text("mine")
    fails(RECON, "-o x.zarr --force", says="other files")


@pytest.mark.parametrize("shape", [(9,), (9, 2)])
def test_csv_for_a_matrix(shape):
    b = np.arange(float(np.prod(shape))).reshape(shape) * [1, 1 / 3][: len(shape)]
    tq("recon -o x.csv --method direct --matrix", save("A.npy", np.eye(9)), save("b.npy", b))
    np.testing.assert_allclose(np.loadtxt("x.csv", delimiter=","), b, rtol=1e-15)
    assert tq("compare x.csv b.npy")["mse"] < 1e-28
