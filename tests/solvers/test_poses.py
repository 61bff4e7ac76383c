"""Poses and laminography, against the closed-form projections of balls."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import space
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
TRAJECTORIES = space.trajectories(72)
TRUTH = space.volume()


def scanned(name):
    beam, poses, _ = TRAJECTORIES[name]
    space.described(beam, poses)
    return space.project(beam, poses)


def simulated(*options):
    tq("simulate", G, "-o s.npy --force", *options)
    return np.load("s.npy")


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_voxels_project_like_the_balls_that_they_sample(name):
    views = scanned(name)
    assert error(simulated("--images", save("truth.npy", TRUTH)), views) < 0.03


@pytest.mark.parametrize("name", ["steep cone", "wavering parallel", "cone from everywhere"])
def test_a_phantom_projects_in_closed_form(name):
    beam, poses, _ = TRAJECTORIES[name]
    space.described(beam, poses)
    ball = [[0, 0, 0, 0.8 * space.SIZE / 2, 1]]
    assert error(simulated("--phantom disc"), space.project(beam, poses, ball, fine=1)) < 1e-5


@pytest.mark.parametrize("name", [n for n in TRAJECTORIES if n[:4] not in ("lean", "stee")])
def test_the_default_finds_the_balls(name):
    volume, report = recon(scanned(name), G)
    assert report["method"] == ("fbp" if TRAJECTORIES[name][2] else "lsqr")
    assert error(volume, TRUTH) < 0.14 and not report["findings"]
    assert volume[14:18, 20:24, 17:21].mean() == pytest.approx(0.02, rel=0.02)


def test_the_poses_of_a_circle_give_its_volume():
    views = scanned("cone")
    posed = [recon(views, G, "--method", m)[0] for m in ("fbp", "sirt --iterations 3")]
    geometry(
        **space.keys("cone"),
        count=72,
        source_to_axis=120,
        source_to_detector=240,
        detector_spacing=2,
    )
    assert error(posed[0], recon(views, G, "--method fbp")[0]) < 1e-4
    assert (
        error(posed[1], recon(views, G, "--method sirt --iterations 3")[0]) < 3e-3
    )  # it has more slices


def test_poses_follow_their_views_and_their_bins():
    views = scanned("wavering cone")
    views[:, 10] = 0
    volume = recon(views, G, "--method lsqr --bin 2 --views ::2 --skip-views 10")[0]
    assert error(volume, TRUTH) < 0.2
    inner = np.where(volume > 0.01, volume, 0)
    for place in np.indices(TRUTH.shape):
        assert np.average(place, weights=inner) == pytest.approx(
            np.average(place, weights=TRUTH), abs=0.1
        )


# ---- Laminography


@pytest.mark.parametrize("lean, source", [(30, None), (-45, None), (35, 400)])
def test_back_projection_lacks_just_the_unmeasured_cone(lean, source):
    """A ball's spectrum is the same in all directions, and cos(lean) of them are measured."""
    beam = "cone" if source else "parallel"
    views = space.project(beam, space.circle(120, lean, source), [[4, -3, 2, 9, 0.02]])
    cone = {"source_to_axis": source, "source_to_detector": 800, "detector_spacing": 2}
    geometry(**space.keys(beam), **(cone if source else {}), count=120)
    volume = recon(views, G, "--method fbp --lean", lean)[0]
    assert volume[17:19, 26:28, 27:29].mean() == pytest.approx(
        0.02 * np.cos(np.radians(lean)), rel=0.02
    )
    assert error(recon(views, G, "--method fbp --lean", -lean)[0], volume) > 0.3


def test_iterating_fills_in_some_of_that_cone():
    views = scanned("leaning parallel")
    geometry(**space.keys("parallel"), count=72, lean=30)
    errors = [error(recon(views, G, "--method", m)[0], TRUTH) for m in ("fbp", "lsqr", "edges")]
    assert errors[0] > 0.25 and errors[1] < 0.14 and errors[2] < 0.1


def write_plate(name, center):
    """Two layers of solder balls in a board that is wider than the detector."""
    random = np.random.default_rng(0)
    place = random.uniform(-75, 75, (60, 2))
    balls = np.c_[place, random.choice([-6, 6], 60), np.full((60, 2), [3.5, 0.04])]
    poses = space.circle(120, 30)
    poses[:, 3:6] -= (center - 59.5) * poses[:, 6:9]
    views = space.project("parallel", poses, balls, 72, 120, fine=1).transpose(1, 0, 2) + 0.9
    with h5py.File(name, "w") as file:
        file["exchange/data"] = random.poisson(20000 * np.exp(-views)).astype("u2")
        file["exchange/data_white"] = np.full((4, 72, 120), 20000, "u2")
        file["exchange/theta"] = np.arange(120) * 3.0
    return space.volume(balls, 120, 72, 1)


def test_a_wide_plate_needs_only_its_lean():
    truth = write_plate("plate.h5", 62.9)
    volume, report = recon("plate.h5", "--lean 30")
    assert report["center"] == pytest.approx(62.9, abs=0.15)
    for layer in (29, 41):
        inner = np.s_[layer, 20:100, 20:100]
        assert np.corrcoef(volume[inner].ravel(), truth[inner].ravel())[0, 1] > 0.9
    tq("check plate.h5 --lean 30 -o page.html")
    assert "--lean 30" in Path("page.html").read_text()
    assert noted(recon("plate.h5", "--lean 30 --method sirt --iterations 1")[1], "blotches")


def test_half_a_turn_of_laminography_is_reported():
    geometry(**space.keys("parallel"), count=36, arc=180, lean=30)
    assert noted(recon(simulated(), G)[1], "needs a whole turn")


@needs_data
def test_the_field_scan_of_laminography():
    truth = np.load(DATA / "field2/laminography_truth.npz")["truth"]
    volume, report = recon(DATA / "field2/laminography.h5", "--lean 17 --method edges")
    assert error(volume, truth) < 0.1 and not report["findings"]


@plain_build
@pytest.mark.parametrize("method", ["fbp", "sirt --iterations 1"])
def test_a_small_budget_holds_and_changes_nothing(method):
    keys = {"beam": "cone", "detectors": 256, "rows": 200, "size": 240, "slices": 160}
    geometry(**keys, source_to_axis=900, source_to_detector=1200, count=24, lean=55)
    job = G, "--method", method
    volume = recon(simulated(), *job)[0]
    peak = peak_bytes("recon s.npy -o small.npy --memory 96M", *job)[0]
    assert peak < 96 << 20 and error(np.load("small.npy"), volume) < 1e-4


# ---- Refusals


@pytest.mark.parametrize(
    "numbers, values, says",
    [
        (np.s_[4], np.nan, "not a finite number"),
        (np.s_[6:], [1, 2, 0, 2, 4, 0], "are parallel, or zero"),
        (np.s_[6:9], 0, "are parallel, or zero"),
        (np.s_[:6], [3, -8, 2, 0, 120, 0], "inside the volume"),
        (np.s_[:6], [0, 0, 120, 0, 0, -120], "along the detector"),
        (np.s_[:6], [0, 130, 0, 0, 240, 0], "faces away"),
    ],
)
def test_a_bad_pose_is_refused_with_its_line(numbers, values, says):
    poses = space.circle(20, source=120)
    poses[[0, 6]] = poses[[6, 0]]
    poses[6, numbers] = values
    space.described("cone", poses)
    Path("poses.txt").write_text("# from the stage's log\n" + Path("poses.txt").read_text())
    save("s.npy", np.ones((space.ROWS, 20, space.COLUMNS), "f4"))
    fails("recon s.npy -o x.npy", G, says=["poses.txt:8:", says])


def test_lists_and_options_that_do_not_fit_are_refused():
    poses = space.circle(20)
    save("s.npy", np.ones((space.ROWS, 20, space.COLUMNS), "f4"))
    job = "recon s.npy -o x.npy", G
    space.described("parallel", poses[:, :11])
    fails(*job, says=["poses.txt:1:", "11 numbers", "takes 12"])
    space.described("parallel", poses[:19])
    fails(*job, says=["20 views", "19 views"])
    space.described("parallel", poses, count=21)
    fails(*job, says="lists 20 poses")
    space.described("parallel", poses, center=30)
    fails(*job, says="no other key")
    space.described("parallel", poses)
    fails(*job, "--center 30", says="leave nothing to", code=2)
    fails("factor -o F", G, says="has poses")
    fails("center s.npy -o x.tif", G, says="have none", code=2)
    geometry(beam="fan", source_to_axis=100, source_to_detector=200)
    fails(*job, "--lean 20", says="beam = cone", code=2)
    fails("recon s.npy -o x.npy --lean 85", says="-80 to 80", code=2)
