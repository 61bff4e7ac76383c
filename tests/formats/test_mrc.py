"""MRC stacks, against the package mrcfile."""

from pathlib import Path

import mrcfile
import numpy as np
import pytest
from mrcfile.dtypes import get_ext_header_dtype
from scipy import ndimage
from solids import Solid

from findings import found
from helpers import DATA, error, fails, needs_data, recon, save, tq

STACK = np.random.default_rng(0).integers(0, 120, (3, 20, 24))


def write(values, name="a.mrc", extension=None, angstroms=0, **header):
    with mrcfile.new(name, values, overwrite=True) as f:
        f.voxel_size = angstroms
        if extension is not None:
            f.set_extended_header(extension)
        for key, value in header.items():
            f.header[key] = value
    return name


def patch(name, at, values):
    with open(name, "r+b") as f:
        f.seek(at)
        f.write(values.tobytes())


def holds(name, expected):
    tq("compare", name, save("expected.npy", np.asarray(expected, float)), "--difference d.npy")
    return not np.load("d.npy").any()


@pytest.mark.parametrize("kind", ["i1", "<i2", ">i2", "<u2", "<f2", "<f4", ">f4"])
def test_every_real_mode_is_read(kind):
    values = (STACK + (40000 if "u" in kind else -60)).astype(kind)
    assert holds(write(values), values)


@pytest.mark.parametrize("imod_flags, is_signed", [(None, False), (0, False), (1, True)])
def test_bytes_of_old_files_are_unsigned(imod_flags, is_signed):
    values = (STACK - 60).astype("i1")
    write(values, "a.st", nversion=0, map=b"", machst=0)
    if imod_flags is not None:
        patch("a.st", 152, np.array([1146047817, imod_flags], "<i4"))
    assert holds("a.st", values if is_signed else values.view("u1"))


def with_angles(source, pictures, angles):
    """Writes a tilt series whose pixel is 2 nm."""
    if source in ("rawtlt", "tlt"):
        np.savetxt("a.rawtlt", angles if source == "rawtlt" else angles + 20)
        if source == "tlt":
            np.savetxt("a.tlt", angles)
        return write(pictures, angstroms=20)
    if source == "SERI":
        records = np.c_[np.round(100 * angles), np.zeros((len(angles), 2))].astype("<i2")
        write(pictures, extension=records, angstroms=20, exttyp=b"SERI")
        patch("a.mrc", 128, np.array([6, 3], "<i2"))
    elif source == "old FEI":
        records = np.zeros((1024, 32), "<f4")
        records[: len(angles), 0], records[:, 11] = angles, 2e-9
        write(pictures, extension=records, angstroms=1)
        patch("a.mrc", 128, np.array([0, 32], "<i2"))
    else:
        records = np.zeros(len(angles), get_ext_header_dtype(source.encode()))
        records["Metadata size"] = records.itemsize
        records["Alpha tilt"], records["Pixel size X"] = angles, 2e-9
        write(pictures, extension=records, exttyp=source.encode())
    return "a.mrc"


@pytest.mark.parametrize("source", ["rawtlt", "tlt", "SERI", "old FEI", "FEI1", "FEI2"])
def test_a_tilt_series_brings_its_angles_and_its_pixel(source):
    scan = Solid(1, rows=4)
    angles = scan.angles - 90
    pictures = scan.integrals.astype("f4")
    np.savetxt("list.txt", angles)
    plain = save("plain.npy", pictures)
    expected = recon(plain, "--axes view,slice,detector --angles list.txt --method fbp")[0]
    images, report = recon(with_angles(source, pictures, angles), "--method fbp")
    assert error(images, expected) < 1e-5 and not found(report)
    assert report["voxel_size"]["x"] == pytest.approx(2e-6) and report["voxel_size"]["unit"] == "mm"


def test_damaged_files_are_named():
    whole = Path(write(STACK.astype("i2"))).read_bytes()
    Path("short.mrc").write_bytes(whole[:-1])
    Path("text.mrc").write_text("not a picture")
    fails("info short.mrc", says=["short.mrc", "truncated"])
    fails("info text.mrc", says=["text.mrc", "header"])
    fails("info", write(STACK.astype("c8")), says=["a.mrc", "mode 4"])
    write(STACK.astype("i2"))
    Path("a.rawtlt").write_text("-2\n0\n")
    fails("recon a.mrc -o x.npy", says="a.rawtlt")


@needs_data
def test_a_real_tilt_series_shows_a_round_needle():
    images, report = recon(f"{DATA}/electron_tilts/HAADF.mrc --slices 16:20")
    assert {"axes", "shifts"} <= set(found(report))
    assert report["voxel_size"]["x"] == pytest.approx(3.36e-6)
    needle = images[1] > 0.5 * ndimage.median_filter(images[1], 9).max()
    narrow, wide = np.linalg.eigvalsh(np.cov(np.nonzero(needle)))
    assert wide < 1.25 * narrow and needle.sum() == pytest.approx(4 * np.pi * wide, rel=0.2)
