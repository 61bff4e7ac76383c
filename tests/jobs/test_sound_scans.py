"""Scans that look like a fault but have none, and what must hold for any pair of faults."""

from pathlib import Path

import faults
import h5py
import numpy as np
import pytest
from faults import Scan

from cone import SCANNER, SPECKLED, project
from findings import found, replace_datasets
from helpers import DATA, error, fails, geometry, needs_data, noted, recon, save, tq


@pytest.mark.parametrize("seed, detectors, views", [(3, 128, 45), (1, 512, 180)])
def test_cracks_are_no_zingers(seed, detectors, views):
    scan = Scan(seed, detectors, views, kind="cracks", photons=10000)
    assert found(recon(scan.save(), "--method fbp")[1]) == {}


def test_cracks_stay_while_zingers_go():
    scan = Scan(3, views=45, kind="cracks")
    sound = recon(scan.save(), "--lambda 0.02")[0]
    images, report = recon(faults.zingers(scan, 0.5).save(), "--lambda 0.02")
    assert found(report) == {"zingers": "corrected"} and error(images[1], sound[1]) < 0.015


@pytest.mark.parametrize("seed, reach", [(10, 2), (20, 1.3), (26, 2)])
@pytest.mark.parametrize("method", ["auto", "fbp --bin 2"])
def test_a_wide_object_between_margins(seed, reach, method):
    scan = Scan(seed, reach=reach, center=80 if reach < 2 else None)
    images, report = recon(faults.dark_margins(scan, 18).save(), "--method", method)
    assert found(report).keys() - {"misfit"} == {"margins", "truncated"}
    size = images.shape[1]
    truth = scan.truth(128).reshape(size, 128 // size, size, -1).mean(axis=(1, 3))
    inside = np.hypot(*(np.indices(truth.shape) - (size - 1) / 2)) < 0.25 * size
    assert (images[1] - truth)[inside].std() < 0.15 * truth[inside].mean()


def test_a_gap_between_modules_with_one_flat_and_one_dark():
    scan = faults.lone_references(Scan(7))
    sound = scan.error(recon(scan.save())[0])
    images, report = recon(faults.module_gap(scan).save())
    assert found(report) == {"margins": "corrected"} and scan.error(images) < sound + 0.02


def test_edges_on_a_half_acquisition_with_a_margin():
    scan = faults.dark_margins(Scan(4, views=240, arc=360, center=36, reach=1.1), 26)
    assert scan.error(recon(scan.save(), "--method edges")[0]) < scan.error(recon("scan.h5")[0])


def test_an_empty_middle_slice_does_not_stop_edges_early():
    scan = Scan(5, views=24, rows=21, center=63.5)
    sinograms = scan.integrals.transpose(1, 0, 2).astype("f4")
    options = "--method edges --geometry", geometry(detectors=128, count=24)
    full = recon(sinograms, *options)[1]["iterations"][0]
    sinograms[10] = 0
    assert recon(sinograms, *options)[1]["iterations"][0] == full > 8


def test_center_on_a_tall_cone_finds_all_rows_lit():
    keys = SCANNER | {"rows": 160, "count": 60, "step": 6}
    counts = (3e4 * np.exp(-project(keys, SPECKLED))).astype("u2")
    command = (
        "center",
        save("scan.npy", counts),
        "-o sweep.npy --raw --geometry",
        geometry(**keys | {"slices": 150}),
    )
    assert "rows" not in found(tq(*command))


GOLDEN = np.arange(170) * 180 * (np.sqrt(5) - 1) / 2


@pytest.mark.parametrize("unit", ["rad", None])
@pytest.mark.parametrize(
    "degrees",
    [GOLDEN, GOLDEN[:93], 2 * GOLDEN, np.arange(301) * 720 / 301, np.arange(333) * 2.3],
    ids=["golden", "golden to 180", "golden turn", "two turns", "and a bit"],
)
def test_many_turns_in_radians(degrees, unit):
    scan = Scan(6, detectors=64, angles=degrees)
    replace_datasets(scan.save(), theta=np.radians(degrees).astype("f4"))
    with h5py.File("scan.h5", "a") as file:
        file["exchange/theta"].attrs.update({"units": unit} if unit else {})
    assert scan.error(recon("scan.h5", "--method fbp")[0]) < 0.17


@pytest.mark.parametrize(
    "degrees",
    [
        np.arange(150) * 1.2,
        np.delete(np.arange(150) * 2.4, 40),
        np.arange(61) / 2,
        np.arange(64) * 30 / 64,
    ],
)
def test_degrees_without_a_unit_stay_degrees(degrees):
    name = Scan(6, detectors=32, angles=degrees).save()
    assert tq("info", name)["angles"]["last"] == pytest.approx(degrees[-1])


@pytest.mark.parametrize(
    "heading, line",
    [
        ("frame,time,Angle (deg),current\n", "{k},{time},{angle},200.1"),
        ("# time theta\n", "{time} {angle}"),
        ("", "{k}\t{angle}\t0.5"),
        ("", "{time};{angle};{k}"),
    ],
)
def test_a_table_with_the_angles_among_other_columns(heading, line):
    scan = Scan(1, detectors=32, views=40)
    rows = (line.format(k=k, time=3.7 * k, angle=a) for k, a in enumerate(scan.angles))
    Path("log.csv").write_text(heading + "\n".join(rows))
    report = tq("info", scan.save(with_angles=False), "--angles log.csv")
    assert report["angles"]["last"] == 175.5 and noted(report, "taking column")


def test_a_table_that_hides_its_angles_is_refused():
    np.savetxt("log.txt", np.arange(40)[:, None] * [2.0, 3.0, 0.7])
    fails("info", Scan(1, detectors=32, views=40).save(), "--angles log.txt", says="40 rows of 3")


@needs_data
@pytest.mark.parametrize(
    "name, options, kinds, bound",
    [
        ("thin_gaps", "--method edges", [], 0.1),
        ("golden_radians", "", [], 0.1),
        ("half_acquisition_with_margin", "--method edges", ["margins", "offset_axis"], 0.075),
        ("wide_with_margins", "", ["margins", "truncated"], 0.25),
    ],
)
def test_public_traps(name, options, kinds, bound):
    images, report = recon(DATA / "traps" / f"{name}.h5", options)
    size = images.shape[1]
    part = slice(104 - size // 2, 104 + size // 2)
    truth = np.load(DATA / "traps" / f"{name}_truth.npz")["truth"][:, part, part]
    inside = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) < 0.35 * size
    assert list(found(report)) == kinds and error(images[:, inside], truth[:, inside]) < bound


FAULTS = [
    lambda s: faults.dim_beam(s, 0.2),
    lambda s: faults.drifting_beam(s, 0.2),
    lambda s: faults.sloping_beam(s, 0.05),
    lambda s: faults.zingers(s, 1),
    lambda s: faults.zingers(s, 1, "flats"),
    lambda s: faults.dark_margins(s, s.rng.integers(4, 20)),
    lambda s: faults.blank_views(s, 3),
    lambda s: faults.stripes(s, 0.1),
    lambda s: faults.lit_darks(s, 0.05),
    faults.module_gap,
    faults.shaded_flats,
    faults.lone_references,
]
OPTIONS = ["", "--bin 2", "--size 70", "--rings", "--as-is", "--views ::2", "--hardening 0.1"]
OPTIONS += ["--paganin 20 --energy 20 --distance 50 --pixel-pitch 0.005", "--slices 1:"]
METHODS = ["auto", "fbp", "harmonic", "edges", "lsqr --iterations 12"]
SHAPES = [{}, {"arc": 360}, {"reach": 1.5}, {"arc": 360, "center": 30.3, "reach": 1.1}]


@pytest.mark.parametrize("seed", range(80))
def test_a_mirrored_scan_gives_a_mirrored_and_finite_picture(seed):
    """Reversing the columns and negating the angles mirrors the object from left to right."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["body", "grains", "tube", "cracks"])
    scan = Scan(seed, detectors=96, views=120, kind=kind, **SHAPES[rng.integers(len(SHAPES))])
    for k in sorted(rng.choice(len(FAULTS), 2, replace=False)):
        FAULTS[k](scan)
    options = "--method", rng.choice(METHODS), *rng.choice(OPTIONS, 2, replace=False)
    images, report = recon(scan.save(), *options)
    scan.counts, scan.flats, scan.darks = (
        a[..., ::-1] for a in (scan.counts, scan.flats, scan.darks)
    )
    scan.angles = -scan.angles
    mirrored = recon(scan.save(), *options)[0]
    assert np.isfinite(images).all() and np.isfinite(mirrored).all()
    if "warned" not in found(report).values():
        # Total variation takes one-sided differences, which a mirror does not keep.
        assert error(mirrored[..., ::-1], images) < (0.1 if "edges" in options else 0.02)
