"""The measured quality, and the choices that follow the data."""

import json

import h5py
import numpy as np
import pytest
from faults import Scan
from scipy import ndimage

import foams
from helpers import error, geometry, noted, recon, save, tq

DISCS = foams.foam(192, 7, 500)


def noisy_foam(views, photons, seed=0, blur=0.0):
    exact = foams.project(DISCS, np.arange(views) * 180 / views, 192)
    noise = foams.with_noise(exact, photons, seed) - exact
    return exact + (ndimage.gaussian_filter1d(noise, blur) if blur else noise)


@pytest.mark.parametrize("method", ["harmonic --smooth 2", "fbp", "fbp --filter hann"])
@pytest.mark.parametrize("blur", [0, 0.7])
def test_the_noise_is_that_between_two_scans(method, blur):
    (one, report), (other, _) = (
        recon(noisy_foam(300, 1500, seed, blur), "--keep-rings --center 95.5 --method", method)
        for seed in (1, 2)
    )
    inside = ndimage.gaussian_filter(foams.picture(DISCS, 192), 3) > 0.002
    noise = (one - other)[inside].std() / np.sqrt(2)
    assert report["quality"]["noise"] == pytest.approx(noise, rel=0.15)


def test_the_resolution_is_where_the_halves_stop_agreeing():
    sinogram = noisy_foam(300, 300)
    quality = recon(sinogram, "--keep-rings --method fbp")[1]["quality"]
    even, odd = (
        np.fft.fft2(recon(sinogram, f"--method fbp --center 95.5 --keep-rings --views {k}::2")[0])
        for k in (0, 1)
    )
    ring = (np.hypot(*np.meshgrid(*[np.fft.fftfreq(192)] * 2)) * 64).astype(int)
    cross, *powers = (
        ndimage.sum((a * b.conj()).real, ring, np.arange(32))
        for a, b in [(even, odd), (even, even), (odd, odd)]
    )
    crossing = np.argmax(cross / np.sqrt(np.prod(powers, axis=0)) < 1 / 7)
    assert quality["resolution"] == pytest.approx(32 / (crossing + 0.5), rel=0.2)
    assert not quality["limited_by_views"]


def test_few_views_limit_the_figures_and_outputs_record_them():
    quality = tq("recon -o x.h5", save("s.npy", noisy_foam(50, 1e6)))["quality"]
    with h5py.File("x.h5") as file:
        (images,) = (item for item in file.values() if "tomoqr" in item.attrs)
        assert json.loads(images.attrs["tomoqr"])["quality"] == quality
    assert quality["limited_by_views"]


@pytest.mark.parametrize("blur", [0, 0.8])
def test_the_weight_of_edges_is_near_the_best(blur):
    sinogram, truth = noisy_foam(150, 2000, blur=blur), foams.picture(DISCS, 192)
    errors = [
        error(recon(sinogram, "--center 95.5 --method edges --beta", beta)[0], truth)
        for beta in (1, 0.5, 0.7, 1.4, 2)
    ]
    assert errors[0] < 1.03 * min(errors)


def test_edges_weighs_rays_by_their_counts():
    scan = Scan(3, photons=3000, rows=1)
    scan.shapes = [(3 * density, *rest) for density, *rest in scan.shapes]
    scan.integrals *= 3
    weighed = recon(scan.relight(1).save(), "--method edges --keep-rings --center", scan.center)[0]
    with h5py.File("scan.h5") as file:
        data, flat, dark = (file["exchange/data" + k][:, 0] for k in ("", "_white", "_dark"))
    plain = -np.log(np.maximum(data - dark.mean(0), 1) / (flat.mean(0) - dark.mean(0)))
    alike = recon(plain, "--method edges --keep-rings --center", scan.center)[0]
    assert scan.error(weighed[0], 0) < scan.error(alike, 0)


@pytest.mark.parametrize("views, arc, says", [(14, 180, "few views"), (120, 130, "an arc")])
def test_auto_takes_edges_where_the_scan_needs_it(views, arc, says):
    scan = Scan(1, views=views, arc=arc, center=63.5)
    images, report = recon(scan.save(), "--center 63.5")
    assert report["method"] == "edges" and noted(report, says)
    least_squares, report = recon("scan.h5 --center 63.5 --lambda 0.03")
    assert report["method"] != "edges" and scan.error(images) < 0.7 * scan.error(least_squares)
    described = geometry(angles=scan.angles, detectors=128)
    assert recon(scan.integrals[:, 0], "--geometry", described)[1]["method"] != "edges"
