"""What checksums and syncs cost, and how soon a signal stops a job."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np

from common import ROOT, TOMOQR, paper, show, timed, tomoqr, workspace


def work_during_commits(threads: int) -> float:
    """The seconds that the average worker computed while the calling thread was committing."""
    tasks = [e for e in json.loads(Path("t.json").read_text())["traceEvents"] if "dur" in e]
    begin, end = np.array([(e["ts"], e["ts"] + e["dur"]) for e in tasks if e["tid"]]).T
    commits = [(e["ts"], e["ts"] + e["dur"]) for e in tasks if e["name"] in ("commit", "finish")]
    return (
        float(sum((end.clip(*span) - begin.clip(*span)).sum() for span in commits)) / 1e6 / threads
    )


def cost(name: str, *command: object) -> None:
    os.environ["LD_PRELOAD"] = str(Path("stopwatch.so").resolve())
    report = tomoqr(*command, "--trace t.json --force")
    del os.environ["LD_PRELOAD"]
    hashing, syncing = (float(word) for word in Path("stopwatch.txt").read_text().split())
    waiting = max(0, syncing - work_during_commits(report["threads"]))
    show(name, report["wall"], "s")
    show("  checksums, of the processor time", 100 * hashing / report["cpu"], "%")
    show("  syncs, of the wall time", 100 * syncing / report["wall"], "%")
    show("  the part of that for which the workers wait", 100 * waiting / report["wall"], "%")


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
