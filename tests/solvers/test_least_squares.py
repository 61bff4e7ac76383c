"""Any matrix, against LAPACK and certified values."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp

from helpers import DATA, DEVICE, error, fails, needs_data, noted, plain_build, save, solve, tq
from oracles import norm2


def ridge(a, b, lam):
    if lam == 0:
        return np.linalg.lstsq(a, b)[0]
    n = a.shape[1]
    return np.linalg.lstsq(
        np.r_[a, lam * norm2(a) * np.eye(n)], np.r_[b, np.zeros((n, b.shape[1]))]
    )[0]


def random_sparse(rng, m, n):
    """Banded or scattered, with shuffled rows and a diagonal that keeps the rank full."""
    a = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.2)
    i, j = np.mgrid[:m, :n]
    if rng.random() < 0.6:
        a *= np.abs(i / m - j / n) < 0.1
    k = np.arange(min(m, n))
    a[k * m // len(k), k * n // len(k)] += 10
    return a[rng.permutation(m)]


def with_condition(rng, m, n, condition):
    u, v = (np.linalg.qr(rng.standard_normal((k, n)))[0] for k in (m, n))
    return u * np.geomspace(1, 1 / condition, n) @ v.T


@pytest.mark.parametrize("seed", range(80))
def test_random_problem_agrees_with_lapack(seed):
    rng = np.random.default_rng(seed)
    pick = lambda *values: values[rng.integers(len(values))]  # noqa: E731
    small = int(rng.integers(1, 140))
    m, n = pick(
        (small + 20, small), (small * 3 + 1, small), (small, small * 2 + 9), (9001, small % 9 + 1)
    )
    sparse, single, lam = pick(True, False), pick(True, False, False), pick(0, 0, 0.05)
    a = random_sparse(rng, m, n) if sparse else rng.standard_normal((m, n))
    b = rng.standard_normal((m, pick(1, 3, 37, 130)))
    if sparse:
        scipy.io.mmwrite("A.mtx", sp.coo_array(a))
    source = "A.mtx" if sparse else save("A.npy", pick(np.array, np.asfortranarray)(a))

    def limits():
        memory, io = pick("64M", "200M"), pick("auto", "threads", "buffered")
        return f"--threads {pick(1, 2, 5)} --memory {memory} --io {io}"

    tq(
        "factor -o F --matrix", source, "--lambda", lam, limits(),
        pick("", "--tile 7", "--tile 16", "--tile 50", "--tile 64"),
        "--precision single" if single else "", pick("", "--form gram", "--form qr") if lam else "",
    )  # fmt: skip
    refine = pick(0, 0, 3)
    x, report = solve("F", b, "--refine", refine, limits())
    tolerance = 3e-4 if single and not refine else 1e-11
    assert error(x, ridge(a, b, lam)) < tolerance
    residuals = np.linalg.norm(a @ x - b, axis=0) / np.linalg.norm(b, axis=0)
    np.testing.assert_allclose(report["residuals"], residuals, atol=10 * tolerance)


@pytest.mark.parametrize("shape", [(1, 1), (5, 1), (1, 5), (64, 64), (65, 65), (200_000, 3)])
def test_edge_shapes_and_vectors(shape):
    rng = np.random.default_rng(1)
    a, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    tq("factor -o F --tile 64 --matrix", save("A.npy", a))
    assert error(solve("F", b)[0], np.linalg.lstsq(a, b)[0]) < 1e-11


@pytest.mark.parametrize("eviction", ["farthest", "lru"])
@plain_build
def test_matrix_larger_than_the_budget_really_streams(eviction):
    rng = np.random.default_rng(2)
    a, b = rng.standard_normal((9000, 1200)), rng.standard_normal((9000, 700))
    with h5py.File("A.h5", "w") as f:
        f["group/A"] = a
    limits = f"--memory 64M --eviction {eviction}"
    report = tq("factor -o F --matrix A.h5:/group/A", limits)
    assert report["bytes_read"] > 0 and report["bytes_written"] >= a.nbytes
    assert error(solve("F", b, limits)[0], scipy.linalg.solve(a.T @ a, a.T @ b)) < 1e-12


@plain_build
def test_working_tiles_and_vectors_spill_when_they_must():
    rng = np.random.default_rng(3)
    a, b = rng.standard_normal((3100, 3000)), rng.standard_normal((3100, 2))
    report = tq("factor -o F --tile 500 --memory 64M --threads 2 --matrix", save("A.npy", a))
    assert DEVICE or report["bytes_written"] > 1.05 * report["disk_bytes"]
    assert np.abs(a.T @ (a @ solve("F", b)[0] - b)).max() < 1e-8

    a, b = rng.standard_normal((400_000, 2)), rng.standard_normal((400_000, 24))
    tq("factor -o G --matrix", save("A.npy", a))
    x, report = solve("G", b, "--memory 64M")
    assert report["bytes_written"] > 0
    assert error(x, np.linalg.lstsq(a, b)[0]) < 1e-11


def test_banded_matrix_stores_no_zero_tiles():
    n = 4000
    a = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    a = a[np.random.default_rng(4).permutation(n)]
    scipy.io.mmwrite("A.mtx", a)
    assert (
        tq("factor -o F --matrix A.mtx", "--tile 96" if DEVICE else "")["disk_bytes"]
        < 0.15 * 8 * n * n
    )
    assert error(solve("F", a @ np.arange(n))[0], np.arange(n)) < 1e-14


@pytest.mark.parametrize("condition", [10, 1e5, 1e11])
def test_condition_estimate(condition):
    a = with_condition(np.random.default_rng(5), 300, 120, condition)
    report = tq("factor -o F --tile 50 --matrix", save("A.npy", a))
    assert condition / 3 < report["condition"] < condition * 1.01
    assert noted(report, "ill-conditioned") == (condition > 1e10)
    assert tq("info F")["condition"] == report["condition"]


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("fault", ["dependent", "zero", "wide"])
def test_rank_loss_is_refused_and_regularisation_mends_it(fault, precision):
    a = np.random.default_rng(6).standard_normal((600 if fault == "wide" else 3000, 40))
    a[:, 17] = 0 if fault == "zero" else a[:, 3] - 2 * a[:, 30]
    command = (
        "factor -o F --tile 16 --precision",
        precision,
        "--matrix",
        save("A.npy", a.T if fault == "wide" else a),
    )
    fails(*command, says=["A.npy", "rank deficient", "--lambda"])
    tq(*command, "--lambda 0.01")


def test_sparse_rank_loss_is_found_from_the_pattern():
    a = np.triu(np.ones((9, 6)))
    a[:, 4] = 0
    scipy.io.mmwrite("A.mtx", sp.coo_array(a))
    fails("plan --matrix A.mtx", says="column 5 is empty")


def test_single_precision_is_refused_where_it_has_no_digits():
    save("A.npy", with_condition(np.random.default_rng(7), 200, 80, 1e9))
    fails("factor -o F --matrix A.npy --precision single", says="--precision double")


def test_badly_scaled_columns_are_not_rank_loss():
    t = np.linspace(-8.8, -3.1, 82)
    a = np.vander(t, 11, increasing=True)
    truth = 1 / np.linalg.norm(a, axis=0)
    assert np.linalg.cond(a) > 1e14 and np.linalg.cond(a * truth) < 1e11
    q, r = np.linalg.qr(a)
    lapack = scipy.linalg.solve_triangular(r, q.T @ (a @ truth))
    tq("factor -o F --matrix", save("A.npy", a))
    assert error(solve("F", a @ truth)[0] / truth, np.ones(11)) < 20 * error(
        lapack / truth, np.ones(11)
    )


def test_refinement_converges_with_a_large_residual():
    rng = np.random.default_rng(8)
    a, b = with_condition(rng, 400, 100, 3e3), rng.standard_normal(400)
    tq("factor -o F --precision single --matrix", save("A.npy", a))
    errors = [error(solve("F", b, "--refine", k)[0], np.linalg.lstsq(a, b)[0]) for k in (0, 1, 3)]
    assert errors[0] > 1e-6 and errors[1] < errors[0] / 100 and errors[2] < 1e-10


def test_refinement_needs_the_very_matrix():
    a = np.random.default_rng(9).standard_normal((30, 10))
    tq("factor -o F --precision single --matrix", save("A.npy", a))
    os.rename("A.npy", "moved.npy")
    assert error(solve("F", a.sum(1))[0], np.ones(10)) < 1e-5
    fails("solve F b.npy -o y.npy --refine 1", says=["A.npy", "--matrix"])
    fails(
        "solve F b.npy -o y.npy --refine 1 --matrix",
        save("other.npy", a + 1e-9),
        says="not the matrix",
    )
    assert error(solve("F", a.sum(1), "--refine 2 --matrix moved.npy")[0], np.ones(10)) < 1e-14


@needs_data
@pytest.mark.parametrize("name,norm", [("well1033", 10278.82228), ("illc1033", 10302.3152)])
def test_harwell_boeing(name, norm):
    rhs = DATA / f"lsq/{name}_rhs1.mtx.gz"
    tq("factor -o F --matrix", DATA / f"lsq/{name}.mtx.gz")
    report = tq("solve F", rhs, "-o x.mtx")
    assert np.linalg.norm(scipy.io.mmread("x.mtx")) == pytest.approx(norm, rel=1e-8)
    residual = report["residuals"][0] * np.linalg.norm(scipy.io.mmread(rhs))
    assert residual == pytest.approx(0.75215787, rel=1e-7)


@needs_data
@pytest.mark.parametrize(
    "name,digits",
    [("Norris", 11), ("Pontius", 10), ("Longley", 10), ("Wampler1", 8), ("Wampler4", 7)],
)
def test_nist_certified_values(name, digits):
    lines = Path(DATA / f"lsq/{name}.dat").read_text().splitlines()
    certified = [float(s.split()[1]) for s in lines[30:60] if s.strip()[:2].startswith("B")]
    data = np.loadtxt(lines[60:])
    if name == "Longley":
        a = np.c_[np.ones(len(data)), data[:, 1:]]
    else:
        a = np.vander(data[:, 1], len(certified), increasing=True)
    tq("factor -o F --matrix", save("A.npy", a))
    np.testing.assert_allclose(solve("F", data[:, 0])[0], certified, rtol=10.0**-digits)
