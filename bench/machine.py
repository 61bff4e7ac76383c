"""The limits of the machine."""

import mmap
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import ROOT, timed


def fma_peak() -> float:
    """Flops a second in double, on all cores at once: the best of three runs."""
    subprocess.run(["cc", "-O2", "-march=native", "-o", "fma", ROOT / "bench/fma.c"], check=True)
    with ThreadPoolExecutor() as pool:
        cores = [["./fma"]] * len(os.sched_getaffinity(0))
        return max(sum(map(float, pool.map(subprocess.check_output, cores))) for _ in range(3))


def read_rate(folder: str) -> float:
    """Bytes a second for the tiles, past the page cache, in eight reads of 8 MiB at once."""
    piece, readers = 8 << 20, 8
    files = list(Path(folder).glob("*.tiles"))

    def read(turn: int) -> None:
        buffer = mmap.mmap(-1, piece, mmap.MAP_PRIVATE)
        buffer.madvise(mmap.MADV_HUGEPAGE)
        for file in files:
            descriptor = os.open(file, os.O_RDONLY | os.O_DIRECT)
            for offset in range(turn * piece, file.stat().st_size, readers * piece):
                os.preadv(descriptor, [buffer], offset)
            os.close(descriptor)

    with ThreadPoolExecutor(readers) as pool:
        seconds = timed(lambda: list(pool.map(read, range(readers))))
    return sum(file.stat().st_size for file in files) / seconds
