"""What cannot be measured here, from the counts of real plans: a GPU, and up to 64 ranks."""

import heapq
import json
import subprocess
from dataclasses import dataclass

import numpy as np

from common import ROOT, Array, paper
from page import Row, publish


@dataclass
class Block:
    """For each tile column."""

    width: Array
    update: Array  # the flops of applying its reflectors to one column
    own: Array  # of factoring it
    reflectors: Array  # numbers
    numbers: Array
    parts: int

    def flops(self, first: int, end: int) -> float:
        return float(
            sum(self.own[j] + self.width[j] * self.update[:j].sum() for j in range(first, end))
        )


def blocks_of(size: int, tile: int) -> list[Block]:
    subprocess.run(["make", "-s", "build/bench/layout"], cwd=ROOT, check=True)
    blocks = []
    for b in json.loads(
        subprocess.check_output([ROOT / "build/bench/layout", paper(size), str(tile)])
    ):
        above = np.arange(0, b["columns"], tile, dtype=float)
        w, below = np.minimum(tile, b["columns"] - above), b["height"] - above
        reflectors = w * (below + np.ceil(below / tile) * b["inner"])
        own = w * w * (2 * below - 2 * w / 3)
        blocks.append(
            Block(w, w * (4 * below - 2 * w), own, reflectors, reflectors + w * above, b["parts"])
        )
    return blocks


def on_a100() -> None:
    """Compute, bus and disk overlap, so the slowest of the three sets the time."""
    tile, slices = 2304, 2048
    compute, bus, disk, memory = 0.6 * 19.5e12, 25e9, 3e9, 30e9
    rows: list[Row] = []
    for size in (512, 768):
        blocks = blocks_of(size, tile)
        for precision, word in [("single", 4), ("double", 8)]:
            flops = sum(b.flops(0, len(b.width)) for b in blocks)
            stored = word * sum(b.numbers.sum() for b in blocks)
            again = 0.0  # each panel needs the earlier reflectors
            for b in blocks:
                width = int(min(32768 // tile, memory / word / b.numbers.max()))
                again += word * sum(b.reflectors[:j].sum() for j in range(0, len(b.width), width))
            solving = slices * sum(b.parts * (b.update.sum() + b.width.sum() ** 2) for b in blocks)
            factor = max(flops / compute, (2 * stored + again) / bus, (2 * stored + again) / disk)
            solve = max(solving / compute, stored / bus, stored / disk)
            rows.append(
                [
                    f"{size}², {precision}",
                    flops / 1e12,
                    (2 * stored + again) / 1e9,
                    stored / 1e9,
                    flops / compute,
                    factor,
                    solve,
                ]
            )
    head = [
        "Problem",
        "TFLOP",
        "Up, GB",
        "Down, GB",
        "Compute alone, s",
        "Factor, s",
        "2048 slices, s",
    ]
    publish("a100", head, rows)


def team_time(blocks: list[Block], ranks: int) -> tuple[float, float]:
    """Deals as factoring_mpi.c does. Returns the time in flops, and the numbers read."""
    free, read = [0.0] * ranks, 0.0
    ends: list[list[tuple[int, float]]] = [[] for _ in blocks]  # of each panel: column and time

    def left(k: int, first: int | None = None) -> float:
        first = first or (ends[k][-1][0] if ends[k] else 0)
        return (1 - (first / len(blocks[k].width)) ** 3) * totals[k]

    def need(k: int, now: float) -> float:
        return left(k) / (1 + sum(time > now for _, time in ends[k])) ** 2

    totals = [b.flops(0, len(b.width)) for b in blocks]
    while max(needs := [need(k, free[0]) for k in range(len(blocks))]) > 0:
        k, now = int(np.argmax(needs)), heapq.heappop(free)
        b, first = blocks[k], ends[k][-1][0] if ends[k] else 0
        widest = 1 + int(len(b.width) / (6 * ranks * totals[k] / sum(totals)))
        end = min(len(b.width), first + min(8, widest))
        fair = sum(map(left, range(len(blocks)))) / (2 * ranks)
        while end > first + 1 and left(k) - left(k, end) > fair:
            end -= 1
        columns, applied = b.width[first:end].sum(), 0
        for column, time in ends[k]:
            now, applied = max(now, time) + columns * b.update[applied:column].sum(), column
        now += b.flops(first, end) - columns * b.update[:first].sum()
        read += b.reflectors[:first].sum()
        ends[k].append((end, now))
        heapq.heappush(free, now)
    return max(free), read


def on_ranks() -> None:
    rate, counts = 60e9, [1, 2, 4, 8, 16, 32, 64]
    blocks = blocks_of(512, 576)
    times, reads = np.array([team_time(blocks, ranks) for ranks in counts]).T
    factor = sum(b.numbers.sum() for b in blocks)
    solving = 2048 * sum(b.parts * (b.update.sum() + b.width.sum() ** 2) for b in blocks)
    rows: list[Row] = [
        ["Factor, times as fast", *(times[0] / times)],
        ["Its reads, GB/s", *(4 * reads / (times / rate) / 1e9)],
        [
            "Reads for 2048 slices at full speed, GB/s",
            *(4 * factor * k * k / (solving / rate) / 1e9 for k in counts),
        ],
    ]
    publish("ranks", ["Ranks", *counts], rows)


if __name__ == "__main__":
    on_a100()
    on_ranks()
