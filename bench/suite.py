"""`make bench`: measures in one run, and writes the tables of docs/performance.md."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator

import beamline
import costs
import quality
from common import gemm_rate, workspace
from machine import fma_peak, read_rate
from page import DOCS, publish


def plot(panels: list[tuple[costs.Curves, str, str, str]]) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    for ax in axes.flat[len(panels) :]:
        ax.axis("off")
    for ax, (curves, title, across, up) in zip(axes.flat, panels, strict=False):
        for name, points in curves.items():
            peer = not name.startswith("tomoqr") and len(curves) > 3
            ax.loglog(*zip(*points, strict=True), "s--" if peer else "o-", label=name)
        ax.set(title=title, xlabel=across, ylabel=up)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(
                LogLocator(
                    subs=(1, 2, 5) if np.ptp(np.log10(axis.get_data_interval())) < 2 else (1,)
                )
            )
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        if len(curves) <= 4:
            ax.legend()
    axes.flat[-1].legend(*axes.flat[3].get_legend_handles_labels(), loc="center")
    figure.savefig(DOCS / "performance.png", dpi=80)


def main() -> None:
    panels = [
        (costs.against_size(), "Factoring", "pixels along a side", "s"),
        (costs.against_batch(), "Solving at 128²", "slices in the command", "slices a second"),
        (costs.against_memory(), "160², 512 slices", "budget, MiB", "s"),
    ]
    rates = [fma_peak(), gemm_rate(np.float64), gemm_rate(np.float32), read_rate("F")]
    head = ["FMA peak in double, GFLOP/s", "dgemm", "sgemm", "Disk reads, GB/s"]
    publish("machine", head, [[rate / 1e9 for rate in rates]])
    for curves, title in zip(quality.against_time(), ["Noise-free", "The tooth"], strict=False):
        panels.append((curves, title, "ms for a slice", "error, %"))
    plot(panels)


if __name__ == "__main__":
    with workspace():
        main()
    with workspace():
        beamline.main()
