"""What checksums and syncs cost, and how soon a signal stops a job."""

import os
import signal
import subprocess
import time
from pathlib import Path

from common import ROOT, TOMOQR, paper, show, timed, tomoqr, workspace


def cost(name: str, *command: object) -> None:
    """Syncs count in full, although the workers mostly go on meanwhile."""
    os.environ["LD_PRELOAD"] = str(Path("stopwatch.so").resolve())
    report = tomoqr(*command)
    del os.environ["LD_PRELOAD"]
    hashing, syncing = (float(word) for word in Path("stopwatch.txt").read_text().split())
    show(name, report["wall"], "s")
    show("  checksums, of the processor time", 100 * hashing / report["cpu"], "%")
    show("  syncs, of the wall time", 100 * syncing / report["wall"], "%")


def stop(after: float, number: signal.Signals) -> float:
    command = [TOMOQR, "factor", "--geometry", str(paper(256)), "--lambda=0", "-oG", "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
        time.sleep(after)
        job.send_signal(number)
        return timed(job.wait)


def main() -> None:
    subprocess.run(
        [
            "cc",
            "-D_GNU_SOURCE",
            "-O2",
            "-shared",
            "-fPIC",
            "-o",
            "stopwatch.so",
            ROOT / "bench/stopwatch.c",
        ],
        check=True,
    )
    tomoqr("simulate --slices 1024 -o s.npy --geometry", paper(256))
    cost(
        "factor, 256 x 256 in single",
        "factor -o F --lambda 0 --precision single --geometry",
        paper(256),
    )
    cost("solve, 1024 slices", "solve F s.npy -o x.npy")
    delays = [stop(t, s) for t in (0.2, 1, 3) for s in (signal.SIGINT, signal.SIGTERM)]
    show("longest time from a signal to the exit", max(delays), "s")


if __name__ == "__main__":
    with workspace():
        main()
