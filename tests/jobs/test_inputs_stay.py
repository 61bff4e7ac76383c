"""No command replaces a file that it reads, by whatever name or route."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from faults import Scan

from helpers import fails, geometry, save, tq


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def is_refused(*command, **kwargs):
    before = contents()
    for force in ("", "--force"):
        assert "--force" not in fails(
            *command, force, says="both an input and the output", **kwargs
        )
    assert contents() == before


def virtual(name, source, shape):
    layout = h5py.VirtualLayout(shape, "u2")
    layout[:] = h5py.VirtualSource(source, "exchange/data", shape)
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("exchange/data", layout)
    return name


@pytest.fixture
def scan():
    scan = Scan(1, detectors=32, views=24)
    scan.save("raw.h5")
    return scan


@pytest.mark.parametrize("target", ["raw.h5", "middle.h5", "master.h5"])
@pytest.mark.parametrize("command", ["recon", "center", "info"])
def test_files_behind_links(scan, command, target):
    for name, source in [("middle.h5", "raw.h5"), ("master.h5", "middle.h5")]:
        with h5py.File(name, "w") as file:
            file["exchange"] = h5py.ExternalLink(source, "/exchange")
    is_refused(command, "master.h5 -o", target)


def test_sources_of_nested_virtual_datasets(scan):
    virtual("outer.h5", virtual("inner.h5", "raw.h5", scan.counts.shape), scan.counts.shape)
    is_refused("recon outer.h5 -o raw.h5")
    is_refused("recon outer.h5 -o inner.h5")
    os.renames("raw.h5", "far/raw.h5")
    is_refused("recon outer.h5 -o far/raw.h5", env=os.environ | {"HDF5_VDS_PREFIX": "none:far"})


def test_raw_storage_of_a_dataset(scan):
    with h5py.File("outer.h5", "w") as file:
        file.create_dataset("data", data=scan.integrals, external=[("frames.npy", 0, 10**6)])
    is_refused("recon outer.h5 -o frames.npy")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_another_name_of_the_file(scan, link):
    link("raw.h5", "other.h5")
    is_refused("recon raw.h5 -o other.h5")
    is_refused("recon other.h5 -o raw.h5")


@pytest.mark.parametrize("name", ["p_%04d.tif", "p_{slice}.tif", "flat_%d.tif", "dark_3.tif"])
def test_the_pictures_of_a_folder(scan, name):
    is_refused("recon", scan.save_pictures(), "-o", f"scan/{name}")


def test_an_earlier_output_beside_the_pictures_may_be_replaced(scan):
    for _ in range(2):
        tq("recon", scan.save_pictures(), "-o scan/volume.tif --force")
    assert tifffile.imread("scan/volume.tif").shape == (3, 32, 32)


@pytest.mark.parametrize("output", ["-o", "-o x.npy --log", "-o x.npy --trace"])
@pytest.mark.parametrize("option", ["flats", "darks", "angles", "start"])
def test_what_options_name(scan, option, output):
    values = np.zeros((32, 32)) if option == "start" else getattr(scan, option)
    is_refused(f"recon raw.h5 --method lsqr --{option}", save("a.npy", values), output, "a.npy")


def test_a_geometry_and_its_angles(scan):
    geometry(detectors=32, angles=scan.angles)
    is_refused("info g.ini -o g.ini")
    is_refused("simulate --geometry g.ini -o g.ini.txt")
    is_refused("recon raw.h5 --geometry g.ini -o x.npy --trace g.ini")
    is_refused("factor --geometry g.ini -o F --trace g.ini.txt")


def test_a_page_in_the_place_of_its_scan(scan):
    os.rename("raw.h5", "raw.html")
    is_refused("check raw.html -o raw.html")


def test_a_series_of_dicom_files(scan):
    tq("recon raw.h5 -o series.dcm")
    is_refused(
        "simulate --geometry",
        geometry(detectors=32, count=9),
        "--images series.dcm -o s.npy --truth series.dcm",
    )


def test_a_factor_and_its_matrix():
    a = np.random.default_rng(0).normal(size=(30, 5))
    tq("factor --matrix", save("a.npy", a), "-o F --lambda 0.1 --form gram")
    save("b.npy", a[:, 0])
    is_refused("solve F b.npy -o a.npy")
    for file in Path("F").iterdir():
        is_refused("solve F b.npy -o x.npy --trace", file)
    before = contents()
    fails("factor --force -o F --matrix", next(Path("F").glob("*.npy")), says="both an input")
    assert contents() == before
    for _ in range(2):
        tq("solve F b.npy -o F/x.npy --force")
