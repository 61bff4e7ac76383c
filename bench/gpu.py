"""The paper's scanner at 256² on a real GPU, beside the CPU. `make test-gpu` runs it."""

from common import paper, show, tomoqr, workspace


def main() -> None:
    tomoqr(
        "simulate --slices 2048 --precision double -o s.npy --truth t.npy --geometry", paper(256)
    )
    for device in ("cuda", "cpu"):
        for name, *command in [
            ["factor", "-o F --lambda 0 --geometry", paper(256)],
            [
                "recon",
                "s.npy -o x.npy --method lsqr --iterations 50 --slices :64 --geometry",
                paper(256),
            ],
            ["solve", "F s.npy -o x.npy"],
        ]:
            report = tomoqr(name, *command, "--force --device", device)
            show(f"{name} on {report['device']}", report["wall"], "s")
            show("  rate", report["flops"] / report["wall"] / 1e9, "GFLOP/s")
            show("  uploaded", report.get("bytes_uploaded", 0) / 1e9, "GB")
        show("  PSNR", tomoqr("compare x.npy t.npy")["psnr"], "dB")


if __name__ == "__main__":
    with workspace():
        main()
