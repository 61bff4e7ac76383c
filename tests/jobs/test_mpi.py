"""Several ranks on this machine give the result of one process."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import cone
import helix
from helpers import BUILD, FAN, SANITIZED, STANDIN, TOMOQR, error, geometry, noted, save, tq, words

pytestmark = pytest.mark.skipif(
    SANITIZED or not (BUILD / "tomoqr-mpi.so").exists() or not shutil.which("mpirun"),
    reason="needs Open MPI and a plain build",
)
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader"
)
MPIRUN += " --mca oob_tcp_if_include lo --mca odls_base_sigkill_timeout 0"


def start(*programs):
    """Each program is a number of ranks and their arguments."""
    parts = [["-n", str(n), TOMOQR, *words(*args), "--json", ":"] for n, *args in programs]
    command = MPIRUN.split() + sum(parts, [])[:-1]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def together(ranks, *args):
    job = start((ranks, *args))
    out, err = job.communicate(timeout=120)
    assert job.returncode == 0, err
    report = json.loads(out)  # one report, not one from each rank
    assert report.get("ranks", 1) == ranks
    return report


def refusal(*programs):
    job = start(*programs)
    err = job.communicate(timeout=60)[1]
    assert job.returncode != 0 and err.count("tomoqr: ") == 1, err
    return err


def scan(slices=7, size=24):
    geometry(detectors=2 * size + 1, count=size, size=size, detector_spacing=0.8, **FAN)
    tq("simulate --geometry g.ini -o s.npy --precision double --slices", slices)


def payloads(factor):
    """The tiles without their checksums and the header, which depend on the factor's id."""
    blocks = sorted(Path(factor).glob("*.tiles"), key=lambda path: path.name[16:])
    return np.concatenate([np.fromfile(b, "u8").reshape(-1, 512)[1:, :-1] for b in blocks])


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("options", ["--lambda 0", "--form gram"])
def test_ranks_give_the_result_of_one_process(ranks, options):
    scan()
    factor = f"factor --geometry g.ini --tile 16 {options} -o"
    alone = tq(factor, "A")
    assert together(ranks, factor, "F")["condition"] == alone["condition"]
    assert np.array_equal(payloads("F"), payloads("A"))
    expected = tq("solve A s.npy -o a.npy")
    report = together(ranks, "solve F s.npy -o x.npy")
    assert error(np.load("x.npy"), np.load("a.npy")) < 1e-11
    assert np.allclose(report["residuals"], expected["residuals"], atol=1e-11)
    assert sorted(os.listdir()) == ["A", "F", "a.npy", "g.ini", "s.npy", "x.npy"]


@pytest.mark.parametrize("kind", ["dense", "banded"])
def test_any_matrix(kind):
    rng = np.random.default_rng(1)
    a = rng.normal(size=(700, 150))
    if kind == "banded":
        a *= abs(np.arange(700)[:, None] * 150 / 700 - np.arange(150)) < 9
        scipy.io.mmwrite("A.mtx", sp.coo_array(a))
    b = rng.normal(size=(700, 200))
    together(3, "factor --tile 8 -o F --matrix", "A.mtx" if kind == "banded" else save("A.npy", a))
    together(3, "solve F -o x.npy", save("b.npy", b))
    assert error(np.load("x.npy"), np.linalg.lstsq(a, b)[0]) < 1e-11


@pytest.mark.parametrize(
    "options",
    [
        "--method direct --cache-limit 0",
        "--lambda auto",
        "--method harmonic --cache-limit 0",
        "--method sart --start t.npy",
        "--method fbp --slices 2:4",
    ],
)
def test_recon(options):
    scan()
    save("t.npy", np.random.default_rng(0).random((7, 24, 24)))
    expected = tq("recon s.npy --geometry g.ini -o a.h5 --threads 1", options)
    report = together(3, "recon s.npy --geometry g.ini -o x.h5 --threads 1", options)
    assert tq("compare x.h5 a.h5")["mse"] < 1e-12
    assert report.get("iterations") == expected.get("iterations")


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
@pytest.mark.parametrize("options", ["--method harmonic", "--tile 16"])
def test_a_rank_that_reads_the_manifest_late_leaves_no_gap(options):
    scan(size=40)
    factor = f"factor --geometry g.ini {options} -o"
    tq(factor, "A")
    late = words("strace -o /dev/null -P F/progress.json -e inject=openat:delay_enter=1000000")
    rank = [TOMOQR, *words(factor, "F")]
    command = [*MPIRUN.split(), "-n", "2", *rank, ":", "-n", "1", *late, *rank]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    assert np.array_equal(payloads("F"), payloads("A"))


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_deal_out_a_harmonic_factor_and_its_slices(ranks):
    scan(slices=11, size=40)
    factor = "factor --geometry g.ini --method harmonic -o"
    alone = tq(factor, "A")
    assert together(ranks, factor, "F")["flops"] < 0.7 * alone["flops"]
    assert np.array_equal(payloads("F"), payloads("A"))
    expected = tq("solve A s.npy -o a.npy")
    report = together(ranks, "solve F s.npy -o x.npy")
    assert error(np.load("x.npy"), np.load("a.npy")) < 1e-5
    assert np.allclose(report["residuals"], expected["residuals"], rtol=1e-3)


def test_a_volume_with_edges_has_no_seam_between_ranks():
    scan(slices=60)
    command = "recon s.npy --geometry g.ini --method edges --slices 20:45 -o"
    assert tq(command, "a.npy")["variation"]["across_slices"] > 0
    together(3, command, "x.npy")
    np.testing.assert_array_equal(np.load("x.npy"), np.load("a.npy"))


def test_a_helical_scan():
    geometry(**helix.scanner(size=24, slices=9))
    tq("simulate --geometry g.ini -o s.npy")
    tq("recon s.npy --geometry g.ini -o a.npy --slices 1::2")
    together(3, "recon s.npy --geometry g.ini -o x.npy --slices 1::2")
    assert error(np.load("x.npy"), np.load("a.npy")) < 1e-4


def kill_a_rank(job, when):
    while not when():
        assert job.poll() is None, "the job ended before it could be killed"
        time.sleep(0.005)
    ranks = subprocess.check_output(["pgrep", "-P", str(job.pid)]).split()
    os.kill(int(ranks[-1]), signal.SIGKILL)
    job.communicate(timeout=60)
    assert job.returncode != 0


def test_a_killed_factor_resumes_with_other_ranks():
    scan(size=48)
    factor = "factor --geometry g.ini --lambda 0 --symmetry off --tile 96 --threads 1 -o F"
    record = Path("F/progress.json")
    kill_a_rank(
        start((3, factor)),
        lambda: record.exists() and re.search(r'"committed": [1-9]', record.read_text()),
    )
    assert not Path("F/manifest.json").exists()
    assert together(2, factor)["resumed_columns"] > 0
    assert max(tq("solve F s.npy -o x.npy")["residuals"]) < 1e-12
    tq("verify F")


def test_a_killed_recon_resumes_with_other_ranks():
    scan(slices=48)
    command = "recon s.npy --geometry g.ini --method sirt --iterations 1200 --threads 1 -o"
    kill_a_rank(start((3, command, "x.npy")), lambda: list(Path().glob(".tomoqr-*.progress")))
    assert not Path("x.npy").exists()
    done = together(2, command, "x.npy")["resumed_slices"]
    tq(command, "a.npy", f"--slices {done - 1}:{done + 1}")
    assert error(np.load("x.npy")[done - 1 : done + 1], np.load("a.npy")) < 1e-11


def test_one_rank_s_failure_ends_all():
    scan()
    factor = "factor -o F --geometry"
    assert "rank 1: cannot open lost.ini" in refusal((1, factor, "g.ini"), (1, factor, "lost.ini"))
    assert "same command" in refusal((1, factor, "g.ini"), (1, factor, "g.ini --lambda 1"))
    tq(factor, "g.ini --force")
    save("other.npy", 2 * np.load("s.npy"))
    assert "same command" in refusal(
        (1, "solve F s.npy -o x.npy"), (2, "solve F other.npy -o x.npy")
    )
    assert not list(Path().glob("*x.npy")) and not list(Path().glob(".tomoqr*"))


def test_a_singular_matrix_is_refused():
    a = np.random.default_rng(0).normal(size=(60, 40))
    a[:, 30] = a[:, 3]
    assert "--lambda" in refusal((2, "factor --tile 8 -o F --matrix", save("A.npy", a)))
    assert not Path("F").exists()


def launch(options, *args, program=TOMOQR, **kwargs):
    command = [*options.split(), "-n", "2", program, *words(*args), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **kwargs)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_no_send_waits_for_its_receiver():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(300, 200)), rng.normal(size=(300, 9))
    options = MPIRUN + " --mca btl_vader_eager_limit 1024 --mca btl_vader_rndv_eager_limit 1024"
    launch(options, "factor --tile 32 -o F --matrix", save("A.npy", a))
    launch(options, "solve F -o x.npy", save("b.npy", b))
    assert error(np.load("x.npy"), np.linalg.lstsq(a, b)[0]) < 1e-11


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
@pytest.mark.parametrize("binding", ["none", "hwthread:overload-allowed"])
def test_a_bound_rank_says_so(binding):
    options = MPIRUN.replace("none", binding)
    report = launch(options, "factor -o F --threads 2 --matrix", save("A.npy", np.eye(9)))
    assert noted(report, "--bind-to none") == (binding != "none")


@pytest.mark.skipif(not STANDIN.exists(), reason="no CUDA toolkit")
@pytest.mark.parametrize("devices, share", [(1, 0.45), (2, 0.9)])
def test_ranks_divide_a_gpu_that_they_share(devices, share):
    env = os.environ | {"STANDIN_DEVICES": str(devices)}
    command = "factor -o F --device cuda --matrix", save("A.npy", np.eye(9))
    report = launch(MPIRUN, *command, program=STANDIN, env=env)
    assert report["device_memory"] == pytest.approx(share * 2**30, rel=0.01)


def test_a_cone_is_dealt_out_in_slabs():
    tq("simulate -o s.npy --geometry", geometry(**cone.SCANNER))
    tq("recon s.npy --geometry g.ini -o one.npy")
    together(3, "recon s.npy --geometry g.ini -o three.npy")
    assert error(np.load("three.npy"), np.load("one.npy")) < 1e-5


@pytest.mark.parametrize(
    "method", ["lsqr", "osem --iterations 2", "edges --iterations 4", "sirt --slices 7:8"]
)
def test_ranks_share_the_products_of_a_volume(method):
    geometry(detectors=32, rows=24, count=20, lean=25)
    tq("simulate --geometry g.ini -o s.npy")
    job = "recon s.npy --geometry g.ini --method", method
    alone, shared = tq(*job, "-o alone.npy"), together(3, *job, "-o x.npy")
    assert error(np.load("x.npy"), np.load("alone.npy")) < 1e-3
    assert shared["residuals"] == pytest.approx(alone["residuals"], rel=1e-2)
    assert not [name for name in os.listdir() if name.startswith(".")]
