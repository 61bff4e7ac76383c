"""The paper's scanner at 256² on a real GPU, beside the CPU. `make test-gpu` runs it."""

from common import paper, show, tomoqr, workspace


def main() -> None:
    tomoqr(
        "simulate --slices 2048 --precision double -o s.npy --truth t.npy --geometry", paper(256)
    )
    commands = {
        "factor": "-o F --lambda 0",
        "recon": "s.npy -o x.npy --method lsqr --iterations 50 --slices :64",
        "solve": "F s.npy -o x.npy",
    }
    for device in ("cuda", "cpu"):
        for name, options in commands.items():
            scanner = ["--geometry", paper(256)] * (name != "solve")
            report = tomoqr(name, options, *scanner, "--force --device", device)
            show(f"{name} on {report['device']}", report["wall"], "s")
            show("  rate", report["flops"] / report["wall"] / 1e9, "GFLOP/s")
            show("  uploaded", report.get("bytes_uploaded", 0) / 1e9, "GB")
        show("  PSNR", tomoqr("compare x.npy t.npy")["psnr"], "dB")


if __name__ == "__main__":
    with workspace():
        main()
