"""A dense 16384 x 16384 matrix in an eighth of its size, against ample memory and LAPACK."""

import shutil

import numpy as np

from common import lapack_factor, show, tomoqr, workspace


def main() -> None:
    a = np.random.default_rng(0).standard_normal((16384, 16384))
    np.save("A.npy", a)
    np.save("b.npy", a.sum(axis=1))
    ample = tomoqr("factor --matrix A.npy -o F --memory 6G")
    shutil.rmtree("F")
    tight = tomoqr("factor --matrix A.npy -o F --memory 256M")
    tomoqr("solve F b.npy -o x.npy --memory 256M")
    lapack, _ = lapack_factor(a.T)
    show("factor, --memory 6G", ample["wall"], "s")
    show("factor, --memory 256M", tight["wall"], "s")
    show("  against ample memory", tight["wall"] / ample["wall"], "x")
    show("  resident peak", tight["peak_mib"], "MiB")
    show("  tiles read", tight["bytes_read"] / 1e9, "GB")
    show("  read from the device, by the kernel's count", tight["device_read"] / 1e9, "GB")
    show("  largest error in a solution of ones", np.abs(np.load("x.npy") - 1).max())
    show("dgeqrf in memory", lapack, "s")


if __name__ == "__main__":
    with workspace():
        main()
