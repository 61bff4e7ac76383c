"""However a scan is packed, the workers decode the values that its library wrote."""

import os
import resource
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from PIL import Image

from helpers import fails, noted, plain_build, recon, tq
from raw_scans import counts, exchange

QUICK = "--method fbp --threads 3"
FRAME = (1, 20, 70)

STORAGE = {
    "deflate": {"chunks": FRAME, "compression": "gzip"},
    "shuffle": {"chunks": (5, 7, 33), "compression": "gzip", "shuffle": True},
    "checksum": {"chunks": (3, 5, 9), "compression": "gzip", "fletcher32": True},
    "checksum alone": {"chunks": FRAME, "fletcher32": True},
    "zstd": {"chunks": (48, 1, 70), **hdf5plugin.Zstd()},
    "lz4": {"chunks": FRAME, **hdf5plugin.LZ4()},
    "lz4 in blocks": {"chunks": (7, 20, 70), "shuffle": True, **hdf5plugin.LZ4(nbytes=1000)},
    "bitshuffle": {"chunks": (9, 19, 69), **hdf5plugin.Bitshuffle(cname="none")},
    "bitshuffle and lz4": {"chunks": (9, 19, 69), **hdf5plugin.Bitshuffle(cname="lz4")},
    "bitshuffle and zstd": {"chunks": FRAME, **hdf5plugin.Bitshuffle(64, cname="zstd")},
    "blosc": {"chunks": FRAME, **hdf5plugin.Blosc(cname="lz4")},
    "blosc with bits": {"chunks": (2, 20, 64), **hdf5plugin.Blosc("zstd", shuffle=2)},
    "a filter of the library's": {"chunks": FRAME, "scaleoffset": 0},
    "too many chunks to look up": {"chunks": (1, 1, 8), "compression": "gzip"},
    "after a user's block": {"chunks": FRAME, "compression": "gzip", "userblock": 1024},
    "plain frames": {"chunks": (5, 20, 70)},
    "plain tiles": {"chunks": (4, 8, 16)},
}


def plain_result(data, *options):
    return recon(exchange("plain.h5", data), QUICK, *options)[0]


def without_files_above(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize("kind", [np.uint16, np.uint32, np.float64])
@pytest.mark.parametrize("storage", STORAGE)
def test_chunks(storage, kind):
    data = counts().astype(kind)
    packed = exchange("packed.h5", data, **STORAGE[storage])
    assert np.array_equal(recon(packed, QUICK)[0], plain_result(data))


@pytest.mark.parametrize("storage", ["zstd", "lz4", "bitshuffle", "bitshuffle and lz4", "blosc"])
def test_the_library_borrows_our_codecs_for_what_workers_cannot_read(storage):
    data = counts()
    packed = exchange("packed.h5", data.astype(">u2"), **STORAGE[storage])
    assert np.array_equal(recon(packed, QUICK)[0], plain_result(data))


@pytest.mark.parametrize("storage", ["deflate", "shuffle", "too many chunks to look up"])
def test_part_of_the_chunks(storage):
    data, part = counts(), "--slices 6:9 --views 3::2 --tilt 0"
    packed = exchange("packed.h5", data, **STORAGE[storage])
    assert np.array_equal(recon(packed, QUICK, part)[0], plain_result(data, part))


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("chunks", [FRAME, (5, 7, 33), (12, 5, 70), (48, 20, 70), (1, 1, 8)])
@pytest.mark.parametrize(
    "most", [None, (60, 33, 99), (None, 20, 70), (48, None, 70), (50, 30, None), (None, None, 70)]
)
def test_each_index_of_chunks(most, chunks, compression):
    data = counts()
    storage = {"chunks": chunks, "maxshape": most, "compression": compression}
    packed = exchange("packed.h5", data, libver=("v110", "v110"), **storage)
    assert np.array_equal(recon(packed, QUICK)[0], plain_result(data))


def test_chunks_that_were_never_written_hold_the_fill_value():
    data = counts()
    data[20:24, :7] = 15000
    with h5py.File(exchange("packed.h5", data), "r+") as file:
        del file["exchange/data"]
        storage = {"chunks": (4, 7, 70), "compression": "gzip", "fillvalue": 15000}
        frames = file.create_dataset("exchange/data", data.shape, data.dtype, **storage)
        frames[:20], frames[24:], frames[20:24, 7:] = data[:20], data[24:], data[20:24, 7:]
    image, report = recon("packed.h5", QUICK)
    assert noted(report, "never written") and np.array_equal(image, plain_result(data))


def virtual(data, parts, **storage):
    """`parts` are the places of the source files in the virtual dataset."""
    layout = h5py.VirtualLayout(data.shape, data.dtype)
    for number, part in enumerate(parts):
        with h5py.File(f"part{number}.h5", "w") as file:
            layout[part] = h5py.VirtualSource(file.create_dataset("d", data=data[part], **storage))
    return layout


DEALT = [np.s_[k::3] for k in range(3)]
LAYOUTS = {
    "runs": ([np.s_[:17], np.s_[17:]], {"chunks": (4, 20, 70), "compression": "gzip"}),
    "dealt": (DEALT, {"chunks": FRAME, **hdf5plugin.Bitshuffle()}),
    "dealt and deep": (DEALT, {"chunks": (3, 8, 70), "compression": "gzip"}),
    "contiguous": (DEALT, {}),
    "a file for each frame": (range(48), {"compression": "gzip"}),
    "modules": ([np.s_[:, :, :30], np.s_[:, :, 30:]], {"compression": "gzip"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_virtual_datasets(layout):
    data, (parts, storage) = counts(), LAYOUTS[layout]
    master = exchange("master.h5", virtual(data, parts, **storage))
    assert np.array_equal(recon(master, QUICK)[0], plain_result(data))


def test_a_virtual_dataset_of_part_of_another():
    data = counts()
    longer = np.concatenate([np.zeros_like(data[:6]), data])
    with h5py.File("inner.h5", "w") as file:
        inner = file.create_virtual_dataset("d", virtual(longer, DEALT, compression="gzip"))
        layout = h5py.VirtualLayout(data.shape, data.dtype)
        layout[:] = h5py.VirtualSource(inner)[6:]
    assert np.array_equal(recon(exchange("master.h5", layout), QUICK)[0], plain_result(data))


@pytest.mark.parametrize(
    "storage", ["deflate", "checksum alone", "lz4", "bitshuffle and zstd", "blosc"]
)
def test_a_damaged_chunk_names_its_file_and_frame(storage):
    master = exchange("master.h5", virtual(counts(), DEALT, **STORAGE[storage]))
    with h5py.File("part1.h5") as file:
        chunk = file["d"].id.get_chunk_info(4)
    with open("part1.h5", "r+b") as file:
        file.seek(chunk.byte_offset + 1)
        file.write(b"\xff" * 40)
    fails("recon", master, "-o x.npy", QUICK, says=["frame 13 ", "part1.h5", "damaged"])


PICTURES = {
    "plain": lambda name, frame: tifffile.imwrite(name + ".tif", frame),
    "big-endian": lambda name, frame: tifffile.imwrite(name + ".tif", frame, byteorder=">"),
    "strips": lambda name, frame: tifffile.imwrite(
        name + ".tif", frame, compression="zlib", predictor=True, rowsperstrip=3
    ),
    "tiles": lambda name, frame: tifffile.imwrite(name + ".tif", frame, tile=(16, 32)),
    "png": lambda name, frame: Image.fromarray(frame).save(name + ".png"),
}


def as_array(data, *options):
    np.save("frames.npy", data)
    return recon("frames.npy", QUICK, "--axes view,slice,detector --raw", *options)[0]


@pytest.mark.parametrize("part", ["", "--slices 4:8 --tilt 0"])
@pytest.mark.parametrize("kind", PICTURES)
def test_pictures(kind, part):
    data = counts()
    os.mkdir("scan")
    for view, frame in enumerate(data):
        PICTURES[kind](f"scan/p_{view:03}", frame)
    assert np.array_equal(recon("scan", QUICK, part)[0], as_array(data, part))


def test_later_files_of_a_wider_type_lose_nothing():
    data = counts() + np.float32(0.25) * (np.arange(48) > 30)[:, None, None]
    os.mkdir("scan")
    for view, frame in enumerate(data):
        tifffile.imwrite(f"scan/p_{view:03}.tif", frame.astype("f4" if view > 30 else "u2"))
    assert np.array_equal(recon("scan", QUICK)[0], as_array(data))


def test_slices_that_vary_fastest():
    data = counts()
    np.save("turned.npy", np.ascontiguousarray(data.transpose(0, 2, 1)))
    turned = recon("turned.npy", QUICK, "--axes view,detector,slice --raw")[0]
    assert np.array_equal(turned, as_array(data))


@plain_build
def test_the_copy_stays_in_memory_as_far_as_the_budget_allows():
    data = counts(views=200, rows=130, columns=400)  # 21 MB
    packed = exchange("packed.h5", data, chunks=(1, 130, 400), compression="gzip")
    options = "--slices 60:64 --center 199.5 --tilt auto"
    expected = plain_result(data, options)
    for memory, room in [("200M", 2**22), ("120M", 2**23), ("64M", 2**25)]:
        command = f"recon {packed} -o x.npy --force --memory {memory} --method fbp {options}"
        tq(command, preexec_fn=without_files_above(room))
        assert np.array_equal(np.load("x.npy"), expected)
    fails(command, says="a working copy of packed.h5", preexec_fn=without_files_above(2**22))


def test_plain_frames_need_no_copy():
    data = counts(views=200, rows=130, columns=400)
    master = exchange("master.h5", virtual(data, DEALT, chunks=(1, 130, 400)))
    command = f"recon {master} -o y.npy --memory 64M --method fbp --slices 60:62"
    assert not noted(tq(command, preexec_fn=without_files_above(2**21)), "lack of memory")
    assert np.array_equal(np.load("y.npy"), plain_result(data, "--slices 60:62 --memory 64M"))
    assert not list(Path().glob(".*"))
