"""The command line's contract, its refusals, and its budgets."""

import json
import os
import resource
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from skimage import metrics

from helpers import (
    BUILD,
    ROOT,
    error,
    fails,
    geometry,
    peak_bytes,
    plain_build,
    recon,
    run,
    save,
    tq,
)

COMMANDS = [
    "recon",
    "factor",
    "solve",
    "plan",
    "simulate",
    "matrix",
    "compare",
    "info",
    "verify",
    "cache",
]


@pytest.fixture
def factor():
    tq("factor -o F --geometry", geometry(count=20, detectors=16))
    save("s.npy", np.ones((3, 20, 16), np.float32))


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_unknown_options_are_usage_errors(command):
    assert f"Example:\n  tomoqr {command} " in run(command, "--help").stdout
    assert command in run("--help").stdout
    fails(command, "--no-such-option", code=2, says="--no-such-option")


@pytest.mark.parametrize(
    "line",
    [
        "",
        "frobnicate",
        "factor -o G",
        "factor --geometry g.ini",
        "factor --geometry g.ini --matrix s.npy -o G",
        "solve F -o x.npy",
        "solve F s.npy extra -o x.npy",
        "solve F s.npy -o x.jpg",
        "solve F s.npy -o x.npy --refine -1",
        "solve F s.npy -o x.npy --slices ::-1",
        "solve F s.npy -o x.npy --slices 0:0",
        "plan --geometry g.ini --memory lots",
        "plan --geometry g.ini --threads 0",
        "plan --geometry g.ini --lambda -1",
        "plan --geometry g.ini --lambda auto",
        "plan --geometry g.ini --lambda 0 --form gram",
        "plan --geometry g.ini --tile 99999",
        "plan --matrix s.npy --penalty gradient",
        "simulate --geometry g.ini -o t.npy --phantom cat",
        "matrix --geometry g.ini -o A.npy",
    ],
)
def test_wrong_usage(factor, line):
    fails(line, code=2)


def test_bad_input_is_refused_before_the_work(factor):
    fails("solve F missing.npy -o x.npy", says=["missing.npy", "No such file"])
    fails("solve nowhere s.npy -o x.npy", says=["nowhere", "not a factor"])
    fails("solve F s.npy -o s.npy/x.npy", says="s.npy/x.npy")
    fails(
        "solve F",
        save("w.npy", np.ones((21, 16))),
        "-o x.npy",
        says=["w.npy", "21 views", "20 views"],
    )
    fails("recon w.npy --geometry g.ini -o x.npy", says=["w.npy", "21 views", "20 views"])
    Path("cut.npy").write_bytes(Path("s.npy").read_bytes()[:-4])
    fails("solve F cut.npy -o x.npy", says=["cut.npy", "truncated"])
    data = np.ones((3, 20, 16))
    data[2, 7, 5] = np.nan
    fails(
        "recon --geometry g.ini -o x.npy",
        save("nan.npy", data),
        says=["nan.npy", "NaN at [2, 7, 5]"],
    )
    assert not Path(os.environ["XDG_CACHE_HOME"]).exists()
    fails("factor -o G --matrix", save("A.npy", data[2]), says="NaN at [7, 5]")
    tq("factor -o G --matrix", save("A.npy", np.eye(20)))
    fails("solve G w.npy -o x.npy", says=["21 x 16", "20 rows"])
    fails("solve G -o x.tif", save("huge.npy", np.full(20, 1e300)), says="overflow")


def test_too_little_memory_names_a_budget_that_works():
    options = (
        "--geometry",
        geometry(count=60, detectors=64),
        "--tile 2000 --symmetry off --threads 1",
    )
    fails("factor -o F", *options, "--memory 10M", says="--memory")
    fails("factor -o F", *options, "--memory 100M", says=["at least", "--memory"])
    assert (
        tq("factor -o F", *options, "--memory", tq("plan", *options)["least_memory"])["form"]
        == "gram"
    )


@plain_build
def test_too_little_disk_is_refused_before_the_work():
    geometry(count=1100, detectors=1024, first=0.01, step=0.16)
    fails("factor --geometry g.ini -o F --size 1536 --views :8", says=["disk space", "TiB"])
    fails("simulate --geometry g.ini -o s.npy --slices 100000000", says="disk space")


def test_a_file_size_limit_is_a_clean_error(factor):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))

    fails("factor --geometry g.ini -o G", says="free some space", preexec_fn=limit)


def test_outputs_are_replaced_only_when_forced_and_never_by_a_failure(factor):
    Path("x.npy").write_text("precious")
    fails("solve F s.npy -o x.npy", says="--force")
    fails("solve F", save("nan.npy", np.full((20, 16), np.nan)), "-o x.npy --force", says="NaN")
    fails("solve F s.npy -o s.npy --force", says="both an input and the output")
    assert Path("x.npy").read_text() == "precious"
    tq("solve F s.npy -o x.npy --force")
    assert np.load("x.npy").shape == (3, 16, 16)


def test_names_stay_text_and_quiet_is_quiet(factor):
    name = Path('a "b"\\ %s\nü.h5')
    assert tq("solve F s.npy -o", name)["output"] == str(name)
    assert tq("solve F s.npy -o", Path(os.fsdecode(b"\xff.npy")))["output"] == "ÿ.npy"
    done = run("solve F s.npy -o x.npy --quiet")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert "missing.npy" in json.loads(run("solve F missing.npy -o y.npy --json").stdout)["error"]


def test_report_and_trace(factor):
    report = tq("solve F s.npy -o x.npy --trace t.json")
    assert min(report[k] for k in ("seconds", "flops", "bytes_read", "cache_hits")) > 0
    assert report["bytes_written"] == 0 and 0 <= report["stall_seconds"] <= report["seconds"]
    events = json.loads(Path("t.json").read_text())["traceEvents"]
    assert {"input", "trsm", "output", "read"} <= {e["name"] for e in events}
    assert sum(e["ph"] == "b" for e in events) == report["cache_misses"]


@plain_build
def test_batches_are_read_and_written_in_the_midst_of_solving():
    tq("factor -o F --geometry", geometry(count=32, detectors=32))
    b = np.random.default_rng(1).random((3333, 32, 32))
    tq("solve F -o x.npy --threads 2 --trace t.json", save("s.npy", b))
    events = json.loads(Path("t.json").read_text())["traceEvents"]
    order = "".join(e["name"][0] for e in events if e["name"] in ("input", "output", "trsm"))
    assert order.count("ti") > 4 and order.count("to") > 4
    tq("solve F s.npy -o y.npy --slices ::101")
    assert error(np.load("x.npy")[::101], np.load("y.npy")) < 1e-12


def test_compare_agrees_with_scikit_image():
    rng = np.random.default_rng(0)
    truth = rng.random((3, 30, 41)).cumsum(axis=2)
    noisy = truth + rng.normal(0, 0.3, truth.shape)
    report = tq(
        "compare",
        save("x.npy", noisy),
        save("t.npy", truth),
        "--crop 1,2,3,4 --signal 0,30,9,5 --background 2,0,8,4",
    )
    x, t = noisy[:, 1:-2, 3:-4], truth[:, 1:-2, 3:-4]
    expected = {
        "mse": metrics.mean_squared_error(t, x),
        "psnr": metrics.peak_signal_noise_ratio(t, x, data_range=np.ptp(t)),
        "ssim": metrics.structural_similarity(t, x, data_range=np.ptp(t), channel_axis=0),
        "snr": 10 * np.log10((t**2).sum() / ((x - t) ** 2).sum()),
        "cnr": (noisy[:, :9, 30:35].mean() - noisy[:, 2:10, :4].mean()) / noisy[:, 2:10, :4].std(),
        "correlation": np.corrcoef(x.ravel(), t.ravel())[0, 1],
    }
    assert {k: report[k] for k in expected} == pytest.approx(expected, rel=1e-9)
    high = truth > truth.mean()
    assert tq("compare x.npy t.npy")["cnr"] == pytest.approx(
        (noisy[high].mean() - noisy[~high].mean()) / noisy[~high].std()
    )
    assert tq("compare t.npy t.npy")["psnr"] is None
    fails("compare x.npy t.npy --crop 15", code=2)
    fails("compare x.npy", save("u.npy", truth[0]), says="30 x 41")


@plain_build
def test_ten_times_the_budget_stays_inside_it():
    """A scan that is compressed projection by projection, the worst order for sinograms."""
    frame = (3e4 * np.exp(-np.hanning(256) * np.linspace(0, 1, 5200)[:, None])).astype("f4")
    with h5py.File("scan.h5", "w") as f:
        f["exchange/data_white"], f["exchange/theta"] = (
            np.full_like(frame, 3e4)[None],
            np.arange(128) * 180 / 128,
        )
        data = f.create_dataset(
            "exchange/data",
            (128, *frame.shape),
            "f4",
            chunks=(1, 1300, 256),
            compression="gzip",
            compression_opts=1,
        )
        data[0] = frame
        for view, row in np.ndindex(128, 4):
            data.id.write_direct_chunk(
                (view, 1300 * row, 0), data.id.read_direct_chunk((0, 1300 * row, 0))[1]
            )
    options = "--center 127.5 --bin 8 --method direct"
    peak, _ = peak_bytes("recon scan.h5 -o all.npy --memory 64M --threads 64", options)
    assert 128 * frame.nbytes > 10 * 64 << 20 and peak < 64 << 20
    assert error(np.load("all.npy")[-1:], recon("scan.h5", options, "--slices 5199")[0]) < 1e-6


@plain_build
@pytest.mark.parametrize("threads", [1, 64])
@pytest.mark.parametrize(
    "job",
    [
        "recon s.npy --method direct --form qr --precision single --refine 1",
        "recon s.npy --method direct --size 144",
        "recon s.npy --method sart --iterations 1",
        "recon s.npy --method fbp",
        "simulate --slices 100",
    ],
)
def test_peak_memory_is_inside_the_budget(job, threads):
    geometry(count=128, detectors=128, size=96)
    np.save("s.npy", np.ones((200, 128, 128), np.float32))
    assert peak_bytes(job, "--geometry g.ini -o x.h5 --memory 96M --threads", threads)[0] < 96 << 20


def symbols(*options):
    listing = subprocess.run(
        ["nm", *map(str, options)], capture_output=True, text=True, check=True
    ).stdout
    return {line.split()[-1] for line in listing.splitlines() if " tq_" in line}


def test_only_the_public_header_is_exported_and_the_command_uses_nothing_else():
    header = (ROOT / "include/tomoqr.h").read_text()
    public = {
        line.split("(")[0].split()[-1].lstrip("*")
        for line in header.splitlines()
        if line.startswith("TQ_API")
    }
    assert symbols("-D", "--defined-only", BUILD / "libtomoqr.so") == public
    assert symbols("-u", *(BUILD / "cli").glob("*.o")) <= public


@plain_build
@pytest.mark.parametrize(
    "name, output",
    [
        ("line_fit", "y = -0.3 + 1.2 t\n"),
        ("reconstruct_scan", "centre 66.5, confidence 1.0\nattenuation in the rod 0.020\n"),
    ],
)
def test_the_c_examples_build_against_the_shared_library(name, output):
    source, flags = (
        ROOT / f"examples/{name}.c",
        [f"-I{ROOT}/include", f"-L{BUILD}", f"-Wl,-rpath,{BUILD}"],
    )
    subprocess.run(
        ["cc", "-Wall", "-Wextra", "-Werror", source, *flags, "-ltomoqr", "-lm"], check=True
    )
    assert subprocess.check_output("./a.out", text=True) == output
