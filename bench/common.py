"""What the benchmarks share: whole commands, and the same BLAS for the peers."""

import ctypes
import json
import os
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
TOMOQR = os.environ.get("TOMOQR", str(ROOT / "build" / "tomoqr"))
DATA = Path(os.environ.get("TOMOQR_DATA", ROOT.parent / "shared" / "data"))

Report = dict[str, Any]
Array = NDArray[Any]
OPENBLAS = "libopenblas.so.0"

# For the paper's scanner, without tile rounding: the flops of the factor, and of one slice.
IDEAL = {128: (6.3e10, 1.1e8), 256: (3.7e12, 1.6e9), 512: (2.3e14, 2.6e10)}


def command_line(*args: object) -> list[str]:
    """Splits strings at blanks; paths and numbers stay whole."""
    words = [w for a in args for w in (a.split() if isinstance(a, str) else [str(a)])]
    return [TOMOQR, *words, "--json", "--quiet"]


def tomoqr(*args: object) -> Report:
    """Runs a command, and adds its wall time, resident peak and device reads to its report."""
    command = ["/usr/bin/time", "-f", "%M %I %U %S", *command_line(*args)]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    wall = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(done.stderr)
    peak, blocks, user, system = (float(word) for word in done.stderr.split()[-4:])
    report: Report = json.loads(done.stdout)
    extra = {"wall": wall, "cpu": user + system, "peak_mib": peak / 1024}
    return report | extra | {"device_read": blocks * 512}


def paper(size: int) -> Path:
    return ROOT / "examples" / f"paper-{size}.ini"


@contextmanager
def workspace() -> Iterator[None]:
    """A directory on the real disk that goes away afterwards, with its factors."""
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        if name in os.environ:
            raise SystemExit(f"unset {name}: it slows the BLAS for us and the peers alike")
    models = [s for s in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in s]
    print(f"{len(models)} x {models[0].split(': ')[1]}" if models else platform.machine())
    with tempfile.TemporaryDirectory(dir=os.environ.get("TOMOQR_BENCH", ROOT / "build")) as path:
        os.chdir(path)
        os.environ["XDG_CACHE_HOME"] = path
        yield
        os.chdir(ROOT)


def show(name: str, value: float, unit: str = "") -> None:
    print(f"{name:<58}{value:>10.4g} {unit}", flush=True)


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def fortran(name: str, *args: Array | int | bytes, library: str = OPENBLAS) -> None:
    """Calls the system's BLAS or LAPACK, which tomoqr links, rather than NumPy's own copy."""
    getattr(ctypes.CDLL(library), name + "_")(
        *(
            ctypes.c_void_p(a.ctypes.data)
            if isinstance(a, np.ndarray)
            else ctypes.byref(ctypes.c_int(a))
            if isinstance(a, int)
            else a
            for a in args
        )
    )


def gemm(dtype: type, n: int = 3000) -> Callable[[], float]:
    """A large GEMM on all cores. Each call runs it, and returns its flops a second."""
    one: Array = np.ones(1, dtype)
    a, b, c = np.random.default_rng(0).random((3, n, n)).astype(dtype)
    name = "sgemm" if dtype == np.float32 else "dgemm"
    arguments = b"N", b"N", n, n, n, one, a, n, b, n, one, c, n
    return lambda: 2 * n**3 / timed(lambda: fortran(name, *arguments))


def gemm_rate(dtype: type) -> float:
    run = gemm(dtype)
    return float(np.median([run() for _ in range(5)]))


def lapack_factor(a: Array, library: str = OPENBLAS) -> tuple[float, Array]:
    """dgeqrf in place on a Fortran-ordered matrix: its seconds, and tau."""
    m, n = a.shape
    tau, work = np.zeros(n), np.zeros(256 * n)
    return timed(
        lambda: fortran("dgeqrf", m, n, a, m, tau, work, work.size, 0, library=library)
    ), tau


def lapack_solve(qr: Array, tau: Array, b: Array, library: str = OPENBLAS) -> float:
    """dormqr and dtrsm in place on Fortran-ordered right-hand sides: their seconds."""
    (m, n), k = qr.shape, b.shape[1]
    work, one = np.zeros(256 * k + 8192), np.ones(1)
    first = timed(
        lambda: fortran(
            "dormqr", b"L", b"T", m, k, n, qr, m, tau, b, m, work, work.size, 0, library=library
        )
    )
    return first + timed(lambda: fortran("dtrsm", b"L", b"U", b"N", b"N", n, k, one, qr, m, b, m))
