"""The iterative methods against SciPy and against their formulas."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import oracles
from helpers import FAN, error, fails, geometry, matrix_of, noted, plain_build, recon, save, tq

GRID = {"detectors": 31, "size": 16, "pixel_size": 1}
SCANS = {
    "D4": FAN | {"count": 24},
    "twin": FAN | {"count": 25, "step": 15},
    "doubled": {"count": 24, "arc": 360, "detector_spacing": 0.6, "projector": "siddon"},
    "C2": {"count": 23, "first": 1, "detector_spacing": 0.6, "projector": "strip"},
    "none": FAN | {"count": 23, "first": 1, "support": "square"},
}
ITERATIVE = ["lsqr", "mlem", "osem", "mapem", "art", "sart", "sirt", "asd-pocs"]


def problem(name="D4", slices=5):
    """The matrix, and noisy sinograms of positive images."""
    geometry(**GRID, **SCANS[name])
    a, rng = matrix_of(), np.random.default_rng(0)
    b = rng.random((slices, 256)) @ a.T * rng.uniform(0.9, 1.1, (slices, a.shape[0]))
    return a, b.reshape(slices, -1, 31)


def iterate(b, method, *options):
    x, report = recon(b, "--geometry g.ini --method", method, *options)
    return x.reshape(-1, 256), report


def subsets(a, count, unit=31):
    return [np.flatnonzero(np.arange(a.shape[0]) // unit % count == s) for s in range(count)]


def over(top, bottom):
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def sart(a, b, x, parts, relax, floor=-np.inf):
    for rows in parts:
        step = over(a[rows].T @ over(b[rows] - a[rows] @ x, a[rows].sum(1)), a[rows].sum(0))
        x = np.maximum(x + relax * step, floor)
    return x


def em(a, b, iterations, parts, prior=lambda x, mean: 0):
    mean = b[a.sum(1) > 0].sum() / a.sum()
    x = mean * (a.sum(0) > 0)
    for rows in parts * iterations:
        sums = a[rows].sum(0) * np.maximum(0.1, 1 + prior(x, mean))
        x = np.where(sums > 0, x * over(a[rows].T @ over(b[rows], a[rows] @ x), sums), x)
    return x


def differences(size=16):
    inside = oracles.disc(size)
    return oracles.gradient(inside) @ sp.eye_array(size * size, format="csr")[inside.ravel()]


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize("precision,tolerance", [("single", 1e-5), ("double", 1e-13)])
def test_adjoint_identity(name, precision, tolerance):
    """One SIRT step from zero is C A'R y, which exposes the operator's A'."""
    a, _ = problem(name)
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((16, 16)), rng.standard_normal(a.shape[0]) * (a.sum(1) > 0)
    tq("simulate --geometry g.ini -o ax.npy --images", save("i.npy", x))
    step, _ = iterate(
        (y * a.sum(1)).reshape(-1, 31), "sirt", "--iterations 1 --precision", precision
    )
    ax = np.load("ax.npy").ravel()
    assert abs(ax @ y - x.ravel() @ (step[0] * a.sum(0))) < tolerance * np.linalg.norm(
        ax
    ) * np.linalg.norm(y)


@pytest.mark.parametrize("name", ["D4", "doubled", "C2", "none"])
@pytest.mark.parametrize("lam,penalty", [(0, "identity"), (0.05, "identity"), (0.05, "gradient")])
def test_lsqr_follows_scipy(name, lam, penalty):
    a, b = problem(name)
    inside = oracles.disc(16) | (name == "none")
    m, start = oracles.stacked(a, inside, lam, penalty), np.random.default_rng(2).random((16, 16))
    for steps, x0 in [(1, None), (6, None), (4, start)]:
        more = ("--start", save("start.npy", start)) if x0 is not None else ()
        x, report = iterate(
            b, "lsqr", "--iterations", steps, "--lambda", lam, "--penalty", penalty, *more
        )
        rhs = np.r_[b[4].ravel(), np.zeros(m.shape[0] - a.shape[0])]
        expected = spla.lsqr(
            m, rhs, atol=0, btol=0, iter_lim=steps, x0=x0[inside] if more else None
        )[0]
        assert error(x[4][inside.ravel()], expected) < 1e-9
        assert report["iterations"] == [steps] * 5
        assert report["residuals"][4] == pytest.approx(error(a @ x[4], b[4].ravel()))


@pytest.mark.parametrize("name", SCANS)
def test_lsqr_and_the_direct_method_give_the_same_image(name):
    _, b = problem(name)
    direct = iterate(b, "direct")[0]
    assert error(iterate(b, "lsqr")[0], direct) < 1e-6
    single = iterate(b.astype(np.float32), "lsqr")[0]
    assert single.dtype == np.float32 and error(single, direct) < 2e-3


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize("count", [1, 2, 3, 23])
def test_sart_and_osem_follow_their_formulas(name, count):
    a, b = problem(name)
    parts, y = subsets(a, count), b[3].ravel()
    expected = sart(a, y - 2, np.zeros(256), parts * 2, 0.7, floor=0)
    x = iterate(b - 2, "sart", "--iterations 2 --relax 0.7 --nonnegative --subsets", count)[0]
    assert error(x[3], expected) < 1e-12
    assert (
        error(iterate(b, "osem", "--iterations 2 --subsets", count)[0][3], em(a, y, 2, parts))
        < 1e-12
    )


@pytest.mark.parametrize("precision,tolerance", [("single", 1e-5), ("double", 1e-12)])
@pytest.mark.parametrize("slices", [1, 2, 37])
def test_sirt_mlem_and_art_follow_their_formulas(precision, tolerance, slices):
    a, b = problem(slices=slices)
    y, whole, options = b[-1].ravel(), subsets(a, 1), f"--iterations 3 --precision {precision}"
    assert (
        error(iterate(b, "sirt", options)[0][-1], sart(a, y, np.zeros(256), whole * 3, 1))
        < tolerance
    )
    assert error(iterate(b, "mlem", options)[0][-1], em(a, y, 3, whole)) < tolerance
    x = np.zeros(256)
    for row, value in list(zip(a.toarray(), y, strict=True)) * 3:
        x += 0.5 * over(value - row @ x, row @ row) * row
    assert error(iterate(b, "art", options, "--relax 0.5")[0][-1], x) < tolerance


@pytest.mark.parametrize("prior,delta", [("quadratic", np.inf), ("huber", 0.02)])
def test_mapem_follows_its_formula(prior, delta):
    a, b = problem()
    rough = differences()

    def gradient(x, mean):
        return 0.05 * rough.T @ np.clip(rough @ x, -delta * mean, delta * mean) / mean

    x = iterate(b, "mapem", "--iterations 6 --beta 0.05 --delta 0.02 --prior", prior)[0]
    assert error(x[1], em(a, b[1].ravel(), 6, subsets(a, 1), gradient)) < 1e-12


def test_asd_pocs_follows_its_formula():
    a, b = problem("none")

    def variation_gradient(x, smoothing):
        x = x.reshape(16, 16)
        dx, dy = -np.diff(x, axis=1, append=x[:, -1:]), -np.diff(x, axis=0, append=x[-1:])
        size = np.sqrt(dx**2 + dy**2 + smoothing**2)
        return (
            np.diff(dx / size, axis=1, prepend=0) + np.diff(dy / size, axis=0, prepend=0)
        ).ravel()

    x, step, relax, data_move = np.zeros(256), 0, 1, np.inf
    for k in range(4):
        before, smoothing = x, 1e-4 * np.linalg.norm(x) / 16
        for _ in range(20 if k else 0):
            direction = variation_gradient(x, smoothing)
            x = x - step * direction / np.linalg.norm(direction)
        step *= 0.95 if np.linalg.norm(x - before) > 0.95 * data_move else 1
        before, x = x, sart(a, b[0].ravel(), x, subsets(a, 4), relax, floor=0)
        data_move, relax = np.linalg.norm(x - before), 0.995 * relax
        step = step if k else 0.002 * data_move
    assert error(iterate(b, "asd-pocs", "--iterations 4 --subsets 4 --beta 0.002")[0][0], x) < 1e-6


@plain_build
def test_total_variation_wins_with_few_views():
    geometry(count=20, detectors=96, size=64, pixel_size=1.5)
    tq("simulate --geometry g.ini -o s.npy --truth t.npy")
    errors = {
        m: error(recon("s.npy", "--geometry g.ini --method", m)[0], np.load("t.npy"))
        for m in ("asd-pocs", "mlem", "fbp")
    }
    assert errors["asd-pocs"] < 0.7 * errors["mlem"] < 0.7 * errors["fbp"]


def test_mlem_never_lowers_the_likelihood():
    a, b = problem(slices=1)
    seen = a.sum(1) > 0
    projections = [(a @ iterate(b, "mlem", "--iterations", k)[0][0])[seen] for k in range(1, 12)]
    assert (np.diff([b.ravel()[seen] @ np.log(p) - p.sum() for p in projections]) > 0).all()


def test_mlem_stays_bounded_on_noise_with_negative_bins_and_grazing_rays():
    geometry(
        count=20,
        detectors=48,
        size=16,
        pixel_size=1,
        detector_spacing=0.5,
        first=0.001,
        support="square",
    )
    b = np.random.default_rng(3).normal(0.05, 0.3, (20, 48)).astype(np.float32)
    x = iterate(b, "mlem", "--iterations 200")[0]
    assert np.isfinite(x).all() and x.min() >= 0 and 0 < x.max() < 5


@pytest.mark.parametrize("method", [*ITERATIVE, "fbp"])
@pytest.mark.parametrize("keys", [{"detectors": 48, "count": 16}, {"detectors": 8, "count": 2}])
def test_empty_rows_and_columns_and_zero_data_stay_finite(method, keys):
    geometry(size=16, pixel_size=1, **keys)
    b = np.random.default_rng(4).random((2, keys["count"], keys["detectors"])) * [[[1]], [[0]]]
    x = iterate(b, method)[0]
    assert np.isfinite(x).all() and x[0].any() and not x[1].any()


@pytest.mark.parametrize("precision", ["single", "double"])
def test_lsqr_does_not_drift(precision):
    a, b = problem(slices=1)
    best = oracles.tikhonov(a, b, oracles.disc(16), 0).ravel()
    report = iterate(b, "lsqr", "--lambda 0 --iterations 5000 --precision", precision)[1]
    assert report["residuals"][0] == pytest.approx(error(a @ best, b.ravel()), rel=1e-5)


@pytest.mark.parametrize("method", ["lsqr", "sirt", "mlem"])
def test_each_slice_stops_by_itself(method):
    a, _ = problem()
    b = (np.array([np.ones(256), np.arange(256) % 7]) @ a.T).reshape(2, 24, 31)
    x, report = iterate(b, method, "--tolerance 0.005 --lambda 0")
    assert report["iterations"][0] < report["iterations"][1] and max(report["residuals"]) < 0.02
    assert (
        error(x[0], iterate(b[0], method, "--lambda 0 --iterations", report["iterations"][0])[0][0])
        < 1e-9
    )
    assert noted(iterate(b, method, "--tolerance 1e-9 --iterations 2")[1], "did not reach")


def test_log_has_the_residual_and_the_quality_of_each_iteration():
    a, b = problem()
    truth = np.random.default_rng(0).random((5, 16, 16))
    iterate(b, "lsqr", "--iterations 4 --log log.csv --reference", save("t.npy", truth))
    log = np.genfromtxt("log.csv", delimiter=",", names=True)
    line = log[(log["slice"] == 4) & (log["iteration"] == 3)][0]
    x, span = iterate(b, "lsqr", "--iterations 3")[0][4], np.ptp(truth[4])
    assert len(log) == 20 and line["residual"] == pytest.approx(error(a @ x, b[4].ravel()))
    assert line["psnr"] == pytest.approx(
        peak_signal_noise_ratio(truth[4], x.reshape(16, 16), data_range=span)
    )
    assert line["ssim"] == pytest.approx(
        structural_similarity(truth[4], x.reshape(16, 16), data_range=span)
    )


@pytest.mark.parametrize("storage", ["A.mtx", "A.npy"])
def test_a_users_matrix_backs_the_same_methods(storage):
    rng = np.random.default_rng(5)
    a = sp.random_array((60, 70_000 if storage == "A.mtx" else 90), density=0.02, rng=rng).tocsr()
    scipy.io.mmwrite("A.mtx", a) if storage == "A.mtx" else np.save("A.npy", a.toarray())
    b, options = rng.random((60, 3)), f"--matrix {storage} --iterations 5 --method"
    expected = {
        "lsqr": spla.lsqr(a, b[:, 2], iter_lim=5, atol=0, btol=0)[0],
        "sart --subsets 4": sart(a, b[:, 2], np.zeros(a.shape[1]), subsets(a, 4, 1) * 5, 1),
        "mlem": em(a, b[:, 2], 5, subsets(a, 1)),
    }
    for method, x in expected.items():
        assert error(recon(b, options, method)[0][:, 2], x) < 1e-9
    fails(
        "recon scan.npy -o y.npy --method sirt --matrix",
        save("N.npy", -np.eye(60)),
        says="negative",
    )
    assert error(recon(b, "--matrix N.npy")[0], -b) < 1e-12


@plain_build
@pytest.mark.parametrize("method", ["lsqr", "osem"])
def test_streamed_and_resident_tiles_agree(method):
    geometry(count=181, first=0.3, step=0.97, detectors=256, size=192)
    tq("simulate --geometry g.ini --slices 9 -o s.npy")
    options = ("--geometry g.ini --lambda 0 --iterations 2 --method", method)
    resident, ample = recon("s.npy", *options)
    streamed, tight = recon("s.npy", *options, "--memory 80M")
    assert ample["bytes_read"] == 0 and tight["bytes_read"] > 0 and error(streamed, resident) < 1e-5


@plain_build
def test_auto_says_what_it_chose_and_why():
    geometry(count=96, detectors=96, first=0.3, step=1.3)
    tq("simulate --geometry g.ini -o s.npy")
    x, report = recon("s.npy", "--geometry g.ini --size 48 --lambda 0.3 --symmetry off")
    assert report["method"] == "lsqr" and noted(report, "--method auto chose lsqr")
    many = np.repeat(np.load("s.npy")[None], 300, axis=0)
    report = recon(many, "--geometry g.ini --size 48")[1]
    assert report["method"] == "direct" and noted(report, "repay")
    report = recon("s.npy", "--geometry g.ini --size 48")[1]
    assert report["reused"] and noted(report, "cache holds")
    assert recon("s.npy", "--geometry g.ini --size 48 --iterations 2")[1]["method"] == "lsqr"


@pytest.mark.parametrize(
    "options",
    [
        "--iterations 2.5",
        "--iterations 0",
        "--iterations -1",
        "--method sirt --relax 2",
        "--method lsqr --nonnegative",
        "--method direct --iterations 3",
        "--method mlem --lambda 0.1",
        "--method sirt --subsets 2",
        "--method osem --subsets 25",
        "--method magic",
        "--method lsqr --reference scan.npy",
    ],
)
def test_options_that_make_no_sense_are_usage_errors(options):
    geometry(**GRID, count=24)
    fails(
        "recon", save("scan.npy", np.ones((24, 31))), "--geometry g.ini -o x.npy", options, code=2
    )
