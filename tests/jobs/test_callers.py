"""What users and batch systems do to the command, and expect of it."""

import fcntl
import json
import os
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT, error, fails, geometry, noted, plain_build, recon, run, save, tq


@pytest.fixture
def scan():
    geometry(detectors=64, count=48, center=33.25)
    tq("simulate --geometry g.ini --analytic --slices 6 -o s.npy")
    return "s.npy"


@pytest.mark.parametrize("text", ["-1", "-2:", ":-4", "-5:-1:2", "-99:2"])
def test_negative_indices_are_as_in_python(scan, text):
    parts = [int(part) if part else None for part in text.split(":")]
    whole = recon(scan, "--geometry g.ini --method fbp")[0]
    expected = whole[slice(*parts)] if len(parts) > 1 else whole[-1:]
    found = recon(scan, "--geometry g.ini --method fbp", f"--slices={text}")[0]
    assert error(found.reshape(expected.shape), expected) < 1e-5


def test_negative_views_and_empty_ranges(scan):
    assert tq("info s.npy --views :-8")["views"] == 40
    fails("recon s.npy -o x.npy --slices :-6", says="outside")


@pytest.mark.parametrize(
    "options", ["--bin 4", "--views ::2", "--bin 2 --size 20 --center 33 --views 4:"]
)
def test_what_info_writes_works_with_the_same_options(scan, options):
    tq("info s.npy -o own.ini", options)
    expected = recon(scan, "--method fbp", options)[0]
    assert error(recon(scan, "--geometry own.ini --method fbp", options)[0], expected) < 1e-5
    tq("info own.ini -o again.ini", options)
    assert Path("again.ini").read_text() == Path("own.ini").read_text()


def test_binning_shrinks_an_image_whose_size_was_left_open(scan):
    tq("info s.npy -o own.ini")
    assert recon(scan, "--geometry own.ini --method fbp --bin 2")[0].shape == (6, 32, 32)


@plain_build
def test_a_huge_factor_is_refused_without_planning():
    geometry(detectors=8192, count=7200)
    said = fails("factor --geometry g.ini -o F", says=["harmonic"], timeout=60)
    assert "plan:" not in said


@plain_build
def test_the_estimate_continues_the_plans():
    geometry(detectors=64, count=64)
    exact, rough = (tq("plan --geometry g.ini --form gram --size", n) for n in (1024, 1026))
    assert noted(rough, "estimates") and not noted(exact, "estimates")
    for key in ["disk_bytes", "factor_flops", "solve_flops"]:
        assert rough[key] == pytest.approx(exact[key], rel=0.05)


@plain_build
@pytest.mark.parametrize("limit", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_default_budget_respects_ulimit(scan, limit):
    most = 2_000_000 * 1024
    command = "recon s.npy --geometry g.ini -o x.npy --method direct --size 24"
    report = tq(command, preexec_fn=lambda: resource.setrlimit(limit, (most, most)))
    assert report["memory"] < most / 2


@pytest.mark.parametrize("command", ["recon --size x a -o b", "recon --nonsense", "recon", "nil"])
def test_usage_errors_come_as_json_too(command):
    done = run(command, "--json")
    assert done.returncode == 2 and json.loads(done.stdout)["error"]


@pytest.mark.parametrize("command", ["factor", "plan"])
def test_help_offers_auto_only_with_a_scan(command):
    assert "|auto" not in run(command, "--help").stdout


@pytest.mark.parametrize("locked", ["F", "F/.tomoqr-lock.partial"])
def test_either_lock_keeps_a_second_writer_out(locked):
    """The first is that of the first release. On NFS, other machines see only the second."""
    os.mkdir("F")
    fd = os.open(locked, os.O_RDONLY if locked == "F" else os.O_RDWR | os.O_CREAT)
    fcntl.flock(fd, fcntl.LOCK_EX)
    command = "factor -o F --matrix", save("A.npy", np.eye(5))
    fails(*command, says="another process")
    os.close(fd)
    tq(*command)
    assert not list(Path("F").glob(".tomoqr*"))


@pytest.mark.parametrize(
    "release, builds, says", [("12.0", "true", "12.4"), ("12.6", "false", "cannot build")]
)
def test_an_unusable_toolkit_is_skipped(release, builds, says):
    nvcc = Path("kit/bin/nvcc")
    nvcc.parent.mkdir(parents=True)
    nvcc.write_text(f'#!/bin/sh\n[ "$1" = --version ] && echo "release {release}, V" || {builds}\n')
    nvcc.chmod(0o755)
    make = ["make", "-n", "-C", ROOT, f"BUILD={Path.cwd()}/b", f"CUDA={Path.cwd()}/kit"]
    done = subprocess.run(make, capture_output=True, text=True, env={"PATH": os.environ["PATH"]})
    assert done.returncode == 0 and says in done.stderr
    assert "gdcm.o" in done.stdout and "tomoqr-cuda.so" not in done.stdout
