"""Cone beams, against closed forms, the fan, and SciPy on the projector's matrix."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from cone import SCANNER, SPECKLED, TWO_BALLS, places, project, truth
from helpers import (
    DATA,
    error,
    fails,
    geometry,
    needs_data,
    noted,
    peak_bytes,
    plain_build,
    recon,
    save,
    tq,
)

G = "--geometry g.ini"
VARIANTS = [
    {},
    {"step": -3, "first": 40},
    {"center": 38.3, "center_row": 26.6},
    {"count": 72},
    {"count": 72, "step": -3, "center": 33.5},
    {"center": 12.25},
    {"center": 60, "step": -3},
    {"tilt": 3, "center": 37, "center_row": 32},
    {"row_spacing": 1.5, "rows": 80},
    {"row_spacing": 0.8, "rows": 150, "support": "square", "size": 50},
]


def scan(balls=TWO_BALLS, **changes):
    geometry(**SCANNER | changes)
    return project(SCANNER | changes, balls)


@pytest.mark.parametrize("changes", VARIANTS, ids=str)
def test_a_ball_has_its_value_and_its_place(changes):
    volume, report = recon(scan(**changes), G)
    assert report["method"] == "fbp" and report["findings"] == []
    points = places(volume.shape)
    for value, radius, place in TWO_BALLS:
        distance = np.linalg.norm(points - place, axis=-1)
        near = volume * (distance < radius + 2) * (volume > 0.15 * value)
        assert abs((points * near[..., None]).sum((0, 1, 2)) / near.sum() - place).max() < 0.1
        if place[2] == 0:
            assert volume[24][distance[24] < radius - 3].mean() == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize("changes", VARIANTS, ids=str)
def test_the_simulated_ball_is_the_closed_form(changes):
    keys = SCANNER | changes
    tq("simulate --phantom disc -o s.npy --geometry", geometry(**keys))
    assert error(np.load("s.npy"), project(keys, [(1, 0.4 * keys["size"], (0, 0, 0))])) < 1e-6


@pytest.mark.parametrize("changes", [{}, {"count": 75, "center": 34}], ids=str)
@pytest.mark.parametrize("window", ["ramp", "hann"])
def test_the_middle_plane_is_the_fans(changes, window):
    views = scan(center_row=30, **changes)
    volume = recon(views, G, "--method fbp --filter", window)[0]
    geometry(
        **{k: v for k, v in (SCANNER | changes).items() if k not in ("rows", "slices")}
        | {"beam": "fan"}
    )
    assert error(volume[24], recon(views[30], G, "--method fbp --filter", window)[0]) < 1e-4


@pytest.mark.parametrize("kernels", ["blas", "avx2"])
def test_all_kernels_agree(kernels):
    expected = recon(scan(slice_spacing=1.4), G)[0]
    tq("recon scan.npy -o y.npy", G, env=os.environ | {"TOMOQR_KERNELS": kernels})
    assert error(np.load("y.npy"), expected) < 1e-5


@pytest.mark.parametrize("text", ["38:40", "-3:", "3::10", "24:25"])
@pytest.mark.parametrize("tilt", [0, 2])
def test_some_slices_are_those_of_the_whole(text, tilt):
    views = scan(SPECKLED, tilt=tilt, rows=130, row_spacing=1)
    part = slice(*(int(word) if word else None for word in text.split(":")))
    whole = recon(views, G)[0]
    assert abs(recon(views, G, "--slices", text)[0] - whole[part]).max() < 1e-5 * whole.max()


def test_a_quick_look_reads_only_its_rows():
    views = scan(rows=400, row_spacing=0.3)
    expected = recon(views, G, "--slices 44")[0]
    views[:150] = np.nan
    np.testing.assert_array_equal(recon(views, G, "--slices 44")[0], expected)


def test_binning_takes_rows_and_columns():
    keys = {k: v for k, v in SCANNER.items() if k not in ("size", "pixel_size", "slices")}
    views = project(keys, TWO_BALLS)
    volume = recon(views, "--bin 2 --geometry", geometry(**keys))[0]
    binned = views.reshape(30, 2, 120, 36, 2).mean((1, 4))
    geometry(**keys | {"rows": 30, "detectors": 36, "detector_spacing": 4})
    assert volume.shape == (31, 36, 36) and error(volume, recon(binned, G)[0]) < 1e-5


@plain_build
@pytest.mark.parametrize("method", ["fbp", "sirt --iterations 1", "edges --iterations 2"])
def test_a_volume_larger_than_the_budget(method):
    size = {"detectors": 256, "rows": 256, "size": 256, "slices": 256, "count": 8, "step": 45}
    geometry(**SCANNER | size | {"source_to_axis": 600, "source_to_detector": 1200})
    tq("simulate -o s.npy --scale 0.01", G)
    command = "recon s.npy --method", method, G
    assert peak_bytes(*command, "-o tight.npy --memory 64M")[0] < 64 << 20
    tq(*command, "-o x.npy")
    assert error(np.load("tight.npy"), np.load("x.npy")) < 2e-3


def test_a_projected_volume_is_near_the_closed_form():
    views = scan(center=37.2, center_row=27, step=-3)
    tq("simulate -o s.npy --images", save("v.npy", truth((49, 64, 64), TWO_BALLS)), G)
    assert error(np.load("s.npy"), views) < 0.07


def test_lsqr_solves_the_projected_volume():
    """Only an adjoint that matches lets conjugate gradients reach the exact solution."""
    geometry(
        **SCANNER
        | {
            "size": 12,
            "pixel_size": 4,
            "slices": 8,
            "detectors": 36,
            "rows": 30,
            "detector_spacing": 4,
            "support": "square",
        }
    )
    volume = np.random.default_rng(0).random((8, 12, 12))
    tq("simulate -o s.npy --images", save("v.npy", volume), G)
    found, report = recon("s.npy", G, "--method lsqr --lambda 0 --iterations 150")
    assert error(found, volume) < 0.01 and max(report["residuals"]) < 1e-3


@pytest.mark.parametrize(
    "method, share", [("lsqr", 0.8), ("sirt --nonnegative", 0.7), ("edges", 0.4)]
)
def test_iterations_improve_on_fdk_with_few_views(method, share):
    views = scan(count=20, step=17.3)
    views += np.random.default_rng(0).normal(0, 0.01, views.shape)
    true = truth((49, 64, 64), TWO_BALLS)
    volume, report = recon(views, G, "--method", method)
    assert error(volume, true) < share * error(recon(views, G, "--method fbp")[0], true)
    assert report["iterations"][0] > 1


def test_edges_does_not_depend_on_the_unit():
    views = scan(count=20, step=17.3)
    options = G, "--method edges --iterations 4 --slices 20:28"
    assert error(recon(1e4 * views, *options)[0] / 1e4, recon(views, *options)[0]) < 1e-3
    assert not recon(0 * views, *options)[0].any()


@pytest.mark.parametrize("method", ["harmonic", "direct --bin 2 --size 32"])
def test_a_narrow_cone_is_solved_as_fans(method):
    distant = {
        "source_to_axis": 1500,
        "source_to_detector": 3000,
        "slices": 25 if "bin" in method else 49,
    }
    volume = recon(scan(center_row=31, **distant), G, "--method", method)[0]
    assert error(volume, truth(volume.shape, TWO_BALLS, 64 / volume.shape[1])) < 0.16


def test_a_factor_of_a_narrow_cone():
    views = scan(source_to_axis=1500, source_to_detector=3000)
    tq("factor --method harmonic -o F", G)
    tq("solve F -o y.npy", save("s.npy", views), G)
    assert error(np.load("y.npy"), recon(views, G, "--method harmonic")[0]) < 0.02


def test_a_wide_cone_says_why_it_has_no_factor():
    save("s.npy", scan())
    fails("recon s.npy -o x.npy --method harmonic", G, says=["too wide", "--slices 20:29"])
    fails("factor -o F", G, says="too wide")
    assert (
        error(
            recon("s.npy", G, "--method harmonic --slices 20:29")[0], truth((9, 64, 64), TWO_BALLS)
        )
        < 0.15
    )
    assert tq("plan", G)["voxel_updates"] == pytest.approx(np.pi / 4 * 64 * 64 * 49 * 120)


@pytest.mark.parametrize(
    "changes", [{}, {"count": 80}, {"tilt": 1.5}, {"tilt": -2, "step": -3}], ids=str
)
def test_the_centre_and_the_tilt_are_found(changes):
    keys = SCANNER | {"center": 37.3} | changes
    counts = np.random.default_rng(0).poisson(3e4 * np.exp(-project(keys, SPECKLED))).astype("u2")
    tifffile.imwrite("s.tif", counts.transpose(1, 0, 2))
    geometry(**{k: v for k, v in keys.items() if k not in ("center", "tilt")})
    volume, report = recon("s.tif", G, "--center auto")
    assert report["center"] == pytest.approx(37.3, abs=0.15)
    assert report["geometry"]["tilt"] == pytest.approx(keys.get("tilt", 0), abs=0.4)
    assert error(volume, truth(volume.shape, SPECKLED)) < 0.14


def test_the_wrong_sense_is_a_warning():
    views = scan(SPECKLED)
    assert noted(recon(views, "--geometry", geometry(**SCANNER | {"step": -3}))[1], "other way")


def test_check_center_and_info():
    save("s.npy", scan(SPECKLED, center=37))
    assert tq("check s.npy -o page.html", G)["slices"] == 49
    assert Path("page.html").read_text().count("<img") == 7
    assert tq("center s.npy -o sweep.npy", G)["sharpest"] == 37
    described = tq("info g.ini -o again.ini")["geometry"]
    assert described["rows"] == 60 and tq("info again.ini")["geometry"] == described


@pytest.mark.parametrize(
    "changes, says",
    [
        ({"rows": 61}, "60 detector rows"),
        ({"detector_shape": "curved"}, "flat"),
        ({"table_feed": 3}, "helical"),
        ({"row_spacing": 200}, "one unit"),
        ({"slices": 20000}, "16,384"),
    ],
)
def test_descriptions_that_do_not_fit(changes, says):
    save("s.npy", scan())
    fails(
        "recon s.npy -o x.npy --axes slice,view,detector --geometry",
        geometry(**SCANNER | changes),
        says=says,
    )


@needs_data
@plain_build
def test_the_measured_bones():
    geometry(beam="cone", source_to_axis=490, source_to_detector=490, step=0.2)
    volume, report = recon(DATA / "cone_bones", G, "--center auto")
    assert report["center"] == pytest.approx(75.1, abs=0.5)
    blurred = recon(DATA / "cone_bones", G, "--center 79")[0]
    assert np.minimum(volume, 0).sum() > 0.7 * np.minimum(blurred, 0).sum()


@plain_build
def test_it_agrees_with_rtk():
    import rtk  # takes some seconds

    views = scan(SPECKLED)
    volume, theirs = recon(views, G, "--method fbp")[0], rtk.fdk(views, SCANNER)[0]
    seen_by_all = np.linalg.norm(places(volume.shape), axis=-1) < 26
    assert error(volume[seen_by_all], theirs[seen_by_all]) < 1e-3


@pytest.mark.parametrize("tilt, count", [(0, 120), (0, 77), (-1.2, 77), (2.5, 120)])
def test_the_tilt_of_an_object_whose_layers_are_alike(tilt, count):
    keys = {"beam": "cone", "detectors": 128, "rows": 128, "count": count, "step": 3}
    keys |= {"source_to_axis": 300, "source_to_detector": 600}
    tq("simulate -o s.npy --scale 0.06 --photons 3e3 --geometry", geometry(**keys, tilt=tilt))
    report = tq("check s.npy --tilt auto --geometry", geometry(**keys))
    assert report["tilt"] == pytest.approx(tilt, abs=0.3)


ABOVE_THE_PLANE = [
    (2 * value, max(0.4 * radius, 2), (0.8 * x, 0.8 * y, 15 + z / 4))
    for value, radius, (x, y, z) in SPECKLED
]
TOO_WIDE = [(0.012, 48, (1, -2, 0)), *SPECKLED[1:]]


@pytest.mark.parametrize(
    "balls, changes, kinds",
    [
        (TWO_BALLS, {"count": 80}, set()),
        (TWO_BALLS, {"center": 14.2}, set()),
        (ABOVE_THE_PLANE, {}, set()),
        (TOO_WIDE, {}, {"beam", "truncated"}),
    ],
    ids=["short scan", "offset detector", "above the plane", "too wide"],
)
def test_awkward_objects_need_no_flats_and_get_no_false_tilt(balls, changes, kinds):
    keys = SCANNER | {"center": 37.3} | changes
    counts = np.random.default_rng(0).poisson(3e4 * np.exp(-project(keys, balls))).astype("u2")
    tifffile.imwrite("s.tif", counts.transpose(1, 0, 2))
    geometry(**{k: v for k, v in keys.items() if k != "center"})
    volume, report = recon("s.tif", G, "--center auto")
    assert report["center"] == pytest.approx(keys["center"], abs=0.15)
    assert {finding["kind"] for finding in report["findings"]} == kinds
    inside = np.linalg.norm(places(volume.shape), axis=-1) < 28
    assert error(volume[inside], truth(volume.shape, balls)[inside]) < 0.17


def test_a_dead_row_leaves_no_band():
    counts = np.random.default_rng(0).poisson(3e4 * np.exp(-scan(SPECKLED))).astype("u2")
    counts[28:31] = 0
    tifffile.imwrite("s.tif", counts.transpose(1, 0, 2))
    volume, report = recon("s.tif", G)
    assert noted(report, "rows 28:31")
    assert error(volume, truth(volume.shape, SPECKLED)) < 0.13


@pytest.mark.parametrize("value", [0, 65535])
@pytest.mark.parametrize("tilt", [0, 2])
def test_defective_pixels_neither_feign_nor_spoil_a_tilt(value, tilt):
    rng = np.random.default_rng(0)
    keys = SCANNER | {"center": 37.3, "tilt": tilt}
    counts = rng.poisson(3e4 * np.exp(-project(keys, SPECKLED))).astype("u2").transpose(1, 0, 2)
    counts[:, rng.random(counts.shape[1:]) < 0.004] = value
    tifffile.imwrite("s.tif", counts)
    volume, report = recon("s.tif", "--center auto --geometry", geometry(**SCANNER))
    assert report["geometry"]["tilt"] == pytest.approx(tilt, abs=0.8)  # half a row at the ends
    assert error(volume, truth(volume.shape, SPECKLED)) < 0.12
