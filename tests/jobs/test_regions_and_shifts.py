"""--region keeps the pixels of the whole image, and --shifts moves each view back."""

import json
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import tifffile

import space
from helpers import FAN, error, fails, geometry, recon, save, solve, tq

G = "--geometry g.ini"
REGION, PART = "--region 30:45,3:20", np.s_[..., 3:20, 30:45]
CONE = {"source_to_axis": 120, "source_to_detector": 240, "detector_spacing": 2}


def simulated(*options, **keys):
    geometry(**keys)
    tq("simulate", G, "--analytic --scale 0.02 -o s.npy --force", *options)
    return np.load("s.npy")


# ---- Regions


@pytest.mark.parametrize("method", ["fbp", "harmonic", "direct", "fft-ml", "edges", "sirt"])
def test_a_region_of_slices(method):
    views = simulated("--slices 3", detectors=48, count=60)
    whole = recon(views, G, "--method", method)[0]
    assert np.array_equal(recon(views, G, "--method", method, REGION)[0], whole[PART])


@pytest.mark.parametrize("lean", [0, 40])
@pytest.mark.parametrize("method", ["fbp", "fbp --slices 5:30:3", "lsqr --iterations 2"])
def test_a_region_of_a_volume(method, lean):
    views = simulated(**space.keys("cone"), **CONE, count=40, lean=lean)
    whole = recon(views, G, "--method", method)[0]
    assert error(recon(views, G, "--method", method, REGION)[0], whole[PART]) < 1e-5


def test_a_geometry_and_a_factor_have_regions_too():
    views = simulated(detectors=48, count=60)
    tq("factor", G, "-o F")
    assert np.array_equal(solve("F", views, REGION)[0], solve("F", views)[0][PART])
    whole = recon(views, G)[0]
    geometry(detectors=48, count=60, region="30:45, 3:20")
    assert np.array_equal(recon(views, G)[0], whole[PART])
    assert np.array_equal(recon(views, G, "--region -8:,:")[0], whole[:, -8:])
    fails("factor", G, "-o other", says="whole image", code=2)
    fails("recon s.npy -o y.npy --region 30:49,:", G, says=["48 columns", "reaches past"])
    fails("recon s.npy -o y.npy --region 30:40", G, says="columns and rows", code=2)


def test_outputs_record_where_their_region_lies():
    simulated("--slices 2", detectors=48, count=60, detector_spacing=0.5)
    for name in ("x.h5", "x.tif", "x.zarr", "x.dcm"):
        report = tq("recon s.npy --unit mm --water 0.02 -o", name, G, REGION)
        assert report["origin"] == {"z": 0, "y": 10.25, "x": 3.25}
    with h5py.File("x.h5") as file:
        found = []
        file.visititems(lambda _, item: found.append(dict(item.attrs)))
    assert [(a["first_column"], a["first_row"]) for a in found if "first_row" in a] == [(30, 3)]
    with tifffile.TiffFile("x.tif") as file:
        assert (file.imagej_metadata["xorigin"], file.imagej_metadata["yorigin"]) == (-30, -3)
    meta = next(p for p in (Path("x.zarr/.zattrs"), Path("x.zarr/zarr.json")) if p.exists())
    assert '"translation": [0.0, 1.5, 15.0]' in json.dumps(json.loads(meta.read_text()))
    first = pydicom.dcmread(min(Path("x.dcm").iterdir()))
    assert list(first.ImagePositionPatient) == [3.25, -10.25, 0]


# ---- Shifts


def moved(poses, shifts):
    """The picture moves towards rising columns when the detector moves the other way."""
    result = poses.copy()
    result[:, 3:6] -= shifts[:, :1] * poses[:, 6:9] + shifts[:, 1:] * poses[:, 9:]
    return result


SHIFTS = np.random.default_rng(0).uniform(-3, 3, (60, 2))


@pytest.mark.parametrize("options", ["", "--bin 2", "--views 4::2", "--slices 20:22"])
@pytest.mark.parametrize("beam, lean", [("parallel", 0), ("cone", 0), ("parallel", 30)])
def test_shifts_undo_a_wandering_stage(beam, lean, options):
    poses = space.circle(60, lean, 120 if beam == "cone" else None)
    geometry(beam=beam, count=60, arc=360, lean=lean, **(CONE if beam == "cone" else {}))
    np.savetxt("shifts.csv", SHIFTS, delimiter=",", header="columns,rows")
    job = G, "--method fbp --filter hann", options
    steady = recon(space.project(beam, poses), *job)[0]
    views = space.project(beam, moved(poses, SHIFTS))
    assert error(recon(views, *job)[0], steady) > 0.15
    assert error(recon(views, *job, "--shifts shifts.csv")[0], steady) < 0.04


def test_the_flat_field_does_not_move_with_the_views():
    poses, random = space.circle(60, arc=180), np.random.default_rng(1)
    flat = 20000 * random.uniform(0.6, 1, (space.ROWS, space.COLUMNS))
    dark = random.uniform(50, 400, flat.shape)
    np.savetxt("shifts.txt", SHIFTS)
    for name, where in (("steady.h5", poses), ("moved.h5", moved(poses, SHIFTS))):
        with h5py.File(name, "w") as file:
            light = np.exp(-space.project("parallel", where).transpose(1, 0, 2))
            file["exchange/data"] = (dark + flat * light).round().astype("u2")
            file["exchange/data_white"] = (dark + flat)[None].repeat(3, 0).round().astype("u2")
            file["exchange/data_dark"] = dark[None].repeat(3, 0).round().astype("u2")
            file["exchange/theta"] = np.arange(60) * 3.0
    steady = recon("steady.h5", "--method fbp --filter hann")[0]
    volume, report = recon("moved.h5", "--method fbp --filter hann --shifts shifts.txt")
    assert report["center"] == pytest.approx(31.5, abs=0.1) and not report["findings"]
    assert error(volume, steady) < 0.03


@pytest.mark.parametrize(
    "keys",
    [FAN, FAN | {"beam": "helical", "rows": 6, "row_spacing": 1, "table_feed": 2, "step": 6}],
)
def test_whole_shifts_of_fans_and_helices_are_exact(keys):
    views = simulated(**keys, detectors=64, size=32, pixel_size=0.7, count=300)
    shifts = np.random.default_rng(0).integers(-3, 4, 300)
    np.savetxt("shifts.txt", shifts)
    rolled = np.stack([np.roll(views[..., v, :], s, -1) for v, s in enumerate(shifts)], -2)
    assert error(recon(rolled, G, "--shifts shifts.txt")[0], recon(views, G)[0]) < 1e-4


@pytest.mark.parametrize(
    "text, says",
    [
        ("1\n" * 59, ["59 lines", "60 views"]),
        ("1 0\n" * 9 + "1\n" * 51, ["shifts.txt:10:", "takes 2"]),
        ("rows,columns\n" + "0,0.5\n" * 60, "columns first"),
        ("about 1.5,0.5\n" + "0,0.5\n" * 60, "both words and numbers"),
        ("0 1 0\n" * 60, ["shifts.txt:1:", "3 numbers"]),
        ("0 0\n" * 59 + "0 1.5\n", ["shifts.txt:60:", "the 1 rows"]),
    ],
)
def test_bad_shifts_are_refused(text, says):
    Path("shifts.txt").write_text(text)
    fails("recon", save("s.npy", np.ones((60, 48))), "-o x.npy --shifts shifts.txt", says=says)
