"""Stripes go by default, and what circles the axis stays."""

import faults
import numpy as np
import pytest
from faults import Scan
from scipy import ndimage

import foams
from findings import found
from helpers import DATA, error, fails, needs_data, recon

SAME = "--method fbp --smooth 2"


def with_object(scan, discs):
    width = scan.counts.shape[2]
    scan.integrals[:] = foams.project(discs, scan.angles, width, scan.center - (width - 1) / 2)[
        :, None
    ]
    return scan.relight(1)


def test_the_noise_of_the_flats_leaves_no_rings_and_an_ideal_detector_no_trace():
    scan = with_object(Scan(1, 256, 400, photons=4000), discs := foams.foam(256, 4, 400))
    middle, truth = np.s_[:, 98:158, 98:158], np.stack([foams.picture(discs, 256)] * 3)
    kept, removed = (recon(scan.save(), SAME, o) for o in ("--keep-rings", ""))
    scan.flats[:], scan.darks[:] = scan.photons * scan.gain + faults.DARK, faults.DARK
    ideal, harmed = (recon(scan.save(), SAME, o)[0] for o in ("--keep-rings", ""))
    errors = [error(x[middle], truth[middle]) for x in (ideal, harmed, removed[0], kept[0])]
    assert errors[1] < 1.01 * errors[0] and errors[2] < 1.1 * errors[0] < 0.96 * errors[3]
    assert "rings" not in kept[1] and not found(removed[1])
    assert removed[1]["rings"]["removed"] == pytest.approx((8 * 3000) ** -0.5, rel=0.4)


@pytest.mark.parametrize("arc", [180, 360])
@pytest.mark.parametrize("radius, density", [(40, 0.03), (12, 0.01)])
def test_a_centred_capillary_keeps_its_wall(arc, radius, density):
    walls = np.array([(0, 0, radius + 2, density), (0, 0, radius, -density), (5, 3, 3, 0.02)])
    name = with_object(Scan(2, arc=arc), walls).save()
    on_wall = abs(np.hypot(*(np.indices((128, 128)) - 63.5)) - radius - 1) < 0.5
    kept, removed = (recon(name, SAME, o)[0][:, on_wall].mean() for o in ("--keep-rings", ""))
    assert removed == pytest.approx(kept, rel=0.05)


@pytest.mark.parametrize("seed", [24, 114, 124, 174, 184])
def test_wires_that_linger_are_no_stripes(seed):
    scan = Scan(seed, rows=6, kind="wires")
    kept, removed = (recon(scan.save(), SAME, o)[0] for o in ("--keep-rings", ""))
    assert error(removed, kept) < 0.02


def test_an_outline_that_stays_in_one_column_is_no_stripe():
    scan = Scan(1)
    kept, removed = (recon(scan.save(), SAME, o) for o in ("--keep-rings", ""))
    assert removed[1]["rings"]["largest"] < 0.02
    assert scan.error(removed[0]) < 1.04 * scan.error(kept[0])


def test_methods_with_fixed_results_keep_their_rings_unless_asked():
    name = faults.stripes(Scan(3), 0.2).save()
    images, report = recon(name, "--method lsqr")
    assert found(report) == {"rings": "warned"}
    assert np.array_equal(images, recon(name, "--method lsqr --keep-rings")[0])
    assert Scan(3).error(recon(name, "--method lsqr --rings")[0]) < 0.6 * Scan(3).error(images)
    fails("recon scan.h5 -o y.npy --rings --keep-rings", code=2, says="not both")


@needs_data
def test_a_measured_ring_falls_to_a_tenth():
    radius = np.rint(np.hypot(*(np.indices((300, 300)) - 149.5))).astype(int)

    def ring(*options):
        image = recon(DATA / "par_stripes" / "counts.npy", SAME, *options)[0].mean(axis=0)
        profile = ndimage.mean(image, radius, np.arange(140))
        return (profile - ndimage.median_filter(profile, 15))[20:]

    kept, removed = ring("--keep-rings"), ring()
    assert abs(removed[abs(kept).argmax()]) < 0.1 * abs(kept).max()
