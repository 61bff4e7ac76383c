"""NeXus as the ESRF's library and scanning microscopes write it, and HDF5 under any name."""

import os
import shutil

import h5py
import hdf5plugin
import numpy as np
import pint
import pytest
from faults import Scan, as_camera
from nxtomo import NXtomo
from nxtomo.nxobject.nxdetector import ImageKey

from helpers import DATA, error, fails, needs_data, noted, recon

UNITS = pint.get_application_registry()


@pytest.fixture(autouse=True)
def _with_filters(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(hdf5plugin.__path__[0]))


def layered_scan():
    scan = Scan(3, detectors=64, views=60, rows=4)
    scan.integrals *= np.array([1, 0.8, 0.6, 0.4])[:, None]
    return scan.relight(1)


def as_nxtomo(scan, rows=False, columns=False, **sample):
    frames = as_camera(np.concatenate([scan.darks, scan.flats, scan.counts]))
    keys = 8 * [ImageKey.DARK_FIELD] + 8 * [ImageKey.FLAT_FIELD] + 60 * [ImageKey.PROJECTION]
    nx = NXtomo()
    nx.energy = 25 * UNITS.keV
    detector = nx.instrument.detector
    detector.data = frames[:, :: -1 if rows else 1, :: -1 if columns else 1]
    detector.image_key_control = keys
    detector.distance = 1 * UNITS.meter
    detector.x_pixel_size = detector.y_pixel_size = 10 * UNITS.micrometer
    detector.set_transformation_from_ud_flipped(rows)
    detector.set_transformation_from_lr_flipped(columns)
    nx.sample.rotation_angle = np.r_[np.zeros(16), scan.angles] * UNITS.degree
    for name, value in sample.items():
        setattr(nx.sample, name, value)
    nx.save("scan.nx", "entry", overwrite=True)
    return "scan.nx"


@pytest.mark.parametrize("rows, columns", [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("options", ["", "--slices 0:2 --columns 2:"])
def test_a_flipped_detector_gives_the_same_volume(rows, columns, options):
    scan = layered_scan()
    upright = recon(as_nxtomo(scan), options)[0]
    assert scan.error(upright, row=0) < 0.15
    images, report = recon(as_nxtomo(scan, rows, columns), options, "--strict")
    assert np.array_equal(images, upright) and noted(report, "flipped")


@pytest.mark.parametrize("era", ["flags", "z is up"])
def test_flips_of_older_files(era):
    scan = layered_scan()
    upright = recon(as_nxtomo(scan))[0]
    with h5py.File(as_nxtomo(scan, columns=True), "a") as file:
        del file["entry"].attrs["NeXus_Coordinate_System"]
        file["entry"].attrs["version"] = 1.3
        detector = file["entry/instrument/detector"]
        detector["transformations/ry"].attrs["vector"] = [0, 0, 1]
        if era == "flags":
            del detector["transformations"]
            detector["x_flipped"], detector["y_flipped"] = True, False
    assert np.array_equal(recon("scan.nx")[0], upright)


def test_the_sample_has_the_pixel_and_the_distance_of_a_magnified_scan():
    scan = layered_scan()
    stated = recon(as_nxtomo(scan), "--paganin 50 --distance 20 --pixel-pitch 0.002")[0]
    lengths = {"x_pixel_size": 2 * UNITS.micrometer, "propagation_distance": 0.02 * UNITS.meter}
    images, report = recon(as_nxtomo(scan, **lengths), "--paganin 50")
    assert error(images, stated) < 1e-6 and report["voxel_size"]["x"] == pytest.approx(0.002)


@pytest.mark.parametrize("axes", ["turn x", "x turn", "y turn x", "turn x y"])
@pytest.mark.parametrize("old_style", [False, True])
def test_nxdata_names_its_signal_and_axes(axes, old_style):
    scan = Scan(2, detectors=64, angles=np.arange(-140, 220, 7.0))
    names = axes.split()
    order = [["turn", "y", "x"].index(name) for name in names]
    values = scan.integrals.transpose(order + [1] * (len(names) == 2))
    with h5py.File("scan.nxs", "w") as file:
        file["entry/monitor/data"] = np.ones(values.shape)
        group = file.create_group("entry/map")
        group["absorption"] = values if len(names) == 3 else values[..., 1]
        group["turn"] = np.radians(scan.angles)
        group["turn"].attrs["units"] = "rad"
        if old_style:
            group["absorption"].attrs.update(signal=1, axes=":".join(names))
        else:
            group.attrs.update(NX_class="NXdata", signal="absorption", axes=names)
    assert scan.error(recon("scan.nxs")[0]) < 0.15


@pytest.mark.parametrize("name", ["scan.hspy", "scan.emd", "scan", "user_block"])
def test_hdf5_under_any_name(name):
    expected = recon(layered_scan().save("usual.h5"))[0]
    with h5py.File("usual.h5") as usual:
        block = 1024 if name == "user_block" else None
        with h5py.File(name, "w", userblock_size=block) as file:
            usual.copy("exchange", file)
    for spelling in ("", ":/exchange/data", " --flats /exchange/data_white"):
        assert np.array_equal(recon(name + spelling)[0], expected)


def wrap(name, source):
    """A file like `source`, whose projections are a virtual dataset of that one's."""
    shutil.copy("plain.h5", name)
    with h5py.File(name, "a") as file:
        shape = file["exchange/data"].shape
        layout = h5py.VirtualLayout(shape, "u2")
        layout[:] = h5py.VirtualSource(source, "exchange/data", shape)
        del file["exchange/data"]
        file.create_virtual_dataset("exchange/data", layout)
    return name


@pytest.mark.parametrize("prefix", [None, "far", "${ORIGIN}/far"])
def test_a_nested_virtual_dataset_loads_its_filter(prefix, monkeypatch):
    scan = layered_scan()
    expected = recon(scan.save("plain.h5"))[0]
    wrap("outer.h5", wrap("inner.h5", scan.save("frames.h5", **hdf5plugin.Bitshuffle())))
    if prefix:
        os.renames("frames.h5", "far/frames.h5")
        monkeypatch.setenv("HDF5_VDS_PREFIX", prefix)
    images, report = recon("outer.h5")
    assert np.array_equal(images, expected) and report["findings"] == []


def test_a_virtual_dataset_of_itself_is_refused():
    layered_scan().save("plain.h5")
    wrap("b.h5", wrap("a.h5", "b.h5"))
    fails("recon a.h5 -o x.npy", says="leads back to itself")


@needs_data
def test_public_files():
    nexus = DATA / "traps/nexus"
    assert np.array_equal(recon(nexus / "esrf_ud.nx")[0], recon(nexus / "esrf.nx")[0])
    assert np.array_equal(recon(nexus / "vds2.nx")[0], recon(nexus / "bslz4.nx")[0])
    image, report = recon(DATA / "par_nxdata/stxm_single_sino.nxs")
    assert image.shape[0] == image.shape[1] and report["center"] == pytest.approx(44.6, abs=0.5)
