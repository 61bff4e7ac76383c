"""How far a job could speed up on many cores, measured on few. It takes about five minutes and
25 GB of disk."""

import os
import resource
import subprocess
import time
import zlib
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
import tifffile

from common import Array, command_line, timed, tomoqr, workspace
from page import Row, publish

WIDTH, VIEWS, ROWS, THREADS = 2048, 1800, 256, 32
PHASE = "--paganin 100 --energy 25 --distance 100 --pixel-pitch 0.002"


def counts_of(integrals: Array, noise: Array) -> Array:
    light = 20000 * np.exp(-integrals)
    result: Array = (100 + light + np.sqrt(light) * noise).astype(np.uint16)
    return result


def write_pictures(folder: str, flat: tuple[int, int]) -> None:
    os.mkdir(folder)
    for k in range(2):
        tifffile.imwrite(f"{folder}/flat_{k}.tif", np.full(flat, 20100, np.uint16))
        tifffile.imwrite(f"{folder}/dark_{k}.tif", np.full(flat, 100, np.uint16))


def write_parallel_scans() -> None:
    """The same counts as a plain dataset, with a deflated chunk for each frame, and as TIFF."""
    Path("g.ini").write_text(f"[scanner]\ndetectors={WIDTH}\n[views]\ncount={VIEWS}\n")
    tomoqr("simulate --geometry g.ini --scale 0.002 -o s.npy")
    noise = np.random.default_rng(0).standard_normal((ROWS + VIEWS, WIDTH), np.float32)
    write_pictures("tiffs", (ROWS, WIDTH))
    shape = VIEWS, ROWS, WIDTH
    with h5py.File("plain.h5", "w") as plain, h5py.File("gzip.h5", "w") as packed:
        whole = plain.create_dataset("exchange/data", shape, "u2")
        chunks = packed.create_dataset(
            "exchange/data", shape, "u2", chunks=(1, ROWS, WIDTH), compression="gzip"
        )
        for view, integrals in enumerate(np.load("s.npy").astype(np.float32)):
            whole[view] = frame = counts_of(integrals, noise[view:][:ROWS])
            chunks.id.write_direct_chunk((view, 0, 0), zlib.compress(frame.tobytes(), 1))
            tifffile.imwrite(f"tiffs/p_{view:04}.tif", frame)
        for file in (plain, packed):
            file["exchange/data_white"] = np.full((10, ROWS, WIDTH), 20100, np.uint16)
            file["exchange/data_dark"] = np.full((10, ROWS, WIDTH), 100, np.uint16)
            file["exchange/theta"] = np.arange(VIEWS) * 180 / VIEWS


def write_cone_scan(size: int = 512, views: int = 720) -> None:
    Path("cone.ini").write_text(
        f"[scanner]\nbeam=cone\ndetectors={size}\nrows={size}\nsource_to_axis={3 * size}\n"
        f"source_to_detector={6 * size}\ndetector_spacing=2\n[views]\ncount={views}\n"
        f"[image]\nsize={size}\nslices={size}\npixel_size=1\n"
    )
    tomoqr("simulate --geometry cone.ini --scale 0.005 -o cone.npy")
    write_pictures("cone", (size, size))
    rng = np.random.default_rng(0)
    for view, integrals in enumerate(np.load("cone.npy").transpose(1, 0, 2)):
        frame = counts_of(integrals, rng.standard_normal(integrals.shape))
        tifffile.imwrite(f"cone/p_{view:04}.tif", frame)


def threads_of(process: int) -> dict[str, tuple[bool, float]]:
    """For each, whether it wants to run, and its seconds on a core so far."""
    seen = {}
    for task in Path(f"/proc/{process}/task").glob("*"):
        try:
            state = (task / "stat").read_text().rpartition(")")[2].split()[0]
            seen[task.name] = state == "R", int((task / "schedstat").read_text().split()[0]) / 1e9
        except OSError:
            continue  # it has just ended
    return seen


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def bound(name: str, *args: object) -> Row:
    """No machine can beat the busiest thread, nor the steps in which only two have work."""
    Path("x.tif").unlink(missing_ok=True)
    os.sync()
    before, narrow = children_seconds(), 0.0
    used: dict[str, float] = {}
    command = command_line("recon", *args, "-o x.tif --threads", THREADS)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None:
            now, so_far = threads_of(job.pid), sum(used.values())
            used |= {thread: seconds for thread, (_, seconds) in now.items()}
            if sum(wants for wants, _ in now.values()) <= 2:
                narrow += sum(used.values()) - so_far
            time.sleep(0.03)
    if job.returncode:
        raise SystemExit(f"{name} failed")
    total, serial = children_seconds() - before, max(*used.values(), narrow / 2)
    return [name, total, serial, total / serial]


def cost(name: str, fft: float, *args: object) -> Row:
    Path("x.tif").unlink(missing_ok=True)
    os.sync()
    report = tomoqr("recon", *args, "-o x.tif")
    each = report["cpu"] / report["slices"]
    return [name, report["wall"], each, each / fft, report["peak_mib"]]


def main() -> None:
    write_parallel_scans()
    write_cone_scan()
    tomoqr("recon plain.h5 --method harmonic -o x.tif")  # leaves its factor in the cache
    scans = {"plain HDF5": "plain.h5", "deflated HDF5": "gzip.h5", "TIFF files": "tiffs"}
    rows = [
        bound(f"`{method}`, {name}", scan, "--method", method)
        for method in ("harmonic", "fbp")
        for name, scan in scans.items()
    ]
    rows += [
        bound("`fbp` with `--rings` and `--paganin`", "plain.h5 --method fbp --rings", PHASE),
        bound("FDK, 512³ from 720 TIFF files", "cone --geometry cone.ini --method fbp"),
        bound("`edges`, 32 slices", "plain.h5 --method edges --slices 112:144"),
        bound("`edges`, one slice", "plain.h5 --method edges --slices 128:129"),
        bound("`fbp`, one slice of the deflated HDF5", "gzip.h5 --method fbp --slices 128:129"),
    ]
    publish("cores", ["Job", "Processor seconds", "Of them serial", "Bound on the gain"], rows)
    square = np.ones((4096, 4096), np.complex64)
    fft = min(timed(lambda: scipy.fft.fft2(square)) for _ in range(5))
    rows = [cost(name, fft, scan, "--method fbp") for name, scan in scans.items()]
    rows += [
        cost(
            f"{count} rows of the TIFF files in 512M",
            fft,
            f"tiffs --method fbp --memory 512M --slices :{count}",
        )
        for count in (25, 250)
    ]
    head = ["`fbp` on two cores", "Seconds", "Processor seconds a slice", "FFTs", "Peak, MiB"]
    publish("stream", head, rows)


if __name__ == "__main__":
    with workspace():
        main()
