"""From raw scans to images: layouts, preparation, the centre, and measured data."""

import os

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import tifffile

import oracles
from helpers import (
    DATA,
    error,
    fails,
    geometry,
    matrix_of,
    needs_data,
    noted,
    plain_build,
    recon,
    tq,
)

ANGLES = 4.5 * np.arange(40)
FBP = "--method fbp --center 23.5"
SHAPES = [(0.3, 0.22, 0.03, -0.02, 30), (0.06, 0.06, 0.15, 0.05, 0), (0.03, 0.08, -0.12, -0.06, 0)]


def integrals(angles=ANGLES, detectors=48, center=None, fan=None, slices=3):
    """[slice, view, detector], in closed form, for a detector one unit wide at the axis."""
    center = (detectors - 1) / 2 if center is None else center
    lines = oracles.rays(
        angles, (np.arange(detectors) - center) / detectors * (2 if fan else 1), fan
    )
    one = sum(oracles.ellipse_chords(*lines, *s) for s in SHAPES)
    return one * np.arange(1, slices + 1)[:, None, None]


def frames():
    """Projections [view, slice, detector], two flats and two darks, with uneven gain."""
    rng = np.random.default_rng(0)
    gain, dark = rng.uniform(2e4, 4e4, (3, 48)), rng.uniform(90, 110, (3, 48))
    spread = np.array([-5.0, 5.0])[:, None, None]
    return (
        gain * np.exp(-integrals().transpose(1, 0, 2)) + dark,
        gain + dark + spread,
        dark + spread,
    )


def exchange(name="scan.h5", order=(0, 1, 2), data=None, theta=ANGLES, units=None, **storage):
    with h5py.File(name, "w") as f:
        for key, array in zip(["data", "data_white", "data_dark"], data or frames(), strict=False):
            f.create_dataset(f"exchange/{key}", data=array.transpose(order), **storage)
            if order != (0, 1, 2):
                f[f"exchange/{key}"].attrs["axes"] = ":".join(["theta", "y", "x"][k] for k in order)
        if theta is not None:
            f["exchange/theta"] = theta
        if units:
            f["exchange/theta"].attrs["units"] = units
    return name


@pytest.fixture
def expected():
    return recon(integrals(), FBP)[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": (1, 0, 2)},
        {"order": (2, 1, 0)},
        {"compression": "gzip", "chunks": (1, 3, 48)},
        {"theta": np.radians(ANGLES), "units": "rad"},
        {"theta": np.radians(ANGLES)},
        {"theta": ANGLES + 1080},
        {"theta": ANGLES.astype("f4"), "units": np.bytes_("degrees")},
    ],
)
def test_data_exchange(expected, options):
    assert error(recon(exchange(**options), FBP)[0], expected) < 1e-9


def test_data_exchange_without_angles_ends_at_180():
    assert tq("info", exchange(theta=None))["angles"]["last"] == 180


@pytest.mark.parametrize(
    "options,says",
    [
        ({"units": "radians"}, ["theta", "like degrees"]),
        ({"theta": np.radians(ANGLES), "units": "degrees"}, ["like radians"]),
        ({"theta": ANGLES[1:]}, ["39 angles", "40 views"]),
        ({"theta": np.r_[ANGLES[1:], np.nan]}, ["angle 39", "nan"]),
        ({"data": [frames()[0], frames()[1][..., 1:]]}, ["3 x 47", "3 x 48"]),
    ],
)
def test_inconsistent_scans_are_refused(options, says):
    fails("recon -o x.npy", exchange(**options), says=says)


def nexus(paths):
    projections, flats, darks = frames()
    stack = np.concatenate(
        [darks, flats[:1], projections[:20], 0 * flats[:1], projections[20:], flats[1:]]
    )
    with h5py.File("frames.h5", "w") as f:
        f.create_dataset("data", data=stack, compression="gzip", chunks=(2, 3, 48))
    with h5py.File("scan.nxs", "w") as f:
        f[paths[0]] = h5py.ExternalLink("frames.h5", "data")
        f["gone"] = h5py.ExternalLink("missing.h5", "data")
        f[paths[1]] = np.r_[2, 2, 1, [0] * 20, 3, [0] * 20, 1]
        f[paths[2]] = np.radians(np.r_[0, 0, 0, ANGLES[:20], 0, ANGLES[20:], 0])
        f[paths[2]].attrs["units"] = "rad"
    return "scan.nxs"


def test_nxtomo(expected):
    nexus(
        [
            "e7/instrument/detector/data",
            "e7/instrument/detector/image_key",
            "e7/sample/rotation_angle",
        ]
    )
    assert error(recon("scan.nxs", FBP)[0], expected) < 1e-9
    info = tq("info scan.nxs")
    assert (info["layout"], info["views"], info["flats"]["frames"], info["darks"]["frames"]) == (
        "NeXus",
        40,
        2,
        2,
    )


def test_nexus_with_names_of_its_own(expected):
    nexus(["a/pictures", "b/kinds", "c/motor"])
    assert (
        error(recon("scan.nxs:/a/pictures", FBP, "--keys /b/kinds --angles /c/motor")[0], expected)
        < 1e-9
    )


@pytest.mark.parametrize("layout", ["stack", "folder", "one folder"])
def test_tiff_projections(expected, layout):
    os.mkdir("p")
    for name, stack in zip(["proj", "flat", "dark"], frames(), strict=True):
        tifffile.imwrite(f"{name}.tif", stack.round().astype(np.uint16), photometric="minisblack")
        for k, frame in enumerate(stack if layout == "one folder" or name == "proj" else []):
            tifffile.imwrite(f"p/{name}_{k}.tif", frame.round().astype(np.uint16))
    np.savetxt("angles.txt", np.r_[0, 0, ANGLES, ANGLES[-1], ANGLES[-1]])
    fields = "" if layout == "one folder" else "--flats flat.tif --darks dark.tif"
    assert (
        error(
            recon("proj.tif" if layout == "stack" else "p", FBP, fields, "--angles angles.txt")[0],
            expected,
        )
        < 1e-3
    )


def test_air_stands_in_for_missing_flats(expected):
    flicker = np.random.default_rng(1).uniform(900, 1100, (3, 40, 1))
    x, report = recon(flicker * np.exp(-integrals()), FBP, "--raw")
    assert error(x, expected) < 1e-9 and noted(report, "air")


def test_log_of_nothing_is_repaired_counted_and_kept_to_its_slice():
    data = [np.random.default_rng(2).poisson(a).astype(np.uint16) for a in frames()]
    clean = recon(exchange(data=data), FBP)[0]
    projections, flats, darks = data
    darks[:, 1] = 100
    projections[5, 1, 20], projections[6, 1, 21] = 3, 100  # below the dark level, and at it
    flats[:, 1, 30] = 100
    projections[:, 1, 12] = flats[:, 1, 12] = 65535  # stuck
    x, report = recon(exchange(data=data), FBP)
    assert report["repaired"] == 82 and noted(report, "82 values")
    assert error(x[1], clean[1]) < 0.08 and (x[::2] == clean[::2]).all()


def test_stripes_are_removed():
    sinogram = integrals(np.arange(180.0), 128, slices=1)[0]
    clean, striped = recon(sinogram, "--method fbp --center 63.5")[0], sinogram.copy()
    striped[:, [40, 57, 58, 80]] += [0.03, -0.03, -0.02, 0.04]
    plain, mended = (
        error(recon(striped, "--method fbp --center 63.5", o)[0], clean)
        for o in ("--keep-rings", "--rings")
    )
    assert mended < plain / 3


def test_binning_and_ranges():
    b = integrals(detectors=50, center=25.3, slices=7)
    x = recon(b, "--method fbp --center 25.3 --bin 3 --slices 1:6:2 --views 1::3")[0]
    geometry(angles=ANGLES[1::3], detectors=16, detector_spacing=3, center=(25.3 - 1) / 3)
    binned = b[1:6:2, 1::3, :48].reshape(3, 13, 16, 3).mean(axis=3)
    assert error(x, recon(binned, "--method fbp --geometry g.ini")[0]) < 1e-12
    fails("recon scan.npy -o y.npy --slices 2:4", says="3 slices")


def test_factor_and_solve_take_the_same_preparation_as_recon():
    options = ("--geometry", geometry(count=40, detectors=48), "--bin 2 --views ::2")
    tq("factor -o F", *options)
    tq("solve F", exchange(), "-o y.npy --bin 2 --views ::2")
    assert error(np.load("y.npy"), recon("scan.h5", "--method direct", *options)[0]) < 1e-12


def test_axis_orders_are_recognised_or_stated(expected):
    b, options = integrals(), ("--method fbp --geometry", geometry(count=40, detectors=48))
    for array in (b[0].T, b.T, b.transpose(1, 0, 2)):
        x, report = recon(array, *options)
        assert (
            noted(report, "reading it that way")
            and error(x, expected if x.ndim == 3 else expected[0]) < 1e-12
        )
    square = integrals(3.75 * np.arange(48))[0]
    stated = recon(square.T, FBP, "--axes detector,view")[0]
    assert error(stated, recon(square, FBP)[0]) < 1e-12


@pytest.mark.parametrize(
    "angles,center,fan,noise",
    [
        (np.arange(180.0), 93.3, None, 0),
        (6 * np.arange(30.0), 104.8, None, 0),
        (np.arange(180.0), 93.3, None, 0.005),
        (np.arange(181.0), 110.6, None, 0.005),
        (-2 * np.arange(180.0), 25.2, None, 0.005),
        (np.arange(360.0), 106.4, (2, 4), 0.005),
        (np.arange(215.0), 95.7, (2, 4), 0.005),
    ],
)
def test_the_centre_is_found(angles, center, fan, noise):
    b = integrals(angles, 200, center, fan)
    b += np.random.default_rng(3).normal(4 * noise, noise, b.shape)
    keys = {"beam": "fan", "source_to_axis": 2, "source_to_detector": 4} if fan else {}
    geometry(angles=angles, detectors=200, detector_spacing=0.01, size=16, **keys)
    assert recon(b, "--geometry g.ini --method fbp --center auto")[1]["center"] == pytest.approx(
        center, abs=0.2
    )


@plain_build
def test_one_command_needs_no_option_and_info_writes_its_geometry():
    angles = np.arange(0, 180, 1.5)
    exchange(
        data=[
            1e4 * np.exp(-integrals(angles, 64, 34.3).transpose(1, 0, 2)),
            np.full((1, 3, 64), 1e4),
        ],
        theta=angles,
    )
    report = tq("recon scan.h5 -o out.tif")
    truth = sum(oracles.ellipse_image(64, 1 / 64, *s) for s in SHAPES) / 64
    assert report["center"] == pytest.approx(34.3, abs=0.1)
    assert error(tifffile.imread("out.tif")[0], truth) < 0.08
    tq("info scan.h5 -o g.ini")
    assert error(recon("scan.h5", "--geometry g.ini")[0], tifffile.imread("out.tif")) < 1e-6
    pixels, report = recon("scan.h5", "--method lsqr")
    assert report["resampled"] and error(pixels[0], truth) < 0.08


def test_written_geometry_keeps_uneven_angles():
    angles = np.sort(np.random.default_rng(4).uniform(0, 180, 40))
    tq("info", exchange(theta=angles), "-o g.ini --center 22.25")
    found = tq("info g.ini")["geometry"]
    assert found["angles"] == list(angles) and found["center"] == 22.25


def test_resampling_gains_symmetry_and_costs_little():
    b = integrals(2.5 * np.arange(72), 48, 25.7, slices=1)
    resampled, fast = recon(b, "--method direct --center 25.7")
    exact, slow = recon(b, "--method direct --center 25.7 --exact-rays")
    assert (fast["group"], slow["group"]) == ("D4", "none") and noted(fast, "resampling")
    truth = sum(oracles.ellipse_image(48, 1 / 48, *s) for s in SHAPES) / 48
    assert error(resampled[0], truth) < 1.1 * error(exact[0], truth)


def test_wrong_turning_sense_or_a_drifting_centre_shows_in_the_residuals():
    keys = {
        "beam": "fan",
        "source_to_axis": 1,
        "source_to_detector": 2,
        "detectors": 48,
        "detector_spacing": 1 / 24,
        "count": 72,
    }
    dots = [
        oracles.ellipse_chords(
            *oracles.rays(5 * np.arange(72), (np.arange(48) - c) / 24, (1, 2)), 0.1, 0.1, 0.25, 0.1
        )
        for c in (23.5, 26.5)
    ]
    assert not recon(dots[0], "--method lsqr --geometry", geometry(**keys))[1]["notes"]
    report = recon(np.array(dots), "--method direct --geometry g.ini")[1]
    assert report["residuals"][1] > 5 * report["residuals"][0] and noted(report, "centre")
    assert noted(
        recon(dots[0], "--method direct --geometry", geometry(arc=-360, **keys))[1],
        "sense of rotation",
    )


def test_lambda_auto_follows_the_noise():
    b, rng = integrals(3 * np.arange(60), slices=1)[0], np.random.default_rng(5)
    truth = sum(oracles.ellipse_image(48, 1 / 48, *s) for s in SHAPES) / 48
    quiet = recon(b, "--center 23.5 --lambda auto")[1]["lambda"]
    b += rng.normal(0, 0.1, b.shape)
    x, report = recon(b, "--center 23.5 --lambda auto")
    assert report["lambda"] > 2 * quiet and error(x, truth) < 0.7 * error(
        recon(b, "--center 23.5 --lambda 0.03")[0], truth
    )


TOOTH = DATA / "par_tooth/tooth.h5"
SAVU = (
    DATA / "par_savu_tiffs/tiffs",
    *(
        w
        for o, n in [
            ("--flats", "flat_00001.tiff"),
            ("--darks", "dark_00001.tiff"),
            ("--angles", "angles.txt"),
        ]
        for w in (o, DATA / "par_savu_tiffs" / n)
    ),
)
HELSINKI = DATA / "fan_htc2022/htc2022_ta_full.mat"


@needs_data
@plain_build
def test_tooth_equals_scipys_solution():
    x = recon(TOOTH, "--method direct --center 295.8 --bin 8 --exact-rays --memory 256M")[0]
    with h5py.File(TOOTH) as f:
        data, flat, dark = (
            f["exchange/data" + s][:].astype(float) for s in ("", "_white", "_dark")
        )
        geometry(count=181, detectors=80, detector_spacing=8, center=(295.8 - 3.5) / 8)
    b = (
        -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
        .reshape(181, 2, 80, 8)
        .mean(3)
    )
    assert (
        error(x, oracles.tikhonov(matrix_of(), b.transpose(1, 0, 2), oracles.disc(80), 0.03)) < 1e-6
    )


@needs_data
@pytest.mark.parametrize(
    "scan,low,high", [((TOOTH,), 295.0, 296.7), (SAVU, 85.4, 86.4), ((HELSINKI,), 279, 280)]
)
def test_centres_of_measured_scans(scan, low, high):
    assert low <= tq("info", *scan, "--center auto")["center"] <= high


@needs_data
def test_beamline_nexus_is_understood():
    info = tq("info", DATA / "par_k11_diad/k11-18014.nxs")
    assert (info["views"], info["flats"]["frames"], info["darks"]["frames"]) == (3001, 100, 100)
    assert info["angles"]["last"] - info["angles"]["first"] == pytest.approx(180, abs=0.1)


@needs_data
@plain_build
def test_helsinki_disc_straight_from_its_file():
    x = recon(HELSINKI, "--size 128")[0]
    reference = (
        scipy.io.loadmat(DATA / "fan_htc2022/htc2022_ta_full_recon_fbp.mat")["reconFullFbp"]
        / 0.1483223
    )
    at = (np.mgrid[:128, :128] - 63.5) * 560 / 128 * 0.9949 + 255.5  # our pixels in the reference's
    expected = scipy.ndimage.map_coordinates(
        scipy.ndimage.uniform_filter(reference, 5), at, order=1
    )
    assert np.corrcoef(x.ravel(), expected.ravel())[0, 1] > 0.99
    solid = scipy.ndimage.binary_erosion(expected > 0.6 * expected.max(), iterations=2)
    assert x[solid].mean() == pytest.approx(expected[solid].mean(), rel=0.03)


@needs_data
@plain_build
@pytest.mark.parametrize("scan", [(TOOTH, "--slices 0"), (*SAVU, "--slices 70"), (HELSINKI,)])
def test_the_harmonic_image_predicts_unused_views_as_well_as_lsqrs(scan):
    center = tq("info", *scan, "-o g.ini")["center"]
    tq("recon", *scan, "--method fbp -o all.npy --center", center)
    tq("simulate --geometry g.ini --images all.npy -o measured.npy")

    def predict(*options):
        report = recon(*scan, "--views ::4 --precision single --center", center, *options)[1]
        tq("simulate --geometry g.ini --images x.npy -o p.npy --force")
        return report, error(np.load("p.npy"), np.load("measured.npy"))

    report, wrong = predict("--method harmonic")
    assert report["method"] == "harmonic"
    assert wrong < 1.05 * predict("--method lsqr --lambda", report["lambda"])[1]
