"""Symmetry, the staircase, the Gram form and refinement change the cost, never the answer."""

import os
from pathlib import Path

import numpy as np
import pytest

import oracles
from helpers import (
    FAN,
    ROOT,
    error,
    fails,
    geometry,
    matrix_of,
    noted,
    plain_build,
    save,
    solve,
    tq,
)

FAN = FAN | {"detector_spacing": 1.1}
EVEN = np.arange(24) * 15.0
SCANS = [
    ("D4", FAN | {"count": 24}),
    ("D4", FAN | {"count": 24, "first": 7.5, "arc": -360, "detector_shape": "curved"}),
    ("D4", {"count": 22}),
    ("D4", {"count": 40, "arc": 360}),
    ("D2", FAN | {"count": 22}),
    ("D2", FAN | {"count": 22, "first": 45}),
    ("D2", {"count": 23}),
    ("C4", FAN | {"count": 24, "center": 14.2}),
    ("C4", FAN | {"count": 24, "first": 4}),
    ("C4", {"count": 22, "first": 1}),
    ("D4", {"count": 24, "arc": 360, "center": 14.2}),
    ("C2", FAN | {"count": 22, "center": 14.2}),
    ("C2", {"count": 23, "first": 1}),
    ("mirror", FAN | {"count": 23}),
    ("mirror", FAN | {"count": 23, "first": 45}),
    ("mirror", {"count": 23, "center": 14.2, "first": 2, "step": 8}),
    ("none", FAN | {"count": 23, "first": 1}),
    ("none", {"count": 22, "center": 14.2}),
]


# A Latin square still pairs every scan, parity and projector with each other.
CASES = [
    (case, size, detectors, projector)
    for case in range(len(SCANS))
    for i, (size, detectors) in enumerate([(11, 31), (12, 30), (12, 31)])
    for j, projector in enumerate(["joseph", "siddon", "strip"])
    if (case + i + j) % 3 == 0 or "TOMOQR_EXHAUSTIVE" in os.environ
]


@pytest.mark.parametrize("case,size,detectors,projector", CASES)
def test_every_group_solves_the_same_problem(case, size, detectors, projector):
    group, keys = SCANS[case]
    rng = np.random.default_rng([case, size, detectors, len(projector)])
    support = rng.choice(["disc", "square"])
    geometry(
        **{"detector_spacing": 0.5} | keys, detectors=detectors, size=size, pixel_size=1,
        support=support, projector=projector,
    )  # fmt: skip
    a, inside = matrix_of(), oracles.disc(size) | (support == "square")
    b = rng.standard_normal((3, keys["count"], detectors))
    for options, lam, penalty in [
        ("--form qr", 0, "identity"),
        ("--symmetry off", 0, "identity"),
        ("--form qr", 0.1, rng.choice(["identity", "gradient"])),
        ("--form gram", 0.1, rng.choice(["identity", "gradient"])),
    ]:
        report = tq(
            "factor --geometry g.ini -o F --force --tile", rng.choice([5, 16, 96]),
            "--lambda", lam, "--penalty", penalty, options,
        )  # fmt: skip
        assert report["group"] == ("none" if "off" in options else group)
        x, report = solve("F", b)
        assert error(x, oracles.tikhonov(a, b, inside, lam, penalty)) < 1e-10
        misfit = x.reshape(3, -1) @ a.T - b.reshape(3, -1)
        expected = np.linalg.norm(misfit, axis=1) / np.linalg.norm(b, axis=(1, 2))
        np.testing.assert_allclose(report["residuals"], expected, rtol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_tiny_images(size):
    geometry(count=8, detectors=9, size=size)
    b = np.random.default_rng(0).random((1, 8, 9))
    tq("factor --geometry g.ini -o F")
    assert (
        error(solve("F", b)[0], oracles.tikhonov(matrix_of(), b, oracles.disc(size), 0.03)) < 1e-12
    )


@pytest.mark.parametrize("symmetry", ["auto", "off"])
@pytest.mark.parametrize("keys,arc", [(FAN, 360), ({"detector_spacing": 0.5}, 180)])
def test_repeated_end_view_is_averaged_with_its_twin(keys, arc, symmetry):
    common = keys | {"detectors": 30, "size": 12, "pixel_size": 1}
    geometry(count=25, step=arc / 24, **common)
    report = tq("factor --geometry g.ini -o F --symmetry", symmetry)
    assert report["group"] == ("D4" if symmetry == "auto" else "none")
    b = np.random.default_rng(1).standard_normal((1, 25, 30))
    merged = b[:, :24].copy()
    merged[:, 0] = (b[:, 0] + (b[:, 24] if arc == 360 else b[:, 24, ::-1])) / 2
    a = matrix_of(geometry("open.ini", count=24, **common))
    assert error(solve("F", b)[0], oracles.tikhonov(a, merged, oracles.disc(12), 0.03)) < 1e-10


@pytest.mark.parametrize(
    "angles",
    [
        np.arange(28) * 360 / 28,
        np.arange(84) * 360 / 28 + 1080,
        np.random.default_rng(2).permutation(
            np.add.outer([0, 90, 180, 270], [3.14159, -3.14159, 20 / 3, -20 / 3, 45]).ravel()
        ),
    ],
)
def test_rounded_angles_keep_their_symmetry_and_their_factor(angles):
    keys = FAN | {"detectors": 30, "size": 12, "pixel_size": 1}
    geometry(angles=angles, **keys)
    b = np.random.default_rng(3).standard_normal((1, len(angles), 30))
    expected = oracles.tikhonov(matrix_of(), b, oracles.disc(12), 0.03)
    assert tq("factor --geometry g.ini -o F")["group"] == "D4"
    for rounded in (angles.astype(np.float32), angles.round(3)):
        geometry(angles=rounded, **keys)
        assert tq("factor --geometry g.ini -o F")["reused"]
        assert tq("factor --geometry g.ini -o G --force")["group"] == "D4"
        tq("factor --geometry g.ini -o H --force --symmetry off")
        assert error(solve("G", b)[0], solve("H", b)[0]) < 1e-10
        assert error(solve("G", b)[0], expected) < 1e-3


def test_angles_beyond_the_tolerance_are_not_made_symmetric():
    geometry(angles=EVEN + 0.01 * (np.arange(24) == 5), detectors=30, size=12, **FAN)
    assert tq("plan --geometry g.ini")["group"] == "none"


def test_a_cheaper_scan_is_suggested():
    assert noted(tq("info", geometry(count=259, detectors=64, **FAN)), "260 views instead of 259")
    assert noted(
        tq("plan --geometry", geometry(count=64, detectors=32, center=15, **FAN)), "centred"
    )
    assert not tq("plan --geometry", geometry(count=260, detectors=32, **FAN))["notes"]


def paper(size, views):
    text = (ROOT / "examples/paper-128.ini").read_text()
    spacing = 300 * np.tan(np.radians(15)) / (2 * size + 1)
    for old, new in [
        ("257", 2 * size + 1),
        ("68", views),
        ("128", size),
        ("0.3127811585", spacing),
    ]:
        assert f"= {old}" in text
        text = text.replace(f"= {old}", f"= {new}")
    Path("g.ini").write_text(text)


def test_paper_geometry_is_exact_and_refinement_restores_double_quality():
    paper(64, 36)
    tq("simulate --geometry g.ini --slices 3 --precision double -o s.npy --truth t.npy")
    sinograms, truth = np.load("s.npy"), np.load("t.npy")
    tq("factor --geometry g.ini --lambda 0 -o D")
    tq("factor --geometry g.ini --lambda 0 -o S --precision single")
    assert error(solve("D", sinograms)[0], truth) < 1e-11
    errors = [error(solve("S", sinograms, "--refine", k)[0], truth) for k in range(3)]
    assert 1e-7 < errors[0] < 1e-3 and errors[1] < 1e-7 and errors[2] < 1e-11
    assert solve("D", sinograms[0].astype(np.float32))[0].dtype == np.float32


@plain_build
def test_staircase_stores_and_multiplies_less_and_plan_foresees_it():
    paper(48, 28)
    options = "--geometry g.ini --lambda 0 --symmetry off --tile 48"
    plan, made = tq("plan", options), tq("factor -o F", options)
    m, n = made["rows"], made["columns"]
    assert made["flops"] < 0.55 * (2 * m * n * n - 2 * n**3 / 3)
    assert plan["factor_flops"] == pytest.approx(made["flops"], rel=0.05)
    on_disk = sum(f.stat().st_size for f in Path("F").iterdir())
    assert plan["disk_bytes"] == pytest.approx(on_disk, rel=0.01)
    assert tq("plan", options, "--tile 2304")["disk_bytes"] > 8 * m * n


@plain_build
def test_plan_of_a_large_problem_fits_a_small_budget_and_writes_nothing():
    paper(768, 388)
    plan = tq("plan --geometry g.ini --lambda 0 --precision single --memory 256M")
    assert plan["group"] == "D4" and plan["least_memory"] <= 256 << 20
    assert 1.2e11 < plan["disk_bytes"] < 1.6e11 and plan["factor_seconds"] > 0
    assert os.listdir() == ["g.ini"]


@pytest.mark.parametrize(
    "options,form",
    [
        ("", "gram"),
        ("--precision single", "gram"),
        ("--lambda 0", "qr"),
        ("--lambda 1e-6", "qr"),
        ("--lambda 0.003 --precision single", "qr"),
    ],
)
def test_form_auto_takes_gram_only_where_it_is_safe(options, form):
    geometry(count=120, detectors=96, size=64)
    assert tq("plan --geometry g.ini", options)["form"] == form


@plain_build
def test_form_auto_falls_back_when_the_gram_factor_proves_inaccurate():
    # The detector sees only the middle, so the gradient alone holds the rest of the image.
    geometry(count=4, detectors=2, size=128, pixel_size=1, support="square")
    options = "--geometry g.ini --precision single --lambda 0.02 --tile 96"
    assert tq("plan", options)["form"] == "gram"
    report = tq("factor -o F", options)
    assert report["form"] == "qr" and noted(report, "Gram form proved too inaccurate")
    tq("simulate --geometry g.ini -o s.npy --images", save("ones.npy", np.ones((128, 128))))
    assert error(solve("F", np.load("s.npy"))[0], np.ones((128, 128))) < 1e-3


def test_single_precision_gram_refines_to_double_quality():
    geometry(count=30, detectors=24)
    b = np.random.default_rng(4).random((20, 30, 24))
    expected = oracles.tikhonov(matrix_of(), b, oracles.disc(24), 0.03)
    tq("factor --geometry g.ini -o F --precision single --form gram")
    assert 1e-9 < error(solve("F", b)[0], expected) < 1e-4
    assert error(solve("F", b, "--refine 2")[0], expected) < 1e-12


@pytest.mark.parametrize(
    "keys",
    [
        {"detectors": 16, "count": 2, "size": 32, "pixel_size": 1},
        {"detectors": 48, "count": 8, "size": 16, "pixel_size": 1},
        {"detectors": 160, "count": 8, "size": 32, "detector_spacing": 0.2},
        FAN | {"detectors": 65, "count": 20, "size": 32, "pixel_size": 0.6, "support": "square"},
    ],
)
def test_too_few_useful_rays_are_rank_loss(keys):
    geometry(**keys)
    fails("factor --geometry g.ini -o F --lambda 0", says=["rank deficient", "--lambda", "views"])
    tq("factor --geometry g.ini -o F")
