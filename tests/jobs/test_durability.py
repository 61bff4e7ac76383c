"""Factors survive kills, damage and moves; and the cache keeps them."""

import fcntl
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import oracles
from helpers import (
    ROOT,
    SANITIZED,
    TOMOQR,
    error,
    fails,
    geometry,
    matrix_of,
    noted,
    plain_build,
    preloaded,
    recon,
    run,
    save,
    solve,
    start,
    tq,
    wait_for,
    words,
)
from raw_scans import counts, exchange

FIXTURES = ROOT / "tests/fixtures"
KILLS = int(os.environ.get("TOMOQR_KILLS", 4))
LONG = "factor --geometry g.ini -o F --threads 2 --memory 64M --tile 96"


def committed(directory="F"):
    try:
        return [
            b["committed"]
            for b in json.loads(Path(directory, "progress.json").read_text())["blocks"]
        ]
    except FileNotFoundError:
        return []


@pytest.fixture
def small():
    """A factor of several tile columns, and a check that it gives LAPACK's answer."""
    geometry(count=16, detectors=20, size=12)
    b = np.random.default_rng(0).random((2, 16, 20))
    expected = oracles.tikhonov(matrix_of(), b, oracles.disc(12), 0.03)
    tq("factor --geometry g.ini -o F --tile 8 --form qr")

    def check(directory="F"):
        assert error(solve(directory, b)[0], expected) < 1e-12

    check()
    return check


@plain_build
@pytest.mark.parametrize("form", ["qr", "gram"])
def test_a_killed_factor_resumes_to_the_same_result(form):
    geometry(count=64, detectors=96, size=96 if form == "gram" else 80)
    b, command, rng = (
        np.random.default_rng(1).random((64, 96)),
        f"{LONG} --form {form}",
        random.Random(2),
    )
    whole = tq(command)
    expected, kills = solve("F", b)[0], 0
    while kills < KILLS // 2:
        shutil.rmtree("F")
        for _ in range(rng.randint(1, 3)):
            with start(command) as job:
                time.sleep(rng.uniform(0, 0.7) * whole["seconds"])
                job.kill()
            kills += job.returncode == -signal.SIGKILL
        before, finished = committed(), Path("F/manifest.json").exists()
        if not finished:
            fails("solve F b.npy -o y.npy", says="F is")
        report = tq(command)
        assert finished or report.get("resumed_columns", 0) == sum(before)
        np.testing.assert_array_equal(solve("F", b)[0], expected)
    assert len(os.listdir("F")) == 6


@plain_build
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly_and_committed_panels_are_not_redone(number):
    geometry(count=64, detectors=112)
    with start(LONG) as job:
        wait_for(lambda: sum(committed()) > 0, job)
        fails(LONG, says="another process")
        job.send_signal(number)
        assert job.wait() == 1 and "cancelled" in job.stderr.read()
    fails("solve F", save("b.npy", np.ones((64, 112))), "-o x.npy", says="unfinished")
    fails(LONG, "--lambda 0.1", says=["unfinished", "--force"])
    done = sum(committed())
    report = tq(LONG.replace("--threads 2 --memory 64M", "--threads 1"))
    assert (
        report["resumed_columns"] == done and report["bytes_written"] < 0.99 * report["disk_bytes"]
    )
    assert tq("verify F")["error"] < 1e-12


@plain_build
@pytest.mark.parametrize(
    "output,command",
    [
        ("x.npy", "solve F s.npy"),
        ("x.h5", "recon s.npy --geometry g.ini --method sirt --iterations 3"),
        ("x.png", "solve F s.npy"),
    ],
)
def test_a_killed_solve_resumes_at_its_last_batch(output, command):
    tq("factor -o F --geometry", geometry(count=32, detectors=32))
    b = np.random.default_rng(3).random((5000 if "solve" in command else 1500, 32, 32))
    save("s.npy", b)
    whole = tq(command, "-o whole" + output)

    def interrupt():
        with start(command, "--force -o", output) as job:
            wait_for(lambda: any(Path().glob(".*.progress")), job)
            job.kill()

    interrupt()
    assert not Path(output).exists()
    report = tq(command, "-o", output)
    assert report["resumed_slices"] > 0 and report["residuals"] == pytest.approx(
        whole["residuals"], rel=1e-12
    )
    assert tq("compare", output, "whole" + output)["mse"] < 1e-28 and not any(Path().glob(".*"))

    interrupt()
    save("s.npy", 2 * b)
    assert "resumed_slices" not in tq(command, "--force -o", output)


def test_the_same_command_succeeds_at_once_and_another_is_refused(small):
    assert tq("factor --geometry g.ini -o F --tile 8 --form qr --memory 100M")["reused"]
    fails("factor --geometry g.ini -o F", says="--force")
    Path("F/notes.txt").write_text("mine")
    geometry("few.ini", count=2, detectors=20)
    fails("factor --geometry few.ini -o F --force --lambda 0", says="rank")
    small()
    assert tq("factor --geometry g.ini -o F --force --form gram")["form"] == "gram"
    small()
    assert len(os.listdir("F")) == 7 and Path("F/notes.txt").read_text() == "mine"
    os.mkdir("home")
    Path("home/thesis.tex").touch()
    fails("factor --geometry g.ini -o home --force", says="other files")
    Path("home/manifest.json").write_text('{"name": "another program\'s", "version": 3}')
    fails("factor --geometry g.ini -o home --force", says="other files")
    assert len(os.listdir("home")) == 2


def test_damage_anywhere_is_reported_and_never_gives_a_wrong_image(small):
    rng, good = random.Random(4), np.load("x.npy")
    for path in sorted(Path("F").iterdir()):
        whole = path.read_bytes()
        for at in [0, len(whole) - 1, *(rng.randrange(len(whole)) for _ in range(3))]:
            flipped = whole[:at] + bytes([whole[at] ^ 1 << rng.randrange(8)]) + whole[at + 1 :]
            for damaged in (flipped, whole[:at]):
                path.write_bytes(damaged)
                fails("verify F", says=path.name)
                done = run("solve F b.npy -o x.npy --force")  # solving reads no norms
                assert done.returncode in (0, 1) and (np.load("x.npy") == good).all()
        path.write_bytes(whole)
    assert tq("verify F")["error"] < 1e-13


@pytest.mark.parametrize(
    "damage", ["last tile", "middle", "truncated", "header", "missing", "foreign"]
)
def test_repair(small, damage):
    (path,) = Path("F").glob("*.block-4.tiles")
    data = bytearray(path.read_bytes())
    if damage == "foreign":
        tq("factor --geometry g.ini -o G --tile 8 --form qr")
        data = next(Path("G").glob("*.block-4.tiles")).read_bytes()
    elif damage == "truncated":
        data = data[: len(data) // 2]
    else:
        data[{"last tile": -5000, "middle": len(data) // 2}.get(damage, 9)] ^= 1
    path.unlink() if damage == "missing" else path.write_bytes(data)
    fails("solve F b.npy -o y.npy", says="--repair")
    redone = tq("verify F --repair")["recomputed_columns"]
    assert (
        redone == 1
        if damage == "last tile"
        else 1 < redone < 4
        if damage in ("middle", "truncated")
        else redone > 4
    )
    small()


@pytest.mark.parametrize(
    "options",
    [
        "--matrix A.mtx",
        "--matrix A.npy",
        "--matrix W.npy",
        "--matrix A.npy --form gram --lambda 0.1",
    ],
)
def test_matrix_factors_verify_repair_and_outlive_their_source(options):
    a = np.random.default_rng(5).standard_normal((40, 20))
    scipy.io.mmwrite("A.mtx", sp.coo_array(a))
    save("A.npy", a), save("W.npy", a.T)
    tq("factor -o F --tile 8", options)
    b = np.arange(20.0 if "W" in options else 40.0)
    expected = solve("F", b)[0]
    with next(Path("F").glob("*.tiles")).open("r+b") as f:
        f.seek(-9000, 2)
        f.write(b"damage")
    assert tq("verify F --repair")["recomputed_columns"] == 1
    os.remove(options.split()[1])
    os.rename("F", "moved")
    assert tq("verify moved")["error"] < 1e-13 and error(solve("moved", b)[0], expected) < 1e-14
    for copy in Path("moved").glob("*.matrix.*"):
        copy.write_bytes(copy.read_bytes()[:-1] + b"\1")
        fails("verify moved", says="damaged")


def test_a_newer_format_is_refused_by_name(small):
    manifest = Path("F/manifest.json")
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 4'))
    fails("solve F b.npy -o y.npy", says=["version 4", "upgrade"])


@pytest.mark.parametrize("name,lam", [("qr", 0), ("gram", 0.03), ("sparse", 0), ("dense", 0)])
def test_version_1_fixtures(name, lam):
    shutil.unpack_archive(FIXTURES / "factors-v1.tar.gz", ".")
    a, b = matrix_of("scanner.ini"), np.random.default_rng(6).random((1, 12, 13))
    expected = oracles.tikhonov(a, b, np.ones((6, 6), bool), lam)
    x = solve(name, b if name in ("qr", "gram") else b.ravel())[0]
    assert error(x.ravel(), expected.ravel()) < (1e-4 if name == "gram" else 1e-12)
    assert tq("verify", name)["records"] > 5


def test_without_io_uring_on_tmpfs_and_as_an_ordinary_user(small):
    def restrict():
        resource.setrlimit(resource.RLIMIT_MEMLOCK, (0, 0))
        if os.getuid() == 0:
            os.setuid(65534)

    with tempfile.TemporaryDirectory(dir="/dev/shm") as place:
        os.chmod(place, 0o777)
        for name in (TOMOQR, "g.ini", "b.npy"):
            shutil.copy(name, place)
        user = {"executable": f"{place}/tomoqr", "cwd": place, "preexec_fn": restrict}
        if SANITIZED:  # the leak checker cannot trace a process that has changed its user
            user["env"] = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
        tq("factor --geometry g.ini -o F", **user)
        for path in [*Path(place, "F").iterdir(), Path(place, "F")]:
            path.chmod(0o555)
        tq("solve F b.npy -o x.npy", **user)
        assert error(np.load(f"{place}/x.npy"), np.load("x.npy")) < 1e-12


def test_the_cache_is_keyed_limited_listed_and_cleared():
    b = np.random.default_rng(7).random((16, 20))
    options = ("--method direct --geometry", geometry(count=16, detectors=20))
    first = recon(b, *options)[1]
    assert not first["reused"] and recon(2 * b, *options)[1]["reused"]
    for change in ("--lambda 0.1", "--size 12", "--precision single"):
        assert not recon(b, *options, change)[1]["reused"]
    assert not recon(
        b, "--method direct --geometry", geometry("h.ini", count=16, detectors=20, first=1)
    )[1]["reused"]
    assert len(tq("cache")["factors"]) == 5 and recon(b, *options)[1]["reused"]

    root = Path(tq("cache")["cache"])
    (root / "mine.txt").touch()
    newest = recon(b, *options, "--lambda 0.2 --cache-limit", int(2.2 * first["disk_bytes"]))[1]
    assert {f["path"] for f in tq("cache")["factors"]} == {first["factor"], newest["factor"]}
    assert noted(recon(b, *options, "--lambda 0.3 --cache-limit 1K")[1], "removed after use")
    assert recon(b, *options, "--lambda 0.4 --cache-limit 0")[1]["factor"] is None

    busy = os.open(first["factor"], os.O_RDONLY)
    fcntl.flock(busy, fcntl.LOCK_EX)
    assert len(tq("cache --clear")["factors"]) == 1
    os.close(busy)
    assert not tq("cache --clear")["factors"] and os.listdir(root) == ["mine.txt"]
    assert not any(Path().glob(".*"))


@plain_build
def test_two_runs_share_a_cache_even_if_the_first_is_killed():
    options = "recon s.npy --method direct --cache shared --center 47.5 --tile 96"
    save("s.npy", np.random.default_rng(8).random((64, 96)))
    with start(options, "-o a.npy") as first:
        wait_for(lambda: any(Path().glob("shared/*/progress.json")), first)
        first.send_signal(signal.SIGSTOP)
        with subprocess.Popen(
            [TOMOQR, *words(options, "-o b.npy")],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as second:
            while "waiting for another process" not in second.stderr.readline():
                assert second.poll() is None
            first.kill()
            assert second.wait() == 0
    assert error(np.load("b.npy"), recon("s.npy", "--method lsqr --center 47.5")[0]) < 1e-6


@plain_build
def test_an_output_resumes_where_space_cannot_be_reserved(monkeypatch):
    refusal = "#include <errno.h>\nint fallocate(void) { errno = EOPNOTSUPP; return -1; }"
    monkeypatch.setenv("LD_PRELOAD", preloaded(refusal)["LD_PRELOAD"])
    test_a_killed_solve_resumes_at_its_last_batch("x.npy", "solve F s.npy")


@plain_build
def test_a_killed_cone_resumes_at_its_last_slab():
    keys = {"detectors": 64, "rows": 64, "source_to_axis": 400, "source_to_detector": 400}
    geometry(beam="cone", count=200, size=256, **keys)
    tq("simulate --geometry g.ini -o s.npy")
    command = "recon s.npy --geometry g.ini --method fbp --memory 64M --threads 1 -o"
    with start(command, "out/%03d.tif") as job:
        wait_for(lambda: any(Path().glob(".*.progress")), job)
        job.kill()
    assert not Path("out").exists() and tq(command, "out/%03d.tif")["resumed_slices"] > 0
    tq(command, "whole.npy")
    assert tq("compare out whole.npy")["mse"] < 1e-10 * np.mean(np.load("whole.npy") ** 2)


@plain_build
def test_a_change_that_the_sample_of_a_large_scan_misses_starts_anew():
    scan = exchange("scan.h5", counts(views=128, rows=1200, columns=128))
    command = "recon scan.h5 --method fbp --threads 1 --force -o x.npy"

    def interrupt():
        with start(command) as job:
            wait_for(lambda: any(Path().glob(".*.progress")), job)
            job.kill()

    interrupt()
    assert tq(command)["resumed_slices"] > 0
    interrupt()
    with h5py.File(scan, "r+") as file:
        file["exchange/data"][5, 1, 64] += 1
    assert "resumed_slices" not in tq(command)
