"""The CUDA back end: without a driver, and over the stand-in. `make test-standin` also runs the
solvers' own tests over it."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from helpers import (
    BUILD,
    DEVICE,
    FAN,
    SANITIZED,
    STANDIN,
    error,
    fails,
    geometry,
    noted,
    plain_build,
    preloaded,
    run,
    save,
    tq,
)

pytestmark = pytest.mark.skipif(not STANDIN.exists() or DEVICE == "gpu", reason="no CUDA toolkit")
no_driver = pytest.mark.skipif(
    Path("/dev/nvidiactl").exists() or SANITIZED, reason="needs a plain build and no driver"
)
REAL = {"program": BUILD / "tomoqr"}
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(1200, 768)), RNG.normal(size=(1200, 40))
FACTOR = "factor --matrix A.npy --tile 64 -o F --force"


def over_standin(**settings):
    """STANDIN_x = y for each x = y."""
    names = {f"STANDIN_{key.upper()}": str(value) for key, value in settings.items()}
    return {"program": STANDIN, "env": os.environ | names}


def on_gpu(*args, **settings):
    report = tq(*args, "--device cuda", **over_standin(**settings))
    assert report["device"] == "cuda:0"
    return report


@pytest.fixture
def expected():
    save("A.npy", A), save("b.npy", B)
    return np.linalg.lstsq(A, B)[0]


@no_driver
def test_the_real_runtime_says_that_the_driver_is_missing(expected):
    libraries = subprocess.check_output(["ldd", BUILD / "tomoqr-cuda.so"], text=True)
    assert all(
        f"lib{name}.so" in libraries for name in ["cudart", "cublas", "cusolver", "cusparse"]
    )
    fails(FACTOR, "--device cuda", says=["NVIDIA driver", "--device cpu"], **REAL)


@no_driver
def test_auto_falls_back_without_loading_cuda(expected):
    done = run(FACTOR, "--device auto --json", env=os.environ | {"LD_DEBUG": "files"}, **REAL)
    assert json.loads(done.stdout)["device"] == "cpu"
    assert "libopenblas" in done.stderr and "cuda" not in done.stderr


def test_choosing_a_device(expected):
    assert tq(FACTOR, "--device cuda:1", **over_standin())["device"] == "cuda:1"
    fails(FACTOR, "--device cuda:2", says="cuda:0 to cuda:1", **over_standin())
    fails(FACTOR, "--device cuda", says="no CUDA device", **over_standin(devices=0))
    fails(FACTOR, "--device cuda:x", says="cuda:N", code=2, **over_standin())


@pytest.mark.parametrize("made, used", [("cpu", "cuda"), ("cuda", "cpu")])
def test_factors_move_between_devices(made, used, expected):
    tq(FACTOR, "--device", made, **over_standin())
    tq("solve F b.npy -o x.npy --device", used, **over_standin())
    assert error(np.load("x.npy"), expected) < 1e-12


@pytest.mark.parametrize(
    "options, settings",
    [
        ("--device-memory 1M", {"seed": 1}),
        ("--device-memory 1500K --threads 3", {"seed": 2}),
        ("--device-memory 2M", {"no_pinning": 1}),
        ("", {"capacity": 3 << 20}),
    ],
)
def test_any_device_memory_gives_the_same(options, settings, expected):
    on_gpu(FACTOR, options, **settings)
    on_gpu("solve F b.npy -o x.npy", options, **settings)
    assert error(np.load("x.npy"), expected) < 1e-12


@plain_build
def test_tiles_spill_from_the_device_through_the_host_to_the_disk():
    a, b = RNG.normal(size=(60000, 40)), RNG.normal(size=(60000, 130))
    on_gpu("factor -o F --matrix", save("A.npy", a))
    report = on_gpu("solve F -o x.npy --memory 64M", save("b.npy", b), "--refine 1")
    assert report["bytes_written"] > 0
    assert error(np.load("x.npy"), np.linalg.lstsq(a, b)[0]) < 1e-12


def is_right(expected, **settings):
    options = "--device cuda --device-memory 1M --force"
    return (
        run(FACTOR, options, **over_standin(**settings)).returncode == 0
        and run("solve F b.npy -o x.npy --force --device cpu").returncode == 0
        and error(np.load("x.npy"), expected) < 1e-12
    )


@pytest.mark.parametrize(
    "fault", [{"no_wait": 1}, {"no_wait": 2}, {"no_wait": 3}, {"no_copy": 100}], ids=str
)
def test_the_standin_catches_a_missing_wait_or_download(fault, expected):
    """The streams are, in order, those of uploads, kernels and downloads."""
    assert is_right(expected)
    assert not all(is_right(expected, seed=seed, **fault) for seed in range(5))


@pytest.mark.parametrize("nth", [1, 40, 3000, 9000])
def test_a_device_error_ends_the_job_and_a_rerun_finishes_it(nth, expected):
    command = "factor --matrix A.npy --tile 64 -o F --device cuda --device-memory 1M"
    done = run(command, **over_standin(fail=nth))
    assert done.returncode == 1 and "cuda:0" in done.stderr and "--device cpu" in done.stderr
    assert not Path("F/manifest.json").exists()
    assert ("resumed_columns" in tq(command, **over_standin())) == (nth > 100)
    tq("solve F b.npy -o x.npy --device cpu")
    assert error(np.load("x.npy"), expected) < 1e-12


def test_too_little_device_memory(expected):
    fails(FACTOR, "--device cuda --device-memory 200K", says="--device-memory", **over_standin())
    crowded = over_standin(capacity=64 << 20, taken=60 << 20)
    fails(FACTOR, "--device cuda", says=["out of memory", "--device-memory"], **crowded)


@pytest.mark.parametrize("memory, width", [("64M", 12), ("3M", 4)])
def test_the_bus_carries_only_what_the_algorithm_needs(memory, width, expected):
    """The matrix goes up and the factor down, once. Each panel needs the earlier reflectors."""
    report = on_gpu(FACTOR, "--device-memory", memory)
    factor = 8 * (A.size + 48 * 64 * sum(19 - j for j in range(12)))  # with T
    reflectors = [8 * 64 * (1200 - 64 * j + 48 * (19 - j)) for j in range(12)]
    again = sum(sum(reflectors[:first]) for first in range(0, 12, width))
    estimate = 8 * 768 * 8 * 2 + (2 * 8 * 64 * 112 * 78 if width < 12 else 0)  # two solves with R
    sigma = 2 * (A.nbytes + 8 * 64 * 48 * 19 * 12)  # one product each way
    assert factor <= report["bytes_downloaded"] < 1.03 * factor
    assert factor <= report["bytes_uploaded"] < 1.08 * (factor + again + estimate + sigma)

    report = on_gpu("solve F b.npy -o x.npy --device-memory", memory)
    diagonal = 8 * 64 * 112 * 12 if width < 12 else 0  # serves both Q and R
    assert B.nbytes <= report["bytes_downloaded"] < 1.1 * B.nbytes
    assert factor < report["bytes_uploaded"] < 1.03 * (factor + diagonal + B.nbytes)


@pytest.mark.parametrize("method", ["lsqr", "mapem", "osem", "asd-pocs"])
def test_vectors_stay_on_the_device_between_iterations(method):
    geometry(detectors=41, count=32, size=24, **FAN)
    tq("simulate --geometry g.ini --slices 3 --precision double -o s.npy")
    command = "recon s.npy --geometry g.ini --force --method", method, "--iterations"
    few, many = (on_gpu(*command, count, "-o x.npy") for count in (1, 8))
    for key in ["bytes_uploaded", "bytes_downloaded"]:
        assert few[key] == many[key] > 0
    tq(*command, 8, "-o cpu.npy --device cpu")
    assert error(np.load("x.npy"), np.load("cpu.npy")) < 1e-7


def test_a_sparse_matrix_streams_through_a_small_device():
    geometry(detectors=91, count=61, size=64, arc=170)
    tq("simulate --geometry g.ini --precision double -o s.npy")
    command = "recon s.npy --geometry g.ini --method sirt --iterations 3 --force -o"
    ample, tight = on_gpu(command, "x.npy"), on_gpu(command, "y.npy --device-memory 3M")
    assert tight["bytes_uploaded"] > 2 * ample["bytes_uploaded"]
    assert error(np.load("y.npy"), np.load("x.npy")) < 1e-12


@pytest.mark.parametrize(
    "fault, says",
    [
        ({"no_kernel": 1}, "vector steps"),
        ({"no_kernel": 2}, "gathering"),
        ({"no_kernel": 3}, "gathering"),
        ({"bad_tau": 1}, "panel QR"),
    ],
    ids=str,
)
def test_the_self_test_finds_a_wrong_kernel(fault, says, expected):
    fails(FACTOR, "--device cuda", says=["self-test", says], **over_standin(**fault))


@plain_build
def test_auto_leaves_a_gpu_that_fails_the_self_test(expected):
    driver = preloaded("""int faccessat(int, const char *, int, int);
        int access(const char *path, int mode) {
        return __builtin_strcmp(path, "/dev/nvidiactl") ? faccessat(-100, path, mode, 0) : 0; }""")
    for fault, device in [({}, "cuda:0"), ({"bad_tau": 1}, "cpu")]:
        how = over_standin(**fault)
        how["env"] |= driver
        report = tq(FACTOR, "--device auto --memory 1G", **how)
        assert report["device"] == device and noted(report, "self-test") == bool(fault)
        tq("solve F b.npy -o x.npy --force --device cpu")
        assert error(np.load("x.npy"), expected) < 1e-12


def test_repeated_entries_add_up_before_cusparse():
    rows, cols, values = RNG.integers(1, 41, 900), RNG.integers(1, 13, 900), RNG.normal(size=900)
    head = "%%MatrixMarket matrix coordinate real general\n40 12 900"
    np.savetxt("A.mtx", np.c_[rows, cols, values], "%d %d %.17g", header=head, comments="")
    a = np.zeros((40, 12))
    np.add.at(a, (rows - 1, cols - 1), values)
    on_gpu("recon --matrix A.mtx --method lsqr --iterations 30 -o x.npy", save("b.npy", B[:40, 0]))
    assert error(np.load("x.npy"), np.linalg.lstsq(a, B[:40, 0])[0]) < 1e-8
