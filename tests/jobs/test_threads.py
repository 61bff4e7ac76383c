"""Whole jobs on many threads. CI also runs this file under ThreadSanitizer."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from helpers import error, fails, geometry, peak_bytes, plain_build, recon, tq
from raw_scans import counts, exchange, line_integrals


def packed_scan(rows=4, tilt=0.0):
    data = counts(views=64, rows=rows, columns=256, tilt=tilt)
    return exchange("scan.h5", data, chunks=(1, rows, 256), compression="gzip")


def simulated(**keys):
    geometry(**keys)
    tq("simulate --geometry g.ini --scale 0.01 -o s.npy")
    return "s.npy --geometry g.ini"


def fan():
    distances = {"source_to_axis": 600, "source_to_detector": 900, "detector_spacing": 1.5}
    return simulated(beam="fan", detectors=256, count=160, size=256, pixel_size=1, **distances)


def cone():
    distances = {"source_to_axis": 150, "source_to_detector": 300, "detector_spacing": 2}
    return simulated(beam="cone", detectors=48, rows=24, count=56, size=48, **distances)


def helix():
    keys = {"source_to_axis": 100, "source_to_detector": 200, "detector_spacing": 2}
    keys |= {"rows": 6, "row_spacing": 2, "table_feed": 5, "count": 200, "step": 6}
    return simulated(beam="helical", detectors=40, size=32, **keys)


def pictures():
    os.mkdir("scan")
    for view, frame in enumerate(counts()):
        tifffile.imwrite(f"scan/p_{view:03}.tif", frame)
    return "scan"


PHASE = "--paganin 100 --energy 25 --distance 100 --pixel-pitch 0.005"
JOBS = {
    "fbp": (packed_scan, "--method fbp"),
    "harmonic": (pictures, "--method harmonic"),
    "edges on a volume": (pictures, "--method edges --iterations 4"),
    "edges on one slice": (packed_scan, "--method edges --iterations 4 --slices 1:2"),
    "edges on a fan": (fan, "--method edges --iterations 3"),
    "fbp on a fan": (fan, "--method fbp"),
    "rings and phase": (pictures, f"--method fbp --rings {PHASE}"),
    "a tilt": (lambda: packed_scan(rows=12, tilt=1.5), "--method fbp --tilt 1.5"),
    "fdk": (cone, "--method fbp"),
    "edges on a cone": (cone, "--method edges --iterations 2"),
    "a helix": (helix, "--method fbp"),
}


@pytest.mark.parametrize("job", JOBS)
def test_the_same_bits_for_any_number_of_threads(job):
    make, options = JOBS[job]
    scan = make()
    alone = recon(scan, options, "--threads 1")[0]
    assert np.ptp(alone) > 0
    assert np.array_equal(recon(scan, options, "--threads 7")[0], alone)


@pytest.mark.parametrize("output", ["x.tif", "out/x_%03d.tif", "x.h5", "x.zarr"])
def test_the_same_file_for_any_number_of_threads(output):
    scan, sizes = pictures(), []
    for threads in (1, 7):
        tq("recon", scan, "--method fbp --compress --force -o", output, "--threads", threads)
        sizes.append({file: file.stat().st_size for file in Path().rglob("*") if file.is_file()})
    assert sizes[0] == sizes[1]


def test_more_threads_than_blas_has_buffers():
    scan = simulated(detectors=64, count=90, size=48)
    options = "--method direct --tile 32 --memory 8G"
    image, report = recon(scan, options, "--threads 130 --cache many")
    assert report["threads"] == 130
    assert np.array_equal(image, recon(scan, options, "--threads 2 --cache few")[0])


def test_a_tilted_slice_is_the_same_alone_and_among_many():
    scan, options = packed_scan(rows=12, tilt=1.5), "--method fbp --tilt 1.5 --center 127.5"
    assert np.array_equal(recon(scan, options, "--slices 5:7")[0], recon(scan, options)[0][5:7])


# ---- Values that are not finite


def with_gaps(data, share=0.002):
    data = data.astype(np.float32)
    lost = np.random.default_rng(1).random(data.shape) < share
    data[lost] = np.resize([np.nan, np.inf, -np.inf], lost.sum())
    return data


def kinds(report):
    return {finding["kind"] for finding in report["findings"]}


@pytest.mark.parametrize("method", ["fbp", "harmonic", "edges"])
def test_gaps_in_counts_are_masked(method):
    data = counts(views=90, rows=3, columns=128)
    sound, report = recon(exchange("sound.h5", data), "--method", method)
    assert "not_numbers" not in kinds(report)
    image, report = recon(exchange("gaps.h5", with_gaps(data)), "--method", method)
    assert "not_numbers" in kinds(report)
    assert error(image, sound) < 0.02


def test_gaps_in_sinograms_without_a_geometry_are_masked():
    sinograms = line_integrals(90, 3, 128).transpose(1, 0, 2).astype(np.float32)
    image, report = recon(with_gaps(sinograms), "--method fbp")
    assert "not_numbers" in kinds(report)
    assert error(image, recon(sinograms, "--method fbp")[0]) < 0.02


def test_a_lost_projection_is_left_out():
    data = counts(views=90, rows=3, columns=128).astype(np.float32)
    sound = recon(exchange("sound.h5", data), "--method fbp")[0]
    data[40] = np.nan
    assert error(recon(exchange("gaps.h5", data), "--method fbp")[0], sound) < 0.03


def test_a_scan_that_is_mostly_gaps_is_refused():
    scan = exchange("gaps.h5", with_gaps(counts(), share=0.7))
    fails("recon", scan, "-o x.npy", says=["gaps.h5", "not finite"])


@plain_build
@pytest.mark.parametrize("method", ["fbp", "harmonic", "edges --iterations 3"])
def test_many_threads_share_a_small_budget(method):
    scan = exchange("scan.h5", counts(700, 8, 1024), chunks=(1, 8, 1024), compression="gzip")
    peak, report = peak_bytes("recon", scan, "-o y.npy --threads 32 --memory 260M --method", method)
    assert report["threads"] == 8 and peak <= 260 * 2**20
    assert error(np.load("y.npy"), recon(scan, "--method", method)[0]) < 1e-5
