"""Times commands against each other on a machine whose speed drifts.

They start together and take turns of a few seconds, each alone on the machine while the others are
stopped. So all meet the same drift, and so does the GEMM that runs after each round."""

import os
import signal
import statistics
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common import gemm


@dataclass
class Job:
    command: list[str]
    turn: float  # seconds; in proportion to its expected time, so that all end together
    seconds: float = 0
    process: subprocess.Popen[bytes] | None = None

    def send(self, number: signal.Signals) -> None:
        """To its whole session: mpirun gives each rank a process group of its own."""
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(ProcessLookupError):
                if self.process and os.getsid(int(entry.name)) == self.process.pid:
                    os.kill(int(entry.name), number)

    def take_turn(self) -> bool:
        """Returns whether it has more to do."""
        began = time.perf_counter()
        self.send(signal.SIGCONT)
        self.process = self.process or subprocess.Popen(
            self.command, stdout=subprocess.DEVNULL, start_new_session=True
        )
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(self.turn)
        self.send(signal.SIGSTOP)
        self.seconds += time.perf_counter() - began
        if self.process.returncode:
            raise SystemExit(f"{self.command} failed")
        return self.process.returncode is None


def in_turns(*jobs: Job) -> tuple[list[float], float]:
    """The seconds of each job, and dgemm's flops a second meanwhile."""
    run, rates, left = gemm(np.float64), [], list(jobs)
    try:
        while left:
            left = [job for job in left if job.take_turn()]
            rates.append(run())
    finally:
        for job in jobs:
            job.send(signal.SIGKILL)
    return [job.seconds for job in jobs], statistics.harmonic_mean(rates)
