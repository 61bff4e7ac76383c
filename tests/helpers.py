"""Runs the command as a user would."""

import json
import os
import pty
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / os.environ.get("TOMOQR_BUILD", "build")
DEVICE = os.environ.get("TOMOQR_TEST_DEVICE")  # "standin" or "gpu" runs the tests through CUDA
STANDIN = BUILD / "standin" / "tomoqr"
TOMOQR = str(STANDIN if DEVICE == "standin" else BUILD / "tomoqr")
DATA = Path(os.environ.get("TOMOQR_DATA", ROOT.parent / "shared" / "data"))
SANITIZED = "fsanitize" in (BUILD / "compile.flags").read_text()

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no public data: set TOMOQR_DATA")
plain_build = pytest.mark.skipif(
    SANITIZED or "TOMOQR_SAMPLE" in os.environ,
    reason="too slow or too large for a sanitizer or a sampled run",
)

SECTIONS = {
    "scanner": "beam detectors detector_spacing center source_to_axis source_to_detector "
    "detector_shape rows row_spacing center_row tilt lean table_feed",
    "views": "count arc step first file unit first_position poses",
    "image": "size pixel_size support slices slice_spacing first_slice region",
    "model": "projector",
}
FAN = {"beam": "fan", "source_to_axis": 60, "source_to_detector": 110}


def words(*args):
    """Splits strings at blanks; paths and numbers stay whole."""
    split = [w for a in args for w in (a.split() if isinstance(a, str) else [str(a)])]
    if DEVICE and split[:1] in (["factor"], ["solve"], ["recon"], ["verify"], ["plan"]):
        split[1:1] = ["--device", "cuda"]
    return split


def run(*args, program=TOMOQR, **kwargs):
    return subprocess.run(
        [program, *words(*args)], capture_output=True, text=True, errors="replace", **kwargs
    )


def tq(*args, **kwargs):
    """Returns the report of a command that must succeed."""
    done = run(*args, "--json", **kwargs)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def fails(*args, says=(), code=1, **kwargs):
    """Checks a refusal: its exit code, its words, and that it leaves nothing behind."""
    before = set(os.listdir())
    done = run(*args, **kwargs)
    assert done.returncode == code, done.stderr
    assert "Sanitizer" not in done.stderr and "runtime error" not in done.stderr, done.stderr
    for text in [says] if isinstance(says, str) else says:
        assert text in done.stderr
    assert set(os.listdir()) == before
    return done.stderr


def peak_bytes(*args):
    """GNU time forks a small process, so the figure does not inherit this one's size."""
    if DEVICE:
        pytest.skip("the size of CUDA's libraries, or of the stand-in's device, is not ours")
    command = ["/usr/bin/time", "-f", "%M", TOMOQR, *words(*args), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stderr.split()[-1]) * 1024, json.loads(done.stdout)


def geometry(name="g.ini", angles=None, **keys):
    if angles is not None:
        np.savetxt(name + ".txt", angles, fmt="%.17g")
        keys["file"] = name + ".txt"
    assert set(keys) <= set(" ".join(SECTIONS.values()).split())
    lines = []
    for section, names in SECTIONS.items():
        lines += [f"[{section}]", *(f"{k} = {keys[k]}" for k in names.split() if k in keys)]
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def matrix_of(name="g.ini"):
    tq("matrix --geometry", name, "-o A.mtx --force")
    return scipy.io.mmread("A.mtx", spmatrix=False).tocsr()


def save(name, array):
    np.save(name, array)
    return name


def solve(factor, b, *options):
    report = tq("solve", factor, save("b.npy", b), "-o x.npy --force", *options)
    return np.load("x.npy"), report


def recon(scan, *options):
    name = save("scan.npy", scan) if isinstance(scan, np.ndarray) else scan
    report = tq("recon", name, "-o x.npy --force", *options)
    return np.load("x.npy"), report


def error(x, reference):
    assert np.shape(x) == np.shape(reference)
    return np.linalg.norm(np.asarray(x, float) - reference) / np.linalg.norm(reference)


def noted(report, text):
    return any(text in note for note in report["notes"])


def preloaded(source):
    """The environment in which these C functions replace the system's."""
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", "../replaced.so"]
    subprocess.run(command, input=source.encode(), check=True)
    return {"LD_PRELOAD": str(Path("../replaced.so").resolve())}


def on_a_terminal(*args):
    ours, theirs = pty.openpty()
    job = subprocess.Popen([TOMOQR, *args], stdout=theirs, stderr=theirs)
    os.close(theirs)
    text = b""
    with open(ours, "rb", buffering=0) as screen, pytest.raises(OSError):
        while True:
            text += screen.read(4096)
    assert job.wait() == 0, text
    return [line.split("\x1b[K")[-1] for line in text.decode().split("\r\n")[:-1]]


def start(*args):
    return subprocess.Popen([TOMOQR, *words(*args), "--quiet"], stderr=subprocess.PIPE, text=True)


def wait_for(condition, job):
    while not condition():
        assert job.poll() is None, "the job ended too soon to be interrupted"
        time.sleep(0.002)
