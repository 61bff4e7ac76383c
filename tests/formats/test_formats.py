"""Every format, read as its own library reads it and written so that its library opens it."""

import gzip
import json
import os
import resource
import struct
import subprocess
import time
import zlib
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import scipy.io
import scipy.sparse as sp
import tifffile
from PIL import Image

import oracles
from helpers import (
    DATA,
    TOMOQR,
    error,
    fails,
    geometry,
    needs_data,
    noted,
    plain_build,
    recon,
    save,
    solve,
    tq,
)

STACK = np.random.default_rng(0).integers(0, 100, (3, 21, 37))


def assert_reads_as(name, expected, tolerance=0.0):
    report = tq("compare", name, save("expected.npy", np.asarray(expected, float)))
    assert report["mse"] <= tolerance


def images(output, *options, slices=3):
    """Reconstructs a letter F into `output`, and returns the same images from .npy."""
    geometry(count=40, detectors=32, detector_spacing=0.25)
    letters = oracles.letter_f(32) * np.arange(1, (slices or 1) + 1)[:, None, None] * 0.01
    tq(
        "simulate --geometry g.ini -o s.npy --force --images",
        save("f.npy", letters if slices else letters[0]),
    )
    tq("recon s.npy --geometry g.ini -o", output, "--method fbp", *options)
    return recon("s.npy", "--geometry g.ini --method fbp")[0]


@pytest.mark.parametrize(
    "dtype",
    ["u1", "i1", "<u2", ">i2", "<i4", ">u4", ">i8", "<u8", "<f2", ">f2", ">f4", ">f8", "g", "?"],
)
@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_of_any_real_type_and_order(dtype, order):
    array = (STACK - 50 * (np.dtype(dtype).kind in "if")).astype(dtype, order=order)
    assert_reads_as(save("a.npy", array), array)


def test_npy_version_2_and_extra_axes():
    with open("a.npy", "wb") as f:
        np.lib.format.write_array(f, STACK[None, ..., None], version=(2, 0))
    assert_reads_as("a.npy", STACK)


@pytest.mark.parametrize(
    "content,says",
    [
        (np.ones(3, complex), "real numbers"),
        (np.zeros(3, "f4,i4"), "real numbers"),
        (np.ones((0, 3)), "empty"),
        (np.ones((2, 2, 2, 2)), "4 axes"),
        (np.float64(1), "0 axes"),
    ],
)
def test_npy_that_is_no_array_of_ours(content, says):
    fails("info", save("a.npy", content), says=["a.npy", says])


@plain_build
@pytest.mark.parametrize("name,method", [("stack.tif", "direct"), ("folder", "lsqr")])
def test_large_compressed_pictures_leave_the_solver_its_memory(name, method):
    geometry(count=600, detectors=800, size=8, pixel_size=100)
    tq("simulate --geometry g.ini --slices 2 -o s.npy")
    whole_page = {"compression": "zlib", "rowsperstrip": 600}
    tifffile.imwrite("stack.tif", np.load("s.npy"), **whole_page)
    os.mkdir("folder")
    for k, sinogram in enumerate(np.load("s.npy")):
        tifffile.imwrite(f"folder/{k}.tif", sinogram, **whole_page)
    options = "--geometry g.ini --memory 256M --method", method
    tq("recon s.npy -o expected.npy", *options)
    tq("recon", name, "-o x.npy", *options)
    assert error(np.load("x.npy"), np.load("expected.npy")) < 1e-6


@plain_build
@pytest.mark.parametrize("name", ["a.npy", "a.mtx", "a.png", "a.tif", "a.h5"])
def test_a_header_that_claims_an_absurd_size_is_refused_under_a_memory_cap(name):
    side = 900_000
    with open("a.npy", "wb") as f:
        np.lib.format.write_array_header_1_0(
            f, {"descr": "<f4", "fortran_order": False, "shape": (side, side)}
        )
    Path("a.mtx").write_text(f"%%MatrixMarket matrix array real general\n{side} {side}\n1\n")
    Image.new("L", (4, 4)).save("a.png")
    png = bytearray(Path("a.png").read_bytes())
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    Path("a.png").write_bytes(png)
    tifffile.imwrite("a.tif", np.ones((4, 4), "f4"))
    with tifffile.TiffFile("a.tif", mode="r+") as f:
        for tag in ("ImageWidth", "ImageLength"):
            f.pages[0].tags[tag].overwrite(side)
    with h5py.File("a.h5", "w") as f:
        f.create_dataset("data", (side, side, side), "f4", chunks=(1, 1, 64))

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    for command in ("recon -o x.npy", "factor -o F --matrix"):
        fails(command, name, "--memory 256M", says="tomoqr: ", preexec_fn=cap, timeout=60)


def test_slice_past_2_to_the_31_elements():
    slices = 2**31 // 256 + 5
    big = np.lib.format.open_memmap("big.npy", "w+", np.uint8, (slices, 16, 16))  # a sparse file
    big[-1] = marked = np.random.default_rng(1).integers(0, 255, (16, 16))
    big.flush()
    options = ("--method fbp --geometry", geometry(count=16, detectors=16))
    x = recon("big.npy", *options, f"--slices {slices - 2}:")[0]
    assert not x[0].any() and error(x[1], recon(marked, *options)[0]) < 1e-6


@pytest.mark.parametrize(
    "storage", [{}, {"compression": "gzip", "chunks": (2, 5, 9), "shuffle": True}]
)
def test_plain_hdf5(storage):
    with h5py.File("a.h5", "w") as f:
        f.create_dataset("some/where", data=STACK.astype(">i2"), **storage)
    assert_reads_as("a.h5", STACK)
    with h5py.File("a.h5", "a") as f:
        f["other"] = np.ones(3)
    assert_reads_as("a.h5:/some/where", STACK)
    fails("info a.h5", says=["/other", "/some/where", "name one"])
    fails("info a.h5:/nothing", says="no dataset /nothing")


def test_missing_hdf5_filter_is_named_with_its_package():
    with h5py.File("a.h5", "w") as f:
        f.create_dataset(
            "data", (4, 8), "f4", chunks=(4, 8), compression=307, allow_unknown_filter=True
        )
        f["data"].id.write_direct_chunk((0, 0), b"x" * 20)
    env = {"HDF5_PLUGIN_PATH": "."}
    fails("recon a.h5 -o x.npy", says=["307", "pip install hdf5plugin"], env=env)


def test_hdf5_output_records_how_it_was_made():
    expected = images("x.h5:/entry/images", "--filter ramp")
    with h5py.File("x.h5") as f:
        np.testing.assert_array_equal(f["entry/images"], expected)
        history = json.loads(f["entry/images"].attrs["tomoqr"])
        assert f["entry/images"].attrs["pixel_size"] == 0.25
    assert history["method"]["name"] == "fbp" and history["problem"]["geometry"]["angles"][1] == 4.5
    fails("recon s.npy -o x.h5:/more --force", says="would be lost")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 4},
        {"tile": (16, 16)},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},
    ],
)
def test_tiff_stacks(options):
    tifffile.imwrite("a.tif", STACK.astype(np.uint16), photometric="minisblack", **options)
    assert_reads_as("a.tif", STACK)


def test_tiff_output_has_imagej_metadata():
    expected = images("x.tif", "--unit cm")
    with tifffile.TiffFile("x.tif") as f:
        np.testing.assert_array_equal(f.asarray(), expected.astype(np.float32))
        assert f.imagej_metadata["unit"] == "cm" and f.imagej_metadata["slices"] == 3
        assert f.pages[2].resolution == (4, 4) and f.series[0].dataoffset is not None
    assert_reads_as("x.tif", expected, 1e-16)


@plain_build
def test_tiff_above_4_gib_is_bigtiff():
    """The job is stopped after its header, which is all that differs."""
    geometry(count=1024, detectors=1024, size=64)
    command = [TOMOQR, *["simulate", "--geometry", "g.ini", "--slices", "1030", "-o", "s.tif"]]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
        while job.poll() is None and not any(f.stat().st_size > 2**32 for f in Path().iterdir()):
            time.sleep(0.01)
        job.kill()
    (partial,) = Path().glob(".tomoqr-*")
    try:
        with tifffile.TiffFile(partial) as f:
            assert f.is_bigtiff and len(f.pages) == 1030
            assert f.pages[-1].dataoffsets[0] + 4 * 1024**2 == partial.stat().st_size
    finally:
        partial.unlink()


def test_folder_is_read_in_numeric_order_and_a_gap_is_reported():
    frames = np.random.default_rng(2).random((12, 2, 16)).astype(np.float32)
    os.mkdir("p")
    for k, frame in enumerate(frames):
        tifffile.imwrite(f"p/p{k + 1}.tif", frame)
    Path("p/notes.txt").write_text("not data")
    assert_reads_as("p", frames)
    os.remove("p/p7.tif")
    fails("recon p -o x.npy", says=["number 7 is missing", "--angles"])
    np.savetxt("angles.txt", np.delete(15 * np.arange(12), 6))
    assert noted(recon("p", "--angles angles.txt --center 7.5")[1], "number 7 is missing")
    tifffile.imwrite("p/p7.tif", frames[0, :, :9])
    fails("recon p -o y.npy", says=["p7.tif", "2 x 9"])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_grey_png(dtype):
    Image.fromarray((STACK[0] * (600 if dtype == np.uint16 else 1)).astype(dtype)).save("a.png")
    assert_reads_as("a.png", np.asarray(Image.open("a.png")))
    Image.new("RGB", (4, 4)).save("c.png")
    fails("info c.png", says="colour")


def test_png_output_is_a_contact_sheet_and_a_difference_is_grey_at_zero():
    expected = images("x.png")
    sheet = np.asarray(Image.open("x.png"), float)
    assert sheet.shape == (64, 64) and not sheet[32:, 32:].any() and sheet.max() == 255
    assert np.corrcoef(sheet[32:, :32].ravel(), expected[2].ravel())[0, 1] > 0.999
    tq("compare", save("a.npy", np.eye(8)), save("b.npy", np.eye(8)[::-1]), "--difference d.png")
    np.testing.assert_allclose(
        Image.open("d.png"), 127.5 * (1 + np.eye(8) - np.eye(8)[::-1]), atol=0.5
    )


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_arrays_structs_and_sparse_matrices(compress):
    scipy.io.savemat(
        "one.mat", {"x": STACK.astype(np.int16), "n": 3, "v": np.ones(4)}, do_compression=compress
    )
    assert_reads_as("one.mat", STACK)
    a = sp.random_array((30, 8), density=0.5, rng=np.random.default_rng(3)).tocsc()
    scipy.io.savemat(
        "a.mat",
        {"s": {"t": {"x": STACK[0] / 7}}, "A": a, "b": a @ np.arange(8.0)},
        do_compression=compress,
    )
    assert_reads_as("a.mat:s.t.x", STACK[0] / 7)
    assert_reads_as("a.mat:A", a.toarray())
    fails("info a.mat", says=["s.t.x", "name one"])
    tq("factor --matrix a.mat:A -o F")
    tq("solve F a.mat:b -o x.npy")
    assert error(np.load("x.npy").ravel(), np.arange(8)) < 1e-13


def test_matlab_7_3():
    with h5py.File("a.mat", "w", userblock_size=512) as f:
        f["x"] = STACK.T.astype(float)
        text = h5py.h5t.C_S1.copy()  # as MATLAB writes it
        text.set_size(6)
        name = h5py.h5a.create(f["x"].id, b"MATLAB_class", text, h5py.h5s.create(h5py.h5s.SCALAR))
        name.write(np.array(b"double"), mtype=text)
    with open("a.mat", "r+b") as f:
        f.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_reads_as("a.mat", STACK)


@pytest.mark.parametrize("slices", [0, 3])
def test_dicom_output_is_a_ct_series_in_hounsfield_units(slices):
    expected = 1000 * (images("x.dcm", "--water 0.02 --unit cm", slices=slices) / 0.02 - 1)
    files = [pydicom.dcmread(f) for f in (sorted(Path("x.dcm").iterdir()) if slices else ["x.dcm"])]
    values = np.squeeze([f.pixel_array * f.RescaleSlope + f.RescaleIntercept for f in files])
    np.testing.assert_allclose(values, expected, atol=0.501)
    assert len({f.SeriesInstanceUID for f in files}) == 1 and len(
        {f.SOPInstanceUID for f in files}
    ) == len(files)
    assert files[-1].Modality == "CT" and files[-1].PixelSpacing == [2.5, 2.5]
    assert_reads_as("x.dcm", values)
    fails("recon s.npy -o x.dcm", says="--force")
    tq("recon s.npy -o x.dcm --force --method fbp")


def test_dicom_series_is_sorted_by_position_and_must_be_one_and_whole():
    images("x.dcm")
    os.mkdir("mixed")
    files = [pydicom.dcmread(f) for f in sorted(Path("x.dcm").iterdir())]
    for name, f in zip("bca", files, strict=True):
        f.InstanceNumber = ord(name)
        f.save_as(f"mixed/{name}")
    assert_reads_as("mixed", [f.pixel_array for f in files])
    Path("cut.dcm").write_bytes(Path("mixed/a").read_bytes()[:-100])
    fails("info cut.dcm", says="cut.dcm")
    files[0].SeriesInstanceUID = "1.2.3"
    files[0].save_as("mixed/d")
    fails("info mixed", says="more than one DICOM series")


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("dense", [False, True])
def test_matrix_market(symmetry, dense):
    a = np.random.default_rng(4).integers(-3, 4, (6, 6))
    a = {"general": a / 3, "symmetric": a + a.T, "skew-symmetric": (a - a.T) / 7}[symmetry]
    with gzip.open("a.mtx.gz", "wb") as f:
        scipy.io.mmwrite(f, a if dense else sp.coo_array(a), symmetry=symmetry)
    assert_reads_as("a.mtx.gz", a)
    tq("factor --matrix a.mtx.gz -o F")
    assert error(solve("F", a @ np.arange(6.0))[0], np.arange(6)) < 1e-12
    tq("solve F b.npy -o x.mtx")
    np.testing.assert_array_equal(scipy.io.mmread("x.mtx"), np.load("x.npy")[:, None])


@needs_data
def test_public_tiffs_read_as_in_tifffile():
    for path in sorted((DATA / "tiff_variants").iterdir()):
        if path.name == "BigTIFFMotorola.tif":
            fails("info", path, says="RGB")
        else:  # tifffile needs a further package for LZW, which Pillow has
            assert_reads_as(
                path, np.asarray(Image.open(path)) if "lzw" in path.name else tifffile.imread(path)
            )
    folder = DATA / "par_savu_tiffs/tiffs"
    assert_reads_as(folder, [tifffile.imread(f) for f in sorted(folder.iterdir())])


@needs_data
@plain_build
def test_public_dicom_reads_as_in_pydicom():
    files = sorted(
        map(pydicom.dcmread, (DATA / "dicom_philips_phantom").iterdir()),
        key=lambda f: f.ImagePositionPatient[2],
    )
    assert_reads_as(DATA / "dicom_philips_phantom", [f.pixel_array - 1024.0 for f in files])
    plain = pydicom.dcmread(DATA / "dicom_syntaxes/LittleEndianExplicit.dcm").pixel_array
    assert plain.sum() == 19640763
    for path in (DATA / "dicom_syntaxes").iterdir():
        lossy = path.stem in ("JPEG2000", "JPEGLSLossy", "JPEGProcess2_4")
        assert_reads_as(path, plain - 1024.0, 200 if lossy else 0)


@needs_data
@plain_build
def test_public_hdf5_and_matlab_read_as_in_h5py_and_scipy():
    for name, inside in [
        ("par_tooth/tooth.h5", "/exchange/data"),
        ("par_k11_diad/k11-18014.nxs", "/entry/imaging/data"),
    ]:
        with h5py.File(DATA / name) as f:
            assert_reads_as(Path(f"{DATA / name}:{inside}"), f[inside][:])
    scan, reference = (DATA / f"fan_htc2022/htc2022_ta_full{s}.mat" for s in ("", "_recon_fbp"))
    assert_reads_as(scan, scipy.io.loadmat(scan, simplify_cells=True)["CtDataFull"]["sinogram"])
    assert_reads_as(reference, scipy.io.loadmat(reference)["reconFullFbp"])
    for path in (DATA / "lsq").glob("*.mtx.gz"):
        assert_reads_as(path, sp.coo_array(scipy.io.mmread(path)).toarray())


@pytest.mark.parametrize("kind", ["png", "tif"])
@pytest.mark.parametrize("levels", [range(256), range(255, -1, -1), range(0, 256, 17)])
def test_a_grey_palette_gives_its_levels(kind, levels):
    levels = np.array(levels, np.uint8)
    indices = np.random.default_rng(0).integers(0, len(levels), (9, 13), np.uint8)
    picture = Image.fromarray(indices)
    picture.putpalette(np.repeat(levels, 3).tobytes())
    picture.save(f"p.{kind}")
    assert tq("compare", f"p.{kind}", save("t.npy", levels[indices]))["identical"]
