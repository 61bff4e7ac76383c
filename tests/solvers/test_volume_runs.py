"""What a volume's iterations share with those of slices: lambda, starts, logs, masks, resuming."""

import os
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import space
from helpers import TOMOQR, error, geometry, noted, plain_build, recon, save, tq, words

G = "--geometry g.ini"
TRUTH = space.volume()
CIRCLE = {"count": 60, "source_to_axis": 120, "source_to_detector": 240, "detector_spacing": 2}


@pytest.fixture
def views():
    geometry(**space.keys("cone"), **CIRCLE)
    return space.project("cone", space.circle(60, source=120))


def noisy(views, deviation):
    return views + np.random.default_rng(0).normal(0, deviation, views.shape).astype("f4")


def test_least_squares_on_a_volume_is_that_of_its_matrix():
    """With a square support, the penalty takes every difference along the three axes."""
    geometry(
        detectors=9, rows=8, count=7, lean=20, size=5, slices=4, pixel_size=1.2, support="square"
    )
    columns = []
    for unit in np.eye(100, dtype="f4"):
        tq("simulate", G, "-o s.npy --force --images", save("unit.npy", unit.reshape(4, 5, 5)))
        columns.append(np.load("s.npy").ravel())
    a = np.array(columns, float).T
    b = np.random.default_rng(0).random((8, 7, 9), "f4")
    x, report = recon(b, G, "--method lsqr --lambda 0.05 --iterations 150")
    assert report["sigma"] == pytest.approx(np.linalg.norm(a, 2), rel=0.01)
    index = np.arange(100).reshape(4, 5, 5)
    steps = [np.diff(np.eye(100)[index], axis=axis).reshape(-1, 100) for axis in range(3)]
    system = np.vstack([a, 0.05 * report["sigma"] * np.vstack(steps)])
    exact = np.linalg.lstsq(system, np.r_[b.ravel(), np.zeros(len(system) - b.size)])[0]
    assert error(x.ravel(), exact) < 1e-3


def test_the_default_follows_the_noise(views):
    data = noisy(views, 0.15)
    sharp, (volume, report) = recon(views, G)[1], recon(data, G)
    assert report["lambda"] >= 4 * sharp["lambda"]
    assert error(volume, TRUTH) < 0.5 * error(recon(data, G, "--method fbp")[0], TRUTH)
    volume, report = recon(data, G, "--method lsqr --lambda auto")
    assert noted(report, "--lambda auto chose")
    assert error(volume, TRUTH) < 0.5 * error(recon(data, G, "--method lsqr")[0], TRUTH)


def test_limits_and_misfits_are_reported(views):
    assert noted(
        recon(views, G, "--method sirt --iterations 2 --tolerance 1e-6")[1], "did not reach"
    )
    assert noted(recon(views, G, "--method fbp --precision double")[1], "single precision")
    assert not recon(noisy(views, 0.05), G, "--method lsqr")[1]["findings"]
    shuffled = views[:, np.random.default_rng(0).permutation(60)]
    assert noted(recon(shuffled, G, "--method lsqr")[1], "fits its data badly")


def test_a_start_and_a_log(views):
    job = views, G, "--method sirt --iterations 3"
    zeros, truth = save("zeros.npy", 0 * TRUTH), save("truth.npy", TRUTH)
    assert error(recon(*job, "--start", truth)[0], TRUTH) < 0.03
    volume, report = recon(*job, "--start", zeros, "--log log.csv --reference", truth)
    log = np.loadtxt("log.csv", delimiter=",", skiprows=1).reshape(3, space.SLICES, 5)
    assert error(volume, TRUTH) > 0.2 and (np.diff(log[:, 0, 2]) < 0).all()
    assert log[2, 0, 2] == pytest.approx(report["residuals"][0])
    psnr = 20 * np.log10(np.ptp(TRUTH[16]) / np.sqrt(np.mean((volume[16] - TRUTH[16]) ** 2)))
    assert log[2, 16, 3] == pytest.approx(psnr, abs=0.01)


def test_edges_gives_bad_rays_no_weight(views):
    counts = (30000 * np.exp(-views)).transpose(1, 0, 2)
    counts[::3, 24:34, 24:44] = np.nan
    with h5py.File("holed.h5", "w") as file:
        file["exchange/data"] = counts
        file["exchange/theta"] = np.arange(60) * 6.0
        file["exchange/data_white"] = np.full((2, *counts.shape[1:]), 30000, "u2")
    holed, report = recon("holed.h5", G, "--method edges --as-is")
    own = recon(views, G, "--method edges")[1]["variation"]["in_plane"]
    same_weight = f"--method edges --beta {report['variation']['in_plane'] / own}"
    masked = error(holed, recon(views, G, same_weight)[0])
    bridged = error(
        recon("holed.h5", G, "--method lsqr --as-is")[0], recon(views, G, "--method lsqr")[0]
    )
    assert masked < 0.5 * bridged


@plain_build
@pytest.mark.parametrize("method", ["lsqr --iterations 200", "edges --iterations 150"])
def test_an_interrupted_volume_resumes_where_it_was(views, method):
    job = "recon", save("s.npy", noisy(views, 0.02)), G, "--threads 1 --method", method
    running = subprocess.Popen([TOMOQR, *words(*job, "-o x.npy")], stderr=subprocess.DEVNULL)
    while running.poll() is None and not list(Path().glob(".tomoqr-*.state")):
        time.sleep(0.01)
    running.send_signal(signal.SIGKILL)
    assert running.wait() == -signal.SIGKILL and not Path("x.npy").exists()
    assert tq(*job, "-o x.npy")["resumed_iterations"] > 0
    tq(*job, "-o whole.npy --threads 2")
    assert np.array_equal(np.load("x.npy"), np.load("whole.npy"))
    assert not [name for name in os.listdir() if name.startswith(".")]
