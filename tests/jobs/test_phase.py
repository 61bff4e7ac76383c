"""Phase retrieval, against Fresnel's propagation and against its formula in NumPy."""

import h5py
import numpy as np
import pytest

from helpers import error, fails, geometry, peak_bytes, plain_build, recon, save, tq

ENERGY, DISTANCE, PIXEL, RATIO = 20, 60, 2e-3, 400  # keV, mm, mm
WAVELENGTH = 1.23984198e-6 / ENERGY
OPTICS = f"--paganin {RATIO} --energy {ENERGY} --distance {DISTANCE} --pixel-pitch {PIXEL}"
FBP = "--method fbp --geometry g.ini"


def squared_frequencies(shape):
    down, across = (np.fft.fftfreq(n, PIXEL) for n in shape[-2:])
    return down[:, None] ** 2 + across**2


def balls(views=90, rows=72, n=96):
    """Line integrals [view, row, column] of two balls with soft edges."""
    angle = np.pi * np.arange(views)[:, None, None] / views
    z, u = np.arange(rows)[:, None] - rows / 2, np.arange(n) - (n - 1) / 2
    chords = sum(
        2 * np.sqrt(np.maximum(0, r**2 - (z - h) ** 2 - (u - x * np.cos(angle)) ** 2))
        for x, h, r in [(-14, 0, 20), (22, 6, 9)]
    )
    soften = np.exp(-2 * (np.pi * PIXEL) ** 2 * squared_frequencies(chords.shape))
    return 2e-4 * np.fft.ifft2(np.fft.fft2(chords) * soften).real


def propagated(integrals):
    wave = np.fft.fft2(np.exp(-integrals / 2 * (1 + 1j * RATIO)))
    chirp = np.exp(-1j * np.pi * WAVELENGTH * DISTANCE * squared_frequencies(wave.shape))
    return abs(np.fft.ifft2(wave * chirp)) ** 2


def retrieved(transmission, pad=128):
    padded = np.pad(transmission, [(0, 0), (pad, pad), (pad, pad)], mode="edge")
    window = 1 + np.pi * WAVELENGTH * DISTANCE * RATIO * squared_frequencies(padded.shape)
    return -np.log(np.fft.ifft2(np.fft.fft2(padded) / window).real[:, pad:-pad, pad:-pad])


def write(transmission, optics=()):
    with h5py.File("scan.h5", "w") as f:
        f["exchange/data"] = (1e4 * transmission).astype("f4")
        f["exchange/data_white"] = np.full((1, *transmission.shape[1:]), 1e4, "f4")
        for path, value, unit in optics:
            f[path] = value
            f[path].attrs["units"] = unit
    geometry(arc=180)
    return "scan.h5"


def images_of(integrals, *options):
    return recon(integrals.transpose(1, 0, 2).astype("f4"), FBP, *options)[0]


def test_it_undoes_fresnel_propagation():
    true = balls()
    scan = write(propagated(true))
    assert error(recon(scan, FBP, "--as-is")[0], images_of(true)) > 1
    assert error(recon(scan, FBP, OPTICS, "--as-is")[0], images_of(true)) < 0.05


@pytest.mark.parametrize("options", ["", "--slices 30:34", "--slices 3::20 --bin 2 --views ::2"])
def test_any_part_is_that_of_the_whole(options):
    transmission = propagated(balls()) * np.linspace(0.9, 0.7, 72)[:, None]
    found = recon(write(transmission), FBP, OPTICS, "--as-is", options)[0]
    assert error(found, images_of(retrieved(transmission), options)) < 1e-3


def test_the_file_gives_the_optics():
    transmission = propagated(balls())
    expected = recon(write(transmission), FBP, OPTICS)[0]
    fails("recon scan.h5 -o y.npy --paganin 400 --energy 20", says="--distance", code=2)
    optics = [
        ("measurement/instrument/monochromator/energy", [2e4], "eV"),
        ("measurement/instrument/sample/detector_distance", 0.06, "m"),
        ("measurement/instrument/detector/actual_pixel_size_x", 2, "µm"),
    ]
    assert error(recon(write(transmission, optics), FBP, "--paganin", RATIO)[0], expected) < 1e-5


def test_a_factor_takes_it_too():
    scan = write(propagated(balls()))
    tq("factor --method harmonic -o F --geometry", geometry("f.ini", detectors=96, count=90))
    tq("solve F scan.h5 -o y.npy --arc 180", OPTICS)
    assert error(np.load("y.npy"), recon(scan, FBP, OPTICS)[0]) < 0.1


@plain_build
def test_large_views_are_filtered_in_strips_without_seams():
    rng = np.random.default_rng(0)
    integrals = rng.random((2, 3000, 1500), "f4")
    save("s.npy", integrals.transpose(1, 0, 2))
    geometry(size=16)
    command = "recon s.npy --force", FBP, OPTICS, "-o"
    assert peak_bytes(*command, "tight.npy --memory 64M")[0] < 64 << 20
    expected = images_of(retrieved(np.exp(-integrals)))
    assert abs(np.load("tight.npy") - expected).max() < 1e-4 * abs(expected).max()


def test_beam_hardening_is_undone():
    geometry(detectors=64, count=64)
    tq("simulate --geometry g.ini --analytic --phantom disc --scale 0.05 -o s.npy")
    hardened = (np.sqrt(1 + 0.8 * np.load("s.npy")) - 1) / 0.4
    assert error(recon(hardened, FBP, "--hardening 0.2")[0], recon("s.npy", FBP)[0]) < 1e-5


@plain_build
def test_it_agrees_with_algotom():
    """Its Fresnel filter divides by 1 + ratio f^2, with f in cycles a pixel."""
    from algotom.prep.filtering import fresnel_filter

    transmission = propagated(balls())
    ratio = np.pi * WAVELENGTH * DISTANCE * RATIO / PIXEL**2
    padded = np.pad(transmission, [(0, 0), (100, 100), (100, 100)], mode="edge")
    theirs = np.array([fresnel_filter(v, ratio, dim=2, pad=0, apply_log=False) for v in padded])
    theirs = theirs[:, 100:-100, 100:-100]
    assert (
        error(recon(write(transmission), FBP, OPTICS, "--as-is")[0], images_of(-np.log(theirs)))
        < 0.02
    )
